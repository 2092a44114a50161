"""All that a hold knows of the physics: the Hamiltonian's rates, coasting and burning."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.constants import Number, Values
from avgjax.dynamics import days_off, rationing
from avgjax.dynamics.averaging import burn_fraction, nodes_of
from avgjax.dynamics.engine import engine_at
from avgjax.dynamics.geometry import body_position, mean_motion
from avgjax.dynamics.hamiltonian import rates
from avgjax.dynamics.model import ALL_COSTATES, DELTA_V, LONGITUDE, MASS, Forces, Model
from avgjax.dynamics.primer import usable_primer
from avgjax.flight.integrate import lean, state_of
from avgjax.holds.coordinates import (
    COUNT,
    OF_THE_ORBIT,
    SIZE,
    Point,
    point_of,
    state_at,
    steered_point,
)

STEPS = 4  # of an interval
_NUDGE = 1e-7
_NODES, _RAMP = 128, 1e-3


class Frame(NamedTuple):
    polar: Number
    is_held: Float[Values, " 8"]  # 1 for a coordinate that the box bears on
    least_size: Number  # a first flight has no thrust, and must not fall out of the sky


class Intervals(NamedTuple):
    """A row for each. One starts at the last one's end, but with its node's held coordinates."""

    starts: Float[Values, " n"]
    durations: Float[Values, " n"]
    nodes: Float[Values, "n 8"]
    pushes: Float[Values, "n 8"]  # the engine's mean rates


class Flight(NamedTuple):
    points: Float[Values, "n steps+1 8"]
    slopes: Float[Values, "n 6 6"]  # of the orbit's coasting rates, at the middle
    last_rates: Float[Values, "n 8"]  # coasting


@partial(Kernel, lean=lean)
def _coasting(point: Point, t: Number, frame: Frame, model: Model) -> Point:
    point = jnp.asarray(point).at[SIZE].set(jnp.maximum(point[SIZE], frame.least_size))
    y = state_at(point, t, frame.polar)
    return jax.jvp(partial(point_of, polar=frame.polar), (y,), (rates(y, model),))[1]


@Kernel
def flown(first: Point, intervals: Intervals, frame: Frame, model: Model) -> Flight:
    """Through the intervals, each with its steady push. One with no duration is passed over."""
    import diffrax  # a cached program does not need it, and it is slow to import

    solver = diffrax.Tsit5(scan_kind="lax")
    term = diffrax.ODETerm(lambda t, point, push: _coasting(point, t, frame, model) + push)

    def across(point: Array, interval: Intervals) -> Flight:
        start, step, push = interval.starts, interval.durations / STEPS, interval.pushes

        def advance(now: tuple, n: Array) -> tuple[tuple, Array]:
            t = start + n * step
            point, _, _, memory, _ = solver.step(term, t, t + step, now[0], push, now[1], False)
            return (point, memory), point

        point = jnp.where(frame.is_held > 0, interval.nodes, point)
        memory = solver.init(term, start, start + step, point, push)
        points = jnp.vstack([point, lax.scan(advance, (point, memory), jnp.arange(STEPS))[1]])
        nudged = points[STEPS // 2] + _NUDGE * np.eye(OF_THE_ORBIT + 1, COUNT, -1)
        middle, end = start + step * STEPS / 2, start + step * STEPS
        near = lax.map(lambda each: _coasting(each, middle, frame, model), nudged)
        slopes = (near[1:] - near[0]).T[:OF_THE_ORBIT] / _NUDGE
        return Flight(points, slopes, _coasting(points[-1], end, frame, model))

    def onward(point: Array, interval: Intervals) -> tuple[Array, Flight]:
        still = Flight(jnp.tile(point, (STEPS + 1, 1)), jnp.zeros((OF_THE_ORBIT,) * 2), 0 * point)
        flight = lax.cond(interval.durations > 0, across, lambda *_: still, point, interval)
        return flight.points[-1], flight

    return lax.scan(onward, first, intervals)[1]


class Steering(NamedTuple):
    """A row for each way to burn through a revolution."""

    costates: Float[Values, "*n 6"]  # of the orbit's coordinates; only their direction counts
    levels: Float[Values, "*n"]  # the primer's peak over the size at which the engine starts


class Burning(NamedTuple):
    """What one revolution does and costs, for each way to burn."""

    pushes: Float[Values, "*n 8"]
    delta_v_rates: Float[Values, "*n"]
    across_shares: Float[Values, "*n"]  # the share of its Δv that is north-south
    own_levels: Float[Values, "*n"]  # of the costates as they were given
    burn_fractions: Float[Values, "*n"]
    burns: Float[Values, "*n"]  # how many it has


def engine_alone(model: Model) -> Model:
    """Fixed thrusters switch at no polynomial's roots, so the revolution is sampled."""
    model = model.replace(forces=Forces(zonals=np.zeros(1)), moon=None, weather=None, belt=None)
    return model.replace(averaging="single-arc", nodes=_NODES, smoothing=_RAMP)


def _burning(point: Point, t: Array, steering: Steering, polar: Number, model: Model) -> Burning:
    y = jnp.asarray(state_at(point, t, polar))
    by_the_state = jax.vjp(partial(steered_point, polar=polar), y)[1]
    costates = by_the_state(jnp.pad(steering.costates, (0, COUNT - OF_THE_ORBIT)))[0]
    places = slice(ALL_COSTATES.start, ALL_COSTATES.start + OF_THE_ORBIT)
    x, sun = state_of(y.at[places].set(costates[:OF_THE_ORBIT])), body_position(model.sun, t, model)
    free = rationing.unpriced(x, sun, model)
    (at,), engine = nodes_of(x, sun, free, model), engine_at(x, sun, free, model)
    own_level = jnp.max((1 - at.S) * (at.k_e > 0)) / (1 + engine.offsets[0])
    scale = steering.levels / jnp.maximum(own_level, 1e-20)
    y = y.at[places].set(scale * costates[:OF_THE_ORBIT])
    x = state_of(y)
    change = rates(y, model).at[LONGITUDE].add(-mean_motion(x))
    (at,) = nodes = nodes_of(x, sun, rationing.ration_at(x, sun, model), model)
    is_on = 1.0 * (at.k_e * at.sigma > 0)
    _, along, across = map(abs, usable_primer(x, at.cos, at.sin, model))
    burnt = at.weight * at.k_e * at.sigma
    by_the_rocket = -model.exhaust_speed * change[MASS] / x.m
    return Burning(
        jax.jvp(partial(point_of, polar=polar), (y,), (change,))[1],
        by_the_rocket if model.points is None else change[DELTA_V],
        jnp.sum(burnt * across / (along + across + 1e-100)) / (jnp.sum(burnt) + 1e-100),
        own_level,
        burn_fraction(nodes, x, model) * days_off.availability(t, model),
        jnp.maximum(jnp.sum(is_on * (1 - jnp.roll(is_on, 1))), jnp.max(is_on)),
    )


@partial(Kernel, lean=lean)
def burning(
    points: Float[Values, "n 8"], times: Values, steering: Steering, polar: Number, model: Model
) -> Burning:
    """For each row, in the model of `engine_alone`."""
    of_a_row = partial(_burning, polar=polar, model=model)
    return lax.map(lambda row: of_a_row(*row), (points, times, steering))
