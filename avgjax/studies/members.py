"""Solve one chunk of a sweep: a few members from nothing, and the rest from their neighbours."""

import threading
from typing import Any

import numpy as np

from avgjax.constants import SETTINGS, SUN_RADIUS_KM
from avgjax.dynamics import engine
from avgjax.dynamics.model import COSTATES, DELTA_V, SIZE
from avgjax.flight import survey
from avgjax.flight.integrate import DRIFTS, WIDTH, state_of
from avgjax.lifetime.disposal import disposal
from avgjax.problem import canonical, outcome
from avgjax.problem.moving_target import wanders
from avgjax.problem.parameters import values_of, vary
from avgjax.problem.transfer import Transfer
from avgjax.solver import refinement, report
from avgjax.solver.conditions.acceptance import request_of
from avgjax.solver.conditions.problem import TIMING, Problem
from avgjax.solver.conditions.scales import posed
from avgjax.solver.conditions.shooting import sampled
from avgjax.solver.derivatives.envelope import gradient_along
from avgjax.solver.meeting import verdict_on
from avgjax.studies import results
from avgjax.studies.batches import Batches, Stacked
from avgjax.studies.design import as_columns, is_valid
from avgjax.studies.neighbours import Neighbours


def _turns_far(departure: np.ndarray, final: np.ndarray) -> np.ndarray:
    """Whether J2 turns each orbit far enough for eclipses or the perigee to come round again."""
    x = state_of(np.maximum(abs(departure[:, :SIZE]), abs(final[:, :SIZE])))
    has_direction = np.hypot(x.f, x.g) + np.hypot(x.h, x.k) > 0.01
    return (np.max(abs(final[:, DRIFTS]), axis=1) > np.pi) & has_direction


def _differentiable(problem: Problem) -> tuple:
    return problem.start, problem.model.parameters(), problem.goal


class Chunk:
    """Of valid members alone."""

    def __init__(
        self, transfer: Transfer, names: list[str], values: np.ndarray, places: np.ndarray
    ) -> None:
        self.transfer, self.names, self.values, count = transfer, names, values, len(values)
        self.many, self.first = as_columns(transfer, names, values), self._member(0)
        self.problem, self.one = posed(self.many), posed(self.first)
        size, unknowns = self.one.model.size, len(self.one.places)
        self.near = Neighbours(values, places, unknowns)
        self.rivalled: list[int] = []
        self.rows = results.empty(count, transfer, names)
        self.departure, self.final = np.full((count, size), np.nan), np.full((count, WIDTH), np.nan)
        self.samples = np.full((count, len(refinement.SAMPLE_TAUS), size), np.nan)
        self.jacobian = np.full((count, unknowns, unknowns), np.nan)
        self.gradient = np.full((count, sum(part.size for part in self.one.numbers())), np.nan)

    def _member(self, index: int) -> Transfer:
        return vary(self.transfer, dict(zip(self.names, self.values[index].tolist(), strict=True)))

    def _search(self, index: int) -> None:
        """From nothing. It replaces a neighbour's result only by a better one."""
        member = self._member(index)
        verdict = verdict_on(member)
        found, self.near.waiting[index] = report.outcome_of(member, verdict), False
        before = outcome.figures(member, self.departure[index], self.final[index], 0.0)
        cost = "days" if member.objective == "time" else "propellant_kg"
        if before[cost] <= getattr(found, cost) * (1 + 1e-7) or (
            not found.converged and before[cost] > 0
        ):
            return
        self.rows["status"][index], self.rows["min_days"][index] = found.status, found.min_days
        if (flight := verdict.optimum.flight) is None or not found.converged:
            return
        problem, path = flight.problem, flight.path
        self.departure[index], self.final[index] = found.departure, path.final
        self.samples[index] = sampled(problem, flight.unknowns, refinement.SAMPLE_TAUS, 1e-9)
        self.gradient[index] = gradient_along(flight, request_of(member))
        usual = SETTINGS | {"fuel_weight": self.one.model.fuel_weight}
        plain = not flight.is_scheduled and all(
            found.settings[name] == usual[name] for name in usual if not np.ndim(usual[name])
        )
        plain &= member.arrive == "at" and not (member.days is None and wanders(member))
        self.near.unknowns[index] = (
            found.departure[problem.places] if plain and found.propellant_kg else np.nan
        )

    def _refine(self, batches: Batches, wave: np.ndarray) -> None:
        guesses, nearest = self.near.guesses(wave)
        if self.transfer.objective == "fuel":
            guesses[:, TIMING] = np.broadcast_to(self.problem.goal.duration, len(self.values))[wave]
        found = batches.refine(wave, guesses, self.jacobian[nearest])
        solved = wave[good := found.code == 0]
        for name in ("departure", "final", "samples", "jacobian", "gradient"):
            getattr(self, name)[solved] = getattr(found, name)[good]
        self.near.unknowns[solved] = found.departure[good][:, self.one.places]
        self.near.waiting[solved] = False
        self.rows["status"][solved] = "converged"
        # Where there are several optima, the neighbour's may be a poor one.
        self.rivalled += solved[_turns_far(self.departure[solved], self.final[solved])].tolist()

    def solve(self, batch_size: int | None, stop: threading.Event | None) -> None:
        arrays = Stacked((self.problem, request_of(self.many)), (self.one, request_of(self.first)))
        batches = Batches(arrays, batch_size)
        # A state's mean elements depend on the body, and are computed for one body at a time.
        alone = (
            any(name.startswith("body_") for name in self.names)
            and self.transfer.initial.osculating
        )
        while self.near.waiting.any() or self.rivalled:
            if stop and stop.is_set():
                raise InterruptedError
            if self.rivalled:
                self._search(self.rivalled.pop())
            elif not alone and len(wave := self.near.wave()):
                self._refine(batches, wave)
            else:
                self._search(self.near.next_seed())

    def _input_gradients(self, names: list[str]) -> np.ndarray:
        """The problems' numbers are simple functions of the inputs, so a difference will do."""
        given = values_of(self.first) | dict(zip(self.names, self.values.T, strict=True))
        varied = list(dict.fromkeys([*self.names, *names]))
        values = np.column_stack(
            [np.broadcast_to(given[name], len(self.values)) for name in varied]
        )
        moved = np.repeat(values[None], 1 + len(names), axis=0)
        for n, name in enumerate(names, start=1):
            column = moved[n, :, varied.index(name)]
            column += 60 if name.endswith("epoch_et") else 1e-7 * np.maximum(abs(column), 1e-2)
        many = as_columns(self.transfer, varied, moved.reshape(-1, len(varied)))
        problem = posed(many)
        numbers = Stacked(_differentiable(problem), _differentiable(self.one)).as_rows(
            moved[..., 0].size
        )
        base, *others = numbers.reshape(*moved.shape[:2], -1)
        return np.sum((others - base) * self.gradient, axis=2) / np.sum(moved[1:] - values, axis=2)

    def _fluence(self, particle: str) -> np.ndarray:
        states = np.nan_to_num(self.samples, nan=0.1).copy()
        states[..., 3:5] *= np.reshape(self.problem.model.pole, (-1, 1, 1))  # the latitude's sign
        model = self.one.model.replace(belt=canonical.belt(self.first, particle), pole=1.0)
        flux = survey.flux(np.vstack(list(states)), model).reshape(states.shape[:2])
        return (
            flux @ refinement.SAMPLE_WEIGHTS * state_of(self.final).t * canonical.FLUENCE_UNIT_CM2
        )

    def _final_power(self) -> np.ndarray:
        model, x = self.problem.model, state_of(np.nan_to_num(self.final))
        seconds = self.many.epoch_et + x.t * self.many.body.time_unit_s
        sun = self.many.ephemeris.positions("sun", np.asarray(seconds))
        ageing = None if model.ageing is None else np.transpose(model.ageing)
        model = model.replace(ageing=ageing, sun_radius=SUN_RADIUS_KM)
        return np.asarray(engine.power(x, sun.T, model)) + 0 * self.final[:, 0]

    def results(self) -> dict[str, Any]:
        rows, names = self.rows, results.inputs(self.transfer, self.names)
        figures = outcome.figures(self.many, self.departure, self.final, self.final[:, DELTA_V])
        days = figures.pop("days")
        is_found = self.many.days is None or self.many.arrive == "by"
        rows |= figures | {"flight_days": days if is_found else self.many.days + 0 * days}
        rows |= dict(zip(results.COSTATE_COLUMNS, self.departure[:, COSTATES].T, strict=True))
        unit = canonical.days(self.many, 1.0) if self.transfer.objective == "time" else 1.0
        for name, slope in zip(names, self._input_gradients(names), strict=True):
            per = np.nan if name.startswith(("body_", "coverglass")) else results.per(name)
            rows[results.slope_column(self.transfer, name)] = slope * unit * per
        if self.one.model.power is not None:
            rows["final_power_w"] = self._final_power()
        for particle in ("proton", "electron") * self.many.has_radiation:
            rows[f"{particle}_fluence_cm2"] = self._fluence(particle)
        return {name: np.asarray(column) for name, column in rows.items()}


def _row_of(found: outcome.Outcome) -> dict[str, Any]:
    """With no sensitivities."""
    row = {name: getattr(found, name) for name in results.FIGURES if name != "flight_days"}
    row |= dict(zip(results.COSTATE_COLUMNS, found.costates, strict=True))
    return row | {"status": found.status, "flight_days": found.days}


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
    rows["status"][~valid] = "invalid"
    if transfer.lifetime_years is not None or "target_lifetime_years" in names:
        for index in np.flatnonzero(valid):
            if stop and stop.is_set():
                raise InterruptedError
            member = vary(transfer, dict(zip(names, values[index].tolist(), strict=True)))
            for name, value in _row_of(disposal(member)).items():
                rows[name][index] = value
    elif valid.any():
        chunk = Chunk(transfer, names, values[valid], places[valid])
        chunk.solve(batch_size, stop)
        for name, column in chunk.results().items():
            rows[name][valid] = column
    return rows
