"""An answer is what was asked for, or it is no answer."""

from itertools import product

import numpy as np
import pytest
from conftest import FAULTS, PLAIN, case, solved

import avgjax as aj
from avgjax.errors import AveragingWarning
from avgjax.solver import Answer, request_of
from avgjax.solver.conditions import scales

AIM = {"a_km": 27000, "e": 0.62, "i_deg": 22, "raan_deg": 12, "argp_deg": 170}
SUBSETS = [
    [k for k, on in zip(AIM, kept, strict=True) if on] for kept in product((1, 0), repeat=5)
][:-1]


@pytest.mark.parametrize("names", SUBSETS, ids="+".join)
def test_every_subset_of_the_elements_is_met_or_has_no_meaning(names):
    start = aj.Orbit.from_keplerian(a_km=24505, e=0.3, i_deg=28.5)
    target = aj.Target(**{name: AIM[name] for name in names})
    solution = aj.solve(
        case("paper-48").replace(initial=start, target=target, objective="time", **PLAIN)
    )
    orbit, notes = solution.final_orbit, " ".join(solution.warnings)
    for name in names:
        if f"{name} has no meaning" in notes:
            assert min(orbit["e"], np.radians(orbit["i_deg"])) < 1e-5
        else:
            assert orbit[name] == pytest.approx(AIM[name], rel=1e-6)


def test_a_perigee_behind_the_start_ends_on_a_circle_and_says_so():
    with pytest.warns(AveragingWarning, match="e = 0, where argp_deg has no meaning"):
        solution = aj.solve(aj.load(FAULTS / "perigee-angle.toml"))
    assert solution.days == pytest.approx(6.624, abs=1e-3) and solution.final_orbit["e"] < 1e-7


def test_the_opposite_node_is_not_an_answer():
    transfer = aj.load(FAULTS / "node-angle.toml")
    opposite = aj.solve(transfer.replace(target=transfer.target.replace(raan_deg=320)))
    assert opposite.final_orbit["raan_deg"] == pytest.approx(320)
    assert not aj.refine(opposite, transfer).converged


@pytest.mark.parametrize(
    "plant",
    [
        lambda goal: goal._replace(size=goal.size * 1.0001),
        lambda goal: goal._replace(apse=goal.apse._replace(length=1e-4)),
        lambda goal: goal._replace(duration=goal.duration * 1.001),
    ],
    ids=["size", "eccentricity", "days"],
)
def test_an_error_planted_in_the_conditions_is_caught(plant, monkeypatch):
    paper, costates, goal_of = case("paper-48"), solved("paper-48").costates, scales.goal_of
    monkeypatch.setattr(scales, "goal_of", lambda *args: plant(goal_of(*args)))
    assert aj.refine(costates, paper).status == "rejected"
    failed = aj.solve(paper, throw=False, method="lbfgs", guess=costates)
    assert not failed.converged and np.isnan(failed.final_mass_kg)


def test_no_strategy_and_no_sweep_passes_a_planted_error(monkeypatch):
    goal_of = scales.goal_of
    monkeypatch.setattr(scales, "goal_of", lambda *args: goal_of(*args)._replace(size=6.7))
    transfer = case("plane-change").replace(**PLAIN)
    assert aj.solve(transfer, throw=False).status == "not_converged"
    assert not aj.sweep(transfer, days=[20, 21])["converged"].any()


def test_a_stored_solution_with_the_wrong_angle_opens_with_a_warning():
    with pytest.warns(AveragingWarning, match="does not reach its target's argp_deg"):
        old = aj.load(FAULTS / "perigee-angle-v1.json")
    assert old.days == pytest.approx(3.515, abs=1e-3) and "argp_deg" in old.warnings[-1]


def test_a_burn_in_a_window_is_rejected():
    """The model is given windows after the arrival, and the request one of an hour on the way."""
    posed = scales.posed(case("paper-48").replace(no_burn=[["2008-06-01", "2008-06-02"]]))
    window = ["2008-04-10T06:00", "2008-04-10T07:00"]
    asked = request_of(case("paper-48").replace(no_burn=[window]))
    answer = Answer.flown(posed, solved("paper-48").departure[posed.places])
    assert answer.ok and not answer.meets(asked)


def test_a_flight_that_passes_the_burn_cap_for_a_while_is_rejected():
    solution, posed = solved("paper-48"), scales.posed(case("paper-48"))
    answer = Answer.flown(posed, solution.departure[posed.places])
    masses = solution.states(np.arange(31))[:, 8]
    mean_kg_day, most_kg_day = solution.propellant_kg / 30, np.max(-np.diff(masses))
    assert answer.meets(posed.asked._replace(most_kg_day=1.02 * most_kg_day))
    assert not answer.meets(posed.asked._replace(most_kg_day=(mean_kg_day + most_kg_day) / 2))
