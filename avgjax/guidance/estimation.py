"""Learn the engine's thrust and pointing, and the air's density, from where the commands led.

It is a Kalman filter on those five numbers. What it measures is the mean orbit's error, with each
element as the Δv that would make it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from avgjax.astro import elements
from avgjax.cartesian.obeying import Commands, Departures
from avgjax.cartesian.path import Point
from avgjax.cartesian.replay import elements_of
from avgjax.cartesian.spacecraft import CRAFT_MASS
from avgjax.constants import DAY_S
from avgjax.guidance.prediction import Predictor, is_bound

# Each is of the thrust's logarithm, the pointing's three angles, and the density's logarithm.
_FIRST_SIGMAS = np.array([0.05, 0.02, 0.02, 0.02, 0.7])
_SIGMAS_IN_A_DAY = np.array([1e-3, 3e-4, 3e-4, 3e-4, 0.2])
_UNLIKELY = np.array([0.25, 0.2, 0.2, 0.2, 2.5])
_NUDGE = 1e-4
# What neither the model nor the navigation can tell: of the Δv flown, and of the orbital speed.
_MODEL_ERROR, _NAVIGATION_ERROR = 2e-3, 2e-6
_MASS_WEIGHT = 0.2  # a tank is gauged less well than an orbit is tracked
_FAR_SHARE, FAR_KM_S = 0.1, 1e-3  # a state is far if the fit leaves so much of the Δv, and more
_AS_PREDICTED, _MOST_JACOBIANS = 0.05, 4


class Estimate(NamedTuple):
    values: np.ndarray = np.zeros(5)
    covariance: np.ndarray = np.diag(_FIRST_SIGMAS**2)
    is_in_doubt: bool = False  # the last state was far from its prediction

    @property
    def thrust_scale(self) -> float:
        return float(np.exp(self.values[0]))

    @property
    def pointing(self) -> np.ndarray:
        return self.values[1:4]

    @property
    def density_scale(self) -> float:
        return float(np.exp(self.values[4]))


class Errors:
    """Of a predicted state against the determined one, in km/s."""

    def __init__(self, predictor: Predictor, seen: Point, seconds: float, has_mass: bool) -> None:
        self.predictor, self.seen, self.has_mass = predictor, seen, has_mass
        self.orbit = self._mean(seen.state)
        size = self.orbit[0] * predictor.transfer.body.radius_km
        self.speed = float(np.sqrt(predictor.world.mu / size))
        self.angle = self.speed / size * seconds  # that the orbit has covered

    def _mean(self, state: np.ndarray) -> np.ndarray:
        p, f, g, h, k, L = elements_of(state, self.predictor.transfer)
        return np.array([p / (1 - f * f - g * g), f, g, h, k, elements.mean_longitude(f, g, L)])

    def _differences(self, state: np.ndarray) -> np.ndarray:
        errors = self._mean(state) - self.orbit
        errors[0] /= self.orbit[0]
        # The size's error says how many whole turns the phase's has.
        expected = -0.75 * self.angle * errors[0]
        errors[5] = expected + elements.nearest(errors[5] - expected, 2 * np.pi)
        return errors

    def _is_in_orbit(self, state: np.ndarray) -> bool:
        world = self.predictor.world
        return is_bound(state, world.mu) and bool(np.linalg.norm(state[:3]) > world.radius)

    def slip_rad(self, state: np.ndarray) -> float:
        """By what its mean longitude is ahead."""
        return float(self._differences(state)[5]) if self._is_in_orbit(state) else np.inf

    def __call__(self, state: np.ndarray) -> np.ndarray:
        if not self._is_in_orbit(state):
            return np.full(7, np.inf)
        errors = self._differences(state)
        tilt = 2 / (1 + self.orbit[3] ** 2 + self.orbit[4] ** 2)
        errors *= self.speed * np.array([0.5, 0.65, 0.65, tilt, tilt, 1 / (3 + 1.5 * self.angle)])
        spent = self.predictor.engine.exhaust_speed * np.log(
            self.seen.state[CRAFT_MASS] / state[CRAFT_MASS]
        )
        return np.append(errors, self.has_mass * _MASS_WEIGHT * spent)


def _fit(
    errors: Callable, prior: np.ndarray, is_felt: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The likeliest change, its covariance, and the errors that are left. They are in sigmas."""
    change, information, covariance = np.zeros(len(prior)), np.linalg.inv(prior), prior
    now = errors(change)

    def misfit(change: np.ndarray, errors: np.ndarray) -> float:
        return float(errors @ errors + change @ information @ change)

    for _ in range(_MOST_JACOBIANS if _AS_PREDICTED < np.linalg.norm(now) < np.inf else 0):
        jacobian = np.zeros((len(now), len(prior)))
        for n in np.flatnonzero(is_felt):
            jacobian[:, n] = (errors(change + _NUDGE * np.eye(len(prior))[n]) - now) / _NUDGE
        if not np.isfinite(jacobian).all():
            break
        covariance = np.linalg.inv(jacobian.T @ jacobian + information)
        step = -covariance @ (jacobian.T @ now + information @ change)
        step /= max(1.0, np.max(abs(step) / _UNLIKELY / 2))
        trial = errors(change + step)
        if not misfit(change + step, trial) < misfit(change, now):
            break
        was_linear = np.linalg.norm(trial - now - jacobian @ step) < 0.3
        change, now = change + step, trial
        if was_linear and np.max(abs(step) / _UNLIKELY) < 1.99:
            break
    return change, covariance, now


def updated(
    estimate: Estimate,
    predictor: Predictor,
    commands: Commands,
    ends: tuple[Point, Point],
    has_mass: bool,
) -> tuple[Estimate, float]:
    """From the state at which the commands began to the one that has now been determined.

    A state that is far from its prediction teaches nothing, unless the next is far too. With it
    comes its distance, as a Δv in km/s; with any other, 0.
    """
    first, seen = ends
    seconds = seen.seconds - first.seconds
    errors = Errors(predictor, seen, seconds, has_mass)
    delta_v = commands.delta_v(first.state[CRAFT_MASS])
    sigma = _MODEL_ERROR * delta_v + _NAVIGATION_ERROR * errors.speed

    def in_sigmas(change: np.ndarray) -> np.ndarray:
        departures = Departures(np.exp(change[0]), change[1:4], lambda _: np.exp(change[4]))
        return errors(commands.end(predictor.world, first.state, departures)) / sigma

    prior = estimate.covariance + np.diag(_SIGMAS_IN_A_DAY**2 * seconds / DAY_S)
    if estimate.is_in_doubt:
        prior = np.diag(_UNLIKELY**2)
    is_felt = np.array([*[delta_v > 0] * 4, predictor.transfer.has_drag])
    change, covariance, left = _fit(in_sigmas, prior, is_felt)
    is_explained = sigma * np.linalg.norm(left) < _FAR_SHARE * delta_v + FAR_KM_S
    is_far = not is_explained or bool(np.any(abs(change) > _UNLIKELY))
    distance = sigma * float(np.linalg.norm(in_sigmas(0 * change)[:6])) if is_far else 0.0
    is_weak = estimate.values[0] + change[0] < np.log(0.09)  # an engine that was off, not weak
    if is_far and (is_weak or not (is_explained and estimate.is_in_doubt)):
        return estimate._replace(is_in_doubt=True), distance
    return Estimate(estimate.values + change, covariance), distance
