"""What was really burnt: a CSV with the columns that `--burns` writes, or pairs of dates."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from avgjax.astro.dates import seconds_or_date
from avgjax.errors import InputError
from avgjax.problem.days_off import joined
from avgjax.sheets import split
from avgjax.text import read_text

_LARGEST = 64 << 20
_TIMES = ("start_utc", "end_utc")


def _pairs_in(path: Path) -> list[list[str]]:
    text = read_text(path, _LARGEST)
    _, ((_, header), *rows) = split(text, lambda cell: cell.lower() in _TIMES, " and ".join(_TIMES))
    header = [cell.lower() for cell in header]
    for name in (name for name in _TIMES if name not in header):
        raise InputError(f"it has no column {name}")
    named = [dict(zip(header, row, strict=False)) for _, row in rows]
    burns = [row for row in named if row.get("kind", "").lower() != "eclipse"]
    return [[row.get(name, "") for name in _TIMES] for row in burns]


def read_burnt(given: Any) -> np.ndarray:
    """A row for each burn: its start and its end, in ET."""
    try:
        pairs = _pairs_in(Path(given)) if isinstance(given, str | os.PathLike) else given
        spans = [(seconds_or_date(start), seconds_or_date(end)) for start, end in pairs]
        if any(end < start for start, end in spans):
            raise InputError("a burn ends before it starts")
    except (InputError, TypeError, ValueError) as error:
        raise InputError(f"flown cannot be read ({error}): give each burn's two dates") from None
    return np.reshape(joined(spans), (-1, 2))
