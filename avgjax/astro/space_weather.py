"""The solar flux and the geomagnetic index of each day: observed, forecast, then a mean cycle."""

import base64
import zlib
from dataclasses import dataclass, field
from functools import cache, cached_property
from importlib.resources import files
from typing import Any, Self

import numpy as np

from avgjax.astro import air
from avgjax.constants import DAY_S

BUILT_IN = "built-in"
YEAR_DAYS = 365.25
# The minima between the solar cycles 19 to 25, in years after 2000, as SILSO gives them.
_MINIMA = YEAR_DAYS * (np.array([1964.8, 1976.2, 1986.7, 1996.6, 2008.95, 2019.95]) - 2000)
LAST_MINIMUM, CYCLE_DAYS = _MINIMA[-1], 11 * YEAR_DAYS
_PHASES = (np.arange(44) + 0.5) / 44
_FADE_DAYS = 81  # over which a record's last values give way to the mean cycle
_LOWEST_SWING = -1.5  # of the series' variable for the day's flux
_FIRST_DAY = np.datetime64("2000-01-01")


def day_of(date: Any) -> Any:
    """Days are counted from 2000-01-01, so that a day's number is the time of its noon."""
    return (np.asarray(date, "datetime64[D]") - _FIRST_DAY).astype(int)


@dataclass(frozen=True, eq=False)
class SpaceWeather:
    name: str
    first_day: int
    last_observed_day: int
    # A row for each day: its observed F10.7, the centred mean of 81 days, and its ap.
    indices: np.ndarray = field(repr=False)

    @property
    def last_day(self) -> int:
        return self.first_day + len(self.indices) - 1

    @staticmethod
    def date(day: float) -> str:
        return str(_FIRST_DAY + int(day))

    def indices_on(self, days: np.ndarray) -> np.ndarray:
        """Past the last row they fade into the mean cycle."""
        rows = self.indices[np.clip(days - self.first_day, 0, len(self.indices) - 1)]
        if not (share := np.clip((days - self.last_day) / _FADE_DAYS, 0, 1)).any():
            return rows
        return rows + share[:, None] * (mean_cycle(days) - rows)

    def activity_on(self, days: np.ndarray, atmosphere: str) -> np.ndarray:
        """The air's three variables on each day. NRLMSIS takes the flux of the day before."""
        f107, (_, mean_f107, ap) = self.indices_on(days - 1)[:, 0], self.indices_on(days).T
        found = air.activity(f107, np.clip(mean_f107, *air.F107_RANGE), np.clip(ap, *air.AP_RANGE))
        return np.clip(found, _LOWEST_SWING, air.MSIS[atmosphere].largest_swing)

    @cached_property
    def monthly_flux(self) -> tuple[np.ndarray, np.ndarray]:
        """Days a month apart, into the next century, and the flux's mean of 81 days on each."""
        days = np.arange(self.first_day, day_of("2101-01-01"), 30)
        return days, np.clip(self.indices_on(days)[:, 1], *air.F107_RANGE)

    def warnings(self, last_et: float) -> list[str]:
        if last_et / DAY_S <= self.last_day + 1:
            return []
        return [
            f"the space weather ({self.name}) ends on {self.date(self.last_day)}; "
            "after that, a mean solar cycle is assumed"
        ]

    @cached_property
    def packed(self) -> dict[str, Any]:
        """As plain values. A stored result holds them, since the file changes every day."""
        tenths = np.round(10 * self.indices.T).astype("<i2")
        text = base64.b64encode(zlib.compress(np.diff(tenths, prepend=np.int16(0)).tobytes()))
        days = {"first_day": self.first_day, "last_observed_day": self.last_observed_day}
        return {"name": self.name, **days, "indices": text.decode()}

    @classmethod
    def unpacked(cls, packed: dict[str, Any]) -> Self:
        content = zlib.decompressobj().decompress(base64.b64decode(packed["indices"]), 1 << 21)
        tenths = np.cumsum(np.frombuffer(content, "<i2").reshape(3, -1), axis=1)
        days = int(packed["first_day"]), int(packed["last_observed_day"])
        return cls(str(packed["name"]), *days, tenths.T / 10)


@cache
def built_in() -> SpaceWeather:
    """CelesTrak's record and forecast, from `benchmarks/pack_space_weather.py`."""
    with (files("avgjax.astro") / "space_weather.npz").open("rb") as file, np.load(file) as table:
        days = int(table["first_day"]), int(table["last_observed_day"])
        return SpaceWeather(BUILT_IN, *days, np.cumsum(table["changes"], axis=1).T / 10)


@cache
def _mean_by_phase() -> np.ndarray:
    """The flux and ap, averaged over the five whole cycles of the record."""
    days = np.arange(_MINIMA[0], _MINIMA[-1]).astype(int)
    phases = np.interp(days, _MINIMA, np.arange(len(_MINIMA))) % 1
    weights = np.exp(-(((phases - _PHASES[:, None] + 0.5) % 1 - 0.5) ** 2) / (2 * 0.03**2))
    return weights @ built_in().indices_on(days)[:, 1:] / weights.sum(axis=1, keepdims=True)


def mean_cycle(days: np.ndarray) -> np.ndarray:
    """The indices on these days, if every cycle from the last minimum on were the mean one."""
    from scipy.interpolate import CubicSpline

    means = _mean_by_phase()
    phases, values = np.append(_PHASES, _PHASES[0] + 1), np.vstack([means, means[0]])
    spline = CubicSpline(phases, values, bc_type="periodic")
    return spline((days - LAST_MINIMUM) / CYCLE_DAYS)[:, [0, 0, 1]]
