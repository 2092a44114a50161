"""One flight of a problem, and the equations that the methods see."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from avgjax.compile.kernel import is_traced
from avgjax.constants import Number
from avgjax.dynamics.model import DURATION
from avgjax.flight import status
from avgjax.flight.integrate import (
    LANES,
    NO_SAMPLES,
    UNUSED_SAMPLES,
    WIDTH,
    Path,
    fly,
    fly_tangents,
)
from avgjax.flight.stepping import Control
from avgjax.solver.conditions.goal import residual_and_jacobian
from avgjax.solver.conditions.problem import Numbers, Problem
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import Evaluation
from avgjax.values import array_module

# A trial flight may pass inside the body on the way to one that does not.
_TRIAL_SURFACE = 0.3
_PARAMETER_STEP = 1e-6
_MILD_GAIN = 30
EVEN_TAUS = np.linspace(0, 1, len(UNUSED_SAMPLES))
# A flight that is sampled at Gauss's nodes serves for integrals along it.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(128)
GAUSS_TAUS, GAUSS_WEIGHTS = np.append((1 + _NODES) / 2, UNUSED_SAMPLES[len(_NODES) :]), _WEIGHTS / 2

Family = Callable[[float], Problem]


def trial_control(tol: Number, tangent_tol: Number = 1.0, most_steps: Number = 1e5) -> Control:
    """Step control for a flight that is not yet an answer."""
    return Control(tol, tangent_tol, most_steps=most_steps, surface=_TRIAL_SURFACE, resolution=1.0)


def budgeted_control(problem: Problem, budget: Budget, tol: float, jacobian_tol: float) -> Control:
    """Step control, tighter for a flight that magnifies its errors."""
    tightness = budget.tightness * float(np.clip(_MILD_GAIN / budget.gain, 3e-3, 1))
    tol = max(tol * problem.transfer_scale * tightness, budget.tightest)
    jacobian_tol = max(jacobian_tol * tightness, budget.tightest_jacobian)
    return trial_control(tol, jacobian_tol, budget.most_steps)


def sampled(problem: Problem, unknowns: np.ndarray, taus: np.ndarray, tol: float) -> np.ndarray:
    """The states at increasing fractions of the flight."""
    y0, slots = problem.departure(unknowns), len(UNUSED_SAMPLES)
    groups = np.pad(taus, (0, -len(taus) % slots), constant_values=np.inf).reshape(-1, slots)
    paths = [fly(y0, problem.model, trial_control(tol), group) for group in groups]
    return np.concatenate([path.samples[:, 0] for path in paths])[: len(taus)]


def residual_of(
    problem: Problem, y0: Any, path: Path, changes: Numbers | None = None
) -> Evaluation:
    """The conditions' residual at the end of a flight; NaN if it stopped early."""
    rows = changes or problem.directions(0.0, LANES)
    arrivals = np.zeros((LANES, WIDTH)) if changes is None else path.tangents
    residual, jacobian = residual_and_jacobian(
        y0, path.final, problem.goal, rows.start, arrivals, rows.goal
    )
    flown = (path.status == status.OK) & (y0[DURATION] >= 0)
    residual = array_module(residual).where(flown, residual, np.nan)
    return Evaluation(residual, None if changes is None else jacobian, path)


def shoot(
    problem: Problem,
    unknowns: Any,
    control: Control,
    changes: Numbers | None = None,
    taus: Any = UNUSED_SAMPLES,
) -> Evaluation:
    """One flight, with a column of the Jacobian for each row of `changes`, in groups of `LANES`."""
    y0 = problem.departure(unknowns)
    if changes is None:
        return residual_of(problem, y0, fly(y0, problem.model, control, taus))
    xp = array_module(*changes, y0)
    if len(changes.start) > LANES:
        first, rest = (
            shoot(problem, unknowns, control, Numbers(*(part[rows] for part in changes)))
            for rows in (slice(LANES), slice(LANES, None))
        )
        tangents = xp.vstack([first.detail.tangents, rest.detail.tangents])
        jacobian = xp.hstack([first.jacobian, rest.jacobian])
        return Evaluation(
            first.residual + 0 * rest.residual, jacobian, first.detail._replace(tangents=tangents)
        )
    # Where the model stays as it is, a smaller and quicker program serves.
    moves_the_model = is_traced(changes.model) or np.any(changes.model)
    directions = xp.hstack([changes.start, changes.model]) if moves_the_model else changes.start
    path = fly_tangents(y0, problem.model, control, NO_SAMPLES, directions)
    return residual_of(problem, y0, path, changes)


def shoot_roughly(problem: Problem, *args: Any) -> Evaluation:
    """As `shoot`, with a Jacobian that only serves Newton's method."""
    return shoot(problem._replace(model=problem.model.roughened()), *args)


def prepare(problem: Problem) -> None:
    """The flight with tangents is the slowest to compile, so it starts while the plain one does."""
    directions = problem.directions(1.0, LANES).start
    fly_tangents.prepare(
        problem.start, problem.model.roughened(), Control(), NO_SAMPLES, directions
    )


@dataclass
class Shooting:
    """A family of problems as `Equations`."""

    family: Family
    budget: Budget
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
        problem, budget = self.problem(point), self.budget
        changes = None if jacobian_tol is None else self._changes(point)
        control = budgeted_control(problem, budget, tol, jacobian_tol or 1)
        shot = shoot if changes is None else shoot_roughly
        residual, jacobian, path = shot(problem, point[:-1], control, changes)
        budget.spend(float(path.attempts), jacobian is not None)
        if jacobian is None:
            return Evaluation(residual, None, path)
        jacobian = np.pad(jacobian, ((0, 0), (0, 1)))[:, : len(point)]
        gain = np.linalg.norm(self.weights(point)[:, None] * jacobian[:, :-1])
        budget.gain = float(gain) if budget.adapts and 0 < gain < np.inf else 1.0
        return Evaluation(residual, jacobian / self.scale(point), path)
