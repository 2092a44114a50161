"""Rules that no steering law can keep by itself, since they need a look ahead.

Each is kept by flying a revolution ahead, and resting the engine where the rule would be broken.
"""

from collections.abc import Callable

import numpy as np

from avgjax.cartesian.burns import burn_fractions, runs
from avgjax.cartesian.forces import World
from avgjax.cartesian.path import Laws, Path, period_s
from avgjax.cartesian.spacecraft import Engine

# From a path and the time from which it is only a trial, to the first rest that it needs; or to a
# rest of no length at the time up to which it is sure to need none.
Rule = Callable[[Path, float], tuple[float, float]]

_OVER_THE_CAP = 0.005  # of a revolution
_MARGIN_S = 0.01


def within_the_cap(cap: float, mu: float) -> Rule:
    """Arcs that move from one revolution to the next can crowd into one."""

    def rest(ahead: Path, now: float) -> tuple[float, float]:
        times = np.linspace(now, ahead.last.seconds, 1000)
        over = burn_fractions(ahead, mu, times[1:]) > cap + _OVER_THE_CAP
        if not over.any():
            return times[-1], times[-1]
        start = times[np.argmax(over)]
        return start, start + _OVER_THE_CAP * period_s(ahead.last.state, mu)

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
    """It looks ahead by a revolution, and `look_s` more."""
    while (now := path.last.seconds) < end and not path.stopped:
        reach = period_s(path.last.state, world.mu) + look_s
        ahead = path.since(now - 2 * reach).fly(world, laws, engine, min(now + reach, end))
        if ahead.stopped:
            return path.fly(world, laws, engine, end)
        start, stop = rule(ahead, now)
        path.fly(world, laws, engine, start).fly(world, laws, engine.scaled(0.0), min(stop, end))
    return path
