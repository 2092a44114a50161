"""Dates as people write them, and ET: TDB seconds past J2000."""

import calendar
import datetime as dt
import re
from typing import Any

import erfa
import numpy as np

from avgjax.constants import DAY_S, Number
from avgjax.errors import InputError
from avgjax.values import number, varies

J2000 = 2451545.0
_MONTHS = [
    "JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE", "JULY", "AUGUST", "SEPTEMBER",
    "OCTOBER", "NOVEMBER", "DECEMBER",
]  # fmt: skip
_CLOCK = (
    r"(?:(?:T|,?\s+)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r"\s*(?:(?P<sign>[+-])(?P<hours>[01]\d)(?::?(?P<minutes>[0-5]\d))?)?)?\s*(?:Z|UTC)?"
)
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})[-\s]+(?P<month>[A-Z]{3,9})[-\s]+(?P<day>\d\d?)",
    r"(?P<day>\d\d?)[-\s]+(?P<month>[A-Z]{3,9})[-\s]+(?P<year>\d{4})",
    r"(?P<month>[A-Z]{3,9})\s+(?P<day>\d\d?),?\s+(?P<year>\d{4})",
    r"(?P<year>\d{4})-(?P<ordinal>\d{3})",
)
_REMEDY = "write a UTC date, year first, such as 2008-04-01 or 2008-04-01T12:00:00Z"


def _day(parts: dict[str, Any]) -> dt.datetime:
    year = int(parts["year"])
    if ordinal := parts.get("ordinal"):
        if not 1 <= int(ordinal) <= 365 + calendar.isleap(year):
            raise ValueError(f"{year} has no day {ordinal}")
        return dt.datetime(year, 1, 1) + dt.timedelta(int(ordinal) - 1)
    month = parts["month"]
    if not month.isdigit():
        month = next((n for n, name in enumerate(_MONTHS, 1) if name.startswith(month)), 0)
    return dt.datetime(year, int(month), int(parts["day"]))


def _parse(text: str, scale: str) -> float:
    matches = (re.fullmatch(day + _CLOCK, " ".join(text.upper().split())) for day in _DAYS)
    match = next(filter(None, matches), None)
    if match is None:
        ambiguous = re.match(r"\s*\d\d?[-/.]\d\d?[-/.]\d\d", text)
        raise ValueError("day and month are ambiguous" if ambiguous else "that is not a date")
    parts = match.groupdict("0")
    minute = _day(parts).replace(hour=int(parts["hour"]), minute=int(parts["minute"]))
    offset = dt.timedelta(hours=int(parts["hours"]), minutes=int(parts["minutes"]))
    minute += offset if parts["sign"] == "-" else -offset
    # ERFA's ufuncs return a status in place of a warning: 1, a year past its leap seconds, is fine.
    *utc, status = erfa.ufunc.dtf2d(scale, *minute.timetuple()[:5], float(parts["second"]))
    if status not in (0, 1):
        raise ValueError("that minute has no such second")
    if scale != "UTC":
        return float((utc[0] - J2000 + utc[1]) * DAY_S)
    return utc_to_et(*utc)


def tt_to_et(seconds: float) -> float:
    return float(seconds + erfa.dtdb(J2000, seconds / DAY_S, 0, 0, 0, 0))


def utc_to_et(day: float, fraction: float) -> float:
    """From a Julian date in two parts, whose fraction is of that day's own length."""
    day, fraction, _ = erfa.ufunc.taitt(*erfa.ufunc.utctai(day, fraction)[:2])
    return tt_to_et((day - J2000 + fraction) * DAY_S)


def clock_to_et(day: float, fraction: float) -> float:
    """From the midnight of a UTC day and a fraction of 86,400 s, as in a TLE."""
    return utc_to_et(day, 0.0) + fraction * DAY_S + _wobble(day + fraction) - _wobble(day)


def _wobble(julian_date: float) -> float:
    """TDB less TT."""
    return float(erfa.dtdb(julian_date, 0, 0, 0, 0, 0))


def to_et(value: Any, name: str = "epoch", scale: str = "UTC") -> float:
    """From text, a date, a datetime (UTC unless it has a zone) or astropy's or Skyfield's Time.

    With `scale="TT"` the clock is read as it stands, with no leap seconds.
    """
    if hasattr(value, "tdb_fraction") and np.ndim(value.tdb_fraction) == 0:
        return float((value.whole - J2000 + value.tdb_fraction) * DAY_S)
    if hasattr(value, "jd1") and np.ndim(value) == 0:
        return float((value.tdb.jd1 - J2000 + value.tdb.jd2) * DAY_S)
    if isinstance(value, np.datetime64):
        value = str(value.astype("datetime64[us]"))
    text = value.isoformat() if isinstance(value, dt.date) else value
    if not isinstance(text, str):
        raise InputError(f"{name} is {value!r:.60}: {_REMEDY}, or give seconds as epoch_et")
    try:
        return _parse(text, scale)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{name} is {text!r:.60}: {error}; {_REMEDY}") from None


class Et(float):
    """Seconds that are known to be ET, however near they are to J2000."""


def seconds_or_date(epoch: Any, name: str = "epoch") -> Number:
    """A float is ET, unless it is as small as a year or a Julian date."""
    if isinstance(epoch, Et):
        return float(epoch)
    seconds = varies(epoch) or (isinstance(epoch, float) and abs(epoch) > 3e6)
    return number(f"{name}_et", epoch) if seconds else to_et(epoch, name)


def either_epoch(epoch: Any, epoch_et: Number) -> Number:
    """ET, from whichever of the two keys is given; or None."""
    if epoch is not None and epoch_et is not None:
        raise InputError("epoch and epoch_et are both given: leave one of them out")
    return epoch_et if epoch is None else seconds_or_date(epoch)


def julian_utc(et: Any) -> tuple[np.ndarray, np.ndarray]:
    days = np.atleast_1d(et) / DAY_S
    whole = np.floor(days)
    fraction = (np.atleast_1d(et) - whole * DAY_S - erfa.dtdb(J2000, days, 0, 0, 0, 0)) / DAY_S
    return erfa.ufunc.taiutc(*erfa.ufunc.tttai(J2000 + whole, fraction)[:2])[:2]


def to_utc(et: Any, decimals: int = 3) -> list[str]:
    """ISO 8601 text, without a zone, for each time."""
    years, months, dates, clocks, _ = erfa.ufunc.d2dtf("UTC", decimals, *julian_utc(et))
    return [
        f"{year:04}-{month:02}-{date:02}T{hour:02}:{minute:02}:{second:02}.{part:0{decimals}}"
        for year, month, date, (hour, minute, second, part) in zip(
            years.tolist(), months.tolist(), dates.tolist(), clocks.tolist(), strict=True
        )
    ]


def to_datetime64(et: Any) -> np.ndarray:
    """In milliseconds, since nanoseconds end in 2262. A leap second repeats the one before."""
    return np.array([text.replace(":60.", ":59.") for text in to_utc(et)], "datetime64[ms]")
