"""Legs that stay on their orbit: a coast, and station keeping in GEO or in low orbit."""

from dataclasses import replace

import numpy as np

from avgjax.api.coasting import Coast, coast
from avgjax.astro import frames, geopotential
from avgjax.astro.body import MOON_MU_KM3_S2, SUN_MU_KM3_S2
from avgjax.astro.space_weather import YEAR_DAYS
from avgjax.constants import DAY_S, G0_KM_S2
from avgjax.errors import InputError
from avgjax.flight import survey
from avgjax.missions.legs import Hold, Stay
from avgjax.missions.mission import Mission
from avgjax.missions.places import (
    at_mean_longitude,
    is_synchronous,
    mean_east_deg,
    mean_longitude_deg,
)
from avgjax.missions.state import LegFailed, Step, Waypoint, orbit_of
from avgjax.problem import canonical, days_off
from avgjax.problem.departure import Departure
from avgjax.problem.orbit import Orbit
from avgjax.problem.sources import ELEMENTS

# The Sun swings a geostationary plane by this twice a year, and the Moon twice a month. A box that
# is wider than a swing need not follow it.
_SWINGS = ((0.023, YEAR_DAYS / 2), (0.0035, 13.66))  # degrees, and days
_TESSERAL_TERMS = [(degree, order) for degree in range(2, 5) for order in range(1, degree + 1)]
_TIGHTEST_DEG = 0.002  # about a day's drift
_SHADOW_HALF_ANGLE = np.radians(8.7)  # in GEO, at an equinox, a quarter turn from the burns
_SLIGHT_FALL_KM = 0.3
_ROUND_E = 0.05


def _fluence(case: Departure, days: float) -> float:
    """That ages the arrays meanwhile, if the orbit keeps its size and shape."""
    if not case.spacecraft.ages:
        return 0.0
    perigees = case.initial.argp_deg + np.arange(0, 180, 30)
    turned = (case.replace(initial=case.initial.replace(argp_deg=angle)) for angle in perigees)
    states = np.array([canonical.initial_state(each, {}, 0.0) for each in turned])
    model = canonical.coasting_model(case, 0.0).replace(belt=canonical.summed_belt(case))
    flux = survey.flux(states, model).mean()
    return float(flux * canonical.duration(case, days) * canonical.FLUENCE_UNIT_CM2)


def _step(start: Waypoint, end: Waypoint, delta_v: float = 0.0, **more: object) -> Step:
    """From a nearby start, it changes the orbit by as much, and the mass as its cost does."""

    def nearby(state: Waypoint, _: np.ndarray) -> Waypoint:
        angles = {
            name: getattr(end.orbit, name) + getattr(state.orbit, name) - getattr(start.orbit, name)
            for name in ELEMENTS
        }
        angles["e"], angles["i_deg"] = abs(angles["e"]), np.clip(angles["i_deg"], 0, 180)
        kept = end.mass_kg / start.mass_kg if delta_v else 1.0
        first, last, now = (mean_longitude_deg(each.orbit) for each in (start, end, state))
        return end._replace(
            orbit=at_mean_longitude(end.orbit.replace(**angles), last + now - first),
            et=end.et + state.et - start.et,
            mass_kg=end.mass_kg + kept * (state.mass_kg - start.mass_kg),
        )

    return Step(end, delta_v, (start.mass_kg - end.mass_kg) * bool(delta_v), nearby)._replace(
        **more
    )


def _coasted(case: Departure, days: float) -> Coast:
    if (flown := coast(case, days)).status == "re_entered":
        raise LegFailed("infeasible", f"it re-enters after {flown.days:.4g} days: stay higher")
    return flown


def _last_orbit(flown: Coast) -> Orbit:
    return orbit_of(flown.case, flown._legs[-1].final)


def stayed(mission: Mission, start: Waypoint, leg: Stay) -> Step:
    """The mass and the area change as the stay begins."""
    mass, dry = start.mass_kg + leg.mass_change_kg, start.dry_mass_kg
    if mass <= 0:
        raise LegFailed("infeasible", f"mass_change_kg takes more than the {start.mass_kg:.6g} kg")
    changed = start._replace(mass_kg=mass, area_m2=leg.area_m2 or start.area_m2)
    changed = changed._replace(dry_mass_kg=dry and max(dry + leg.mass_change_kg, 0.0))
    flown = _coasted(case := changed.case(mission), leg.days)
    fluence = start.fluence_cm2 + _fluence(case, leg.days)
    end = changed.after(leg.days, _last_orbit(flown), fluence_cm2=fluence)
    return _step(start, end, warnings=flown.warnings)


def _engines(mission: Mission, state: Waypoint) -> list[tuple[float, float]]:
    """The mean thrust in kN and the exhaust speed of each way to run, the most frugal first."""
    craft = state.spacecraft(mission)
    points = [(craft.thrust_n, craft.isp_s)]
    if craft.throttle_table is not None:
        rows = (row for row in craft.throttle_table if row.power_w <= (craft.power_w or np.inf))
        points = sorted(((row.thrust_n, row.isp_s) for row in rows), key=lambda point: -point[1])
    share = craft.duty_cycle * days_off.working_share(mission.start)
    return [(1e-3 * share * thrust, G0_KM_S2 * isp) for thrust, isp in points]


def _plane_drift(case: Departure, days: float, within_deg: float) -> np.ndarray:
    """Of an equatorial circle's pole, in radians each day, less the swings that the box takes."""
    from scipy.ndimage import uniform_filter1d

    lead, ephemeris = 100, replace(case.ephemeris, is_extended=True)
    times = case.epoch_et + DAY_S * np.arange(-lead, np.ceil(days) + lead)
    times = np.clip(times, *ephemeris.coverage(case.epoch_et))
    axes, rates = frames.equator_axes("Earth", "of-date", case.epoch_et), np.zeros((2, len(times)))
    for body, mu in (("sun", SUN_MU_KM3_S2), ("moon", MOON_MU_KM3_S2)):
        r = axes @ ephemeris.interpolated(body, times).T
        rates += 1.5 * mu * r[2] * r[:2] / np.linalg.norm(r, axis=0) ** 5 / case.body.spin_rad_s
    for swing_deg, period_days in _SWINGS:
        rates = uniform_filter1d(rates, round(period_days)) if within_deg > swing_deg else rates
    return DAY_S * np.linalg.norm(rates[:, lead:-lead], axis=0)


def _east_pull(case: Departure, longitude_deg: float | None) -> float:
    """Of the Earth's uneven equator, in km/s²: at the slot, or with none at the worst longitude."""
    from scipy.special import factorial, lpmv

    east = np.radians(np.arange(360) if longitude_deg is None else [longitude_deg])
    (cosines, sines), pull = geopotential.harmonics(case.body, 0, 4), 0.0
    for n, m in _TESSERAL_TERMS:
        legendre = (
            (-1) ** m
            * lpmv(m, n, 0)
            * np.sqrt(2 * (2 * n + 1) * factorial(n - m) / factorial(n + m))
        )
        wave = sines[n, m] * np.cos(m * east) - cosines[n, m] * np.sin(m * east)
        pull = pull + (case.body.radius_km / case.initial.a_km) ** n * m * legendre * wave
    return float(np.max(np.abs(pull)) * case.body.mu_km3_s2 / case.initial.a_km**2)


def _in_geo(mission: Mission, start: Waypoint, leg: Hold) -> Step:
    """Each day has a burn about each node. The longer those are, the more of them is wasted."""
    case, days = start.case(mission), leg.years * YEAR_DAYS
    speed = np.sqrt(case.body.mu_km3_s2 / case.initial.a_km)
    is_in_geo = case.body.is_earth and is_synchronous(case, case.initial)
    if not is_in_geo or case.initial.e > 0.01 or case.initial.i_deg > 1:
        raise InputError("within_deg is for GEO, and the orbit is not there: give within_km")
    north = speed * _plane_drift(case, days, leg.within_deg)
    rests = days_off.spans_between(case, 0.0, days * DAY_S)
    longest_rest = max((end - first for first, end in rests), default=0.0) / DAY_S
    if leg.within_deg < max(_TIGHTEST_DEG, np.degrees(north.max() / speed) * longest_rest / 2):
        raise LegFailed(
            "infeasible", "the orbit drifts out of the box between burns: widen within_deg"
        )
    station_deg = mean_east_deg(case, start.orbit, start.et)
    east = _east_pull(case, station_deg if start.is_placed else None) * DAY_S
    widest = min(
        np.pi / 2 - _SHADOW_HALF_ANGLE * case.eclipse,
        np.pi / 2 * (case.spacecraft.max_burn_fraction or 1),
    )
    meridian = frames.meridian_deg("Earth", case.equator, start.et + days * DAY_S)
    on_station = at_mean_longitude(start.orbit, station_deg + meridian)
    end = start.after(days, on_station, fluence_cm2=start.fluence_cm2 + _fluence(case, days))
    engines, mass, delta_v = _engines(mission, end), start.mass_kg, 0.0
    for day, needed in enumerate(north * np.clip(days - np.arange(len(north)), 0, 1)):
        sines = ((np.pi * needed * mass / (2 * DAY_S * thrust), c) for thrust, c in engines)
        sine, exhaust = next((each for each in sines if each[0] <= np.sin(widest)), (None, 0.0))
        if sine is None:
            message = f"on day {day} the engine cannot undo the plane's drift: give more thrust"
            raise LegFailed("infeasible", message)
        spent = needed * np.arcsin(sine) / sine + east * min(days - day, 1) if sine else 0.0
        mass, delta_v = mass * np.exp(-spent / exhaust), delta_v + spent
    notes = {"north_south_m_s": 1e3 * north.mean() * days, "east_west_m_s": 1e3 * east * days}
    doubts = ("there is no longitude_deg before this hold, so it is at the worst one",)
    warnings = () if start.is_placed else doubts
    return _step(
        start, end._replace(mass_kg=float(mass)), float(delta_v), notes=notes, warnings=warnings
    )


def _sunlit_shares(case: Departure, history: dict) -> np.ndarray:
    """Of each day's revolutions, weighted by the thrust that is left in shadow."""
    if not case.eclipse or case.spacecraft.battery_wh:
        return np.ones(len(history["days"]))
    times = case.epoch_et + DAY_S * np.asarray(history["days"])
    axes = frames.equator_axes(case.body.name, case.equator, case.epoch_et)
    sun = axes @ replace(case.ephemeris, is_extended=True).positions("sun", times).T
    i, node = np.radians([history["i_deg"], history["raan_deg"]])
    normal = np.array([np.sin(i) * np.sin(node), -np.sin(i) * np.cos(node), np.cos(i)])
    cos_beta = np.sqrt(1 - (np.sum(normal * sun, axis=0) / np.linalg.norm(sun, axis=0)) ** 2)
    grazing = np.sqrt(1 - (case.body.radius_km / case.initial.a_km) ** 2)
    dark = np.arccos(np.minimum(grazing / cos_beta, 1)) / np.pi
    return 1 - dark * (1 - case.spacecraft.shadow_thrust_fraction)


def _against_drag(mission: Mission, start: Waypoint, leg: Hold) -> Step:
    """A coast with a tiny share of the area stays at its height, and its fall measures the drag."""
    case, days = start.case(mission), leg.years * YEAR_DAYS
    end = start.after(days, start.orbit, fluence_cm2=start.fluence_cm2 + _fluence(case, days))
    if case.initial.e > _ROUND_E:
        raise InputError(f"within_km is for an e under {_ROUND_E}, and it is {case.initial.e:.3g}")
    if not case.has_drag:
        end = end.after(0.0, _last_orbit(_coasted(case, days)))
        return _step(start, end, warnings=("with no drag, a hold within_km costs nothing",))
    size, share = case.initial.a_km, 1e-6
    flown = _coasted(start._replace(area_m2=share * case.spacecraft.area_m2).case(mission), days)
    share = min(share * _SLIGHT_FALL_KM / max(size - flown.final_orbit["a_km"], 1e-9), 1.0)
    flown = _coasted(start._replace(area_m2=share * case.spacecraft.area_m2).case(mission), days)
    history = flown.to_dataframe(int(days) + 2)
    falls = -np.diff(history["a_km"]) / share  # as they would be with the mass at the start
    per_impulse = 2 * np.sqrt(size**3 / case.body.mu_km3_s2) / start.mass_kg
    working = np.minimum(
        _sunlit_shares(case, dict(history))[1:], case.spacecraft.max_burn_fraction or 1
    )
    for thrust, exhaust in _engines(mission, end):
        # Where the drag outruns the engine the orbit sinks, and may use the box's whole height.
        sunk = np.cumsum(
            np.append(0, falls - per_impulse * thrust * working * DAY_S * days / len(falls))
        )
        if np.max(sunk - np.minimum.accumulate(sunk)) <= 2 * leg.within_km:
            if (mass := float(start.mass_kg - falls.sum() / per_impulse / exhaust)) <= 0:
                break
            end = end.after(0.0, _last_orbit(flown).replace(a_km=size), mass_kg=mass)
            return _step(
                start, end, exhaust * np.log(start.mass_kg / mass), warnings=flown.warnings
            )
    raise LegFailed(
        "infeasible", "the engine cannot make up for the drag: hold higher, or give more thrust"
    )


def held(mission: Mission, start: Waypoint, leg: Hold) -> Step:
    return (_against_drag if leg.within_deg is None else _in_geo)(mission, start, leg)
