"""One adaptive flight of the state and any tangents, on diffrax's Dopri8.

The loop steps the solver itself, since `diffeqsolve` checks its arguments through host callbacks.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.dynamics import days_off, schedule
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.dynamics.hamiltonian import rates_in
from avgjax.dynamics.limits import altitude_costs
from avgjax.dynamics.model import (
    DURATION,
    LONGEST,
    LONGITUDE,
    MASS,
    TIME,
    Model,
    State,
)
from avgjax.dynamics.perturbations import j2_drift
from avgjax.dynamics.thermosphere import with_local_air
from avgjax.flight import sampling, status, stepping
from avgjax.flight.stepping import Control
from avgjax.values import array_module

LANES = 8  # tangents flown together: one vector register
# After the longest state, a flight sums J2's turning of the perigee and of the node, and the
# terms of the floor and of the ceiling.
APSE_DRIFT, NODE_DRIFT, FLOOR_COST, CEILING_COST, WIDTH = range(LONGEST, LONGEST + 5)
DRIFTS = slice(APSE_DRIFT, NODE_DRIFT + 1)
NO_SAMPLES, UNUSED_SAMPLES = np.zeros(0), np.full(256, np.inf)


class Path(NamedTuple):
    final: Float[Array, " WIDTH"]
    tangents: Float[Array, "lanes WIDTH"]
    samples: Float[Array, "n 1+lanes size"]  # the state, then its tangents; NaN after a stop
    status: Array
    steps: Array
    attempts: Array
    lowest_perigee: Array  # over the whole flight
    highest_apogee: Array


class _Stepping(NamedTuple):
    rows: Array  # the state, then its tangents
    tau: Array
    step: Array
    solver_state: Any
    last: Any  # the start of the last accepted step, and what interpolates it
    ideal: Array
    cautious: Array
    status: Array
    steps: Array
    attempts: Array
    extremes: Array  # the lowest perigee, and minus the highest apogee


def state_of(y: Any) -> State:
    """By name, for a state or for states along the last axis."""
    return State(*(y[..., n] for n in range(min(y.shape[-1], LONGEST))))


def widened(y: Any) -> Any:
    """A state, or states along the last axis, with zeros for what a flight sums."""
    return array_module(y).pad(y, [*[(0, 0)] * (y.ndim - 1), (0, WIDTH - y.shape[-1])])


def _field(y: Array, row: schedule.Row | None, model: Model) -> Array:
    x = state_of(y)
    model = with_local_air(x, model) if model.is_rough else model
    sums = (*j2_drift(x, model), *altitude_costs(x, model))
    field = jnp.array([*rates_in(row, y[:LONGEST], model), *(x.alpha * rate for rate in sums)])
    return field * y[DURATION] / field[LONGITUDE] if model.by_longitude else field


def _extremes(states: Array) -> Array:
    """Over even samples, with a parabola through each three."""
    x = state_of(states)
    values = jnp.stack([perigee(x), -apogee(x)])
    before, here, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
    bend = jnp.maximum(before - 2 * here + after, 1e-300)
    shift = jnp.clip((before - after) / (2 * bend), -1, 1)
    return jnp.min(here + shift * (after - before) / 2 + shift**2 * bend / 2, axis=1)


def _row_and_its_end(y: Array, tau: Array, model: Model) -> tuple[schedule.Row | None, Any]:
    """The schedule's row at this state; and the τ at which a step must stop, for it or a window."""
    y, row, next_time = lax.stop_gradient(y), None, np.inf
    if model.schedule is not None:
        row, next_time = schedule.row_at(y[TIME], model)
    if model.no_burn is not None and model.averaging != "none":
        next_time = jnp.minimum(next_time, lax.stop_gradient(days_off.next_edge(y[TIME], model)))
    return row, tau + (next_time - y[TIME]) / jnp.maximum(y[DURATION], 1e-100)


def _past_a_row(rows: Array, row: schedule.Row, model: Model) -> Array:
    """A flight that is ahead in time takes up the next row sooner, which moves its tangents."""
    y = rows[0]
    before, after = jax.lax.map(
        lambda each: _field(y, each, model),
        jax.tree.map(lambda *both: jnp.stack(both), row, schedule.row_at(y[TIME], model)[0]),
    )
    return rows.at[1:].add(jnp.outer(rows[1:, TIME] / y[DURATION], after - before))


def _reported(rows: Array, model: Model) -> Array:
    """The state and its tangents, with the costates that a schedule gives there."""
    if model.schedule is None:
        return rows
    steered = partial(schedule.steering, row=schedule.row_at(rows[0, TIME], model)[0], model=model)
    if len(rows) == 1:
        return steered(rows[0])[None]
    y, linear = jax.linearize(steered, rows[0])
    return jnp.concatenate([y[None], jax.vmap(linear)(rows[1:])])


def _integrate(
    field: Callable, start: Array, taus: Array, model: Model, control: Control, sample: Callable
) -> Path:
    import diffrax  # a cached program does not need it, and it is slow to import

    solver = diffrax.Dopri8(scan_kind="lax")
    term = diffrax.ODETerm(lambda _, rows, row: field(rows, row))
    fixed, span = control.fixed_steps > 0, control.span
    fixed_step = span / jnp.maximum(control.fixed_steps, 1)
    least_mass = jnp.maximum(model.dry_mass, 1e-3 * start[0, MASS])
    check = partial(status.check, model=model, least_mass=least_mass, surface=control.surface)

    def advance(now: _Stepping) -> _Stepping:
        row, row_end = _row_and_its_end(now.rows[0], now.tau, model)
        stop_at = jnp.where(row_end < span * (1 - 1e-9), row_end, span)
        end = jnp.where(now.tau + now.step * 1.001 > stop_at, stop_at, now.tau + now.step)
        step = end - now.tau
        new, error, dense, solver_state, _ = solver.step(
            term, now.tau, end, now.rows, row, now.solver_state, made_jump=row is not None
        )
        assert error is not None
        error = jnp.where(fixed, 0.0, stepping.scaled_error(now.rows, new, error, step, control))
        state_only = jax.tree.map(lambda rows: rows[..., 0, :], dense)
        curve = solver.interpolation_cls(t0=0.0, t1=1.0, **state_only)
        inside = jax.vmap(curve.evaluate)(stepping.LOOKS)
        season = 1.0 if model.averaging == "none" else stepping.hidden_season(inside, model)
        passed_over = (error <= 1) & (season < 1) & ~fixed
        accurate, stop = (error <= 1) & ~passed_over, check(new[0])
        stopped = accurate & (stop != status.OK)
        accept = accurate & ~stopped

        following, ideal = stepping.following(step, error, now.ideal, now.cautious)
        if row is not None:  # a step that a row's end cut short says little of the next
            following = jnp.where(
                accept & (end == stop_at), jnp.maximum(following, now.step), following
            )
            new = new if len(new) == 1 else _past_a_row(new, row, model)
        following = jnp.where(passed_over, season * step, jnp.where(stopped, 0.4 * step, following))
        following = jnp.minimum(following, stepping.longest(now.rows[0], model))
        following = jnp.where(fixed, fixed_step, following)
        stalled = (following < stepping.SHORTEST) | (now.attempts + 1 >= control.most_steps)
        code = jnp.where(stalled & ~(accept & (end == span)), status.STALLED, status.OK)
        code = jnp.where(stopped & (fixed | (step < control.resolution)), stop, code)

        last = (now.tau, dense) if len(taus) else None
        taken = (new, end, solver_state, last, jnp.minimum(now.extremes, _extremes(inside)))
        kept = (now.rows, now.tau, now.solver_state, now.last, now.extremes)
        rows, tau, solver_state, last, extremes = jax.tree.map(
            partial(jnp.where, accept), taken, kept
        )
        counts = (code, now.steps + accept, now.attempts + 1)
        return _Stepping(
            rows, tau, following, solver_state, last, ideal, ~accept, *counts, extremes
        )

    def goes_on(now: _Stepping, tau: Any) -> Array:
        return (now.tau <= tau) & (now.tau < span) & (now.status == status.OK)

    def spans(now: _Stepping, tau: Array) -> Array:
        return (now.last[0] <= tau) & (tau <= now.tau) & (now.steps > 0)

    def between(now: _Stepping, tau: Array) -> Array:
        return solver.interpolation_cls(t0=now.last[0], t1=now.tau, **now.last[1]).evaluate(tau)

    def reported(rows: Array) -> Array:
        return _reported(rows, model)[:, : model.size]

    zero, tau = jnp.zeros((), int), jnp.zeros(())
    step = jnp.where(fixed, fixed_step, 0.3 * stepping.longest(start[0], model))
    dense = {"y0": start, "y1": start, "k": jnp.zeros((solver.tableau.num_stages, *start.shape))}
    first_row = _row_and_its_end(start[0], tau, model)[0]
    now = _Stepping(
        start, tau, step, solver.init(term, tau, step, start, first_row),
        (tau, dense) if len(taus) else None, step, jnp.array(False), check(start[0]), zero, zero,
        _extremes(jnp.stack([start[0]] * 3)),
    )  # fmt: skip
    unreached = jnp.full((len(start), model.size), np.nan)
    if len(taus):
        flight = sampling.Stepper(advance, goes_on, spans, between, reported)
        now, samples = sample(flight, now, taus, unreached)
    else:
        now = lax.while_loop(partial(goes_on, tau=np.inf), advance, now)
        samples = unreached[None][:0]
    counts = (now.status, now.steps, now.attempts)
    final = _reported(now.rows, model)
    return Path(final[0], final[1:], samples, *counts, now.extremes[0], -now.extremes[1])


def lean(argument: Any) -> Any:
    """In a program that is only run, nothing takes a third derivative of H̃."""
    return argument.replace(sliver_nodes=1) if isinstance(argument, Model) else argument


@partial(Kernel, lean=lean, sample=sampling.one_by_one)
def fly(
    y0: Float[Array, " size"],
    model: Model,
    control: Control,
    taus: Array,
    *,
    sample: Callable = sampling.in_blocks,
) -> Path:
    """The state alone, sampled at the increasing `taus`."""
    model = model.roughened()

    def field(rows: Array, row: schedule.Row | None) -> Array:
        return _field(rows[0], row, model)[None]

    return _integrate(field, widened(y0)[None], taus, model, control, sample)


@partial(Kernel, lean=lean, sample=sampling.one_by_one)
def fly_tangents(
    y0: Float[Array, " size"],
    model: Model,
    control: Control,
    taus: Array,
    directions: Array,
    *,
    sample: Callable = sampling.in_blocks,
) -> Path:
    """The state with its variational equations, under error control.

    A row of `directions` is a change of `y0`, which one of `model.parameters()` may follow.
    """
    parameters, unravel = ravel_pytree(model.parameters() if directions.shape[1] > len(y0) else {})

    def field(rows: Array, row: schedule.Row | None) -> Array:
        def along(dy: Array, change: Array) -> tuple[Array, Array]:
            varied = lambda y, numbers: _field(y, row, model.replace(**unravel(numbers)))  # noqa: E731
            return jax.jvp(varied, (rows[0], parameters.astype(float)), (dy, change))

        value, tangents = jax.vmap(along, out_axes=(None, 0))(rows[1:], directions[:, len(y0) :])
        return jnp.concatenate([value[None], tangents])

    start = jnp.concatenate([y0[None], directions[:, : len(y0)]])
    return _integrate(field, widened(start), taus, model, control, sample)
