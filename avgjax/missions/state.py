"""What one leg hands to the next, and what a leg has done."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from avgjax.api.solution import Solution
from avgjax.astro import elements
from avgjax.constants import DAY_S
from avgjax.missions.legs import Leg
from avgjax.missions.mission import Mission
from avgjax.missions.places import at_mean_longitude, mean_longitude_deg
from avgjax.problem import canonical
from avgjax.problem.departure import Departure
from avgjax.problem.orbit import Orbit
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.sources import ELEMENTS, KEPLERIAN
from avgjax.problem.spacecraft import Spacecraft


class Waypoint(NamedTuple):
    orbit: Orbit
    et: float
    mass_kg: float
    dry_mass_kg: float
    area_m2: float | None
    fluence_cm2: float = 0.0  # so far, if the arrays age or it has a limit
    is_placed: bool = False  # whether the case has said where it is along its orbit

    @classmethod
    def at_launch(cls, mission: Mission, apogee_alt_km: float | None) -> "Waypoint":
        orbit, craft = mission.start.initial, mission.start.spacecraft
        mass = craft.mass_kg
        if mission.launcher is not None:
            orbit = orbit.replace(
                perigee_alt_km=mission.perigee_alt_km, apogee_alt_km=apogee_alt_km
            )
            mass = float(np.interp(apogee_alt_km or 0, *mission.launcher.T))
            orbit = (
                mission.start.replace(initial=orbit).initial if orbit.placement.decided else orbit
            )
        is_placed = orbit.epoch_et is not None or orbit.placement.longitude_deg is not None
        masses = mass, craft.dry_mass_kg
        return cls(orbit, mission.start.epoch_et, *masses, craft.area_m2, is_placed=is_placed)

    def after(self, days: float, orbit: Orbit, **changes: Any) -> "Waypoint":
        et = self.et + float(days) * DAY_S
        return self._replace(orbit=orbit.replace(epoch_et=None), et=et, **changes)

    def spacecraft(self, mission: Mission, leg: Leg) -> Spacecraft:
        """With no tank, which is the whole mission's.

        Aged arrays are new ones with less power and a later knee: the law is the same.
        """
        craft = leg.craft_from(mission.start.spacecraft.replace(area_m2=self.area_m2))
        changes = {"mass_kg": self.mass_kg, "dry_mass_kg": 0.0}
        if craft.ages and self.fluence_cm2:
            knee, loss = craft.array_knee_cm2, craft.array_loss_per_decade
            left = 1 - loss * np.log10(1 + self.fluence_cm2 / knee)
            changes["power_w" if craft.array_w is None else "array_w"] = left * craft.arrays_w
            changes["array_loss_per_decade"] = loss / left
            changes["array_knee_cm2"] = knee + self.fluence_cm2
        return craft.replace(**changes)

    def case(self, mission: Mission, leg: Leg) -> Departure:
        """The mission's forces and limits, from here. Its fluence is what is left."""
        start, craft = mission.start, self.spacecraft(mission, leg)
        here = {"initial": self.orbit, "epoch_et": self.et, "spacecraft": craft}
        if (limit := start.max_proton_fluence_cm2) is not None:
            here["max_proton_fluence_cm2"] = max(limit - self.fluence_cm2, 1e-9 * limit)
        here["mean_longitude"] = start.mean_longitude or mission.has_a_slot
        return start.replace(**here, equator=start.equator, j2_squared=start.j2_squared)


def orbit_of(case: Orbiter, y: Any, pole: float | None = None) -> Orbit:
    """Of an averaged state, which is in the case's own frame unless its `pole` is given."""
    a, e, *angles = elements.to_keplerian(
        canonical.with_true_longitude(case, y), pole or canonical.pole(case)
    )
    numbers = map(float, (a * case.body.radius_km, e, *np.degrees(angles)))
    return Orbit(**dict[str, Any](zip(KEPLERIAN, numbers, strict=True)))


class LegFailed(Exception):
    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


class EngineUse(NamedTuple):
    """Of the electric engine, without the leg's margin."""

    propellant_kg: float = 0.0
    hours: float = 0.0
    starts: float = 0.0


class Step(NamedTuple):
    """A leg as it was flown."""

    end: Waypoint
    delta_v_km_s: float
    propellant_kg: float
    # Where it would end from a nearby start and with nearby choices, to first order.
    nearby: Callable[[Waypoint, np.ndarray], Waypoint]
    solution: Solution | None = None
    notes: dict[str, Any] | None = None
    warnings: tuple[str, ...] = ()
    cost_nearby: Any = None  # a transfer's `CostNearby`
    use: EngineUse | None = None  # a transfer's is found only for the budget
    satellites: tuple = ()  # a deploy's
    entry: Any = None  # the Step by which a hold entered its box, whose figures it does not have


def alike_nearby(start: Waypoint, end: Waypoint, has_burnt: bool) -> Callable:
    """From a nearby start, a leg changes the orbit by as much, and burns as large a share."""

    def nearby(state: Waypoint, _: np.ndarray) -> Waypoint:
        angles = {
            name: getattr(end.orbit, name) + getattr(state.orbit, name) - getattr(start.orbit, name)
            for name in ELEMENTS
        }
        angles["e"], angles["i_deg"] = abs(angles["e"]), np.clip(angles["i_deg"], 0, 180)
        kept = end.mass_kg / start.mass_kg if has_burnt else 1.0
        first, last, now = (mean_longitude_deg(each.orbit) for each in (start, end, state))
        return end._replace(
            orbit=at_mean_longitude(end.orbit.replace(**angles), last + now - first),
            et=end.et + state.et - start.et,
            mass_kg=end.mass_kg + kept * (state.mass_kg - start.mass_kg),
            fluence_cm2=end.fluence_cm2 + state.fluence_cm2 - start.fluence_cm2,
        )

    return nearby
