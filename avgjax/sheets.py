"""CSV as spreadsheets save it: any separator, decimal commas, and a title over the header."""

import csv
import io
import re
from collections.abc import Callable

from avgjax.errors import InputError
from avgjax.text import to_number

_TITLE_ROWS = 20
# 1,500 or 1.500: a decimal in one country, thousands in another.
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")

Rows = list[tuple[int, list[str]]]  # each with the number of its line


def plain_name(cell: str) -> str:
    """A header as a key is spelt: `Start (UTC)` is `start_utc`."""
    return re.sub(r"[\s._()-]+", "_", cell.lower()).strip("_")


def split(text: str, is_known: Callable[[str], bool], examples: str) -> tuple[str, Rows]:
    """The delimiter that finds the most known names in a row, and the rows from that one on."""
    head = text.split("\n", _TITLE_ROWS)[:_TITLE_ROWS]
    known, line, delimiter = max(
        (sum(is_known(cell.strip(' "')) for cell in row.split(mark)), -line, mark)
        for line, row in enumerate(head)
        for mark in ",;\t|"
    )
    if not known:
        raise InputError(f"there is no header: name the columns, such as {examples}, in a row")
    if known == 1 and not any(mark in head[-line] for mark in ",;\t|"):
        delimiter = "|"  # one column: a comma in it is not a separator
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in row]) for row in reader]
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} is not CSV ({error}): save it again") from None
    return delimiter, [(number, row) for number, row in rows if number > -line and any(row)]


def decimal_mark(cells: list[str], delimiter: str) -> str:
    """A comma or a point, or nothing when the file does not say."""
    marks = {
        mark for cell in cells for mark in ",." if mark in cell and not _EITHER.fullmatch(cell)
    }
    if delimiter != ";" and "," not in marks:
        return "."
    return marks.pop() if len(marks) == 1 else ""


def cell_number(name: str, cell: str, mark: str) -> float:
    if any(other in cell and other != mark for other in ",."):
        raise InputError(
            f"{name} is {cell!r:.60}: a comma or point may mark decimals or thousands; "
            "write every number with a decimal point and no separator"
        )
    return to_number(name, cell, decimal_comma=True)
