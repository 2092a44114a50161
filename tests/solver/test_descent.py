import re

import numpy as np
import pytest
from conftest import FAULTS, PLAIN, assert_arrives, case, solved, with_craft

import avgjax as aj
from avgjax.solver import Answer, method


def test_a_solution_names_its_first_path():
    summary = solved("paper-48").summary()
    assert summary["strategy"] == "straight line" and 3 < summary["flights"] < 30


# The best that independent trials found, which 0.2.0 missed by 4 to 30% or did not solve.
@pytest.mark.parametrize(
    ("name", "most_kg"),
    [
        ("dear-gto", 224.95),
        ("dear-leo-geo", 361.86),
        ("dear-case-a", 35.535),
        ("dear-plane-change", 591.11),
        ("floor", 311.57),
        ("three-years", 422.46),
        ("plane-by-waiting", 1.9706),
        ("capped-drift-orbit", 14.9076),
        # These have no outside figure, and hold the solver to the best that it has found.
        ("season-ends-at-arrival", 93.0),
        ("plane-passes-too-soon", 1.845),
        ("drag-rounds-the-orbit", 11.05),
        ("gto-with-drag", 180.1),
        ("re-entry", 2.526),
        ("plane-with-drag", 2.2),
    ],
)
@pytest.mark.slow
def test_hard_missions_reach_the_best_known_cost(name, most_kg):
    solution = aj.solve(aj.load(FAULTS / f"{name}.toml"))
    assert 0.9 * most_kg < solution.propellant_kg <= most_kg
    assert_arrives(solution)


@pytest.mark.parametrize("key", ["perigee_alt_km", "apogee_alt_km"])
def test_a_lone_apsis_is_reached_on_a_circle(key):
    transfer = aj.load(FAULTS / "lone-perigee.toml").replace(**PLAIN)
    start = transfer.initial.a_km
    end = start + (300 if key == "perigee_alt_km" else -300)
    target = aj.Target(**{key: end - transfer.body.radius_km})
    solution = aj.solve(transfer.replace(initial=transfer.initial.replace(e=0), target=target))
    speeds = np.sqrt(398600.4418 / np.array([start, end]))
    assert solution.delta_v_km_s == pytest.approx(np.ptp(speeds), rel=1e-4)


@pytest.mark.parametrize("km", [1293.5, 1313.5, 1333.5])
def test_a_lone_perigee_takes_no_longer_than_its_circle(km):
    transfer = aj.load(FAULTS / "perigee-near-a-circle.toml")
    lone = aj.solve(transfer.replace(target=aj.Target(perigee_alt_km=km)))
    circle = aj.solve(transfer.replace(target=aj.Target(perigee_alt_km=km, apogee_alt_km=km)))
    assert 0.99 * circle.days < lone.days <= circle.days * (1 + 1e-7)


@pytest.mark.parametrize("thrust_n", [0.1955, 0.15])
def test_angles_are_reached_against_a_drift_that_beats_the_thrust(thrust_n):
    transfer = with_craft(aj.load(FAULTS / "drift-beats-thrust.toml"), thrust_n=thrust_n)
    fastest = aj.solve(transfer)
    assert_arrives(fastest)
    for angle in ("raan_deg", "argp_deg"):
        assert fastest.final_orbit[angle] == pytest.approx(getattr(transfer.target, angle))


def test_a_cheaper_path_that_cannot_be_flown_is_not_passed_over_in_silence(monkeypatch):
    transfer = aj.load(FAULTS / "dear-plane-change.toml")
    best, finished, tried = aj.solve(transfer), method._finished, []

    def all_but_the_first(is_needed, problem, *others):
        tried.append(problem)
        flown = yield from finished(is_needed, problem, *others)
        return flown if len(tried) > 1 else Answer.none(problem)

    monkeypatch.setattr(method, "_finished", all_but_the_first)
    second = aj.solve(transfer)
    (warning,) = (text for text in second.warnings if "no flight followed" in text)
    stated = float(re.search(r"([\d.]+)%", warning)[1]) / 100
    assert stated == pytest.approx(second.propellant_kg / best.propellant_kg - 1, abs=0.01)
    assert not any("no flight" in text for text in best.warnings)


def test_drag_that_beats_the_thrust_is_named_with_both_figures():
    failed = aj.solve(aj.load(FAULTS / "drag-wins.toml"), throw=False)
    assert (failed.status, failed.flights) == ("infeasible", 0)
    drag = float(re.search(r"drag at departure is ([\d.]+) mN", failed.message)[1])
    assert drag == pytest.approx(120, rel=0.02) and "70 mN" in failed.message


def test_a_deadline_takes_the_soonest_of_the_cheapest():
    transfer = aj.load(FAULTS / "deadline.toml")
    assert 'arrive = "by"' in aj.solve(transfer).message
    decayed = aj.solve(transfer.replace(arrive="by"))
    end = aj.coast(transfer, decayed.days).final_orbit
    perigee_km = end["a_km"] * (1 - end["e"]) - transfer.body.radius_km
    assert decayed.propellant_kg == 0 and perigee_km == pytest.approx(250, abs=0.5)
    hurried = aj.solve(case("paper-48").replace(arrive="by"))
    assert hurried.days == pytest.approx(30) and hurried.final_mass_kg == pytest.approx(93.645218)


@pytest.mark.parametrize(
    ("name", "days", "propellant", "impulsive"),
    [("gto", (200, 3650), 6.0246, 5.83802), ("leo", (20, 180, 3650), 1.6386, 1.638)],
)
def test_more_days_never_cost_more(name, days, propellant, impulsive):
    transfer, costs = aj.load(FAULTS / f"spare-time-{name}.toml"), []
    for each in days:
        solution = aj.solve(transfer.replace(days=each))
        assert_arrives(solution)
        costs.append(solution.propellant_kg)
    # So near a singular arc a shot may fail, and the schedule then costs up to 0.04% more.
    assert propellant - 1e-4 < costs[0] < 1.0005 * propellant
    assert np.all(np.diff(costs) < 3e-5 * propellant) and costs[-1] > impulsive


def test_a_replay_waits_too():
    solution = aj.solve(aj.load(FAULTS / "spare-time-leo.toml").replace(days=90))
    flown = aj.replay(solution)
    assert abs(flown.miss["a_km"]) < 1 and flown.propellant_kg == pytest.approx(1.6386, rel=1e-2)


@pytest.mark.parametrize("days", np.linspace(200, 330, 9))
def test_a_flight_does_not_step_over_a_short_eclipse_season(days):
    # From so far out, a polar orbit's season lasts three days.
    orbit = aj.Orbit(a_km=250_000, e=0, i_deg=90, raan_deg=77)
    craft = aj.Spacecraft(mass_kg=100, thrust_n=1e-6, isp_s=3000)
    transfer = case("paper-48").replace(initial=orbit, target=orbit, spacecraft=craft, days=days)
    y0, model = transfer.initial_state({"p": -1e4}), transfer.model().replace(short_eclipse=1e-3)
    spent, fine, sunlit = (
        100 - float(aj.propagate(y0, flown, **options).final[8])
        for flown, options in (
            (model, {"tol": 1e-12}),
            (model, {"steps": 1500}),
            (model.replace(shadow_thrust=1.0), {}),
        )
    )
    assert sunlit - spent == pytest.approx(sunlit - fine, rel=0.02) and sunlit > fine * 1.00005


def test_time_to_spare_is_used():
    transfer = aj.load(FAULTS / "time-to-spare.toml")
    solution, sooner = aj.solve(transfer), aj.solve(transfer.replace(days=16))
    assert_arrives(solution)
    assert solution.propellant_kg <= min(0.7439, sooner.propellant_kg)  # the file's known flight


def test_the_least_time_to_a_far_plane_is_no_longer_than_with_a_higher_floor():
    transfer = aj.load(FAULTS / "least-time-the-wrong-way.toml")
    free, higher = aj.solve(transfer), aj.solve(transfer.replace(min_perigee_alt_km=330))
    assert free.days < higher.days < 250  # waiting on the first orbit takes 263


@pytest.mark.slow
def test_an_answer_in_air_does_not_hang_on_rounding():
    transfer = aj.load(FAULTS / "no-answer-in-air.toml")
    masses = 669 * (1 + 1e-12 * np.arange(4))
    costs = [aj.solve(with_craft(transfer, mass_kg=mass)).propellant_kg for mass in masses]
    assert max(costs) <= 7.4717 and np.ptp(costs) < 2e-3 * costs[0]


def test_a_weak_engine_near_geo_takes_about_the_time_of_its_burn():
    """The Sun and the Moon turn the plane several times as hard as this engine could."""
    start = aj.Orbit(a_km=42_168, e=0, i_deg=2.2, raan_deg=40)
    craft = aj.Spacecraft(mass_kg=200, thrust_n=1e-4, isp_s=3000, area_m2=0.4)
    orbits = {"initial": start, "target": aj.Target(a_km=42_614, e=0)}
    solution = aj.solve(
        aj.Transfer(**orbits, spacecraft=craft, epoch="2030-01-01", objective="time")
    )
    burn_days = 1e3 * np.ptp(np.sqrt(398_600.4418 / np.array([42_168, 42_614]))) / 5e-7 / 86_400
    assert burn_days < solution.days < 1.02 * burn_days
