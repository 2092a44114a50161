"""What every reader gives: a dated state, and who it belongs to."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from sgp4.api import SGP4_ERRORS, Satrec
from sgp4.exporter import export_tle

from avgjax.astro.dates import to_et, tt_to_et
from avgjax.errors import InputError

# Seconds to add to reach TT.
_TO_TT = {"TT": 0.0, "TDB": 0.0, "TAI": 32.184, "GPS": 51.184}


class StateVector(NamedTuple):
    position_km: Any
    velocity_km_s: Any
    epoch_et: float
    frame: str
    centre: str = "EARTH"
    frame_et: float | None = None  # the date of a frame that is not of the state's own
    mass_kg: float | None = None
    element_set: tuple[str, str] | None = None  # the two lines from which SGP4 gave it


class Entry(NamedTuple):
    """One orbit of a file. It is read only if it is chosen, so a bad neighbour does no harm."""

    kind: str
    name: str
    designator: str
    number: str
    read: Callable[[float | None], StateVector]  # at an epoch, if it has more than one


class Fields(dict[str, str]):
    """A message's keys and values, as text."""

    def text(self, key: str) -> str:
        if not self.get(key):
            raise InputError(f"{key} is missing or blank: add it")
        return self[key]

    def word(self, key: str, default: str = "") -> str:
        return (self.get(key) or default or self.text(key)).upper()

    def number(self, key: str, unit: str = "") -> float:
        text = self.text(key)
        if text.endswith("]") and "[" in text:
            text, _, written = text[:-1].partition("[")
            require_unit(key, written, unit)
        return finite(key, text)

    def time(self, text: str, key: str = "EPOCH") -> float:
        system = self.word("TIME_SYSTEM", "UTC")
        if system == "UTC":
            return to_et(text, key)
        if system not in _TO_TT:
            raise InputError(f"TIME_SYSTEM is {system:.20}: use UTC or {', '.join(_TO_TT)}")
        clock = to_et(text, key, scale="TT") + _TO_TT[system]
        return clock if system == "TDB" else tt_to_et(clock)

    def state(self, values: Any, et: float) -> StateVector:
        """Of a position and a velocity in this message's frame."""
        frame, dated = self.word("REF_FRAME"), self.get("REF_FRAME_EPOCH")
        is_frozen = dated and not frame.startswith(("ITRF", "TEMEOFDATE"))
        frame = frame.removesuffix("OFDATE")
        frame_et = self.time(self["REF_FRAME_EPOCH"], "REF_FRAME_EPOCH") if is_frozen else None
        return StateVector(values[:3], values[3:], et, frame, self.word("CENTER_NAME"), frame_et)

    def names(self) -> tuple[str, str, str]:
        return self.get("OBJECT_NAME", ""), self.get("OBJECT_ID", ""), self.get("NORAD_CAT_ID", "")

    def entry(self, kind: str, read: Callable[[float | None], StateVector]) -> Entry:
        return Entry(kind, *self.names(), read)


def require_unit(key: str, written: str, unit: str) -> None:
    if written.strip().lower() not in (unit, "", "n/a"):
        raise InputError(f"{key} is in {written:.20}: give it in {unit or 'no unit'}")


def finite(key: str, text: str) -> float:
    try:
        value = float(text.replace("\u2212", "-").replace("D", "E"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{key} is {text!r:.40}: give a number, with a decimal point")
    return value


def require_sgp4(ephemeris_type: str) -> None:
    if ephemeris_type.strip() not in ("", "0", "2", "3", "SGP4", "SDP4"):
        theory = " (SGP4-XP)" if ephemeris_type.strip() == "4" else ""
        raise InputError(
            f"the ephemeris type is {ephemeris_type:.20}{theory}, which SGP4 would misread: "
            "give an element set of type 0, or a state"
        )


def sgp4_state(satellite: Satrec, et: float, lines: tuple[str, str] | None = None) -> StateVector:
    error, position, velocity = satellite.sgp4_tsince(0.0)
    if error or not all(map(math.isfinite, position)):
        reason = SGP4_ERRORS.get(error, "it gives no position")
        raise InputError(f"SGP4 cannot fly the elements ({reason}): check their values")
    return StateVector(position, velocity, et, "TEME", element_set=lines or export_tle(satellite))
