"""The rule that keeps a flown battery from running empty."""

import numpy as np

from avgjax.cartesian.burn_time import NO_BURNS
from avgjax.cartesian.burns import burn_spans, runs
from avgjax.cartesian.path import Trajectory
from avgjax.cartesian.resting import Rule, within_the_cap
from avgjax.cartesian.spacecraft import DISCHARGE, Thruster

_AMPLE = 1.1  # a rest moves the later burns a little, and one rest should be enough
_LONGER_ECLIPSE = 1.02  # the next one, than those that are known
_ROUNDING = 1e-4  # of the battery


def _needs_of_the_bus(path: Trajectory, bus_w: float, charging_w: float) -> np.ndarray:
    """At each step's end: what it will draw by the end of the next eclipse, with the engine off."""
    (starts, ends, sunlit), times = runs(path, path.steps.sunlit), path.steps.end
    night, day = (np.max((ends - starts)[sunlit == each], initial=0) for each in (0, 1))
    run = np.minimum(np.searchsorted(ends, times), len(ends) - 1)
    dusk = np.append(ends[:-1], starts[-1] + day / _LONGER_ECLIPSE)[run]
    spared = np.where(sunlit[run], charging_w * (dusk - times), bus_w * (times - starts[run]))
    return np.maximum(_LONGER_ECLIPSE * night * bus_w - np.maximum(spared, 0), 0)


def within_the_battery(engine: Thruster) -> Rule:
    """A burn must leave the bus enough for its eclipse. One that would not is cut short.

    The rest lasts to the end of that burn, so that none is split.
    """

    def rest(ahead: Trajectory, now: float) -> tuple[float, float]:
        steps, stops = ahead.steps, burn_spans(ahead)[1]
        depths, lengths = steps.states[:, -1, DISCHARGE], steps.end - steps.start
        before = np.append(ahead.first.state[DISCHARGE], depths[:-1]).clip(0)
        watts = (depths - before) / np.maximum(lengths, 1.0)
        charging = max(-watts.min(), 0.0)
        excess = depths + _needs_of_the_bus(ahead, engine.bus, charging) - engine.battery
        is_over = (steps.share > 0) & (steps.end > now) & (excess > _ROUNDING * engine.battery)
        if not is_over.any():
            return steps.end[-1], steps.end[-1]
        n = np.argmax(is_over)
        saved_w = max(watts[n] - engine.bus * (1 - steps.sunlit[n]), charging, _ROUNDING)
        start = max(steps.end[n] - _AMPLE * excess[n] / saved_w, steps.start[n], now)
        return start, min(stops[stops >= steps.end[n]], default=steps.end[n])

    return rest


def rations_of(
    engine: Thruster, cap: float, mu: float, earlier: np.ndarray = NO_BURNS
) -> list[Rule]:
    """The rules of a cap under 1, and of a battery whose charge is followed."""
    rules = [within_the_cap(cap, mu, earlier)] if cap < 1 else []
    is_followed = engine.bus is not None and engine.battery is not None
    return [*rules, within_the_battery(engine)] if is_followed else rules
