"""What one leg hands to the next, and what a leg has done."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from avgjax.api.solution import Solution
from avgjax.astro import elements
from avgjax.constants import DAY_S
from avgjax.missions.mission import Mission
from avgjax.problem import canonical
from avgjax.problem.departure import Departure
from avgjax.problem.orbit import Orbit
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.sources import KEPLERIAN
from avgjax.problem.spacecraft import Spacecraft


class Waypoint(NamedTuple):
    orbit: Orbit
    et: float
    mass_kg: float
    dry_mass_kg: float
    area_m2: float | None
    fluence_cm2: float = 0.0  # that has aged the arrays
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

    def spacecraft(self, mission: Mission) -> Spacecraft:
        """Aged arrays are new ones with less power and a later knee: the law is the same."""
        craft = mission.start.spacecraft
        changes = {
            "mass_kg": self.mass_kg,
            "dry_mass_kg": self.dry_mass_kg,
            "area_m2": self.area_m2,
        }
        if craft.ages and self.fluence_cm2:
            knee, loss = craft.array_knee_cm2, craft.array_loss_per_decade
            left = 1 - loss * np.log10(1 + self.fluence_cm2 / knee)
            changes |= {"power_w": left * craft.power_w, "array_loss_per_decade": loss / left}
            changes["array_knee_cm2"] = knee + self.fluence_cm2
        return craft.replace(**changes)

    def case(self, mission: Mission) -> Departure:
        """The mission's forces and limits, from here."""
        start = mission.start
        here = {"initial": self.orbit, "epoch_et": self.et, "spacecraft": self.spacecraft(mission)}
        here["mean_longitude"] = start.mean_longitude or mission.has_a_slot
        return start.replace(**here, equator=start.equator, j2_squared=start.j2_squared)


def orbit_of(case: Orbiter, y: Any) -> Orbit:
    """Of an averaged state."""
    a, e, *angles = elements.to_keplerian(
        canonical.with_true_longitude(case, y), canonical.pole(case)
    )
    numbers = map(float, (a * case.body.radius_km, e, *np.degrees(angles)))
    return Orbit(**dict[str, Any](zip(KEPLERIAN, numbers, strict=True)))


class LegFailed(Exception):
    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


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
