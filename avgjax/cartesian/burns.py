"""A path's thrust arcs, eclipses and steering, as tables."""

from typing import Any

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.cartesian.path import Path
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


def most_burn_fraction(path: Path, mu: float) -> float:
    """The most of any one period, counted from anywhere, for which the engine is on."""
    steps = path.steps
    times = np.append(steps.start[0], steps.end)
    burnt = np.append(0, np.cumsum(np.minimum(steps.share, 1) * np.diff(times)))
    states = path.states(times)
    a = 1 / (2 / np.linalg.norm(states[:, :3], axis=1) - np.sum(states[:, 3:6] ** 2, axis=1) / mu)
    # A revolution's own length, which changes with the orbit.
    turns = np.append(0, np.cumsum(np.diff(times) * np.sqrt(mu / abs(a[1:] + a[:-1]) ** 3 * 8))) / (
        2 * np.pi
    )
    later = np.interp(turns + 1, turns, times)
    whole = turns + 1 <= max(turns[-1], 1)
    return float(np.max((np.interp(later, times, burnt) - burnt)[whole] / (later - times)[whole]))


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
