import numpy as np
import pytest
from conftest import DATA, case

import avgjax as aj


@pytest.mark.parametrize(
    ("name", "result", "published", "margin"),
    [
        ("kepler-10n", "days", 3.527, 0.003),
        ("kepler-5n", "days", 7.092, 0.003),
        ("kepler-1n", "days", 35.524, 0.003),
        ("kepler-10n-fuel", "propellant_kg", 1500 - 1378.37, 0.003),
        ("betts", "days", 86843 / 86400, 0.003),
        ("qlaw-a", "days", 14.600, 0),
    ],
)
@pytest.mark.slow
def test_published_optima_are_met_or_bettered(name, result, published, margin):
    solution = aj.solve(case(f"published/{name}"), unaveraged=True)
    assert 0.98 * published < getattr(solution, result) < (1 + margin) * published
    assert abs(aj.replay(solution).miss["a_km"]) < 0.1


@pytest.mark.parametrize("name", ["kepler-2.5n", "kepler-10n-fuel"])
def test_a_slot_is_held(name):
    transfer = case(f"published/{name}")
    slot = transfer.replace(target=transfer.target.replace(longitude_deg=-75))
    solution = aj.solve(slot, unaveraged=True)
    assert solution.summary()["longitude_deg"] == pytest.approx(-75, abs=1e-3)
    assert aj.replay(solution).longitude_deg == pytest.approx(-75, abs=5e-3)
    assert solution.propellant_kg < 1.05 * aj.solve(transfer).propellant_kg


def test_a_raise_whose_switches_magnify_the_flights_noise():
    start = aj.Orbit.from_keplerian(perigee_alt_km=35_786, apogee_alt_km=35_800, i_deg=1)
    raised = case("published/gto-1").replace(
        initial=start,
        target=aj.Target(a_km=42_514, e=0),
        spacecraft=aj.Spacecraft(mass_kg=400, thrust_n=0.004, isp_s=3000),
        objective="fuel",
        days=30,
    )
    solution = aj.solve(raised, unaveraged=True)
    hohmann = np.sqrt(398600.4418) * (start.a_km**-0.5 - 42_514**-0.5)
    assert solution.delta_v_km_s == pytest.approx(hohmann, rel=5e-3)
    assert abs(aj.replay(solution).miss["a_km"]) < 0.1


def test_a_long_replay_does_not_slip_in_phase():
    solution = aj.load(DATA / "unaveraged-336-turns.json")
    assert abs(aj.replay(solution).miss["a_km"]) < 1


def test_the_ceiling_is_held_by_the_osculating_orbit():
    transfer = case("published/kepler-2.5n").replace(max_apogee_alt_km=44_000)
    highest = aj.solve(transfer, unaveraged=True).summary()["max_apogee_alt_km"]
    assert 43_000 < highest <= 44_000.01
