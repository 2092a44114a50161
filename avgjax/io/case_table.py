"""A sweep's table of cases, as a spreadsheet saves it."""

import difflib
import re
from pathlib import Path
from typing import Any

from avgjax.astro.dates import to_et
from avgjax.errors import InputError
from avgjax.io.case import TABLES, TOP
from avgjax.problem.parameters import PLACES
from avgjax.sheets import cell_number, decimal_mark, split
from avgjax.text import read_text

_LARGEST = 64 << 20
_COLUMNS = ("label", "epoch", *PLACES)


def _name(cell: str) -> str:
    return re.sub(r"[\s.-]+", "_", cell.strip().lower())


def is_carried(name: str) -> bool:
    """Whether a column is text to carry along. One that looks meant as an input is an error."""
    if name in _COLUMNS:
        return name == "label"
    words = re.findall(r"[a-z\d]+", name.lower())
    keys = {*TOP, *(key for keys in TABLES.values() for key in keys)}
    stems = {"_".join(words[:count]) for count in (len(words), len(words) - 1)} - {
        "",
        "body",
        "initial",
        "target",
        "max",
        "min",
    }
    near = [
        axis
        for axis in _COLUMNS[1:]
        if stems & {axis, axis.rpartition("_")[0], axis.partition("_")[2]}
    ]
    near += difflib.get_close_matches("_".join(words), _COLUMNS[1:], 1, 0.8)
    if near or name in keys - {"name", "file", "satellite"}:
        remedy = f"did you mean {near[0]}?" if near else "it cannot be swept, so set it in the case"
        raise InputError(f"the column {name:.60} is unknown: {remedy}")
    return True


def _columns(text: str) -> dict[str, list[Any]]:
    delimiter, ((_, header), *rows) = split(
        text, lambda cell: _name(cell) in _COLUMNS, "days or thrust_n"
    )
    names = {index: _name(cell) for index, cell in enumerate(header) if cell}
    for name in names.values():
        if list(names.values()).count(name) > 1:
            raise InputError(f"the column {name} is given twice: remove one")
    numeric = [index for index, name in names.items() if not is_carried(name) and name != "epoch"]
    mark = decimal_mark([row[n] for _, row in rows for n in numeric if n < len(row)], delimiter)
    columns: dict[str, list[Any]] = {name: [] for name in names.values()}
    for line, row in rows:
        try:
            if any(cell and index not in names for index, cell in enumerate(row)):
                raise InputError("a cell has no column: remove it, or write decimals with a point")
            for index, name in names.items():
                cell = row[index] if index < len(row) else ""
                if name == "epoch":
                    to_et(cell)
                columns[name].append(cell_number(name, cell, mark) if index in numeric else cell)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return columns


def read_cases(path: Path) -> dict[str, list[Any]]:
    text = read_text(path, _LARGEST)
    try:
        return _columns(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
