"""How a scheduled answer moves with the request.

It is no root of smooth equations. The cost's gradient comes from its costates, by the envelope
theorem. All else is approximate: it comes from differences between descents from its path.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from avgjax.compile.kernel import is_traced
from avgjax.dynamics.model import ALL_COSTATES, DELTA_V, DURATION, LONGITUDE, MASS, TIME
from avgjax.flight.integrate import state_of
from avgjax.problem.transfer import Transfer
from avgjax.solver.conditions.acceptance import Request, request_of
from avgjax.solver.conditions.problem import Numbers, Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS, GAUSS_WEIGHTS, sampled
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.derivatives.envelope import gradient_along, result_gradient
from avgjax.solver.derivatives.implicit import Ends, relative_sizes
from avgjax.solver.descent import hand_over, mesh
from avgjax.solver.descent.descending import descend
from avgjax.solver.descent.first_paths import along_a_flight
from avgjax.solver.descent.merit import Merit
from avgjax.solver.descent.mesh import LOG_DURATION, ORBIT, MeshPath
from avgjax.solver.report import normalised
from avgjax.solver.schedule.finishing import Finished

_STEP, _ACCURACY = 2e-3, 1e-5  # shares of the transfer's size


def _moved(problem: Problem, change: Numbers) -> Problem:
    start, model, goal = map(np.add, problem.numbers(), change)
    model = problem.model.replace(**ravel_pytree(problem.model.parameters())[1](model))
    moved = problem._replace(start=start, model=model, goal=ravel_pytree(problem.goal)[1](goal))
    return jax.tree.map(np.asarray, moved)


def _descended(path: MeshPath, problem: Problem) -> tuple[MeshPath, np.ndarray]:
    """The nearest minimum from the problem's own start; and its first and last states."""
    nodes, merit = path.nodes.copy(), Merit(problem, path)
    nodes[0, ORBIT] = mesh.orbit_of(state_of(problem.start), np.zeros(2))
    if not problem.goal.free_time:
        nodes[:, LOG_DURATION] = np.log(problem.goal.duration)
    if start := merit(path._replace(nodes=mesh.with_turns(path.taus, nodes, problem.model))):
        path = descend(start, merit, _ACCURACY).path
    first, last = hand_over.states_at_nodes(path, problem)[[0, -1]]
    last[LONGITUDE] = mesh.longitudes(path)[-1]
    return path, np.array(normalised(problem, first, last)[:2])


def scheduled_derivatives(
    problem: Problem, inputs: Numbers, ends: Ends, transfer: Transfer
) -> Ends:
    """Of the flight's ends, along each row of `inputs`."""
    problem, inputs = jax.tree.map(np.asarray, (problem, inputs))
    flight = Trajectory.flown(problem, ends.departure[problem.places])
    free = problem.with_model(schedule=None, floor_price=0.0, ceiling_price=0.0, fluence_price=0.0)
    path = along_a_flight("", sampled(problem, flight.unknowns, EVEN_TAUS, 1e-8), free)
    path, base = _descended(
        mesh.remeshed(path, free.model, mesh.coarse_count(path, free.model)), free
    )
    steps = _STEP * problem.transfer_scale / np.asarray(relative_sizes(problem, inputs))
    changes = (Numbers(*(step * part[n] for part in inputs)) for n, step in enumerate(steps))
    moved = np.array([_descended(path, _moved(free, change))[1] for change in changes])
    departure, final = (moved - base).transpose(1, 2, 0) / steps

    departure[: ALL_COSTATES.start] = inputs.start.T[: ALL_COSTATES.start]
    by_input = np.hstack(inputs) @ gradient_along(flight, request_of(transfer))
    if not np.isnan(by_input).any():
        final[TIME if problem.goal.free_time else MASS] = by_input
    departure[DURATION] = final[DURATION] = final[TIME]
    final[LONGITUDE] += departure[LONGITUDE]
    burnt = departure[MASS] / ends.departure[MASS] - final[MASS] / ends.final[MASS]
    delta_v = ends.delta_v * burnt / np.log(ends.departure[MASS] / ends.final[MASS])
    return Ends(departure, final, delta_v, 0 * steps)


@jax.custom_jvp
def zero_with(gradient: Array, numbers: Array) -> Array:
    """Zero, with this gradient by the numbers. Unless that is zero too, its Hessian is NaN."""
    return jnp.zeros(())


@zero_with.defjvp
def _(primals: tuple, changes: tuple) -> tuple[Array, Array]:
    gradient, numbers = primals
    unknown = zero_with(jnp.where(gradient == 0, 0.0, np.nan), numbers)
    return zero_with(*primals), (gradient + unknown) @ changes[1]


def scheduled_ends(problem: Problem, numbers: Numbers, asked: Request, found: Finished) -> Ends:
    """As a pure function. Its mass and its time move with the problem's `numbers`."""
    solved, path = found.problem(problem).with_model(schedule=None), found.path
    departure, final, _ = normalised(solved, found.departure, path.final)
    if not is_traced(numbers):
        return Ends(departure, final, path.final[DELTA_V], found.settings.fluence_price)
    flight = found.departure, path.final, path.samples[: len(GAUSS_WEIGHTS), 0]
    gradient = result_gradient(solved, asked, *flight, GAUSS_WEIGHTS)
    result = zero_with(gradient, jnp.hstack(numbers))
    change = jax.tree.map(lambda part: part - jax.lax.stop_gradient(part), numbers)
    is_timed, goal = problem.goal.free_time > 0, ravel_pytree(problem.goal)[1](change.goal)
    departure = departure + change.start
    final = jnp.asarray(final).at[TIME].add(jnp.where(is_timed, result, goal.duration))
    final = final.at[MASS].add(jnp.where(is_timed, 0.0, result))
    burnt = jnp.log(departure[MASS] / final[MASS])
    delta_v = path.final[DELTA_V] * burnt / jax.lax.stop_gradient(burnt)
    return Ends(departure, final, delta_v, found.settings.fluence_price)
