"""Solves to a place on the orbit, against closed forms and differences."""

from functools import cache

import jax
import numpy as np
import pytest
from conftest import FAULTS, assert_arrives, with_craft

import avgjax as aj
from avgjax import solver

MU, DAY, GEO_KM = 398600.4418e9, 86400.0, 42166.26  # at which J2 makes it synchronous


def relocation(first, last, days, thrust_n=0.05, epoch="2028-06-01"):
    return aj.Transfer(
        preset="paper",
        equator="of-date",
        initial=aj.Orbit.from_keplerian(a_km=GEO_KM, e=0, longitude_deg=first),
        target=aj.Target(a_km=GEO_KM, e=0, i_deg=0, longitude_deg=last),
        spacecraft=aj.Spacecraft(mass_kg=1000, thrust_n=thrust_n, isp_s=3000),
        epoch=epoch,
        **{"days": days} if days else {"objective": "time"},
    )


def ahead(phase_deg, days, i_deg=90):
    plane = {"a_km": 7178, "e": 0, "i_deg": i_deg, "raan_deg": 40}
    target = aj.Target(**plane, epoch="2028-06-01", phase_deg=phase_deg)
    transfer = relocation(0, 0, days).replace(eclipse=False)
    return transfer.replace(initial=aj.Orbit(**plane), target=target)


def drift_m_s(a_km, degrees, days, push):
    """Two burns of equal length, with a coast between them."""
    area = 1e3 * a_km * np.radians(abs(degrees)) / 3  # under the Δv, against time
    return push * days * DAY * (1 - np.sqrt(1 - 4 * area / (push * (days * DAY) ** 2)))


@cache
def moved():
    """In an eclipse season, which breaks the circle's symmetry, so that a shot succeeds."""
    return aj.solve(relocation(13, 70, 30, epoch="2028-03-01"))


@pytest.mark.parametrize(
    ("first", "last", "degrees", "days", "thrust_n"),
    [
        (13, 70, 57, 30, 0.05),
        (13, 70, 57, 30, 0.3),
        (-170, 20, -170, 60, 0.05),  # the other way round is 190°
        (13, 13.5, 0.5, 60, 0.3),  # the engine is on for a hundredth of a percent of the time
    ],
)
def test_a_relocation_costs_its_closed_form(first, last, degrees, days, thrust_n):
    solution = aj.solve(relocation(first, last, days, thrust_n))
    assert_arrives(solution)
    assert solution.summary()["longitude_deg"] == pytest.approx(last, abs=1e-3)
    truth = drift_m_s(GEO_KM, degrees, days, thrust_n / 1000)
    assert 1e3 * solution.delta_v_km_s == pytest.approx(truth, rel=0.01)


def test_the_fastest_relocation_never_coasts_and_a_quicker_one_is_refused():
    least_days = np.sqrt(4e3 * GEO_KM * np.radians(100) / (3 * 5e-5)) / DAY
    assert aj.solve(relocation(0, 100, None)).days == pytest.approx(least_days, rel=0.01)
    refused = aj.solve(relocation(0, 100, 2), throw=False)
    assert refused.status == "infeasible" and refused.min_days == pytest.approx(least_days, 0.01)


@pytest.mark.parametrize("phase_deg", [90, -150])
def test_a_move_in_a_polar_plane_costs_its_closed_form(phase_deg):
    truth = drift_m_s(7178, phase_deg, 20, 5e-5)
    assert 1e3 * aj.solve(ahead(phase_deg, 20)).delta_v_km_s == pytest.approx(truth, rel=0.01)


def test_an_inclined_plane_also_pays_for_its_node():
    """The drift turns the node, which is undone by thrust and by a tilt that J2 then works on."""
    i, motion = np.radians(53), np.sqrt(MU / 7178e3**3)
    node_rate = 1.5 * 1.0826e-3 * (6378.137 / 7178) ** 2 * np.cos(i) * motion
    turn = 7 / 3 * node_rate / motion * np.pi / 2
    gain = np.hypot(1 / np.sin(i), node_rate * np.tan(i) * 20 * DAY / 2)
    impulsive = np.hypot(7178e3 * motion * turn / gain, drift_m_s(7178, 90, 20, 2e-3))
    solution = aj.solve(with_craft(ahead(90, 20, 53), thrust_n=2))
    assert 1e3 * solution.delta_v_km_s == pytest.approx(impulsive, rel=0.04)


@pytest.mark.parametrize("epoch", ["2028-03-01", "2028-06-01"])
@pytest.mark.slow
def test_derivatives_by_the_slot_the_start_and_the_days(epoch):
    found = aj.solve(relocation(13, 70, 30, epoch=epoch)).sensitivities()["propellant_kg"]
    for name, first, last, days in [
        ("target_longitude_deg", 0, 1, 0),
        ("initial_longitude_deg", 1, 0, 0),
        ("days", 0, 0, 1),
    ]:
        more, less = (
            aj.solve(
                relocation(13 + h * first, 70 + h * last, 30 + h * days, epoch=epoch)
            ).propellant_kg
            for h in (2, -2)  # wide, since one may be a schedule and the other an extremal
        )
        assert found[name] == pytest.approx((more - less) / 4, rel=0.02)


def test_a_schedule_meets_the_slot_and_knows_what_a_day_is_worth():
    problem = solver.posed(moved().transfer)
    (extremal,) = solver.optimise([problem])
    (scheduled,) = solver.optimise(
        [problem], [solver.from_an_answer(extremal)._replace(unknowns=None)]
    )
    assert scheduled.ok and scheduled.is_scheduled
    assert scheduled.cost == pytest.approx(extremal.cost, rel=3e-3)
    assert scheduled.cost_rate == pytest.approx(extremal.cost_rate, rel=0.1)


def test_a_sweep_refine_and_the_residual_keep_the_slot():
    transfer, easts = moved().transfer, np.linspace(50, 90, 9)
    swept = aj.sweep(transfer, target_longitude_deg=easts, progress=False)
    truth = [drift_m_s(GEO_KM, east - 13, 30, 5e-5) for east in easts]
    assert 1e3 * swept["delta_v_km_s"].values == pytest.approx(truth, rel=0.01)
    refined = aj.refine(moved(), relocation(13, 72, 30, epoch="2028-03-01"))
    assert 1e3 * refined.delta_v_km_s == pytest.approx(drift_m_s(GEO_KM, 59, 30, 5e-5), rel=0.01)
    unknowns = np.append(moved().costates, moved().summary()["costates"]["L"])
    assert np.max(abs(aj.residual(unknowns, transfer))) < 1e-6
    with pytest.raises(aj.InputError, match="and λL"):
        aj.residual(moved().costates, transfer)


def test_a_stored_answer_keeps_its_slot(tmp_path):
    moved().save(tmp_path / "moved.json")
    assert aj.load(tmp_path / "moved.json").summary() == moved().summary()


@pytest.mark.slow
def test_a_satellite_is_in_its_own_slot():
    lines = (FAULTS / "shell.tle").read_text().splitlines()[-2:]
    own = {"initial": aj.Orbit.from_tle(lines), "target": aj.Target(tle=lines, phase_deg=0)}
    transfer = aj.Transfer(**own, spacecraft=moved().transfer.spacecraft, days=5, preset="paper")
    transfer = with_craft(transfer, thrust_n=0.2)
    # The slot's plane is SGP4's, which J4 turns. With J2 alone the engine must make up for that.
    assert 1e3 * aj.solve(transfer.replace(zonal_degree=4)).delta_v_km_s < 0.1
    assert 1e3 * aj.solve(transfer).delta_v_km_s == pytest.approx(1.08, abs=0.1)
    with pytest.raises(aj.InputError, match="SGP4 cannot be traced"):
        jax.jit(lambda days: aj.refine(np.ones(6), transfer.replace(days=days)).days)(5.0)


@pytest.mark.parametrize("thrust_n", [0.05, 0.3])
def test_a_relocation_is_flown_for_what_it_was_solved_at(thrust_n):
    solution = aj.solve(relocation(13, 70, 30, thrust_n))
    flown = aj.fly(solution)
    assert flown.status == "arrived" and flown.longitude_deg == pytest.approx(70, abs=0.05)
    assert flown.propellant_kg == pytest.approx(solution.propellant_kg, rel=0.03)


def test_a_slot_in_a_drifting_plane_is_flown_to():
    solution = aj.solve(aj.load(FAULTS / "slot-in-a-drifting-plane.toml").replace(preset="paper"))
    flown = aj.fly(solution)
    assert flown.status == "arrived" and abs(flown.miss["phase_deg"]) < 0.05
    assert flown.propellant_kg == pytest.approx(solution.propellant_kg, rel=0.03)
