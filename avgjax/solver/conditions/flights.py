"""One flight of a problem, and how far it is from the conditions at arrival."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from avgjax.compile.kernel import is_traced
from avgjax.constants import Number, Values
from avgjax.dynamics.model import DURATION
from avgjax.flight import status
from avgjax.flight.integrate import LANES, NO_SAMPLES, UNUSED_SAMPLES, Path, fly, fly_tangents
from avgjax.flight.stepping import Control
from avgjax.solver.conditions.goal import residual, residual_changes
from avgjax.solver.conditions.problem import Numbers, Problem, Unknowns
from avgjax.values import array_module

# A trial flight may pass inside the body on the way to one that does not.
_TRIAL_SURFACE = 0.3
EVEN_TAUS = np.linspace(0, 1, len(UNUSED_SAMPLES))
# A flight that is sampled at Gauss's nodes serves for integrals along it.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(128)
GAUSS_TAUS, GAUSS_WEIGHTS = np.append((1 + _NODES) / 2, UNUSED_SAMPLES[len(_NODES) :]), _WEIGHTS / 2


class Shot(NamedTuple):
    residual: Unknowns  # NaN if the flight stopped early
    jacobian: Float[Values, "unknowns changes"]
    path: Path


def trial_control(tol: Number, tangent_tol: Number = 1.0, most_steps: Number = 1e5) -> Control:
    """Step control for a flight that is not yet an answer."""
    return Control(tol, tangent_tol, most_steps=most_steps, surface=_TRIAL_SURFACE, resolution=1.0)


def sampled(
    problem: Problem, unknowns: Unknowns, taus: Float[Values, " n"], tol: float
) -> Float[Values, "n size"]:
    """The states at up to 256 increasing fractions of the flight."""
    slots = np.append(taus, UNUSED_SAMPLES[len(taus) :])
    path = fly(problem.departure(unknowns), problem.model, trial_control(tol), slots)
    return path.samples[: len(taus), 0]


def residual_of(problem: Problem, y0: Float[Values, " size"], path: Path) -> Unknowns:
    """Of the conditions, at the end of a flight; NaN if it stopped early."""
    found = residual(y0, path.final, problem.goal)
    flown = (path.status == status.OK) & (y0[DURATION] >= 0)
    return array_module(found, flown).where(flown, found, np.nan)


def trial(
    problem: Problem, unknowns: Unknowns, control: Control, taus: Values = UNUSED_SAMPLES
) -> Shot:
    y0 = problem.departure(unknowns)
    path = fly(y0, problem.model, control, taus)
    return Shot(residual_of(problem, y0, path), None, path)


def linear_trial(problem: Problem, unknowns: Unknowns, control: Control, changes: Numbers) -> Shot:
    """With a column of the Jacobian for each row of `changes`, which fly in groups of `LANES`."""
    y0 = problem.departure(unknowns)
    xp = array_module(*changes, y0)
    if len(changes.start) > LANES:
        first, rest = (
            linear_trial(problem, unknowns, control, Numbers(*(part[rows] for part in changes)))
            for rows in (slice(LANES), slice(LANES, None))
        )
        path = first.path._replace(tangents=xp.vstack([first.path.tangents, rest.path.tangents]))
        return Shot(
            first.residual + 0 * rest.residual, xp.hstack([first.jacobian, rest.jacobian]), path
        )
    # Where the model stays as it is, a smaller and quicker program serves.
    moves_the_model = is_traced(changes.model) or np.any(changes.model)
    directions = xp.hstack([changes.start, changes.model]) if moves_the_model else changes.start
    path = fly_tangents(y0, problem.model, control, NO_SAMPLES, directions)
    rows = changes.start, path.tangents, changes.goal
    jacobian = residual_changes(y0, path.final, problem.goal, *rows)
    return Shot(residual_of(problem, y0, path), jacobian, path)


def roughened(problem: Problem) -> Problem:
    """Its Jacobians then serve only Newton's method."""
    return problem._replace(model=problem.quick_model.roughened())
