"""A mission's budget over a grid or a table of its numbers. Each member is solved by itself."""

import os
import tempfile
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.astro.dates import seconds_or_date, to_datetime64
from avgjax.errors import InputError
from avgjax.io.sweep_store import write_store
from avgjax.missions.mission import Mission
from avgjax.missions.solving import solve_mission
from avgjax.studies.design import check_size
from avgjax.studies.results import unit_for
from avgjax.values import number

if TYPE_CHECKING:
    import xarray

_FIGURES = {
    "final_mass_kg": ("final_mass_kg", "kg"),
    "propellant_kg": ("propellant_kg", "kg"),
    "delta_v_km_s": ("delta_v_km_s", "km/s"),
    "flight_days": ("days", "day"),
}


def _member(mission: Mission, values: dict[str, float]) -> dict[str, Any]:
    try:
        varied = mission.varied(values)
    except InputError:
        return {"status": "invalid"} | dict.fromkeys(_FIGURES, np.nan)
    budget = solve_mission(varied, throw=False, progress=False)
    return {"status": budget.status} | {n: getattr(budget, own) for n, (own, _) in _FIGURES.items()}


def sweep_mission(
    mission: Mission, cases: Any, out: Any, progress: bool | None, axes: dict[str, Any]
) -> "xarray.Dataset":
    import xarray
    from tqdm import tqdm

    if cases is not None or not axes:
        raise InputError("a mission is swept over a grid: give an axis such as days, and no cases")
    if out is not None and os.path.exists(out):
        raise InputError(f"{out} exists, and a mission's sweep does not resume: use another name")
    columns = {
        name: [
            seconds_or_date(x) if name == "epoch" else number(name, x)
            for x in np.atleast_1d(np.array(values, object))
        ]
        for name, values in axes.items()
    }
    shape, names = tuple(map(len, columns.values())), [n + "_et" * (n == "epoch") for n in columns]
    check_size(int(np.prod(shape)))
    members = [dict(zip(names, values, strict=True)) for values in product(*columns.values())]
    if not members:
        raise InputError("an axis is empty: give at least one value")
    mission.varied(members[0])  # so that a wrong axis is an error, and no member's status
    hidden = None if progress is None else not progress
    rows = [_member(mission, values) for values in tqdm(members, disable=hidden, leave=False)]

    def variable(name: str, **attributes: str) -> tuple:
        return tuple(columns), np.reshape([row[name] for row in rows], shape), attributes

    coordinates = {
        name: (name, to_datetime64(values))
        if name == "epoch"
        else (name, values, {"units": unit_for(name)})
        for name, values in columns.items()
    }
    figures = {name: variable(name, units=unit) for name, (_, unit) in _FIGURES.items()}
    table = xarray.Dataset(
        {"status": variable("status"), **figures}, coordinates, {"objective": "fuel"}
    )
    table["converged"] = table["status"] == "converged"
    if out is not None:
        with tempfile.TemporaryDirectory(dir=Path(out).parent) as scratch:
            write_store(table, Path(out), Path(scratch))
    return table
