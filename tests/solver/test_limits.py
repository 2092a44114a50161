"""Each limit, against a closed form or the Cartesian replay."""

import aep8
import astropy.units as u
import jax
import numpy as np
import pytest
from astropy.coordinates import EarthLocation
from astropy.time import Time
from conftest import PLAIN, assert_arrives, case, solved, with_craft
from scipy.integrate import trapezoid

import avgjax as aj
from avgjax.astro import frames
from avgjax.solver import decide, posed

PAPER = case("paper-48").replace(costates=None)
LOW = aj.Transfer(
    preset="paper",
    initial=aj.Orbit.from_keplerian(perigee_alt_km=400, apogee_alt_km=400, i_deg=53, raan_deg=40),
    target=aj.Target(a_km=6978, e=0, i_deg=53, raan_deg=36, epoch="2027-03-01"),
    spacecraft=aj.Spacecraft(mass_kg=100, thrust_n=0.02, isp_s=1500),
    epoch="2027-03-01",
    objective="time",
    equator="of-date",
    j2_squared=False,
)


def slope(transfer, name, result, value):
    return jax.grad(lambda x: getattr(aj.solve(transfer.replace(**{name: x})), result))(value)


@pytest.mark.parametrize("cap", [0.2, 0.5, 0.8])
def test_a_capped_plane_change_matches_its_closed_form(cap):
    start = aj.Orbit(a_km=42165, e=0, i_deg=1)
    transfer = case("plane-change").replace(initial=start, objective="time", **PLAIN)
    solution = aj.solve(with_craft(transfer, max_burn_fraction=cap, thrust_n=0.01))
    ideal = np.sqrt(398600 / 42165) * np.radians(1) * (np.pi * cap / 2) / np.sin(np.pi * cap / 2)
    assert solution.delta_v_km_s == pytest.approx(ideal, rel=3e-4)


@pytest.mark.slow
def test_a_cap_beats_a_duty_cycle_and_holds_in_a_replay(tmp_path):
    fastest = PAPER.replace(objective="time")
    aj.solve(with_craft(fastest, max_burn_fraction=0.4)).save(tmp_path / "s.json")
    capped = aj.load(tmp_path / "s.json")
    assert capped.days < 0.9 * aj.solve(with_craft(fastest, duty_cycle=0.4)).days
    assert capped.summary()["max_burn_fraction"] == pytest.approx(0.4, abs=1e-6)
    assert aj.replay(capped).summary()["max_burn_fraction"] == pytest.approx(0.4, abs=0.01)
    more, less = (
        aj.solve(with_craft(fastest, max_burn_fraction=0.4 + s), guess=capped).days
        for s in (1e-3, -1e-3)
    )
    assert capped.sensitivities()["days"]["max_burn_fraction"] == pytest.approx(
        (more - less) / 2e-3, rel=1e-3
    )


@pytest.mark.slow
def test_a_capped_raise_replays_with_the_engine_on_or_off():
    raised = with_craft(
        LOW.replace(target=aj.Target(a_km=6878, e=0), eclipse=False), max_burn_fraction=0.3
    )
    flown = aj.replay(aj.solve(raised))
    assert flown.burns().query("kind == 'thrust'")["mean_thrust_n"].to_numpy() == pytest.approx(
        0.02, rel=1e-3
    )
    assert flown.summary()["max_burn_fraction"] < 0.31 and abs(flown.miss["a_km"]) < 1


@pytest.mark.slow
def test_horizontal_steering_has_no_pitch_and_reports_its_turn():
    solution = aj.solve(with_craft(PAPER, steering="horizontal"))
    flown = aj.replay(solution)
    assert (
        solution.propellant_kg > solved("paper-48").propellant_kg and abs(flown.miss["a_km"]) < 300
    )
    assert set(abs(flown.to_dataframe()["pitch_deg"])) <= {0, 180}
    free = solved("paper-48")
    assert free.summary()["max_turn_rate_deg_s"] == pytest.approx(
        aj.replay(free).summary()["max_turn_rate_deg_s"], rel=0.02
    )


def test_a_horizontal_average_matches_a_dense_one():
    transfer = with_craft(PAPER.replace(objective="time", **PLAIN), steering="horizontal")
    y0, model = transfer.initial_state(case("paper-48").costates, days=30), transfer.model()
    dense = aj.hamiltonian(y0, model.replace(averaging="single-arc", nodes=400))
    assert float(aj.hamiltonian(y0, model)) == pytest.approx(float(dense), rel=1e-7)


def test_tightening_the_ceiling_or_the_cap_never_costs_less():
    rng = np.random.default_rng(0)
    ceilings = np.sort(rng.uniform(36_500, 40_500, 3))[::-1]
    caps = np.sort(rng.uniform(0.41, 0.46, 3))[::-1]
    for transfers in (
        [PAPER.replace(max_apogee_alt_km=ceiling) for ceiling in ceilings],
        [with_craft(PAPER, max_burn_fraction=cap) for cap in caps],
    ):
        costs = [solved("paper-48").propellant_kg, *(aj.solve(t).propellant_kg for t in transfers)]
        assert np.all(np.diff(costs) > -1e-7) and costs[-1] > costs[0] + 1e-3


def test_the_ceiling_holds_at_little_cost_and_is_stored(tmp_path):
    transfer = PAPER.replace(objective="time", max_apogee_alt_km=38_000)
    aj.solve(transfer).save(tmp_path / "s.json")
    solution = aj.load(tmp_path / "s.json")
    assert 37_950 < solution.summary()["max_apogee_alt_km"] <= 38_000.01
    assert highest_flown_km(solution) < 38_000 + 400
    more, less = (aj.solve(transfer.replace(max_apogee_alt_km=km)).days for km in (38_500, 37_500))
    by_limit = solution.sensitivities()["days"]["max_apogee_alt_km"]
    assert by_limit == pytest.approx((more - less) / 1000, rel=0.03)


def highest_flown_km(solution):
    positions = aj.replay(solution).to_dataframe()[["x_km", "y_km", "z_km"]]
    return np.linalg.norm(positions, axis=1).max() - 6378


def test_a_ceiling_at_both_ends_apogees():
    start = aj.Orbit.from_keplerian(perigee_alt_km=250, apogee_alt_km=35_786, i_deg=6, argp_deg=178)
    target = aj.Target(perigee_alt_km=35_786, apogee_alt_km=35_786, i_deg=0)
    free = PAPER.replace(initial=start, target=target, objective="time")
    solution = aj.solve(free.replace(max_apogee_alt_km=35_786))
    assert solution.summary()["max_apogee_alt_km"] < 35_786.05 and not solution.warnings
    assert solution.days > aj.solve(free).days and highest_flown_km(solution) < 35_786 + 400


def test_a_ceiling_that_is_active_for_long_holds_for_least_fuel():
    solution = aj.solve(PAPER.replace(max_apogee_alt_km=35_894))
    assert solution.summary()["max_apogee_alt_km"] <= 35_894.01
    assert solution.propellant_kg > aj.solve(PAPER.replace(max_apogee_alt_km=36_500)).propellant_kg


def test_a_binding_ceiling_is_swept():
    ceilings = np.array([36_500, 38_000, 39_500])
    swept = aj.sweep(PAPER.replace(max_apogee_alt_km=38_000), max_apogee_alt_km=ceilings)
    tighter, looser = np.diff(swept["final_mass_kg"]) / np.diff(ceilings)
    assert tighter > swept["d_final_mass_kg_d_max_apogee_alt_km"][1] > looser > 0


def test_fluences_match_aep8_along_a_replay():
    solution = aj.solve(PAPER.replace(radiation=True, objective="time"))
    table, summary = aj.replay(solution).to_dataframe(2500), solution.summary()
    times = solution.transfer.epoch_et + 86400 * table["days"]
    positions = table[["x_km", "y_km", "z_km"]].to_numpy()
    fixed = np.array(
        [frames.fixed_axes("Earth", et) @ r for et, r in zip(times, positions, strict=True)]
    )
    for name, kind, energy in (("proton", ("p", "min"), 10), ("electron", ("e", "max"), 1)):
        with np.errstate(invalid="ignore"):
            flux = aep8.model(*kind).integral_flux(
                EarthLocation(*fixed.T, unit="km"), Time("2008-04-01"), energy * u.MeV
            )
        assert summary[f"{name}_fluence_cm2"] == pytest.approx(
            trapezoid(np.nan_to_num(flux.value), times), rel=0.15
        )


@pytest.mark.slow
def test_a_lower_dose_is_bought_with_time_until_it_cannot_be():
    fastest = PAPER.replace(objective="time", radiation=True)
    free = aj.solve(fastest)
    dose = free.summary()["proton_fluence_cm2"]
    limited = [aj.solve(fastest.replace(max_proton_fluence_cm2=k * dose)) for k in (1.1, 0.9, 0.88)]
    assert (
        limited[0].days == pytest.approx(free.days)
        and free.days < limited[1].days < limited[2].days
    )
    assert limited[1].summary()["proton_fluence_cm2"] == pytest.approx(0.9 * dose, rel=1e-3)
    by_limit = slope(fastest, "max_proton_fluence_cm2", "days", 0.89 * dose)
    more, less = (aj.solve(fastest.replace(max_proton_fluence_cm2=k * dose)) for k in (0.91, 0.87))
    assert by_limit == pytest.approx((more.days - less.days) / (0.04 * dose), rel=0.05)
    failed = aj.solve(fastest.replace(max_proton_fluence_cm2=0.05 * dose), throw=False)
    assert (
        failed.status == "infeasible" and 0.05 * dose < failed.min_proton_fluence_cm2 < 0.85 * dose
    )


def test_a_moving_plane_is_met_where_it_has_drifted_to():
    solution = aj.solve(LOW)
    rate = (
        -1.5
        * 1.08262668e-3
        * (6378.137 / 6978) ** 2
        * np.sqrt(398600.4418 / 6978**3)
        * np.cos(np.radians(53))
    )
    node = (36 + np.degrees(rate) * 86400 * solution.days) % 360
    assert solution.final_orbit["raan_deg"] == pytest.approx(node, abs=1e-5)
    assert abs(aj.replay(solution).miss["raan_deg"]) < 0.2
    # The plane can also be had later, but not sooner.
    assert (
        aj.solve(LOW.replace(objective="fuel", days=1.3 * solution.days)).propellant_kg
        < solution.propellant_kg
    )
    assert not aj.refine(
        solution, LOW.replace(objective="fuel", days=0.98 * solution.days)
    ).converged
    swept = aj.sweep(LOW, target_raan_deg=[35.9, 36, 36.1])
    assert swept["d_days_d_target_raan_deg"][1] == pytest.approx(
        np.diff(swept["days"][::2])[0] / 0.2, rel=0.02
    )


def test_the_worth_of_time_counts_the_targets_motion():
    later = LOW.replace(objective="fuel", days=1.1 * aj.solve(LOW).days)
    root = decide(posed(later)).answer
    more, less = (aj.solve(later.replace(days=later.days + s)).propellant_kg for s in (0.01, -0.01))
    per_day = root.cost_rate * 86400 / later.body.time_unit_s
    assert per_day == pytest.approx((more - less) / 0.02, rel=0.01)


def test_local_time_and_sun_synchronous():
    start = aj.Orbit.from_keplerian(perigee_alt_km=500, apogee_alt_km=500, i_deg=97.9, raan_deg=316)
    target = aj.Target(perigee_alt_km=700, apogee_alt_km=700, sun_synchronous=True, ltan_h=10.5)
    solution = aj.solve(LOW.replace(initial=start, target=target))
    assert solution.final_orbit["i_deg"] == pytest.approx(98.19, abs=0.01)  # the textbook figure
    # Sidereal time less universal time is the mean Sun's right ascension, less twelve hours.
    arrival = Time("2027-03-01") + solution.days * u.day
    arrival.delta_ut1_utc = 0
    sun_h = arrival.sidereal_time("mean", "greenwich").hour - (arrival.jd1 + arrival.jd2) % 1 * 24
    assert (solution.final_orbit["raan_deg"] / 15 - sun_h + 12) % 24 == pytest.approx(
        10.5, abs=1e-4
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: aj.Target(a_km=7000, ltan_h=10, raan_deg=3), "ltan_h and raan_deg"),
        (lambda: aj.Target(a_km=7000, sun_synchronous=True, i_deg=98), "sun_synchronous and i_deg"),
        (lambda: aj.Target(a_km=7000, tle=["1", "2"]), "tle and a_km"),
        (
            lambda: LOW.replace(target=aj.Target(a_km=20000, e=0, sun_synchronous=True)),
            "lower the orbit",
        ),
        (
            lambda: LOW.replace(target=aj.Target(raan_deg=3, epoch="2027-01-01")),
            "needs a_km and i_deg",
        ),
        (lambda: PAPER.replace(max_apogee_alt_km=30_000), "max_apogee_alt_km is 30000"),
        (lambda: with_craft(PAPER, max_burn_fraction=0.5, min_thrust_n=0.01), "both given"),
        (lambda: with_craft(PAPER, steering="radial"), "steering is"),
        (
            lambda: aj.solve(with_craft(PAPER, max_burn_fraction=0.5), unaveraged=True),
            "each revolution",
        ),
    ],
)
def test_contradictions(make, words):
    with pytest.raises(aj.InputError, match=words):
        make()


@pytest.mark.parametrize(("start", "end"), [(-3, -2), (-0.3, 0.1), (-0.01, 2), (0.1, 1)])
def test_a_window_near_the_soonest_arrival_is_waited_out_or_beaten(start, end):
    fastest = case("paper-48").replace(objective="time", days=None)
    days = aj.solve(fastest).days
    window = [fastest.epoch_et + 86400 * (days + offset) for offset in (start, end)]
    solution = aj.solve(fastest.replace(no_burn=[window]))
    assert solution.days == pytest.approx(days + (end - start) * (start < 0), abs=0.02)
    assert_arrives(solution)


@pytest.mark.slow
def test_a_fluence_limit_that_an_outage_has_cost_gives_way_and_is_named():
    fastest = case("paper-48").replace(objective="time", days=None, radiation=True)
    limit = 0.97 * aj.solve(fastest).summary()["proton_fluence_cm2"]
    solution = aj.solve(fastest.replace(max_proton_fluence_cm2=limit))
    assert not aj.fly(solution).summary()["warnings"]
    summary = aj.fly(solution, outages=[(3, 4)]).summary()
    assert summary["status"] == "arrived" and "max_proton_fluence_cm2" in summary["warnings"][0]
    late = fastest.initial.replace(epoch_et=fastest.epoch_et + 40 * 86400)
    plan = aj.replan(solution, late, mass_kg=100, for_days=1)
    assert plan.status == "under_way" and "fluence_cm2 by" in plan.summary()["warnings"][-1]


@pytest.mark.slow
def test_a_perigee_that_rides_the_surface_is_named_and_flown_clear_of_it():
    transfer = PAPER.replace(
        initial=aj.Orbit(a_km=24_592, e=0.7145, i_deg=24.58, raan_deg=140.5, argp_deg=246.7),
        target=aj.Target(a_km=42_164, e=0, i_deg=0),
        spacecraft=aj.Spacecraft(mass_kg=709, thrust_n=0.183, isp_s=2118),
        epoch_et=853_349_329,
        days=226,
        max_apogee_alt_km=39_100,
        max_proton_fluence_cm2=1.38e11,
    )
    solution = aj.solve(transfer)
    assert "sinks to the surface" in solution.summary()["warnings"][0]
    summary = aj.fly(solution).summary()
    assert summary["status"] == "arrived" and 5 < summary["min_perigee_alt_km"] < 30
