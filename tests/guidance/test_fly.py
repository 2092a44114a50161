import csv

import numpy as np
import pytest
from conftest import EXAMPLES, case, solved, with_craft
from oem import OrbitEphemerisMessage

import avgjax as aj
from avgjax.astro.dates import to_et
from avgjax.astro.frames import east_longitude_deg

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
    again = aj.fly(solved("paper-48"), runs=1, seed=3, outages_per_year=20)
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
