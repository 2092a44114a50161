"""Scale the limits' multipliers until an unaveraged flight just keeps each limit.

The averaged solve gives each multiplier's shape in time. The osculating apsides swing about the
mean ones, so its size must change.
"""

import logging

import numpy as np

from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.limits import LIMITS, Limit
from avgjax.solver.conditions.problem import PRIMER, Problem
from avgjax.solver.extremal import Extremal, by_continuation
from avgjax.solver.methods.budget import Budget

log = logging.getLogger("avgjax")

_MARGIN = 3e-4  # by which the flight aims to stay inside, against the transfer's scale
_FIRST_CHANGE, _LARGEST_CHANGE = 0.05, 1.0  # of a multiplier
_FIRST_SHARE = 1e-2  # of the costates' size: a multiplier that the averaged solve left at zero
_MOST_CORRECTIONS = 15


def _with_a_multiplier(start: Extremal, limit: Limit) -> Problem:
    """A small even multiplier, for a limit that only the unaveraged flight passes."""
    size = _FIRST_SHARE * np.linalg.norm(start.unknowns[PRIMER]) / limit.bound(start.problem)
    if limit.profile is None:
        return start.problem.with_model(**{limit.multiplier: size})
    even = np.full_like(getattr(start.problem.model, limit.profile), 1 / start.duration)
    return start.problem.with_model(**{limit.multiplier: size, limit.profile: even})


def _rescaled(start: Extremal, limit: Limit, change: float, budget: Budget) -> Extremal | None:
    """The extremal with that limit's multiplier larger by this share."""
    now = getattr(start.problem.model, limit.multiplier)
    end = start.problem if now else _with_a_multiplier(start, limit)
    last = (1 + change) * getattr(end.model, limit.multiplier)

    def family(s: float) -> Problem:
        return end.with_model(**{limit.multiplier: now + s * (last - now)})

    options = {"first_step": 2.0, "accuracy": start.accuracy, "most_steps": 12}
    return by_continuation(family, start.unknowns, budget, **options)


def within_limits(start: Extremal, asked: acceptance.Request, budget: Budget) -> Extremal | None:
    """By the secant rule on the multiplier of a limit that is passed, one limit at a time."""
    now, gradients = start, {}
    for _ in range(_MOST_CORRECTIONS):
        passed = acceptance.failed_keys(acceptance.limit_errors(asked, now.path))
        if (limit := next((limit for limit in LIMITS if limit.key in passed), None)) is None:
            return now
        excess = limit.excess(now.problem, now.path)
        log.debug("%s is passed by %.1e", limit.key, excess)
        change = _FIRST_CHANGE
        if limit.key in gradients:
            wanted = excess + _MARGIN * now.problem.transfer_scale
            change = min(wanted / max(-gradients[limit.key], 1e-300), _LARGEST_CHANGE)
        if (moved := _rescaled(now, limit, change, budget)) is None:
            return None
        gradients[limit.key] = (limit.excess(moved.problem, moved.path) - excess) / change
        now = moved
    return None
