"""A small change of some controls that brings errors under their tolerances.

Some errors, such as a slot's, are thousands of times as sensitive as others, so a good step may
first make them worse. Each trust-region step is therefore corrected a few times, with Broyden's
updates, before it is judged.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

# Each over its tolerance; None for a change that cannot be flown.
Errors = Callable[[np.ndarray], np.ndarray | None]

AIMED_ERROR = 0.1
_NUDGE, _WIDEST_RADIUS = 1e-4, 0.4
_MOST_JACOBIANS, _MOST_RADII, _MOST_CORRECTIONS = 10, 4, 5
_DAMPINGS = 0.01 * 2.0 ** np.arange(60)
_MOST_LEVERAGE = 3  # of any control, against the strongest of the mild ones


class Trial(NamedTuple):
    change: np.ndarray
    errors: np.ndarray

    @property
    def miss(self) -> float:
        return _length(self.errors)


def _length(vector: np.ndarray) -> float:
    return float(np.linalg.norm(vector))


def _step(jacobian: np.ndarray, errors: np.ndarray, radius: float) -> np.ndarray:
    """Levenberg's, with the least damping that keeps it inside the radius."""
    left, values, right = np.linalg.svd(jacobian, full_matrices=False)
    steps = -(values * (errors @ left) / (values**2 + _DAMPINGS[:, None])) @ right
    return steps[np.argmax(np.linalg.norm(steps, axis=1) <= radius)]


def _jacobian(errors: Errors, at: Trial) -> np.ndarray:
    nudged = [errors(at.change + _NUDGE * unit) for unit in np.eye(len(at.change))]
    return np.array([(at.errors if x is None else x) - at.errors for x in nudged]).T / _NUDGE


class _Search:
    """From one point, with the Jacobian there."""

    def __init__(self, errors: Errors, start: Trial, jacobian: np.ndarray) -> None:
        self.errors, self.start, self.jacobian = errors, start, jacobian

    def _change_left(self, trial: Trial) -> float:
        """A measure of the errors that does not depend on their tolerances."""
        return _length(_step(self.jacobian, trial.errors, np.inf))

    def _beats(self, trial: Trial, other: Trial, share: float) -> bool:
        is_nearer = self._change_left(trial) < share**4 * self._change_left(other)
        return is_nearer or trial.miss < share * other.miss

    def _corrected_step(self, radius: float) -> Trial:
        at, jacobian = self.start, self.jacobian
        for count in range(1 + _MOST_CORRECTIONS):
            step = _step(jacobian, at.errors, radius)
            if not step @ step or (errors := self.errors(at.change + step)) is None:
                break
            trial = Trial(at.change + step, errors)
            if trial.miss < AIMED_ERROR:
                return trial
            if count == 0:
                at, radius = trial, 0.7 * _length(step)
                continue
            jacobian = jacobian + np.outer(errors - at.errors - jacobian @ step, step) / (
                step @ step
            )
            at, radius = (
                (trial, radius) if self._beats(trial, at, 0.98) else (at, _length(step) / 3)
            )
        return at

    def better(self, radius: float) -> tuple[Trial | None, float]:
        """A better point if it finds one, and the radius for the next search."""
        for _ in range(_MOST_RADII):
            trial = self._corrected_step(radius)
            if trial.miss < AIMED_ERROR or self._beats(trial, self.start, 0.95):
                return trial, min(1.5 * radius, _WIDEST_RADIUS)
            radius = 0.35 * _length(_step(self.jacobian, self.start.errors, radius))
        return None, radius


def least_change(errors: Errors, start: Trial, mild: list[int]) -> Trial:
    """The nearest that it comes, from no change.

    The controls at `mild` act almost linearly, and set the scale for the others.
    """
    best = at = start
    if best.miss < AIMED_ERROR:
        return best
    jacobian = _jacobian(errors, at)
    # A control with great leverage is linear over a short range only, so it moves by less.
    leverage = np.linalg.norm(jacobian, axis=0) + 1e-30
    scales = np.minimum(1, _MOST_LEVERAGE * max(leverage[mild].max(), 1) / leverage)

    def scaled(change: np.ndarray) -> np.ndarray | None:
        return errors(scales * change)

    radius = _WIDEST_RADIUS
    for tried in range(_MOST_JACOBIANS):
        jacobian = _jacobian(scaled, at) if tried else jacobian * scales
        at, radius = _Search(scaled, at, jacobian).better(radius)
        if at is None or (best := min(best, at, key=lambda trial: trial.miss)).miss < AIMED_ERROR:
            break
    return best._replace(change=scales * best.change)
