"""A sweep's table of cases, as a spreadsheet saves it."""

import csv
import difflib
import io
import re
from pathlib import Path
from typing import Any

from avgjax.astro.dates import to_et
from avgjax.errors import InputError
from avgjax.io.case import TABLES, TOP
from avgjax.problem.parameters import PLACES
from avgjax.text import read_text, to_number

_LARGEST = 64 << 20
_COLUMNS = ("label", "epoch", *PLACES)
_TITLE_ROWS = 20
# 1,500 or 1.500: a decimal in one country, thousands in another.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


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


def _split(text: str) -> tuple[str, list[tuple[int, list[str]]]]:
    """The delimiter that finds the most known names in a row, and the rows from that one on."""
    head = text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]
    known, line, delimiter = max(
        (sum(_name(cell.strip(' "')) in _COLUMNS for cell in row.split(mark)), -line, mark)
        for line, row in enumerate(head)
        for mark in ",;\t|"
    )
    if not known:
        raise InputError("there is no header: name the columns, such as days or thrust_n, in a row")
    if known == 1 and not any(mark in head[-line] for mark in ",;\t|"):
        delimiter = "|"  # one column: a comma in it is not a separator
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error}): save it again") from None
    return delimiter, [(number, row) for number, row in rows if number > -line and any(row)]


def _decimal_mark(cells: list[str], delimiter: str) -> str:
    """ "," or ".", or "" when the file does not say."""
    marks = {
        mark for cell in cells for mark in ",." if mark in cell and not _EITHER.fullmatch(cell)
    }
    if delimiter != ";" and "," not in marks:
        return "."
    return marks.pop() if len(marks) == 1 else ""


def _number(name: str, cell: str, mark: str) -> float:
    if any(other in cell and other != mark for other in ",."):
        raise InputError(
            f"{name} is {cell!r:.60}: a comma or point may mark decimals or thousands; "
            "write every number with a decimal point and no separator"
        )
    return to_number(name, cell, decimal_comma=True)


def _columns(text: str) -> dict[str, list[Any]]:
    delimiter, ((_, header), *rows) = _split(text)
    names = {index: _name(cell) for index, cell in enumerate(header) if cell}
    for name in names.values():
        if list(names.values()).count(name) > 1:
            raise InputError(f"the column {name} is given twice: remove one")
    numeric = [index for index, name in names.items() if not is_carried(name) and name != "epoch"]
    mark = _decimal_mark([row[n] for _, row in rows for n in numeric if n < len(row)], delimiter)
    columns: dict[str, list[Any]] = {name: [] for name in names.values()}
    for line, row in rows:
        try:
            if any(cell and index not in names for index, cell in enumerate(row)):
                raise InputError("a cell has no column: remove it, or write decimals with a point")
            for index, name in names.items():
                cell = row[index] if index < len(row) else ""
                if name == "epoch":
                    to_et(cell)
                columns[name].append(_number(name, cell, mark) if index in numeric else cell)
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    return columns


def read_cases(path: Path) -> dict[str, list[Any]]:
    text = read_text(path, _LARGEST)
    try:
        return _columns(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
