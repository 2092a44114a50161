import numpy as np
import pytest
from conftest import FAULTS, assert_arrives, case, solved

import avgjax as aj


def test_a_solution_names_its_first_path():
    summary = solved("paper-48").summary()
    assert summary["strategy"] == "straight line" and 3 < summary["flights"] < 30


@pytest.mark.parametrize(
    ("name", "days", "propellant"),
    [("gto", (200, 3650), 6.0246), ("leo", (20, 180, 365, 3650), 1.6386)],
)
def test_more_days_never_cost_more(name, days, propellant):
    transfer, costs = aj.load(FAULTS / f"spare-time-{name}.toml"), []
    for each in days:
        solution = aj.solve(transfer.replace(days=each))
        assert_arrives(solution)
        costs.append(solution.propellant_kg)
    assert costs == pytest.approx([propellant] * len(days), abs=1e-4)  # as the figure is given
    assert np.all(np.diff(costs) < 3e-5 * propellant) and "engine is off" in solution.message


def test_a_replay_waits_too():
    solution = aj.solve(aj.load(FAULTS / "spare-time-leo.toml").replace(days=90))
    flown = aj.replay(solution)
    assert abs(flown.miss["a_km"]) < 1 and flown.propellant_kg == pytest.approx(1.6386, rel=1e-2)


@pytest.mark.parametrize("days", np.linspace(200, 330, 9))
def test_a_flight_does_not_step_over_a_short_eclipse_season(days):
    # From so far out, a polar orbit's season lasts three days.
    orbit = aj.Orbit(a_km=250_000, e=0, i_deg=90, raan_deg=77)
    craft = aj.Spacecraft(mass_kg=100, thrust_n=1e-6, isp_s=3000)
    transfer = case("paper-48").replace(initial=orbit, target=orbit, spacecraft=craft, days=days)
    y0, model = transfer.initial_state({"p": -1e4}), transfer.model().replace(short_eclipse=1e-3)
    spent, fine, sunlit = (
        100 - float(aj.propagate(y0, flown, **options).final[8])
        for flown, options in (
            (model, {"tol": 1e-12}),
            (model, {"steps": 1500}),
            (model.replace(shadow_thrust=1.0), {}),
        )
    )
    assert sunlit - spent == pytest.approx(sunlit - fine, rel=0.02) and sunlit > fine * 1.00005
