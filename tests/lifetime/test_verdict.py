"""Whether a disposal complies, in any orbit, and coasts in sweeps."""

import numpy as np
import pytest
from conftest import EXAMPLES, FAULTS, case, with_craft
from scipy.stats import binomtest

import avgjax as aj
from avgjax.lifetime.rules import wilsons_bound

GEO_KM = 35_786


def coasted(name):
    return aj.coast(aj.load(FAULTS / "disposal" / f"{name}.toml"))


def test_a_dip_of_the_perigee_is_no_re_entry():
    stage = coasted("dip-is-no-re-entry")
    history = stage.to_dataframe(2000)
    assert history["days"][history["perigee_alt_km"] < 120].min() < stage.days - 365
    assert stage.status == "re_entered" and 15 < coasted("stage-under-120-km").days < 30


def test_molniya_1_83_comes_down_when_it_did():
    orbit = aj.Orbit.from_tle(
        "1 21897U 92011A   06176.02341244 -.00001273  00000-0 -13525-3 0  3044",
        "2 21897  62.1749 198.0096 7421690 253.0462  20.1561  2.01269994104880",
    )
    stage = aj.load(FAULTS / "disposal" / "stage-under-120-km.toml")
    hull = stage.spacecraft.replace(mass_kg=1600, area_m2=12)  # both are estimates
    flown = aj.coast(stage.replace(initial=orbit, epoch_et=orbit.epoch_et, spacecraft=hull))
    assert flown.days == pytest.approx(371, rel=0.1)  # to 2007-07-01


@pytest.mark.parametrize(("kept", "runs"), [(0, 10), (18, 40), (96, 100), (100, 100)])
def test_the_bound_is_wilsons(kept, runs):
    truth = binomtest(kept, runs).proportion_ci(0.95, "wilson").low
    assert wilsons_bound(kept / runs, runs) == pytest.approx(truth, abs=1e-5)


def test_solar_pressure_takes_a_low_graveyard_into_the_region():
    flown = coasted("graveyard-too-low")
    assert flown.summary()["min_perigee_alt_km"] < GEO_KM + 200
    assert flown.summary()["years_in_geo"] > 1 and not flown.verdict(4).complies


def test_a_graveyard_has_its_height_and_stays_clear():
    craft = aj.Spacecraft(mass_kg=2100, area_m2=90, thrust_n=0.3, isp_s=1800)
    start = {"initial": aj.Orbit(a_km=42164.2, e=0), "epoch": "2043-07-01", "spacecraft": craft}
    up = aj.solve(aj.Transfer(**start, target=aj.Target(graveyard=True), days=10))
    a_km, e = up.final_orbit["a_km"], up.final_orbit["e"]
    least = GEO_KM + 235 + 1000 * craft.reflectivity * 90 / up.final_mass_kg
    assert e <= 0.003 and least <= a_km * (1 - e) - 6378.137 < least + 30
    assert aj.coast(up, 36_525).summary()["min_perigee_alt_km"] > GEO_KM + 200


@pytest.mark.slow
def test_a_stored_disposal_complies_and_has_its_evidence(command, tmp_path):
    assert command("solve", EXAMPLES / "five-year-rule.toml", "--out", tmp_path / "s.json")[0] == 0
    page = tmp_path / "evidence.html"
    _, found, _ = command("coast", tmp_path / "s.json", "--runs", "--report", page)
    assert found["complies"] and 0.9 <= found["probability_low"] < found["probability"]
    text = page.read_text("utf-8")
    assert "It complies" in text and "are not assessed" in text and "steady F10.7" in text
    _, found, _ = command("coast", tmp_path / "s.json", "--runs", 20, "--lifetime-years", 2)
    assert not found["complies"] and found["probability"] < 0.5


@pytest.mark.slow
def test_a_stored_budget_coasts_from_its_end(command, tmp_path):
    down = case("five-year-rule")
    start = {name: getattr(down, name) for name in ("initial", "spacecraft", "epoch_et")}
    legs = [{"kind": "transfer", "days": 40, "target": {"lifetime_years": 10, "confidence": 0.5}}]
    aj.solve_mission(aj.Mission(**start, legs=legs)).save(tmp_path / "budget.json")
    _, found, _ = command("coast", tmp_path / "budget.json", "--runs")
    assert found["complies"] and (found["lifetime_years"], found["confidence"]) == (10, 0.5)
    assert found["probability"] < 0.8


def test_a_sweep_of_coasts_has_each_ones_lifetime(command, tmp_path):
    store = tmp_path / "lifetimes.nc"
    axes = "--axis", "area_m2=2,4", "--axis", "epoch=2000-01-01,2005-01-01"
    assert command("sweep", EXAMPLES / "lifetime.toml", *axes, "--out", store)[0] == 0
    table = aj.load(store)
    alone = aj.coast(with_craft(case("lifetime").replace(epoch="2005-01-01"), area_m2=4))
    assert np.all(table["status"] == "re_entered") and table["ok"].all()
    assert table["days"].sel(area_m2=4).values[1] == pytest.approx(alone.days, rel=1e-6)
    for kind in ("report", "plot"):
        assert command(kind, store, "--out", tmp_path / kind)[0] == 0
    with pytest.raises(aj.InputError, match="thrust_n"):
        aj.sweep(case("lifetime"), thrust_n=[1, 2])
