"""Lower a path's merit by damped Newton steps; then update the multipliers, and sharpen the model.

A step is taken only if it gains a fair part of what the quadratic model promised, so the path
leaves any saddle and ends at a minimum. It has converged when the virtual control is off, the
constraints hold, and the smoothing is down to its last width.
"""

from enum import IntEnum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.compile.kernel import Kernel, either
from avgjax.constants import Number
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent import rivals, updates
from avgjax.solver.descent.merit import Candidate, Evaluated, evaluated
from avgjax.solver.descent.newton_step import newton_step
from avgjax.solver.descent.rivals import NO_TRAIL, Trail
from avgjax.solver.seeds.means import averaged_over
from avgjax.solver.seeds.mesh import BLOCK, MeshPath, remeshed
from avgjax.solver.seeds.nodes import is_closed
from avgjax.solver.seeds.outline import Outline

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.1, 1e-3, 1e6
_FAIR_GAIN, _GOOD_GAIN = 0.05, 0.6  # of what was promised
_SMALLEST_GAIN, _NO_GAIN = 1e-6, 1e-7  # of the Δv: that ends a stage, and that is not even tried
_MOST_STEPS, _MOST_STEPS_IN_A_STAGE = 150, 25
_HOPELESS_PRIMER = 300  # costates grow without bound where no flight can follow the path


class Progress(IntEnum):
    CONVERGED = 0
    UNCONVERGED = 1
    OUTDONE = 2  # it was bound for a known minimum, or for a costlier one
    GOING = 3


class Minimum(NamedTuple):
    """Where a descent has come to."""

    path: MeshPath  # as it was at the last update of the multipliers
    progress: Number
    error: Number  # the virtual control and the constraints' residuals, as a share of the Δv
    trail: Trail
    trials: Number

    @property
    def cost(self) -> Number:
        """The propellant or the duration, with what the error would add to it."""
        return self.trail.cost

    @property
    def is_converged(self) -> Number:
        return self.progress == Progress.CONVERGED


class _Descent(NamedTuple):
    so_far: Minimum
    trial: Candidate  # the next to evaluate
    promised: Number = np.nan  # the gain of the step to it; NaN if it begins a stage
    damping: Number = _FIRST_DAMPING
    steps: Number = 0
    stage_ends_by: Number = _MOST_STEPS_IN_A_STAGE  # that many steps
    stage: Number = 0


def _first_that_holds(endings: dict[Progress, Number]) -> Array:
    progress = jnp.asarray(float(Progress.GOING))
    for ending, holds in reversed(endings.items()):
        progress = jnp.where(holds, float(ending), progress)
    return progress


def _proposed(outline: Outline, now: _Descent, at: Evaluated) -> _Descent:
    """With the least damping that gives a step. It promises nothing if no damping does."""
    held = now.so_far.path

    def tried(now: _Descent) -> _Descent:
        trial, gain = newton_step(outline, held, at, now.damping)
        is_flat = gain < _NO_GAIN * held.delta_v
        gain = jnp.where(is_flat | is_closed(trial.nodes), gain, np.nan)
        damping = jnp.where(is_flat, now.damping / 4, now.damping)
        damping = jnp.where(jnp.isnan(gain), jnp.maximum(4 * damping, _LEAST_DAMPING), damping)
        return now._replace(trial=trial, promised=gain, damping=damping)

    def going(now: _Descent) -> Array:
        return jnp.isnan(now.promised) & (now.damping < _MOST_DAMPING)

    now = lax.while_loop(going, tried, now._replace(promised=np.nan))
    return either(jnp.isnan(now.promised), now._replace(promised=0.0, damping=_FIRST_DAMPING), now)


def _next_stage(
    outline: Outline, now: _Descent, at: Evaluated, is_level: Array, accuracy: Number, rival: Trail
) -> _Descent:
    held = now.so_far.path
    error, cost, primers = updates.error_and_cost(outline, held, at)
    path = updates.updated(outline, held, at)
    trail = rivals.marked(now.so_far.trail, path, at.merit, cost, now.stage)
    is_sharp, is_stuck = held.smoothing <= updates.LAST_SMOOTHING, (now.promised == 0) & (error > 1)
    is_hopeless = 2 * jnp.sum(primers > _HOPELESS_PRIMER) > jnp.sum(held.widths > 0)
    progress = _first_that_holds({
        Progress.CONVERGED: is_level & is_sharp & (error < accuracy) & (now.stage > 0),
        Progress.OUTDONE: rivals.is_outdone(trail, rival, now.stage, path),
        Progress.UNCONVERGED: is_stuck | is_hopeless | (now.steps >= _MOST_STEPS),
    })  # fmt: skip
    path = either(
        progress == Progress.GOING, updates.sharpened(path, error, now.so_far.error), path
    )
    return now._replace(
        so_far=Minimum(path, progress, error, trail, now.so_far.trials),
        trial=Candidate.of(path),
        promised=np.nan,
        stage_ends_by=jnp.minimum(now.steps + _MOST_STEPS_IN_A_STAGE, _MOST_STEPS),
        stage=now.stage + 1,
    )


@Kernel
def _advanced(
    outline: Outline, now: _Descent, at: Evaluated, gain: Number, accuracy: Number, rival: Trail
) -> _Descent:
    """After a trial that gained so much. `at` is that trial, unless it was not taken."""
    so_far, delta_v = now.so_far, now.so_far.path.delta_v
    is_taken = gain > _FAIR_GAIN * now.promised
    is_refused = ~is_taken & ~jnp.isnan(now.promised)
    damping = jnp.where(gain > _GOOD_GAIN * now.promised, now.damping / 4, now.damping)
    damping = jnp.where(is_refused, jnp.maximum(4 * damping, _LEAST_DAMPING), damping)
    least = lax.cond(
        so_far.trials == 0, lambda: rivals.least_delta_v(outline, so_far.path, at), lambda: 0.0
    )
    progress = _first_that_holds(
        {Progress.UNCONVERGED: jnp.isnan(at.merit), Progress.OUTDONE: least > rival.merit}
    )
    so_far = so_far._replace(progress=progress, trials=so_far.trials + 1)
    now = now._replace(so_far=so_far, damping=damping, steps=now.steps + is_taken)

    # A path that is still far from a flight need not be lowered far before the next update.
    enough = jnp.maximum(2e-3 * so_far.error.clip(max=1) ** 1.5, accuracy**2)
    enough = delta_v * jnp.maximum(enough, _SMALLEST_GAIN)
    is_settled = is_taken & ((now.promised <= enough) | (now.steps >= now.stage_ends_by))
    is_going = progress == Progress.GOING
    now = lax.cond(is_going & ~is_settled, lambda: _proposed(outline, now, at), lambda: now)
    is_flat = ~is_settled & (now.promised < _NO_GAIN * delta_v)
    now = now._replace(steps=now.steps + is_flat)
    return lax.cond(
        is_going & (is_settled | is_flat),
        lambda: _next_stage(outline, now, at, now.promised <= enough, accuracy, rival),
        lambda: now,
    )


@Kernel
def descend(
    problem: Problem, path: MeshPath, count: Number, accuracy: Number, rival: Trail
) -> Minimum:
    """On that many intervals, until the error is under `accuracy` or the rival outdoes the path."""
    outline = Outline.of(problem)
    model = problem.quick_model.replace(**averaged_over(problem.model, path.duration / (2 * BLOCK)))
    tried = jax.jit(lambda now: evaluated(outline, model, now.so_far.path, now.trial))

    def onward(state: tuple[_Descent, Evaluated]) -> tuple[_Descent, Evaluated]:
        now, before = state
        after = tried(now)
        gain = before.merit - after.merit
        is_taken = jnp.isnan(now.promised) | (gain > _FAIR_GAIN * now.promised)
        at = lax.cond(is_taken, lambda: after, lambda: before)
        return _advanced(outline, now, at, gain, accuracy, rival), at

    def going(state: tuple[_Descent, Evaluated]) -> Array:
        return state[0].so_far.progress == Progress.GOING

    path = remeshed(outline, path, count)
    first = _Descent(Minimum(path, Progress.GOING, 1, NO_TRAIL, 0), Candidate.of(path))
    first = jax.tree.map(lambda part: jnp.asarray(part, float), first)
    nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(tried, first))
    return lax.while_loop(going, onward, (first, nothing))[0].so_far
