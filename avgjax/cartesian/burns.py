"""A path's thrust arcs, eclipses and steering, as tables."""

from typing import Any

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.cartesian.path import Trajectory
from avgjax.cartesian.spacecraft import (
    CRAFT_DELTA_V,
    CRAFT_FLUENCE,
    CRAFT_MASS,
    engine_of,
    engines_power_w,
)
from avgjax.cartesian.stepping import POINTS
from avgjax.cartesian.tracks import Surroundings, Tracks
from avgjax.constants import G0_KM_S2
from avgjax.problem.transfer import Transfer

_PLACES = {"start": 0.0, "middle": 0.5, "end": 1.0}
_COLUMNS = (
    "kind", "start_utc", "end_utc", "duration_s", "mean_thrust_n", "propellant_kg", "delta_v_m_s",
    *(f"{angle}_{place}_deg" for place in _PLACES for angle in ("pitch", "yaw")),
)  # fmt: skip
_SHORTEST_S = 1e-3


def pitch_and_yaw(path: Trajectory, seconds: np.ndarray) -> np.ndarray:
    """Pitch is from the transverse axis toward the radial; yaw is toward the orbit's normal."""
    radial, transverse, normal = path.directions(seconds).T
    return np.degrees([np.arctan2(radial, transverse), np.arcsin(np.clip(normal, -1, 1))]).round(4)


def runs(path: Trajectory, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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


def burn_spans(path: Trajectory) -> tuple[np.ndarray, np.ndarray]:
    """When the engine starts and when it stops. A change of its thrust does not end a burn."""
    starts, ends, is_on = runs(path, path.steps.share > 0)
    return starts[is_on], ends[is_on]


def utc(transfer: Transfer, seconds: np.ndarray) -> list[str]:
    return [text + "Z" for text in to_utc(transfer.epoch_et + seconds)] if len(seconds) else []


def burn_columns(transfer: Transfer) -> tuple[str, ...]:
    has_table = transfer.spacecraft.throttle_table is not None
    return (*_COLUMNS, "point", "power_w", "isp_s") if has_table else _COLUMNS


def thrust_levels(path: Trajectory) -> np.ndarray:
    """For each step: 0 with the engine off, and a number that changes with its setting."""
    steps = path.steps
    return steps.share + 10 * np.maximum(steps.point, 0) * (steps.share > 0)


def _operating_points(path: Trajectory, transfer: Transfer, seconds: np.ndarray) -> list[Any]:
    """Each one's row of the table, or the two that it lies between; and its power."""
    bands, engine = transfer.spacecraft.power_bands, engine_of(transfer)
    if bands is None or not len(seconds):
        return []
    band, place = np.divmod(
        path.steps.point[path.step_at(seconds)].astype(int), bands.rows.shape[1]
    )
    names = [
        str(low) if low == high else f"{low} to {high}" for low, high in bands.rows[band, place] + 1
    ]
    watts = 0.0
    if engine.power is not None:
        sun = Surroundings.of(Tracks(transfer)(seconds)).sun
        watts = engines_power_w(engine, path.states(seconds)[:, CRAFT_FLUENCE], sun)
    return [names, bands.points[band, 0, 2, place] + bands.points[band, 1, 2, place] * watts]


def _thrust_columns(
    path: Trajectory, transfer: Transfer, start: np.ndarray, end: np.ndarray, thrust_scale: float
) -> list[Any]:
    first, last = path.states(start), path.states(end)
    spent, delta_v = (
        first[:, CRAFT_MASS] - last[:, CRAFT_MASS],
        1e3 * (last - first)[:, CRAFT_DELTA_V],
    )
    speed = np.full(len(start), 1e3 * transfer.spacecraft.exhaust_speed_km_s)
    points = _operating_points(path, transfer, (start + end) / 2)
    if points:
        np.divide(delta_v, np.log1p(spent / last[:, CRAFT_MASS]), out=speed, where=spent > 1e-9)
        points.append(speed / (1e3 * G0_KM_S2))
    columns = [spent * speed / (end - start) / thrust_scale, spent, delta_v]
    for place in _PLACES.values():
        columns += list(pitch_and_yaw(path, start + place * (end - start) * (1 - 1e-12)))
    return columns + points


def burn_rows(
    path: Trajectory, transfer: Transfer, thrust_scale: float = 1.0
) -> list[dict[str, Any]]:
    """`thrust_scale` is the path's thrust over the one that is commanded."""
    rows, names = [], burn_columns(transfer)
    for kind, levels in (("thrust", thrust_levels(path)), ("eclipse", 1 - path.steps.sunlit)):
        starts, ends, found = runs(path, levels)
        start, end = starts[found > 0], ends[found > 0]
        columns: list[Any] = [[kind] * len(start), utc(transfer, start), utc(transfer, end)]
        columns.append((end - start).round(3))
        if kind == "thrust":
            columns += _thrust_columns(path, transfer, start, end, thrust_scale)
        rows += [dict(zip(names, row, strict=False)) for row in zip(*columns, strict=True)]
    return sorted(rows, key=lambda row: row["start_utc"])


def against_the_stars(states: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """From the radial, transverse and normal parts of directions, at these states."""
    r, v = states[..., :3], states[..., 3:6]
    radial, normal = (x / np.linalg.norm(x, axis=-1, keepdims=True) for x in (r, np.cross(r, v)))
    return np.einsum("...a,a...x->...x", directions, [radial, np.cross(normal, radial), normal])


def fastest_turn_deg_s(path: Trajectory) -> float:
    """Of the thrust against the stars, within a burn."""
    steps = path.steps
    burning = (steps.share > 0) & (steps.end - steps.start > 1)
    thrust = against_the_stars(steps.states[burning], steps.directions[burning, 1:])
    angles = 2 * np.arcsin(np.minimum(np.linalg.norm(np.diff(thrust, axis=1), axis=2) / 2, 1))
    rates = angles * POINTS / (steps.end - steps.start)[burning, None]
    return float(np.degrees(np.max(rates, initial=0)))
