"""Extremals of a family of problems, by Newton's method on the host and by continuation."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from avgjax.flight.integrate import LANES
from avgjax.solver.answer import Answer, Settings, Status
from avgjax.solver.conditions import flights, scales
from avgjax.solver.conditions.problem import Numbers, Problem
from avgjax.solver.unaveraged.allowance import Allowance
from avgjax.solver.unaveraged.continuation import follow
from avgjax.solver.unaveraged.newton import Evaluation, Root, newton

Family = Callable[[float], Problem]

_PARAMETER_STEP = 1e-6


@dataclass
class Shooting:
    """A family of problems as `Equations`."""

    family: Family
    allowance: Allowance
    step_scale: float = 1.0

    def __post_init__(self) -> None:
        self._last: tuple[float, Problem] | None = None

    def problem(self, point: np.ndarray) -> Problem:
        if self._last is None or self._last[0] != point[-1]:
            self._last = point[-1], self.family(point[-1])
        return self._last[1]

    def scale(self, point: np.ndarray) -> np.ndarray:
        return np.append(self.step_scale * self.problem(point).scale(point[:-1]), 1.0)

    def weights(self, point: np.ndarray) -> np.ndarray:
        return self.problem(point).weights(point[:-1])

    def _changes(self, point: np.ndarray) -> Numbers:
        """Of each unknown by its scale, and then of the family's parameter, if that has any."""
        problem, scale = self.problem(point), self.scale(point)[:-1]
        if (further := self.family(point[-1] + _PARAMETER_STEP)) is problem:
            return problem.directions(scale, LANES)
        changes = problem.directions(scale, LANES * (1 + len(scale) // LANES))
        for rows, new, old in zip(changes, further.numbers(), problem.numbers(), strict=True):
            rows[len(scale)] = (new - old) / _PARAMETER_STEP
        return changes

    def evaluate(
        self, point: np.ndarray, tol: float, jacobian_tol: float | None = None
    ) -> Evaluation:
        """One flight, with its tangents if `jacobian_tol` is given."""
        problem, allowance = self.problem(point), self.allowance
        control = allowance.control(tol * problem.transfer_scale, jacobian_tol or 1)
        if jacobian_tol is None:
            shot, jacobian = flights.trial(problem, point[:-1], control), None
        else:
            rough = flights.roughened(problem)
            shot = flights.linear_trial(rough, point[:-1], control, self._changes(point))
            jacobian = np.pad(shot.jacobian, ((0, 0), (0, 1)))[:, : len(point)] / self.scale(point)
        allowance.spend(float(shot.path.attempts), jacobian is not None)
        return Evaluation(shot.residual, jacobian, shot.path)


def at_a_root(problem: Problem, root: Root) -> Answer:
    """The acceptance check is still to come. Its Jacobian is the root's, unscaled."""
    settings, unknowns = Settings.of(problem.model), root.point[:-1]
    return Answer(Status.CONVERGED, problem, settings, unknowns, root.at.detail, root.jacobian)


def by_newton(
    problem: Problem, guess: np.ndarray, allowance: Allowance, **options: Any
) -> Answer | None:
    """The extremal near the guess, if Newton's method converges. It takes `newton`'s options."""
    problem = problem.normed(guess)
    step_scale = 1.0 if problem.model.is_smooth else float(scales.step_scale(problem))
    root = newton(
        Shooting(lambda _: problem, allowance, step_scale), np.append(guess, 1.0), **options
    )
    return None if root is None else at_a_root(problem, root)


def by_continuation(
    family: Family, guess: np.ndarray, allowance: Allowance, step_scale: float = 1.0, **options: Any
) -> Answer | None:
    """The extremal of a family's last problem, from its first. It takes `follow`'s options."""
    root = follow(
        Shooting(lambda s: family(s).normed(guess), allowance, step_scale), guess, **options
    )
    return None if root is None else at_a_root(family(1.0).normed(guess), root)
