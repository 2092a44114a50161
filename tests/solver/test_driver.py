"""Many problems at once, and under a trace."""

import jax
import numpy as np
import pytest
from conftest import FAULTS, case, solved, with_craft

import avgjax as aj
from avgjax.solver import OF_A_SOLVE, TIMING, from_an_answer, jacobian_at, optimise, posed
from avgjax.solver.conditions.flights import trial, trial_control
from avgjax.solver.descent.descending import descend
from avgjax.solver.descent.rivals import NO_TRAIL
from avgjax.solver.method import minima
from avgjax.solver.seeds.first_paths import first_paths
from avgjax.solver.seeds.outline import Outline

PAPER = case("paper-48")


def unrelated(seed):
    draw = np.random.default_rng(seed).uniform
    start = aj.Orbit(a_km=draw(9e3, 3e4), e=draw(0, 0.2), i_deg=draw(0, 60), raan_deg=draw(0, 360))
    target = aj.Target(a_km=draw(9e3, 3e4), e=draw(0, 0.2), i_deg=start.i_deg + draw(0, 9))
    timing = {"objective": "time"} if seed % 2 else {"days": draw(40, 90)}
    return PAPER.replace(initial=start, target=target, epoch_et=draw(2e8, 9e8), **timing)


@pytest.mark.parametrize("batch_size", [None, 4])
def test_each_of_a_batch_of_unrelated_cases_gets_its_own_solves_cost(batch_size):
    transfers = [unrelated(seed) for seed in range(7)] + [PAPER.replace(days=5)]
    *answers, too_short = optimise(list(map(posed, transfers)), batch_size=batch_size)
    assert not too_short.ok and too_short.cost == np.inf
    for transfer, answer in zip(transfers, answers, strict=False):
        assert answer.ok and answer.propellant == pytest.approx(
            aj.solve(transfer).propellant_kg, 1e-3
        )


def test_a_solve_from_nothing_runs_under_jit_and_vmap():
    def propellant(thrust):
        (answer,) = optimise([problem.with_model(thrust=thrust)])
        return answer.cost, answer.is_scheduled

    problem, factors = posed(PAPER), np.array([1.0, 1.2, 0.1])
    costs, is_scheduled = jax.jit(jax.vmap(propellant))(problem.model.thrust * factors)
    stronger = aj.solve(with_craft(PAPER, thrust_n=0.24))
    assert costs[:2] == pytest.approx([solved("paper-48").propellant_kg, stronger.propellant_kg])
    assert costs[2] == np.inf and not is_scheduled[:2].any()


def test_the_first_two_stages_lower_for_cuda_with_no_callback():
    """`test_refine.py` has the other two."""

    def costs(thrust):
        stronger = problem.with_model(thrust=thrust)
        end = descend(stronger, path, 16, 3e-3, NO_TRAIL)
        return end.cost, first_paths(Outline.of(stronger))[0].nodes

    problem = posed(PAPER)
    path = minima(problem)[0].path
    exported = jax.export.export(jax.jit(jax.vmap(costs)), platforms=["cuda"])
    assert "custom_call" not in exported(np.ones(4)).mlir_module()


def test_no_multiplier_is_carried_into_another_problem():
    capped = aj.solve(PAPER.replace(max_apogee_alt_km=36_500))
    assert capped.settings["ceiling_price"]
    freed = aj.refine(capped, PAPER)
    assert freed.propellant_kg == pytest.approx(solved("paper-48").propellant_kg, rel=1e-3)
    (answer,) = optimise([posed(capped.transfer)])
    (again,) = optimise([posed(PAPER)], [from_an_answer(answer)], OF_A_SOLVE)
    assert answer.settings.ceiling_price and again.ok and not again.settings.ceiling_price


def test_newtons_rough_jacobian_follows_a_node_that_turns_far():
    problem = posed(aj.load(FAULTS / "node-turns-twice.toml"))
    (answer,) = optimise([problem])
    assert answer.ok and not answer.is_scheduled
    problem, unknowns = problem.normed(answer.unknowns), answer.unknowns
    step = 1e-6 * problem.scale(unknowns) * np.eye(len(unknowns))[TIMING]
    later, sooner = (
        trial(problem, unknowns + change, trial_control(1e-13)).residual for change in (step, -step)
    )
    by_the_duration = problem.weights(unknowns) * (later - sooner) / 2e-6
    error = jacobian_at(problem, unknowns)[:, TIMING] - by_the_duration
    assert np.linalg.norm(error) < 0.05 * np.linalg.norm(by_the_duration)
