"""The paper's own method: minimise the squared residual by its gradient, with optax's L-BFGS."""

import numpy as np

from avgjax.solver.methods.newton import Equations, Root, is_usable

_ACCURACY, _TOL = 1e-8, 1e-12
_MOST_ITERATIONS = 150


def minimise_residual(equations: Equations, origin: np.ndarray) -> Root | None:
    import optax  # slow to import, and seldom needed

    weights, first = equations.weights(origin), equations.evaluate(origin, 1e-8, 1e-3)
    if first.jacobian is None or not is_usable(first):
        return None
    # Squaring the residual squares its condition number, so the first Jacobian sets the axes.
    axes = np.pad(np.linalg.pinv(weights[:, None] * first.jacobian[:, :-1]), ((0, 1), (0, 0)))
    optimiser, position = optax.scale_by_lbfgs(scale_init_precond=False), np.zeros(len(weights))
    memory, at = optimiser.init(position), equations.evaluate(origin, _TOL)
    for _ in range(_MOST_ITERATIONS):
        point, residual = origin + axes @ position, weights * at.residual
        jacobian = equations.evaluate(point, 1e-8, 1e-4).jacobian
        assert jacobian is not None
        if np.linalg.norm(residual) < _ACCURACY:
            return Root(point, at, jacobian)
        gradient = (weights[:, None] * jacobian @ axes).T @ residual
        uphill, memory = optimiser.update(gradient, memory, position)
        uphill = np.asarray(uphill) if np.dot(uphill, gradient) > 0 else gradient  # pyright: ignore
        # A backtracking search in Python, so that each trial is a cached program.
        for step in 0.5 ** np.arange(25):
            at = equations.evaluate(point - step * axes @ uphill, _TOL)
            if (
                np.sum((weights * at.residual) ** 2)
                < residual @ residual - 1e-4 * step * uphill @ gradient
            ):
                position = position - step * uphill
                break
        else:
            return None
    return None
