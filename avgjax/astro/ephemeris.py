"""The Sun and the Moon from a body's centre: geometric, J2000, in km. From ERFA, or from SPICE."""

from dataclasses import dataclass
from functools import lru_cache, reduce
from operator import or_
from pathlib import Path

import erfa
import numpy as np

from avgjax.astro.dates import J2000, to_utc
from avgjax.astro.kernels import path_of
from avgjax.constants import AU_KM, DAY_S, Number
from avgjax.errors import InputError
from avgjax.values import require, varies

SEGMENT_S = 16 * DAY_S
TERMS = 14
CHEBYSHEV_NODES = np.cos(np.pi * (np.arange(TERMS) + 0.5) / TERMS)
_ERFA_COVERAGE = (-36525 * DAY_S, 36525 * DAY_S)
_PLANETS = {"venus": 2, "mars": 4}


def _from_the_sun(body: str, days: np.ndarray) -> np.ndarray:
    if body == "sun":
        return np.zeros(3)
    if body in _PLANETS:
        return erfa.ufunc.plan94(J2000, days, _PLANETS[body])[0]["p"]
    earth = erfa.ufunc.epv00(J2000, days)[0]["p"]
    return earth + erfa.ufunc.moon98(J2000, days)["p"] if body == "moon" else earth


@dataclass(frozen=True)
class Ephemeris:
    centre: str = "earth"
    kernels: tuple[str, ...] = ()
    stamps: tuple = ()  # so that a rewritten file is read again
    is_extended: bool = False  # ERFA's series past 2100, where their errors of some km grow slowly

    @classmethod
    def of(cls, centre: str, kernels: tuple[str, ...]) -> "Ephemeris":
        paths = tuple(map(path_of, kernels))
        return cls(centre.lower(), paths, tuple(Path(path).stat().st_mtime_ns for path in paths))

    def coverage(self, et: float) -> tuple[float, float]:
        """The unbroken span that holds this time, or else the nearest one."""
        return min(_spans(self), key=lambda span: max(span[0] - et, et - span[1]))

    def check(self, first: Number, last: Number) -> None:
        if varies(last):
            inside = [(first >= start) & (last <= end) for start, end in _spans(self)]
            return require(reduce(or_, inside), "epoch", first, "it is outside the ephemeris")
        start, end = self.coverage(first)
        if first < start or last > end:
            source = "the kernels cover" if self.kernels else "the built-in Sun covers"
            field = "epoch" if not start <= first <= end else "epoch plus days"
            opens, closes = (text.partition("T")[0] for text in to_utc([start + 100, end]))
            raise InputError(
                f"{field} is outside the ephemeris: {source} {opens} to {closes}; "
                "change the date, or list other files under [ephemeris] kernels"
            )

    def positions(self, body: str, et: np.ndarray) -> np.ndarray:
        """One row a time."""
        if self.kernels:
            from avgjax.astro import spice

            return spice.positions(self.kernels, body, self.centre, et)
        if (body, self.centre) == ("moon", "earth"):
            return erfa.ufunc.moon98(J2000, et / DAY_S)["p"] * AU_KM
        return (_from_the_sun(body, et / DAY_S) - _from_the_sun(self.centre, et / DAY_S)) * AU_KM

    def table(self, body: str, first: float, last: float) -> np.ndarray:
        """A polynomial in −1..1 for each segment that the times touch: segment, power, axis."""
        indices = range(int(first // SEGMENT_S), int(last // SEGMENT_S) + 1)
        return np.array([_segment(self, body, index, self.coverage(first)) for index in indices])

    def interpolated(self, body: str, et: np.ndarray) -> np.ndarray:
        """As `positions`, at rising times. It is far quicker for a span that was asked before."""
        segments, seconds = np.divmod(et, SEGMENT_S)
        polynomials = self.table(body, et[0], et[-1])[(segments - segments[0]).astype(int)]
        powers = np.vander(2 * seconds / SEGMENT_S - 1, TERMS, True)
        return np.einsum("tp,tpa->ta", powers, polynomials)


@lru_cache(maxsize=16)
def _spans(ephemeris: Ephemeris) -> list[tuple[float, float]]:
    if not ephemeris.kernels:
        return [(_ERFA_COVERAGE[0], _ERFA_COVERAGE[1] * (3.1 if ephemeris.is_extended else 1))]
    from avgjax.astro import spice

    return spice.spans(ephemeris.kernels, ephemeris.centre)


@lru_cache(maxsize=8192)
def _segment(ephemeris: Ephemeris, body: str, index: int, span: tuple[float, float]) -> np.ndarray:
    start = index * SEGMENT_S
    first, last = max(start, span[0]), min(start + SEGMENT_S, span[1])
    times = first + (last - first) * (1 + CHEBYSHEV_NODES) / 2
    powers = np.vander(2 * (times - start) / SEGMENT_S - 1, TERMS, increasing=True)
    return np.linalg.lstsq(powers, ephemeris.positions(body, times), rcond=1e-13)[0]
