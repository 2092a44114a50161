"""The unaveraged model, the Cartesian replay, and what is exported from it."""

import csv

import numpy as np
import pytest
from astropy.time import Time
from conftest import FAULTS, case, solved
from oem import OrbitEphemerisMessage
from truth import Forces

import avgjax as aj
from avgjax.astro.dates import to_et, to_utc
from avgjax.cartesian.burns import runs

PRINTED = [
    -2.343040603625385, -9.220118459700823, 1.436912144559582, 9.216182583479107,
    -1.673582533704489, -0.000976581184152, 5.9611091e-8, 1.4901161e-8, 0.074925287016831,
]  # fmt: skip


def test_the_papers_unaveraged_costates():
    paper = case("paper-48")
    flight = aj.propagate(paper.initial_state(PRINTED), paper.model(unaveraged=True), tol=1e-13)
    assert flight.final[8] == pytest.approx(93.62295, abs=1e-5)


def test_unaveraged_solve_is_at_least_the_papers_and_replays(tmp_path, command):
    solution = solved("paper-48", True)
    assert 93.637 < solution.final_mass_kg < 93.65 and 0 < solution.rms_difference < 0.5
    solution.save(tmp_path / "s.json")
    for verb, limit in (("propagate", 1e-6), ("replay", 1e-4)):
        code, result, _ = command(verb, tmp_path / "s.json")
        orbit = result["final_orbit"]
        assert code == 0 and result["final_mass_kg"] == pytest.approx(
            solution.final_mass_kg, abs=1e-4
        )
        assert max(abs(orbit["a_km"] / 42165 - 1), orbit["e"], np.radians(orbit["i_deg"])) < limit


def test_an_averaged_solutions_miss_shrinks_with_the_thrust():
    def miss(name):
        orbit = aj.replay(solved(name)).final_orbit
        return np.linalg.norm([orbit["a_km"] / 42165 - 1, orbit["e"], np.radians(orbit["i_deg"])])

    strong, weak = miss("paper-48"), miss("paper-486")
    assert weak < strong / 3 and strong < 0.02


def test_a_part_throttle_and_a_retrograde_frame_replay():
    graveyard = case("graveyard")
    over = graveyard.replace(
        initial=graveyard.initial.replace(i_deg=180), target=graveyard.target.replace(i_deg=180)
    )
    flown = aj.replay(aj.solve(over))
    assert abs(flown.summary()["miss"]["a_km"]) < 15
    last = flown.to_dataframe(2).iloc[-1]
    assert last["x_km"] * last["vy_km_s"] < last["y_km"] * last["vx_km_s"]


@pytest.mark.parametrize("suffix", ["", ".xml"])
def test_exported_burns_and_oem(suffix, tmp_path, command):
    solved("paper-48").save(tmp_path / "s.json")
    paths = {name: tmp_path / (name + suffix) for name in ("oem", "burns", "steering")}
    code, result, _ = command(
        "export", tmp_path / "s.json", *(f"--{k}={v}" for k, v in paths.items())
    )
    rows = list(csv.DictReader(paths["burns"].read_text().splitlines()))
    burns, eclipses = (
        [row for row in rows if row["kind"] == kind] for kind in ("thrust", "eclipse")
    )
    seconds = sum(to_et(row["end_utc"]) - to_et(row["start_utc"]) for row in burns)
    assert code == 0 and len(eclipses) in (34, 35)
    assert 100 - 0.2 * seconds / (3100 * 9.80665) == pytest.approx(
        result["final_mass_kg"], abs=1e-6
    )
    assert all(a["end_utc"] <= b["start_utc"] for a, b in zip(rows, rows[1:], strict=False))

    message = OrbitEphemerisMessage.open(paths["oem"])
    last = message.states[-1]
    a_km = 1 / (2 / np.linalg.norm(last.position) - last.velocity @ last.velocity / 398600)
    assert a_km == pytest.approx(result["final_orbit"]["a_km"], abs=1)
    assert (last.epoch - message.states[0].epoch).jd == pytest.approx(30, abs=1e-6)
    assert len(paths["steering"].read_text().splitlines()) == len(message.states) + 1


def test_a_thousand_revolutions_and_a_hundred_thousand_samples():
    start = aj.Orbit.from_keplerian(a_km=7000, e=0.01, i_deg=30)
    coast = case("paper-48").replace(initial=start, days=70, zonal_degree=0)
    flight = aj.propagate(
        coast.initial_state({}), coast.model(unaveraged=True), tau=np.linspace(0, 1, 100_000)
    )
    assert flight.status == "ok" and np.isfinite(flight.states).all()
    np.testing.assert_allclose(np.diff(flight.states[:, 6]), flight.final[6] / 99_999, rtol=1e-7)
    assert flight.states[-1, 5] == pytest.approx(70 * 86400 * (398600 / 7000**3) ** 0.5, abs=0.021)


STATE = ["x_km", "y_km", "z_km", "vx_km_s", "vy_km_s", "vz_km_s", "mass_kg"]


def test_the_compiled_flight_is_scipys_with_every_force():
    start = aj.Orbit.from_keplerian(perigee_alt_km=300, apogee_alt_km=9000, i_deg=40, raan_deg=30)
    craft = aj.Spacecraft(mass_kg=100, thrust_n=0.2, isp_s=3100, area_m2=5)
    forces = dict.fromkeys(("sun_gravity", "moon_gravity", "solar_pressure", "drag"), True)
    transfer = case("paper-48").replace(
        initial=start, spacecraft=craft, days=0.5, zonal_degree=6, equator="of-date", **forces
    )
    y0, settings = transfer.initial_state({"p": -6, "f": 5, "h": 3}), solved("paper-48").settings
    final = np.asarray(aj.propagate(y0, transfer.model()).final)
    flown = aj.replay(aj.Solution(transfer, "converged", "", y0, final, settings))
    path = flown._path
    truth = Forces(transfer, 43_200)
    state = flown.to_dataframe(2).loc[0, STATE].to_numpy(float)
    starts, ends, modes = runs(path, 2 * path.steps.share + path.steps.sunlit)
    for first, last, mode in zip(starts, ends, modes, strict=True):
        steering = (
            (lambda t, last=last: path.directions(np.array([min(t, last - 1e-6)]))[0])
            if mode > 1
            else None
        )
        state = truth.fly(state, (first, last), mode % 2, steering, tol=1e-10)
        middle = flown._in_j2000(np.array([(first + last) / 2]))[0, :3]
        assert (truth.shadow((first + last) / 2, middle) < 0) == mode % 2
    assert set(modes) == {0, 1, 3}
    np.testing.assert_allclose(
        flown.to_dataframe(2).loc[1, STATE].to_numpy(float), state, atol=0.02
    )


def test_a_reader_that_obeys_the_oem_is_within_ten_metres(tmp_path):
    flown = aj.replay(solved("paper-48"))
    flown.save_oem(tmp_path / "a.oem", version="2.0")
    message, table = OrbitEphemerisMessage.open(tmp_path / "a.oem"), flown.to_dataframe(131)[1:-1]
    times = Time(
        to_utc(flown.solution.transfer.epoch_et + 86400 * table["days"].to_numpy(), 6), precision=6
    )
    errors = np.array([message(time).position for time in times]) - table[STATE[:3]].to_numpy()
    assert np.linalg.norm(errors, axis=1).max() < 0.01 and len(message.segments) > 100
    words = (tmp_path / "a.oem").read_text().splitlines()[-1].split()[1:]
    assert max(sum(map(str.isdigit, word)) for word in words) <= 16


def test_sparse_samples_claim_nothing_and_names_carry_over(command, tmp_path):
    orbit = aj.Orbit.from_file(FAULTS / "blank-header.omm")
    transfer = case("paper-48").replace(initial=orbit, target=aj.Target(a_km=6900), days=2)
    for equator, doubts in (("of-date", 1), ("J2000", 2)):
        aj.solve(transfer.replace(equator=equator)).save(tmp_path / "s.json")
        _, result, err = command(
            "export", tmp_path / "s.json", "--oem", tmp_path / "a.oem", "--samples", 50
        )
        text = (tmp_path / "a.oem").read_text()
        assert "INTERPOLATION" not in text and "OBJECT_NAME = DEMO 1\nOBJECT_ID = 2026-001A" in text
        assert len(result["warnings"]) == doubts and ("of-date" in err) == (equator == "J2000")
