"""Which operating points of a throttle table are worth using, at any power.

The engine may run at a row, or between two rows at just the power that it has. A point is worth
using if no mix of others gives as much thrust for less flow. Between the powers of two rows the
same points are worth using, and each moves linearly with the power.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from avgjax.problem.throttle_table import OperatingPoint

_TIE = 1e-9
_APART = 1e-6  # by which two rows of one thrust are told apart


class Bands(NamedTuple):
    starts: np.ndarray  # in W; the last band has no end
    # By band: the values at no power, and their slopes; of thrust, flow and power; by rising
    # thrust. Thrust and flow are shares of the strongest row's. A band's last point may repeat.
    points: np.ndarray
    rows: np.ndarray  # by band and point: the two rows that it lies between, or one row twice


def strongest(table: tuple[OperatingPoint, ...]) -> OperatingPoint:
    return max(table, key=lambda point: (point.thrust_n, point.isp_s))


def _line(values: np.ndarray, low: int, high: int) -> np.ndarray:
    if low == high:
        return np.array([values[low], np.zeros(3)])
    slopes = (values[high] - values[low]) / (values[high, 2] - values[low, 2])
    return np.array([values[low] - slopes * values[low, 2], slopes])


def _frontier(thrusts: np.ndarray, flows: np.ndarray) -> list[int]:
    """The corners of the lower convex hull of flow against thrust, from the least flow on."""
    corners = [int(np.argmin(flows - _TIE * thrusts))]
    while (stronger := np.flatnonzero(thrusts > thrusts[corners[-1]] + _TIE)).size:
        added = thrusts[stronger] - thrusts[corners[-1]]
        slopes = (flows[stronger] - flows[corners[-1]]) / added
        corners.append(int(stronger[np.argmin(slopes - _TIE * added)]))
    return corners


def _worth_using(values: np.ndarray, start: float, end: float) -> list[tuple[int, int]]:
    within, beyond = np.flatnonzero(values[:, 2] <= start), np.flatnonzero(values[:, 2] > start)
    pairs = [(int(low), int(high)) for low in within for high in (low, *beyond)]
    lines = np.array([_line(values, *pair) for pair in pairs])
    thrusts, flows, _ = (lines[:, 0] + lines[:, 1] * (start + end) / 2).T
    corners = _frontier(thrusts, flows)
    # A point that is weaker than the most efficient one loses to running that one part time.
    across = lines[corners, 0] + lines[corners, 1] * np.linspace(start, end, 9)[:, None, None]
    efficiency = across[..., 0] / across[..., 1] + _TIE * np.arange(len(corners))
    return [pairs[corner] for corner in corners[np.argmax(efficiency, axis=1).min() :]]


@cache
def bands_of(table: tuple[OperatingPoint, ...], is_power_limited: bool) -> Bands:
    full = strongest(table)
    values = np.array(
        [[p.thrust_n / full.thrust_n, p.flow_kg_s / full.flow_kg_s, p.power_w] for p in table]
    )
    starts = np.unique(values[:, 2])[0 if is_power_limited else -1 :]
    ends = np.append(starts[1:], starts[-1])
    used = [_worth_using(values, start, end) for start, end in zip(starts, ends, strict=True)]
    most = max(map(len, used))
    rows = np.array([pairs + pairs[-1:] * (most - len(pairs)) for pairs in used])
    lines = np.array([[_line(values, *pair) for pair in pairs] for pairs in rows])
    return Bands(starts, lines.transpose(0, 2, 3, 1), rows)


@cache
def every_row(table: tuple[OperatingPoint, ...]) -> Bands:
    """One band, for an engine whose energy has a price. Any row may then be the best."""
    full = strongest(table)
    order = sorted(range(len(table)), key=lambda n: (table[n].thrust_n, table[n].isp_s))
    values = np.array(
        [[p.thrust_n / full.thrust_n, p.flow_kg_s / full.flow_kg_s, p.power_w] for p in table]
    )
    points = np.array([values[order].T, np.zeros((3, len(table)))])
    points[0, 0] *= 1 - _APART * np.arange(len(table))[::-1]
    return Bands(
        values[:, 2].max(keepdims=True), points[None], np.repeat(order, 2).reshape(1, -1, 2)
    )
