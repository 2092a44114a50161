"""A problem with its root, and the two ways to the next one: Newton, or a continuation."""

from typing import Any, NamedTuple

import numpy as np

from avgjax.dynamics.model import MASS, TIME, Model
from avgjax.flight.integrate import Path, state_of
from avgjax.solver.conditions.goal import Goal
from avgjax.solver.conditions.problem import TIMING, Problem
from avgjax.solver.conditions.shooting import Family, Shooting
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.continuation import follow
from avgjax.solver.methods.newton import EXACT, Root, newton

# The steps allowed to Newton alone, to a continuation, and to multiple shooting.
SHORT, MEDIUM, LONG = 1.2e4, 4e4, 2e5
MOST_LOSS = 1e-3  # what holding a limit may add to the constrained optimum's cost
GUESS = 1e-2  # the accuracy of a root that only starts the next stage


def time_slope(final: np.ndarray, goal: Goal) -> Any:
    """What more time would add to the Hamiltonian's cost, with the target moving on."""
    x = state_of(final)
    spins = x.f * x.lam_g - x.g * x.lam_f, x.h * x.lam_k - x.k * x.lam_h
    moving = goal.apse.rate * spins[0] + goal.node.rate * spins[1]
    return -x.lam_t - x.lam_alpha * x.alpha / x.t - moving


class Solved(NamedTuple):
    problem: Problem
    root: Root
    gap: float = 0.0  # by at most this share is its cost over the best that keeps the limits

    @property
    def unknowns(self) -> np.ndarray:
        return self.root.point[:-1]

    @property
    def path(self) -> Path:
        return self.root.at.detail

    @property
    def final(self) -> np.ndarray:
        return np.asarray(self.path.final)

    @property
    def accuracy(self) -> float:
        """What to ask of a root that takes this one's place."""
        return min(max(self.root.accuracy, EXACT), 1e-3)

    @property
    def duration(self) -> float:
        return float(self.unknowns[TIMING])

    @property
    def propellant(self) -> float:
        return float(self.problem.start[MASS] - self.final[MASS])

    @property
    def cost(self) -> float:
        return self.duration if self.problem.goal.free_time else self.propellant

    @property
    def time_slope(self) -> float:
        return float(time_slope(self.final, self.problem.goal))

    @property
    def worth(self) -> float:
        """The cost, in the Hamiltonian's units."""
        if self.problem.model.fuel_weight:
            return self.propellant
        return abs(self.time_slope) * float(self.final[TIME])

    def is_like(self, other: "Solved") -> bool:
        scale = self.problem.scale(self.unknowns)
        return bool(np.linalg.norm((self.unknowns - other.unknowns) / scale) < 0.01)


def focus_of(problem: Problem) -> float:
    """Near a singular arc, a change of the costates by εS turns the engine on or off."""
    model = problem.model
    if not model.smoothing or model.averaging == "none":
        return 1.0
    return min(1.0, 2 * model.smoothing / max(model.fuel_weight, 1))


def correct(
    problem: Problem, guess: np.ndarray, budget: Budget, focus: float = 1.0, **options: Any
) -> Solved | None:
    """Newton alone."""
    problem = problem.normed(guess)
    root = newton(Shooting(lambda _: problem, budget, focus), np.append(guess, 1.0), **options)
    return None if root is None else Solved(problem, root)


def continue_along(
    family: Family, guess: np.ndarray, budget: Budget, focus: float = 1.0, **options: Any
) -> Solved | None:
    root = follow(Shooting(lambda s: family(s).normed(guess), budget, focus), guess, **options)
    return None if root is None else Solved(family(1.0).normed(guess), root)


def differing(first: Model, last: Model) -> list[str]:
    return [n for n, value in last.parameters().items() if np.any(value != getattr(first, n))]


def between(first: Model, last: Model, s: float, names: list[str] | None = None) -> Model:
    """Stiffnesses, prices and widths change by factors, so they go by their logarithms."""

    def value(name: str) -> Any:
        a, b = getattr(first, name), getattr(last, name)
        logarithmic = name.endswith(("stiffness", "price", "eclipse")) and a * b > 0
        return a * (b / a) ** s if logarithmic else (1 - s) * a + s * b

    return last.replace(**{name: value(name) for name in names or differing(first, last)})


def continue_to(start: Solved, end: Problem, budget: Budget, **options: Any) -> Solved | None:
    """From one model and duration to another."""
    first, names = start.problem, differing(start.problem.model, end.model)

    def family(s: float) -> Problem:
        moved = end._replace(model=between(first.model, end.model, s, names))
        return moved.with_goal(duration=(1 - s) * first.goal.duration + s * end.goal.duration)

    found = continue_along(family, start.unknowns, budget, **{"focus": focus_of(first), **options})
    return None if found is None else found._replace(problem=end.normed(start.unknowns))


def polish(start: Solved, budget: Budget) -> Solved | None:
    if start.root.accuracy <= EXACT:
        return start
    options = {"accuracy": EXACT, "slopes": start.root.slopes, "focus": focus_of(start.problem)}
    return correct(start.problem, start.unknowns, budget, **options)
