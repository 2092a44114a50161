"""Damped Newton, with each evaluation at the loosest tolerance that will do."""

import logging
from typing import Any, NamedTuple, Protocol

import numpy as np

log = logging.getLogger("avgjax")

Vector = np.ndarray

ROUGH = 1e-4
_NOISE = 2e-7  # near a singularity, the evaluations themselves may be no better than this


class Evaluation(NamedTuple):
    residual: np.ndarray  # NaN where there is none
    jacobian: np.ndarray | None  # by each number of the point
    detail: Any


class Equations(Protocol):
    """A family of equations in one parameter. A point is the unknowns and then that parameter."""

    step_scale: float  # the share of the scale over which they stay linear

    def scale(self, point: np.ndarray) -> np.ndarray:
        """A large change of each number of the point."""
        ...

    def weights(self, point: np.ndarray) -> np.ndarray:
        """What makes a large residual about 1."""
        ...

    def evaluate(
        self, point: np.ndarray, tol: float, jacobian_tol: float | None = None
    ) -> Evaluation:
        """The residual, to about ten times `tol`; and with `jacobian_tol` the Jacobian."""
        ...


class Root(NamedTuple):
    point: np.ndarray
    at: Evaluation
    jacobian: np.ndarray
    jacobians: int = 0  # how many it took


def along_parameter(point: np.ndarray) -> np.ndarray:
    return np.eye(len(point))[-1]


def is_usable(at: Evaluation) -> bool:
    return at.jacobian is not None and bool(np.isfinite(at.residual.sum() + at.jacobian.sum()))


class _Step:
    """Newton's step in scaled unknowns, and what a trial along it tells."""

    def __init__(
        self, at: Evaluation, jacobian: np.ndarray, weights: Vector, scale: Vector, normal: Vector
    ) -> None:
        self.residual, self.jacobian = at.residual, jacobian
        self.weights, self.scale = weights, scale
        matrix = np.vstack([weights[:, None] * jacobian * scale, normal])
        self.inverse: np.ndarray = np.linalg.pinv(matrix, rcond=1e-11)[:, :-1] * weights
        self.full: np.ndarray = -self.inverse @ at.residual
        self.length: float = float(np.linalg.norm(self.full))

    def taken(self, point: Vector, damping: float) -> Vector:
        return point + damping * self.full * self.scale

    def ratio(self, trial: Evaluation) -> float:
        """By what factor the trial shrinks the residual, or else the next step."""
        natural = np.linalg.norm(self.inverse @ trial.residual) / self.length
        plain = np.linalg.norm(self.weights * trial.residual) / np.linalg.norm(
            self.weights * self.residual
        )
        return float(min(natural, plain))

    def broyden(self, trial: Evaluation, damping: float) -> np.ndarray:
        moved = damping * self.full
        surprise = trial.residual - self.residual - self.jacobian @ (moved * self.scale)
        return self.jacobian + np.outer(surprise, moved / self.scale) / (moved @ moved)


def newton(
    equations: Equations,
    point: np.ndarray,
    accuracy: float = ROUGH,
    *,
    normal: np.ndarray | None = None,
    jacobian: np.ndarray | None = None,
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
        return min(margin * max(size, 20 * accuracy), 1e-4 * equations.step_scale)

    def size_of(at: Evaluation) -> float:
        return float(np.linalg.norm(weights * at.residual))

    tol = tolerance(0.0 if near else 1e-2 if jacobian is not None else 1.0)
    at = equations.evaluate(point, tol) if near or jacobian is not None else None
    nearest = None
    jacobians, fresh, jacobian_tol = 0, False, 1e-4 if near else 0.2 * equations.step_scale**0.5
    for _ in range(12 + 4 * most_jacobians):
        if at is None or jacobian is None:
            if jacobians == most_jacobians:
                break
            linear = equations.evaluate(point, max(tol, 3e-4 * jacobian_tol), jacobian_tol)
            at, jacobian, fresh, jacobians = at or linear, linear.jacobian, True, jacobians + 1
            assert jacobian is not None
        size = size_of(at)
        if not is_usable(Evaluation(at.residual, jacobian, None)):
            return None
        if tol > 30 * tolerance(size) or (size < accuracy and tol > 2.5 * tolerance(size)):
            tol = tolerance(size)
            at = equations.evaluate(point, tol)
            continue
        if size < accuracy:
            return Root(point, at, jacobian, jacobians)
        if size < _NOISE:
            nearest = Root(point, at, jacobian, jacobians)

        step = _Step(at, jacobian, weights, equations.scale(point), normal)
        if step.length < 1e-100:  # the unknowns have no hold on the residual
            break
        damping = min(1.0, 1.0 / step.length)
        least = damping * (shortest if fresh else 1.0)
        trial_tol = min(tol, tolerance(size * (0.03 if damping == 1 else 1)))
        while damping >= least:
            ratio = step.ratio(trial := equations.evaluate(step.taken(point, damping), trial_tol))
            log.debug(
                "residual %.1e, step %.1e x %.2f, ratio %.2f", size, step.length, damping, ratio
            )
            if ratio < 1 - damping / 5:
                jacobian = step.broyden(trial, damping) if ratio < 0.6 else None
                point, at, tol, fresh = step.taken(point, damping), trial, trial_tol, False
                break
            damping *= 0.35
        else:
            if fresh and (jacobian_tol < 1e-4 or size > 1e-2):
                break
            jacobian_tol *= 0.03 if fresh else 1.0
            jacobian = None
    return nearest
