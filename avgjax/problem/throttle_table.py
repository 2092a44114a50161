"""A thruster's table of operating points, read from rows or from a CSV, and checked."""

import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from avgjax.constants import G0_KM_S2
from avgjax.errors import InputError
from avgjax.sheets import cell_number, decimal_mark, split
from avgjax.text import read_text
from avgjax.values import number, require

_MOST_ROWS = 200
# The words that name each column of a CSV, and the units that its header may give.
_WORDS = {"power_w": ("power", "p"), "thrust_n": ("thrust", "t", "f"), "isp_s": ("isp", "impulse")}
_UNITS = {
    "power_w": {"w": 1.0, "kw": 1e3},
    "thrust_n": {"n": 1.0, "mn": 1e-3},
    "isp_s": {"s": 1.0, "sec": 1.0, "": 1.0},
}


class Point(NamedTuple):
    power_w: float
    thrust_n: float
    isp_s: float

    @property
    def flow_kg_s(self) -> float:
        return self.thrust_n / (1e3 * G0_KM_S2 * self.isp_s)


def _column(header: str) -> tuple[str, float | None] | None:
    """What a header names, and the size of its unit if it gives one."""
    words = re.findall(r"[a-z]+", header.lower())
    for name, units in _UNITS.items():
        if len(words) < 6 and set(words) & set(_WORDS[name]):
            return name, next((units[word] for word in (*words, "") if word in units), None)
    return None


def _places(header: list[str]) -> dict[str, tuple[int, float]]:
    """Of the three columns, with their units. Others, such as thrust to power, are passed over."""
    found, places = [None if "/" in _ratio(cell) else _column(cell) for cell in header], {}
    for name, units in _UNITS.items():
        named = [(n, column[1]) for n, column in enumerate(found) if column and column[0] == name]
        usable = [(n, unit) for n, unit in named if unit is not None]
        if len(usable) != 1:
            problem = "is given twice" if usable else "has no unit" if named else "is missing"
            raise InputError(
                f"the column of {_WORDS[name][0]} {problem}: give one, named {name} or with its "
                f"unit, {' or '.join(filter(None, units))}"
            )
        places[name] = usable[0]
    return places


def _ratio(header: str) -> str:
    """The header without a slash that only sets off its unit, as in `thrust / mN`."""
    return re.sub(r"^([^/(\[]*)/\s*(k?w|m?n|s)$", r"\1", header.strip().lower())


def _rows_of_csv(text: str) -> list[list[float]]:
    delimiter, ((_, header), *rows) = split(
        text, lambda cell: _column(cell) is not None, "power (kW), thrust (mN) and Isp (s)"
    )
    if rows and not re.search(r"\d", "".join(rows[0][1])):  # the units have a row of their own
        header = [" ".join(cells) for cells in zip(header, rows.pop(0)[1], strict=False)]
    places = _places(header)
    cells = [row[n] for _, row in rows for n, _ in places.values() if n < len(row)]
    mark, numbers = decimal_mark(cells, delimiter), []
    for count, (line, row) in enumerate(rows, start=1):
        try:
            if any(row[len(header) :]):
                raise InputError("a cell has no column: remove it, or write decimals with a point")
            row = row + [""] * len(header)
            numbers.append(
                [unit * cell_number(name, row[n], mark) for name, (n, unit) in places.items()]
            )
        except InputError as error:
            raise InputError(f"row {count}, on line {line}: {error}") from None
    return numbers


def _point(count: int, row: Any) -> Point:
    where = f"throttle_table row {count}"
    is_three = isinstance(row, list | tuple | np.ndarray) and len(row) == 3
    require(is_three, where, row, "give power_w, thrust_n and isp_s")
    try:
        point = Point(*(number(name, cell) for name, cell in zip(Point._fields, row, strict=True)))
        for name, value in point._asdict().items():
            require(isinstance(value, float) and value > 0, name, value, "give a value above 0")
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return point


def read_table(given: Any) -> tuple[Point, ...]:
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        try:
            given = _rows_of_csv(read_text(path))
        except InputError as error:
            raise InputError(f"throttle_table {path.name}: {error}") from None
    is_rows = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim)
    require(is_rows, "throttle_table", given, "give rows of three numbers, or the name of a CSV")
    if not 0 < len(given) <= _MOST_ROWS:
        raise InputError(
            f"throttle_table has {len(given) or 'no'} rows: give 1 to {_MOST_ROWS}, "
            "each of power_w, thrust_n and isp_s"
        )
    return tuple(_point(count, row) for count, row in enumerate(given, start=1))
