"""The shooting equations, for users' own solvers."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from avgjax.compile.kernel import promoting
from avgjax.dynamics.model import SIZE
from avgjax.errors import InputError
from avgjax.flight.integrate import WIDTH
from avgjax.flight.propagation import propagate
from avgjax.problem.transfer import Transfer
from avgjax.solver.conditions.goal import miss
from avgjax.solver.conditions.scales import problem_of
from avgjax.values import value_of


@promoting
def residual(
    unknowns: Float[ArrayLike, " n"], transfer: Transfer, *, tol: float = 1e-11
) -> Float[Array, " n"]:
    """A pure JAX function that is zero at an extremal, and NaN when the flight stops early.

    The unknowns are λp λf λg λh λk λm. For minimum time the days follow, and a seventh equation
    holds the first five to a norm of 1.
    """
    unknowns = jnp.asarray(unknowns, float)
    count = 6 if transfer.objective == "fuel" else 7
    if unknowns.shape != (count,):
        wanted = "λp λf λg λh λk λm" + (" and the days" if count == 7 else "")
        raise InputError(f"unknowns has shape {unknowns.shape}: give {wanted}")
    days = unknowns[6] if count == 7 else transfer.days
    problem = problem_of(transfer, value_of(days) or np.inf)
    y0 = transfer.initial_state(unknowns[:6], days=days)
    flight = propagate(y0, problem.model, tol=tol)
    equations = miss(y0, jnp.pad(flight.final, (0, WIDTH - SIZE)), problem.goal)
    return equations[:count] * jnp.where(flight.ok, 1.0, jnp.nan)
