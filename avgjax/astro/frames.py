"""Equators and frames, each as the matrix whose rows are its axes in J2000."""

from typing import Any

import erfa
import numpy as np

from avgjax.astro.body import EARTH
from avgjax.astro.dates import J2000, julian_utc
from avgjax.constants import DAY_S, Number
from avgjax.errors import InputError
from avgjax.values import is_tracer, value_of

EQUATORS = ("J2000", "of-date")
# These differ by under 0.03 arcseconds, which is 6 m at GEO.
INERTIAL = ("J2000", "EME2000", "GCRF", "GCRS", "ICRF", "ICRF2", "ICRF3")
_OF_DATE = ("MOD", "TOD", "TEME")
# Of each prime meridian against the stars. The Earth's is that of its rotation angle.
TURN_DEG_DAY = {
    "Earth": 360 * 1.00273781191135448, "Moon": 13.17635815, "Mars": 350.89198226,
    "Venus": -1.4813688,
}  # fmt: skip
_EQUINOX_DEG_DAY = 1.2812 / 36525  # at which the Earth's slides west along the equator
SOME_DAY_ET = 9e8


def _orientation(name: str, days: np.ndarray) -> tuple[Any, Any, Any]:
    """The pole's right ascension and declination, and the prime meridian, in degrees: IAU 2009."""
    centuries = days / 36525
    if name == "Mars":
        return (
            317.68143 - 0.1061 * centuries,
            52.8865 - 0.0609 * centuries,
            176.63 + TURN_DEG_DAY[name] * days,
        )
    if name == "Venus":
        return 272.76 + 0 * days, 67.16 + 0 * days, 160.2 + TURN_DEG_DAY[name] * days
    rates = np.multiply.outer(days, [-0.0529921, -0.1059842, 13.0120009, 13.3407154])
    angles = np.radians([125.045, 250.089, 260.008, 176.625] + rates)
    return (
        269.9949 + 0.0031 * centuries + np.sin(angles) @ [-3.8787, -0.1204, 0.07, -0.0172],
        66.5392 + 0.013 * centuries + np.cos(angles) @ [1.5419, 0.0239, -0.0278, 0.0068],
        38.3213 + TURN_DEG_DAY[name] * days + np.sin(angles) @ [3.561, 0.1208, -0.0642, 0.0158],
    )


def equator_axes(body: str | None, equator: str, et: Any) -> np.ndarray:
    """The Earth's x is the true equinox; another body's is its equator's node on J2000's."""
    days = np.asarray(et, float) / DAY_S
    if equator == "J2000" or body is None:
        return np.eye(3)
    if body == "Earth":
        return erfa.pnm80(J2000, days)
    ascension, declination, _ = np.radians(_orientation(body, days))
    return erfa.rx(np.pi / 2 - declination, erfa.rz(np.pi / 2 + ascension, np.eye(3)))


def fixed_axes(body: str, et: Any) -> np.ndarray:
    """The frame that turns with the body. UT1 is taken as UTC, and the pole as still in it."""
    if body == "Earth":
        turn = erfa.gmst82(*julian_utc(et)).reshape(np.shape(et)) + erfa.eqeq94(J2000, et / DAY_S)
    else:
        turn = np.radians(_orientation(body, np.asarray(et / DAY_S))[2])
    return erfa.rz(turn, equator_axes(body, "of-date", et))


def to_the_ground(body: str, equator: str, et: Number) -> tuple[np.ndarray, Number]:
    """From a date's equator to the turning frame: a matrix, and then a turn of so many radians.

    The matrix cannot be traced. So it is that of a date that is known, and the turn is the rest.
    """
    held = (value_of(et) or SOME_DAY_ET) if is_tracer(et) else np.asarray(et)
    axes = fixed_axes(body, held) @ np.swapaxes(equator_axes(body, equator, held), -1, -2)
    rate = TURN_DEG_DAY[body] + _EQUINOX_DEG_DAY * (body == "Earth" and equator == "of-date")
    return axes, np.radians(rate) * (et - held) / DAY_S


def meridian_deg(body: str, equator: str, et: Number) -> Number:
    """The prime meridian's angle along that date's equator."""
    axes, turn = to_the_ground(body, equator, et)
    return (np.arctan2(axes[..., 0, 1], axes[..., 0, 0]) + turn) * 180 / np.pi


def east_longitude_deg(body: str, et: float, position: np.ndarray) -> float:
    x, y, _ = fixed_axes(body, et) @ position
    return float(np.degrees(np.arctan2(y, x)))


def pole_gap_deg(et: float) -> float:
    """Between the Earth's pole and J2000's."""
    return float(np.degrees(np.arccos(min(equator_axes("Earth", "of-date", et)[2, 2], 1))))


def mean_sun_deg(et: Any, equator: str) -> Any:
    """The mean Sun's right ascension, which mean local time counts from."""
    days = (et - 69.184) / DAY_S
    return 280.46061837 + (0.98564736629 - (equator == "J2000") * _EQUINOX_DEG_DAY) * days


def to_j2000(r: np.ndarray, v: np.ndarray, frame: Any, et: float | None) -> tuple[np.ndarray, ...]:
    name = str(frame).strip().upper()
    if name in INERTIAL:
        return r, v
    if name not in _OF_DATE and not name.startswith("ITRF"):
        names = ", ".join((*INERTIAL, *_OF_DATE, "ITRF"))
        raise InputError(f"frame is {str(frame)!r:.40}: convert to one of {names}")
    if et is None:
        raise InputError(f"epoch is missing: the frame {name} turns with the date")
    date = (J2000, et / DAY_S)
    axes = erfa.pmat76(*date) if name == "MOD" else erfa.pnm80(*date)
    axes = erfa.rz(erfa.eqeq94(*date), axes) if name == "TEME" else axes
    if name.startswith("ITRF"):
        axes, v = fixed_axes("Earth", et), v + np.cross([0, 0, EARTH.spin_rad_s], r)
    return axes.T @ r, axes.T @ v
