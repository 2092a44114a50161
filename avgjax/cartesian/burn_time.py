"""For how much of each revolution the engine is on, which is what a burn cap limits."""

from typing import Any

import numpy as np

from avgjax.cartesian.burns import runs
from avgjax.cartesian.path import Path, period_s

# A table of burns has a row for each: its start, its end, and its share of the thrust.
NO_BURNS = np.zeros((0, 3))


def burns_of(path: Path) -> np.ndarray:
    if not path.parts:
        return NO_BURNS
    table = np.column_stack(runs(path, np.minimum(path.steps.share, 1)))
    return table[table[:, 2] > 0]


class BurnTime:
    def __init__(self, path: Path, mu: float, earlier: np.ndarray = NO_BURNS) -> None:
        """`earlier` are the burns from before the path began."""
        steps = path.steps
        times = np.append(steps.start[0], steps.end)
        self._edges = np.append(earlier[:, :2], times)
        shares = np.append(np.outer(earlier[:, 2], [1, 0]), np.minimum(steps.share, 1))
        self._burnt = np.append(0, np.cumsum(shares * np.diff(self._edges)))
        # A revolution's own length, which changes with the orbit.
        periods = period_s(np.vstack([path.first.state, steps.states[:, -1]]), mu)
        turns = np.cumsum(2 * np.diff(times) / (periods[1:] + periods[:-1]))
        self._times, self._turns = np.append(times[0] - periods[0], times), np.r_[-1, 0, turns]

    def a_turn_before(self, seconds: Any) -> Any:
        turns = np.interp(seconds, self._times, self._turns)
        return np.interp(turns - 1, self._turns, self._times)

    def fractions(self, ends: np.ndarray) -> np.ndarray:
        """Of the revolution that ends at each time."""
        starts = self.a_turn_before(ends)
        before, after = (np.interp(times, self._edges, self._burnt) for times in (starts, ends))
        return (after - before) / (ends - starts)

    def next_on(self, seconds: float) -> float:
        """The first time from then on at which the engine is on."""
        so_far = np.interp(seconds, self._edges, self._burnt)
        return max(seconds, self._edges[np.searchsorted(self._burnt, so_far, "right") - 1])
