"""A budget's rows, from the legs as they were flown."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from avgjax.api.solution import Solution
from avgjax.astro.dates import to_utc
from avgjax.constants import DAY_S, Values
from avgjax.dynamics.model import LONGITUDE, MASS, TIME
from avgjax.flight import survey
from avgjax.missions.attempts import Attempt
from avgjax.missions.deploying import Satellite
from avgjax.missions.legs import Burn, Deploy, Leg, TransferLeg
from avgjax.missions.mission import Mission
from avgjax.missions.places import is_synchronous, mean_east_deg
from avgjax.missions.state import EngineUse, Step, Waypoint
from avgjax.problem.days_off import working_share
from avgjax.problem.sources import ELEMENTS

_SAMPLES = 512


@dataclass(frozen=True)
class BudgetRow:
    """One leg as it is flown. A transfer has its `solution`, and a burn or a hold its `details`."""

    name: str
    kind: str
    start: str
    end: str
    days: float
    delta_v_km_s: float
    propellant_kg: float
    dropped_kg: float
    """Under zero for a mass that is taken on."""
    final_mass_kg: float
    final_orbit: dict[str, float]
    details: dict[str, float]
    longitude_deg: float | None = None
    """The mean east longitude at its end, on a synchronous orbit."""
    engine_hours: float | None = None
    """For which the electric engine is on. It and the next two are None where that is not used."""
    engine_starts: int | None = None
    throughput_kg: float | None = None
    chosen: str = ""
    """What the case left open."""
    warnings: list[str] = field(default_factory=list)
    satellites: tuple[Satellite, ...] = field(default=(), repr=False)
    """A deploy's. All else in its row is the dearest one's."""
    solution: Solution | None = field(default=None, repr=False)

    def summary(self) -> dict[str, Any]:
        own = {item.name: getattr(self, item.name) for item in fields(self)[:-2]}
        satellites = [satellite.summary() for satellite in self.satellites]
        return own | ({"satellites": satellites} if satellites else {})


def _use_of(solution: Solution) -> EngineUse:
    transfer, craft = solution.transfer, solution.transfer.spacecraft
    if not solution.propellant_kg:
        return EngineUse()
    states = solution.states(np.linspace(0, solution.days, _SAMPLES))
    around, is_burning = survey.survey(states, solution.model()), np.diff(states[:, MASS]) < 0

    def summed(rates: Values, by: int) -> float:
        return float(np.sum(is_burning * np.diff(states[:, by]) * (rates[1:] + rates[:-1]) / 2))

    seconds = 1e3 * solution.propellant_kg * craft.exhaust_speed_km_s / craft.full_thrust_n
    if craft.throttle_table is not None:
        duty = craft.duty_cycle * working_share(transfer)
        seconds = duty * summed(around.burn_fraction, TIME) * transfer.body.time_unit_s
    starts = max(summed(around.burns, LONGITUDE) / (2 * np.pi), 1)
    return EngineUse(solution.propellant_kg, seconds / 3600, starts)


def _chosen(leg: Leg, step: Step, days: float) -> str:
    if isinstance(leg, TransferLeg) and (leg.days is None or leg.arrive == "by"):
        return f"{days:.2f} days"
    if isinstance(leg, Deploy) and step.notes:
        pattern = "the first slot ends at a node of {raan_deg:.2f}° and a phase of {phase_deg:.2f}°"
        return f"{days:.2f} days; " * (leg.objective == "time") + pattern.format(**step.notes)
    if not (isinstance(leg, Burn) and step.notes and step.delta_v_km_s):
        return ""
    size = [f"{1e3 * step.delta_v_km_s:.1f} m/s"] * (leg.delta_v_m_s is None)
    aim = ["pitch {pitch_deg:.1f}°", "yaw {yaw_deg:.1f}°"] * (leg.direction is None)
    return ", ".join([*size, "true anomaly {true_anomaly_deg:.1f}°", *aim]).format(**step.notes)


def _row(mission: Mission, leg: Leg, kind: str, start: Waypoint, step: Step) -> BudgetRow:
    end, case, burnt = step.end, mission.start, float(step.propellant_kg)
    days, engine = round((end.et - start.et) / DAY_S, 8), {}
    if use := _use_of(step.solution) if step.solution else step.use:
        hours = float(use.hours * burnt / (use.propellant_kg or 1.0))
        engine = {"engine_hours": hours, "engine_starts": round(use.starts), "throughput_kg": burnt}
    name = leg.name or leg.kind
    return BudgetRow(
        name=name if kind == leg.kind else f"{name}: into the box",
        kind=kind,
        start=to_utc(start.et)[0] + "Z",
        end=to_utc(end.et)[0] + "Z",
        days=days,
        delta_v_km_s=float(step.delta_v_km_s),
        propellant_kg=burnt,
        dropped_kg=0.0 - getattr(leg, "mass_change_kg", 0.0),
        final_mass_kg=float(end.mass_kg),
        final_orbit={name: float(getattr(end.orbit, name)) for name in ELEMENTS},
        details={name: float(value) for name, value in (step.notes or {}).items()},
        longitude_deg=mean_east_deg(case, end.orbit, end.et)
        if is_synchronous(case, end.orbit)
        else None,
        chosen=_chosen(leg, step, days),
        warnings=list(step.warnings),
        satellites=step.satellites,
        solution=step.solution,
        **engine,
    )


def rows_of(mission: Mission, flown: Attempt) -> Iterator[tuple[int, BudgetRow]]:
    """Each with its leg's number. A hold that has to enter its box has two."""
    legs = zip(flown.legs, flown.states, flown.steps, strict=False)
    for count, (leg, start, step) in enumerate(legs, start=1):
        if step.entry:
            yield count, _row(mission, leg, "entry", start, step.entry)
        yield count, _row(mission, leg, leg.kind, step.entry.end if step.entry else start, step)
