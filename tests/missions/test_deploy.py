"""A launch's satellites go to a Walker pattern."""

from functools import cache

import numpy as np
import pytest

import avgjax as aj

MU, RADIUS, J2 = 398600.4418, 6378.137, 1.08263e-3
LOW, HIGH = ({"perigee_alt_km": km, "apogee_alt_km": km, "i_deg": 53} for km in (500, 700))
RAISE_KM_S = np.sqrt(MU / (RADIUS + 500)) - np.sqrt(MU / (RADIUS + 700))


def node_rate_deg_day(km):
    a = RADIUS + km
    return np.degrees(-1.5 * J2 * (RADIUS / a) ** 2 * np.sqrt(MU / a**3) * 86400) * np.cos(0.925)


def launch(craft=(), after=(), **keys):
    leg = {"kind": "deploy", "planes": 2, "per_plane": 2, "phasing": 1, "spread_deg": 30}
    return aj.Mission(
        preset="paper",
        epoch="2028-03-01",
        initial=aj.Orbit.from_keplerian(**LOW),
        spacecraft=aj.Spacecraft(mass_kg=250, thrust_n=0.03, isp_s=1400, **dict(craft)),
        legs=[leg | {"target": HIGH} | keys, *after],
    )


@cache
def deployed():
    return aj.solve_mission(launch(days=60))


def apart(ahead, behind, name):
    return (getattr(ahead, name) - getattr(behind, name) + 90) % 360 - 90


def test_planes_part_by_waiting_and_make_the_pattern():
    assert 15 / (node_rate_deg_day(700) - node_rate_deg_day(500)) < 40  # days, so no turn is paid
    (row,) = deployed().legs
    first, second, third, fourth = row.satellites
    assert row.delta_v_km_s == pytest.approx(RAISE_KM_S, rel=0.02)
    assert row.propellant_kg == max(each.propellant_kg for each in row.satellites)
    assert apart(third, first, "raan_deg") == pytest.approx(15, abs=0.05)
    assert apart(second, first, "phase_deg") == pytest.approx(180, abs=0.5)
    assert apart(third, first, "phase_deg") == pytest.approx(90, abs=0.5)
    assert apart(fourth, third, "phase_deg") == pytest.approx(180, abs=0.5)


def test_a_satellite_flies_to_its_slot():
    solution = deployed().legs[0].satellites[-1].solution
    flown = aj.fly(solution)
    assert flown.status == "arrived"
    assert flown.propellant_kg == pytest.approx(solution.propellant_kg, rel=0.03)


def test_it_is_stored_whole_and_has_a_page(tmp_path):
    deployed().save(tmp_path / "fleet.json")
    stored = aj.load(tmp_path / "fleet.json")
    assert stored.summary() == deployed().summary()
    stored.save_report(tmp_path / "fleet.html")
    assert "The satellites" in (tmp_path / "fleet.html").read_text("utf-8")


def test_a_given_node_is_kept():
    first = deployed().legs[0].satellites[0]
    budget = aj.solve_mission(launch(days=60, target=HIGH | {"raan_deg": first.raan_deg + 2}))
    assert apart(budget.legs[0].satellites[0], first, "raan_deg") == pytest.approx(2, abs=0.05)


@pytest.mark.slow
def test_the_soonest_service_uses_the_tank():
    budget = aj.solve_mission(launch({"dry_mass_kg": 247}, objective="time"))
    assert budget.propellant_kg == pytest.approx(3, rel=0.02) and budget.propellant_kg <= 3
    curve = aj.sweep(launch(days=60), days=[budget.days, 60], progress=False)
    assert curve["propellant_kg"].values == pytest.approx(
        [budget.propellant_kg, deployed().propellant_kg], rel=0.01
    )


@pytest.mark.slow
def test_the_tank_that_suffices_is_the_dearest_runs():
    runs = aj.spread_mission(deployed(), 3)
    assert set(runs["status"]) == {"converged"} and runs["thrust_scale"].nunique() == 3
    assert runs.attrs["tank_kg"] == runs["propellant_kg"].max()
    assert runs.attrs["tank_kg"] == pytest.approx(deployed().propellant_kg, rel=0.03)


def test_too_few_days_are_infeasible():
    assert aj.solve_mission(launch(days=5), throw=False).status == "infeasible"


@pytest.mark.parametrize(
    ("keys", "words"),
    [({"planes": 20, "per_plane": 20}, "at most 300"), ({"phasing": 2}, "phasing")],
)
def test_a_pattern_past_the_limits_is_refused(keys, words):
    with pytest.raises(aj.InputError, match=words):
        launch(days=60, **keys)
