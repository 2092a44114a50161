"""The dual of a least-change problem with equalities and inequalities."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

_REGULARISATION = 1e-11  # of the diagonal: two constraints may be all but the same


def dual_multipliers(matrix: np.ndarray, values: np.ndarray, is_equality: np.ndarray) -> np.ndarray:
    """The ν that minimises ½ νᵀ `matrix` ν − `values`·ν, with ν ≥ 0 but for the equalities.

    The constraints' new values are `values` − `matrix` ν. With the equalities ordered first, a
    Cholesky factor leaves non-negative least squares in the rest.
    """
    order = np.argsort(~is_equality, kind="stable")
    scale = 1 / np.sqrt(np.diag(matrix)[order] + 1e-300)
    scaled = matrix[np.ix_(order, order)] * scale * scale[:, None]
    upper = np.linalg.cholesky(scaled + _REGULARISATION * np.eye(len(order))).T
    right = solve_triangular(upper.T, scale * values[order], lower=True)
    free, solution = int(is_equality.sum()), np.zeros(len(order))
    if free < len(order):
        solution[free:] = nnls(upper[free:, free:], right[free:], maxiter=30 * len(order))[0]
    if free:
        rest = right[:free] - upper[:free, free:] @ solution[free:]
        solution[:free] = solve_triangular(upper[:free, :free], rest)
    return (scale * solution)[np.argsort(order)]
