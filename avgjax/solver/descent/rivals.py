"""Whether a path is bound for a minimum that is known already, or for a costlier one."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.constants import Number, Values
from avgjax.solver.descent.constraints import ArrivalRows
from avgjax.solver.descent.merit import Evaluated
from avgjax.solver.seeds import mesh
from avgjax.solver.seeds.first_paths import LARGE_CHANGE
from avgjax.solver.seeds.mesh import MeshPath
from avgjax.solver.seeds.nodes import (
    LOG_DURATION,
    NODE_WIDTH,
    ORBIT,
    SPEED,
    TURNS,
    Node,
    middles,
    thrust_metric,
)
from avgjax.solver.seeds.outline import Outline

_TAUS = np.linspace(0, 1, 17)
_REMEMBERED_STAGES = 6
_SAME_PATH = 0.06  # a path that comes within this share of the Δv of another will join it
_CHEAPER = 0.997  # unless it already costs under this times the other's
_HOPELESS_MERIT = 1.1  # times another's; later stages only raise it


class Trail(NamedTuple):
    """A descent's merit and cost; its nodes at even times, in its first stages and at its end."""

    merit: Number
    cost: Number
    nodes: Float[Values, "stages 17 11"]


NO_TRAIL = Trail(np.inf, np.inf, np.full((_REMEMBERED_STAGES + 1, len(_TAUS), NODE_WIDTH), np.nan))


def marked(trail: Trail, path: MeshPath, merit: Number, cost: Number, stage: Number) -> Trail:
    """With the end of one more stage."""
    nodes = mesh.interpolated(_TAUS, path.taus, path.nodes)
    # The paths of a large transfer may meet early on, and part again as the model sharpens.
    is_small = path.delta_v < LARGE_CHANGE * jnp.min(nodes[:, SPEED])
    stages = np.arange(_REMEMBERED_STAGES + 1)
    is_now = ((stages == stage) & is_small) | (stages == _REMEMBERED_STAGES)
    return Trail(merit, cost, jnp.where(is_now[:, None, None], nodes, trail.nodes))


def is_outdone(own: Trail, rival: Trail, stage: Number, path: MeshPath) -> Array:
    def apart(pair: tuple[Node, Node]) -> Array:
        gap = pair[0] - pair[1]
        orbit = jnp.sqrt(jnp.sum(gap[ORBIT] ** 2 / thrust_metric(pair[0]))) / path.delta_v
        return jnp.max(abs(jnp.hstack([orbit, gap[TURNS] / (2 * np.pi), gap[LOG_DURATION]])))

    def is_same(nodes: Array) -> Array:
        return jnp.all(lax.map(apart, (own.nodes[-1], nodes)) < _SAME_PATH)

    then = rival.nodes[jnp.minimum(stage, _REMEMBERED_STAGES).astype(int)]
    is_alongside, is_near_its_end = lax.map(is_same, jnp.stack([then, rival.nodes[-1]]))
    joins = is_alongside | is_near_its_end & (own.cost > _CHEAPER * rival.cost)
    # At a low throttle the smoothing lowers a merit far under its cost, and even under zero.
    return joins | (own.merit > _HOPELESS_MERIT * rival.merit) & (own.cost > rival.cost)


def least_delta_v(outline: Outline, held: MeshPath, at: Evaluated) -> Number:
    """A low estimate of what the path must spend on its two angles, by J2's drift and by thrust."""

    def turn_for_a_delta_v(node: Node, gradients: Array) -> Array:
        return jnp.sqrt(gradients[:2, ORBIT] ** 2 @ thrust_metric(node))

    rows = middles(held.nodes), at.intervals.sums.gradients
    by_drift = mesh.running(mesh.each_interval(turn_for_a_delta_v, held.widths, *rows))[-1]
    by_thrust = 2 / (abs(ArrivalRows.of(outline, held.nodes).per_radian) + 1e-300)
    # A free duration can turn them at no cost in Δv.
    return (1 - outline.goal.free_time) * jnp.max(abs(at.phases) / (by_drift + by_thrust))
