"""Where on each orbit the spacecraft is, and what its engine does there."""

from typing import NamedTuple

import numpy as np

from avgjax.astro import elements
from avgjax.cartesian.tracks import Surroundings, Tracks
from avgjax.constants import DAY_S
from avgjax.dynamics import primer
from avgjax.dynamics.geometry import radius_ratio, swept
from avgjax.dynamics.model import LONGITUDE, TIME, State
from avgjax.dynamics.shadow import shadow_function
from avgjax.flight.survey import survey
from avgjax.problem import canonical
from avgjax.problem.days_off import spans_between
from avgjax.problem.outcome import Outcome

MODES = ("thrust", "coast", "eclipse", "no-burn window", "thrust on battery")
THRUST, COAST, ECLIPSE, WINDOW, ON_BATTERY = range(len(MODES))
MOST_TURNS = 60  # more would fill a picture


class Samples(NamedTuple):
    position_km: np.ndarray  # the axes first
    switching: np.ndarray  # S, which is negative where the engine would run
    mode: np.ndarray  # an index into `MODES`
    thrust_n: np.ndarray


def shown_modes(mode: np.ndarray) -> list[int]:
    """Those of a legend."""
    return sorted({THRUST, COAST, ECLIPSE, *np.unique(mode).tolist()})


def days_off(solution: Outcome) -> np.ndarray:
    """The first and the last day of each window and rest."""
    spans = spans_between(solution.transfer, 0.0, solution.days * DAY_S)
    return np.clip(np.reshape(spans, (-1, 2)) / DAY_S, 0, solution.days)


def _is_dark(solution: Outcome, y: np.ndarray, sun: np.ndarray) -> np.ndarray:
    model = solution.model()
    position = elements.to_cartesian(y, 1.0, model.pole)[0]
    return solution.transfer.eclipse & (np.asarray(shadow_function(position, sun, model)) > 0)


def _along(solution: Outcome, y: np.ndarray) -> Samples:
    """At states that have their numbers first."""
    transfer, model, x = solution.transfer, solution.model(), State(*y)
    states = solution.states(np.linspace(0, solution.days, 256))
    engine, km = survey(states, model), transfer.body.radius_km

    # The nearest survey, since the engine's steps are renumbered as its power falls.
    nearest = np.interp(y[TIME], states[:, TIME], np.arange(len(states))).round().astype(int)
    offsets, shares = (np.asarray(part)[nearest].T for part in (engine.offsets, engine.shares))

    cos, sin = np.cos(y[LONGITUDE]), np.sin(y[LONGITUDE])
    inverse_w = 1 / radius_ratio(x, cos, sin)
    S = primer.switching(x, primer.primer_square(x, cos, sin, model), inverse_w, model)
    S = S + offsets
    shares = np.sum(shares * np.asarray(primer.throttle(S, model)), axis=0)
    sun = Surroundings.of(Tracks(transfer)(y[TIME] * transfer.body.time_unit_s)).sun.T / km
    is_unpowered, is_on_battery = _is_dark(solution, y, sun), False
    if model.battery is not None:
        earlier = y.copy()
        earlier[LONGITUDE] += swept(x, cos, sin, -engine.endurance[nearest])
        is_on_battery = is_unpowered & ~_is_dark(solution, earlier, sun) & (shares > 0)
        is_unpowered &= ~is_on_battery
    shares *= np.where(is_unpowered, model.shadow_thrust, 1.0)
    thrust = model.min_thrust + (model.thrust - model.min_thrust) * shares
    is_coasting = np.asarray(model.smoothing < S[0]) & (not model.always_on)
    position = elements.to_cartesian(y, 1.0, model.pole)[0] * km
    days = y[TIME] * transfer.body.time_unit_s / DAY_S
    is_off = np.searchsorted(days_off(solution).ravel(), days, "right") % 2 == 1
    mode = np.select(
        [is_off, is_unpowered, is_coasting, is_on_battery],
        [WINDOW, ECLIPSE, COAST, ON_BATTERY],
        THRUST,
    )
    return Samples(position, np.asarray(S[0]), mode, ~is_off * thrust / canonical.newton(transfer))


def around(solution: Outcome, days: np.ndarray, degrees: np.ndarray) -> Samples:
    """Each day's orbit at each true longitude; those are the last two axes."""
    y = np.repeat(solution.states(days), len(degrees), axis=0).T
    y[LONGITUDE] = np.tile(np.radians(degrees), len(days))
    shape = (len(days), len(degrees))
    return Samples(*(part.reshape(*part.shape[:-1], *shape) for part in _along(solution, y)))


def spiral(solution: Outcome, points_a_turn: int) -> Samples:
    """The whole transfer as one line, with at most `MOST_TURNS` turns."""
    states = solution.states(np.linspace(0, solution.days, 256))
    L, turns = states[:, LONGITUDE], min(solution.revolutions, MOST_TURNS)
    even = np.linspace(L[0], L[-1], int(points_a_turn * turns) + 2)
    y = np.array([np.interp(even, L, column) for column in states.T])
    y[LONGITUDE] = L[0] + np.linspace(0, 2 * np.pi * turns, len(even))
    return _along(solution, y)


def globe(radius: float) -> np.ndarray:
    east, down = np.meshgrid(np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19))
    return radius * np.array(
        [np.cos(east) * np.sin(down), np.sin(east) * np.sin(down), np.cos(down)]
    )
