"""Newton's step for a whole path, as a linear-quadratic control problem.

The state is the change of a node's numbers before the mass. An interval's controls are the change
of the orbit across it, and the change of its costates, which stay at their maximum. The turns, the
fluence and the longitude are sums along the path, and so follow from the others.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.constants import Number
from avgjax.solver.descent.constraints import Penalty
from avgjax.solver.descent.intervals import FLUENCE_SUM, TURN_SUMS, IntervalCosts
from avgjax.solver.descent.merit import Candidate, Evaluated
from avgjax.solver.methods import riccati
from avgjax.solver.methods.riccati import Cost, Stage
from avgjax.solver.seeds import mesh
from avgjax.solver.seeds.mesh import MeshPath
from avgjax.solver.seeds.nodes import (
    LOG_DURATION,
    NODE_FLUENCE,
    NODE_MASS,
    NODE_WIDTH,
    ORBIT,
    TURNS,
    Nodes,
    middles,
    thrust_metric,
)
from avgjax.solver.seeds.outline import Outline

_SIZE, _COUNT = NODE_MASS, ORBIT.stop  # of the state, and of each kind of control
# From the state and the orbit's change together, to each of them.
_STATE, _CHANGE = np.split(np.eye(_SIZE + _COUNT), [_SIZE])
_DURATION = np.eye(_SIZE)[LOG_DURATION]
# The most that one step may change a node: its orbit, its turns, and the duration's logarithm.
_LONGEST = np.array([0.15] * 5 + [1.0, 1.0, 0.5, np.inf, np.inf])


def _sums_multipliers(at: Evaluated) -> Float[Array, "n 4"]:
    """What a unit more of each sum, in each interval, adds to the merit at all later nodes."""
    by_the_last_sums, parts = at.arrival.gradient[NODE_FLUENCE:], at.intervals

    def backward(later: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        own = (row[0] + by_the_last_sums @ row[1][FLUENCE_SUM:])[TURNS]
        return later + own, jnp.append(later + own / 2, by_the_last_sums)

    rows = parts.gradient, parts.sums.gradients
    return lax.scan(backward, at.arrival.gradient[TURNS], rows, reverse=True)[1]


def _stage(damping: Number, row: tuple[IntervalCosts, Penalty, Array, Array]) -> Stage:
    own, altitudes, multipliers, damper = row
    unturned = _STATE[:NODE_FLUENCE] + np.pad(_CHANGE / 2, ((0, NODE_FLUENCE - _COUNT), (0, 0)))
    turns = own.sums.gradients[TURN_SUMS] @ unturned
    middle = jnp.asarray(unturned).at[TURNS].add(turns / 2)
    changes = [_CHANGE, turns, 0 * _STATE[0], own.sums.gradients[FLUENCE_SUM:] @ middle]

    bent = own.hessian + jnp.tensordot(multipliers, own.sums.hessians, 1)
    hessian = middle.T @ (bent @ middle) + _CHANGE.T @ _CHANGE * jnp.pad(
        damping * damper, (_SIZE, 0)
    )
    coupling = own.mixed_hessian.T @ middle - _CHANGE
    hessian = jnp.block([[hessian, coupling.T], [coupling, own.costate_hessian]])
    gradient = own.gradient @ middle - jnp.pad(own.costates, (_SIZE, 0))
    spare = (0, _SIZE - len(altitudes.gradient))
    return Stage(
        transition=jnp.vstack(changes) + _STATE,
        offset=jnp.zeros(_SIZE),
        cost=Cost(hessian, jnp.pad(gradient, (0, _COUNT))),
        end_cost=Cost(jnp.pad(altitudes.hessian, spare), jnp.pad(altitudes.gradient, spare)),
    )


def newton_step(
    outline: Outline, held: MeshPath, at: Evaluated, damping: Number
) -> tuple[Candidate, Number]:
    """Where the damped step leads, and what it should gain. That is NaN if it needs more damping.

    The damping is on the step's length: that of the thrust that it adds, and of the duration's
    change.
    """
    is_used, delta_v = held.widths > 0, held.delta_v
    dampers = mesh.each_interval(
        lambda node, width: 1 / (thrust_metric(node) * width * delta_v),
        *(held.widths, middles(held.nodes), held.widths),
    )
    rows = at.intervals, at.altitudes, _sums_multipliers(at), dampers
    last_hessian = at.arrival.hessian + at.time_cost * np.diag(_DURATION)
    hessian, (factors, forcing) = riccati.factored(
        partial(_stage, damping), rows, is_used, last_hessian
    )
    freedom = outline.goal.free_time / (damping * delta_v + 1e-30) * _DURATION
    solved = jax.jit(riccati.solved)

    def moved(step: Float[Array, "n+1 10"]) -> Nodes:
        nodes = at.nodes + jnp.pad(step, ((0, 0), (0, NODE_WIDTH - _SIZE)))
        return mesh.with_turns(held.taus, nodes, outline.j2)

    def bent(step: Array) -> Array:
        """The turns are not linear in the orbit, so the step is bent to make up their surplus."""
        surplus = (moved(step) - at.nodes)[:, :_SIZE] - step
        offset = (surplus[1:] - surplus[:-1]) * np.eye(_SIZE)[TURNS].sum(axis=0)
        alone = jax.tree.map(jnp.zeros_like, forcing)._replace(offset=offset)
        bend = solved(hessian, factors, alone, is_used, jnp.zeros(_SIZE), freedom).states
        is_small = jnp.max(abs(bend[:, ORBIT]).ravel()) < 0.5 * jnp.max(abs(step[:, ORBIT]).ravel())
        return jnp.where(is_small, step + bend, step)

    last_gradient = at.arrival.gradient + at.time_cost * _DURATION
    step, controls, fall = solved(hessian, factors, forcing, is_used, last_gradient, freedom)
    share = 1 / jnp.maximum(jnp.max((abs(step) / _LONGEST).ravel()), 1)
    change, costates = jnp.split(controls, 2, axis=1)
    square = jnp.sum((dampers * change**2).ravel()) + delta_v * step[0, LOG_DURATION] ** 2
    gain = share * fall - share**2 / 2 * (fall - damping * square)
    is_convex = jnp.all(((factors.pivots[:, :_COUNT] > 0) | ~is_used[:, None]).ravel())
    is_convex &= riccati.first_pivot(hessian, freedom) > 0
    trial = Candidate(
        moved(bent(share * step)), at.intervals.costates + share * costates, at.phases
    )
    return trial, jnp.where(is_convex, gain, np.nan)
