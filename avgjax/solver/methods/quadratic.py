"""The least of a convex quadratic under linear inequalities."""

import numpy as np

_FLATTEST = 1e-4


def least_of_quadratic(
    slope: np.ndarray, curvature: np.ndarray, rows: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """The x with `rows` x ≤ `room`. No curvature counts as less than `_FLATTEST` of the greatest.

    In the curvature's own measure this is the least distance to a polytope, which Lawson and Hanson
    find by non-negative least squares.
    """
    from scipy.optimize import nnls

    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    values = abs(values) + _FLATTEST * np.max(abs(values)) + 1e-300
    to_x = vectors / np.sqrt(values)
    free = -to_x @ (to_x.T @ slope)
    normals, needed = -rows @ to_x, rows @ free - room
    lengths = np.linalg.norm(normals, axis=1) + 1e-300
    size = np.max(needed / np.maximum(lengths, 1e-3 * np.median(lengths)))
    if size <= 0:
        return free
    matrix = np.vstack([normals.T / lengths, needed / lengths / size])
    right = np.eye(len(matrix))[-1]
    left = matrix @ nnls(matrix, right, maxiter=50 * len(rows))[0] - right
    return free - size * to_x @ left[: len(slope)] / min(left[-1], -1e-12)
