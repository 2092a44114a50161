"""What was really burnt: a CSV with the columns that `--burns` writes, or pairs of dates."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from avgjax.astro.dates import seconds_or_date, to_et, to_utc
from avgjax.errors import InputError
from avgjax.problem.days_off import joined
from avgjax.sheets import plain_name, split
from avgjax.text import read_text

_LARGEST = 64 << 20
_BURNS = ("thrust", "burn")
_TIMES = ("start_utc", "end_utc")


def _span(row: dict[str, str]) -> tuple[float, float] | None:
    """None for an eclipse, and for a row of totals or of notes, which has no times."""
    kind, times = row.get("kind", "").lower(), [row.get(name, "") for name in _TIMES]
    if kind == "eclipse" or (kind not in _BURNS and not re.search(r"\d", "".join(times))):
        return None
    if kind not in ("", *_BURNS):
        raise InputError(f"kind is {kind!r:.30}: write thrust if it was burnt, or remove the row")
    start, end = map(to_et, times, _TIMES)
    return start, end


def _spans_in(path: Path) -> list[tuple[float, float]]:
    text, examples = read_text(path, _LARGEST), " and ".join(_TIMES)
    _, ((_, header), *rows) = split(text, lambda cell: plain_name(cell) in _TIMES, examples)
    header, spans = list(map(plain_name, header)), []
    for name in (name for name in _TIMES if name not in header):
        raise InputError(f"it has no column {name}: add it")
    for line, row in rows:
        try:
            spans.append(_span(dict(zip(header, row, strict=False))))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return list(filter(None, spans))


def read_burnt(given: Any) -> np.ndarray:
    """A row for each burn: its start and its end, in ET."""
    try:
        if isinstance(given, str | os.PathLike):
            spans = _spans_in(Path(given))
        else:
            spans = [(seconds_or_date(start), seconds_or_date(end)) for start, end in given]
    except InputError as error:
        raise InputError(f"flown cannot be read: {error}") from None
    except (TypeError, ValueError):
        raise InputError(f"flown is {given!r:.60}: give each burn's two dates") from None
    for start, _ in (span for span in spans if span[1] < span[0]):
        raise InputError(f"flown has a burn from {to_utc(start)[0]} that ends sooner: mend it")
    return np.reshape(joined(spans), (-1, 2))
