"""A mission's result: a row for each leg, the margin, and the totals."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from avgjax.api.solution import Solution
from avgjax.astro.dates import to_et
from avgjax.errors import SolveError
from avgjax.io import stored, tables
from avgjax.io.model_line import model_line
from avgjax.missions.attempts import Attempt
from avgjax.missions.deploying import Satellite
from avgjax.missions.legs import Stay, title
from avgjax.missions.margins import ROUNDING, Reserves, unused_kg
from avgjax.missions.mission import Mission
from avgjax.missions.rows import BudgetRow, rows_of
from avgjax.problem.coast_case import CoastCase
from avgjax.problem.sources import ELEMENTS

if TYPE_CHECKING:
    import pandas

_OF_A_LEG = ("name", "kind", "start", "days", "delta_v_km_s", "propellant_kg", "final_mass_kg")
_OF_THE_ENGINE = ("engine_hours", "engine_starts", "throughput_kg")
_FURTHER = (
    "end",
    "delta_v_m_s",
    "dropped_kg",
    "mass_left_kg",
    *_OF_THE_ENGINE,
    "chosen",
    "warnings",
)
SHOWN = (*_OF_A_LEG[:4], "delta_v_m_s", "propellant_kg", "dropped_kg", "mass_left_kg")
IDEAL = (
    "a hold's cost is ideal: the weather is known, and the burns and the tracking have no errors"
)


def _verdict(mission: Mission, flown: Attempt, rows: tuple[BudgetRow, ...]) -> tuple[str, str]:
    if flown.failure:
        leg = flown.legs[count := len(flown.steps)]
        return flown.failure.status, f"{title(count + 1, leg.name or leg.kind)}: {flown.failure}"
    days = sum(row.days for row in rows if row.kind not in ("hold", "entry"))
    if mission.days is not None and days > mission.days * (1 + 1e-6):
        return "infeasible", f"the legs take {days:.6g} days, over the mission's: give more days"
    if (lacking := -unused_kg(mission, flown)) > ROUNDING * flown.start.mass_kg:
        kept = "margin and the residuals need" if mission.residuals else "margin needs"
        return "infeasible", f"the {kept} {lacking:.4g} kg more: lower that, or dry_mass_kg"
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
        numbered, orbit = list(rows_of(mission, flown)), flown.start.orbit
        apogee = orbit.a_km * (1 + orbit.e) - mission.start.body.radius_km
        launch = {"mass_kg": flown.start.mass_kg, "apogee_alt_km": float(apogee)}
        rows, doubts = tuple(row for _, row in numbered), {}
        for count, row in numbered:
            for doubt in row.warnings:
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
        given = (getattr(row, name) for row in self.legs)
        return sum(x for x in given if x is not None) if self.converged else np.nan

    @property
    def days(self) -> float:
        """Of all the legs, with the holds."""
        return self._total("days")

    @property
    def delta_v_km_s(self) -> float:
        """Of all the legs, chemical and electric."""
        return self._total("delta_v_km_s")

    @property
    def _reserves(self) -> Reserves:
        return Reserves.of(self.mission, self.launch["mass_kg"], self._total("propellant_kg"))

    @property
    def margin_kg(self) -> float:
        """The mission's `margin` of what the legs burn."""
        return self._reserves.margin

    @property
    def residuals_kg(self) -> float:
        """The mission's `residuals` of what is loaded."""
        return self._reserves.residuals + 0 * self.margin_kg

    @property
    def propellant_kg(self) -> float:
        """What the legs burn, the margin and the residuals."""
        return self._total("propellant_kg") + self.margin_kg + self.residuals_kg

    @property
    def final_mass_kg(self) -> float:
        """After the last leg, with the margin and the residuals still aboard."""
        return self.legs[-1].final_mass_kg if self.converged else np.nan

    @property
    def satellites(self) -> tuple[Satellite, ...]:
        """Those of its deploy leg."""
        return tuple(satellite for row in self.legs for satellite in row.satellites)

    def summary(self) -> dict[str, Any]:
        """Plain values, as `avgjax mission --json` prints them."""
        names = (
            "days",
            "delta_v_km_s",
            "propellant_kg",
            "margin_kg",
            "residuals_kg",
            "final_mass_kg",
        )
        return {
            "status": self.status,
            "message": self.message,
            **{name: getattr(self, name) if self.converged else None for name in names},
            **{name: self._total(name) if self.converged else None for name in _OF_THE_ENGINE},
            "launch": self.launch,
            "model": self.mission.start.model_keys,
            "legs": [row.summary() for row in self.legs],
            "warnings": list(self.warnings),
        }

    def table(self) -> list[dict[str, Any]]:
        """A row for each leg; the margin, any residuals and any that is unused; and the total."""
        rows = [
            {name: getattr(row, name, None) for name in (*_OF_A_LEG, *_FURTHER, "longitude_deg")}
            | row.final_orbit
            | {"delta_v_m_s": 1e3 * row.delta_v_km_s, "mass_left_kg": row.final_mass_kg}
            | {"warnings": "; ".join(row.warnings)}
            for row in self.legs
        ]
        if not self.converged:
            return rows
        left = self.final_mass_kg
        for name, mass in self._reserves._asdict().items():
            if name == "margin" or mass > ROUNDING * self.launch["mass_kg"]:
                left -= mass
                burnt = {} if name == "unused" else {"propellant_kg": mass}
                rows.append({"name": name, **burnt, "mass_left_kg": left})
        total = {name: getattr(self, name) for name in _OF_A_LEG[3:]}
        total |= {name: self._total(name) for name in ("dropped_kg", *_OF_THE_ENGINE)}
        total["delta_v_m_s"] = 1e3 * self.delta_v_km_s
        return [*rows, {"name": "total", **total, "mass_left_kg": left}]

    def to_dataframe(self) -> "pandas.DataFrame":
        """The rows of `table`, each leg with its final orbit."""
        import pandas

        columns = [*_OF_A_LEG, *ELEMENTS, "longitude_deg", *_FURTHER]
        return pandas.DataFrame(self.table(), columns=columns)

    def notes(self) -> list[str]:
        """What was chosen, the parts of each hold, and the use of the engine, as sentences."""
        said, has_a_hold = [], False
        if self.mission.finds_its_load:
            said.append(f"chosen: a launch mass of {self.launch['mass_kg']:.6g} kg")
        if self.mission.launcher is not None and len(self.mission.launcher) > 1:
            said.append(f"chosen: an apogee of {self.launch['apogee_alt_km']:.0f} km at launch")
        for row in self.legs:
            said += [f"chosen for {row.name}: {row.chosen}"] * bool(row.chosen)
            if row.kind == "hold":
                parts = ((key.removesuffix("_m_s"), x) for key, x in row.details.items() if x)
                listed = ", ".join(f"{key.replace('_', '-')} {x:.4g} m/s" for key, x in parts)
                said, has_a_hold = said + [f"{row.name}: {listed}"] * bool(listed), True
        if self.converged and self._total("engine_hours"):
            hours, starts, throughput = map(self._total, _OF_THE_ENGINE)
            said.append(f"engine: {hours:,.1f} hours, {starts:,} starts, {throughput:.4g} kg")
        return said + [IDEAL] * has_a_hold

    def _afterlife(self) -> tuple[CoastCase, tuple | None]:
        """The case of a coast from its end, and the rule that its last transfer was solved for."""
        if not self.converged:
            raise SolveError(self)
        start, last, stays = self.mission.start, self.legs[-1], self.mission.parts()
        areas = [start.spacecraft.area_m2, *(leg.area_m2 for leg in stays if isinstance(leg, Stay))]
        hull = {"mass_kg": last.final_mass_kg, "area_m2": next(filter(None, areas[::-1]), None)}
        rules = [None, *(row.solution.rule for row in self.legs if row.solution)]
        return CoastCase.after(start, last.final_orbit, to_et(last.end), **hull), rules[-1]

    def save(self, path: str | os.PathLike) -> None:
        """Store the budget with its mission and each transfer, for `avgjax.load`."""
        content = {
            "mission": self.mission.to_tables(),
            **{name: getattr(self, name) for name in ("status", "message", "launch", "warnings")},
            "legs": [row.summary() for row in self.legs],
            "solution_version": stored.VERSION,
            "solutions": [row.solution and stored.content_of(row.solution) for row in self.legs],
            "satellites": [stored.without_its_model(x.solution) for x in self.satellites],
        }
        stored.write_document(Path(path), stored.MISSION_FORMAT, stored.MISSION_VERSION, content)

    @classmethod
    def _from_content(
        cls, content: dict[str, Any], solution_of: Callable[[dict], Solution], folder: Path
    ) -> Self:
        def row_of(row: dict[str, Any], solved: dict | None) -> BudgetRow:
            satellites = tuple(
                Satellite(**own, solution=solution_of(stored.with_the_model_of(solved, flight)))
                for own, flight in zip(
                    row.get("satellites", ()), content["satellites"], strict=False
                )
            )
            solution = solved and solution_of(solved)
            return BudgetRow(**row | {"satellites": satellites, "solution": solution})

        rows = tuple(map(row_of, content["legs"], content["solutions"]))
        start, own = content["mission"]
        mission = Mission.from_stored(start, own, folder)
        verdict = content["status"], content["message"]
        return cls(mission, *verdict, rows, content["launch"], tuple(content["warnings"]))

    def save_report(self, path: str | os.PathLike) -> None:
        """One page that opens from disk in a browser, with no network."""
        from avgjax.report import budgets  # plotly is slow to import

        parts = self.summary(), self.table(), self.notes(), *self.mission.to_tables()
        firsts = {x.plane: x.solution.to_dataframe() for x in self.satellites if x.slot == 1}
        budgets.of_a_budget(*parts, firsts).save(path)

    def __str__(self) -> str:
        model = model_line(self.mission.start.model_keys)
        lines = [*map(tables.printable, self.notes()), f"model  {model}"]
        if fleet := [satellite.summary() for satellite in self.satellites]:
            lines.insert(0, tables.as_columns(list(fleet[0]), fleet))
        return "\n".join([tables.as_columns(SHOWN, self.table()), *lines])

    def __repr__(self) -> str:
        return (
            f"Budget({self.status}, days={self.days:.8g}, propellant_kg={self.propellant_kg:.8g})"
        )

    def _repr_html_(self) -> str:
        return self.to_dataframe().to_html(index=False, na_rep="")
