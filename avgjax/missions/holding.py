"""A hold: the box that its keys mean on this orbit, and its rows of the budget."""

from typing import NamedTuple

import numpy as np

from avgjax.astro import drift, frames
from avgjax.astro.body import YEAR_DAYS as YEARS_OF
from avgjax.astro.space_weather import YEAR_DAYS
from avgjax.constants import DAY_S
from avgjax.errors import InputError
from avgjax.holds.box import Box
from avgjax.holds.coordinates import LOG_MASS, NODE, PHASE, SIZE, SUMMED_FLUENCE, state_at
from avgjax.holds.keeping import Kept, NotKept, kept
from avgjax.missions import limits
from avgjax.missions.legs import ROUND_E, Hold
from avgjax.missions.mission import Mission
from avgjax.missions.places import (
    at_mean_longitude,
    is_synchronous,
    mean_east_deg,
    mean_longitude_deg,
)
from avgjax.missions.state import EngineUse, LegFailed, Step, Waypoint, alike_nearby, orbit_of
from avgjax.missions.stays import coasted
from avgjax.missions.walker import Pattern
from avgjax.problem import canonical, doubts
from avgjax.problem.days_off import working_share
from avgjax.problem.departure import Departure
from avgjax.problem.orbit import Orbit
from avgjax.problem.safe_limits import apsides_km
from avgjax.solver import usable_thrust

_STATIONARY_I_DEG = 20.0
_WORST_LONGITUDE_DEG = 118.0  # at which the Earth's uneven equator pulls the hardest
_USUAL_MINUTES = 5.0
_SUN_SYNCHRONOUS, _NEARLY = 0.02, 0.15  # by which the node's rate differs from the Sun's
_ENTRY_BURNS, _LEAST_ENTRY_DAYS = 5.0, 4.0  # an entry takes so many times its burns' own time
_ALIKE_KM, _ALIKE_DEG, _SAME_DAY_S = 5.0, 0.1, 0.1 * DAY_S
_FORMATION_KM, _FORMATION_DEG = 2.0, 0.5
_FAILURES = {
    "too_weak": "on day {day:.0f} the engine cannot keep the orbit in its box: widen the box, or "
    "give more thrust or more time to burn",
    "no_room": "the orbit drifts out of its box between burns, or the box is past the floor or the "
    "ceiling: widen the box, or rest for less long",
    "not_converged": "no burns were found that keep the box: widen it, or hold for fewer years",
}


def _minutes(case: Departure, leg: Hold) -> float:
    """The box's half-width in the node's local time; 0 if that may drift."""
    orbit, body, off = case.initial, case.body, np.inf
    if body.name is not None and case.zonal_degree:
        cos_i = np.cos(np.radians(orbit.i_deg))
        rate = drift.rates_deg_day(orbit.a_km, orbit.e, cos_i, body, case.zonal_degree)[0]
        off = abs(rate * YEARS_OF[body.name] / 360 - 1)
    if leg.within_min is None:
        return _USUAL_MINUTES * (off < _SUN_SYNCHRONOUS)
    if leg.within_min and off > _NEARLY:
        raise InputError(
            "within_min is for a sun-synchronous orbit, and this is none: leave it out"
        )
    return _USUAL_MINUTES if leg.within_min is True else float(leg.within_min)


def _box(case: Departure, leg: Hold) -> Box:
    orbit, minutes = case.initial, _minutes(case, leg)
    if orbit.e > ROUND_E:
        raise InputError(f"a hold is for an e under {ROUND_E}, and it is {orbit.e:.3g}: use a stay")
    if not is_synchronous(case, orbit):
        if not leg.north_south:
            raise InputError("north_south is for GEO, and the orbit is not there: leave it out")
        return Box.about_the_start(case, leg.within_km, minutes, leg.within_deg)
    if leg.north_south and orbit.i_deg > _STATIONARY_I_DEG:
        raise InputError(f"the orbit is inclined by {orbit.i_deg:.3g}°: give north_south = false")
    widths = leg.within_deg, leg.within_km and np.degrees(leg.within_km / orbit.a_km)
    return Box.geostationary(case, min(filter(None, widths)), leg.north_south)


def _with_an_entry(case: Departure, box: Box) -> Box:
    """With a lead-in that is long enough to reach the box, and to stop and undo a drift."""
    orbit, offset = case.initial, box.first_offset[: len(box.delta_v_units)]
    rate = drift.mean_longitude_deg_day(orbit.a_km, 0.0, 1.0, case.body, case.zonal_degree)
    of_the_drift = (
        abs(rate / frames.TURN_DEG_DAY[str(case.body.name)] - 1) * box.first[SIZE] ** -0.5
    )
    delta_v = np.linalg.norm(offset / box.delta_v_units) + of_the_drift
    thrust = usable_thrust(canonical.with_the_engine(canonical.coasting_model(case, 0.0), case))
    days = canonical.days(case, _ENTRY_BURNS * delta_v * case.spacecraft.mass_kg / thrust)
    return box._replace(entry=canonical.duration(case, np.ceil(max(days, _LEAST_ENTRY_DAYS))))


def _moved_east(orbit: Orbit, degrees: float) -> Orbit:
    return at_mean_longitude(orbit, mean_longitude_deg(orbit) + degrees)


class _Posed(NamedTuple):
    case: Departure
    box: Box
    thrusters: np.ndarray | None
    station_deg: float | None  # in GEO
    warnings: list[str]

    @property
    def is_in_geo(self) -> bool:
        return self.station_deg is not None


def _posed(mission: Mission, start: Waypoint, leg: Hold) -> _Posed:
    case, warnings = start.case(mission, leg), []
    is_in_geo = is_synchronous(case, start.orbit)
    station = mean_east_deg(case, start.orbit, start.et) if is_in_geo else None
    changes = {"mean_longitude": True, "equator": case.equator, "j2_squared": case.j2_squared}
    if station is not None and case.body.is_earth:
        changes |= {"sun_gravity": True, "moon_gravity": True}
        changes["gravity_order"] = max(case.gravity_order, 4)
        if not start.is_placed:
            changes["initial"] = _moved_east(start.orbit, _WORST_LONGITUDE_DEG - station)
            warnings.append("there is no longitude_deg before this hold, so it is at the worst one")
    case = case.replace(**changes)
    lowest, highest = apsides_km(case.initial, case.body.radius_km) or (0.0, 0.0)
    doubts.require_a_smooth_field(case, lowest)
    doubts.require_a_fair_coast(case, lowest, highest)
    warnings += doubts.model_doubts(case, leg.years * YEAR_DAYS, lowest)
    if is_in_geo and case.lacks_an_area:
        warnings.append("there is no area_m2, so no eccentricity from solar pressure is held")
    if not is_in_geo and not case.drag and doubts.is_in_the_air(case, lowest):
        warnings.append("with no drag, the height costs nothing to hold")
    thrusters = None if leg.thrusters is None else np.array(leg.thrusters)
    return _Posed(case, _box(case, leg), thrusters, station, warnings)


def _kept(posed: _Posed, days: float, like: Kept | None, is_rough: bool) -> Kept:
    """In GEO, a satellite that starts outside its box or drifts out at once gets a lead-in."""
    case, box = posed.case, posed.box

    def within(box: Box) -> Kept:
        whole = case.replace(days=days + canonical.days(case, box.entry))
        is_alike = like and like.flown.box.entry == box.entry
        return kept(whole, box, posed.thrusters, like if is_alike else None, is_rough)

    try:
        if all(side.reach(box.first_offset) <= 1 for side in box.sides):
            return within(box)
    except NotKept as failure:
        if not posed.is_in_geo or failure.day >= _LEAST_ENTRY_DAYS:
            raise
    return within(_with_an_entry(case, box))


def _failure(case: Departure, days: float, failure: NotKept) -> LegFailed:
    if failure.day < np.inf:
        limits.require_power(case, canonical.initial_state(case, {}, 0.0)[None])
    first, last = case.epoch_et, case.epoch_et + days * DAY_S
    if any(opens <= first and last <= closes for opens, closes in case.no_burn):
        coasted(case, days)  # which says so if it re-enters
    status = "not_converged" if failure.cause == "not_converged" else "infeasible"
    return LegFailed(status, _FAILURES[failure.cause].format(day=failure.day))


def _row(posed: _Posed, found: Kept, start: Waypoint, some: np.ndarray, fluence: float) -> Step:
    """The budget's row for some of the intervals. `fluence` is that from before the hold."""
    case, last = posed.case, np.flatnonzero(some)[-1]
    point, time = found.flown.flight.points[last, -1], found.flown.times[last, -1]
    orbit = orbit_of(case, state_at(point, time, posed.box.polar))
    mass, et = (
        float(np.exp(point[LOG_MASS])),
        case.epoch_et + round(canonical.days(case, time), 9) * DAY_S,
    )
    if posed.station_deg is not None:  # the equinox, from which the next leg counts, has moved
        east = posed.station_deg + np.degrees(found.flown.offsets[last, -1, PHASE])
        orbit = _moved_east(orbit, east - mean_east_deg(case, orbit, et))
    end = start._replace(
        orbit=orbit,
        et=et,
        mass_kg=min(mass, start.mass_kg),
        fluence_cm2=fluence + float(point[SUMMED_FLUENCE]) * canonical.FLUENCE_UNIT_CM2,
    )
    burning, turns = found.burning, posed.box.first[SIZE] ** -1.5 / (2 * np.pi)
    m_s = burning.delta_v_rates / found.flown.m_s
    rates = m_s, m_s * burning.across_shares, burning.burn_fractions, turns * burning.burns
    delta_v, across, burning_time, starts = (float(found.summed(x)[some].sum()) for x in rates)
    parts = {"north_south_m_s": across, "east_west_m_s": 0.0, "drag_m_s": 0.0}
    parts["east_west_m_s" if posed.is_in_geo else "drag_m_s"] = delta_v - across
    duty, burnt = case.spacecraft.duty_cycle * working_share(case), start.mass_kg - end.mass_kg
    use = EngineUse(burnt, 24 * duty * canonical.days(case, burning_time), starts)
    return Step(end, 1e-3 * delta_v, burnt, alike_nearby(start, end, True), notes=parts, use=use)


def in_formation(mission: Mission, start: Waypoint, pattern: Pattern, days: float) -> Step:
    """A hold whose node and phase keep the pattern's pace."""
    is_in_geo, is_inclined = is_synchronous(mission.start, start.orbit), 1 < start.orbit.i_deg < 179
    box = {"within_km": _FORMATION_KM, "within_deg": _FORMATION_DEG, "within_min": False}
    box |= {"within_km": None, "north_south": not is_inclined} if is_in_geo else {}
    posed = _posed(
        mission, start, Hold(years=days / YEAR_DAYS, spacecraft=pattern.leg.spacecraft, **box)
    )
    if not is_in_geo:
        case, minutes = posed.case, 4 * _FORMATION_DEG * is_inclined
        box = Box.about_the_start(case, _FORMATION_KM, minutes, _FORMATION_DEG)
        node = canonical.pole(case) * pattern.aim.raan_deg_day
        box.centre_rates[[NODE, PHASE]] = np.radians(canonical.days(case, 1.0)) * np.array(
            [node * is_inclined, pattern.phase_deg_day + node * (not is_inclined)]
        )
        posed = posed._replace(box=box)
    try:
        found = _kept(posed, days, None, False)
    except NotKept as failure:
        raise _failure(posed.case, days, failure) from None
    return _row(posed, found, start, np.ones(len(found.loans), bool), start.fluence_cm2)


class _Known(NamedTuple):
    start: Waypoint
    found: Kept
    step: Step


class Holder:
    """It keeps each hold that it has solved, which then serves a search's trials near it."""

    def __init__(self) -> None:
        self.known: dict[int, list[_Known]] = {}

    def _nearest(self, leg: Hold, start: Waypoint) -> _Known | None:
        def is_alike(other: _Known) -> bool:
            own, its = start.orbit, other.start.orbit
            apogees = (orbit.a_km * (1 + orbit.e) for orbit in (own, its))
            is_as_high = max(abs(own.a_km - its.a_km), np.ptp(list(apogees))) < _ALIKE_KM
            return is_as_high and abs(own.i_deg - its.i_deg) < _ALIKE_DEG

        alike = filter(is_alike, reversed(self.known.get(id(leg), [])))
        return min(alike, key=lambda other: abs(other.start.et - start.et), default=None)

    def held(self, mission: Mission, start: Waypoint, leg: Hold, is_final: bool) -> Step:
        """Unless it `is_final`, its cost may be a few percent off."""
        near = self._nearest(leg, start)
        if near and not is_final:
            end = near.step.nearby(start, np.zeros(0))
            return near.step._replace(
                end=end, propellant_kg=start.mass_kg - end.mass_kg, entry=None
            )
        like = near.found if near and abs(near.start.et - start.et) < _SAME_DAY_S else None
        posed, days = _posed(mission, start, leg), leg.years * YEAR_DAYS
        try:
            found = _kept(posed, days, like, not is_final)
        except NotKept as failure:
            raise _failure(posed.case, days, failure) from None
        middles, times = found.flown.middles.T, found.flown.times.mean(axis=1)
        limits.require_power(posed.case, state_at(middles, times, posed.box.polar))
        is_boxed, entry = found.flown.is_boxed, None
        if not is_boxed.all():
            entry = _row(posed, found, start, ~is_boxed, start.fluence_cm2)
        step = _row(posed, found, entry.end if entry else start, is_boxed, start.fluence_cm2)
        nearby = alike_nearby(start, step.end, True)
        step = step._replace(nearby=nearby, entry=entry, warnings=tuple(posed.warnings))
        self.known.setdefault(id(leg), []).append(_Known(start, found, step))
        return step
