"""A sweep's results: columns while they are gathered, then a Dataset and its CSV."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.astro.dates import to_datetime64
from avgjax.constants import DAY_S
from avgjax.io.case import to_tables
from avgjax.io.spreadsheet import write_csv
from avgjax.problem.parameters import values_of
from avgjax.problem.transfer import Transfer
from avgjax.studies.design import Design
from avgjax.values import unit_of

if TYPE_CHECKING:
    import xarray

FIGURES = {
    "final_mass_kg": "kg", "propellant_kg": "kg", "delta_v_km_s": "km/s", "revolutions": "1",
    "flight_days": "day", "min_days": "day",
}  # fmt: skip
FLUENCES = {"proton_fluence_cm2": "1/cm2", "electron_fluence_cm2": "1/cm2"}
CONTROLS = "extremal", "scheduled"
COSTATE_COLUMNS = [f"lambda_{name}" for name in "pfghkm"]


def unit_for(name: str) -> str:
    """Not "days", which xarray would read back as a time span."""
    return "day" if name.endswith(("days", "epoch")) else unit_of(name) or "1"


def per(name: str) -> float:
    """A slope by a date is for each day."""
    return DAY_S if name.endswith("_et") else 1.0


def inputs(transfer: Transfer, names: list[str]) -> list[str]:
    """What the sensitivities are taken by."""
    usual = ("days", "epoch_et", "thrust_n", "isp_s", "power_w", "array_w", "mass_kg")
    always = [name for name in usual if name in values_of(transfer)]
    # The initial orbit keeps its altitudes as a and e.
    swept = [name for name in names if not (name.startswith("initial") and "_alt_" in name)]
    return list(dict.fromkeys(always + swept))


def slope_column(transfer: Transfer, name: str) -> str:
    cost = "final_mass_kg" if transfer.objective == "fuel" else "days"
    return f"d_{cost}_d_{name.removesuffix('_et')}"


def _units(transfer: Transfer, names: list[str]) -> dict[str, str]:
    unit, by = "kg" if transfer.objective == "fuel" else "day", inputs(transfer, names)
    slopes = {slope_column(transfer, n): f"{unit}/({unit_for(n.removesuffix('_et'))})" for n in by}
    radiation = transfer.has_radiation or "max_proton_fluence_cm2" in names
    return (
        FIGURES
        | dict.fromkeys(COSTATE_COLUMNS, "canonical")
        | slopes
        | (FLUENCES if radiation else {})
        | (
            {"final_power_w": "W"}
            if transfer.spacecraft.arrays_w or {"power_w", "array_w"} & {*names}
            else {}
        )
    )


def blank(count: int, names: Iterable[str]) -> dict[str, np.ndarray]:
    return {"status": np.full(count, "", "U24")} | {name: np.full(count, np.nan) for name in names}


def empty(count: int, transfer: Transfer, names: list[str]) -> dict[str, np.ndarray]:
    return blank(count, _units(transfer, names)) | {"control": np.full(count, "", "U9")}


def as_dataset(
    design: Design, columns: dict[str, np.ndarray], units: dict[str, str]
) -> "xarray.Dataset":
    import xarray

    dims = tuple(design.columns) if design.is_grid else (design.row_name,)
    columns = columns | {
        "ok": np.isin(columns["status"], ("converged", "arrived", "ok", "re_entered"))
    }
    variables = {
        name: (dims, column.reshape(design.shape), {"units": units[name]} if name in units else {})
        for name, column in columns.items()
    }
    coordinates: dict[str, Any] = {name: (dims, cells) for name, cells in design.texts.items()}
    for name, values in design.columns.items():
        dim = name if design.is_grid else design.row_name
        if name == "epoch":
            coordinates[name] = (dim, to_datetime64(values))
        name = "epoch_et" if name == "epoch" else name
        coordinates[name] = (dim, values, {"units": unit_for(name)})
    attributes = {"objective": design.objective, "model": json.dumps(design.model_keys)}
    if design.study:
        attributes["study"] = design.study
    if design.transfer.acceleration is None:
        attributes["case"] = json.dumps(to_tables(design.transfer))
    return xarray.Dataset(variables, coordinates, attributes)


def dataset(design: Design, rows: dict[str, np.ndarray]) -> "xarray.Dataset":
    units = _units(design.transfer, design.names)
    columns = {"converged": rows["status"] == "converged", **rows}
    if design.objective == "time":
        columns["days"], units["days"] = rows["flight_days"], "day"
    return as_dataset(design, columns, units)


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
    names = [str(name) for name in (*table.coords, *table.data_vars) if name != "ok"]
    write_csv(path, names, _rows(table, names))
