"""Cases as people first type them, in the default model."""

import json
from functools import cache

import jax
import numpy as np
import pymsis
import pytest
from conftest import EXAMPLES, FAULTS, ROOT, case, python, with_craft

import avgjax as aj
from avgjax.astro import space_weather
from avgjax.cartesian.path import coasted
from avgjax.cartesian.replay import cartesian_state, elements_of
from avgjax.cartesian.tracks import Tracks
from avgjax.compile import cache as programs
from avgjax.problem import canonical


@cache
def typed(name):
    return aj.load(FAULTS / "defaults" / f"{name}.toml")


def adrift(orbit, **options):
    return typed("lifetime").replace(initial=orbit, **options)


def test_the_presets_are_tables_of_defaults_and_a_given_key_wins():
    real = typed("raise")
    expected = {
        "preset": "real", "equator": "of-date", "zonal_degree": 6, "j2_squared": True,
        "sun_gravity": True, "moon_gravity": True, "tides": True, "solar_pressure": True,
        "drag": True, "atmosphere": "nrlmsise-00", "space_weather": "built-in", "gravity_order": 8,
    }  # fmt: skip
    assert real.model_keys.items() >= expected.items()
    paper = real.replace(preset="paper")
    assert paper.replace(equator="J2000").model_keys == case("paper-48").model_keys
    assert paper.min_perigee_alt_km == 0
    assert paper.replace(preset="real") == real
    assert real.replace(tides=False).replace(preset="paper").replace(preset="real").tides is False
    steady = real.replace(ap=30).model_keys
    assert (steady["space_weather"], steady["f107"], steady["ap"]) == (None, 150, 30)


@pytest.mark.parametrize(("name", "degree"), [("Moon", 5), ("Mars", 4), ("Venus", 4)])
def test_another_body_has_its_zonals_and_the_sun(name, degree):
    keys = adrift(aj.Orbit(a_km=8000, e=0), body=aj.Body(name=name)).model_keys
    assert (keys["zonal_degree"], keys["sun_gravity"], keys["drag"]) == (degree, True, False)
    assert keys["earth_gravity"] == (name == "Moon") and not keys["moon_gravity"]


def test_only_the_papers_and_the_published_examples_have_a_model_table():
    for path in EXAMPLES.rglob("*.toml"):
        text = path.read_text("utf-8")
        assert ("[model]" in text) == ('preset = "paper"' in text), path


def test_every_result_says_its_model(command, capsys, tmp_path):
    raising, lifetime = (FAULTS / "defaults" / f"{name}.toml" for name in ("raise", "lifetime"))
    sweep = "sweep", raising, "--area-m2", "7,8", "--csv", tmp_path / "map.csv"
    for words in (("solve", raising), ("coast", lifetime, "--days", 5), sweep):
        assert command(*words)[1]["model"]["atmosphere"] == "nrlmsise-00"
    solution = aj.solve(typed("raise"))
    solution.save_report(tmp_path / "page.html")
    for text in (solution._repr_html_(), (tmp_path / "page.html").read_text("utf-8")):
        assert "drag in nrlmsise-00 under built-in weather" in text


# 0.4.0 gave 9.18 kg, with its third bodies summed over the thrust's nodes.
def test_the_sun_and_the_moon_add_to_a_degree_of_tilt_near_geo():
    assert aj.solve(typed("near-geo")).propellant_kg == pytest.approx(9.18, abs=0.01)


def test_molniya_1_83_comes_down_within_two_months_of_its_real_date():
    assert "2007-05" <= aj.coast(typed("molniya")).re_entry < "2007-09"


def test_the_tides_keep_envisats_local_time():
    """Its element set of day 290 of 2020 has a node of 290.7° and a tilt of 98.140°."""
    envisat = typed("no-tides").replace(atmosphere=None)
    orbit = aj.coast(envisat).final_orbit
    assert abs(orbit["raan_deg"] - 290.7) < 2.2 and abs(orbit["i_deg"] - 98.140) < 0.01


@pytest.mark.parametrize(
    ("orbit", "body"),
    [
        (aj.Orbit(a_km=7400, e=0.002, i_deg=99, raan_deg=30, argp_deg=200), "Earth"),
        (aj.Orbit(a_km=7400, e=0.002, i_deg=150, raan_deg=30, argp_deg=200), "Earth"),
        (aj.Orbit(a_km=66_900, e=0.8, i_deg=40, raan_deg=190, argp_deg=60), "Earth"),
        (aj.Orbit(a_km=5000, e=0.3, i_deg=50, raan_deg=10, argp_deg=90), "Moon"),
    ],
)
def test_a_coast_follows_a_cartesian_flight_in_the_same_gravity(orbit, body):
    start = adrift(orbit, body=aj.Body(name=body), solar_pressure=False, gravity_order=0, days=60)
    end = np.array([60 * 86400.0])
    motion = coasted(start, cartesian_state(start.initial, start), end[0], (Tracks(start), 0.0))
    flown = canonical.keplerian(start, elements_of(motion[1](end)[:, 0], start))
    mean, is_low = aj.coast(start).final_orbit, orbit.e < 0.1
    # In low orbit the tides turn the node by 4e-3°, and the odd zonals past J6 move e by 1e-4.
    assert flown["e"] == pytest.approx(mean["e"], abs=1e-5 if is_low else 1e-3)
    assert flown["i_deg"] == pytest.approx(mean["i_deg"], abs=2e-4 if is_low else 0.03)
    assert flown["raan_deg"] == pytest.approx(mean["raan_deg"], abs=0.01 if is_low else 0.05)


# TOPEX flew at an e of 0.000095, and Envisat at 0.001165.
@pytest.mark.parametrize(("a_km", "i_deg", "e"), [(7714.4, 66.04, 95e-6), (7159.5, 98.55, 1165e-6)])
def test_a_frozen_orbit_has_the_real_eccentricity_and_keeps_it(a_km, i_deg, e):
    aim = typed("raise").replace(target=aj.Target(a_km=a_km, i_deg=i_deg, frozen=True)).aim
    assert (aim.e, aim.argp_deg) == (pytest.approx(e, abs=1.5e-5), 90)
    orbit = aj.Orbit(a_km=a_km, e=aim.e, i_deg=i_deg, argp_deg=90)
    history = aj.coast(with_craft(adrift(orbit), area_m2=0.01), 800).to_dataframe(100)
    vector = history["e"] * np.exp(1j * np.radians(history["argp_deg"]))
    assert abs(vector - 1j * aim.e).max() < 1e-5


def test_with_no_area_an_answer_is_refused_only_if_a_usual_one_would_change_it():
    def at(altitude_km, area_m2=None):
        start = typed("raise").initial.replace(
            perigee_alt_km=altitude_km, apogee_alt_km=altitude_km
        )
        return with_craft(typed("raise").replace(initial=start), area_m2=area_m2)

    with pytest.raises(aj.InputError, match="area_m2 is missing.* by about ") as refusal:
        aj.solve(at(300))
    without = aj.solve(at(300, 1e-9)).days
    said = float(str(refusal.value).partition("about ")[2].partition("%")[0]) / 100
    assert said == pytest.approx(aj.solve(at(300, 3)).days / without - 1, rel=0.15)
    allowed = aj.solve(at(500))
    assert (
        aj.solve(at(500, 3)).days < 1.01 * allowed.days and not allowed.summary()["model"]["drag"]
    )
    with pytest.raises(aj.InputError, match="area_m2 is missing"):
        aj.sweep(at(500), initial_perigee_alt_km=[150, 499, 500], progress=False)


def test_with_no_area_a_coast_or_a_hold_in_the_air_is_refused():
    for name in ("lifetime", "molniya"):
        with pytest.raises(aj.InputError, match="area_m2 is missing, and the coast reaches"):
            aj.coast(with_craft(typed(name), area_m2=None))
    start = {name: getattr(typed("raise"), name) for name in ("initial", "epoch")}
    craft, hold = aj.Spacecraft(mass_kg=100, thrust_n=0.1, isp_s=1500), {"years": 1, "within_km": 1}
    with pytest.raises(aj.InputError, match="leg 1.*area_m2 is missing"):
        aj.solve_mission(aj.Mission(**start, spacecraft=craft, legs=[{"kind": "hold", **hold}]))
    assert aj.coast(with_craft(typed("near-geo"), area_m2=None), 100).status == "ok"


def test_one_program_serves_the_earth_whatever_the_area_and_the_floor():
    near_geo = typed("near-geo")
    aj.solve(with_craft(near_geo, area_m2=None))
    count = len(programs.loaded)
    for other in (near_geo, typed("raise"), typed("raise").replace(min_perigee_alt_km=200, ap=9)):
        assert aj.solve(other).control == "extremal"
    assert len(programs.loaded) == count


@pytest.mark.slow
def test_no_answer_dives_to_where_it_could_not_climb_out():
    diver = typed("dives-into-the-air").replace(atmosphere=None)
    solution = aj.solve(diver)
    lowest = solution.summary()["min_perigee_alt_km"]
    assert "the perigee is kept over" in solution.message
    flux = space_weather.built_in().indices_on(space_weather.day_of(["2028-04-15"]))[0, 1]
    around = np.datetime64("2028-04-15"), np.arange(0, 360, 30), np.arange(-50, 51, 10), lowest
    density = pymsis.calculate(*around, [flux], [flux], [[15] * 7], version=0)[..., 0].mean()
    drag_n = 0.5 * density * 2.2 * 3 * 398600.4418e9 / (6378.137e3 + 1e3 * lowest)
    assert 2 * drag_n < 0.015 < 6 * drag_n
    assert aj.fly(solution, density_scale=1.3).status == "arrived"
    assert diver.replace(min_perigee_alt_km=0).floor_alt_km == 0


def test_the_floor_yields_to_a_lower_end_and_leaves_a_gto_alone():
    assert typed("raise").floor_alt_km < 300
    assert typed("raise").replace(target=aj.Target(perigee_alt_km=120)).floor_alt_km < 120
    gto = aj.Orbit.from_keplerian(perigee_alt_km=200, apogee_alt_km=35_786, i_deg=6, argp_deg=178)
    solution = aj.solve(typed("near-geo").replace(initial=gto, days=330))
    assert solution.transfer.floor_alt_km < 180 and not solution.settings["floor_price"]


def test_a_floor_that_binds_moves_with_the_thrust_under_a_trace():
    def floor(thrust_n):
        return with_craft(typed("dives-into-the-air"), thrust_n=thrust_n).floor_alt_km

    slope = (floor(0.01501) - floor(0.01499)) / 2e-5
    assert slope < 0 and jax.jit(jax.grad(floor))(0.015) == pytest.approx(slope, rel=0.01)


@pytest.mark.parametrize(
    ("name", "words"),
    [("low-lunar-orbit", "uneven gravity.*zonal_degree"), ("near-the-moon", "cannot be averaged")],
)
def test_where_no_model_here_is_right_a_coast_is_refused(name, words):
    with pytest.raises(aj.InputError, match=words):
        aj.coast(typed(name))


def test_other_refusals_and_what_lifts_them():
    assert aj.coast(typed("low-lunar-orbit").replace(zonal_degree=5), 3).status == "ok"
    with pytest.raises(aj.InputError, match="target orbit's apogee.*cannot be averaged"):
        aj.solve(typed("near-geo").replace(target=aj.Target(a_km=200_000, e=0)))
    with pytest.raises(aj.InputError, match="density_kg_m3 is missing.*air of Mars"):
        aj.coast(adrift(aj.Orbit(a_km=3600, e=0), body=aj.Body(name="Mars")), 3)


@pytest.mark.parametrize(
    "changes", [{}, {"f107": 150}, {"drag": False}, {"tides": False}, {"zonal_degree": 6}]
)
@pytest.mark.parametrize("area_m2", [None, 60])
def test_a_stored_case_is_the_same_case(changes, area_m2, tmp_path):
    from avgjax.io.case import from_stored, to_tables

    transfer = with_craft(typed("near-geo"), area_m2=area_m2).replace(**changes)
    again = from_stored(json.loads(json.dumps(to_tables(transfer))), tmp_path)
    assert again == transfer
    assert with_craft(again, area_m2=1).model_keys == with_craft(transfer, area_m2=1).model_keys


def test_without_the_extra_a_stored_file_opens_and_its_flight_names_the_extra():
    program = """
import sys; sys.modules["pymsis"] = None
import avgjax as aj, pytest
for name in ("0.4.0/in-air.json", "0.3.0/air.json"):
    solution = aj.load(sys.argv[1] + name)
    assert solution.summary()["propellant_kg"] == solution.propellant_kg > 0
    with pytest.raises(aj.InputError, match=r"avgjax.nrlmsis.*non-commercial"):
        aj.replay(solution)
"""
    run = python("-c", program, f"{ROOT}/tests/released/")
    assert run.returncode == 0, run.stderr
