"""The numerical methods, on small problems whose answers are known."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

from avgjax.compile.kernel import Kernel
from avgjax.solver.methods import newton as on_device
from avgjax.solver.methods.least_squares import least_squares
from avgjax.solver.methods.riccati import Cost, Linear, Stage, least_cost
from avgjax.solver.unaveraged.allowance import Allowance, Exhausted
from avgjax.solver.unaveraged.continuation import follow
from avgjax.solver.unaveraged.newton import Evaluation, newton


@dataclass
class Plain:
    """Equations from a function of the unknowns and the parameter, by the complex step."""

    function: object
    step_scale: float = 1.0

    def scale(self, point):
        return np.ones(len(point))

    def weights(self, point):
        return np.ones(len(point) - 1)

    def evaluate(self, point, tol, jacobian_tol=None):
        columns = [self.function(*stepped) for stepped in point + 1e-30j * np.eye(len(point))]
        jacobian = np.imag(columns).T / 1e-30 if jacobian_tol else None
        return Evaluation(np.array(self.function(*point)), jacobian, None)


CIRCLE_AND_LINE = Plain(lambda x, y, _: [x**2 + y**2 - 2, x - y])


def test_newton_finds_where_a_line_meets_a_circle():
    start = np.array([1.6, 0.7, 1.0])
    assert newton(CIRCLE_AND_LINE, start, 1e-10).point == pytest.approx([1, 1, 1], abs=1e-7)


def test_newton_is_damped_where_a_full_step_diverges():
    root = newton(Plain(lambda x, _: [np.arctan(5 * x)]), np.array([0.6, 1.0]), 1e-10)
    assert root.point[0] == pytest.approx(0, abs=1e-9)


def test_newton_gives_no_root_where_there_is_none():
    assert newton(Plain(lambda x, _: [x**2 + 1]), np.array([0.5, 1.0])) is None


def test_continuation_goes_around_two_folds():
    cubic = Plain(lambda x, s: [(x**3 - x + 6) / 12 - s])
    assert follow(cubic, np.array([-2.0]), accuracy=1e-9).point == pytest.approx([2, 1], abs=1e-7)


class Stages(NamedTuple):
    transition: np.ndarray
    offset: np.ndarray
    hessian: np.ndarray
    gradient: np.ndarray


@Kernel
def riccati(stages, is_used, *others):
    def stage_of(row, end_cost):
        cost = Cost(jnp.pad(row.hessian, (3, 0)), jnp.pad(row.gradient, (3, 0)))
        return Stage(row.transition, row.offset, cost, end_cost)

    return least_cost(stage_of, stages, is_used > 0, *others)


@pytest.mark.parametrize("seed", range(8))
def test_riccatis_recursion_finds_the_controls_that_a_library_does(seed):
    draw, used, rows = np.random.default_rng(seed).normal, 5, 7
    roots, last_gradient = draw(size=(rows, 2, 2)), draw(size=3)
    stages = Stages(
        transition=np.eye(3, 5) + 0.4 * draw(size=(rows, 3, 5)),
        offset=draw(size=(rows, 3)),
        hessian=roots @ roots.swapaxes(1, 2) + 0.3 * np.eye(2),
        gradient=draw(size=(rows, 2)),
    )
    each = Linear(draw(size=(rows, 1)), draw(size=(rows, 1, 3)), np.zeros((rows, 1)))
    last = Linear(draw(size=2), draw(size=(2, 3)), np.array([1, 0]))

    def states(unknowns):
        found = [unknowns[-1] * np.eye(3)[1]]
        for n, control in enumerate(unknowns[:-1].reshape(used, 2)):
            found.append(stages.transition[n] @ np.append(found[-1], control) + stages.offset[n])
        return np.array(found)

    def cost(unknowns):
        controls = unknowns[:-1].reshape(used, 2)
        total = np.einsum("ni,nij,nj", controls, stages.hessian[:used], controls) / 2
        total += np.sum(controls * stages.gradient[:used]) + unknowns[-1] ** 2 / (2 * 0.7)
        return total + last_gradient @ states(unknowns)[-1]

    def room(unknowns):
        along = each.values[:used, 0] + np.sum(each.gradients[:used, 0] * states(unknowns)[1:], 1)
        return -np.append(along, last.at(states(unknowns)[-1])[1])

    arrives = {"type": "eq", "fun": lambda unknowns: last.at(states(unknowns)[-1])[0]}
    constraints = [arrives, {"type": "ineq", "fun": room}]
    best = minimize(cost, np.zeros(2 * used + 1), constraints=constraints, tol=1e-12)
    found = riccati(
        stages, np.arange(rows) < used, (each, last), last_gradient, 0.7 * np.eye(3)[1], 1e9
    )
    assert found.controls[:used].ravel() == pytest.approx(best.x[:-1], abs=1e-4)
    assert found.states[-1] == pytest.approx(states(best.x)[-1], abs=1e-4)


def test_least_squares_on_the_device_matches_lapack():
    rng = np.random.default_rng(0)
    matrix, right = rng.normal(size=(5, 3)), rng.normal(size=5)
    found = least_squares(jnp.asarray(matrix), jnp.asarray(right))
    assert np.asarray(found) == pytest.approx(np.linalg.lstsq(matrix, right)[0])


def test_a_part_of_the_budget_runs_out_without_ending_the_whole():
    allowance = Allowance(limit=1000)

    def endless():
        while True:
            allowance.spend(10, False)

    assert allowance.within(100, endless) is None and 100 < allowance.spent < 130
    with pytest.raises(Exhausted):
        allowance.within(5000, endless)


def test_newton_on_a_device_is_not_stopped_by_an_evaluation_that_erred_far_past_its_tolerance():
    def evaluate(point, tol, detail):
        """Only the first errs, and it makes the root seem ten times as near as it is."""
        return point - root + (detail == 0) * 900 * tol, detail + 1

    def differentiate(point, tol, jacobian_tol, detail):
        return point - root, np.eye(1), detail

    root = np.array([1e-3])
    last = on_device.newton(evaluate, differentiate, lambda _: True, np.eye(1), 1e-8, 0)
    assert last.is_root(1e-8) and np.allclose(last.point, root, atol=1e-8)
