import csv
from datetime import datetime

import numpy as np
import pytest
from conftest import EXAMPLES, FAULTS, case, solved, with_craft
from oem import OrbitEphemerisMessage
from skyfield.api import EarthSatellite, load

import avgjax as aj
from avgjax import solver
from avgjax.astro.dates import to_et
from avgjax.astro.frames import east_longitude_deg
from avgjax.cartesian.extremes import limits_passed
from avgjax.guidance.planning import Planner

LIMITS = {"a_km": 3, "e": 2e-4, "i_deg": 0.01, "raan_deg": 0.01, "longitude_deg": 0.05}


def assert_on_station(flown, **limits):
    assert flown.status == "arrived"
    assert all(abs(miss) < (LIMITS | limits)[name] for name, miss in flown.miss.items())


def at_slot(transfer, longitude):
    return transfer.replace(target=transfer.target.replace(longitude_deg=longitude))


def test_a_slot_by_the_command_and_its_oem(edited, command, tmp_path):
    path = edited("i_deg = 0", "i_deg = 0\nlongitude_deg = -75")
    code, result, _ = command("fly", path, "--oem", tmp_path / "a.oem", "--oem-version", "1.0")
    assert (code, result["status"], result["days"]) == (0, "arrived", 30) and result["replans"] > 2
    assert result["propellant_kg"] < 1.005 * solved("paper-48").propellant_kg
    last = OrbitEphemerisMessage.open(tmp_path / "a.oem").states[-1]
    r, v = last.position, last.velocity
    assert 1 / (2 / np.linalg.norm(r) - v @ v / 398600) == pytest.approx(42165, abs=3)
    assert east_longitude_deg("Earth", to_et(last.epoch), r) == pytest.approx(-75, abs=0.05)


def test_a_weak_engine_and_an_outage_still_arrive_on_time():
    flown = aj.fly(aj.solve(at_slot(case("paper-48"), 120)), thrust_scale=0.95, outages=[(10, 3)])
    assert_on_station(flown)
    burns = flown.burns().query("kind == 'thrust'")
    assert flown.days_late == 0 and burns["mean_thrust_n"].to_numpy() == pytest.approx(
        0.19, rel=1e-3
    )
    assert not burns["start_utc"].between("2008-04-11T00:01", "2008-04-13T23:59").any()


def test_a_date_that_is_lost_is_missed_by_little_and_says_so():
    flown = aj.fly(aj.solve(case("paper-48").replace(days=18)), outages=[(5, 6)])
    assert_on_station(flown)
    assert 3.5 < flown.days_late < 5.5 and "days late" in flown.summary()["message"]


def test_running_dry_is_a_status():
    flown = aj.fly(aj.solve(with_craft(case("paper-48"), dry_mass_kg=93.6)), outages=[(3, 8)])
    assert flown.status == "out_of_propellant" and flown.summary()["final_mass_kg"] is None
    assert np.isnan(flown.propellant_kg)


def test_a_graveyard_raise():
    assert_on_station(aj.fly(solved("graveyard"), thrust_scale=1.05))


def test_into_a_constellations_plane_through_drag():
    solution = solved("constellation")
    flown = aj.fly(solution)
    assert_on_station(flown, a_km=0.2)
    assert flown.propellant_kg < 1.005 * solution.propellant_kg


def test_a_course_that_arrives_is_kept_when_a_new_solve_loses_the_date(monkeypatch):
    solution, verdict, lost = solved("constellation"), Planner._verdict, []

    def too_short_after_ten_days(planner, end):
        if planner.now.seconds < 10 * 86400:
            return verdict(planner, end)
        lost.append(end)
        later = verdict(planner, (solution.days + 5) * 86400)
        return later if end is None else later._replace(cause="too_short")

    monkeypatch.setattr(Planner, "_verdict", too_short_after_ten_days)
    flown = aj.fly(solution)
    assert lost and flown.status == "arrived" and flown.days_late == 0


def test_dispersions_depend_on_the_seed_alone_and_resume(command, tmp_path):
    files = [
        "--csv",
        tmp_path / "runs.csv",
        "--out",
        tmp_path / "runs.nc",
        "--plot",
        tmp_path / "p.png",
    ]
    args = (
        "fly",
        EXAMPLES / "paper-48.toml",
        "--runs",
        4,
        "--seed",
        3,
        "--outages-per-year",
        20,
        *files,
    )
    code, result, _ = command(*args)
    rows = list(csv.DictReader((tmp_path / "runs.csv").read_text().splitlines()))
    assert (code, result["runs"], result["arrived"], len(rows)) == (0, 4, 4, 4)
    spent = result["propellant_kg"]
    assert (
        spent["median"]
        < spent["p99"]
        <= spent["max"]
        == max(float(row["propellant_kg"]) for row in rows)
    )
    again = aj.disperse(solved("paper-48"), runs=1, seed=3, outages_per_year=20)
    assert again["propellant_kg"].item() == float(rows[0]["propellant_kg"])
    written = (tmp_path / "runs.nc").stat().st_mtime_ns
    assert command(*args)[1] == result and (tmp_path / "runs.nc").stat().st_mtime_ns == written
    assert "another case" in command(*args, "--seed", 4)[2]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--outage", "10"], "10:2.5"),
        (["--outage", "3:-1"], "outage's days"),
        (["--thrust-scale", "0"], "thrust_scale"),
        (["--seed", "2"], "add --runs"),
        (["--runs", "0"], "runs is 0"),
        (["--runs", "2", "--oem", "a"], "one flight"),
    ],
)
def test_bad_flags(flags, words, command):
    code, _, err = command("fly", EXAMPLES / "paper-48.toml", *flags)
    assert code == 2 and words in err


def test_a_slow_attitude_and_a_least_burn_bind_the_commands():
    transfer = with_craft(case("paper-48"), max_turn_rate_deg_s=0.02, min_burn_s=1500)
    solution = aj.solve(transfer)
    assert "between days 0 and" in solution.warnings[0]
    flown = aj.fly(solution)
    assert_on_station(flown)
    burns, table = flown.burns().query("kind == 'thrust'"), flown.to_dataframe(4000)
    assert burns["duration_s"].min() >= 1500 and flown.summary()["limits_cost_kg"] > 0
    r, v = (
        table[[f"{kind}{axis}_{unit}" for axis in "xyz"]].to_numpy()
        for kind, unit in (("", "km"), ("v", "km_s"))
    )
    radial, normal = (x.T / np.linalg.norm(x, axis=1) for x in (r, np.cross(r, v)))
    pitch, yaw = np.radians(table[["pitch_deg", "yaw_deg"]].to_numpy().T)
    along = np.cross(normal, radial, axis=0)
    aim = np.cos(yaw) * (np.sin(pitch) * radial + np.cos(pitch) * along) + np.sin(yaw) * normal
    turns = np.degrees(np.arccos(np.sum(aim[:, 1:] * aim[:, :-1], axis=0)))
    assert 0.015 < np.max(turns / np.diff(86400 * table["days"])) < 0.0202


@pytest.mark.parametrize(("east_deg", "days"), [(30, 30), (-100, 60)])
def test_a_relocation_costs_what_its_drift_orbit_does(east_deg, days):
    solution = aj.solve(at_slot(aj.load(FAULTS / "relocation.toml"), east_deg).replace(days=days))
    by_j2 = 3 * 1.0826e-3 * (6378.137 / 42164) ** 2 * 7.2921e-5  # both of its orbits drift east
    ideal = 2 / 3 * 42164e3 * abs(np.radians(east_deg) / (days * 86400) - by_j2)
    assert ideal < 1e3 * solution.delta_v_km_s < 1.05 * ideal
    flown = aj.fly(solution)
    assert_on_station(flown)
    assert flown.propellant_kg == pytest.approx(solution.propellant_kg, rel=0.03)
    assert flown.days_late == 0


def test_a_place_ahead_of_another_satellite(tmp_path):
    lines = (FAULTS / "shell.tle").read_text().splitlines()[-2:]
    leader = aj.Orbit.from_tle(lines)
    start = leader.replace(a_km=leader.a_km - 40, raan_deg=leader.raan_deg + 0.8)
    craft = aj.Spacecraft(mass_kg=300, thrust_n=0.06, isp_s=1500)
    target = aj.Target(tle=lines, phase_deg=40)
    aj.solve(
        aj.Transfer(preset="paper", initial=start, target=target, spacecraft=craft, days=16)
    ).save(tmp_path / "s")
    flown = aj.fly(aj.load(tmp_path / "s"))
    assert flown.status == "arrived"
    last = flown.to_dataframe(2).iloc[-1]
    there = EarthSatellite(*lines).at(
        load.timescale().from_datetime(datetime.fromisoformat(last["utc"]))
    )
    r, v, ours = (
        there.position.km,
        there.velocity.km_per_s,
        last[["x_km", "y_km", "z_km"]].to_numpy(float),
    )
    normal = np.cross(r, v) / np.linalg.norm(np.cross(r, v))
    assert np.degrees(np.arctan2(ours @ np.cross(normal, r), ours @ r)) == pytest.approx(
        40, abs=0.05
    )
    assert abs(ours @ normal) < 6


def test_thick_air_and_poor_navigation_are_flown_through():
    solution = aj.solve(aj.load(FAULTS / "outage-in-a-storm.toml").replace(f107=70, ap=5))
    errors = {"position_sigma_km": 0.02, "velocity_sigma_m_s": 0.002, "density_sigma": 0.2}
    thick = aj.fly(solution, density_scale=1.5, **errors)
    assert_on_station(thick, a_km=0.2)
    area = 1.5 * solution.transfer.spacecraft.area_m2
    delay = aj.solve(with_craft(solution.transfer, area_m2=area)).days - solution.days
    # The run's own weather, of sigma 0.2, also moves the delay.
    assert 0.5 * delay < thick.days - aj.fly(solution).days < 2 * delay


def test_drag_that_outgrows_the_thrust_in_an_outage_is_named():
    solution = aj.solve(aj.load(FAULTS / "outage-in-a-storm.toml"))
    assert aj.fly(solution, outages=[(0, 2)]).status == "arrived"
    assert aj.fly(solution, outages=[(0, 6)]).status == "impact"
    lost = aj.fly(solution, outages=[(0, 4.5)])
    assert lost.status == "drag_wins" and "drag" in lost.summary()["message"]


def test_a_limit_that_the_flight_passes_is_named():
    solution = solved("paper-48")
    highest = solution.summary()["max_apogee_alt_km"]
    held = aj.solve(case("paper-48").replace(max_apogee_alt_km=highest + 5000))
    assert not aj.fly(held).summary()["warnings"]
    found = {"min_perigee_alt_km": 350, "max_apogee_alt_km": highest + 5200}
    assert "max_apogee_alt_km by 200 km" in limits_passed(found, held.transfer)[0]


def test_commands_stay_in_step_through_two_thousand_revolutions():
    start = aj.Orbit(a_km=7271.4, e=0, i_deg=49.53, raan_deg=48.97)
    craft = aj.Spacecraft(
        mass_kg=1591, thrust_n=0.333, isp_s=1900, duty_cycle=0.868, shadow_thrust_fraction=0.36
    )
    geo = case("paper-48").target
    solution = aj.solve(
        aj.Transfer(
            preset="paper",
            initial=start,
            target=geo,
            spacecraft=craft,
            epoch="2036-09-29",
            days=487,
        )
    )
    flown = aj.fly(solution)
    assert_on_station(flown)
    assert flown.days_late == 0 and flown.propellant_kg < 1.01 * solution.propellant_kg


def test_a_flight_that_is_late_for_want_of_j2_squared_says_so():
    start = aj.Orbit(a_km=6751, e=0, i_deg=33.6, raan_deg=10, equator="J2000")
    target = aj.Target(a_km=6954, e=0, i_deg=33.6, raan_deg=8.7, epoch="2037-08-01")
    craft = aj.Spacecraft(mass_kg=138, thrust_n=0.025, isp_s=3860)
    transfer = aj.Transfer(
        preset="paper",
        initial=start,
        target=target,
        spacecraft=craft,
        epoch="2037-08-01",
        objective="time",
    )
    assert "j2_squared = true" in aj.fly(aj.solve(transfer)).summary()["warnings"][-1]
    assert not aj.fly(aj.solve(transfer.replace(j2_squared=True))).summary()["warnings"]


def test_the_last_course_serves_when_no_new_one_is_found(monkeypatch):
    solution = solved("paper-48")
    monkeypatch.setattr(solver, "decide", lambda *_: solver.Verdict("not_converged", None))
    flown = aj.fly(solution)
    assert_on_station(flown)
    assert flown.days_late == 0


@pytest.mark.slow
def test_a_tiny_change_over_weeks_to_a_slot_is_flown_as_it_was_solved():
    """It is all but in its slot, and the two satellites' planes turn together."""
    first = (
        "1 54756U 22174B   26117.33789480 -.00000027  00000+0  00000+0 0  9990",
        "2 54756   0.0561 344.9626 0005938  49.3525 325.7220  5.00115388 62907",
    )
    leader = (
        "1 54755U 22174A   26118.04714766 -.00000026  00000+0  00000+0 0  9992",
        "2 54755   0.0595 347.1451 0005909  66.7656  83.3654  5.00114849 62853",
    )
    transfer = aj.Transfer(
        initial=aj.Orbit.from_tle(first),
        target=aj.Target(tle=leader, phase_deg=60),
        spacecraft=aj.Spacecraft(mass_kg=1700, area_m2=30, thrust_n=0.3, isp_s=1800),
        days=40,
    )
    solution = aj.solve(transfer)
    flown = aj.fly(solution)
    assert flown.status == "arrived" and flown.replans < 20
    assert solution.propellant_kg < 0.06
    assert flown.propellant_kg == pytest.approx(solution.propellant_kg, abs=0.005)
