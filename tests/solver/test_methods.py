"""The numerical methods, on small problems whose answers are known."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import minimize

from avgjax.solver.methods import on_device
from avgjax.solver.methods.budget import Budget, Exhausted
from avgjax.solver.methods.continuation import follow
from avgjax.solver.methods.lbfgs import minimise_residual
from avgjax.solver.methods.newton import Evaluation, newton
from avgjax.solver.methods.quadratic import dual_multipliers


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


def test_newton_and_lbfgs_find_where_a_line_meets_a_circle():
    start = np.array([1.6, 0.7, 1.0])
    for root in (newton(CIRCLE_AND_LINE, start, 1e-10), minimise_residual(CIRCLE_AND_LINE, start)):
        assert root.point == pytest.approx([1, 1, 1], abs=1e-7)


def test_newton_is_damped_where_a_full_step_diverges():
    root = newton(Plain(lambda x, _: [np.arctan(5 * x)]), np.array([0.6, 1.0]), 1e-10)
    assert root.point[0] == pytest.approx(0, abs=1e-9)


def test_newton_gives_no_root_where_there_is_none():
    assert newton(Plain(lambda x, _: [x**2 + 1]), np.array([0.5, 1.0])) is None


def test_continuation_goes_around_two_folds():
    cubic = Plain(lambda x, s: [(x**3 - x + 6) / 12 - s])
    assert follow(cubic, np.array([-2.0]), accuracy=1e-9).point == pytest.approx([2, 1], abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_the_dual_gives_the_least_change_that_a_library_finds(seed):
    rng = np.random.default_rng(seed)
    gradients, values, is_equality = (
        rng.normal(size=(6, 9)),
        rng.normal(size=6),
        rng.random(6) < 0.4,
    )
    change = -gradients.T @ dual_multipliers(gradients @ gradients.T, values, is_equality)
    constraints = [
        {"type": "eq" if equal else "ineq", "fun": lambda x, g=g, v=v: -(v + g @ x)}
        for g, v, equal in zip(gradients, values, is_equality, strict=True)
    ]
    best = minimize(lambda x: x @ x, np.zeros(9), constraints=constraints, tol=1e-13)
    assert change == pytest.approx(best.x, abs=1e-5)


def test_least_squares_on_the_device_matches_lapack():
    rng = np.random.default_rng(0)
    matrix, right = rng.normal(size=(5, 3)), rng.normal(size=5)
    found = on_device.least_squares(jnp.asarray(matrix), jnp.asarray(right))
    assert np.asarray(found) == pytest.approx(np.linalg.lstsq(matrix, right)[0])


def test_a_part_of_the_budget_runs_out_without_ending_the_whole():
    budget = Budget(limit=1000)

    def endless():
        while True:
            budget.spend(10, False)

    assert budget.within(100, endless) is None and 100 < budget.spent < 130
    with pytest.raises(Exhausted):
        budget.within(5000, endless)
