"""Newton from a guess and then the acceptance check, as one pure function for any device."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.dynamics.model import DURATION
from avgjax.flight.integrate import LANES, UNUSED_SAMPLES, Path, fly, widened
from avgjax.solver.conditions import acceptance, scales
from avgjax.solver.conditions.goal import residual
from avgjax.solver.conditions.problem import PRIMER, TIMING, Problem
from avgjax.solver.conditions.shooting import (
    GAUSS_TAUS,
    GAUSS_WEIGHTS,
    shoot,
    shoot_roughly,
    trial_control,
)
from avgjax.solver.methods import on_device

STATUSES = ("converged", "not_converged", "rejected")
_MOST_STEPS = 6000


class Refined(NamedTuple):
    code: Array  # an index into `STATUSES`
    departure: Array
    final: Array
    samples: Array
    jacobian: Array  # the scaled Jacobian, which also serves a neighbour
    residual: Array
    flights: Array


@Kernel
def refined(
    problem: Problem, asked: acceptance.Request, guess: Array, jacobian: Array, accuracy: Array
) -> Refined:
    """The extremal nearest to the guess. `jacobian` may be a neighbour's, or NaN."""
    problem = problem.normed(guess)
    ramp = 2 * problem.model.smoothing / jnp.maximum(problem.model.fuel_weight, 1e-3)
    step_scale = jnp.where(ramp > 0, jnp.minimum(ramp, 1), 1)
    scale, weights = step_scale * problem.scale(guess), problem.weights(guess)

    def most_steps(last: Path) -> Array:
        """A batch is as slow as its slowest flight, so one that has gone astray is cut short."""
        return jnp.minimum(300 + 6 * last.attempts, _MOST_STEPS)

    def evaluate(point: Array, tol: Array, last: Path) -> tuple[Array, Path]:
        control = trial_control(
            jnp.maximum(tol * problem.transfer_scale, 1e-14), 1.0, most_steps(last)
        )
        at = shoot(problem, guess + scale * point, control, taus=GAUSS_TAUS)
        return weights * at.residual, at.detail._replace(
            samples=at.detail.samples[: len(GAUSS_WEIGHTS), 0]
        )

    def differentiate(point: Array, last: Path) -> Array:
        jacobian_tol = 0.02 * step_scale**0.5
        control = trial_control(
            3e-4 * jacobian_tol * problem.transfer_scale, jacobian_tol, most_steps(last)
        )
        at = shoot_roughly(
            problem, guess + scale * point, control, problem.directions(scale, LANES)
        )
        assert at.jacobian is not None
        return weights[:, None] * at.jacobian[:, : len(guess)]

    unflown = Path(*[jnp.zeros(())] * len(Path._fields))._replace(
        attempts=jnp.asarray(float(_MOST_STEPS))
    )
    last = on_device.newton(evaluate, differentiate, jacobian, accuracy, unflown)
    code = jnp.where(last.is_root(accuracy), 2 * ~acceptance.passes(asked, last.detail), 1)
    departure, path = problem.departure(guess + scale * last.point), last.detail
    worst = jnp.max(abs(last.residual / weights)[PRIMER])
    flights = last.evaluations + last.jacobians
    return Refined(code, departure, path.final, path.samples, last.jacobian, worst, flights)


@Kernel
def closest_approach(problem: Problem, guess: Array) -> Array:
    """The duration at which the guess's costates come nearest to the target."""
    y0 = problem.departure(guess.at[TIMING].set(4 * scales.burn_time(problem)))
    taus = np.linspace(0, 1, len(UNUSED_SAMPLES)) ** 1.5
    states = fly(y0, problem.model, trial_control(1e-7, 1.0, _MOST_STEPS), taus).samples[:, 0]

    def distance(y: Array) -> Array:
        residuals = residual(y0, widened(y), problem.goal)[PRIMER]
        return jnp.sum(jnp.where(problem.goal.fixed_rows(), residuals, 0.0) ** 2)

    distances = jnp.nan_to_num(jax.lax.map(distance, states), nan=np.inf)
    return y0[DURATION] * jnp.max(jnp.where(distances == jnp.min(distances), taus, 0.0))
