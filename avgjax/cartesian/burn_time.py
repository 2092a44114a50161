"""For how much of each revolution the engine is on, which is what a burn cap limits."""

import numpy as np

from avgjax.cartesian.burns import runs
from avgjax.cartesian.path import Trajectory, period_s

# A table of burns has a row for each: its start, its end, and its share of the thrust.
NO_BURNS = np.zeros((0, 3))


def burns_of(path: Trajectory) -> np.ndarray:
    if not path.parts:
        return NO_BURNS
    table = np.column_stack(runs(path, np.minimum(path.steps.share, 1)))
    return table[table[:, 2] > 0]


def burn_fractions(path: Trajectory, mu: float, earlier: np.ndarray = NO_BURNS) -> np.ndarray:
    """Of the revolution that ends with each step. `earlier` are the burns before the path's."""
    steps = path.steps
    times = np.append(steps.start[0], steps.end)
    edges = np.append(earlier[:, :2], times)
    shares = np.append(np.outer(earlier[:, 2], [1, 0]), np.minimum(steps.share, 1))
    burnt = np.append(0, np.cumsum(shares * np.diff(edges)))
    # A revolution's own length, which changes with the orbit.
    periods = period_s(np.vstack([path.first.state, steps.states[:, -1]]), mu)
    turns = np.cumsum(2 * np.diff(times) / (periods[1:] + periods[:-1]))
    starts = np.interp(
        turns - 1, np.append([-1, 0], turns), np.append(times[0] - periods[0], times)
    )
    return (burnt[-len(starts) :] - np.interp(starts, edges, burnt)) / (steps.end - starts)
