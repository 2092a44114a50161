"""The least of a convex quadratic under linear inequalities."""

import numpy as np

_GIVE = 1e-5  # lets rows that contradict each other be met as nearly as they can


def least_of_quadratic(
    slope: np.ndarray, curvature: np.ndarray, rows: np.ndarray, room: np.ndarray, trust: float
) -> np.ndarray:
    """The x with `rows` x ≤ `room`. No curvature counts as less than `trust` times the greatest.

    In the curvature's own measure this is the least distance to a polytope, which Lawson and Hanson
    find by non-negative least squares.
    """
    from scipy.optimize import nnls

    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    values = abs(values) + trust * np.max(abs(values)) + 1e-300
    to_x = vectors / np.sqrt(values)
    free = -to_x @ (to_x.T @ slope)
    normals, needed = -rows @ to_x, rows @ free - room
    lengths = np.linalg.norm(normals, axis=1) + 1e-300
    size = np.max(needed / np.maximum(lengths, 1e-3 * np.median(lengths)))
    if size <= 0:
        return free
    matrix = np.vstack([normals.T / lengths, _GIVE * np.eye(len(rows)), needed / lengths / size])
    right = np.eye(len(matrix))[-1]
    left = matrix @ nnls(matrix, right, maxiter=50 * len(rows))[0] - right
    return free - size * to_x @ left[: len(slope)] / min(left[-1], -1e-12)
