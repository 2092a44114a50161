"""Whole missions, against single solves, closed forms and searches by brute force."""

from itertools import permutations

import numpy as np
import pytest
from conftest import EXAMPLES, case, solved, with_craft

import avgjax as aj

PAPER = case("paper-48")
GEO = {"a_km": 42164.2, "e": 0, "i_deg": 0}
GTO = aj.Orbit.from_keplerian(perigee_alt_km=250, apogee_alt_km=35_786, i_deg=27, argp_deg=180)
COMSAT = aj.Spacecraft(mass_kg=5500, thrust_n=0.54, isp_s=1800, chemical_isp_s=320)


def from_gto(days, **burn):
    legs = [{"kind": "burn", **burn}, {"kind": "transfer", "target": GEO}]
    start = {"initial": GTO, "spacecraft": COMSAT, "epoch": "2027-03-01"}
    return aj.solve_mission(aj.Mission(preset="paper", **start, legs=legs, days=days))


def test_a_mission_of_one_transfer_is_that_solve():
    start = {name: getattr(PAPER, name) for name in ("initial", "spacecraft", "body", "epoch_et")}
    mission = aj.Mission(
        preset="paper", **start, legs=[{"kind": "transfer", "target": PAPER.target}], days=30
    )
    assert aj.solve_mission(mission).final_mass_kg == pytest.approx(
        solved("paper-48").final_mass_kg, abs=1e-9
    )
    swept = aj.sweep(mission, days=[5, 26], margin=[0.1], progress=False)
    assert swept["status"].values.ravel().tolist() == ["infeasible", "converged"]
    assert swept["propellant_kg"][1, 0] == pytest.approx(1.1 * (100 - 93.439842), rel=1e-5)


def test_the_burn_goes_from_none_to_the_impulsive_optimum_as_the_days_shrink():
    assert from_gto(500).legs[0].delta_v_km_s < 1e-4
    # A search by hand on one burn of 400 m/s left 4,293 kg after these days.
    assert from_gto(212.1).final_mass_kg > 4293
    hurried = from_gto(8)
    # One impulse at apogee, by the law of cosines, less what eight days of thrust can add.
    assert 1.807 - 0.13 < hurried.legs[0].delta_v_km_s < 1.807 and hurried.days == pytest.approx(8)


def test_a_given_burn_is_placed_for_the_fewest_days():
    assert 190 < from_gto(None, delta_v_m_s=400).days < 212.1


def test_the_days_that_are_chosen_beat_a_grid_of_splits():
    start = {name: getattr(PAPER, name) for name in ("initial", "spacecraft", "body", "epoch_et")}
    between = {"a_km": 33_000, "e": 0.35, "i_deg": 10}

    def final_mass(first=None):
        legs = [{"kind": "transfer", "target": between, "days": first}, {"kind": "stay", "days": 2}]
        legs += [{"kind": "transfer", "target": PAPER.target}]
        return aj.solve_mission(
            aj.Mission(preset="paper", **start, legs=legs, days=32), throw=False
        ).final_mass_kg

    assert final_mass() > np.nanmax([final_mass(days) for days in range(12, 23, 2)]) - 1e-3


def test_the_order_that_is_chosen_is_the_best():
    start = {"initial": aj.Orbit(a_km=42_164, e=0, i_deg=1), "epoch": "2027-01-01", "days": 30}
    targets = [
        {"name": f"{i}°", "a_km": a, "e": 0, "i_deg": i}
        for a, i in ((42_300, 3), (42_000, 0.2), (42_500, 1.6))
    ]

    def budget(targets, order):
        tour = {"kind": "tour", "targets": targets, "order": order}
        return aj.solve_mission(
            aj.Mission(preset="paper", **start, spacecraft=PAPER.spacecraft, legs=[tour])
        )

    best = budget(targets, "best")
    assert [leg.name for leg in best.legs] == ["0.2°", "1.6°", "3°"]
    given = [budget(list(each), "given").final_mass_kg for each in permutations(targets)]
    assert best.final_mass_kg > max(given) - 1e-4


def test_arrays_age_from_leg_to_leg():
    table = {
        "thrust_n": None,
        "isp_s": None,
        "throttle_table": [[5000, 0.2, 3100], [2500, 0.1, 3000]],
    }
    ageing = {"power_w": 5000, "array_loss_per_decade": 0.05, "array_knee_cm2": 2e10}
    craft = with_craft(PAPER, **table, **ageing).spacecraft
    legs = [{"kind": "transfer", "target": {"a_km": a}} for a in (28_000, 32_000)]
    mission = aj.Mission(
        preset="paper", initial=PAPER.initial, spacecraft=craft, epoch_et=PAPER.epoch_et, legs=legs
    )
    first, second = (leg.solution for leg in aj.solve_mission(mission).legs)
    assert second.to_dataframe()["power_w"][0] == pytest.approx(first.summary()["final_power_w"])


def test_the_command_prints_writes_and_stores_the_budget(command, tmp_path):
    files = "--csv", tmp_path / "b.csv", "--out", tmp_path / "b.json"
    code, result, _ = command("mission", EXAMPLES / "rideshare.toml", *files)
    burnt = sum(leg["propellant_kg"] for leg in result["legs"])
    assert code == 0 and result["days"] == pytest.approx(110)
    assert (result["propellant_kg"], result["final_mass_kg"]) == pytest.approx(
        (1.03 * burnt, 230 - burnt)
    )
    assert (tmp_path / "b.csv").read_text().splitlines()[-1].startswith("total,")
    assert command("mission", tmp_path / "b.json")[1] == result
    assert aj.replay(aj.load(tmp_path / "b.json").legs[0].solution).ok


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "years = 15",
            "year = 15",
            r"leg 3 \(on station\): year is an unknown key: did you mean years",
        ),
        ('kind = "burn"', 'kind = "kick"', "leg 1: kind is 'kick'"),
        ("chemical_isp_s = 320", "", "leg 1: spacecraft.chemical_isp_s is missing"),
        ("a_km = 42464", "a = 42464", r"leg 4 \(graveyard\): target.a is an unknown key"),
        ("[70000, 4700]", "[30000, 4700]", "launcher.mass_by_apogee"),
    ],
)
def test_a_wrong_key_names_its_leg(old, new, words, tmp_path):
    (tmp_path / "m.toml").write_text((EXAMPLES / "comsat.toml").read_text().replace(old, new))
    with pytest.raises(aj.InputError, match=words):
        aj.load(tmp_path / "m.toml")


def test_a_missions_sweep_takes_cases_resumes_and_knows_its_mission(tmp_path, monkeypatch):
    start = {name: getattr(PAPER, name) for name in ("initial", "spacecraft", "body", "epoch_et")}
    legs = [{"kind": "transfer", "target": PAPER.target}, {"kind": "stay", "days": 1}]
    mission, out = aj.Mission(preset="paper", **start, legs=legs), tmp_path / "engines.nc"
    cases = tmp_path / "engines.csv"
    cases.write_text("label,thrust_n,isp_s,leg_2_days\nweak,0.2,3100,1\nstrong,0.4,1600,3\n")
    swept = aj.sweep(mission, cases=cases, out=out, progress=False)
    strong = aj.solve(with_craft(PAPER, thrust_n=0.4, isp_s=1600).replace(objective="time"))
    assert swept["days"].values[1] == pytest.approx(strong.days + 3, rel=1e-6)
    assert swept.attrs["objective"] == "time" and '"kind": "stay"' in swept.attrs["study"]
    aj.save_report(aj.load(out), tmp_path / "engines.html")

    monkeypatch.setattr("avgjax.missions.solving.budget_of", None)
    assert aj.sweep(mission, cases=cases, out=out, progress=False)["days"].equals(swept["days"])
    with pytest.raises(aj.InputError, match="made for another case"):
        aj.sweep(mission.varied({"margin": 0.1}), cases=cases, out=out, progress=False)
