"""A replay's thrust arcs, eclipses and steering, as rows."""

from collections.abc import Callable, Iterator
from itertools import groupby
from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline

from avgjax.cartesian.flight import Leg, Replay
from avgjax.astro.dates import to_utc

_PLACES = {"start": 0.0, "middle": 0.5, "end": 1.0}
BURN_COLUMNS = (
    "kind", "start_utc", "end_utc", "duration_s", "mean_thrust_n", "propellant_kg", "delta_v_m_s",
    *(f"{angle}_{place}_deg" for place in _PLACES for angle in ("pitch", "yaw")),
)  # fmt: skip
STEERING_COLUMNS = ("utc", "thrusting", "pitch_deg", "yaw_deg", "mass_kg")


def _angles(replay: Replay, seconds: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Pitch is from the transverse axis toward the radial; yaw is toward the orbit's normal."""
    radial, transverse, normal = replay.steering(seconds, position.T)[0]
    return np.degrees([np.arctan2(radial, transverse), np.arcsin(np.clip(normal, -1, 1))]).T


def _runs(legs: list[Leg], level: Callable[[Leg], float]) -> Iterator[list[Leg]]:
    return (list(run) for value, run in groupby(legs, level) if value)


def _level(replay: Replay, leg: Leg) -> float:
    """Equal for two legs at the same thrust, and 0 for a coast."""
    transfer = replay.solution.transfer
    craft, dark = transfer.spacecraft, transfer.eclipse and not leg.sunlit
    return leg.engine_on * (craft.shadow_thrust_fraction if dark else 1) + craft.min_thrust_n


def burn_rows(replay: Replay) -> list[dict[str, Any]]:
    transfer = replay.solution.transfer
    speed = 1e3 * transfer.spacecraft.exhaust_speed_km_s
    position = CubicHermiteSpline(replay.seconds, replay.states[:, :3], replay.states[:, 3:6])
    arcs = [("thrust", run) for run in _runs(replay.legs, lambda leg: _level(replay, leg))]
    arcs += [("eclipse", run) for run in _runs(replay.legs, lambda leg: not leg.sunlit)]
    rows = []
    for kind, run in sorted(arcs, key=lambda arc: arc[1][0].start):
        start, end, mass = run[0].start, run[-1].end, run[0].mass_kg
        values: list[Any] = [
            kind,
            *(text + "Z" for text in to_utc(transfer.epoch_et + np.array([start, end]))),
        ]
        values.append(round(end - start, 3))
        if kind == "thrust":
            spent = sum(leg.propellant_kg for leg in run)
            times = start + (end - start) * np.array(list(_PLACES.values()))
            values += [spent * speed / (end - start), spent, -speed * np.log1p(-spent / mass)]
            values += _angles(replay, times, position(times)).round(4).ravel().tolist()
        rows.append(dict(zip(BURN_COLUMNS, values, strict=False)))
    return rows


def steering_rows(replay: Replay, seconds: np.ndarray, states: np.ndarray) -> Iterator[dict]:
    ends = [leg.end for leg in replay.legs[:-1]]
    levels = np.array([_level(replay, leg) > 0 for leg in replay.legs], int)
    columns = (
        (text + "Z" for text in to_utc(replay.solution.transfer.epoch_et + seconds)),
        levels[np.searchsorted(ends, seconds, "right")],
        *_angles(replay, seconds, states[:, :3]).round(4).T,
        states[:, 6],
    )
    return (dict(zip(STEERING_COLUMNS, row, strict=True)) for row in zip(*columns, strict=True))
