"""Answers that are no exact extremal: they are found, and each is a whole Solution."""

from functools import cache

import jax
import numpy as np
import pytest
from conftest import FAULTS, assert_arrives, case, solved, with_craft

import avgjax as aj
from avgjax import solver
from avgjax.problem.parameters import values_of, vary


@cache
def answer(name):
    return aj.solve(aj.load(FAULTS / f"{name}.toml"))


@cache
def under_a_ceiling():
    return aj.solve(case("paper-48").replace(max_apogee_alt_km=36_500))


# The first is what a separate trial of the method found; the second, the best that is known.
@pytest.mark.parametrize(
    ("name", "propellant_kg"), [("no-answer-near-geo", 1.244), ("no-answer-thick-air", 5.472)]
)
@pytest.mark.slow
def test_missions_with_no_exact_extremal_are_solved(name, propellant_kg):
    assert answer(name).propellant_kg == pytest.approx(propellant_kg, rel=5e-3)
    assert_arrives(answer(name))


@pytest.mark.parametrize(
    ("name", "propellant_kg"),
    [("low-throttle-burns-too-much", 3.85), ("low-throttle-coasts", 2.015)],
)
def test_a_descent_that_thrusts_only_in_its_throttles_tail_is_flown(name, propellant_kg):
    solution = aj.solve(aj.load(FAULTS / f"{name}.toml"))
    assert solution.propellant_kg == pytest.approx(propellant_kg, rel=5e-3)
    assert_arrives(solution)


def test_control_names_the_kind_of_answer():
    assert solved("paper-48").control == solved("paper-48").summary()["control"] == "extremal"
    assert under_a_ceiling().control == "scheduled"


def test_it_is_stored_whole(tmp_path):
    under_a_ceiling().save(tmp_path / "s.json")
    loaded = aj.load(tmp_path / "s.json")
    assert loaded.summary() == under_a_ceiling().summary()
    assert aj.propagate(loaded.departure, loaded.model()).final == pytest.approx(
        loaded.final, rel=1e-6, abs=1e-6
    )


def test_it_replays_and_flies():
    solution = under_a_ceiling()
    replayed, flown = aj.replay(solution), aj.fly(solution)
    assert replayed.propellant_kg == pytest.approx(solution.propellant_kg, rel=0.01)
    assert abs(replayed.miss["a_km"]) < 300 and flown.status == "arrived"
    assert flown.propellant_kg == pytest.approx(solution.propellant_kg, rel=0.03)


def test_its_plan_is_stored_whole(tmp_path):
    solution = under_a_ceiling()
    plan = aj.replan(
        solution, solution.transfer.initial.replace(epoch_et=solution.transfer.epoch_et)
    )
    plan.save(tmp_path / "plan.json")
    assert aj.load(tmp_path / "plan.json").burns().equals(plan.burns())


def test_it_serves_as_a_guess():
    longer = under_a_ceiling().transfer.replace(days=31)
    warm, cold = aj.solve(longer, guess=under_a_ceiling()), aj.solve(longer)
    assert warm.strategy == "from the guess"
    assert warm.propellant_kg == pytest.approx(cold.propellant_kg, rel=5e-4)


def test_a_guess_that_passes_a_limit_is_not_returned():
    warm = aj.solve(under_a_ceiling().transfer, guess=solved("paper-48"))
    assert warm.summary()["max_apogee_alt_km"] <= 36_500.01


@pytest.mark.parametrize("name", ["days", "thrust_n", "isp_s", "mass_kg", "max_apogee_alt_km"])
def test_its_cost_has_derivatives(name):
    solution = under_a_ceiling()
    value = values_of(solution.transfer)[name]
    step = (0.005 if name == "max_apogee_alt_km" else 0.01) * value  # the ceiling must still bind
    more, less = (aj.solve(vary(solution.transfer, {name: value + s})) for s in (step, -step))
    found = solution.sensitivities()
    difference = (more.propellant_kg - less.propellant_kg) / (2 * step)
    assert found["propellant_kg"][name] == pytest.approx(difference, rel=0.01)
    assert np.isfinite(found["costates"][name]).all()


@pytest.mark.parametrize("name", ["days", "thrust_n"])
@pytest.mark.slow
def test_a_wait_in_low_orbit_has_derivatives(name):
    solution = solved("constellation")
    value = values_of(solution.transfer)[name]
    more, less = (aj.solve(vary(solution.transfer, {name: value * x})) for x in (1.05, 0.95))
    elasticity = (more.propellant_kg - less.propellant_kg) / (0.1 * solution.propellant_kg)
    found = solution.sensitivities()["propellant_kg"][name] * value / solution.propellant_kg
    assert found == pytest.approx(elasticity, abs=2.5e-3)


def test_a_seed_from_a_schedule_is_that_schedule():
    problem = solver.posed(case("constellation"))
    (first,) = solver.optimise([problem], None, solver.OF_A_SOLVE._replace(most_flights=0))
    seed = solver.from_a_flight(first.solved, first.unknowns)
    (again,) = solver.optimise([problem], [seed], solver.OF_A_NEIGHBOUR._replace(least_gain=1.0))
    assert again.cost == pytest.approx(first.cost, rel=1e-4) and again.flights <= 6


def test_it_is_solved_and_differentiated_under_jit():
    solution = under_a_ceiling()

    def cost(thrust_n):
        return aj.solve(with_craft(solution.transfer, thrust_n=thrust_n)).propellant_kg

    value, gradient = jax.jit(jax.value_and_grad(cost))(solution.transfer.spacecraft.thrust_n)
    assert value == pytest.approx(solution.propellant_kg, rel=1e-9)
    # Each polishes its own schedule, and the two stop at slightly different ones.
    assert gradient == pytest.approx(solution.sensitivities()["propellant_kg"]["thrust_n"], 3e-3)


@pytest.mark.parametrize("factor", [1, 1 + 1e-9, 1.001])
def test_the_least_days_are_enough(factor):
    fastest = answer("least-days")
    solution = aj.solve(fastest.transfer.replace(objective="fuel", days=factor * fastest.days))
    assert solution.propellant_kg <= fastest.propellant_kg * (1 + 1e-4) and not solution.warnings


@pytest.mark.parametrize("factor", [1 + 1e-5, 1.001, 1.005])
def test_barely_enough_days_from_gto_are_enough(factor):
    solution = aj.solve(case("paper-48").replace(days=factor * 16.017996))
    assert 100 - 92.113357 < solution.propellant_kg < 1.0001 * (100 - 91.506210)  # in 17 days
    assert_arrives(solution)


@pytest.mark.parametrize("change", [0, 1e-12, -1e-12])
def test_an_answer_does_not_hang_on_rounding(change):
    transfer = aj.load(FAULTS / "hangs-on-rounding.toml")
    solution = aj.solve(with_craft(transfer, mass_kg=transfer.spacecraft.mass_kg * (1 + change)))
    assert solution.days == pytest.approx(925.85, rel=1e-3)  # the other minimum is at 958


def test_a_perigee_that_the_moon_swings_under_the_floor_is_corrected():
    solution = answer("moon-swings-the-perigee")
    assert solution.propellant_kg == pytest.approx(167.9, rel=5e-3)  # its descent's cost
    assert_arrives(solution)
