"""`replan`: from the last plan and a new orbit determination, the commands to upload next."""

import logging
import os
import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from avgjax.api.exports import Exports
from avgjax.api.flown import STOPS
from avgjax.api.solution import Solution
from avgjax.api.solving import solve
from avgjax.astro import frames
from avgjax.cartesian import burns, path
from avgjax.cartesian.obeying import turned
from avgjax.cartesian.replay import cartesian_state, require_flight
from avgjax.cartesian.spacecraft import CRAFT_MASS
from avgjax.constants import DAY_S
from avgjax.dynamics import model
from avgjax.errors import AveragingWarning, InputError
from avgjax.guidance import saving
from avgjax.guidance.cycle import Cycle
from avgjax.guidance.prediction import is_bound
from avgjax.io import stored, tables
from avgjax.problem.orbit import Orbit
from avgjax.problem.transfer import Transfer
from avgjax.values import number, require

log = logging.getLogger("avgjax")

_UNNAMED = ("", "UNKNOWN", "SPACECRAFT")
_SAME_TIME_S = 2e-3  # dates are written to the millisecond


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Exports):
    """What `replan` returns. Its tables and files cover the time from its state to `until`."""

    solution: Solution
    _cycle: Cycle
    _object: tuple[str, str]  # its name and designator
    warnings: tuple[str, ...] = ()

    @property
    def status(self) -> str:
        """`"under_way"`, `"arrived"`, or why there are no commands."""
        return self._cycle.status

    @property
    def ok(self) -> bool:
        """Whether it is under way or has arrived."""
        return self.status not in STOPS

    @property
    def until(self) -> str:
        """The UTC at which these commands end and the next state is wanted."""
        return self._utc(self._cycle.until)

    @property
    def arrival(self) -> str | None:
        """The UTC."""
        cycle = self._cycle
        times = {"under_way": cycle.orders.end, "arrived": cycle.now.seconds}
        return self._utc(times[self.status]) if self.ok else None

    @cached_property
    def propellant_to_go_kg(self) -> float:
        """From this plan's state to the arrival."""
        if self.status != "under_way":
            return 0.0 if self.ok else np.nan
        cycle, orders = self._cycle, self._cycle.orders
        if orders.is_final:
            last = cycle.predictor.flight(orders, cycle.now, orders.end).last.state[CRAFT_MASS]
        else:
            last = orders.course.state_at(orders.end)[0, model.MASS]
        return float(cycle.now.state[CRAFT_MASS] - last)

    @property
    def thrust_scale(self) -> float:
        """The true thrust over the commanded one, as far as it has been learned."""
        return self._cycle.estimate.thrust_scale

    @property
    def _thrust_scale(self) -> float:
        return self.thrust_scale

    @property
    def _transfer(self) -> Transfer:
        return self.solution.transfer

    @property
    def _names(self) -> tuple[str, str]:
        return self._object

    @cached_property
    def _path(self) -> path.Path:  # pyright: ignore[reportIncompatibleMethodOverride]
        """As predicted, with the steering turned against the pointing's error."""
        predicted, error = self._cycle.predicted, self._cycle.estimate.pointing
        commanded = path.Path(predicted.first)
        for steps in predicted.parts:
            commanded.add(steps._replace(directions=turned(steps.directions, -error)))
        return commanded

    def _utc(self, seconds: float) -> str:
        return burns.utc(self._transfer, np.array([seconds]))[0]

    def summary(self) -> dict[str, Any]:
        """Plain values, as the command prints them with `--json`."""
        cycle, notes = self._cycle, list(self.warnings)
        left = cycle.now.state[CRAFT_MASS] - self._transfer.spacecraft.dry_mass_kg
        if self.propellant_to_go_kg > left:
            notes.append(f"the rest of the transfer needs more than the {left:.6g} kg that is left")
        late = (cycle.orders.end / DAY_S - self.solution.days) * (self.status == "under_way")
        message = f"{late:.4g} days late" if self._transfer.days and late > 1e-6 else ""
        return {
            "status": self.status,
            "message": message if self.ok else STOPS[self.status].format(cycle.now.seconds / DAY_S),
            "from": self._utc(cycle.now.seconds),
            "until": self.until,
            "arrival": self.arrival,
            "mass_kg": float(cycle.now.state[CRAFT_MASS]),
            "propellant_to_go_kg": self.propellant_to_go_kg if self.ok else None,
            "thrust_scale": self.thrust_scale,
            "pointing_deg": np.degrees(cycle.estimate.pointing).tolist(),
            "density_scale": cycle.estimate.density_scale if self._transfer.drag else None,
            "miss": cycle.arrival(cycle.now).miss(),
            "warnings": notes,
        }

    def save(self, path: str | os.PathLike) -> None:
        """Store the plan with its solution and all that it has learned, for `avgjax.load`."""
        content = {
            **saving.content_of(self._cycle),
            "object": self._object,
            "warnings": self.warnings,
            "solution_version": stored.VERSION,
            "solution": stored.content_of(self.solution),
        }
        stored.write_document(Path(path), stored.PLAN_FORMAT, stored.PLAN_VERSION, content)

    def save_report(self, path: str | os.PathLike) -> None:
        """One page that opens from disk in a browser, with no network."""
        from avgjax.report import transfers  # plotly is slow to import

        burns = self.burns() if self.status == "under_way" else None
        whole = self.solution, self.solution.summary()
        transfers.of_a_plan(self._object[0], self.summary(), burns, *whole).save(path)

    @staticmethod
    def _from_content(content: dict[str, Any], solution: Solution) -> "Plan":
        name, designator = content["object"]
        cycle = saving.cycle_of(content, solution)
        return Plan(solution, cycle, (name, designator), tuple(content["warnings"]))

    def __repr__(self) -> str:
        return f"Plan({self.status}, until={self.until}, arrival={self.arrival})"

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())


def _first_plan(start: Any) -> Plan:
    remedy = "give a Transfer or its Solution, and from then on what replan returns"
    require(isinstance(start, Transfer | Solution), "plan", start, remedy)
    if isinstance(start, Transfer) or start.unaveraged:
        start = solve(start if isinstance(start, Transfer) else start.transfer)
    require_flight(start)
    return Plan(start, Cycle.first(start), start.transfer.initial.names)


def _same_object(known: tuple[str, str], given: tuple[str, str]) -> tuple[str, str]:
    """The designators decide if both have one, and else the names."""
    for ours, theirs in reversed(list(zip(known, given, strict=True))):
        keys = ["".join(text.upper().split()) for text in (ours, theirs)]
        if keys[0] in _UNNAMED or keys[1] in _UNNAMED:
            continue
        if keys[0] != keys[1]:
            raise InputError(
                f"the state is of another object, {theirs!r:.60}: give one of {ours!r:.60}"
            )
        break
    name, designator = (
        theirs if ours.upper() in _UNNAMED else ours
        for ours, theirs in zip(known, given, strict=True)
    )
    return name, designator


def _motion(orbit: Orbit, transfer: Transfer) -> np.ndarray:
    """Position and velocity in the frame of the transfer's equator."""
    if (state := orbit._state) is None:
        return cartesian_state(orbit, transfer)
    name = transfer.body.name
    require(state.centre in (None, name), "the state's centre", state.centre, f"give {name}'s")
    axes = frames.equator_axes(name, transfer.equator, transfer.epoch_et)
    return np.append(axes @ state.position, axes @ state.velocity)


def _seconds(orbit: Any, plan: Plan) -> float:
    require(isinstance(orbit, Orbit), "orbit", orbit, "give an avgjax.Orbit, such as from_file's")
    if orbit.epoch_et is None:
        raise InputError("the state has no epoch: give an orbit file, or an orbit with its date")
    seconds, cycle = orbit.epoch_et - plan._transfer.epoch_et, plan._cycle
    if seconds < cycle.now.seconds - _SAME_TIME_S:
        raise InputError(
            f"the state, of {plan._utc(seconds)}, is older than the plan, which starts at "
            f"{plan._utc(cycle.now.seconds)}: give the newest orbit determination"
        )
    if seconds > cycle.orders.end + 366 * DAY_S:
        raise InputError(
            f"the state, of {plan._utc(seconds)}, is over a year past the plan's arrival: "
            "check its epoch, or start from a case with that date"
        )
    nearby = [
        time for time in (cycle.now.seconds, cycle.until) if abs(seconds - time) < _SAME_TIME_S
    ]
    return nearby[0] if nearby else seconds


def replan(plan: Any, orbit: Orbit, *, for_days: float = 7.0, mass_kg: float | None = None) -> Plan:
    """The next commands, from the state `orbit`, for at most `for_days`.

    `plan` is a Transfer or its Solution the first time, and then the last Plan. The mass is
    `mass_kg`, or else an OPM's own, or else the plan's account of it.
    """
    for_days = number("for_days", for_days)
    require(1e-3 <= for_days <= 3650, "for_days", for_days, "give 0.001 to 3650 days")
    last = plan if isinstance(plan, Plan) else _first_plan(plan)
    seconds, transfer = _seconds(orbit, last), last._transfer
    names, motion = _same_object(last._object, orbit.names), _motion(orbit, transfer)
    is_aloft = np.linalg.norm(motion[:3]) > transfer.body.radius_km
    require(
        is_aloft and is_bound(motion, transfer.body.mu_km3_s2),
        "the state",
        motion.tolist(),
        "give a closed orbit, in km and km/s",
    )
    if mass_kg is None and orbit._state is not None:
        mass_kg = orbit._state.mass_kg
    if mass_kg is not None:
        mass_kg = float(number("mass_kg", mass_kg))
        require(mass_kg > 0, "mass_kg", mass_kg, "give a mass above 0")
    log.info("planning from the new state")
    cycle, distance = last._cycle.observed(seconds, motion, mass_kg)
    notes = []
    if distance:
        size = f", by {1e3 * distance:.3g} m/s of Δv" if np.isfinite(distance) else ""
        notes.append(
            f"the state is far from its prediction{size}: check that it is the right one, and that "
            "the last commands were flown"
        )
        warnings.warn(notes[0], AveragingWarning, stacklevel=2)
    if cycle.arrival(cycle.now).is_on_station:
        cycle = replace(cycle, status="arrived")
    else:
        cycle = cycle.planned(for_days * DAY_S)
    return Plan(last.solution, cycle, names, tuple(notes))
