"""A chunk's members as rows of results."""

import threading
from typing import Any

import numpy as np

from avgjax.compile.batches import Stacked
from avgjax.constants import SUN_RADIUS_KM
from avgjax.cores import on_cores
from avgjax.dynamics import engine
from avgjax.dynamics.model import COSTATES, DELTA_V
from avgjax.flight.integrate import state_of
from avgjax.lifetime.disposal import disposal
from avgjax.problem import canonical, outcome
from avgjax.problem.parameters import values_of, vary
from avgjax.problem.transfer import Transfer
from avgjax.solver import Numbers, Problem, cost_changes, posed, require_no_need_of_an_area
from avgjax.studies import results
from avgjax.studies.chunk import Chunk
from avgjax.studies.design import as_columns, is_valid
from avgjax.studies.summaries import PARTICLES

_LEAST_SHARE_SHOT = 0.75


def _differentiable(problem: Problem) -> tuple:
    return problem.start, problem.model.parameters(), problem.goal


def _input_gradients(chunk: Chunk, names: list[str]) -> np.ndarray:
    """The problems' numbers are simple functions of the inputs, so a difference will do."""
    given = values_of(chunk.first) | dict(zip(chunk.names, chunk.values.T, strict=True))
    varied = list(dict.fromkeys([*chunk.names, *names]))
    values = np.column_stack([np.broadcast_to(given[name], len(chunk.values)) for name in varied])
    moved = np.repeat(values[None], 1 + len(names), axis=0)
    for n, name in enumerate(names, start=1):
        column = moved[n, :, varied.index(name)]
        column += 60 if name.endswith("epoch_et") else 1e-7 * np.maximum(abs(column), 1e-2)
    problem = posed(as_columns(chunk.transfer, varied, moved.reshape(-1, len(varied))))
    stacked = Stacked(_differentiable(problem), _differentiable(chunk.one))
    base, *others = stacked.as_rows(moved[..., 0].size).reshape(*moved.shape[:2], -1)
    changes = np.sum((others - base) * chunk.table.gradient, axis=2)

    def price(index: int) -> None:
        """A schedule's costates would give the wrong slopes."""
        cuts = np.cumsum([len(part) for part in chunk.one.numbers()])[:-1]
        inputs = Numbers(*np.split((others - base)[:, index], cuts, axis=1))
        changes[:, index] = cost_changes(chunk.schedules[index], inputs, is_polished=False)

    on_cores(price, np.flatnonzero(chunk.table.is_scheduled == 1).tolist())
    return changes / np.sum(moved[1:] - values, axis=2)


def _final_power(chunk: Chunk) -> np.ndarray:
    model, many, final = chunk.problem.model, chunk.many, chunk.table.final
    x = state_of(np.nan_to_num(final))
    sun = many.ephemeris.positions("sun", np.asarray(many.epoch_et + x.t * many.body.time_unit_s))
    ageing = None if model.ageing is None else np.transpose(model.ageing)
    model = model.replace(ageing=ageing, sun_radius=SUN_RADIUS_KM)
    return np.asarray(engine.power(x, sun.T, model)) + 0 * final[:, 0]


def _rows_of(chunk: Chunk) -> dict[str, Any]:
    transfer, many, table = chunk.transfer, chunk.many, chunk.table
    departure, final, is_scheduled = table.departure, table.final, table.is_scheduled
    figures = outcome.figures(many, departure, final, final[:, DELTA_V])
    days, is_found = figures.pop("days"), many.days is None or many.arrive == "by"
    rows = {"status": chunk.status, "min_days": chunk.min_days, **figures}
    rows["control"] = np.select([is_scheduled == 0, is_scheduled == 1], results.CONTROLS, "")
    rows["flight_days"] = days if is_found else many.days + 0 * days
    rows |= dict(zip(results.COSTATE_COLUMNS, departure[:, COSTATES].T, strict=True))
    names = results.inputs(transfer, chunk.names)
    unit = canonical.days(many, 1.0) if transfer.objective == "time" else 1.0
    for name, slope in zip(names, _input_gradients(chunk, names), strict=True):
        per = np.nan if name.startswith(("body_", "coverglass")) else results.per(name)
        rows[results.slope_column(transfer, name)] = slope * unit * per
    if chunk.one.model.power is not None:
        rows["final_power_w"] = _final_power(chunk)
    for n, particle in enumerate(PARTICLES * many.has_radiation):
        rows[f"{particle}_fluence_cm2"] = table.fluences[:, n]
    return rows


def _row_of(found: outcome.Outcome) -> dict[str, Any]:
    """With no sensitivities."""
    row = {name: getattr(found, name) for name in results.FIGURES if name != "flight_days"}
    row |= dict(zip(results.COSTATE_COLUMNS, found.costates, strict=True))
    return row | {"status": found.status, "control": found.control or "", "flight_days": found.days}


def _is_a_disposal(transfer: Transfer, names: list[str]) -> bool:
    return transfer.is_a_disposal or "target_lifetime_years" in names


def are_mostly_shot(
    transfer: Transfer, names: list[str], values: np.ndarray, places: np.ndarray
) -> bool:
    """Whether members like these few could come from their neighbours as exact extremals."""
    if _is_a_disposal(transfer, names) or not (valid := is_valid(transfer, names, values)).any():
        return False
    chunk = Chunk(transfer, names, values[valid], places[valid], None, threading.Event())
    if chunk.can_carry:
        chunk.solve()
    return bool(np.sum(chunk.table.is_scheduled == 0) > _LEAST_SHARE_SHOT * len(values))


def solve_chunk(
    transfer: Transfer,
    names: list[str],
    values: np.ndarray,
    places: np.ndarray,
    batch_size: int | None,
    stop: threading.Event | None = None,
) -> dict[str, np.ndarray]:
    """A fault of the machine, such as a missing kernel, is raised, and is no member's status."""
    rows, valid = results.empty(len(values), transfer, names), is_valid(transfer, names, values)
    rows["status"][~valid], stop = "invalid", stop or threading.Event()
    if _is_a_disposal(transfer, names):
        for index in np.flatnonzero(valid):
            if stop.is_set():
                raise InterruptedError
            member = vary(transfer, dict(zip(names, values[index].tolist(), strict=True)))
            for name, value in _row_of(disposal(member)).items():
                rows[name][index] = value
    elif valid.any():
        chunk = Chunk(transfer, names, values[valid], places[valid], batch_size, stop)
        chunk.solve()
        require_no_need_of_an_area(np.nanmax(chunk.table.area_share[~chunk.is_odd], initial=0))
        for name, column in _rows_of(chunk).items():
            rows[name][valid] = column
    return rows
