"""A path's thrust arcs, eclipses and steering, as tables."""

from typing import Any

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.cartesian.path import Path, period_s
from avgjax.cartesian.stepping import POINTS
from avgjax.problem.transfer import Transfer

_PLACES = {"start": 0.0, "middle": 0.5, "end": 1.0}
BURN_COLUMNS = (
    "kind", "start_utc", "end_utc", "duration_s", "mean_thrust_n", "propellant_kg", "delta_v_m_s",
    *(f"{angle}_{place}_deg" for place in _PLACES for angle in ("pitch", "yaw")),
)  # fmt: skip
_SHORTEST_S = 1e-3


def pitch_and_yaw(path: Path, seconds: np.ndarray) -> np.ndarray:
    """Pitch is from the transverse axis toward the radial; yaw is toward the orbit's normal."""
    radial, transverse, normal = path.directions(seconds).T
    return np.degrees([np.arctan2(radial, transverse), np.arcsin(np.clip(normal, -1, 1))]).round(4)


def runs(path: Path, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The start, end and level of each run of steps at one level."""
    steps = path.steps
    lasting = steps.end - steps.start > _SHORTEST_S
    starts, levels = steps.start[lasting], levels[lasting]
    first = np.append(0, np.flatnonzero(np.diff(levels)) + 1)
    return (
        np.append(steps.start[0], starts[first[1:]]),
        np.append(starts[first[1:]], steps.end[-1]),
        levels[first],
    )


def utc(transfer: Transfer, seconds: np.ndarray) -> list[str]:
    return [text + "Z" for text in to_utc(transfer.epoch_et + seconds)] if len(seconds) else []


def burn_rows(path: Path, transfer: Transfer) -> list[dict[str, Any]]:
    rows, speed = [], 1e3 * transfer.spacecraft.exhaust_speed_km_s
    for kind, levels in (("thrust", path.steps.share), ("eclipse", 1 - path.steps.sunlit)):
        starts, ends, found = runs(path, levels)
        start, end = starts[found > 0], ends[found > 0]
        columns = [
            [kind] * len(start),
            utc(transfer, start),
            utc(transfer, end),
            (end - start).round(3),
        ]
        if kind == "thrust":
            first, last = (path.states(times)[:, 6] for times in (start, end))
            columns += [
                (first - last) * speed / (end - start),
                first - last,
                speed * np.log(first / last),
            ]
            for place in _PLACES.values():
                columns += list(pitch_and_yaw(path, start + place * (end - start) * (1 - 1e-12)))
        rows += [dict(zip(BURN_COLUMNS, row, strict=False)) for row in zip(*columns, strict=True)]
    return sorted(rows, key=lambda row: row["start_utc"])


def burn_fractions(path: Path, mu: float, ends: np.ndarray) -> np.ndarray:
    """The share, of the revolution that ends at each time, for which the engine is on."""
    steps = path.steps
    times = np.append(steps.start[0], steps.end)
    burnt = np.append(0, np.cumsum(np.minimum(steps.share, 1) * np.diff(times)))
    # A revolution's own length, which changes with the orbit.
    periods = period_s(path.states(times), mu)
    turns = np.append(0, np.cumsum(2 * np.diff(times) / (periods[1:] + periods[:-1])))
    before = np.append(-1, turns), np.append(times[0] - periods[0], times)
    starts = np.interp(np.interp(ends, times, turns) - 1, *before)
    return (np.interp(ends, times, burnt) - np.interp(starts, times, burnt)) / (ends - starts)


def most_burn_fraction(path: Path, mu: float) -> float:
    """Over any one revolution, counted from anywhere."""
    return float(np.max(burn_fractions(path, mu, path.steps.end)))


def fastest_turn_deg_s(path: Path) -> float:
    """Of the thrust against the stars, within a burn."""
    steps = path.steps
    burning = (steps.share > 0) & (steps.end - steps.start > 1)
    r, v = steps.states[burning, :, :3], steps.states[burning, :, 3:6]
    radial, normal = (x / np.linalg.norm(x, axis=2, keepdims=True) for x in (r, np.cross(r, v)))
    thrust = np.einsum(
        "spa,aspx->spx", steps.directions[burning, 1:], [radial, np.cross(normal, radial), normal]
    )
    angles = 2 * np.arcsin(np.minimum(np.linalg.norm(np.diff(thrust, axis=1), axis=2) / 2, 1))
    return float(
        np.degrees(np.max(angles * POINTS / (steps.end - steps.start)[burning, None], initial=0))
    )
