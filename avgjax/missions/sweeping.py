"""A mission's budget over a grid or a table of its numbers. Each member is solved by itself."""

import json
import os
import re
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.io.sweep_store import OF_A_MISSION
from avgjax.missions.mission import Mission
from avgjax.studies import results
from avgjax.studies.design import Design, design_of
from avgjax.studies.gathering import Rows, Study, gather
from avgjax.studies.singly import one_by_one

if TYPE_CHECKING:
    import xarray

_UNITS = {
    "final_mass_kg": "kg",
    "propellant_kg": "kg",
    "delta_v_km_s": "km/s",
    "flight_days": "day",
}
_is_its_own = re.compile(r"margin|residuals|leg_\d+_\w+").fullmatch


def _figures(mission: Mission, numbers: dict[str, float]) -> dict[str, Any]:
    from avgjax.missions.solving import budget_of  # a client of a cluster needs no JAX

    budget = budget_of(mission.varied(numbers))
    names = ("status", *(name.removeprefix("flight_") for name in _UNITS))
    return {name: getattr(budget, name) for name in names}


def _dataset(design: Design, is_timed: bool, rows: Rows) -> "xarray.Dataset":
    columns = {"converged": rows["status"] == "converged", **rows}
    columns |= {"days": rows["flight_days"]} if is_timed else {}
    table = results.as_dataset(design, columns, _UNITS | {"days": "day"})
    table.attrs["objective"] = "time" if is_timed else "fuel"
    return table


def _design(mission: Mission, cases: Any, axes: dict[str, Any]) -> Design:
    name = OF_A_MISSION + (
        json.dumps(mission.to_tables()[1]) if not mission.start.acceleration else ""
    )
    return design_of(mission.start, axes, cases, {"converged", *_UNITS}, _is_its_own, name)


def sweep_mission(
    mission: Mission,
    axes: dict[str, Any],
    cases: Any,
    out: str | os.PathLike | None,
    scheduler: str | None,
    client: Any,
    progress: bool | None,
) -> "xarray.Dataset":
    """`avgjax.sweep` describes the arguments."""
    design = _design(mission, cases, axes)
    # A wrong axis is then an error, and no member's status.
    first = mission.varied(dict(zip(design.names, design.values(np.zeros(1, int))[0], strict=True)))
    study = Study(
        design,
        results.blank(design.size, _UNITS),
        list(np.arange(design.size)[:, None]),
        partial(one_by_one, _figures, _UNITS),
        lambda some: (mission, design.names, design.values(some)),
        partial(_dataset, design, first.is_for_the_fewest_days),
    )
    with warnings.catch_warnings():  # the members' threads each change the filters
        return gather(study, out, scheduler, client, progress)
