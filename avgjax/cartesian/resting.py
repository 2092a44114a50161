"""Rules that no steering law can keep by itself, since they need a look ahead.

Each is kept by flying ahead, and resting the engine where the rule would be broken.
"""

from collections.abc import Callable

import numpy as np

from avgjax.cartesian.burn_time import NO_BURNS, BurnTime
from avgjax.cartesian.burns import runs
from avgjax.cartesian.forces import World
from avgjax.cartesian.path import Laws, Path, period_s
from avgjax.cartesian.spacecraft import Engine
from avgjax.cartesian.stepping import Steps

# From a path and the time from which it is only a trial, to the first rest that it needs; or to a
# rest of no length at the time up to which it is sure to need none.
Rule = Callable[[Path, float], tuple[float, float]]

_OVER_THE_CAP, _EXTRA_REST = 0.005, 0.002  # of a revolution
_MARGIN_S = 0.01
_FURTHEST_LOOK = 32  # revolutions


def within_the_cap(cap: float, mu: float, earlier: np.ndarray = NO_BURNS) -> Rule:
    """Arcs that move from one revolution to the next can crowd into one."""

    def rest(ahead: Path, now: float) -> tuple[float, float]:
        burn_time, ends, most = BurnTime(ahead, mu, earlier), ahead.steps.end, cap + _OVER_THE_CAP
        is_over = (ends > now) & (ahead.steps.share > 0) & (burn_time.fractions(ends) > most)
        if not is_over.any():
            return ends[-1], ends[-1]
        step = np.argmax(is_over)
        times = np.linspace(max(ahead.steps.start[step], now), ends[step], 32)
        start = float(np.interp(most, np.maximum.accumulate(burn_time.fractions(times)), times))
        # The engine may run again once the burns of a revolution ago begin to drop out.
        turn_ago = burn_time.a_turn_before(start)
        return start, start + burn_time.next_on(turn_ago) - turn_ago + _EXTRA_REST * (
            start - turn_ago
        )

    return rest


def no_burn_under(shortest_s: float, end: float) -> Rule:
    """A burn that the end of the commands would cut short counts as short too."""

    def rest(ahead: Path, now: float) -> tuple[float, float]:
        starts, ends, is_on = runs(ahead, ahead.steps.share > 0)
        last = ahead.last.seconds
        is_short = is_on & (ends - starts < shortest_s) & (ends > now + _MARGIN_S)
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
    rule: Rule, path: Path, world: World, laws: Laws, engine: Engine, end: float, look_s: float = 0
) -> Path:
    """It looks ahead by a revolution and `look_s` more, and further while no rest is needed."""
    looks = 1
    while (now := path.last.seconds) < end and not path.stopped:
        reach = period_s(path.last.state, world.mu) + look_s
        ahead = path.since(now - 2 * reach).fly(world, laws, engine, min(now + looks * reach, end))
        if ahead.stopped:
            return path.fly(world, laws, engine, end)
        start, stop = rule(ahead, now)
        steps = ahead.steps
        path.add(Steps(*(part[(steps.end > now) & (steps.end <= start)] for part in steps)))
        path.fly(world, laws, engine, start).fly(world, laws, engine.scaled(0.0), min(stop, end))
        looks = 1 if stop > start else min(2 * looks, _FURTHEST_LOOK)
    return path
