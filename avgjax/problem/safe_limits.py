"""The floor and the ceiling of a transfer that gives none.

The floor keeps it where it could climb out of the air again. The ceiling keeps it where a third
body can be averaged. Both read a `Transfer`, whose numbers may be plain, traced, or columns.
"""

from typing import Any

import numpy as np

from avgjax.astro import air, air_series
from avgjax.constants import DAY_S, Number
from avgjax.problem.days_off import working_share
from avgjax.values import Column, array_module, is_tracer, value_of

USUAL_AREA_M2_KG = 0.01
_LEAST_FLOOR_KM = 150.0
_THRUST_OVER_DRAG = 2.0
_UNDER_AN_END_KM = 5.0  # room for the swings of the perigee, as the flight leaves or nears that end
_HEIGHTS_KM = np.arange(_LEAST_FLOOR_KM, 1001.0, 10.0)
_APOGEE_SINKS_KM = 2000.0  # a dive may take the apogee this far under the lower end's
_OPEN_ENDED_DAYS = 365.0  # the weather of a flight whose days are still unknown
# Past these apogees the average of the other body's pull fails: `benchmarks/high_orbits.py`.
FARTHEST_KM = {"moon": 180_000.0, "earth": 15_000.0}


def _each(value: Number) -> Any:
    """A number, with a last axis for the heights."""
    return array_module(value).asarray(value)[..., None]


def apsides_km(orbit: Any, radius_km: Number) -> tuple[Number, Number] | None:
    """As altitudes. A free element gives the highest perigee and the lowest apogee that it can."""
    if orbit.a_km is not None:
        e = 0.0 if orbit.e is None else orbit.e
        return orbit.a_km * (1 - e) - radius_km, orbit.a_km * (1 + e) - radius_km
    lone = (getattr(orbit, key, None) for key in ("perigee_alt_km", "apogee_alt_km"))
    return next(((altitude, altitude) for altitude in lone if altitude is not None), None)


def _expected_activity(case: Any) -> Any:
    """The air's variables, in the most active month of the flight."""
    if case.space_weather is None:
        return air.activity(case.f107, case.f107, case.ap)
    days = _OPEN_ENDED_DAYS if case.days is None else case.days
    first, days = (x if (known := value_of(x)) is None else known for x in (case.epoch_et, days))
    dates = _each(first / DAY_S) + _each(days) * np.linspace(0, 1, 16)
    flux = array_module(dates).interp(dates, *case.space_weather.monthly_flux).max(axis=-1)
    return air.activity(flux, flux, case.ap)


def _log_density(case: Any) -> Any:
    body = case.body
    if case.atmosphere != "exponential":
        return air_series.mean_log_density(_HEIGHTS_KM, _expected_activity(case))
    base = array_module(body.density_kg_m3).log(_each(body.density_kg_m3))
    return base + (_each(body.density_alt_km) - _HEIGHTS_KM) / _each(body.scale_height_km)


def _mean_drag_n(case: Any, lowest_apogee_km: Number) -> Any:
    """With the perigee at each height: the steady force along the track that does as much work."""
    craft, mu, radius = case.spacecraft, _each(case.body.mu_km3_s2), _each(case.body.radius_km)
    area = USUAL_AREA_M2_KG * craft.mass_kg if craft.area_m2 is None else craft.area_m2
    logs, perigee = _log_density(case), radius + _HEIGHTS_KM
    xp = array_module(logs, perigee, lowest_apogee_km)
    apogee = xp.maximum(perigee + 1e-3, radius + _each(lowest_apogee_km) - _APOGEE_SINKS_KM)
    e, size = (apogee - perigee) / (apogee + perigee), (apogee + perigee) / 2
    scale_height = -(_HEIGHTS_KM[1] - _HEIGHTS_KM[0]) / xp.gradient(logs, axis=-1)
    # Near perigee the height grows as the square of the time, so the density is a bell curve.
    time_share = xp.minimum(perigee * (scale_height / (2 * np.pi * e * size**3)) ** 0.5, 1.0)
    speed_square = mu * (1 + e) / perigee
    at_perigee = 5e5 * _each(craft.drag_coefficient * area) * xp.exp(logs) * speed_square
    return at_perigee * time_share * (speed_square * size / mu) ** 0.5


def _mean_thrust_n(case: Any) -> Number:
    """In the longest eclipses of a low orbit, which take two fifths of a revolution."""
    craft = case.spacecraft
    thrust = craft.full_thrust_n * craft.duty_cycle * working_share(case)
    if craft.arrays_w is not None:
        hungriest = max(row.power_w for row in craft.throttle_table)
        watts = craft.arrays_w - craft.energy_budget.get("bus", 0.0) / 0.6
        thrust = thrust * array_module(watts).clip(watts / hungriest, 1e-3, 1.0)
    share = 1 - 0.4 * case.eclipse * (1 - craft.shadow_thrust_fraction)
    if craft.max_burn_fraction is not None:
        share = array_module(share, craft.max_burn_fraction).minimum(share, craft.max_burn_fraction)
    return thrust * share


def _where_the_engine_wins_km(case: Any, lowest_apogee_km: Number) -> Number:
    ratio = _THRUST_OVER_DRAG * _mean_drag_n(case, lowest_apogee_km) / _each(_mean_thrust_n(case))
    xp = array_module(ratio)
    excess = xp.log(ratio + 1e-300)
    # The excess falls with the height. This sums the share of each step in which it is positive.
    shares = xp.clip(excess[..., :-1] / xp.maximum(-xp.diff(excess), 1e-9), 0, 1)
    return _HEIGHTS_KM[0] + shares @ np.diff(_HEIGHTS_KM)


def floor_alt_km(case: Any) -> Number:
    """150 km, and where the engine beats twice the drag; or a little under an end that is lower."""
    if case.body.name is None:
        return 0.0
    start = apsides_km(case.initial, case.body.radius_km)
    end = apsides_km(case.aim, case.body.radius_km) or start
    assert start is not None and end is not None
    xp = array_module(*start, *end)
    lowest_perigee, lowest_apogee = (xp.minimum(*pair) for pair in zip(start, end, strict=True))
    under_the_ends = xp.maximum(lowest_perigee - _UNDER_AN_END_KM, 0.0)
    safe = _where_the_engine_wins_km(case, lowest_apogee) if case.drag else _LEAST_FLOOR_KM
    floor = array_module(safe, under_the_ends).minimum(safe, under_the_ends)
    if is_tracer(floor):
        return floor
    return np.asarray(floor).view(Column) if np.ndim(floor) else float(floor)


def ceiling_alt_km(case: Any) -> Number:
    """Or None. The paper's preset has no limits of its own."""
    if case.preset == "paper" or case.companion is None:
        return None
    return FARTHEST_KM[case.companion] - case.body.radius_km
