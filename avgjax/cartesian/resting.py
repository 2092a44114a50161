"""Rules that no steering law can keep by itself, since they need a look ahead.

Each is kept by flying ahead, and resting the engine where the rule would be broken.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from avgjax.cartesian.burn_time import NO_BURNS, burn_fractions
from avgjax.cartesian.burns import burn_spans
from avgjax.cartesian.forces import World
from avgjax.cartesian.path import Laws, Trajectory, period_s
from avgjax.cartesian.short_burns import ShortBurns
from avgjax.cartesian.spacecraft import Thruster
from avgjax.cartesian.stepping import Steps

# From a path and the time from which it is only a trial, to the first rest that it needs; or to a
# rest of no length at the time up to which it is sure to need none.
Rule = Callable[[Trajectory, float], tuple[float, float]]

_OVER_THE_CAP, _ROUNDING = 0.005, 1e-6  # of a revolution
_AMPLE = 1.1  # a rest moves the later burns a little, and one rest should be enough
_LONGEST_BURN = 0.9  # of a revolution: a rest helps only the revolutions that hold it
_MARGIN_S = 0.01
_FURTHEST_LOOK = 32  # revolutions


def _burns_from(path: Trajectory, now: float, longest_s: float) -> Iterator[tuple[float, float]]:
    """Their starts and stops. One that is too long counts as several."""
    for start, stop in zip(*burn_spans(path), strict=True):
        yield from pairwise([*np.arange(max(start, now), stop, longest_s), stop])


def within_the_cap(cap: float, mu: float, earlier: np.ndarray = NO_BURNS) -> Rule:
    """Arcs that move from one revolution to the next can crowd into one.

    The burn that would pass the cap starts later by its excess. So no burn is split, and the flight
    changes smoothly with its steering, as targeting needs.
    """

    def rest(ahead: Trajectory, now: float) -> tuple[float, float]:
        ends, period = ahead.steps.end, period_s(ahead.last.state, mu)
        excess = burn_fractions(ahead, mu, earlier) - cap - _OVER_THE_CAP
        for start, stop in _burns_from(ahead, now, _LONGEST_BURN * period):
            if stop == ends[-1] and start > now:  # the burn goes on past this look
                return start, start
            if (most := np.max(excess[(ends > start) & (ends <= stop)], initial=0)) > _ROUNDING:
                return start, start + _AMPLE * most * period
        return ends[-1], ends[-1]

    return rest


def no_burn_under(shortest_s: float, end: float) -> Rule:
    """A burn that the end of the commands would cut short counts as short too."""

    def rest(ahead: Trajectory, now: float) -> tuple[float, float]:
        starts, ends = burn_spans(ahead)
        last = ahead.last.seconds
        is_short = (ends - starts < shortest_s) & (ends > now + _MARGIN_S)
        if not is_short.any():
            return last, last
        start, stop = max(starts[is_short][0] - _MARGIN_S, now), ends[is_short][0]
        if stop == last < end and start > now:  # the burn goes on past this look
            return start, start
        return start, stop + _MARGIN_S

    return rest


def first_of(*rules: Rule) -> Rule:
    """The soonest rest that any of them needs."""
    return lambda ahead, now: min((rule(ahead, now) for rule in rules), key=lambda r: (r[0], -r[1]))


def flown_by(
    rule: Rule,
    path: Trajectory,
    world: World,
    laws: Laws,
    engine: Thruster,
    end: float,
    shortest_s: float = 0.0,
) -> Trajectory:
    """It looks ahead by a revolution and the shortest burn, and further while no rest is needed."""
    short_burns, looks = ShortBurns(laws, shortest_s, end), 1
    laws = short_burns.law_at
    while (now := path.last.seconds) < end and not path.stopped:
        reach = period_s(path.last.state, world.mu) + shortest_s
        ahead = path.since(now - 2 * reach).fly(world, laws, engine, min(now + looks * reach, end))
        if ahead.stopped:
            return path.fly(world, laws, engine, end)
        start, stop = rest = rule(ahead, now)
        if shortest_s:
            start, stop = short_burns.in_place_of(rest, ahead, now)
        steps = ahead.steps
        path.add(Steps(*(part[(steps.end > now) & (steps.end <= start)] for part in steps)))
        path.fly(world, laws, engine, start).fly(world, laws, engine.scaled(0.0), min(stop, end))
        looks = 1 if rest[1] > rest[0] else min(2 * looks, _FURTHEST_LOOK)
    return path
