"""How a scheduled answer moves with the request.

It is no root of smooth equations. The cost's derivatives come from `pricing`.
All else is approximate: it comes from differences between descents from its path.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from avgjax.compile.failures import times
from avgjax.dynamics.model import ALL_COSTATES, DURATION, MASS, TIME
from avgjax.solver.answer import Answer, normalised
from avgjax.solver.conditions.problem import Numbers, Problem
from avgjax.solver.derivatives.implicit import Ends, relative_sizes
from avgjax.solver.derivatives.pricing import cost_changes, moved_by
from avgjax.solver.descent.descending import descend
from avgjax.solver.descent.rivals import NO_TRAIL
from avgjax.solver.seeds.mesh import MeshPath, resized
from avgjax.solver.seeds.nodes import LOG_DURATION, NODE_LONGITUDE, NODE_MASS, ORBIT
from avgjax.solver.seeds.outline import Outline
from avgjax.solver.seeds.seed import end_state, guess_from

_STEP, _ACCURACY = 2e-3, 1e-5  # shares of the transfer's size


def _descended(problem: Problem, path: MeshPath) -> tuple[MeshPath, np.ndarray]:
    """The nearest minimum from the problem's own start; and its first and last states."""
    nodes, first, count = path.nodes.copy(), Outline.of(problem).first, int(path.coarse_count)
    nodes[0, ORBIT] = first[ORBIT]
    nodes[:, NODE_LONGITUDE] += (first - nodes[0])[NODE_LONGITUDE]
    nodes[:, NODE_MASS] *= first[NODE_MASS] / nodes[0, NODE_MASS]
    if not problem.goal.free_time:
        nodes[:, LOG_DURATION] = np.log(problem.goal.duration)
    start = resized(path._replace(nodes=nodes), count)
    path = descend(problem, start, count, _ACCURACY, NO_TRAIL).path._replace(coarse_count=count)
    first, last = end_state(problem, path), end_state(problem, path, count)
    return path, np.array(normalised(problem, first, last)[:2])


def scheduled_derivatives(problem: Problem, inputs: Numbers, ends: Ends) -> Ends:
    """Of the flight's ends, along each row of `inputs`."""
    problem, inputs = jax.tree.map(np.asarray, (problem, inputs))
    answer = Answer.flown(problem, ends.departure[problem.places])
    free = problem.with_model(schedule=None, floor_price=0.0, ceiling_price=0.0, fluence_price=0.0)
    path = guess_from(answer, answer.duration).path
    assert path is not None
    path = _descended(free, path)[0]
    steps = _STEP * problem.transfer_scale / np.asarray(relative_sizes(problem, inputs))
    changes = (Numbers(*(step * part[n] for part in inputs)) for n, step in enumerate(steps))
    moved = np.array([_descended(moved_by(free, change), path)[1] for change in changes])
    departure, final = (moved - _descended(free, path)[1]).transpose(1, 2, 0) / steps

    departure[: ALL_COSTATES.start] = inputs.start.T[: ALL_COSTATES.start]
    by_input = cost_changes(answer, inputs)
    if not np.isnan(by_input).any():
        final[TIME if problem.goal.free_time else MASS] = by_input
    departure[DURATION] = final[DURATION] = final[TIME]
    burnt = departure[MASS] / ends.departure[MASS] - final[MASS] / ends.final[MASS]
    delta_v = ends.delta_v * burnt / np.log(ends.departure[MASS] / ends.final[MASS])
    return Ends(departure, final, delta_v, 0 * steps)


@jax.custom_jvp
def _zeros_with(jacobian: Array, numbers: Array) -> Array:
    """Zeros, with this Jacobian by the numbers. Unless that is zero too, their Hessian is NaN."""
    return jnp.zeros(len(jacobian))


@_zeros_with.defjvp
def _(primals: tuple, changes: tuple) -> tuple[Array, Array]:
    jacobian, numbers = primals
    unknown = _zeros_with(jnp.where(jacobian == 0, 0.0, np.nan), numbers)
    return _zeros_with(*primals), times(jacobian + unknown[:, None], changes[1])


def scheduled_ends(found: Answer, ends: Ends, values: Array, inputs: Numbers) -> Ends:
    """The same ends, as a pure function of the `values`, whose rows `inputs` has.

    The first state moves with them, and so do the last mass and time. Other derivatives are NaN.
    """
    goal, size = found.problem.goal, len(ends.departure)
    is_timed, by_input = goal.free_time > 0, cost_changes(found, inputs)
    asked = jax.vmap(ravel_pytree(goal)[1])(inputs.goal).duration
    duration = jnp.where(is_timed, by_input, asked)
    unknown = jnp.full((size, len(values)), np.nan)
    first = unknown.at[: ALL_COSTATES.start].set(inputs.start.T[: ALL_COSTATES.start])
    last = unknown.at[TIME].set(duration).at[MASS].set(jnp.where(is_timed, np.nan, by_input))
    departure = ends.departure + _zeros_with(first.at[DURATION].set(duration), values)
    final = ends.final + _zeros_with(last.at[DURATION].set(duration), values)
    burnt = jnp.log(departure[MASS] / final[MASS])
    return Ends(departure, final, ends.delta_v * burnt / jax.lax.stop_gradient(burnt), 0.0)
