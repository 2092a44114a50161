"""Legs that need no solve: a coast, and an allowance."""

import numpy as np

from avgjax.api.coasting import Coast, coast
from avgjax.constants import G0_KM_S2
from avgjax.missions import limits
from avgjax.missions.legs import Allowance, Stay
from avgjax.missions.mission import Mission
from avgjax.missions.state import EngineUse, LegFailed, Step, Waypoint, alike_nearby, orbit_of
from avgjax.problem.departure import Departure

_FLUX_SAMPLES = 512


def coasted(case: Departure, days: float) -> Coast:
    upright = case.replace(spacecraft=case.spacecraft.replace(tumbling_area_m2=None))
    if (flown := coast(upright, days)).status == "re_entered":
        raise LegFailed("infeasible", f"it re-enters after {flown.days:.4g} days: stay higher")
    return flown


def stayed(mission: Mission, start: Waypoint, leg: Stay) -> Step:
    """The mass and the area change as the stay begins."""
    mass, dry = start.mass_kg + leg.mass_change_kg, start.dry_mass_kg
    if mass <= 0:
        raise LegFailed("infeasible", f"mass_change_kg takes more than the {start.mass_kg:.6g} kg")
    changed = start._replace(mass_kg=mass, area_m2=leg.area_m2 or start.area_m2)
    changed = changed._replace(dry_mass_kg=dry and max(dry + leg.mass_change_kg, 0.0))
    flown = coasted(case := changed.case(mission, leg), leg.days)
    limits.require_the_altitudes(case, *flown._altitude_range())
    end = changed.after(leg.days, orbit_of(flown.case, flown._final))
    if mission.start.sums_fluence:
        met = limits.fluence_along(mission.start, flown._states(_FLUX_SAMPLES))
        end = end._replace(fluence_cm2=start.fluence_cm2 + met)
    return Step(end, 0.0, 0.0, alike_nearby(start, end, False), warnings=flown.warnings)


def allowed(mission: Mission, start: Waypoint, leg: Allowance) -> Step:
    """By the electric engine, unless the leg gives a `chemical_isp_s` of its own."""
    craft = start.spacecraft(mission, leg)
    is_chemical = "chemical_isp_s" in (leg.spacecraft or {})
    speed = G0_KM_S2 * craft.chemical_isp_s if is_chemical else craft.exhaust_speed_km_s
    burnt = leg.propellant_kg
    if burnt is None:
        burnt = float(-start.mass_kg * np.expm1(-1e-3 * leg.delta_v_m_s / speed))
    if burnt >= start.mass_kg:
        raise LegFailed("infeasible", f"it takes more than the {start.mass_kg:.6g} kg: give less")
    end = start._replace(mass_kg=start.mass_kg - burnt)
    use = None if is_chemical else EngineUse(burnt, burnt * speed / craft.full_thrust_n / 3.6)
    nearby = alike_nearby(start, end, leg.propellant_kg is None)
    return Step(end, float(speed * np.log(start.mass_kg / end.mass_kg)), burnt, nearby, use=use)
