"""The limits on every leg, the tank, the margins and the budget's table."""

import csv

import numpy as np
import pytest

import avgjax as aj

CRAFT = aj.Spacecraft(mass_kg=300, thrust_n=0.05, isp_s=1500, chemical_isp_s=220, area_m2=4)
SPEED_M_S, CHEMICAL_M_S = 1500 * 9.80665, 220 * 9.80665
BRAKE = {"kind": "burn", "delta_v_m_s": 100, "direction": [0, -1, 0]}


def to(altitude_km, **keys):
    target = {"perigee_alt_km": altitude_km, "apogee_alt_km": altitude_km}
    return {"kind": "transfer", "target": target, **keys}


def mission(*legs, craft=CRAFT, altitude_km=500, i_deg=53, **case):
    orbit = aj.Orbit.from_keplerian(**to(altitude_km)["target"], i_deg=i_deg)
    start = {"initial": orbit, "spacecraft": craft, "epoch": "2028-03-01", "preset": "paper"}
    return aj.Mission(**start, **case, legs=list(legs))


def budget(*legs, **case):
    return aj.solve_mission(mission(*legs, **case), throw=False)


def test_a_last_burn_goes_the_way_that_it_is_told():
    (row,) = budget(BRAKE).legs
    speed = np.sqrt(398600.4418 / 6878.137) - 0.1
    assert row.final_orbit["a_km"] == pytest.approx(1 / (2 / 6878.137 - speed**2 / 398600.4418))
    assert row.propellant_kg == pytest.approx(300 * -np.expm1(-100 / CHEMICAL_M_S))
    with pytest.raises(aj.InputError, match="leg 1: direction is missing"):
        mission({"kind": "burn", "delta_v_m_s": 100})


@pytest.mark.parametrize(
    ("leg", "limit", "words"),
    [
        (BRAKE, {"min_perigee_alt_km": 300}, "under min_perigee_alt_km"),
        (BRAKE | {"direction": [0, 1, 0]}, {"max_apogee_alt_km": 550}, "over max_apogee_alt_km"),
        (BRAKE, {"no_burn": [["2028-02-01", "2028-04-01"]]}, "falls in a no_burn window"),
        ({"kind": "stay", "days": 250}, {"min_perigee_alt_km": 490, "drag": True}, "sinks to"),
    ],
)
def test_a_limit_holds_on_a_burn_and_a_stay(leg, limit, words):
    failed = budget(leg, **limit)
    assert failed.status == "infeasible" and words in failed.message


def test_the_fluence_limit_is_the_whole_missions():
    half_a_year, belt = {"kind": "stay", "days": 180}, {"altitude_km": 2500, "i_deg": 10}
    limit = {"max_proton_fluence_cm2": 1.3e12}  # a year there has about 1.8e12
    assert budget(half_a_year, **belt, **limit).converged
    failed = budget(half_a_year, half_a_year, **belt, **limit)
    assert failed.message.startswith("leg 2 (stay)") and "max_proton_fluence" in failed.message


@pytest.mark.slow
def test_with_no_days_the_legs_share_the_tank():
    legs = to(600), to(700)
    fastest = budget(*legs)
    tank = 0.97 * fastest.propellant_kg
    rationed = budget(*legs, craft=CRAFT.replace(dry_mass_kg=300 - tank))
    assert rationed.days > fastest.days and 0.98 * tank < rationed.propellant_kg <= tank
    assert rationed.days < 1.01 * fastest.days  # the first spare hours save the most
    empty = budget(*legs, craft=CRAFT.replace(dry_mass_kg=299))
    assert empty.status == "infeasible" and "more than is aboard" in empty.message


def test_the_load_is_found_and_the_masses_add_up(tmp_path, command):
    craft = aj.Spacecraft(dry_mass_kg=280, thrust_n=0.05, isp_s=1500, chemical_isp_s=220)
    legs = (
        {"kind": "allowance", "delta_v_m_s": 200, "delta_v_margin": 0.1},
        {"kind": "stay", "mass_change_kg": -80},
        {"kind": "allowance", "propellant_kg": 2},
        BRAKE | {"name": "=deorbit"},
    )
    found = budget(*legs, craft=craft, margin=0.05, residuals=0.02)
    launch = found.launch["mass_kg"]
    last = (launch * np.exp(-220 / SPEED_M_S) - 82) * np.exp(-100 / CHEMICAL_M_S)
    burnt = launch - 80 - last
    assert launch - 280 == pytest.approx(1.05 * burnt / 0.98, abs=1e-3)
    assert found.propellant_kg == pytest.approx(launch - 280, abs=1e-3)

    found.save(tmp_path / "b.json")
    assert aj.load(tmp_path / "b.json").mission.finds_its_load
    _, summary, _ = command("mission", tmp_path / "b.json", "--csv", tmp_path / "b.csv")
    assert summary["legs"][1]["dropped_kg"] == 80 and summary["residuals_kg"] > 0
    left = launch
    with (tmp_path / "b.csv").open(encoding="utf-8-sig") as file:
        *rows, total = csv.DictReader(file)
    for row in rows:
        left -= float(row["propellant_kg"] or 0) + float(row["dropped_kg"] or 0)
        assert float(row["mass_left_kg"]) == pytest.approx(left, abs=1e-3)
    assert float(total["mass_left_kg"]) == pytest.approx(200, abs=1e-3)
    assert float(total["delta_v_m_s"]) == pytest.approx(1e3 * found.delta_v_km_s)
    swept = aj.sweep(found.mission, dry_mass_kg=[280, 900], progress=False)["propellant_kg"].values
    assert swept[0] == pytest.approx(found.propellant_kg) and swept[1] > 3 * swept[0]


def test_a_leg_has_its_own_engine_and_margin():
    own = {"spacecraft": {"thrust_n": 0.1, "isp_s": 3000}, "delta_v_margin": 0.2}
    first, second = budget(to(600, days=20, **own), to(700, days=20)).legs
    assert first.solution.transfer.spacecraft.isp_s == 3000
    assert first.delta_v_km_s == pytest.approx(1.2 * first.solution.delta_v_km_s)
    assert first.final_mass_kg == pytest.approx(300 * np.exp(-first.delta_v_km_s / 29.41995))
    assert second.solution.transfer.spacecraft == CRAFT.replace(mass_kg=first.final_mass_kg)
    assert first.engine_hours == pytest.approx(first.propellant_kg * 29419.95 / 0.1 / 3600)


def test_the_fastest_spiral_starts_its_engine_after_each_eclipse():
    (row,) = budget(to(600), i_deg=0).legs
    assert row.engine_starts == pytest.approx(row.solution.revolutions, abs=2)
    assert row.end > row.start and row.chosen.endswith(" days")


def test_grams_are_shown():
    cubesat = aj.Spacecraft(mass_kg=12, thrust_n=3.5e-4, isp_s=2500)
    assert " 0.0024 " in str(budget({"kind": "allowance", "delta_v_m_s": 5}, craft=cubesat))


@pytest.mark.parametrize(
    ("legs", "words"),
    [
        ([{"kind": "stay"}] * 1001, "the count of legs is 1001"),
        ([{"kind": "allowance"}], "delta_v_m_s or propellant_kg"),
        ([to(600, spacecraft={"mass_kg": 3})], "spacecraft.mass_kg is the mission's"),
        ([to(600, spacecraft={"thrust": 3})], "leg 1: spacecraft.thrust is an unknown key"),
        ([to(600, spacecraft={"isp_s": -3})], "leg 1: isp_s is -3"),
        ([to(600, delta_v_margin=-1)], "delta_v_margin is -1"),
    ],
)
def test_a_wrong_leg_is_refused_as_it_is_read(legs, words):
    with pytest.raises(aj.InputError, match=words):
        mission(*legs)


def test_a_transfer_needs_its_mass():
    craft = aj.Spacecraft(dry_mass_kg=280, thrust_n=0.05, isp_s=1500)
    start = {"initial": aj.Orbit(a_km=7000, e=0), "epoch": "2028-03-01", "days": 9}
    with pytest.raises(aj.InputError, match="spacecraft.mass_kg is missing"):
        aj.Transfer(**start, spacecraft=craft, target=aj.Target(a_km=7100))
