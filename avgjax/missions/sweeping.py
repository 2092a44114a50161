"""A mission's budget over a grid or a table of its numbers. Each member is solved by itself."""

import json
import os
import re
import threading
import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.errors import InputError, MissingInput
from avgjax.io.sweep_store import OF_A_MISSION
from avgjax.missions.mission import Mission
from avgjax.studies import results
from avgjax.studies.design import Design, columns_and_texts, columns_of
from avgjax.studies.gathering import Rows, Study, gather
from avgjax.studies.sweeping import given_cases

if TYPE_CHECKING:
    import xarray

_UNITS = {
    "final_mass_kg": "kg",
    "propellant_kg": "kg",
    "delta_v_km_s": "km/s",
    "flight_days": "day",
}
_is_its_own = re.compile(r"margin|residuals|leg_\d+_\w+").fullmatch


def _solve_members(
    mission: Mission, names: list[str], values: np.ndarray, stop: threading.Event | None = None
) -> Rows:
    from avgjax.missions.solving import budget_of  # a client of a cluster needs no JAX

    rows = results.blank(len(values), _UNITS)
    for index, numbers in enumerate(values.tolist()):
        if stop and stop.is_set():
            raise InterruptedError
        try:
            member = mission.varied(dict(zip(names, numbers, strict=True)))
            budget = budget_of(member)
        except MissingInput:
            raise
        except InputError:
            rows["status"][index] = "invalid"
            continue
        for name, column in rows.items():
            column[index] = getattr(budget, name.removeprefix("flight_"))
    return rows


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
    if cases is None:
        return Design(mission.start, columns_of(axes, True, _is_its_own), True, study=name)
    taken = {"status", "ok", "converged", "case", *_UNITS}
    columns, texts = columns_and_texts(given_cases(cases, axes), taken, _is_its_own)
    return Design(mission.start, columns, False, texts, study=name)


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
        _solve_members,
        lambda some: (mission, design.names, design.values(some)),
        partial(_dataset, design, first.is_for_the_fewest_days),
    )
    with warnings.catch_warnings():  # the members' threads each change the filters
        return gather(study, out, scheduler, client, progress)
