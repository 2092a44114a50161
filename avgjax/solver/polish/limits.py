"""Scale each limit's price until the exact flight just keeps to that limit.

The descent gives the prices to about a percent, and the limits must hold to rounding.
"""

import logging
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from avgjax.constants import PROFILE_KNOTS
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.flight.integrate import CEILING_COST, FLOOR_COST, FLUENCE, state_of
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS, sampled
from avgjax.solver.polish.roots import Solved

log = logging.getLogger("avgjax")

Move = Callable[[Solved, Problem], Solved | None]  # from a root to the one at other prices

_SMALL_LOSS = 1e-4  # room under a limit that costs this share of the whole is left there
_TYPICAL_PUSH = 0.05  # the share of the cost that a limit adds, for a share by which it is passed
_FIRST_CHANGE, _LONGEST_CHANGE = 0.03, 1.0  # of a price's logarithm
_FIRST_SHARE = 1e-3  # of the cost, which a limit that the descent did not price is first charged
_MOST_TRIALS, _MOST_NARROWINGS, _MOST_ROUNDS = 14, 3, 5


class Limit(NamedTuple):
    key: str  # in the case file
    price: str  # in the model
    excess: Callable[[Solved], float]  # by what share it is passed
    charge: Callable[[Solved], float]  # its term of the Hamiltonian, over the flight


def _fluence_over(solved: Solved) -> float:
    return solved.final[FLUENCE] - solved.problem.goal.fluence


LIMITS = (
    Limit(
        "min_perigee_alt_km",
        "floor_price",
        lambda solved: 1 - solved.path.lowest_perigee / solved.problem.model.floor,
        lambda solved: solved.final[FLOOR_COST],
    ),
    Limit(
        "max_apogee_alt_km",
        "ceiling_price",
        lambda solved: solved.path.highest_apogee / solved.problem.model.ceiling - 1,
        lambda solved: solved.final[CEILING_COST],
    ),
    Limit(
        "max_proton_fluence_cm2",
        "fluence_price",
        lambda solved: _fluence_over(solved) / solved.problem.goal.fluence,
        lambda solved: solved.problem.model.fluence_price * _fluence_over(solved),
    ),
)


def loss(solved: Solved, limits: tuple[Limit, ...] = LIMITS) -> float:
    """By duality, the price of the room that is left bounds the share of the cost that it wastes."""
    charged = sum(limit.charge(solved) for limit in limits)
    return max(-charged / solved.worth, 0.0) if charged else 0.0


def misfit(solved: Solved) -> float:
    """How far the prices are off: by the room that they waste, and by what the limits are passed."""
    reach, wasted = solved.problem.reach, loss(solved)
    passed = [LIMITS[0].excess(solved) / reach, LIMITS[1].excess(solved) / reach]
    if solved.problem.goal.fluence:
        passed.append(LIMITS[2].excess(solved))
    return wasted + _TYPICAL_PUSH * max(0.0, *passed)


def _first_priced(solved: Solved, limit: Limit) -> Problem:
    """For a limit that is passed between the descent's nodes: a small price where it is nearest."""
    problem, model, duration = solved.problem, solved.problem.model, solved.duration
    if limit.price == "fluence_price":
        return problem.with_model(fluence_price=_FIRST_SHARE * solved.worth / problem.goal.fluence)
    x = state_of(sampled(problem, solved.unknowns, EVEN_TAUS, 1e-9))
    name = limit.price.removesuffix("_price")
    excess = np.asarray(model.floor - perigee(x) if name == "floor" else apogee(x) - model.ceiling)
    times = model.profile_times if model.floor_price or model.ceiling_price else [0, duration]
    knots = np.interp((np.arange(PROFILE_KNOTS) - 1) / (PROFILE_KNOTS - 3), [0, 1], times)
    spread = np.ptp(times) / (PROFILE_KNOTS - 3)
    bump = np.exp(-(((knots - x.t[np.argmax(excess)]) / spread) ** 2))
    profile = bump * _FIRST_SHARE * solved.worth / (spread * getattr(model, name) * problem.reach)
    changes = {
        limit.price: 1.0,
        f"{name}_profile": profile,
        "profile_times": np.array(times, float),
    }
    return problem.with_model(**changes)


def _log_price(solved: Solved, limit: Limit) -> float:
    return float(np.log(getattr(solved.problem.model, limit.price)))


def _next_change(trials: list[Solved], kept: Solved | None, limit: Limit, is_passed: bool) -> float:
    """Of the last trial's log price, by the secant rule, and a little to the safe side."""
    way, last = (1 if is_passed else -1), trials[-1]
    if len(trials) == 1:
        return way * _FIRST_CHANGE
    moved = _log_price(last, limit) - _log_price(trials[-2], limit)
    slope = (limit.excess(last) - limit.excess(trials[-2])) / moved
    change = -limit.excess(last) / slope if slope < 0 else 3 * way * abs(moved)
    change = float(np.clip(change + 0.1 * abs(change), -_LONGEST_CHANGE, _LONGEST_CHANGE))
    if is_passed:
        change = max(change, 0.3 * abs(moved))
        return (
            min(change, (_log_price(kept, limit) - _log_price(last, limit)) * 0.7)
            if kept
            else change
        )
    passed = [_log_price(trial, limit) for trial in trials if limit.excess(trial) > 1e-6]
    room = _log_price(last, limit) - max(passed, default=-np.inf)
    # A flight that starts or ends on the limit has no excess to go by.
    return float(np.clip(change if limit.excess(last) < -1e-6 else -2 * abs(moved), -0.7 * room, 0))


def _held(start: Solved, limit: Limit, asked: acceptance.Request, move: Move) -> Solved | None:
    """The cheapest root that was found to keep this limit, with the other prices as they are."""
    trials, kept, narrowings = [start], None, 0
    for _ in range(_MOST_TRIALS):
        last = trials[-1]
        is_passed = limit.key in acceptance.broken_limits(asked, last.path)
        price, wasted = getattr(last.problem.model, limit.price), loss(last, (limit,))
        if price or is_passed:
            log.debug(
                "%s at %.4g: over by %.1e, loss %.1e", limit.key, price, limit.excess(last), wasted
            )
        kept = last if not is_passed and (kept is None or last.cost < kept.cost) else kept
        narrowings += kept is not None
        if (not is_passed and wasted < _SMALL_LOSS) or narrowings > _MOST_NARROWINGS:
            break
        if not price:
            trials, moved = [], move(last, _first_priced(last, limit))
        elif abs(change := _next_change(trials, kept, limit, is_passed)) > 1e-9:
            moved = move(last, last.problem.with_model(**{limit.price: price * np.exp(change)}))
        else:
            break
        if moved is None:
            break
        trials.append(moved)
    return kept


def within_limits(start: Solved, asked: acceptance.Request, move: Move) -> Solved | None:
    """The limits in turn, until holding one disturbs no other."""
    found: Solved | None = start
    for count in range(_MOST_ROUNDS):
        for limit in LIMITS:
            if not count or limit.key in acceptance.broken_limits(asked, found.path):
                if (found := _held(found, limit, asked, move)) is None:
                    return None
        if not acceptance.broken_limits(asked, found.path):
            return found
    return None
