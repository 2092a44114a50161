"""A result as a short table, for a terminal or a notebook."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

from avgjax.io.model_line import model_line
from avgjax.values import unit_of

# These go to standard error as sentences.
_SAID = ("message", "warnings")
_NOTHING = 1e-5
_PER = {"epoch": "day", "days": "day", "thrust_n": "N"}


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return "  ".join(f"{key} {_cell(item)}" for key, item in value.items())
    if isinstance(value, list):
        return "  ".join(map(_cell, value))
    if isinstance(value, float):
        return f"{value:.2g}" if abs(value) < 1e-5 else f"{value:.8g}"
    return str(value)


def _sensitivity_rows(table: dict[str, dict[str, Any]]) -> list[tuple[str, str]]:
    rows = []
    for result, unit in (("final_mass_kg", "kg"), ("days", "days")):
        if result == "days" and "days" in table[result]:
            continue
        for name, value in table[result].items():
            per = _PER.get(name) or unit_of(name) or "unit"
            rows.append((f"d {result} / d {name}", f"{value:.6g} {unit} per {per}"))
    return rows


def _rows(result: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for key, value in result.items():
        if key == "sensitivities":
            rows += _sensitivity_rows(value)
        elif key == "model" and value:
            rows.append((key, model_line(value)))
        elif key not in _SAID and value not in (None, []) and (key, value) != ("smoothing", 0):
            rows.append((key, _cell(value)))
    return rows


def as_text(result: dict[str, Any]) -> str:
    rows = _rows(result)
    width = max(len(key) for key, _ in rows)
    return "\n".join(f"{key:{width}}  {value}" for key, value in rows)


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def decimals_for(name: str, rows: list[dict[str, Any]]) -> int:
    """Two, or enough for two digits of the least number in a column. Masses share theirs."""
    names = [key for row in rows for key in row if key.endswith("_kg")] * name.endswith("_kg")
    sizes = [
        abs(x) for row in rows for key in {name, *names} if isinstance(x := row.get(key), float)
    ]
    least = min((size for size in sizes if size > _NOTHING), default=1.0)
    return max(2, 1 - math.floor(math.log10(least)))


def as_columns(names: Sequence[str], rows: list[dict[str, Any]]) -> str:
    """Text is set to the left, and numbers to the right."""

    decimals = {name: decimals_for(name, rows) for name in names}

    def cell(name: str, value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.{decimals[name]}f}"
        return printable(
            value[:16].replace("T", " ") if name in ("start", "in_service") else str(value)
        )

    columns = []
    for name in names:
        cells = [name, *(cell(name, "" if row.get(name) is None else row[name]) for row in rows)]
        align = str.rjust if any(isinstance(row.get(name), float) for row in rows) else str.ljust
        columns.append([align(text, max(map(len, cells))) for text in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))


def as_html(result: dict[str, Any]) -> str:
    rows = _rows(result) + [(key, _cell(result[key])) for key in _SAID if result.get(key)]
    cell = '<{0} style="text-align:left">{1}</{0}>'.format
    lines = (f"<tr>{cell('th', escape(key))}{cell('td', escape(text))}</tr>" for key, text in rows)
    return f"<table>{''.join(lines)}</table>"
