"""The shooting equations, for users' own solvers."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from avgjax import solver
from avgjax.compile.kernel import promoting
from avgjax.constants import AGEING_KEY
from avgjax.errors import InputError
from avgjax.flight.integrate import widened
from avgjax.flight.propagation import propagate
from avgjax.problem.transfer import Transfer
from avgjax.values import value_of


@promoting
def residual(
    unknowns: Float[ArrayLike, " n"], transfer: Transfer, *, tol: float = 1e-11
) -> Float[Array, " n"]:
    """A pure JAX function that is zero at an extremal, and NaN when the flight stops early.

    The unknowns are λp λf λg λh λk λm. For minimum time the days follow, and a seventh equation
    holds the first five to a norm of 1. With arrays that age, the fluence's costate comes last,
    as it does in a solution's `departure`. A slot adds λL after all of those.
    """
    unknowns = jnp.asarray(unknowns, float)
    is_timed, ages = transfer.objective == "time", transfer.spacecraft.ages
    has_a_slot = transfer.has_a_slot
    keys = [*"pfghkm", *["days"] * is_timed, *[AGEING_KEY] * ages, *"L" * has_a_slot]
    if unknowns.shape != (len(keys),):
        wanted = "λp λf λg λh λk λm" + " and the days" * is_timed + " and λΦ" * ages
        wanted += " and λL" * has_a_slot
        raise InputError(f"unknowns has shape {unknowns.shape}: give {wanted}")
    named = dict(zip(keys, unknowns, strict=True))
    days = named.pop("days", transfer.days)
    problem = solver.problem_of(transfer, value_of(days) or np.inf)
    y0 = transfer.initial_state(named, days=days)
    flight = propagate(y0, problem.model, tol=tol)
    equations = solver.residual(y0, widened(flight.final), problem.goal)
    equations = equations if is_timed else jnp.delete(equations, solver.TIMING)
    return equations * jnp.where(flight.ok, 1.0, jnp.nan)
