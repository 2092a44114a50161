"""Scale the limits' multipliers until an unaveraged flight just keeps each limit.

The osculating apsides swing about the mean ones, so the averaged solve's multipliers need another
size. One that it left at zero is placed where the limit is passed.
"""

import logging

import numpy as np

from avgjax.constants import PROFILE_KNOTS
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.flight.integrate import state_of
from avgjax.solver.answer import Answer
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.flights import EVEN_TAUS, sampled
from avgjax.solver.conditions.limits import LIMITS, Limit
from avgjax.solver.conditions.problem import PRIMER, Problem
from avgjax.solver.unaveraged.allowance import Allowance
from avgjax.solver.unaveraged.extremal import by_continuation

log = logging.getLogger("avgjax")

_MARGIN = 3e-4  # by which the flight aims to stay inside, against the transfer's scale
_FIRST_CHANGE, _LARGEST_CHANGE = 0.1, 0.4  # of a multiplier
_LEAST_SHARE = 0.1  # of the costates' size: a multiplier that the averaged solve left at zero
_MOST_CORRECTIONS = 25


def _where_it_is_passed(start: Answer, limit: Limit) -> np.ndarray:
    """At each knot of the multiplier's profile: 1 where the flight is furthest past the limit."""
    x = state_of(sampled(start.problem, start.unknowns, EVEN_TAUS, 1e-9))
    past = limit.sense * ((apogee if limit.sense > 0 else perigee)(x) - limit.bound(start.problem))
    first, last = start.problem.model.profile_times
    knots = first + (last - first) * np.arange(-1, PROFILE_KNOTS - 1) / (PROFILE_KNOTS - 3)
    # The samples may all be inside, if the flight is only just past.
    past = np.maximum(past - min(0.0, past.max() - 0.01 * np.ptp(past)), 0)
    nearness = np.exp(-(((knots[:, None] - x.t) / (knots[1] - knots[0])) ** 2))
    return nearness @ past / np.max(nearness @ past)


def _rescaled(
    start: Answer, limit: Limit, change: float, accuracy: float, allowance: Allowance
) -> Answer | None:
    """The extremal with that limit's multiplier larger by this share."""
    problem, model = start.problem, start.problem.model
    now = getattr(model, limit.multiplier)
    least = _LEAST_SHARE * np.linalg.norm(start.unknowns[PRIMER]) / limit.bound(problem)
    if limit.profile is None:
        name, added = limit.multiplier, change * max(now, least)
    else:
        name, now = limit.profile, now * getattr(model, limit.profile)
        added = change * (
            now if now.any() else least / start.duration * _where_it_is_passed(start, limit)
        )
        problem = problem.with_model(**{limit.multiplier: 1.0})

    def family(s: float) -> Problem:
        return problem.with_model(**{name: now + s * added})

    options = {"first_step": 2.0, "accuracy": accuracy, "most_steps": 12}
    return by_continuation(family, start.unknowns, allowance, **options)


def within_limits(start: Answer, accuracy: float, allowance: Allowance) -> Answer | None:
    """By the secant rule on the multiplier of a limit that is passed, one limit at a time."""
    now, gradients, largest = start, {}, _LARGEST_CHANGE
    for _ in range(_MOST_CORRECTIONS):
        passed = acceptance.failed_keys(acceptance.limit_errors(now.problem.asked, now.path))
        if (limit := next((limit for limit in LIMITS if limit.key in passed), None)) is None:
            return now
        excess = limit.excess(now.problem, now.path)
        log.debug("%s is passed by %.1e", limit.key, excess)
        change = _FIRST_CHANGE
        if limit.key in gradients:
            wanted = excess + _MARGIN * now.problem.transfer_scale
            if gradients[limit.key] >= 0:  # the span is too short for any flight to keep it
                return None
            change = min(-wanted / gradients[limit.key], largest)
        if (moved := _rescaled(now, limit, change, accuracy, allowance)) is None:
            if (largest := change / 3) < _FIRST_CHANGE / 10 or limit.key not in gradients:
                return None
            continue
        gradients[limit.key] = (limit.excess(moved.problem, moved.path) - excess) / change
        now = moved
    return None
