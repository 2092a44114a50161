"""The descent's and the schedule's own derivatives, against finite differences."""

import numpy as np
import pytest
from conftest import case

from avgjax.solver.conditions.acceptance import request_of
from avgjax.solver.conditions.scales import posed
from avgjax.solver.descent import mesh
from avgjax.solver.descent.descending import descend
from avgjax.solver.descent.first_paths import first_paths
from avgjax.solver.descent.merit import Merit
from avgjax.solver.descent.newton_step import Quadratic
from avgjax.solver.methods.budget import Budget
from avgjax.solver.optimum import as_a_schedule
from avgjax.solver.schedule import intervals, starts

PAPER = case("paper-48")


def descended(transfer, count):
    problem = posed(transfer)
    path = mesh.remeshed(first_paths(problem)[0], problem.model, count)
    merit = Merit(problem, path)
    return merit, descend(merit(path), merit, 3e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_quadratic_model_matches_differences_of_the_merit(seed):
    problem = posed(PAPER.replace(zonal_degree=0))  # the turns then stay at zero
    path = first_paths(problem)[0]
    merit = Merit(problem, path)
    at = merit(path)
    direction = np.zeros(path.nodes.shape)
    direction[1:, mesh.ORBIT] = 2e-6 * np.random.default_rng(seed).normal(size=(mesh.BATCH, 5))
    more, less = (merit(at.path._replace(nodes=at.path.nodes + s * direction)) for s in (1, -1))
    model = Quadratic(at, merit)
    assert np.sum(model.gradient * direction) == pytest.approx((more.merit - less.merit) / 2, 1e-3)
    # So small a step leaves some intervals' costates within their tolerance, and so unmoved.
    direction *= 10
    more, less = (merit(at.path._replace(nodes=at.path.nodes + s * direction)) for s in (1, -1))
    pairs = np.hstack([direction[:-1], direction[1:]])
    gradient_change = Quadratic(more, merit).gradient - Quadratic(less, merit).gradient
    second = np.einsum("ni,nij,nj", pairs, model.blocks, pairs)
    assert second == pytest.approx(np.sum(gradient_change * direction) / 2, rel=0.01)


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
    merit, end = descended(PAPER, 64)
    problem, rng = merit.problem, np.random.default_rng(0)
    schedule = starts.from_a_descent(end, problem)
    jacobians = intervals.jacobians(schedule, problem.model, PAPER.spacecraft.mass_kg)
    change = 1e-5 * rng.normal(size=schedule.costates.shape)
    more, less = (
        intervals.flown(problem, schedule._replace(costates=moved), 1e-13)[0]
        for moved in (schedule.costates + change, schedule.costates - change)
    )
    flown = (more - less)[:, mesh.ORBIT] / 2
    predicted = jacobians.transition[:, mesh.ORBIT, intervals.BY_COSTATES] @ change[..., None]
    assert np.linalg.norm(predicted[..., 0] - flown) < 0.03 * np.linalg.norm(flown)


def test_a_schedule_of_the_papers_transfer_costs_what_its_extremal_does():
    merit, end = descended(PAPER, 32)
    first = starts.from_a_descent(end, merit.problem)
    found = as_a_schedule(merit.problem, first, request_of(PAPER), Budget())
    assert 1 < found.cost / (100 - 93.645218) < 1.002
