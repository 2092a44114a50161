"""The derivatives of a scheduled answer's cost.

A schedule's costates are only nearly the optimum's. Its cost is of second order in their error, but
the envelope formula is of first order. So the schedule is held, an input is moved a little, and the
correction's own step says what it costs to close the defects that this opens.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.batches import each
from avgjax.compile.kernel import Kernel, either
from avgjax.constants import Number, Values
from avgjax.dynamics.model import FLUENCE
from avgjax.solver.answer import Answer
from avgjax.solver.conditions.problem import Numbers, Problem
from avgjax.solver.derivatives.envelope import cost_gradient
from avgjax.solver.derivatives.solved import as_solved
from avgjax.solver.effort import Effort
from avgjax.solver.methods.riccati import Linear
from avgjax.solver.schedule import correction, improvement
from avgjax.solver.schedule.correction import FlownSchedule, Task
from avgjax.solver.schedule.intervals import schedule_of
from avgjax.solver.schedule.starts import moved_to
from avgjax.solver.schedule.step import Change
from avgjax.solver.seeds.mesh import running
from avgjax.solver.seeds.nodes import LOG_DURATION, NODE_FLUENCE, NODE_MASS
from avgjax.solver.seeds.outline import Outline
from avgjax.values import array_module, stack

_STEP = 3e-6  # of the number that an input moves the most
_TIGHT = Effort(tol=1e-13)
_BINDING = 1e-5  # of the Δv, within which a condition at arrival holds the answer


@Kernel
def _held(problem: Problem, y0: Array) -> FlownSchedule:
    """The schedule at its own inputs. `is_equality` marks each of its constraints that binds."""
    schedule, free = schedule_of(problem, y0), problem.with_model(schedule=None)
    task = Task.of(free, schedule, _TIGHT)
    if problem.model.size <= FLUENCE and problem.model.belt is not None:  # no sample has the sum
        summed = correction.flown_intervals(task, schedule, 0.0)[1].defects[:, NODE_FLUENCE]
        schedule = schedule._replace(nodes=schedule.nodes.at[:, NODE_FLUENCE].set(running(summed)))
    at = correction.evaluated(task, schedule, 0.0)
    downhill = at.step(task, improvement.DOWNHILL_DAMPING, improvement.DOWNHILL_SHARE)
    altitudes, arrival = at.errors.altitudes, at.errors.arrival
    is_near = arrival.values > -_BINDING * task.aims.delta_v
    errors = at.errors._replace(
        altitudes=altitudes._replace(is_equality=downhill.altitude_multipliers > 0),
        arrival=arrival._replace(is_equality=(arrival.is_equality > 0) | is_near),
    )
    return at._replace(errors=errors, schedule=schedule)


def _restoring(task: Task, at: FlownSchedule, held: FlownSchedule) -> Change:
    """The least step back to the held errors. It would let go of a limit that is no equality."""

    def since(rows: Linear, before: Linear) -> Linear:
        values = jnp.where(before.is_equality > 0, rows.values - before.values, -1.0)
        return Linear(values, rows.gradients, before.is_equality)

    now, then = at.errors, held.errors
    errors = now._replace(
        error=0.0,
        defects=now.defects - then.defects,
        altitudes=since(now.altitudes, then.altitudes),
        arrival=since(now.arrival, then.arrival),
    )
    return at._replace(errors=errors).correction(task)


@Kernel
def _cost_change(
    problem: Problem, held: FlownSchedule, exhaust_speed: Number, passes: Number
) -> Array:
    """Of the final mass or the duration. Each pass flies a step, to undo its Jacobians' error."""
    schedule = moved_to(Outline.of(problem), held.schedule, exhaust_speed)
    task = Task.of(problem, schedule, _TIGHT)

    def without_margins(at: FlownSchedule) -> FlownSchedule:
        """They then follow the flight both ways, and do not only grow."""
        schedule = at.schedule._replace(margins=held.schedule.margins)
        return at._replace(schedule=schedule, errors=at.errors._replace(error=jnp.zeros(())))

    def onward(state: tuple) -> tuple:
        at = correction.moved(task, without_margins(state[0]), state[1], 0.0, 0.0)
        return at, _restoring(task, at, held), state[2] + 1

    at = held._replace(schedule=schedule, errors=correction.flown_intervals(task, schedule, 0.0)[1])
    first = at, _restoring(task, at, held), 0
    at, step, _ = lax.while_loop(lambda state: state[2] < passes, onward, first)
    before, after = held.schedule.nodes[-1], (at.schedule.nodes + step.nodes)[-1]
    longer = jnp.exp(after[LOG_DURATION]) - jnp.exp(before[LOG_DURATION])
    return jnp.where(problem.goal.free_time, longer, (after - before)[NODE_MASS])


def moved_by(problem: Problem, change: Numbers) -> Problem:
    start, model, goal = (sum(both) for both in zip(problem.numbers(), change, strict=True))
    model = problem.model.replace(**_unflattened(problem.model.parameters(), model))
    return problem._replace(start=start, model=model, goal=_unflattened(problem.goal, goal))


def _unflattened(like: Any, numbers: Float[Values, " n"]) -> Any:
    leaves, structure = jax.tree.flatten(like)
    ends = np.cumsum([np.size(leaf) for leaf in leaves])
    parts = (
        numbers[end - np.size(x) : end].reshape(np.shape(x))
        for x, end in zip(leaves, ends, strict=True)
    )
    return structure.unflatten(parts)


def _steps(problem: Problem, inputs: Numbers) -> Float[Values, " inputs"]:
    """The elements and the angles count against 1, and the model's numbers against themselves."""
    start, model, goal = map(abs, problem.numbers())
    xp = array_module(start, model, goal, *inputs)
    sizes = xp.hstack([xp.maximum(start, 1), xp.where(model > 0, model, 1.0), xp.maximum(goal, 1)])
    return _STEP / (xp.max(abs(xp.hstack(inputs)) / sizes, axis=1) + 1e-30)


def cost_changes(answer: Answer, inputs: Numbers, passes: int = 1) -> Float[Values, " inputs"]:
    """Of a scheduled answer's final mass, or its least time, along each row of `inputs`."""
    problem = as_solved(answer.problem, answer.departure, answer.final)
    held = _held(problem.with_model(**answer.settings._asdict()), answer.departure)
    steps = _steps(problem, inputs)
    others = held, problem.model.exhaust_speed, passes
    rows = [
        (moved_by(problem, Numbers(*(step * part[n] for part in inputs))), *others)
        for n, step in enumerate(steps)
    ]
    priced = stack(each(_cost_change, rows)) / steps
    # An extremal that only ends in a coast has true costates.
    by_costates = array_module(*inputs).hstack(inputs) @ cost_gradient(answer)
    return either(answer.settings.schedule[0, 0] > 0, by_costates, priced)
