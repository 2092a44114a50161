"""The merit function of a whole path: its intervals' costs, its duration, and its constraints."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.constants import Number
from avgjax.dynamics.model import Model
from avgjax.solver.descent.constraints import ARRIVAL_STIFFENING, ArrivalRows, Penalty, penalty
from avgjax.solver.descent.intervals import (
    FLUENCE_SUM,
    Interval,
    IntervalCosts,
    Rows,
    interval_costs,
)
from avgjax.solver.seeds.mesh import BLOCK, MeshPath, each_interval, engine_share
from avgjax.solver.seeds.nodes import (
    LOG_DURATION,
    NODE_FLUENCE,
    NODE_LONGITUDE,
    NODE_MASS,
    Nodes,
    is_closed,
    middles,
)
from avgjax.solver.seeds.outline import Outline

_QUADRATURE_NODES = 48  # on each orbit


class Candidate(NamedTuple):
    """What a step moves. The rest of a path is held until its multipliers are updated."""

    nodes: Nodes
    costates: Float[Array, "n 5"]
    phases: Float[Array, " 2"]

    @classmethod
    def of(cls, path: MeshPath) -> "Candidate":
        return cls(path.nodes, path.costates, path.phases)


class Evaluated(NamedTuple):
    """A trial with its merit, and the parts of that."""

    nodes: Nodes
    phases: Float[Array, " 2"]
    merit: Number  # in Δv; NaN for a path that no spacecraft could be on
    intervals: IntervalCosts
    altitudes: Penalty  # a row for each interval's end
    arrival: Penalty
    time_cost: Number


def smoothed(model: Model, smoothing: Number, shadow_smoothing: Number) -> Model:
    """The model with smooth switches, on even nodes, which the descent works in."""
    widths = {"smoothing": smoothing, "shadow_smoothing": shadow_smoothing, "first_node": 0.0}
    # The floor and the ceiling are constraints on the nodes here, and no terms of the Hamiltonian.
    return model.replace(averaging="blurred", nodes=_QUADRATURE_NODES, floor_profile=None, **widths)


@Kernel
def _summed(
    outline: Outline, held: MeshPath, trial: Candidate, intervals: IntervalCosts
) -> Evaluated:
    goal, inverse_penalty = outline.goal, held.inverse_penalty * held.delta_v

    def of_the_limits(tau: Array, rows: Rows, multipliers: Array) -> Penalty:
        is_the_targets = (tau == 1) & (goal.fix_size * goal.apse.fix_length > 0)
        values = jnp.where(is_the_targets, -1.0, rows.values)
        return penalty(rows._replace(values=values), multipliers, inverse_penalty)

    ends = held.taus[1:], intervals.altitudes, held.altitude_multipliers
    altitudes = each_interval(of_the_limits, held.widths, *ends)
    summed = slice(NODE_FLUENCE, NODE_MASS)
    sums = outline.first[summed] + jnp.sum(intervals.sums.values[:, FLUENCE_SUM:], axis=0)
    last, conditions = trial.nodes[-1].at[summed].set(sums), ArrivalRows.of(outline, held.nodes)
    rows, phases = conditions.rows(last, trial.phases, held.delta_v)
    stiff = inverse_penalty / ARRIVAL_STIFFENING
    arrival = penalty(rows, held.arrival_multipliers, stiff, conditions.is_equality)
    time_cost = outline.duration_weight * jnp.exp(last[LOG_DURATION])
    merit = jnp.sum(intervals.cost + altitudes.cost) + time_cost + arrival.cost
    is_usable = is_closed(trial.nodes) & jnp.isfinite(merit + jnp.sum(intervals.hessian.ravel()))
    merit = jnp.where(is_usable, merit, np.nan)
    return Evaluated(trial.nodes, phases, merit, intervals, altitudes, arrival, time_cost)


def evaluated(outline: Outline, model: Model, held: MeshPath, trial: Candidate) -> Evaluated:
    """The intervals go to the model's kernel in blocks, so that one program serves every mesh."""
    model = smoothed(model, held.smoothing, held.shadow_smoothing)
    throttled = engine_share(outline, held) * (model.thrust - model.min_thrust)
    model = model.replace(thrust=model.min_thrust + throttled)
    intervals = Interval(
        *(trial.nodes[:-1], trial.nodes[1:], middles(held.taus), held.widths, trial.costates),
        *(middles(held.nodes), jnp.diff(held.nodes[:, NODE_LONGITUDE])),
        *(held.costates, held.mass_fluence_costates),
    )

    def costs_of(block: Interval) -> IntervalCosts:
        scales = outline.kg_per_delta_v, held.delta_v, held.inverse_penalty
        return interval_costs(block, model, *scales)

    blocks = jax.tree.map(lambda rows: rows.reshape(-1, BLOCK, *rows.shape[1:]), intervals)
    costs = each_interval(costs_of, held.widths[::BLOCK], blocks)
    costs = jax.tree.map(lambda rows: rows.reshape(-1, *rows.shape[2:]), costs)
    return _summed(outline, held, trial, costs)
