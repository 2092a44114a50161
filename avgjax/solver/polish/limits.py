"""Correct the limits' prices until the exact flight just keeps to each limit.

The descent gives the prices to a few percent, and the limits must hold to rounding. Flights at
nudged prices show how the path responds. The cost is about quadratic in the prices, so the cheapest
that keep the limits all along the flight come from a small quadratic programme.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from avgjax.constants import PROFILE_KNOTS
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.dynamics.model import FLUENCE
from avgjax.flight.integrate import CEILING_COST, FLOOR_COST, UNUSED_SAMPLES, Path, state_of
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import shoot, trial_control
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.quadratic import least_of_quadratic
from avgjax.solver.polish.roots import Solved, correct, focus_of

log = logging.getLogger("avgjax")

Move = Callable[[Solved, Problem], Solved | None]  # from a root to the one at other prices

# Crowded toward the ends, where a flight may start or arrive on a limit.
_TAUS = (1 - np.cos(np.linspace(0, np.pi, len(UNUSED_SAMPLES)))) / 2
_TAPER = np.minimum(1, 20 * np.minimum(_TAUS, 1 - _TAUS))
_SMALL_LOSS = 2e-4  # room under the limits that costs this share of the whole is left there
_MARGIN = 3e-5  # by which the flight aims to stay inside, against the transfer's size
_NUDGE, _UNKNOWNS_NUDGE, _TOL = 3e-4, 3e-7, 1e-12
_LEAST_SHARE = 1e-2  # of the cost: the scale of a price that the descent left at zero
_MOST_CORRECTIONS = 10
_TRUST = 1e-4  # damps the changes of the prices to which the path hardly responds


def loss(solved: Solved) -> float:
    """By duality, the price of the room that is left bounds the share of the cost wasted."""
    model, goal, final = solved.problem.model, solved.problem.goal, solved.final
    charged = final[FLOOR_COST] + final[CEILING_COST]
    charged += model.fluence_price * (final[FLUENCE] - goal.fluence)
    return max(-charged / solved.worth, 0.0) if charged else 0.0


def _prices(problem: Problem) -> np.ndarray:
    """The floor's at each knot, the ceiling's, and the fluence's."""
    model = problem.model
    profiles = (
        model.floor_price * model.floor_profile,
        model.ceiling_price * model.ceiling_profile,
    )
    return np.append(profiles, model.fluence_price)


def _at_prices(problem: Problem, prices: np.ndarray) -> Problem:
    floor, ceiling = np.split(prices[:-1], 2)
    return problem.with_model(
        floor_price=float(floor.any()),
        floor_profile=floor,
        ceiling_price=float(ceiling.any()),
        ceiling_profile=ceiling,
        fluence_price=prices[-1],
    )


def _excesses(problem: Problem, path: Path) -> np.ndarray:
    """Under the floor at each sample, over the ceiling at each, and over the fluence."""
    x, model = state_of(path.samples[:, 0]), problem.model
    under, over = model.floor - perigee(x), apogee(x) - model.ceiling
    if model.averaging == "none":  # the samples miss the peaks within each revolution
        under += model.floor - path.lowest_perigee - under.max()
        over += path.highest_apogee - model.ceiling - over.max()
    return np.append([under, over], path.final[FLUENCE] - problem.goal.fluence)


def _charges(problem: Problem, times: np.ndarray) -> np.ndarray:
    """A row for each price: what it adds to the cost for a unit of each excess."""
    first, last = problem.model.profile_times
    places = (times - first) / (last - first) * (PROFILE_KNOTS - 3) + 1
    distance = abs(places - np.arange(PROFILE_KNOTS)[:, None])
    spline = (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
    charges = np.pad(np.kron(np.eye(2), spline * np.gradient(times)), (0, 1))
    charges[-1, -1] = 1.0
    return charges


class _Flown(NamedTuple):
    miss: np.ndarray
    excesses: np.ndarray
    times: np.ndarray


def _flown(problem: Problem, unknowns: np.ndarray, budget: Budget) -> _Flown:
    miss, _, path = shoot(problem, unknowns, trial_control(_TOL), taus=_TAUS)
    budget.spend(float(path.attempts), False, int(path.status))
    return _Flown(miss, _excesses(problem, path), state_of(path.samples[:, 0]).t)


class _Response:
    """How the excesses and the unknowns follow the prices, with the arrival held."""

    def __init__(self, at: Solved, budget: Budget) -> None:
        problem, model, unknowns = at.problem, at.problem.model, at.unknowns
        here, prices = _flown(problem, unknowns, budget), _prices(problem)
        limits = np.array([model.floor, model.ceiling]) * problem.reach
        self.sizes = np.append(np.repeat(limits, len(_TAUS)), problem.goal.fluence or np.inf)
        self.charges = _charges(problem, here.times)
        self.changes = self._changes(at, prices, here.excesses / self.sizes)
        steps = _UNKNOWNS_NUDGE * np.diag(problem.scale(unknowns))
        flights = [_flown(problem, unknowns + step, budget) for step in steps]
        for change in self.changes:
            flights.append(_flown(_at_prices(problem, prices + _NUDGE * change), unknowns, budget))
        misses = np.array([flight.miss - here.miss for flight in flights]).T
        misses *= problem.weights(unknowns)[:, None]
        excesses = np.array([flight.excesses - here.excesses for flight in flights]).T
        count = len(unknowns)
        self.is_usable = bool(np.isfinite(misses.sum() + excesses.sum()))
        misses = np.nan_to_num(misses)
        follow = -np.linalg.lstsq(misses[:, :count], misses[:, count:], rcond=1e-9)[0]
        self.unknowns = steps @ follow / _NUDGE
        self.excesses = (excesses[:, count:] + excesses[:, :count] @ follow) / _NUDGE

    def _changes(self, at: Solved, prices: np.ndarray, excesses: np.ndarray) -> np.ndarray:
        """A row for each price that may matter: a large change of it alone."""
        least = _LEAST_SHARE * at.worth / at.duration / self.sizes[[0, -2]]
        usual = np.maximum(np.max(np.split(prices[:-1], 2), axis=1), least)
        of_fluence = max(prices[-1], _LEAST_SHARE * at.worth / self.sizes[-1])
        usual = np.append(np.repeat(usual, PROFILE_KNOTS), of_fluence)
        matters = (prices > 0) | (self.charges @ (excesses > 0) > 0)
        matters[-1] &= bool(at.problem.goal.fluence)
        if at.problem.model.averaging != "none":
            return np.diag(usual)[matters]
        # Each flight is long here, so a limit's prices are only scaled together.
        limit = np.arange(len(prices)) // PROFILE_KNOTS
        shape = np.where(np.isin(limit, limit[prices > 0]), prices, usual * matters)
        return np.array([shape * (limit == n) for n in np.unique(limit[matters])])

    def step(self, at: Solved, excesses: np.ndarray, margin: float) -> np.ndarray:
        """The share of each of `changes` to take."""
        prices = _prices(at.problem)
        # By the envelope theorem, the cost falls by what the prices charge for the new excess.
        by_changes = self.charges @ self.excesses / at.worth
        slope, curvature = -prices @ by_changes, -self.changes @ by_changes
        room = -excesses / self.sizes - margin * np.append([_TAPER, _TAPER], 1.0)
        rows = self.excesses / self.sizes[:, None]
        is_near = (room < 0.3 * np.abs(rows).sum(axis=1)) & np.append([_TAPER, _TAPER], 1).astype(
            bool
        )
        is_near &= np.isfinite(self.sizes)
        lowest = (self.changes @ prices) / np.sum(self.changes**2, axis=1)  # no price is negative
        rows = np.vstack([rows[is_near], -np.eye(len(lowest))])
        return least_of_quadratic(slope, curvature, rows, np.append(room[is_near], lowest), _TRUST)


def _repriced(
    start: Solved, response: _Response, step: np.ndarray, budget: Budget, move: Move
) -> Solved | None:
    prices = np.maximum(_prices(start.problem) + step @ response.changes, 0)
    problem, guess = _at_prices(start.problem, prices), start.unknowns + response.unknowns @ step
    options = {"accuracy": start.accuracy, "most_jacobians": 3, "shortest": 0.1}
    return correct(problem, guess, budget, focus_of(problem), **options) or move(start, problem)


def within_limits(
    start: Solved, asked: acceptance.Request, budget: Budget, move: Move
) -> Solved | None:
    """The cheapest root that was found to keep the limits."""
    if not np.any(_prices(start.problem)[:-1]):
        times = np.array([0.0, start.duration])
        start = start._replace(problem=start.problem.with_model(profile_times=times))
    now, kept, response, last_worst, share = start, None, None, np.inf, 1.0
    for count in range(_MOST_CORRECTIONS):
        if not acceptance.broken_limits(asked, now.path):
            has_stalled = kept is not None and now.cost > kept.cost * (1 - _SMALL_LOSS / 2)
            kept = now if kept is None or now.cost < kept.cost else kept
            if has_stalled or loss(now) < _SMALL_LOSS:
                break
        excesses = _flown(now.problem, now.unknowns, budget).excesses
        worst = np.inf if response is None else float(np.max(excesses / response.sizes))
        log.debug("the limits are passed by %.1e, and may waste %.1e", worst, loss(now))
        if response is None or worst > max(0.3 * last_worst, 3 * _MARGIN):
            if not (response := _Response(now, budget)).is_usable:
                break
        last_worst = float(np.max(excesses / response.sizes))
        # Each try that ends outside aims further in.
        step = response.step(now, excesses, _MARGIN * 2.0 ** max(count - 2, 0))
        if moved := _repriced(now, response, share * step, budget, move):
            now, share = moved, min(2 * share, 1.0)
        elif (share := share / 3) < 0.1:
            break
    return kept
