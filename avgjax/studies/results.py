"""A sweep's results: columns while they are gathered, then a Dataset and its CSV."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.io.spreadsheet import write_csv
from avgjax.astro.dates import to_utc
from avgjax.problem.transfer import Transfer
from avgjax.values import unit_of
from avgjax.studies.design import Design

if TYPE_CHECKING:
    import xarray

    from avgjax.solver.solution import Solution

_FIGURES = {
    "final_mass_kg": "kg", "propellant_kg": "kg", "delta_v_km_s": "km/s", "revolutions": "1",
    "flight_days": "day", "min_days": "day",
}  # fmt: skip
_COSTATES = [f"lambda_{name}" for name in "pfghkm"]


def _unit(name: str) -> str:
    """Not "days", which xarray would read back as a time span."""
    return "day" if name in ("days", "epoch") else unit_of(name) or "1"


def inputs(transfer: Transfer, names: list[str]) -> list[str]:
    """What the sensitivities are taken by."""
    always = ["days"] * (transfer.objective == "fuel") + [
        "epoch_et",
        "thrust_n",
        "isp_s",
        "mass_kg",
    ]
    # The initial orbit keeps its altitudes as a and e.
    swept = [name for name in names if not (name.startswith("initial") and "_alt_" in name)]
    return list(dict.fromkeys(always + swept))


def _units(transfer: Transfer, names: list[str]) -> dict[str, str]:
    cost, unit = ("final_mass_kg", "kg") if transfer.objective == "fuel" else ("days", "day")
    by = [name.removesuffix("_et") for name in inputs(transfer, names)]
    slopes = {f"d_{cost}_d_{name}": f"{unit}/({_unit(name)})" for name in by}
    return {**_FIGURES, **dict.fromkeys(_COSTATES, "canonical"), **slopes}


def empty(count: int, transfer: Transfer, names: list[str]) -> dict[str, np.ndarray]:
    numbers = {name: np.full(count, np.nan) for name in _units(transfer, names)}
    return {"status": np.full(count, "", "U13"), **numbers}


def fill(
    rows: dict[str, np.ndarray], index: int, solution: "Solution", slopes: list[float]
) -> None:
    figures = [solution.final_mass_kg, solution.propellant_kg, solution.delta_v_km_s]
    figures += [solution.revolutions, solution.days, solution.min_days or np.nan]
    values = [solution.status, *figures, *solution.costates, *slopes]
    for column, value in zip(rows.values(), values, strict=False):
        column[index] = value


def dataset(design: Design, rows: dict[str, np.ndarray]) -> "xarray.Dataset":
    import xarray

    dims = tuple(design.columns) if design.is_grid else ("case",)
    units = _units(design.transfer, design.names)
    columns = {"converged": rows["status"] == "converged", **rows}
    if design.transfer.objective == "time":
        columns["days"], units["days"] = rows["flight_days"], "day"
    variables = {
        name: (dims, column.reshape(design.shape), {"units": units[name]} if name in units else {})
        for name, column in columns.items()
    }
    coordinates: dict[str, Any] = (
        {} if design.labels is None else {"label": ("case", design.labels)}
    )
    for name, values in design.columns.items():
        dim = name if design.is_grid else "case"
        if name == "epoch":
            # A leap second has no datetime64; `epoch_et` beside it is exact.
            dates = [text.replace(":60.", ":59.") for text in to_utc(values)]
            coordinates[name] = (dim, np.array(dates, "datetime64[ns]"))
        name = "epoch_et" if name == "epoch" else name
        coordinates[name] = (dim, values, {"units": _unit(name)})
    return xarray.Dataset(variables, coordinates, {"objective": design.transfer.objective})


def _rows(table: "xarray.Dataset", names: list[str]) -> Iterator[dict[str, Any]]:
    shaped = table["status"]
    columns = [
        table[name].broadcast_like(shaped).transpose(*shaped.dims).values.ravel() for name in names
    ]
    for values in zip(*columns, strict=True):
        yield {
            name: f"{value.astype('datetime64[ms]')}Z"
            if isinstance(value, np.datetime64)
            else value
            for name, value in zip(names, values, strict=True)
        }


def save_csv(table: "xarray.Dataset", path: Path) -> None:
    names = [str(name) for name in (*table.coords, *table.data_vars)]
    write_csv(path, names, _rows(table, names))
