"""The times at which to write a path, so that a reader's interpolation follows it."""

import numpy as np

from avgjax.cartesian.burns import runs, thrust_levels
from avgjax.cartesian.path import Trajectory

DEGREE = 7
WORST_KM = 0.01
_FIRST_SPACING = 0.12  # in radians of a circular orbit at that height
_SHORTEST_SEGMENT_S = 0.05


def interpolation_error_km(path: Trajectory, seconds: np.ndarray) -> float:
    """Of Lagrange's polynomial through the nearest points, in either way of breaking a tie."""
    count, nodes = min(DEGREE + 1, len(seconds)), np.arange(min(DEGREE + 1, len(seconds)))
    positions, worst = path.states(seconds)[:, :3], 0.0
    for place, lead in ((0.35, count // 2), (0.65, count // 2 - 2)):
        times = seconds[:-1] + place * np.diff(seconds)
        near = np.clip(np.arange(len(times)) - lead, 0, len(seconds) - count)[:, None] + nodes
        knots, found = seconds[near], np.zeros((len(times), 3))
        for n in nodes:
            others = np.delete(knots, n, axis=1)
            weights = np.prod((times[:, None] - others) / (knots[:, [n]] - others), axis=1)
            found += weights[:, None] * positions[near[:, n]]
        worst = max(worst, np.max(np.linalg.norm(found - path.states(times)[:, :3], axis=1)))
    return float(worst)


def segments(path: Trajectory, mu: float) -> list[np.ndarray]:
    """Cut at each switch of the engine, which no polynomial can follow."""
    times = np.append(path.steps.start[0], path.steps.end)
    rates = np.sqrt(
        mu / np.linalg.norm(path.states((times[1:] + times[:-1]) / 2)[:, :3], axis=1) ** 3
    )
    angles, cuts, found = np.append(0, np.cumsum(rates * np.diff(times))), [times[0]], []
    for end in runs(path, thrust_levels(path))[1]:
        cuts += [end] * bool(end - cuts[-1] > _SHORTEST_SEGMENT_S)
    cuts[max(len(cuts) - 1, 1) :] = [times[-1]]
    for start, end in zip(cuts, cuts[1:], strict=False):
        first, last = np.interp([start, end], times, angles)
        count = max(DEGREE, int((last - first) / _FIRST_SPACING) + 1)
        for _ in range(12):
            # A smooth spacing, since the polynomial magnifies any unevenness.
            seconds = np.interp(np.linspace(first, last, count + 1), angles, times)
            seconds[[0, -1]] = start, end
            if interpolation_error_km(path, seconds) < WORST_KM / 3:
                break
            count = int(1.5 * count)
        found.append(seconds)  # pyright: ignore[reportPossiblyUnboundVariable]
    return found
