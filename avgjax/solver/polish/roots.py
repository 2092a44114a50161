"""A problem with its root, the two ways to the next one, and the check that each answer passes."""

import logging
from typing import Any, NamedTuple

import numpy as np

from avgjax.dynamics.model import MASS, TIME
from avgjax.flight.integrate import UNUSED_SAMPLES, Path, fly, state_of
from avgjax.flight.stepping import Control
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.goal import Goal
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import Family, Shooting
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.continuation import follow
from avgjax.solver.methods.newton import EXACT, Root, newton

log = logging.getLogger("avgjax")

_CONFIRMING_TOL = 1e-12
_MILD_GAIN = 100  # a flight that magnifies its errors by less needs no second flight to confirm it


def time_slope(final: np.ndarray, goal: Goal) -> Any:
    """What more time would add to the Hamiltonian's cost, with the target moving on."""
    x = state_of(final)
    spins = x.f * x.lam_g - x.g * x.lam_f, x.h * x.lam_k - x.k * x.lam_h
    moving = goal.apse.rate * spins[0] + goal.node.rate * spins[1]
    return -x.lam_t - x.lam_alpha * x.alpha / x.t - moving


class Solved(NamedTuple):
    problem: Problem
    root: Root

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
        return float(self.final[TIME])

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


def continue_to(start: Solved, end: Problem, budget: Budget, **options: Any) -> Solved | None:
    """From one model to another. The profiles of the prices are the last one's throughout."""
    first, last = start.problem.model.parameters(), end.model.parameters()
    names = [name for name in last if np.any(last[name] != first[name])]

    def family(s: float) -> Problem:
        return end.with_model(**{name: (1 - s) * first[name] + s * last[name] for name in names})

    focus = focus_of(start.problem)
    found = continue_along(family, start.unknowns, budget, **{"focus": focus, **options})
    return None if found is None else found._replace(problem=end.normed(start.unknowns))


def exact(start: Solved, budget: Budget) -> Solved | None:
    if start.root.accuracy <= EXACT:
        return start
    options = {"accuracy": EXACT, "slopes": start.root.slopes, "focus": focus_of(start.problem)}
    return correct(start.problem, start.unknowns, budget, near=True, **options)


def confirm(solved: Solved | None, asked: acceptance.Request) -> Solved | None:
    """Hold the flight against the request. The tank is left to the caller.

    Where a flight magnifies its errors, Newton may have fitted them, so it is flown afresh.
    """
    if solved is None:
        return None
    problem, root, path = solved.problem, solved.root, solved.path
    scaled = problem.weights(solved.unknowns)[:, None] * root.slopes[:, :-1]
    is_mild = np.linalg.norm(scaled * problem.scale(solved.unknowns)) < _MILD_GAIN
    if len(path.tangents) or not (root.accuracy <= EXACT and is_mild):
        y0 = problem.departure(solved.unknowns)
        path = fly(y0, problem.model, Control(_CONFIRMING_TOL), UNUSED_SAMPLES)
    if acceptance.passes(asked._replace(dry_mass_kg=0.0), path):
        return solved._replace(root=root._replace(at=root.at._replace(detail=path)))
    errors = acceptance.target_errors(asked, path.final) | acceptance.limit_errors(asked, path)
    log.debug("a root fails the acceptance check in %s", acceptance.failed_keys(errors))
    return None
