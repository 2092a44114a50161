"""Follow a root from one end of a family to the other, around folds, by pseudo-arclength steps."""

import logging
from dataclasses import dataclass

import numpy as np

from avgjax.solver.unaveraged.newton import (
    ROUGH,
    Equations,
    Evaluation,
    Root,
    along_parameter,
    is_usable,
    newton,
)

log = logging.getLogger("avgjax")

_ON_THE_WAY = 1e-3


@dataclass
class _Homotopy:
    """The family's residual, less an offset that fades to nothing as the parameter goes to 1."""

    family: Equations
    offset: np.ndarray

    def __post_init__(self) -> None:
        self.step_scale = self.family.step_scale

    def scale(self, point: np.ndarray) -> np.ndarray:
        return self.family.scale(point)

    def weights(self, point: np.ndarray) -> np.ndarray:
        return self.family.weights(point)

    def shifted(self, at: Evaluation, point: np.ndarray) -> Evaluation:
        jacobian = (
            None
            if at.jacobian is None
            else at.jacobian + np.outer(self.offset, along_parameter(point))
        )
        return Evaluation(at.residual - (1 - point[-1]) * self.offset, jacobian, at.detail)

    def evaluate(
        self, point: np.ndarray, tol: float, jacobian_tol: float | None = None
    ) -> Evaluation:
        return self.shifted(self.family.evaluate(point, tol, jacobian_tol), point)


def _tangent(equations: Equations, root: Root, previous: np.ndarray) -> np.ndarray:
    matrix = equations.weights(root.point)[:, None] * root.jacobian * equations.scale(root.point)
    tangent = np.linalg.pinv(np.vstack([matrix, previous]), rcond=1e-11)[:, -1]
    return tangent / (np.linalg.norm(tangent) + 1e-300)


def follow(
    family: Equations,
    unknowns: np.ndarray,
    *,
    accuracy: float = ROUGH,
    most_steps: int = 40,
    first_step: float = 0.3,
) -> Root | None:
    """The root at parameter 1, from 0. The unknowns need not solve the first equations."""
    point = np.append(unknowns, 0.0)
    first = family.evaluate(point, 1e-6 * family.step_scale, 1e-2 * family.step_scale**0.5)
    onward = along_parameter(point)
    equations = _Homotopy(family, first.residual)
    first = equations.shifted(first, point)
    if first.jacobian is None or not is_usable(first):
        return None
    root = Root(point, first, first.jacobian)
    tangent, step = _tangent(equations, root, onward), first_step
    for _ in range(most_steps):
        last = root.point[-1] + step * tangent[-1] >= 1
        step = (1 - root.point[-1]) / tangent[-1] if last else step
        scale = equations.scale(root.point)
        found = newton(
            equations,
            root.point + step * tangent * scale,
            accuracy if last else _ON_THE_WAY,
            normal=onward if last else tangent,
            most_jacobians=4 if last else 3,
            shortest=0.3,
        )
        log.debug("continuation at %.3f, step %.3f: %s", root.point[-1], step, found is not None)
        if found is None:
            step *= 0.35
            if step < 1e-3:
                return None
        elif last:
            return found
        elif found.point[-1] < -0.1:
            return None
        else:
            chord = (found.point - root.point) / scale
            tangent = _tangent(equations, found, chord / np.linalg.norm(chord))
            root, step = found, min(step * (1.8 if found.jacobians == 1 else 1.0), 1.0)
    return None
