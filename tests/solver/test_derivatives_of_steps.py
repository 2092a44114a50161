"""The descent's and the schedule's own derivatives, against finite differences."""

import numpy as np
import pytest
from conftest import case

from avgjax.compile.kernel import Kernel
from avgjax.solver import OF_A_SOLVE, posed
from avgjax.solver.descent.descending import descend
from avgjax.solver.descent.merit import Candidate, evaluated
from avgjax.solver.descent.newton_step import newton_step
from avgjax.solver.descent.rivals import NO_TRAIL
from avgjax.solver.method import minima
from avgjax.solver.schedule import intervals
from avgjax.solver.schedule.finishing import schedule
from avgjax.solver.schedule.starts import first_schedule
from avgjax.solver.seeds.mesh import resized, with_turns
from avgjax.solver.seeds.nodes import ORBIT
from avgjax.solver.seeds.outline import Outline

PAPER = case("paper-48")


def descended(transfer, count):
    problem = posed(transfer)
    return problem, descend(problem, minima(problem)[0].path, count, 3e-4, NO_TRAIL)


@Kernel
def promised_and_made(problem, path, damping):
    outline = Outline.of(problem)
    at = evaluated(outline, problem.model, path, Candidate.of(path))
    moved, promised = newton_step(outline, path, at, damping)
    return promised, at.merit - evaluated(outline, problem.model, path, moved).merit


@pytest.mark.parametrize("objective", [{}, {"objective": "time"}])
@pytest.mark.parametrize("seed", range(2))
def test_a_newton_step_gains_what_its_quadratic_model_promises(seed, objective):
    """A lightly damped step gains half of its slope, so an error in the Hessian would show."""
    problem, end = descended(PAPER.replace(**objective), 16)
    nodes = end.path.nodes.copy()
    nodes[1:16, ORBIT] += 1e-5 * np.random.default_rng(seed).normal(size=(15, 5))
    nodes = with_turns(end.path.taus, nodes, Outline.of(problem).j2)  # as a step keeps them
    for damping in (1e-3, 10.0):
        promised, made = promised_and_made(problem, end.path._replace(nodes=nodes), damping)
        assert promised > 0 and made == pytest.approx(promised, rel=0.03)


def test_a_descent_between_circles_spends_the_difference_of_their_speeds():
    start, target = PAPER.initial.replace(a_km=30_000, e=0, i_deg=0), PAPER.target
    transfer = PAPER.replace(initial=start, eclipse=False, zonal_degree=0, objective="time")
    _, end = descended(transfer, 16)
    delta_v = np.ptp(np.sqrt(transfer.body.mu_km3_s2 / np.array([start.a_km, target.a_km])))
    craft = transfer.spacecraft
    burnt = -craft.mass_kg * np.expm1(-delta_v / craft.exhaust_speed_km_s)
    seconds = 1e3 * burnt * craft.exhaust_speed_km_s / craft.thrust_n
    assert end.is_converged
    assert end.cost * transfer.body.time_unit_s == pytest.approx(seconds, rel=2e-3)


def test_an_intervals_jacobians_match_differences_of_its_flight():
    (problem, end), rng = descended(PAPER, 64), np.random.default_rng(0)
    first = first_schedule(Outline.of(problem), resized(end.path, 256), problem.model.engine, 1, 0)
    jacobians = intervals.jacobians(first, problem.model, PAPER.spacecraft.mass_kg)
    change = 1e-5 * rng.normal(size=first.costates.shape)
    more, less = (
        intervals.flown(problem, first._replace(costates=moved), 1e-13)[0]
        for moved in (first.costates + change, first.costates - change)
    )
    flown = (more - less)[:, ORBIT] / 2
    predicted = jacobians.transition[:, ORBIT, intervals.BY_COSTATES] @ change[..., None]
    assert np.linalg.norm(predicted[..., 0] - flown) < 0.03 * np.linalg.norm(flown)


def test_a_schedule_of_the_papers_transfer_costs_what_its_extremal_does():
    problem, end = descended(PAPER, 32)
    found = schedule(problem, resized(end.path, 256), OF_A_SOLVE)
    assert found.is_scheduled and 1 < found.cost / (100 - 93.645218) < 1.002
