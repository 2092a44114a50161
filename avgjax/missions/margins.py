"""A leg's margin on its Δv, and what a mission must have left when its legs are flown."""

from typing import NamedTuple

import numpy as np

from avgjax.missions.attempts import Attempt
from avgjax.missions.mission import Mission
from avgjax.missions.state import LegFailed, Step, Waypoint

ROUNDING = 1e-6  # of the mass


def with_its_margin(step: Step, start: Waypoint, margin: float) -> Step:
    """It burns that much more, at the leg's own exhaust speed, and ends on the same orbit."""
    if not (margin and step.delta_v_km_s):
        return step

    def lighter(first: Waypoint, last: Waypoint) -> Waypoint:
        return last._replace(mass_kg=last.mass_kg * (last.mass_kg / first.mass_kg) ** margin)

    def nearby(state: Waypoint, choices: np.ndarray) -> Waypoint:
        return lighter(state, step.nearby(state, choices))

    end, entry = lighter(start, step.end), step.entry and with_its_margin(step.entry, start, margin)
    return step._replace(
        end=end,
        delta_v_km_s=(1 + margin) * step.delta_v_km_s,
        propellant_kg=(entry.end if entry else start).mass_kg - end.mass_kg,
        nearby=nearby,
        notes=(step.notes or {}) | {"margin_m_s": 1e3 * margin * step.delta_v_km_s},
        entry=entry,
    )


class Reserves(NamedTuple):
    """The propellant that is still aboard at the end, in kg."""

    margin: float
    residuals: float
    unused: float  # under zero if the tank lacks some; with no dry mass it is zero

    @classmethod
    def of(cls, mission: Mission, launch_kg: float, burnt_kg: float) -> "Reserves":
        margin, dry = mission.margin * burnt_kg, mission.start.spacecraft.dry_mass_kg
        loaded = launch_kg - dry if dry else (burnt_kg + margin) / (1 - mission.residuals)
        residuals = mission.residuals * loaded
        return cls(margin, residuals, loaded - burnt_kg - margin - residuals if dry else 0.0)


def unused_kg(mission: Mission, flown: Attempt) -> float:
    steps = [part for step in flown.steps for part in (step.entry, step) if part]
    return Reserves.of(mission, flown.start.mass_kg, sum(x.propellant_kg for x in steps)).unused


def within_the_tank(flown: Attempt) -> Attempt:
    """The legs are flown with no tank. This ends them at the one that runs dry."""
    for n, step in enumerate(flown.steps):
        if (lacking := step.end.dry_mass_kg - step.end.mass_kg) > ROUNDING * step.end.mass_kg:
            message = f"it needs {lacking:.4g} kg more than is aboard: lower dry_mass_kg"
            return flown._replace(steps=flown.steps[:n], failure=LegFailed("infeasible", message))
    return flown
