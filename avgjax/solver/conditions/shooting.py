"""One flight of a problem, and the equations that the methods see."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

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
from avgjax.solver.conditions.goal import miss_and_slopes
from avgjax.solver.conditions.problem import Numbers, Problem
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import Evaluation
from avgjax.values import array_module

# A trial flight may pass inside the body on the way to one that does not.
_TRIAL_SURFACE = 0.3
_PARAMETER_STEP = 1e-6
_MILD_GAIN = 30
EVEN_TAUS = np.linspace(0, 1, len(UNUSED_SAMPLES))

Family = Callable[[float], Problem]


def trial_control(tol: Number, tangent_tol: Number = 1.0, most_steps: Number = 1e5) -> Control:
    return Control(tol, tangent_tol, most_steps=most_steps, surface=_TRIAL_SURFACE, resolution=1.0)


def budgeted_control(problem: Problem, budget: Budget, tol: float, slope_tol: float) -> Control:
    """A flight magnifies its own errors about as much as it does a change of the unknowns."""
    tightness = budget.tightness * float(np.clip(_MILD_GAIN / budget.gain, 3e-3, 1))
    tol = max(tol * problem.reach * tightness, budget.tightest)
    slope_tol = max(slope_tol * tightness, budget.tightest_slopes)
    return trial_control(tol, slope_tol, budget.most_steps)


def sampled(problem: Problem, unknowns: np.ndarray, taus: np.ndarray, tol: float) -> np.ndarray:
    """The states at a few increasing fractions of the flight."""
    padded = np.concatenate([taus, UNUSED_SAMPLES[len(taus) :]])
    path = fly(problem.departure(unknowns), problem.model, trial_control(tol), padded)
    return path.samples[: len(taus), 0]


def miss_of(problem: Problem, y0: Any, path: Path, changes: Numbers | None = None) -> Evaluation:
    """NaN when the flight stopped early."""
    rows = changes or problem.directions(0.0, LANES)
    arrivals = np.zeros((LANES, WIDTH)) if changes is None else path.tangents
    miss, slopes = miss_and_slopes(y0, path.final, problem.goal, rows.start, arrivals, rows.goal)
    flown = (path.status == status.OK) & (y0[DURATION] >= 0)
    miss = array_module(miss).where(flown, miss, np.nan)
    return Evaluation(miss, None if changes is None else slopes, path)


def shoot(
    problem: Problem,
    unknowns: Any,
    control: Control,
    changes: Numbers | None = None,
    taus: Any = UNUSED_SAMPLES,
) -> Evaluation:
    """One flight, with a column of slopes for each row of `changes`, in groups of `LANES`."""
    y0 = problem.departure(unknowns)
    if changes is None:
        return miss_of(problem, y0, fly(y0, problem.model, control, taus))
    xp = array_module(*changes, y0)
    if len(changes.start) > LANES:
        first, rest = (
            shoot(problem, unknowns, control, Numbers(*(part[rows] for part in changes)))
            for rows in (slice(LANES), slice(LANES, None))
        )
        tangents = xp.vstack([first.detail.tangents, rest.detail.tangents])
        slopes = xp.hstack([first.slopes, rest.slopes])
        return Evaluation(
            first.miss + 0 * rest.miss, slopes, first.detail._replace(tangents=tangents)
        )
    directions = xp.hstack([changes.start, changes.model])
    path = fly_tangents(y0, problem.model, control, NO_SAMPLES, directions)
    return miss_of(problem, y0, path, changes)


def prepare(problem: Problem) -> None:
    """The flight with tangents is the slowest to compile, so it starts while the plain one does."""
    directions = np.hstack(problem.directions(1.0, LANES)[:2])
    fly_tangents.prepare(problem.start, problem.model, Control(), NO_SAMPLES, directions)


@dataclass
class Shooting:
    """A family of problems as `Equations`."""

    family: Family
    budget: Budget
    focus: float = 1.0

    def __post_init__(self) -> None:
        self._last: tuple[float, Problem] | None = None

    def problem(self, point: np.ndarray) -> Problem:
        if self._last is None or self._last[0] != point[-1]:
            self._last = point[-1], self.family(point[-1])
        return self._last[1]

    def scale(self, point: np.ndarray) -> np.ndarray:
        return np.append(self.focus * self.problem(point).scale(point[:-1]), 1.0)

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

    def evaluate(self, point: np.ndarray, tol: float, slope_tol: float | None = None) -> Evaluation:
        problem, budget = self.problem(point), self.budget
        changes = None if slope_tol is None else self._changes(point)
        control = budgeted_control(problem, budget, tol, slope_tol or 1)
        miss, slopes, path = shoot(problem, point[:-1], control, changes)
        budget.spend(float(path.attempts), slopes is not None)
        if slopes is None:
            return Evaluation(miss, None, path)
        slopes = np.pad(slopes, ((0, 0), (0, 1)))[:, : len(point)]
        gain = np.linalg.norm(self.weights(point)[:, None] * slopes[:, :-1])
        budget.gain = float(gain) if budget.adapts and 0 < gain < np.inf else 1.0
        return Evaluation(miss, slopes / self.scale(point), path)
