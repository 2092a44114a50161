"""The cost's gradient from the costates alone, with no variational equations.

At an optimum the controls' change costs nothing to first order, so

    dJ = λ(0)·dx(0) − λ(1)·dx(1) + ∫ ∂H̃/∂θ dθ dτ.

It takes under a millisecond, which is what a sweep needs, and is good to about three digits.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.dynamics.hamiltonian import hamiltonian
from avgjax.dynamics.model import ALL_COSTATES, ELEMENT_COSTATES, ELEMENTS, MASS, TIME
from avgjax.flight.integrate import lean, state_of
from avgjax.solver.answer import Answer
from avgjax.solver.conditions.flights import GAUSS_WEIGHTS
from avgjax.solver.conditions.goal import Goal, Pair, Phase, apart_from_the_slot, residual
from avgjax.solver.conditions.problem import PRIMER
from avgjax.solver.derivatives.solved import as_solved
from avgjax.solver.methods.least_squares import least_squares


def _without_flags(pair: Pair) -> Pair:
    return Pair(pair.length, pair.angle, pair.rate, 0.0, 0.0, 0.0, 0.0)


@Kernel
def cost_gradient(answer: Answer) -> Float[Array, " numbers"]:
    """Of the final mass, or for minimum time of the duration, by the posed `numbers()` in a row."""
    departure, final, posed_duration = answer.departure, answer.final, answer.problem.goal.duration
    problem, x = as_solved(answer.with_multipliers, departure, final), state_of(final)
    model, goal = lean(problem.model), problem.goal

    def by_model(y: Array) -> dict:
        return jax.grad(lambda numbers: hamiltonian(y, model.replace(**numbers)))(
            model.parameters()
        )

    along = jax.tree.map(
        lambda jacobian: GAUSS_WEIGHTS @ jacobian, jax.lax.map(by_model, answer.samples)
    )
    along["table_start"] = x.lam_t  # the same integral, exactly

    def fixed(final: Array, goal: Goal) -> Array:
        return jnp.where(problem.goal.fixed_rows(), residual(departure, final, goal)[PRIMER], 0.0)

    by_arrival = jax.jacfwd(lambda y: fixed(final.at[ELEMENTS].set(y), goal))(final[ELEMENTS])
    costates = apart_from_the_slot(final, goal.phase)[0][ELEMENT_COSTATES]
    multipliers = least_squares(by_arrival.T, costates)

    def lagrangian(final: Array, goal: Goal) -> Array:
        slot = 0.0 if goal.phase is None else x.lam_L * goal.phase.passed_by(state_of(final))
        return multipliers @ fixed(final, goal) + slot

    by_final, by_goal = jax.grad(lagrangian, (0, 1))(final, goal)
    by_time = by_final[TIME] - x.lam_t - x.lam_alpha
    by_goal = jax.tree.map(jnp.zeros_like, goal)._replace(
        size=by_goal.size,
        apse=_without_flags(by_goal.apse),
        node=_without_flags(by_goal.node),
        duration=by_time * (1 - goal.free_time) * (x.t > posed_duration * (1 - 1e-6)),
        fluence=-model.fluence_price,
        phase=by_goal.phase and Phase(by_goal.phase.angle, by_goal.phase.rate, 0.0, 0.0, 0.0),
    )
    start = jnp.pad(departure[ALL_COSTATES], (0, model.size - ALL_COSTATES.start))
    cost = jnp.hstack(jax.tree.leaves((start, along, by_goal)))
    mass = np.eye(len(cost))[MASS] - cost
    usable = jnp.where((goal.final_mass > 0) | (x.m == departure[MASS]), jnp.nan, 1.0)
    return usable * jnp.where(goal.free_time == 1, -cost / by_time, mass)
