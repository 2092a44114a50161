"""An answer's first and last states, with their derivatives by a transfer's traced numbers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from avgjax import solver
from avgjax.compile.kernel import either, is_traced
from avgjax.dynamics.model import DELTA_V
from avgjax.problem.parameters import values_of
from avgjax.problem.transfer import Transfer
from avgjax.solver import Answer, Ends
from avgjax.values import array_module, is_tracer


def traced_names(transfer: Transfer) -> list[str]:
    return [name for name, value in values_of(transfer).items() if is_tracer(value)]


def held(tree: Any) -> Any:
    """With no derivative. Plain numbers stay plain, and so stay out of XLA."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def ends_of(found: Answer, transfer: Transfer, span_days: float, may_be_scheduled: bool) -> Ends:
    """NaN for a failure. `may_be_scheduled` false leaves the code for a schedule out."""
    departure, final, settings = solver.normalised(found.problem, found.departure, found.final)
    ends = Ends(departure, final, found.final[DELTA_V], 0.0)
    xp, is_a_schedule = array_module(found.status), found.ok & found.is_scheduled

    def only_if(test: Any) -> Ends:
        usable = xp.where(test, 1.0, np.nan)
        return ends._replace(departure=usable * departure, final=usable * final)

    if not (names := traced_names(transfer)):
        return only_if(found.ok)
    values = jnp.stack([jnp.asarray(values_of(transfer)[name], float) for name in names])
    inputs = solver.Inputs(transfer, names, span_days)
    of_an_extremal = inputs.attach(values, only_if(found.ok & ~found.is_scheduled), settings)
    if not may_be_scheduled:
        return of_an_extremal
    _, changes = inputs.posed(held(values), ends, {})
    # What is no schedule has NaN here, which must not spoil an extremal's derivatives.
    values = either(is_a_schedule, values, held(values))
    return either(
        is_a_schedule, solver.scheduled_ends(found, ends, values, changes), of_an_extremal
    )
