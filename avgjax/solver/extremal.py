"""Exact extremals: the costates at departure whose own equations carry a flight to the target."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import Family, Shooting
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.continuation import follow
from avgjax.solver.methods.newton import EXACT, Root, newton

_MILD_GAIN = 100  # a flight that magnifies its errors by less needs no second flight to confirm it


@dataclass(frozen=True)
class Extremal(Trajectory):
    """A flight that is a root of the shooting equations."""

    jacobian: np.ndarray  # of the residual, by the unknowns and a family's parameter
    accuracy: float  # what Newton's method was asked for

    @classmethod
    def of(cls, problem: Problem, root: Root) -> "Extremal":
        return cls(problem, root.point[:-1], root.at.detail, root.jacobian, root.accuracy)

    def confirmed(self) -> Trajectory:
        """The flight, flown anew if it magnifies its errors, since Newton may have fitted them."""
        problem, unknowns = self.problem, self.unknowns
        scaled = problem.weights(unknowns)[:, None] * self.jacobian[:, :-1]
        is_mild = np.linalg.norm(scaled * problem.scale(unknowns)) < _MILD_GAIN
        if is_mild and self.accuracy <= EXACT and not len(self.path.tangents):
            return self
        return Trajectory.flown(problem, unknowns)


def step_scale_of(problem: Problem) -> float:
    """The share of the costates' scale over which the shooting stays linear.

    Near a singular arc, a change of the costates by the smoothing turns the engine on or off.
    """
    model = problem.model
    if not model.smoothing or model.averaging == "none":
        return 1.0
    return min(1.0, 2 * model.smoothing / max(model.fuel_weight, 1))


def by_newton(
    problem: Problem, guess: np.ndarray, budget: Budget, **options: Any
) -> Extremal | None:
    """The extremal near the guess, if Newton's method converges. It takes `newton`'s options."""
    problem = problem.normed(guess)
    equations = Shooting(lambda _: problem, budget, step_scale_of(problem))
    root = newton(equations, np.append(guess, 1.0), **options)
    return None if root is None else Extremal.of(problem, root)


def by_continuation(
    family: Family, guess: np.ndarray, budget: Budget, step_scale: float = 1.0, **options: Any
) -> Extremal | None:
    """The extremal of a family's last problem, from its first. It takes `follow`'s options.

    Only the unaveraged solve and the guidance's phasing use it.
    """
    equations = Shooting(lambda s: family(s).normed(guess), budget, step_scale)
    root = follow(equations, guess, **options)
    return None if root is None else Extremal.of(family(1.0).normed(guess), root)
