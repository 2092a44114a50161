"""The outer iteration of the augmented Lagrangian: a path's error, and its next multipliers."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from avgjax.constants import Number
from avgjax.solver.descent.constraints import ARRIVAL_STIFFENING
from avgjax.solver.descent.intervals import FLUENCE_SUM
from avgjax.solver.descent.merit import Evaluated
from avgjax.solver.seeds import mesh
from avgjax.solver.seeds.mesh import MeshPath
from avgjax.solver.seeds.nodes import (
    LOG_DURATION,
    NODE_FLUENCE,
    NODE_LONGITUDE,
    NODE_MASS,
    middles,
    thrust_metric,
)
from avgjax.solver.seeds.outline import Outline

LAST_SMOOTHING, _LAST_SHADOW_SMOOTHING = 0.02, 0.045
_LEAST_INVERSE_PENALTY = 1e-4
_NARROWING = 0.35  # of the smoothing or the inverse penalty, at one update
_NEAR_ENOUGH_TO_SHARPEN = 0.1
_SLOW_PROGRESS = 0.3  # an update that leaves more of the error than this raises the penalty
_MOST_MASS_COSTATE = 0.95  # at 1, burning would be free


def error_and_cost(
    outline: Outline, held: MeshPath, at: Evaluated
) -> tuple[Number, Number, Float[Array, " n"]]:
    """How far the path is from a real flight, as a share of its Δv; its cost; its primer's sizes.

    The cost is the propellant or the duration, with what it would take to remove that error.
    """

    def of_an_interval(node: Array, centre: Array, costates: Array) -> tuple[Array, Array, Array]:
        metric, virtual = thrust_metric(node), costates - centre
        return (metric @ virtual**2) ** 0.5, metric @ (costates * virtual), metric @ costates**2

    rows = middles(held.nodes), held.costates, at.intervals.costates
    virtual, shortfalls, squares = mesh.each_interval(of_an_interval, held.widths, *rows)
    arrival = jnp.max(abs(at.arrival.multipliers - held.arrival_multipliers)) / ARRIVAL_STIFFENING
    altitudes = jnp.max(abs(at.altitudes.multipliers - held.altitude_multipliers).ravel())
    error = held.inverse_penalty * jnp.max(jnp.stack([held.widths @ virtual, arrival, altitudes]))

    owed = held.inverse_penalty * held.delta_v * (held.widths @ shortfalls)
    owed += at.arrival.cost + jnp.sum(at.altitudes.cost)
    duration = jnp.exp(at.nodes[0, LOG_DURATION]) + owed / outline.duration_weight
    propellant = outline.kg_per_delta_v * owed - jnp.sum(at.intervals.changes[:, 0])
    return error, jnp.where(outline.goal.free_time, duration, propellant), squares**0.5


def updated(outline: Outline, held: MeshPath, at: Evaluated) -> MeshPath:
    """With new multipliers. H̃ sees the mass, the fluence and the longitude move only here."""
    parts, (fluence, longitude, mass) = at.intervals, outline.first[NODE_FLUENCE:]
    burnt = -parts.changes[:, 0] / middles(held.nodes[:, NODE_MASS])
    changes = parts.sums.values[:, FLUENCE_SUM], parts.changes[:, -1], burnt
    fluences, swept, burnt = mesh.running(jnp.stack(changes, 1)).T
    sums = jnp.stack([fluence + fluences, longitude + swept, mass * jnp.exp(-burnt)], 1)
    nodes, totals = at.nodes.at[:, NODE_FLUENCE:].set(sums), mesh.running(parts.by_mass_fluence)
    costates = jnp.minimum(totals[-1] - middles(totals), jnp.array([_MOST_MASS_COSTATE, jnp.inf]))
    delta_v = jnp.maximum(outline.exhaust_speed * burnt[-1], mesh.lengths(nodes).sum())
    return held._replace(
        nodes=nodes,
        costates=parts.costates,
        mass_fluence_costates=costates,
        altitude_multipliers=at.altitudes.multipliers,
        arrival_multipliers=at.arrival.multipliers,
        phases=at.phases,
        longitude_costate=at.arrival.gradient[NODE_LONGITUDE],
        coarse_count=mesh.coarse_count(outline, held.taus, nodes),
        delta_v=jnp.clip(delta_v, held.delta_v / 3, held.delta_v * 3),
    )


def sharpened(path: MeshPath, error: Number, last_error: Number) -> MeshPath:
    """With a higher penalty weight if progress is slow, and less smoothing once it is near."""

    def narrowed(width: Number, is_due: Number, factor: float, least: float) -> Number:
        return jnp.where(is_due, jnp.maximum(factor * width, jnp.minimum(width, least)), width)

    is_slow, is_near = error > _SLOW_PROGRESS * last_error, error < _NEAR_ENOUGH_TO_SHARPEN
    return path._replace(
        inverse_penalty=narrowed(path.inverse_penalty, is_slow, _NARROWING, _LEAST_INVERSE_PENALTY),
        smoothing=narrowed(path.smoothing, is_near, _NARROWING, LAST_SMOOTHING),
        shadow_smoothing=narrowed(path.shadow_smoothing, is_near, 0.6, _LAST_SHADOW_SMOOTHING),
    )
