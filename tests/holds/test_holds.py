"""Station keeping, against closed forms, a linear programme, a satellite and a Cartesian flight."""

import erfa
import geostationary as judge
import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import avgjax as aj
from avgjax.astro.dates import julian_utc, to_et
from avgjax.cartesian.replay import cartesian_state
from avgjax.holds.box import Box
from avgjax.holds.keeping import kept
from avgjax.problem.departure import Departure

COMSAT = aj.Spacecraft(mass_kg=2000, thrust_n=0.3, isp_s=1800, area_m2=60)
BARE = COMSAT.replace(area_m2=None)
SQUARE = [[0, 0, 1], [0, 0, -1], [0, 1, 0], [0, -1, 0]]
CANTED = [[1, 0, 1], [1, 0, -1], [0, 1, 0], [0, -1, 0]]
SMALL = aj.Spacecraft(mass_kg=300, thrust_n=0.05, isp_s=1500, area_m2=4)
YEAR_S, MU_M3_S2 = 365.25 * 86400, 398600.4418e9

pytestmark = pytest.mark.filterwarnings("ignore:.*no area_m2", "ignore:.*no longitude_deg")


def held(orbit, craft, hold, epoch="2028-03-01", **case):
    start = {"initial": orbit, "spacecraft": craft, "epoch": None if orbit.epoch_et else epoch}
    mission = aj.Mission(**start, **case, legs=[{"kind": "hold", "years": 1} | hold])
    return aj.solve_mission(mission, throw=False)


def geo(longitude_deg=-75, **elements):
    return aj.Orbit.from_keplerian(
        **{"a_km": 42166, "e": 0} | elements, longitude_deg=longitude_deg
    )


def in_geo(craft=COMSAT, orbit=None, epoch="2028-03-01", **hold):
    return held(orbit or geo(), craft, {"within_deg": 0.05} | hold, epoch)


def low(altitude_km=350, **angles):
    heights = {"perigee_alt_km": altitude_km, "apogee_alt_km": altitude_km}
    return aj.Orbit.from_keplerian(**heights, **angles or {"i_deg": 53})


@pytest.mark.parametrize(
    ("epoch", "within_deg"), [("2015-04-01", 0.05), ("2024-07-01", 0.02), ("2028-03-01", 0.3)]
)
def test_north_south_costs_what_a_linear_programme_over_impulses_does(epoch, within_deg):
    hold = in_geo(BARE, epoch=epoch, within_deg=within_deg, thrusters=SQUARE).legs[0]
    least = judge.least_north_south_m_s(to_et(epoch), 365, within_deg)
    assert hold.details["north_south_m_s"] == pytest.approx(least, rel=0.02)


@pytest.mark.parametrize(("epoch", "m_s"), [("2015-04-01", 41), ("2024-07-01", 51)])
def test_north_south_follows_the_moons_cycle_whatever_the_preset(epoch, m_s):
    """In its first year a hold also uses up the box: 0.05° is 2.7 m/s."""
    (hold,) = held(geo(), BARE, {"within_deg": 0.05}, epoch, preset="paper").legs
    assert 1e3 * hold.delta_v_km_s == pytest.approx(m_s - 2.7, abs=1.5)


@pytest.mark.parametrize("east_deg", [-75, 30, 75, 118])
def test_east_west_alone_costs_the_equators_pull_and_lets_the_plane_drift(east_deg):
    (hold,) = in_geo(BARE, geo(east_deg), north_south=False, within_deg=0.1).legs
    pull_m_s = 1e3 * abs(judge.east_pull(east_deg)) * YEAR_S
    assert 1e3 * hold.delta_v_km_s == pytest.approx(pull_m_s, abs=0.06)
    assert hold.details["north_south_m_s"] < 1e-6
    assert hold.longitude_deg == pytest.approx(east_deg, abs=0.01)
    drift = np.linalg.norm(judge.plane_drift(to_et("2028-03-01"), 365).sum(axis=0))
    assert hold.final_orbit["i_deg"] == pytest.approx(np.degrees(drift), rel=0.01)


def test_a_cant_of_45_degrees_costs_the_root_of_two():
    square, canted = (in_geo(thrusters=each).legs[0].details for each in (SQUARE, CANTED))
    assert canted["north_south_m_s"] / square["north_south_m_s"] == pytest.approx(2**0.5, rel=0.02)


def test_solar_pressure_costs_more_in_a_tight_box():
    """A box of no width would have to undo the whole push on e: 3/4 of the pressure's Δv."""
    sail = COMSAT.replace(area_m2=200)
    holds = (in_geo(sail, geo(75), north_south=False, within_deg=x) for x in (0.02, 0.5))
    tight, wide = (1e3 * budget.delta_v_km_s for budget in holds)
    whole = 0.75 * 4.56e-6 * 1.3 * 200 / 2000 * YEAR_S
    # The eccentricity follows the Sun on a circle of this size, which the box may take a share of.
    natural = 1.5 * 4.56e-6 * 1.3 * 200 / 2000 / 3074.7 * YEAR_S / (2 * np.pi)
    assert tight == pytest.approx(whole * (1 - np.radians(0.02) / 2 / natural), rel=0.06)
    assert wide < 0.1


def test_a_wide_box_needs_no_north_south():
    (hold,) = in_geo(BARE, years=5, within_deg=5).legs
    assert hold.details["north_south_m_s"] < 0.05 and 4 < hold.final_orbit["i_deg"] < 5


def test_what_is_outside_its_box_pays_to_enter_it():
    entry, hold = in_geo(orbit=geo(i_deg=0.9)).legs
    assert (entry.kind, hold.days, hold.start) == ("entry", 365.25, entry.end)
    assert entry.final_orbit["i_deg"] < 0.05
    impulse = 3074.7 * np.radians(0.85)
    assert impulse - 3 < 1e3 * entry.delta_v_km_s < 1.05 * impulse + 3
    assert hold.delta_v_km_s == pytest.approx(in_geo().delta_v_km_s, rel=0.08)
    drifting = in_geo(orbit=geo(a_km=42_250))
    assert [leg.kind for leg in drifting.legs] == ["entry", "hold"]
    assert drifting.legs[1].longitude_deg == pytest.approx(-75, abs=0.05)


def test_a_height_in_geo_is_a_geostationary_box_and_no_longitude_is_the_worst():
    by_height = held(geo(), COMSAT, {"within_km": 42166 * np.radians(0.05)})
    assert by_height.propellant_kg == pytest.approx(in_geo().propellant_kg, rel=1e-3)
    nowhere = in_geo(BARE, aj.Orbit(a_km=42166, e=0), north_south=False)
    worst = max(abs(judge.east_pull(np.arange(360))))
    assert nowhere.delta_v_km_s == pytest.approx(worst * YEAR_S, rel=0.03)


def test_a_weak_engine_wastes_more_and_a_weaker_one_cannot_hold():
    """Two burns of this half angle each day lose as that angle over its sine."""
    strong, weak, weaker = (in_geo(BARE.replace(thrust_n=x)) for x in (0.3, 0.008, 0.003))
    sine = np.pi / 2 * 1e3 * strong.delta_v_km_s / (0.008 / 2000 * YEAR_S)
    assert weak.delta_v_km_s / strong.delta_v_km_s == pytest.approx(np.arcsin(sine) / sine, 0.03)
    assert weaker.status == "infeasible" and "cannot keep the orbit in its box" in weaker.message
    assert np.isnan(weaker.propellant_kg)


def test_days_off_must_fit_the_box():
    rests = {"rest_every_days": 90, "rest_days": 60}
    assert held(geo(), COMSAT, {"within_deg": 0.05}, **rests).status == "infeasible"
    window = {"no_burn": [["2028-06-01", "2028-09-01"]]}
    assert held(geo(), COMSAT, {"within_deg": 0.05}, **window).status == "infeasible"
    assert held(geo(75), COMSAT, {"within_deg": 0.3}, **window).converged


def test_a_low_hold_costs_the_drag_at_the_top_of_its_box():
    """In one layer of air, 3.725e-12 kg/m³ at 400 km with a scale height of 58.515 km."""
    craft, orbit = SMALL.replace(area_m2=2), aj.Orbit(a_km=6778.137, e=0, i_deg=90)
    layer = {"preset": "paper", "drag": True, "eclipse": False}
    drag = 0.5 * 3.725e-12 * 2.2 * 2 * MU_M3_S2 / 6778137
    for within_km in (0.5, 5):
        budget = held(orbit, craft, {"within_km": within_km, "years": 2}, **layer)
        # It climbs to the top at first, and sinks to the bottom at the end.
        impulse = drag * np.exp(-within_km / 58.515) * 2 * YEAR_S - 300 * 0.5657 * within_km
        assert budget.propellant_kg == pytest.approx(impulse / (1500 * 9.80665), rel=0.01)
        assert budget.legs[0].engine_hours == pytest.approx(impulse / 0.05 / 3600, rel=0.01)
    weak = craft.replace(thrust_n=0.8 * drag)
    assert held(orbit, weak, {"within_km": 5}, **layer).status == "infeasible"


def test_a_battery_and_a_cap_count_for_what_they_are():
    """The drag is three quarters of the thrust, and an eclipse takes up to 39% of a revolution."""
    drag = 0.5 * 3.725e-12 * 2.2 * 4 * MU_M3_S2 / 6778137 * (1 - 0.0645) ** 2
    table = {"thrust_n": None, "isp_s": None, "throttle_table": [[100, drag / 0.75, 1500]]}
    craft, layer = SMALL.replace(**table, power_w=200), {"preset": "paper", "drag": True}

    def is_held(**changes):
        return held(low(400, i_deg=0), craft.replace(**changes), {"within_km": 1}, **layer).ok

    assert is_held(battery_wh=100) and not is_held(battery_wh=0.001)
    assert is_held(battery_wh=100, max_burn_fraction=0.8)
    assert not is_held(battery_wh=100, max_burn_fraction=0.7)


def test_a_hold_with_the_engine_off_re_enters():
    budget = held(low(), SMALL, {"within_km": 1}, no_burn=[["2028-03-01", "2029-03-10"]])
    assert budget.status == "infeasible" and "re-enters" in budget.message


def test_a_hold_keeps_the_floor_and_the_ceiling():
    layer = {"preset": "paper", "drag": True, "eclipse": False}
    free, bound = (
        held(low(400), SMALL, {"within_km": 20}, **layer, **limits)
        for limits in ({}, {"min_perigee_alt_km": 395, "max_apogee_alt_km": 405})
    )
    narrow = held(low(400), SMALL, {"within_km": 5}, **layer)
    assert free.propellant_kg < 0.8 * bound.propellant_kg
    assert bound.propellant_kg == pytest.approx(narrow.propellant_kg, rel=0.005)


def test_sentinel_3a_keeps_its_local_time():
    """Its burns of 2017 to 2021 sum to 31 m/s, of which 0.35 is along the track, and it ends at
    98.63° with a node of 70.8° (dpshorten/TLE_observation_benchmark_dataset). It had errors to
    mend, and a far narrower box."""
    orbit = aj.Orbit.from_tle(
        "1 41335U 16011A   17001.17979354  .00000018  00000-0  25361-4 0  9999",
        "2 41335  98.6315  70.9932 0000948 104.4670 255.6615 14.26734479 45548",
    )
    craft = aj.Spacecraft(mass_kg=1130, thrust_n=0.05, isp_s=1500, area_m2=10)
    (hold,) = held(orbit, craft, {"years": 5, "within_km": 1}).legs
    assert 0.85 * 31 < 1e3 * hold.delta_v_km_s < 31 and hold.details["drag_m_s"] < 1
    assert hold.final_orbit["i_deg"] == pytest.approx(98.63, abs=0.02)
    assert hold.final_orbit["raan_deg"] == pytest.approx(70.8, abs=0.4)
    (adrift,) = held(orbit, craft, {"years": 5, "within_km": 1, "within_min": False}).legs
    assert adrift.delta_v_km_s < 1e-3 and adrift.final_orbit["raan_deg"] < 70.8 - 15


def test_a_phase_is_held_as_a_satellite_in_a_vacuum_keeps_it():
    def last_longitude(leg, craft, **case):
        start = {"initial": low(550), "spacecraft": craft, "epoch": "2028-03-01"}
        legs = [leg, {"kind": "transfer", "days": 1, "target": {"a_km": 6929}}]
        budget = aj.solve_mission(aj.Mission(**start, **case, legs=legs))
        return np.degrees(budget.legs[1].solution.departure[5])

    hold = {"kind": "hold", "years": 0.2, "within_km": 2}
    truth = last_longitude({"kind": "stay", "days": 73.05}, SMALL.replace(area_m2=1e-6))
    phased, free = (last_longitude(hold | keys, SMALL) - truth for keys in ({"within_deg": 1}, {}))
    assert abs((phased + 180) % 360 - 180) < 1 < abs((free + 180) % 360 - 180)


@pytest.mark.parametrize(
    ("orbit", "keys", "words"),
    [
        (low(), {"within_km": 1, "within_min": 5}, "leg 1 .*within_min is for a sun-synchronous"),
        (low(), {"within_km": 1, "north_south": False}, "north_south is for GEO"),
        (low(), {}, "the box is missing"),
        (geo(), {"within_deg": 1, "thrusters": [[0, 0, 0]]}, "thrusters is .*not all zero"),
        (geo(i_deg=55), {"within_deg": 1}, "give north_south = false"),
        (aj.Orbit(a_km=26_000, e=0.7), {"within_km": 1}, "a hold is for an e under"),
    ],
)
def test_a_box_that_does_not_suit_its_orbit_is_an_input_error(orbit, keys, words):
    with pytest.raises(aj.InputError, match=words):
        held(orbit, SMALL, keys)


def kicks_of(found, interval):
    """The Δv of a day in each degree, from Gauss's equations on an equatorial circle."""
    places, weights = np.polynomial.legendre.leggauss(128)
    cos, sin = np.cos(np.pi * places), np.sin(np.pi * places)
    size, f, g, h, k, phase = found.steering.costates[interval].T[..., None]
    along = 2 * (found.flown.box.first[0] * size + f * cos + g * sin)
    primer = np.array([f * sin - g * cos - 2 * phase, along, (h * cos + k * sin) / 2])
    sizes = np.linalg.norm(primer, axis=0) + 1e-300
    over = found.steering.levels[interval][:, None] * sizes / sizes.max(axis=1)[:, None] - 1
    throttles = np.clip(0.5 + over / 2e-3, 0, 1) * found.shares[interval][:, None]
    mass = np.exp(found.flown.middles[interval, 6])
    kicks = -np.sum(primer / sizes * throttles, axis=1) * 0.3e-3 / mass * np.pi / judge.SPIN
    summed = np.pad(np.cumsum(kicks * weights, axis=1), ((0, 0), (1, 0)))
    edges = 180 * np.append(0, np.cumsum(weights))
    return np.diff([np.interp(np.arange(361), edges, part) for part in summed]).T


def test_a_year_of_its_burns_keeps_a_cartesian_flight_in_the_box():
    """A tiny daily burn follows the planned longitude, since no open loop could for a year."""
    case = Departure(initial=geo(), spacecraft=COMSAT, epoch="2028-03-01", days=365, eclipse=False)
    found = kept(case, Box.geostationary(case, 0.05, True), None)
    days_of = case.body.time_unit_s / judge.DAY
    planned = CubicSpline(
        days_of * found.flown.times[:, 1:].ravel(), found.flown.offsets[:, 1:, 5].ravel()
    )
    quarters = np.arange(0, 366, 0.25)
    sun, moon = (CubicSpline(quarters, x) for x in judge.sun_and_moon(case.epoch_et, quarters))
    turn = erfa.gst94(*julian_utc(case.epoch_et)).item()
    state = cartesian_state(case.initial, case)[:6]
    steps, last_error, spent, mended, worst = (np.arange(360) + 0.5) / 360, 0.0, 0.0, 0.0, []
    for day in range(365):
        interval = np.searchsorted(days_of * found.flown.times[:, 0], day + 0.5) - 1
        kicks, now = kicks_of(found, interval), turn + judge.SPIN * judge.DAY * day
        sky = sun(day + steps), moon(day + steps), 4.56e-9 * 1.3 * 60 / 2000
        states = judge.a_day(state, now, *sky, kicks)
        ground = now + judge.SPIN * judge.DAY * (steps + 1 / 720) + np.radians(-75)
        east = (np.arctan2(states[:, 1], states[:, 0]) - ground + np.pi) % (2 * np.pi) - np.pi
        worst.append(np.degrees([abs(east).max(), abs(states[:, 2]).max() / judge.SIZE]))
        error = east.mean() - planned(day + 0.5)
        trim = (0.3 * (error - last_error) + 0.03 * error) / (3 * judge.SPIN * judge.DAY)
        state, last_error = states[-1] * np.repeat([1, 1 + trim], 3), error
        spent, mended = (
            spent + np.linalg.norm(kicks, axis=1).sum(),
            mended + abs(trim) * judge.SPEED,
        )
    # The box is on the mean orbit, about which the Sun and the Moon swing the longitude by 0.005°.
    assert np.max(worst, axis=0) == pytest.approx([0.055, 0.05], abs=0.004)
    cost_km_s = 1e-3 * found.plan.cost
    assert spent == pytest.approx(cost_km_s, rel=0.01) and mended < 0.01 * cost_km_s
