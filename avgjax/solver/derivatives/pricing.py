"""The derivatives of a scheduled answer's cost.

A schedule's costates are only nearly the optimum's. Its cost is of second order in their error, but
the envelope formula is of first order. So the schedule is held, an input is moved a little, and the
correction's own step says what it costs to close the defects that this opens.
"""

from operator import mul, sub

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.batches import each
from avgjax.compile.kernel import Kernel, either
from avgjax.constants import Number, Values
from avgjax.dynamics.model import FLUENCE
from avgjax.problem.force_numbers import with_numbers
from avgjax.solver.answer import Answer
from avgjax.solver.conditions.problem import Numbers, Problem
from avgjax.solver.derivatives.envelope import cost_gradient
from avgjax.solver.derivatives.solved import as_solved
from avgjax.solver.descent.constraints import FLUENCE_ROW
from avgjax.solver.effort import Effort
from avgjax.solver.methods.riccati import Linear
from avgjax.solver.schedule import correction, improvement
from avgjax.solver.schedule.correction import FlownSchedule, Task
from avgjax.solver.schedule.intervals import Schedule, schedule_of
from avgjax.solver.schedule.starts import moved_to
from avgjax.solver.seeds.mesh import running
from avgjax.solver.seeds.nodes import (
    LOG_DURATION,
    NODE_FLUENCE,
    NODE_MASS,
    NODE_WIDTH,
    ORBIT,
    TURNS,
)
from avgjax.solver.seeds.outline import Outline
from avgjax.values import array_module, stack

# Of the flights. A sweep prices every member, and the quick ones move its slopes by about 0.1%.
_TIGHT, _QUICK = Effort(tol=1e-13), Effort(tol=1e-9)
_TIGHT_STEP = 3e-6  # of the number that an input moves the most
_ARRIVED, _MOST_CORRECTIONS = 1e-5, 12
# On a narrow ramp few intervals answer a change, so an undamped step would move them far, and
# magnify what is left of the costates' error. In minimum time the costates have no scale, and so
# cannot price the virtual control by which a step is damped.
_DAMPING, _LEAST_DAMPING = 0.1, 1e-4
_BINDING = 1e-5  # of the Δv, within which a condition at arrival holds the answer
_NO_GAIN, _MOST_ROUNDS = 1e-6, 4  # the share of the cost at which steps downhill end
# The columns of an interval's Jacobian. The turns' and the duration's err the most, and come first.
_COLUMNS = np.roll(np.arange(NODE_WIDTH + ORBIT.stop), -TURNS.start)
_OF_THE_GEOMETRY = LOG_DURATION + 1 - TURNS.start


def _step(effort: Effort) -> Number:
    """Of a difference. It is far wider than the flights' own error."""
    return _TIGHT_STEP * (effort.tol / _TIGHT.tol) ** 0.5


def _cost(task: Task, schedule: Schedule) -> Array:
    burnt = schedule.nodes[0, NODE_MASS] - schedule.nodes[-1, NODE_MASS]
    return jnp.where(task.problem.goal.free_time > 0, schedule.duration, burnt)


@Kernel
def _linearised(task: Task, schedule: Schedule, columns: Number) -> FlownSchedule:
    """With so many of its Jacobians' columns from differences between flights.

    Those at an interval's middle say nothing of its whole where an eclipse season or a burn begins.
    """
    at = correction.evaluated(task, schedule, 0.0)
    sizes = jnp.linalg.norm(schedule.costates, axis=1, keepdims=True) + 1e-30
    step = _step(task.effort)

    def with_a_column(n: Array, transition: Array) -> Array:
        is_it = np.arange(len(_COLUMNS)) == jnp.asarray(_COLUMNS)[n]
        nodes, costates = jnp.split(1.0 * is_it, [NODE_WIDTH])
        nudged = correction.shifted(task, schedule, step * nodes, step * sizes * costates)
        defects = correction.flown_intervals(task, nudged, 0.0)[1].defects
        column = ((defects - at.errors.defects) / step + nodes) / jnp.where(nodes.any(), 1, sizes)
        return jnp.where(is_it, column[..., None], transition)

    transition = lax.fori_loop(0, jnp.asarray(columns, int), with_a_column, at.jacobians.transition)
    return at._replace(schedule=schedule, jacobians=at.jacobians._replace(transition=transition))


def _polished(task: Task, schedule: Schedule, is_wanted: Number) -> FlownSchedule:
    """Further downhill, since a derivative errs by as much as the schedule's costates do."""
    downhill = task._replace(effort=Effort(least_improvements=0, least_gain=_NO_GAIN))

    def onward(state: tuple[Schedule, Array, Array]) -> tuple[Schedule, Array, Array]:
        best, rounds, _ = state
        better = improvement.improved(downhill, _linearised(task, best, len(_COLUMNS))).best
        better = correction.corrected(task, better, _ARRIVED, _MOST_CORRECTIONS)
        has_gained = _cost(task, better.schedule) < (1 - _NO_GAIN) * _cost(task, best)
        has_gained &= better.error <= _ARRIVED
        fresh = better.schedule._replace(margins=schedule.margins)  # they would only grow
        rounds += has_gained
        return (
            correction.chosen(has_gained, fresh, best),
            rounds,
            has_gained & (rounds < _MOST_ROUNDS),
        )

    start = schedule, jnp.zeros(()), jnp.asarray(is_wanted) > 0
    best, rounds, _ = lax.while_loop(lambda state: state[2], onward, start)
    # A schedule is priced with the Jacobians that improved it last, for which its cost is level.
    return _linearised(task, best, jnp.where(rounds > 0, len(_COLUMNS), _OF_THE_GEOMETRY))


@Kernel
def _held(problem: Problem, y0: Array, effort: Effort, is_polished: Number) -> FlownSchedule:
    """The schedule at its own inputs. `is_equality` marks each of its constraints that binds."""
    schedule, free = schedule_of(problem, y0), problem.with_model(schedule=None)
    task = Task.of(free, schedule, effort)
    if problem.model.size <= FLUENCE and problem.model.belt is not None:  # no sample has the sum
        summed = correction.flown_intervals(task, schedule, 0.0)[1].defects[:, NODE_FLUENCE]
        schedule = schedule._replace(nodes=schedule.nodes.at[:, NODE_FLUENCE].set(running(summed)))
    at = _polished(task, schedule, is_polished)
    downhill = at.step(task, improvement.DOWNHILL_DAMPING, improvement.DOWNHILL_SHARE)
    altitudes, arrival = at.errors.altitudes, at.errors.arrival
    is_near = arrival.values > -_BINDING * task.aims.delta_v
    is_near |= (np.arange(len(is_near)) == FLUENCE_ROW) & (downhill.fluence_multiplier > 0)
    errors = at.errors._replace(
        altitudes=altitudes._replace(is_equality=downhill.altitude_multipliers > 0),
        arrival=arrival._replace(is_equality=(arrival.is_equality > 0) | is_near),
    )
    return at._replace(errors=errors)


def _since(rows: Linear, before: Linear) -> Linear:
    """A least step would let go of a limit that binds, unless that is an equality."""
    values = jnp.where(before.is_equality > 0, rows.values - before.values, -1.0)
    return Linear(values, rows.gradients, before.is_equality)


@Kernel
def _cost_change(
    problem: Problem, held: FlownSchedule, exhaust_speed: Number, effort: Effort
) -> Array:
    """Of the final mass or the duration, after the least step back to the held errors."""
    schedule = moved_to(Outline.of(problem), held.schedule, exhaust_speed)
    task = Task.of(problem, schedule, effort)
    now, then = correction.flown_intervals(task, schedule, 0.0)[1], held.errors
    errors = now._replace(
        error=0.0,
        defects=now.defects - then.defects,
        altitudes=_since(now.altitudes, then.altitudes),
        arrival=_since(now.arrival, then.arrival),
    )
    damping = jnp.where(problem.goal.free_time, _LEAST_DAMPING, _DAMPING)
    step = held._replace(schedule=schedule, errors=errors).step(task, damping)
    before, after = held.schedule.nodes[-1], (schedule.nodes + step.nodes)[-1]
    longer = jnp.exp(after[LOG_DURATION]) - jnp.exp(before[LOG_DURATION])
    heavier = (after - before)[NODE_MASS] - step.virtual_delta_v * task.aims.kg_per_delta_v
    return jnp.where(problem.goal.free_time, longer, heavier)


def moved_by(problem: Problem, change: Numbers) -> Problem:
    start, model, goal = (sum(both) for both in zip(problem.numbers(), change, strict=True))
    model = problem.model.replace(**with_numbers(problem.model.parameters(), model))
    return problem._replace(start=start, model=model, goal=with_numbers(problem.goal, goal))


def _steps(problem: Problem, inputs: Numbers, effort: Effort) -> Float[Values, " inputs"]:
    """The elements and the angles count against 1, and the model's numbers against themselves."""
    start, model, goal = map(abs, problem.numbers())
    xp = array_module(start, model, goal, *inputs)
    sizes = xp.hstack([xp.maximum(start, 1), xp.where(model > 0, model, 1.0), xp.maximum(goal, 1)])
    return _step(effort) / (xp.max(abs(xp.hstack(inputs)) / sizes, axis=1) + 1e-30)


def _limits_among(problem: Problem) -> Numbers:
    """One for each of its numbers that is a limit on the path, and else zero."""
    model, goal = jax.tree.map(
        lambda x: np.zeros(np.shape(x)), (problem.model.parameters(), problem.goal)
    )
    model |= {"floor": 1.0, "ceiling": 1.0}
    flat = (np.hstack(jax.tree.leaves(part)) for part in (model, goal._replace(fluence=1.0)))
    return Numbers(np.zeros(len(problem.start)), *flat)


def cost_changes(
    answer: Answer, inputs: Numbers, is_polished: bool = True
) -> Float[Values, " inputs"]:
    """Of a scheduled answer's final mass, or its least time, along each row of `inputs`."""
    problem = as_solved(answer.problem, answer.departure, answer.final)
    scheduled = problem.with_model(**answer.settings._asdict())
    effort = _TIGHT if is_polished else _QUICK
    held = _held(scheduled, answer.departure, effort, is_polished)
    # The derivative by a limit is its multiplier, which the solve has found.
    of_limits = Numbers(*map(mul, inputs, _limits_among(problem)))
    gradient, xp = cost_gradient(answer), array_module(*inputs)
    by_costates, by_limits = (xp.hstack(rows) @ gradient for rows in (inputs, of_limits))
    inputs = Numbers(*map(sub, inputs, of_limits))
    steps = _steps(problem, inputs, effort)
    others = held, problem.model.exhaust_speed, effort
    rows = [
        (moved_by(problem, Numbers(*(step * part[n] for part in inputs))), *others)
        for n, step in enumerate(steps)
    ]
    priced = stack(each(_cost_change, rows)) / steps + by_limits
    # An extremal that only ends in a coast has true costates.
    return either(answer.settings.schedule[0, 0] > 0, by_costates, priced)
