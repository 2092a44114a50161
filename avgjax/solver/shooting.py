"""From a guess to an exact extremal: costates whose own equations carry a flight to the target."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.compile.lockstep import only_if
from avgjax.constants import Number
from avgjax.dynamics.model import DURATION
from avgjax.flight.integrate import UNUSED_SAMPLES, Path, fly, widened
from avgjax.flight.stepping import Control
from avgjax.solver.answer import ACCEPTANCE_TOL, Answer, Status
from avgjax.solver.conditions import flights, scales
from avgjax.solver.conditions.flights import GAUSS_TAUS, trial_control
from avgjax.solver.conditions.goal import residual
from avgjax.solver.conditions.problem import PRIMER, TIMING, Problem, Unknowns
from avgjax.solver.effort import Effort
from avgjax.solver.methods.newton import Iterate, newton

_MOST_STEPS = 6000  # in one flight
_TANGENT_COST = 5  # of a step with tangents, in plain steps
_SHARED_TOL, _SHARED_TANGENT_TOL = 1e-6, 3e-3  # of a Jacobian that neighbours share
_NEAR_A_ROOT = 1e-2  # from here a shot goes on for as long as Broyden's updates serve
_MILD_GAIN = 100  # a flight that magnifies its errors by less needs no second flight to confirm it


@Kernel
def shoot(
    problem: Problem, guess: Unknowns, jacobian: Float[Array, "unknowns unknowns"], effort: Effort
) -> Answer:
    """The extremal nearest to the guess. `jacobian` may be a neighbour's, or NaN."""
    problem, step_scale = problem.normed(guess), scales.step_scale(problem)
    scale, weights = step_scale * problem.scale(guess), problem.weights(guess)

    def control(tol: Number, tangent_tol: Number, last: Path) -> Control:
        """A batch is as slow as its slowest flight, so one that has gone astray is cut short."""
        most_steps = jnp.minimum(300 + 6 * last.attempts, _MOST_STEPS)
        return trial_control(
            jnp.maximum(tol * problem.transfer_scale, 1e-14), tangent_tol, most_steps
        )

    def evaluate(point: Array, tol: Array, last: Path) -> tuple[Array, Path]:
        taus = jnp.where(tol < effort.accuracy, GAUSS_TAUS, UNUSED_SAMPLES)
        at = flights.trial(problem, guess + scale * point, control(tol, 1.0, last), taus)
        return weights * at.residual, at.path

    def differentiate(point: Array, tol: Array, tangent_tol: Array, last: Path) -> tuple:
        rough, changes = flights.roughened(problem), problem.directions(scale)
        steps = control(tol * step_scale**0.5, tangent_tol * step_scale**0.5, last)
        at = flights.linear_trial(rough, guess + scale * point, steps, changes)
        jacobian = weights[:, None] * at.jacobian[:, : len(guess)]
        return weights * at.residual, jacobian, last._replace(attempts=at.path.attempts)

    most_jacobians = 0 if effort.most_jacobians is None else effort.most_jacobians

    def has_time(now: Iterate) -> Array:
        steps = now.detail.attempts * (now.evaluations + _TANGENT_COST * now.jacobians)
        has_a_jacobian = ~jnp.isnan(now.jacobian[0, 0])
        is_closing_in = (jnp.linalg.norm(now.residual) < _NEAR_A_ROOT) & has_a_jacobian
        return (
            ((steps < effort.most_steps) | is_closing_in)
            & (has_a_jacobian | (now.jacobians < most_jacobians))
            & (now.evaluations < effort.most_flights)
        )

    unflown = Answer.none(problem).path._replace(attempts=float(_MOST_STEPS))
    anew = None if effort.most_jacobians is None else differentiate
    last = newton(evaluate, anew, has_time, jacobian, effort.accuracy, unflown)
    unknowns, is_root = guess + scale * last.point, last.is_root(effort.accuracy)
    # Newton's method may have fitted the errors of a flight that magnifies them.
    is_doubted = is_root & (last.gain > _MILD_GAIN)
    path = only_if(
        is_doubted,
        lambda: fly(
            problem.departure(unknowns), problem.model, Control(ACCEPTANCE_TOL), GAUSS_TAUS
        ),
        last.detail,
    )
    answer = Answer.of(problem, unknowns, path)
    return answer._replace(
        status=jnp.where(is_root, answer.status, float(Status.NOT_CONVERGED)),
        jacobian=last.jacobian,
        flights=last.evaluations + last.jacobians + is_doubted,
    )


@Kernel
def jacobian_at(problem: Problem, unknowns: Unknowns) -> Float[Array, "unknowns unknowns"]:
    """Scaled as `shoot` takes it, and closer than its own, so that it can be interpolated."""
    problem = flights.roughened(problem.normed(unknowns))
    control = trial_control(_SHARED_TOL * problem.transfer_scale, _SHARED_TANGENT_TOL, _MOST_STEPS)
    changes = problem.directions(problem.scale(unknowns))
    at = flights.linear_trial(problem, unknowns, control, changes)
    return problem.weights(unknowns)[:, None] * at.jacobian[:, : len(unknowns)]


@Kernel
def closest_approach(problem: Problem, guess: Unknowns) -> Number:
    """The duration at which the guess's costates come nearest to the target."""
    y0 = problem.departure(guess.at[TIMING].set(4 * scales.burn_time(problem)))
    taus = np.linspace(0, 1, len(UNUSED_SAMPLES)) ** 1.5
    states = fly(y0, problem.model, trial_control(1e-7, 1.0, _MOST_STEPS), taus).samples[:, 0]

    def distance(y: Array) -> Array:
        residuals = residual(y0, widened(y), problem.goal)[PRIMER]
        return jnp.sum(jnp.where(problem.goal.fixed_rows(), residuals, 0.0) ** 2)

    distances = jnp.nan_to_num(lax.map(distance, states), nan=np.inf)
    return y0[DURATION] * jnp.max(jnp.where(distances == jnp.min(distances), taus, 0.0))
