"""`solve` under JAX transformations.

Under `jit` or `vmap` the solver's stages are traced. A search along the days runs on the host, as
does any solve whose values are known. The iterations are never differentiated.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from avgjax import solver
from avgjax.api.ends import ends_of, held, traced_names
from avgjax.api.solution import Solution
from avgjax.compile.failures import times
from avgjax.compile.kernel import promoting
from avgjax.constants import SETTINGS
from avgjax.dynamics.model import DELTA_V, SIZE
from avgjax.errors import InputError
from avgjax.problem.moving_target import wanders
from avgjax.problem.parameters import values_of, vary
from avgjax.problem.settings import padded_schedule
from avgjax.problem.transfer import Transfer
from avgjax.values import is_tracer, value_of

_TRACED = "under jit or vmap; see `converged`"


def can_be_pure(transfer: Transfer) -> bool:
    """Whether some number has no value yet, and no search along the days is called for."""
    if all(value_of(values_of(transfer)[name]) is not None for name in traced_names(transfer)):
        return False
    if transfer.arrive == "by" or getattr(transfer.target, "element_set", None):
        return False
    craft = transfer.spacecraft
    has_a_tank = "dry_mass_kg" in craft.named_keys or value_of(craft.dry_mass_kg)
    return transfer.objective == "fuel" or not (has_a_tank or transfer.no_burn or wanders(transfer))


@promoting
def solve_purely(transfer: Transfer) -> Solution:
    span_days = value_of(transfer.days) or np.inf
    problem = held(solver.with_settings(transfer, {}, span_days))
    found = solver.with_no_search(problem, transfer.objective == "time")
    is_refused = held(solver.needs_an_area(transfer, found))
    found = found._replace(status=jnp.where(is_refused, solver.Status.REJECTED, found.status))
    ends = ends_of(found, transfer, span_days, may_be_scheduled=True)
    scheduled = found.problem.with_model(**found.settings._asdict())
    settings = solver.normalised(scheduled, found.departure, found.final)[2]
    miss = jnp.where(found.ok, solver.miss_of(found), np.nan)
    numbers = ends.departure, ends.final, settings, miss
    return Solution(transfer, "traced", _TRACED, *numbers, _summed_delta_v=ends.delta_v)


def _outside(function: Callable[[tuple], np.ndarray], shape: tuple, values: Array) -> Any:
    if not is_tracer(values):
        return function(tuple(np.asarray(values).tolist()))
    result = jax.ShapeDtypeStruct(shape, float)
    call = lambda values: function(tuple(np.asarray(values).tolist()))  # noqa: E731
    return jax.pure_callback(call, result, values, vmap_method="sequential")


def solve_on_the_host(transfer: Transfer, solve: Callable[[Transfer], Solution]) -> Solution:
    names = traced_names(transfer)
    inputs = [values_of(transfer)[name] for name in names]

    # A result crosses the callback as one vector: the two states, the Δv, the miss, the settings.
    # An extremal's schedule is one with no rows.
    usual = SETTINGS | {"schedule": padded_schedule([])}
    flat, unravel = ravel_pytree(usual)
    length = DELTA_V if transfer.spacecraft.ages else SIZE
    cuts = np.cumsum([length, length, 1, 1])
    size = cuts[-1] + len(flat)

    @lru_cache(maxsize=256)
    def solved(values: tuple) -> Solution:
        return solve(vary(transfer, dict(zip(names, values, strict=True))))

    def result(values: tuple) -> np.ndarray:
        found = solved(values)
        given = {name: value for name, value in found.settings.items() if value is not None}
        settings = map(np.ravel, jax.tree.leaves(usual | given))
        ends = (np.resize(end, length) for end in (found.departure, found.final))
        return np.hstack([*ends, found._summed_delta_v, found.miss, *settings])

    def derivative(values: tuple) -> np.ndarray:
        if not solved(values).converged:
            return np.full((size, len(names)), np.nan)
        return np.pad(
            np.vstack(solved(values)._derivatives(names)[:3]), ((0, size - cuts[2]), (0, 0))
        )

    optimum = jax.custom_jvp(lambda values: jnp.asarray(_outside(result, (size,), values)))
    jacobian = jax.custom_jvp(lambda v: jnp.asarray(_outside(derivative, (size, len(names)), v)))
    optimum.defjvp(lambda values, change: (optimum(*values), times(jacobian(*values), change[0])))

    @jacobian.defjvp
    def _(values: tuple, change: tuple) -> Any:
        raise InputError("solve has first derivatives only: use refine for the second")

    now = tuple(value_of(value) for value in inputs)
    known = Solution(transfer, "traced", _TRACED)
    if None not in now:
        known = solved(now)
    departure, final, delta_v, miss, settings = jnp.split(optimum(jnp.array(inputs, float)), cuts)
    numbers: dict[str, Any] = {
        "departure": departure,
        "final": final,
        "_summed_delta_v": delta_v[0],
    }
    if None in now:
        numbers |= {"miss": miss[0], "settings": unravel(settings)}
    return Solution._of(known, **numbers, transfer=transfer)
