"""A coast over a grid or a table of its numbers."""

import os
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.errors import InputError
from avgjax.io.sweep_store import OF_A_COAST
from avgjax.problem.coast_case import HULL_KEYS, CoastCase
from avgjax.problem.parameters import PLACES, vary
from avgjax.studies import results
from avgjax.studies.design import Design, design_of
from avgjax.studies.gathering import Rows, Study, gather
from avgjax.studies.singly import one_by_one
from avgjax.values import suggestion

if TYPE_CHECKING:
    import xarray

_UNITS = {
    "flight_days": "day", "years": "year", "years_in_leo": "year", "years_in_geo": "year",
    "min_perigee_alt_km": "km", "max_apogee_alt_km": "km", "final_a_km": "km", "final_e": "1",
    "final_i_deg": "deg",
}  # fmt: skip
_OF_ITS_ORBIT = [name for name, (owner, _) in PLACES.items() if owner in ("initial", "body")]
_AXES = ("epoch", "epoch_et", "days", "f107", "ap", *HULL_KEYS, *_OF_ITS_ORBIT)
_CHUNK = 8


def _figures(case: CoastCase, numbers: dict[str, float]) -> dict[str, Any]:
    from avgjax.api.coasting import unwarned  # a client of a cluster needs no JAX

    found = unwarned(vary(case, numbers).tumbling()).summary()
    return found | {f"final_{name}": value for name, value in found["final_orbit"].items()}


def _dataset(design: Design, rows: Rows) -> "xarray.Dataset":
    columns = rows if "days" in design.columns else rows | {"days": rows["flight_days"]}
    table = results.as_dataset(design, columns, _UNITS | {"days": "day"})
    table.attrs["objective"] = "none"
    return table


def sweep_coast(
    case: CoastCase,
    axes: dict[str, Any],
    cases: Any,
    out: str | os.PathLike | None,
    scheduler: str | None,
    client: Any,
    progress: bool | None,
) -> "xarray.Dataset":
    """`avgjax.sweep` describes the arguments."""
    design = design_of(case, axes, cases, {"days", *_UNITS}, study=OF_A_COAST)
    for name in design.columns.keys() - _AXES:
        raise InputError(f"{name} is no number of a coast: {suggestion(name, _AXES)}")
    members = np.arange(design.size)
    vary(case, dict(zip(design.names, design.values(members[:1])[0], strict=True)))  # its errors
    study = Study(
        design,
        results.blank(design.size, _UNITS),
        np.array_split(members, max(design.size // _CHUNK, min(design.size, _CHUNK))),
        partial(one_by_one, _figures, _UNITS),
        lambda some: (case, design.names, design.values(some)),
        partial(_dataset, design),
    )
    return gather(study, out, scheduler, client, progress)
