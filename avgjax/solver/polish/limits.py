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
from avgjax.cores import on_cores
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.dynamics.model import FLUENCE, TIME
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
_TAPER = np.minimum(20 * np.minimum(_TAUS, 1 - _TAUS), 1)
_TAPERS = np.append([_TAPER, _TAPER], 1.0)
_SMALL_LOSS = 2e-4  # room under the limits that costs this share of the whole is left there
_MARGIN = 1.5e-4  # by which the flight aims to stay inside, against the transfer's size
_NUDGE, _UNKNOWNS_NUDGE, _TOL = 5e-3, 3e-5, 1e-9
_LEAST_SHARE = 1e-2  # of the cost: the scale of a price that the descent left at zero
_MOST_CORRECTIONS, _FIRST_STEP = 15, 0.1
_PENALTY = 4
_FIRM_HOLD, _LEAST_HOLD = 0.1, 0.03


def charge(solved: Solved) -> float:
    """The limits' terms of the Hamiltonian over the flight, as a share of the cost."""
    model, goal, final = solved.problem.model, solved.problem.goal, solved.final
    charged = final[FLOOR_COST] + final[CEILING_COST]
    charged += model.fluence_price * (final[FLUENCE] - goal.fluence)
    return charged / solved.worth if charged else 0.0


def loss(solved: Solved) -> float:
    """By duality, the price of the room that is left bounds the share of the cost wasted."""
    return max(-charge(solved), 0.0)


def _prices(problem: Problem) -> np.ndarray:
    """The floor's at each knot, the ceiling's, and the fluence's."""
    model = problem.model
    profiles = (
        model.floor_price * model.floor_profile,
        model.ceiling_price * model.ceiling_profile,
    )
    return np.append(profiles, model.fluence_price)


def at_prices(problem: Problem, prices: np.ndarray) -> Problem:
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
    control = trial_control(max(_TOL * problem.reach * budget.tightness, 1e-12))
    miss, _, path = shoot(problem, unknowns, control, taus=_TAUS)
    budget.spend(float(path.attempts), False)
    return _Flown(miss, _excesses(problem, path), path.samples[:, 0, TIME])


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
        nudged = [(problem, unknowns + step) for step in steps]
        nudged += [(at_prices(problem, prices + _NUDGE * some), unknowns) for some in self.changes]
        flights = on_cores(lambda shot: _flown(shot[0], shot[1], budget), nudged)
        misses = np.array([flight.miss - here.miss for flight in flights]).T
        misses *= problem.weights(unknowns)[:, None]
        excesses = np.array([flight.excesses - here.excesses for flight in flights]).T
        count = len(unknowns)
        self.is_usable = bool(np.isfinite(misses.sum() + excesses.sum()))
        misses = np.nan_to_num(misses)
        follow = -np.linalg.lstsq(misses[:, :count], misses[:, count:], rcond=1e-9)[0]
        self.unknowns = steps @ follow / _NUDGE
        self.excesses = (excesses[:, count:] + excesses[:, :count] @ follow) / _NUDGE
        # Little margin is asked where the prices have little hold, as while an end is on a limit.
        hold = abs(self.excesses).sum(axis=1) / self.sizes
        self.tapers = _TAPERS * np.clip(hold / _FIRM_HOLD, _LEAST_HOLD, 1)
        self.is_watched = np.isfinite(self.sizes) & (_TAPERS > 2e-3)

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

    def worst(self, excesses: np.ndarray, margin: float) -> float:
        """Against the transfer's size; 0 if the limits hold with that margin."""
        watched = self.is_watched
        return max(np.max((excesses / self.sizes)[watched] / self.tapers[watched]) + margin, 0.0)

    def penalty(self, at: Solved) -> float:
        """What the worst excess counts for, against the cost: more than the prices charge."""
        charged = (
            _prices(at.problem) @ self.charges[:, self.is_watched] @ self.sizes[self.is_watched]
        )
        return _PENALTY * max(float(charged) / at.worth, _LEAST_SHARE)

    def step(self, at: Solved, excesses: np.ndarray, margin: float, longest: float) -> np.ndarray:
        """The share of each of `changes` to take, up to `longest`."""
        prices, count = _prices(at.problem), len(self.changes)
        # By the envelope theorem, the cost falls by what the prices charge for the new excess.
        by_changes = self.charges @ self.excesses / at.worth
        slope, curvature = -prices @ by_changes, -self.changes @ by_changes
        room = -excesses / self.sizes - margin * self.tapers
        rows = self.excesses / self.sizes[:, None]
        is_near = self.is_watched & (room < longest * abs(rows).sum(axis=1))
        to_zero = (self.changes @ prices) / np.sum(self.changes**2, axis=1)
        bounds = np.minimum(to_zero, longest), np.full(count, longest), [0.0]
        # One more unknown is the excess that is left, which is charged the penalty.
        rows = np.block([
            [rows[is_near], -self.tapers[is_near, None]],
            [np.vstack([-np.eye(count), np.eye(count)]), np.zeros((2 * count, 1))],
            [np.zeros(count), -1.0],
        ])  # fmt: skip
        slope, curvature = np.append(slope, self.penalty(at)), np.pad(curvature, (0, 1))
        curvature[-1, -1] = self.penalty(at)
        step = least_of_quadratic(slope, curvature, rows, np.hstack([room[is_near], *bounds]))
        return np.clip(step[:-1], -bounds[0], bounds[1])


def _repriced(
    start: Solved, response: _Response, step: np.ndarray, budget: Budget, move: Move
) -> Solved | None:
    prices = np.maximum(_prices(start.problem) + step @ response.changes, 0)
    problem, guess = at_prices(start.problem, prices), start.unknowns + response.unknowns @ step
    options = {"accuracy": start.accuracy, "most_jacobians": 3, "shortest": 0.1}
    return correct(problem, guess, budget, focus_of(problem), **options) or move(start, problem)


def within_limits(
    start: Solved, asked: acceptance.Request, budget: Budget, move: Move
) -> Solved | None:
    """The cheapest root that was found to keep the limits."""
    if not np.any(_prices(start.problem)[:-1]):
        times = np.array([0.0, start.duration])
        start = start._replace(problem=start.problem.with_model(profile_times=times))
    if not acceptance.broken_limits(asked, start.path) and loss(start) < _SMALL_LOSS:
        return start
    now, kept, longest, response = start, None, _FIRST_STEP, None
    excesses = _flown(now.problem, now.unknowns, budget).excesses
    for count in range(_MOST_CORRECTIONS):
        if not acceptance.broken_limits(asked, now.path):
            kept = now if kept is None or now.cost < kept.cost else kept
        # A flight that holds out against the corrections is asked to stay further inside.
        margin = _MARGIN * 1.3**count
        if kept and loss(kept) < _SMALL_LOSS * 1.15**count:
            break
        is_fresh = response is None
        if not (response := response or _Response(now, budget)).is_usable:
            break
        step = response.step(now, excesses, margin, longest)
        before = response.worst(excesses, margin)
        log.debug("the limits are passed by %.1e, and may waste %.1e", before, loss(now))
        if moved := _repriced(now, response, step, budget, move):
            reached = _flown(moved.problem, moved.unknowns, budget).excesses
            after = response.worst(reached, margin)
            gain = response.penalty(now) * (before - after)
            mean_prices = (_prices(now.problem) + _prices(moved.problem)) / 2
            gain += mean_prices @ response.charges @ (reached - excesses) / now.worth
            if gain > 0:
                hoped = response.worst(excesses + response.excesses @ step, margin)
                if after - hoped < 0.3 * abs(before - hoped) + margin:
                    longest = min(2 * longest, 1.0)
                else:
                    response = None
                now, excesses = moved, reached
                continue
        longest = float(np.max(abs(step))) / 3 if is_fresh else longest
        response = response if is_fresh else None
    is_better = not acceptance.broken_limits(asked, now.path) and (not kept or now.cost < kept.cost)
    return now if is_better else kept
