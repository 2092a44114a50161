"""Damped Newton, with each evaluation at the loosest tolerance that will do."""

import logging
from typing import Any, NamedTuple, Protocol

import numpy as np

log = logging.getLogger("avgjax")

Vector = np.ndarray

ROUGH = 1e-4
EXACT = 3e-9
_NOISE = 2e-7  # near a singularity, the evaluations themselves may be no better than this


class Evaluation(NamedTuple):
    miss: np.ndarray  # NaN where there is none
    slopes: np.ndarray | None  # by each number of the point
    detail: Any


class Equations(Protocol):
    """A family of equations in one parameter. A point is the unknowns and then that parameter."""

    focus: float  # the share of the scale over which they stay linear

    def scale(self, point: np.ndarray) -> np.ndarray:
        """A large change of each number of the point."""
        ...

    def weights(self, point: np.ndarray) -> np.ndarray:
        """What makes a large miss about 1."""
        ...

    def evaluate(self, point: np.ndarray, tol: float, slope_tol: float | None = None) -> Evaluation:
        """The weighted miss is good to about ten times `tol`. `slope_tol` asks for slopes."""
        ...


class Root(NamedTuple):
    point: np.ndarray
    at: Evaluation
    slopes: np.ndarray
    jacobians: int = 0  # how many it took
    accuracy: float = 1.0  # what was asked for


def along_parameter(point: np.ndarray) -> np.ndarray:
    return np.eye(len(point))[-1]


def is_usable(at: Evaluation) -> bool:
    return at.slopes is not None and bool(np.isfinite(at.miss.sum() + at.slopes.sum()))


class _Step:
    """Newton's step in scaled unknowns, and what a trial along it tells."""

    def __init__(
        self, at: Evaluation, slopes: np.ndarray, weights: Vector, scale: Vector, normal: Vector
    ) -> None:
        self.miss, self.slopes, self.weights, self.scale = at.miss, slopes, weights, scale
        matrix = np.vstack([weights[:, None] * slopes * scale, normal])
        self.inverse: np.ndarray = np.linalg.pinv(matrix, rcond=1e-11)[:, :-1] * weights
        self.full: np.ndarray = -self.inverse @ at.miss
        self.length: float = float(np.linalg.norm(self.full))

    def taken(self, point: Vector, damping: float) -> Vector:
        return point + damping * self.full * self.scale

    def ratio(self, trial: Evaluation) -> float:
        """Either test may be blind: the miss in a curved valley, the step near a singularity."""
        natural = np.linalg.norm(self.inverse @ trial.miss) / self.length
        plain = np.linalg.norm(self.weights * trial.miss) / np.linalg.norm(self.weights * self.miss)
        return float(min(natural, plain))

    def broyden(self, trial: Evaluation, damping: float) -> np.ndarray:
        moved = damping * self.full
        surprise = trial.miss - self.miss - self.slopes @ (moved * self.scale)
        return self.slopes + np.outer(surprise, moved / self.scale) / (moved @ moved)


def newton(
    equations: Equations,
    point: np.ndarray,
    accuracy: float = ROUGH,
    *,
    normal: np.ndarray | None = None,
    slopes: np.ndarray | None = None,
    most_jacobians: int = 8,
    shortest: float = 0.03,
    near: bool = False,
) -> Root | None:
    """The root in the plane through `point` across `normal`, by default at a fixed parameter.

    Broyden's update stands in for the Jacobian, which costs five evaluations, while steps go well.
    `near` says that the point is all but a root, which a loose evaluation would lose.
    """
    weights, normal = equations.weights(point), along_parameter(point) if normal is None else normal
    margin = 2e-4 if accuracy < 1e-6 else 1e-3  # near the end, less noise spares evaluations

    def tolerance(size: float) -> float:
        return min(margin * max(size, 20 * accuracy), 1e-4 * equations.focus)

    def size_of(at: Evaluation) -> float:
        return float(np.linalg.norm(weights * at.miss))

    tol = tolerance(0.0 if near else 1e-2 if slopes is not None else 1.0)
    at = equations.evaluate(point, tol) if near or slopes is not None else None
    nearest = None
    jacobians, fresh, slope_tol = 0, False, 1e-4 if near else 0.2 * equations.focus**0.5
    for _ in range(12 + 4 * most_jacobians):
        if at is None or slopes is None:
            if jacobians == most_jacobians:
                break
            linear = equations.evaluate(point, max(tol, 3e-4 * slope_tol), slope_tol)
            at, slopes, fresh, jacobians = at or linear, linear.slopes, True, jacobians + 1
            assert slopes is not None
        size = size_of(at)
        if not is_usable(Evaluation(at.miss, slopes, None)):
            return None
        if tol > 30 * tolerance(size) or (size < accuracy and tol > 2.5 * tolerance(size)):
            tol = tolerance(size)
            at = equations.evaluate(point, tol)
            continue
        if size < accuracy:
            return Root(point, at, slopes, jacobians, accuracy)
        if size < _NOISE:
            nearest = Root(point, at, slopes, jacobians, accuracy)

        step = _Step(at, slopes, weights, equations.scale(point), normal)
        if step.length < 1e-100:  # the unknowns have no hold on the miss
            break
        damping = min(1.0, 1.0 / step.length)
        least = damping * (shortest if fresh else 1.0)
        trial_tol = min(tol, tolerance(size * (0.03 if damping == 1 else 1)))
        while damping >= least:
            ratio = step.ratio(trial := equations.evaluate(step.taken(point, damping), trial_tol))
            log.debug("miss %.1e, step %.1e x %.2f, ratio %.2f", size, step.length, damping, ratio)
            if ratio < 1 - damping / 5:
                slopes = step.broyden(trial, damping) if ratio < 0.6 else None
                point, at, tol, fresh = step.taken(point, damping), trial, trial_tol, False
                break
            damping *= 0.35
        else:
            if fresh and (slope_tol < 1e-4 or size > 1e-2):
                break
            slope_tol *= 0.03 if fresh else 1.0
            slopes = None
    return nearest
