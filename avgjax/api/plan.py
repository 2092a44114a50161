"""A plan: the commands of one cycle, with all that the guidance knows."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from avgjax.api.exports import Exports
from avgjax.api.flown import STOPS
from avgjax.api.solution import Solution
from avgjax.cartesian import burns, path
from avgjax.cartesian.extremes import fluence_passed
from avgjax.cartesian.obeying import turned
from avgjax.cartesian.spacecraft import CRAFT_FLUENCE, CRAFT_MASS, DISCHARGE
from avgjax.checks.upload import OverTheTank, Upload, faults_of
from avgjax.constants import DAY_S
from avgjax.dynamics import model
from avgjax.files import locked, require_writable
from avgjax.guidance import saving
from avgjax.guidance.cycle import Cycle
from avgjax.guidance.prediction import is_bound
from avgjax.guidance.windows import Windows
from avgjax.io import stored, tables
from avgjax.problem.days_off import joined
from avgjax.problem.transfer import Transfer
from avgjax.signatures import hides_private_fields

_LONGEST_WRITE_S = 120.0


@hides_private_fields
@dataclass(frozen=True, eq=False, repr=False)
class Plan(Exports):
    """What `replan` returns. Its tables and files cover the time from its state to `until`."""

    solution: Solution
    _cycle: Cycle
    _object: tuple[str, str]  # its name and designator
    _windows: Windows
    warnings: tuple[str, ...] = ()
    _earlier: tuple[dict[str, Any], ...] = ()  # the last few cycles, for a state that corrects one
    _refusal: str = ""  # why its commands are not to be flown
    _lineage: tuple[str, ...] = ()  # a checksum of each plan that led to it, and then its own

    @property
    def status(self) -> str:
        """`"under_way"`, `"arrived"`, or why there are no commands."""
        return self._cycle.status

    @property
    def ok(self) -> bool:
        """Whether it is under way or has arrived."""
        return self.status in ("under_way", "arrived")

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
    def _at_arrival(self) -> path.Point:
        """By a flight of the present steering to its end, with no later cycle to correct it."""
        cycle = self._cycle
        if self.status != "under_way":
            return cycle.now
        return cycle.predictor.flight(cycle.orders, cycle.now, cycle.orders.end).last

    @cached_property
    def propellant_to_go_kg(self) -> float:
        """From this plan's state to the arrival."""
        if self.status != "under_way":
            return 0.0 if self.ok else np.nan
        cycle, orders = self._cycle, self._cycle.orders
        if orders.is_final:
            last = self._at_arrival.state[CRAFT_MASS]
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
        return self._cycle.transfer

    @property
    def _names(self) -> tuple[str, str]:
        return self._object

    @cached_property
    def _path(self) -> path.Trajectory:  # pyright: ignore[reportIncompatibleMethodOverride]
        """As predicted, with the steering turned against the pointing's error."""
        predicted, error = self._cycle.predicted, self._cycle.estimate.pointing
        commanded = path.Trajectory(predicted.first)
        for steps in predicted.parts:
            commanded.add(steps._replace(directions=turned(steps.directions, -error)))
        return commanded

    def _utc(self, seconds: float) -> str:
        return burns.utc(self._transfer, np.array([seconds]))[0]

    def _commanded(self, longest_s: float, doubt: str) -> "Plan":
        """With new commands, unless it has arrived, or there is a doubt of its engine."""
        if self._cycle.arrival(self._cycle.now).is_on_station:
            return replace(self, _cycle=replace(self._cycle, status="arrived"))
        if doubt:
            return self._refused("implausible", doubt)
        return replace(self, _cycle=self._cycle.planned(longest_s))._checked()

    def _following(self, last: "Plan") -> "Plan":
        own = stored.checksum([last._lineage[-1:], saving.content_of(self._cycle), self._windows])
        return replace(self, _lineage=(*last._lineage, own[:16]))

    def _checked(self) -> "Plan":
        """The plan, or else a refusal of it if its commands break a limit."""
        cycle = self._cycle
        if self.status != "under_way" or not self._path.parts:
            return self
        masses = cycle.orders.course.state_at([cycle.now.seconds, cycle.until])[:, model.MASS]
        # Trimmed commands have been flown to the target, which shows their progress.
        expected = 0.0 if cycle.orders.is_final else float(np.nan_to_num(masses[0] - masses[1]))
        so_far = (
            cycle.recent_burns,
            cycle.now.state[DISCHARGE] / 3600,
            cycle.now.state[CRAFT_FLUENCE],
        )
        upload = Upload(self._burn_rows(), self._columns(None), expected, *so_far)
        if not (faults := faults_of(upload, self._transfer)):
            return self
        status = "out_of_propellant" if isinstance(faults[0], OverTheTank) else "refused"
        return self._refused(status, f"the commands are refused: {'; '.join(faults)}")

    def _refused(self, status: str, reason: str) -> "Plan":
        cycle = replace(self._cycle, status=status, until=self._cycle.now.seconds)
        return replace(self, _cycle=cycle, _refusal=reason)

    def _message(self) -> str:
        cycle, days = self._cycle, self._transfer.days
        if not self.ok:
            return self._refusal or STOPS[self.status].format(cycle.now.seconds / DAY_S)
        late = 0.0 if days is None or self.status == "arrived" else cycle.orders.end / DAY_S - days
        return f"{late:.4g} days late" if late > 1e-6 else ""

    def summary(self) -> dict[str, Any]:
        """Plain values, as the command prints them with `--json`."""
        cycle, notes = self._cycle, list(self.warnings)
        left = cycle.now.state[CRAFT_MASS] - self._transfer.spacecraft.dry_mass_kg
        if self.propellant_to_go_kg > left:
            notes.append(f"the rest of the transfer needs more than the {left:.6g} kg that is left")
        if over := fluence_passed(self._at_arrival.state[CRAFT_FLUENCE], self._transfer):
            notes.append(f"by the arrival the flight passes max_proton_fluence_cm2 by {over:.1%}")
        is_whole = self.ok and is_bound(self._at_arrival.state, self._transfer.body.mu_km3_s2)
        return {
            "status": self.status,
            "message": self._message(),
            "state_epoch": self._utc(cycle.now.seconds),
            "until": self.until,
            "arrival": self.arrival,
            "mass_kg": float(cycle.now.state[CRAFT_MASS]),
            "propellant_to_go_kg": self.propellant_to_go_kg if self.ok else None,
            "thrust_scale": self.thrust_scale,
            "pointing_deg": np.degrees(cycle.estimate.pointing).tolist(),
            "density_scale": cycle.estimate.density_scale if self._transfer.has_drag else None,
            "miss": cycle.arrival(cycle.now).miss(),
            "predicted_miss": cycle.arrival(self._at_arrival).miss() if is_whole else None,
            "model": self._transfer.model_keys,
            "warnings": notes,
        }

    @contextmanager
    def _replacing(self, path: Path) -> Iterator[None]:
        """Meanwhile nothing else writes a plan there."""
        require_writable("the plan's path", path)
        with locked(path, "replan", _LONGEST_WRITE_S):
            stored.require_no_other_plan(path, self._lineage)
            yield

    def save(self, path: str | os.PathLike) -> None:
        """Store the plan with its solution and all that it has learned, for `avgjax.load`.

        Of stored plans, it replaces only one that it has come from.
        """
        with self._replacing(Path(path)):
            self._write(Path(path))

    def _write(self, path: Path) -> None:
        content = {
            **saving.content_of(self._cycle),
            "object": self._object,
            "warnings": self.warnings,
            "earlier": self._earlier,
            "refusal": self._refusal,
            "windows": self._windows._asdict(),
            "lineage": self._lineage,
            "solution_version": stored.VERSION,
            "solution": stored.content_of(self.solution),
        }
        stored.write_document(path, stored.PLAN_FORMAT, stored.PLAN_VERSION, content)

    def save_report(self, path: str | os.PathLike) -> None:
        """One page that opens from disk in a browser, with no network."""
        from avgjax.report import transfers  # plotly is slow to import

        burns = self.burns() if self.status == "under_way" else None
        whole = self.solution, self.solution.summary()
        now = transfers.Present(self._transfer, self._cycle.arrival(self._cycle.now).orbit, burns)
        transfers.of_a_plan(self._object[0], self.summary(), now, *whole).save(path)

    @staticmethod
    def _from_content(content: dict[str, Any], solution: Solution, folder: Path) -> "Plan":
        name, designator = content["object"]
        return Plan(
            solution,
            saving.cycle_of(content, solution, folder),
            (name, designator),
            Windows(**{name: joined(spans) for name, spans in content["windows"].items()}),
            tuple(content["warnings"]),
            tuple(content["earlier"]),
            content["refusal"],
            tuple(content["lineage"]),
        )

    def __repr__(self) -> str:
        return f"Plan({self.status}, until={self.until}, arrival={self.arrival})"

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())
