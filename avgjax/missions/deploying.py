"""A deploy leg: every satellite of one launch to its slot, which it holds until the last is in."""

from contextlib import suppress
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

import numpy as np

from avgjax import solver
from avgjax.api.solution import Solution
from avgjax.astro.dates import to_utc
from avgjax.astro.elements import nearest
from avgjax.constants import DAY_S
from avgjax.missions.holding import in_formation
from avgjax.missions.legs import Deploy
from avgjax.missions.mission import Mission
from avgjax.missions.parting import SCHEDULED, Parting, Plane, answers_to
from avgjax.missions.places import mean_phase_deg
from avgjax.missions.state import LegFailed, Step, Waypoint, alike_nearby, orbit_of
from avgjax.missions.transfers import fluence_of
from avgjax.missions.walker import Pattern
from avgjax.problem.departure import Departure
from avgjax.problem.transfer import transfer_after

_DEAR = 0.996  # of the dearest plane's cost, over which a plane may have the dearest satellite
_CHEAP = 0.998  # of that cost, under which a satellite can afford to come early and hold
_SLOTS_SHARE = 0.003  # of the tank, which is kept back for reaching the slots
_NO_HOLD_DAYS = 0.01
_AS_ITS_PLANE = SCHEDULED._replace(
    least_improvements=0, least_gain=2e-4
)  # whose steps downhill it inherits


@dataclass(frozen=True)
class Satellite:
    """One of a deploy leg's. Planes and slots count from 1, and the angles are at the leg's end."""

    plane: int
    slot: int
    in_service: str
    """The UTC at which it is in its slot."""
    propellant_kg: float
    """With its hold until the leg's end, and without the leg's margin."""
    raan_deg: float
    phase_deg: float
    """Its mean argument of latitude."""
    solution: Solution = field(repr=False)

    def summary(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self)[:-1]}


class _Fleet(NamedTuple):
    """Its planes, before any slot."""

    case: Departure
    pattern: Pattern  # with its node and its phase
    planes: list[Plane]
    days: float


def _phase_by_itself(case: Departure, plane: Plane) -> float:
    return mean_phase_deg(orbit_of(case, plane.answer.final, plane.answer.problem.asked.pole))


def _planes(parting: Parting, days: float) -> list[Plane]:
    """A plane arrives as soon as waiting takes it there, unless that would make it the dearest."""
    ends = parting.balanced(days)
    dearest = max(ends, key=lambda plane: plane.answer.cost)
    lags = parting.lags(ends[0].lag_deg, days)
    known = {int(abs(lags - plane.lag_deg).argmin()): plane for plane in (*ends, dearest)}
    others = [n for n in range(len(lags)) if n not in known]
    asked = [(float(lags[n]), min(days, parting.days_by_waiting(lags[n]))) for n in others]
    planes = known | dict(zip(others, parting.planes(asked), strict=True))
    for n, plane in planes.items():
        if plane.days < days and plane.answer.cost > dearest.answer.cost:
            (later,) = parting.planes([(plane.lag_deg, days)])
            planes[n] = min(plane, later, key=lambda each: each.answer.cost)
    return [planes[n] for n in range(len(lags))]


def _fleet(
    case: Departure, leg: Deploy, days: float | None, tank_kg: float, solves_each: bool
) -> _Fleet:
    parting = Parting(case, pattern := Pattern.of(case, leg, days))
    planes = _planes(parting, days := days or round(parting.soonest(tank_kg), 2))
    pattern = pattern._replace(
        aim=pattern.aim._replace(raan_deg=parting.node_of(planes[0].lag_deg))
    )
    if pattern.phase_deg is None:
        # The dearest phase is half a turn from a plane's own, so that is put between two slots.
        n = max(range(len(planes)), key=lambda n: planes[n].answer.cost)
        wanted = _phase_by_itself(case, planes[n]) + 180 + 180 / leg.per_plane
        pattern = pattern._replace(phase_deg=wanted - pattern.phase_at(n, 0, planes[n].days))
    fleet = _Fleet(case, pattern, planes, days)
    return _hastened(fleet, parting) if solves_each else fleet  # that changes only cheap planes


def _hastened(fleet: _Fleet, parting: Parting) -> _Fleet:
    """A plane that waiting cannot reach may come sooner by overshooting, if that is cheap."""
    affordable = _CHEAP * max(plane.answer.cost for plane in fleet.planes)
    for n, plane in enumerate(fleet.planes):
        sooner = plane.answer.cost < affordable and parting.sooner(plane)
        if sooner and sooner.answer.cost < affordable:
            tried = fleet._replace(planes=[*fleet.planes[:n], sooner, *fleet.planes[n + 1 :]])
            with suppress(LegFailed):
                if (
                    max(x.propellant_kg for x in _solutions(tried, _furthest_slots(tried, n)))
                    < affordable
                ):
                    fleet = tried
    return fleet


def _furthest_slots(fleet: _Fleet, n: int) -> list[tuple[int, int]]:
    """Of a plane: the two that lie furthest from its own phase, and so cost the most."""
    plane, slots = fleet.planes[n], range(fleet.pattern.leg.per_plane)
    phases = np.array([fleet.pattern.phase_at(n, slot, plane.days) for slot in slots])
    apart = abs(nearest(phases - _phase_by_itself(fleet.case, plane)))
    return [(n, slot) for slot in np.argsort(-apart)[:2].tolist()]


def _dearest_slots(fleet: _Fleet) -> list[tuple[int, int]]:
    costs = np.array([plane.answer.cost for plane in fleet.planes])
    dear = np.flatnonzero(costs > _DEAR * costs.max()).tolist()
    return [place for n in dear for place in _furthest_slots(fleet, n)]


def _seeds_from(plane: solver.Answer) -> list[solver.Seed]:
    """Seeds from a plane's flight, for ever larger changes of it."""
    own = solver.from_a_flight(plane.solved, plane.unknowns)
    seeds = own, own.widened(), solver.guess_from(plane, plane.duration)
    return [seed._replace(unknowns=None) for seed in seeds]


def _solutions(fleet: _Fleet, places: list[tuple[int, int]]) -> list[Solution]:
    """A slot is a small change of its plane's flight."""
    planes, transfers = fleet.planes, []
    for plane, slot in places:
        target = fleet.pattern.slot_at(plane, slot, planes[plane].days)
        transfers.append(transfer_after(fleet.case, target=target, days=planes[plane].days))
    seeds = {n: _seeds_from(planes[n].answer) for n in {n for n, _ in places}}
    own, wider, far = zip(*(seeds[n] for n, _ in places), strict=True)
    answers = answers_to(transfers, (own, _AS_ITS_PLANE), (wider, SCHEDULED), (far, SCHEDULED))
    verdicts = (solver.Verdict("converged", x, flights=round(float(x.flights))) for x in answers)
    return [
        Solution._of(solver.outcome_of(*pair)) for pair in zip(transfers, verdicts, strict=True)
    ]


def _arrival(mission: Mission, start: Waypoint, found: Solution) -> Waypoint:
    fluence = start.fluence_cm2 + fluence_of(mission, found)
    mass, orbit = float(found.final_mass_kg), orbit_of(found.transfer, found.final)
    return start.after(found.days, orbit, mass_kg=mass, fluence_cm2=fluence, is_placed=True)


def _deployed(mission: Mission, start: Waypoint, fleet: _Fleet, places: list) -> Step:
    """One satellite's hold serves for its whole plane."""
    solutions, holds, steps = _solutions(fleet, places), {}, []
    for (plane, _), found in zip(places, solutions, strict=True):
        end, delta_v = _arrival(mission, start, found), float(found.delta_v_km_s)
        if (left := fleet.days - found.days) > _NO_HOLD_DAYS:
            if plane not in holds:
                holds[plane] = in_formation(mission, end, fleet.pattern, left)
            end, delta_v = (
                holds[plane].nearby(end, np.zeros(0)),
                delta_v + holds[plane].delta_v_km_s,
            )
        burnt = start.mass_kg - end.mass_kg
        steps.append(Step(end, delta_v, burnt, alike_nearby(start, end, True), found))
    satellites = tuple(
        Satellite(
            plane + 1,
            slot + 1,
            to_utc(start.et + found.days * DAY_S)[0] + "Z",
            step.propellant_kg,
            step.end.orbit.raan_deg % 360,
            mean_phase_deg(step.end.orbit),
            found,
        )
        for (plane, slot), found, step in zip(places, solutions, steps, strict=True)
    )
    warnings = tuple(dict.fromkeys(doubt for found in solutions for doubt in found.warnings))
    dearest = max(steps, key=lambda step: step.propellant_kg)
    notes = {"raan_deg": satellites[0].raan_deg, "phase_deg": satellites[0].phase_deg}
    return dearest._replace(satellites=satellites, warnings=warnings, notes=notes)


class Deployer:
    """It keeps the planes that it has found, which then serve a search's trials."""

    def __init__(self, solves_each: bool) -> None:
        """Unless it `solves_each` satellite, it solves only those that may be the dearest."""
        self.solves_each, self.reserve_kg = solves_each, 0.0
        self._last: tuple[tuple, _Fleet] | None = None

    def _fleet(self, mission: Mission, start: Waypoint, leg: Deploy) -> _Fleet:
        key = start, self.reserve_kg
        if self._last is None or self._last[0] != key:
            tank = (start.mass_kg - start.dry_mass_kg - self.reserve_kg) * (1 - _SLOTS_SHARE)
            tank = max(tank / (1 + (leg.delta_v_margin or 0.0)), 1e-9)
            tank = np.inf if mission.finds_its_load else tank
            case, days = start.case(mission, leg), mission.days_of(leg)
            self._last = key, _fleet(case, leg, days, tank, self.solves_each)
        return self._last[1]

    def deployed(self, mission: Mission, start: Waypoint, leg: Deploy, is_final: bool) -> Step:
        """Unless it `is_final`, its dearest plane stands for it, with no slot."""
        if is_final:
            fleet = self._fleet(mission, start, leg)
            each = [(plane, slot) for plane in range(leg.planes) for slot in range(leg.per_plane)]
            return _deployed(
                mission, start, fleet, each if self.solves_each else _dearest_slots(fleet)
            )
        fleet = self._last[1] if self._last else self._fleet(mission, start, leg)
        answer = max((plane.answer for plane in fleet.planes), key=lambda answer: answer.cost)
        kept = 1 - float(answer.propellant) / fleet.case.spacecraft.mass_kg
        orbit = orbit_of(fleet.case, answer.final, answer.problem.asked.pole)
        end = start.after(fleet.days, orbit, mass_kg=kept * start.mass_kg)
        delta_v = -fleet.case.spacecraft.exhaust_speed_km_s * np.log(kept)
        return Step(end, delta_v, start.mass_kg - end.mass_kg, alike_nearby(start, end, True))
