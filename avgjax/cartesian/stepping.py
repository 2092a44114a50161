"""Steps of a Cartesian flight, each of which ends at any switch that it meets."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.cartesian import forces, spacecraft
from avgjax.cartesian.forces import World, norm, orbit_axes
from avgjax.cartesian.spacecraft import (
    ATTITUDE,
    CRAFT_MASS,
    DISCHARGE,
    STATE_SIZE,
    Thruster,
)
from avgjax.cartesian.steering import Command, Law, command, throttles
from avgjax.compile.kernel import Kernel

POINTS = 8  # recorded in each step, and searched for a switch
PLACES = np.arange(1, POINTS + 1) / POINTS
_ATTEMPTS = 192
_TOLERANCE = 1e-11
_PAST_A_SWITCH_S = 2e-6
_ATTITUDE_LAG = 0.1  # in radians of a circular orbit at that height
_ATTITUDE_SIZE = 1e4  # against which its errors count: it needs no more than a microradian


class Steps(NamedTuple):
    """A row for each step. Its points are evenly spaced, and the last is at its end."""

    start: Any
    end: Any  # the same as `start` for an attempt that is not a step
    states: Any
    directions: Any  # radial, transverse and normal: at the start, and at each point
    share: Any  # of the thrust that the engine is asked for
    point: Any  # the throttle table's, counted through the bands
    sunlit: Any
    next_step: Any


class Mode(NamedTuple):
    """What is held through a step. A change of any of these is a switch."""

    taken: Array  # for each operating point, whether the engine is at that one or a stronger
    band: Array
    is_sunlit: Array
    is_powered: Array
    is_going: Array


def _order(law: Law, engine: Thruster, t: Array, state: Array) -> Command:
    """With a limit on the turn rate, it is for the direction in which the engine really points."""
    order = command(law, t, state[:3])
    if engine.turn_rate is None:
        return order
    direction = orbit_axes(state) @ state[ATTITUDE] / norm(state[ATTITUDE])
    return order._replace(direction=direction, worth=order.worth * (direction @ order.direction))


def _look(world: World, law: Law, engine: Thruster, t: Array, state: Array) -> tuple[Mode, Array]:
    """Also the direction of the thrust."""
    order = _order(law, engine, t, state)
    points = spacecraft.settings(engine, state, order.sky.sun)
    S = spacecraft.thresholds(points, order.level, order.surcharges) - order.worth
    taken = throttles(law, S, order.gate)[0] & (points.band >= 0)
    if engine.turn_rate is not None:  # even an engine that is always on does not fire backward
        taken &= order.worth > 0
    is_powered = is_sunlit = forces.shadow(world, state[:3], order.sky.sun) < 0
    if engine.battery is not None and engine.bus is not None:  # `charge` rests it in time
        is_powered = jnp.array(True)
    elif engine.battery is not None:
        is_powered |= state[DISCHARGE] * jnp.max(points.draws) < engine.battery
    is_going = (state[CRAFT_MASS] > engine.dry_mass) & (
        norm(state[:3]) > engine.lowest * world.radius
    )
    return Mode(taken, points.band, is_sunlit, is_powered, is_going), order.direction


def _differs(mode: Mode, other: Mode) -> Array:
    return jnp.any(jnp.hstack(mode) != jnp.hstack(other))


def _wanted(law: Law, t: Array, state: Array) -> Array:
    return command(law, t, state[:3]).direction @ orbit_axes(state)


def _field(t: Any, state: Array, args: tuple[World, Law, Thruster, Mode, Any]) -> Array:
    world, law, engine, mode, air = args
    order = _order(law, engine, t, state)
    points = spacecraft.settings(engine, state, order.sky.sun)
    S = spacecraft.thresholds(points, order.level, order.surcharges) - order.worth
    used = mode.taken * throttles(law, S, order.gate)[1]
    used *= jnp.where(mode.is_powered, 1.0, engine.in_shadow)
    draw = (engine.thrust > 0) * used @ jnp.diff(points.draws, prepend=0.0)
    used *= engine.thrust - engine.min_thrust
    thrust, flow = (
        engine.min_thrust + used @ jnp.diff(shares, prepend=0.0)
        for shares in (points.thrusts, points.flows)
    )
    total = forces.acceleration(world, t, state, mode.is_sunlit * 1.0, order.sky, air)
    total += thrust / state[CRAFT_MASS] * order.direction @ orbit_axes(state)
    motion = jnp.hstack([state[3:6], total])
    flux = 0.0 if engine.belt is None else spacecraft.proton_flux(engine, state[:3] / world.radius)
    turning = jnp.zeros(3)
    if engine.turn_rate is not None:
        wanted, rate = jax.jvp(partial(_wanted, law), (t, state[:6]), (jnp.ones_like(t), motion))
        lag = _ATTITUDE_LAG * jnp.sqrt(norm(state[:3]) ** 3 / world.mu)
        turning = spacecraft.slew(engine, state[ATTITUDE], wanted, rate, lag)
    discharge = spacecraft.discharging(engine, state, order.sky.sun, mode.is_sunlit, draw)
    sums = (-flow / engine.exhaust_speed, thrust / state[CRAFT_MASS], flux, discharge)
    return jnp.hstack([motion, *sums, turning])


@Kernel
def advance(
    world: World, law: Law, engine: Thruster, state: Array, start: Array, end: Array, step: Array
) -> Steps:
    """It may stop short of `end`: the caller goes on from the last step."""
    import diffrax  # a cached program does not need it, and it is slow to import

    solver, term = diffrax.Dopri8(scan_kind="lax"), diffrax.ODETerm(_field)

    look = partial(_look, world, law, engine)
    if engine.turn_rate is not None:  # a spacecraft starts in the attitude that it needs
        is_set = norm(state[ATTITUDE]) > 0.5
        state = state.at[ATTITUDE].set(
            jnp.where(is_set, state[ATTITUDE], _wanted(law, start, state))
        )

    def attempt(t: Array, state: Array, step: Array) -> Steps:
        mode, first_direction = look(t, state)
        is_full = mode.is_sunlit if engine.bus is None else state[DISCHARGE] < 0
        state = jnp.where(is_full & (np.arange(STATE_SIZE) == DISCHARGE), 0.0, state)
        later = jnp.minimum(t + step, end)
        air = forces.air_then(world, command(law, (t + later) / 2, state[:3]).sky)
        args = world, law, engine, mode, air
        new, error, dense, _, _ = solver.step(
            term, t, later, state, args, (jnp.array(True), jnp.zeros(STATE_SIZE)), False
        )
        assert error is not None
        orbit = [*[norm(state[:3])] * 3, *[norm(state[3:6])] * 3]
        size = jnp.array([*orbit, state[CRAFT_MASS], *[np.inf] * 3, *[_ATTITUDE_SIZE] * 3])
        error = jnp.nan_to_num(jnp.max(abs(error) / size) / _TOLERANCE, nan=1e9)
        curve = solver.interpolation_cls(t0=t, t1=later, **dense)

        def points(until: Array) -> tuple[Array, Array, Array]:
            def point(time: Array) -> tuple:
                there = jnp.where(time == later, new, curve.evaluate(time))
                now, direction = look(time, there)
                return there, _differs(now, mode), direction

            return lax.map(point, jnp.where(PLACES == 1, until, t + (until - t) * PLACES))

        def to_the_switch() -> tuple[Array, tuple]:
            def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
                middle = (ends[0] + ends[1]) / 2
                past = _differs(look(middle, curve.evaluate(middle))[0], mode)
                return jnp.where(past, ends[0], middle), jnp.where(past, middle, ends[1])

            high = t + (later - t) * jnp.min(jnp.where(found[1], PLACES, 1.0))
            ends = (high - (later - t) / POINTS, high)
            high = lax.while_loop(lambda ends: ends[1] - ends[0] > _PAST_A_SWITCH_S, halve, ends)[1]
            high = jnp.minimum(high + _PAST_A_SWITCH_S, later)
            return high, points(high)

        found, taken = points(later), (error <= 1) & mode.is_going
        until, (states, _, directions) = lax.cond(
            taken & jnp.any(found[1]), to_the_switch, lambda: (later, found)
        )
        growth = jnp.clip(0.85 * jnp.maximum(error, 1e-9) ** (-1 / 8), 0.2, 4)
        step = jnp.where(taken & (later == end), step, (later - t) * growth) * mode.is_going
        directions = jnp.vstack([first_direction, directions])
        return Steps(
            t,
            jnp.where(taken, until, t),
            jnp.where(taken, states, state),
            directions,
            mode.taken[0] * jnp.where(mode.is_powered, 1.0, engine.in_shadow),
            mode.band * len(mode.taken) + jnp.sum(mode.taken) - 1,
            mode.is_sunlit * 1.0,
            step,
        )

    def go_on(last: Steps, _: None) -> tuple[Steps, Steps]:
        going = (last.end < end) & (last.next_step > 0)
        now = lax.cond(
            going,
            lambda: attempt(last.end, last.states[-1], last.next_step),
            lambda: last._replace(start=last.end),
        )
        return now, now

    zero = jnp.zeros(())
    first = Steps(
        start,
        start,
        jnp.tile(state, (POINTS, 1)),
        jnp.zeros((POINTS + 1, 3)),
        zero,
        zero,
        zero,
        step,
    )
    return lax.scan(go_on, first, length=_ATTEMPTS)[1]
