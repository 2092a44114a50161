"""A thruster's table of operating points, read from rows or from a CSV, and checked."""

import os
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from avgjax.constants import G0_KM_S2
from avgjax.errors import InputError
from avgjax.problem.engine_sheet import rows_of_csv
from avgjax.text import read_text
from avgjax.values import number, require

_MOST_ROWS = 200


class OperatingPoint(NamedTuple):
    power_w: float
    thrust_n: float
    isp_s: float

    @property
    def flow_kg_s(self) -> float:
        return self.thrust_n / (1e3 * G0_KM_S2 * self.isp_s)


def _point(count: int, row: Any) -> OperatingPoint:
    if isinstance(row, OperatingPoint):  # it has been read before
        return row
    where = f"throttle_table row {count}"
    is_three = isinstance(row, list | tuple | np.ndarray) and len(row) == 3
    require(is_three, where, row, "give power_w, thrust_n and isp_s")
    try:
        point = OperatingPoint(
            *(number(name, cell) for name, cell in zip(OperatingPoint._fields, row, strict=True))
        )
        for name, value in point._asdict().items():
            require(isinstance(value, float) and value > 0, name, value, "give a value above 0")
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    return point


def read_table(given: Any) -> tuple[OperatingPoint, ...]:
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser()
        try:
            given = rows_of_csv(read_text(path))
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
