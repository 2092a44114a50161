"""A mission's result: a row for each leg, the margin, and the totals."""

import os
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from avgjax.api.solution import Solution
from avgjax.astro.dates import to_utc
from avgjax.constants import DAY_S
from avgjax.io import stored, tables
from avgjax.io.model_line import model_line
from avgjax.missions.attempts import Attempt
from avgjax.missions.legs import title
from avgjax.missions.mission import Mission
from avgjax.missions.places import is_synchronous, mean_east_deg
from avgjax.missions.state import Waypoint
from avgjax.problem.departure import Departure
from avgjax.problem.sources import ELEMENTS

if TYPE_CHECKING:
    import pandas

COLUMNS = ("name", "kind", "start", "days", "delta_v_km_s", "propellant_kg", "final_mass_kg")


@dataclass(frozen=True)
class BudgetRow:
    """One leg as it is flown. A transfer has its `solution`, and a burn or a hold its `details`."""

    name: str
    kind: str
    start: str
    days: float
    delta_v_km_s: float
    propellant_kg: float
    final_mass_kg: float
    final_orbit: dict[str, float]
    details: dict[str, float]
    longitude_deg: float | None = None
    """The mean east longitude at its end, on a synchronous orbit."""
    solution: Solution | None = field(default=None, repr=False)

    def summary(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)[:-1]}


def _longitude_deg(case: Departure, end: Waypoint) -> float | None:
    return mean_east_deg(case, end.orbit, end.et) if is_synchronous(case, end.orbit) else None


def _rows(mission: Mission, flown: Attempt) -> tuple[BudgetRow, ...]:
    return tuple(
        BudgetRow(
            leg.name or leg.kind,
            leg.kind,
            to_utc(start.et)[0] + "Z",
            round((step.end.et - start.et) / DAY_S, 8),
            float(step.delta_v_km_s),
            float(step.propellant_kg),
            step.end.mass_kg,
            {name: float(getattr(step.end.orbit, name)) for name in ELEMENTS},
            {name: float(value) for name, value in (step.notes or {}).items()},
            _longitude_deg(mission.start, step.end),
            step.solution,
        )
        for leg, start, step in zip(flown.legs, flown.states, flown.steps, strict=False)
    )


def _verdict(mission: Mission, flown: Attempt, rows: tuple[BudgetRow, ...]) -> tuple[str, str]:
    if flown.failure:
        leg = flown.legs[len(rows)]
        return (
            flown.failure.status,
            f"{title(len(rows) + 1, leg.name or leg.kind)}: {flown.failure}",
        )
    days, end = sum(row.days for row in rows if row.kind != "hold"), flown.states[-1]
    if mission.days is not None and days > mission.days * (1 + 1e-6):
        return "infeasible", f"the legs take {days:.6g} days, over the mission's: give more days"
    margin_kg = mission.margin * sum(row.propellant_kg for row in rows)
    if (lacking := end.dry_mass_kg + margin_kg - end.mass_kg) > 1e-6 * end.mass_kg:
        return "infeasible", f"the margin needs {lacking:.4g} kg more: lower it, or dry_mass_kg"
    return "converged", ""


@dataclass(frozen=True, eq=False, repr=False)
class Budget:
    """What `solve_mission` returns. If a leg failed, it has those before, and NaN totals."""

    mission: Mission
    status: str
    """`"converged"`, `"infeasible"` or `"not_converged"`."""
    message: str
    legs: tuple[BudgetRow, ...]
    """In the order flown. A tour has one for each visit."""
    launch: dict[str, float]
    """The mass and the apogee at the start."""
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, mission: Mission, flown: Attempt) -> Self:
        rows, orbit = _rows(mission, flown), flown.start.orbit
        apogee = orbit.a_km * (1 + orbit.e) - mission.start.body.radius_km
        launch = {"mass_kg": flown.start.mass_kg, "apogee_alt_km": float(apogee)}
        doubts = {}
        for count, (row, step) in enumerate(zip(rows, flown.steps, strict=True), start=1):
            for doubt in step.warnings:
                doubts.setdefault(doubt, type(doubt)(f"{title(count, row.name)}: {doubt}"))
        return cls(mission, *_verdict(mission, flown, rows), rows, launch, tuple(doubts.values()))

    @property
    def converged(self) -> bool:
        """Whether every leg was flown, within the mission's days and mass."""
        return self.status == "converged"

    @property
    def ok(self) -> bool:
        """The same as `converged`."""
        return self.converged

    def _total(self, name: str) -> float:
        return sum(getattr(row, name) for row in self.legs) if self.converged else np.nan

    @property
    def days(self) -> float:
        """Of all the legs, with the holds."""
        return self._total("days")

    @property
    def delta_v_km_s(self) -> float:
        """Of all the legs, chemical and electric."""
        return self._total("delta_v_km_s")

    @property
    def margin_kg(self) -> float:
        """The mission's `margin` of what the legs burn."""
        return self.mission.margin * self._total("propellant_kg")

    @property
    def propellant_kg(self) -> float:
        """What the legs burn, and the margin."""
        return self._total("propellant_kg") + self.margin_kg

    @property
    def final_mass_kg(self) -> float:
        """After the last leg, with the margin still aboard."""
        return self.legs[-1].final_mass_kg if self.converged else np.nan

    def summary(self) -> dict[str, Any]:
        """Plain values, as `avgjax mission --json` prints them."""
        names = ("days", "delta_v_km_s", "propellant_kg", "margin_kg", "final_mass_kg")
        return {
            "status": self.status,
            "message": self.message,
            **{name: getattr(self, name) if self.converged else None for name in names},
            "launch": self.launch,
            "model": self.mission.start.model_keys,
            "legs": [row.summary() for row in self.legs],
            "warnings": list(self.warnings),
        }

    def table(self) -> list[dict[str, Any]]:
        """A row for each leg, then the margin and the total."""
        rows = [
            {name: getattr(row, name) for name in COLUMNS}
            | row.final_orbit
            | {"longitude_deg": row.longitude_deg}
            for row in self.legs
        ]
        if not self.converged:
            return rows
        total = {name: getattr(self, name) for name in COLUMNS[3:]}
        return [
            *rows,
            {"name": "margin", "propellant_kg": self.margin_kg},
            {"name": "total", **total},
        ]

    def to_dataframe(self) -> "pandas.DataFrame":
        """A row for each leg, with its final orbit; then the margin and the total."""
        import pandas

        return pandas.DataFrame(self.table(), columns=[*COLUMNS, *ELEMENTS, "longitude_deg"])

    def save(self, path: str | os.PathLike) -> None:
        """Store the budget with its mission and each transfer, for `avgjax.load`."""
        content = {
            "mission": self.mission.to_tables(),
            **{name: getattr(self, name) for name in ("status", "message", "launch", "warnings")},
            "legs": [row.summary() for row in self.legs],
            "solution_version": stored.VERSION,
            "solutions": [row.solution and stored.content_of(row.solution) for row in self.legs],
        }
        stored.write_document(Path(path), stored.MISSION_FORMAT, stored.MISSION_VERSION, content)

    @classmethod
    def _from_content(
        cls, content: dict[str, Any], solutions: list[Solution | None], folder: Path
    ) -> Self:
        rows = tuple(
            BudgetRow(**row, solution=each)
            for row, each in zip(content["legs"], solutions, strict=True)
        )
        start, own = content["mission"]
        mission = Mission.from_stored(start, own, folder)
        verdict = content["status"], content["message"]
        return cls(mission, *verdict, rows, content["launch"], tuple(content["warnings"]))

    def save_report(self, path: str | os.PathLike) -> None:
        """One page that opens from disk in a browser, with no network."""
        from avgjax.report import budgets  # plotly is slow to import

        budgets.of_a_budget(self.summary(), self.table(), *self.mission.to_tables()).save(path)

    def __str__(self) -> str:
        model = model_line(self.mission.start.model_keys)
        return f"{tables.as_columns(COLUMNS, self.table())}\nmodel  {model}"

    def __repr__(self) -> str:
        return (
            f"Budget({self.status}, days={self.days:.8g}, propellant_kg={self.propellant_kg:.8g})"
        )

    def _repr_html_(self) -> str:
        return self.to_dataframe().to_html(index=False, na_rep="")
