"""What a schedule's nodes must meet: arrival, and the limits, between the nodes as well."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.constants import Number
from avgjax.solver.conditions.limits import ALTITUDE_LIMITS, Limit, altitude_constraint
from avgjax.solver.descent.constraints import ArrivalRows
from avgjax.solver.methods.riccati import Linear
from avgjax.solver.schedule.intervals import Schedule
from avgjax.solver.seeds.nodes import (
    APSE,
    NODE,
    NODE_FLUENCE,
    NODE_LONGITUDE,
    NODE_MASS,
    NODE_WIDTH,
    ORBIT,
    SPEED,
    TURNS,
    is_closed,
    squares,
    thrust_metric,
)

# These two are shares of the Δv.
_ROUNDED_E = 1e-3  # an apsis has a corner at e = 0, which is rounded off to the safe side
_NEAR_A_LIMIT = 0.02  # a flight that is further inside needs no margin
_BULGE_ALLOWANCE = 1.3  # a flight between two nodes is not quite a parabola


class Aims(NamedTuple):
    """All that the constraints and the cost are measured by. None of it is a force."""

    arrival: ArrivalRows
    bounds: Float[Array, " 2"]  # the floor and the ceiling
    delta_v: Number  # about the transfer's
    kg_per_delta_v: Number
    duration_weight: Number


class Misses(NamedTuple):
    """How far a schedule is from a flight that arrives."""

    error: Number  # as a share of the Δv; infinite if an interval cannot be flown
    defects: Float[Array, "n 11"]
    margins: Float[Array, "n 2"]
    altitudes: Linear  # at the end of each interval
    arrival: Linear


def _past(nodes: Array, limit: Limit, bound: Array, rounded_e: Number = 0.0) -> Array:
    """The floor's or the ceiling's constraint at each node."""
    e = jnp.sqrt(squares(nodes[..., APSE]) + rounded_e**2)
    return altitude_constraint(limit, nodes[..., SPEED], e, bound)


def _needed_margins(depths: tuple[Array, Array], ends: tuple[Array, Array]) -> Array:
    """At the nodes after the first, for flights that peak these depths past their two nodes.

    `ends` has the room at the flight's first and last nodes, which cannot move; NaN elsewhere.
    """
    # On a parabola, the square roots of the two ends' depths under its peak have a fixed sum.
    roots = jnp.sqrt(depths[0]) + jnp.sqrt(depths[1])
    room = jnp.fmin(*ends)
    needed = jnp.where(jnp.isnan(room), roots / 2, jnp.maximum(roots - jnp.sqrt(room), 0)) ** 2
    return _BULGE_ALLOWANCE * jnp.maximum(needed, jnp.append(needed[1:], 0.0))


def _altitude_rows(
    aims: Aims, schedule: Schedule, ends: Array, apsides: Array, n: int
) -> tuple[Array, Array, Array]:
    """One limit's margins, values and gradients. A margin grows where a flight bulges past it."""
    past = partial(_past, limit=ALTITUDE_LIMITS[n], bound=aims.bounds[n])
    is_used, is_last = schedule.widths > 0, schedule.taus[1:] == 1
    first, last = past(schedule.nodes[:-1]), past(ends)
    peak = altitude_constraint(ALTITUDE_LIMITS[n], apsides[:, n] ** -0.5, 0.0, aims.bounds[n])
    bulges = is_used & (peak > jnp.maximum(first, last) + 1e-10)
    bulges &= peak > -_NEAR_A_LIMIT * aims.delta_v
    depths = jnp.where(bulges, peak - first, 0.0), jnp.where(bulges, peak - last, 0.0)
    at_the_ends = (
        jnp.where(schedule.taus[:-1] == 0, jnp.maximum(-first, 0), np.nan),
        jnp.where(is_last & is_used, jnp.maximum(-last, 0), np.nan),
    )
    needed = jnp.where(is_last, 0.0, _needed_margins(depths, at_the_ends))
    margins = jnp.maximum(schedule.margins[:, n], needed)

    rounded = partial(past, rounded_e=_ROUNDED_E * aims.delta_v)
    values, gradients = jax.vmap(jax.value_and_grad(rounded))(schedule.nodes[1:])
    goal = aims.arrival.goal
    is_held = ~is_used | (is_last & (goal.fix_size * goal.apse.fix_length > 0))  # by the arrival
    return margins, jnp.where(is_held, -1.0, values + margins), gradients


def _arrival_rows(aims: Aims, schedule: Schedule) -> Linear:
    """The descent's rows; and the final mass, if that is fixed."""
    arrival, last = aims.arrival, schedule.nodes[-1]
    has_mass = arrival.goal.final_mass > 0

    def residuals(node: Array) -> Array:
        mass = (node[NODE_MASS] - arrival.goal.final_mass) / aims.kg_per_delta_v
        elements = arrival.residuals(node, np.zeros(2), aims.delta_v, rounded_e=1e-9)
        return jnp.append(elements, has_mass * mass)

    is_equality = jnp.append(arrival.is_equality, has_mass)
    return Linear(residuals(last), jax.jacfwd(residuals)(last), is_equality)


def _defect_weights(aims: Aims, nodes: Array) -> Array:
    """About the Δv that a unit of each defect is worth."""
    orbit = (thrust_metric(nodes[0]) / 2 + thrust_metric(nodes[-1]) / 2) ** -0.5
    turns = [jnp.max(abs(nodes[:, pair])) * orbit[pair.start] for pair in (APSE, NODE)]
    fluence = jnp.where(nodes[-1, NODE_FLUENCE] > 0, aims.delta_v / nodes[-1, NODE_FLUENCE], 0.0)
    weights = jnp.zeros(NODE_WIDTH).at[ORBIT].set(orbit).at[TURNS].set(jnp.stack(turns))
    weights = weights.at[NODE_LONGITUDE].set(aims.arrival.slot_weight)
    return weights.at[NODE_FLUENCE].set(fluence).at[NODE_MASS].set(1 / aims.kg_per_delta_v)


@Kernel
def errors_of(aims: Aims, schedule: Schedule, ends: Array, apsides: Array) -> Misses:
    """From the ends and the extreme apsides of the intervals' flights."""
    defects = jnp.where(schedule.widths[:, None] > 0, ends - schedule.nodes[1:], 0.0)
    limits = (_altitude_rows(aims, schedule, ends, apsides, n) for n in range(len(aims.bounds)))
    margins, values, gradients = (jnp.stack(part, 1) for part in zip(*limits, strict=True))
    arrival = _arrival_rows(aims, schedule)
    missed = jnp.where(arrival.is_equality > 0, abs(arrival.values), arrival.values)
    weights = _defect_weights(aims, schedule.nodes)
    error = jnp.sum(jax.lax.map(lambda defect: jnp.linalg.norm(defect * weights), defects))
    error = (error + jnp.maximum(jnp.max(missed), jnp.max(values)).clip(0)) / aims.delta_v
    error = jnp.where(is_closed(schedule.nodes) & jnp.isfinite(error), error, np.inf)
    return Misses(error, defects, margins, Linear(values, gradients, 0 * margins), arrival)
