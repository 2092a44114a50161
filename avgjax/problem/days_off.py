"""The times at which the engine must be off: `no_burn` windows, and a recurring rest."""

from typing import Any

import numpy as np

from avgjax.astro.dates import Et, seconds_or_date, to_utc
from avgjax.constants import DAY_S, Number
from avgjax.errors import InputError

MOST_WINDOWS = 64


def read_windows(given: Any, name: str = "no_burn") -> tuple[tuple[float, float], ...]:
    """From pairs of dates to pairs of times in ET, in order."""
    remedy = 'give pairs of dates, such as [["2027-03-10T06:00", "2027-03-12"]]'
    is_list = isinstance(given, list | tuple)
    if not is_list or not all(isinstance(x, list | tuple) and len(x) == 2 for x in given):
        raise InputError(f"{name} is {given!r:.60}: {remedy}")
    try:
        windows = sorted((seconds_or_date(start), seconds_or_date(end)) for start, end in given)
    except InputError as error:
        raise InputError(f"{name} has a date that cannot be read ({error}): {remedy}") from None
    for start, _ in (window for window in windows if window[0] >= window[1]):
        raise InputError(f"{name} from {to_utc(start)[0]} does not end after that: {remedy}")
    if len(windows := joined(windows)) > MOST_WINDOWS:
        raise InputError(f"{name} has over {MOST_WINDOWS} windows: use rest_every_days for some")
    return as_windows(windows)


def as_windows(spans: Any) -> tuple[tuple[float, float], ...]:
    """Of pairs of times in ET, so that `read_windows` takes them as they are."""
    return tuple((Et(start), Et(end)) for start, end in spans)


def joined(spans: Any) -> list[tuple[float, float]]:
    """In order, with those that overlap made one."""
    found: list[tuple[float, float]] = []
    for start, end in sorted(map(tuple, spans)):
        if found and start <= found[-1][1]:
            start, end = found[-1][0], max(end, found.pop()[1])
        found.append((start, end))
    return found


def working_share(transfer: Any) -> Number:
    """Of the time, what the recurring rest leaves."""
    return 1.0 if transfer.rest_days is None else 1 - transfer.rest_days / transfer.rest_every_days


def spans_between(transfer: Any, first_s: float, last_s: float) -> list[tuple[float, float]]:
    """Both kinds, in seconds after departure: those that touch these times."""
    spans = [np.subtract(window, transfer.epoch_et) for window in transfer.no_burn]
    if transfer.rest_days is not None:
        every = transfer.rest_every_days * DAY_S
        ends = every * np.arange(first_s // every + 1, last_s // every + 2)
        spans += [(end - transfer.rest_days * DAY_S, end) for end in ends]
    return [(start, end) for start, end in joined(spans) if end > first_s and start < last_s]
