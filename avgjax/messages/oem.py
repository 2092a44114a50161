"""One state out of an OEM. Only the rows near it are parsed, so that a long file reads quickly."""

import re
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.errors import InputError
from avgjax.messages.notations import AXES, Segment
from avgjax.messages.records import StateVector, finite

_WORST_INTERPOLATION_KM = 1.0
SAME_TIME_S = 1e-4
_NEAREST_ROWS = 5  # through which the polynomial passes
_NEAREST_SEGMENTS = 64  # that start before the epoch, and are searched for it
_ROUNDED_STOP_S = 1.0  # STOP_TIME may be written to the second
_CUT = "the OEM is cut short"
_AGAIN = "copy the whole file again"


def _epoch(row: str) -> str:
    return row.split(None, 1)[0]


def _time(segment: Segment, index: int) -> float:
    return segment.fields.time(_epoch(segment.rows[index]))


def _numbers(row: str) -> list[float]:
    epoch, *words = row.split()
    if len(words) not in (6, 9):
        raise InputError(f"the line at {epoch:.40} is not an epoch and six numbers: mend it")
    return [finite(key, text) for key, text in zip(AXES, words, strict=False)]


def _require_increasing(segment: Segment) -> None:
    """Dates in one format sort as text, so only a pair that does not is read as times."""
    for index, (earlier, later) in enumerate(pairwise(map(_epoch, segment.rows))):
        if earlier >= later and _time(segment, index) >= _time(segment, index + 1):
            raise InputError("the OEM's times do not increase: put its lines in order")


def _require_last_rows(segment: Segment) -> None:
    if not (stop := segment.fields.get("STOP_TIME")):
        return
    last, margin = _time(segment, -1), _ROUNDED_STOP_S
    if len(segment.rows) > 1:
        margin = min(margin, abs(last - _time(segment, -2)) / 2)
    if segment.fields.time(stop, "STOP_TIME") > last + margin:
        raise InputError(
            f"{_CUT}: STOP_TIME is {stop:.40}, and its last line is at "
            f"{_epoch(segment.rows[-1]):.40}; {_AGAIN}"
        )


def _form(number: str) -> str:
    """Its decimals and exponent, with every digit a 0."""
    return re.sub(r"\d", "0", number.partition(".")[2].replace("-", "+"))


def _breaks_the_trend(segment: Segment, count: int) -> bool:
    """Whether the last Z_DOT is far from where the rows before it lead."""
    from scipy.interpolate import KroghInterpolator

    times = np.array([_time(segment, n) for n in range(-count, 0)])
    *before, last = (_numbers(row)[-1] for row in segment.rows[-count:])
    fine, coarse = (KroghInterpolator(times[n:-1], before[n:])(times[-1]) for n in (0, 1))
    return bool(abs(last - fine) > 10 * abs(fine - coarse) + 1e-9)


def _require_last_number(segment: Segment) -> None:
    """It is cut if it is shorter than its like above, and those are of one form or it is off."""
    rows = [row.split() for row in segment.rows[-8:]]
    if len(rows) < 3 or any(len(row) < 7 for row in rows):
        return
    *others, last = (_form(word) for row in rows for word in row[4:7])
    if len(last) >= min(len(_form(row[6])) for row in rows[:-1]):
        return
    if len(set(others)) == 1 or _breaks_the_trend(segment, len(rows)):
        raise InputError(f"{_CUT}, within its last number {rows[-1][6]:.40}: {_AGAIN}")


def span(segment: Segment) -> tuple[float, float]:
    fields, first, last = segment.fields, _time(segment, 0), _time(segment, -1)
    if start := fields.get("USEABLE_START_TIME"):
        first = max(first, fields.time(start, "USEABLE_START_TIME"))
    if stop := fields.get("USEABLE_STOP_TIME"):
        last = min(last, fields.time(stop, "USEABLE_STOP_TIME"))
    return first, last


def _interpolated(segment: Segment, et: float) -> np.ndarray:
    """Hermite's polynomial through the nearest states, checked against one of a lower degree."""
    from scipy.interpolate import KroghInterpolator

    places = range(len(segment.rows))
    after = bisect_right(places, et, key=lambda index: _time(segment, index))
    around = places[max(after - _NEAREST_ROWS, 0) : after + _NEAREST_ROWS]
    near = sorted(around, key=lambda index: abs(_time(segment, index) - et))[:_NEAREST_ROWS]
    times = np.array([_time(segment, index) - et for index in near])
    states = np.array([_numbers(segment.rows[index]) for index in near])
    if abs(times[0]) < SAME_TIME_S:
        return states[0]
    fine, coarse = (
        KroghInterpolator(np.repeat(times[:n], 2), states[:n].reshape(-1, 3)).derivatives(0, 2)
        for n in (len(near), len(near) - 1)
    )
    if not np.linalg.norm(fine[0] - coarse[0]) <= _WORST_INTERPOLATION_KM:
        raise InputError("the OEM is too sparse to interpolate at epoch: use one of its own times")
    return fine.ravel()


def _latest_first(segments: list[Segment], et: float) -> Iterator[Segment]:
    started = bisect_right(segments, et + SAME_TIME_S, key=lambda segment: _time(segment, 0))
    return reversed(segments[max(started - _NEAREST_SEGMENTS, 0) : started])


def state_at_epoch(segments: list[Segment], et: float | None) -> StateVector:
    """At that time, or else the last."""
    if not all(segment.rows for segment in segments):
        raise InputError(f"{_CUT}: a segment has no states; {_AGAIN}")
    _require_increasing(segments[-1])
    _require_last_rows(segments[-1])
    _require_last_number(segments[-1])
    end = span(max(segments, key=lambda segment: _epoch(segment.rows[-1])))[1]
    segments = sorted(segments, key=lambda segment: _epoch(segment.rows[0]))
    et = end if et is None else et
    for segment in _latest_first(segments, et):
        first, last = span(segment)
        if first - SAME_TIME_S <= et <= last + SAME_TIME_S:
            _require_increasing(segment)
            return segment.fields.state(_interpolated(segment, et), et)
    first, last = to_utc([span(segments[0])[0], end])
    raise InputError(f"epoch is in no segment of the OEM, which runs from {first} to {last}")
