"""A mission's budget over a grid or a table of its numbers. Each member is solved by itself."""

import os
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.errors import InputError
from avgjax.files import require_writable
from avgjax.io.sweep_store import write_store
from avgjax.missions.mission import Mission
from avgjax.missions.solving import solve_mission
from avgjax.progress import progress_bar
from avgjax.studies.design import Design, check_size, numbers_of
from avgjax.studies.results import as_dataset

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
    if cases is not None or not axes:
        raise InputError("a mission is swept over a grid: give an axis such as days, and no cases")
    if out is not None and os.path.exists(out):
        raise InputError(f"{out} exists, and a mission's sweep does not resume: use another name")
    if out is not None:
        require_writable("out", Path(out))
    columns = {
        name: numbers_of(name, np.atleast_1d(np.array(x, object))) for name, x in axes.items()
    }
    design = Design(mission.start, columns, is_grid=True)
    check_size(design.size)
    if not design.size:
        raise InputError("an axis is empty: give at least one value")
    rows = design.values(np.arange(design.size)).tolist()
    members = [dict(zip(design.names, values, strict=True)) for values in rows]
    mission.varied(members[0])  # so that a wrong axis is an error, and no member's status
    rows = [_member(mission, values) for values in progress_bar(progress, members, leave=False)]
    found = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    units = {name: unit for name, (_, unit) in _FIGURES.items()}
    table = as_dataset(design, found | {"converged": found["status"] == "converged"}, units)
    table.attrs.pop("case", None)  # the start alone is no case of it
    if out is not None:
        with tempfile.TemporaryDirectory(dir=Path(out).parent) as scratch:
            write_store(table, Path(out), Path(scratch))
    return table
