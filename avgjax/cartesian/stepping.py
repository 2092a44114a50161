"""Steps of a Cartesian flight, each of which ends at any switch that it meets."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.cartesian import forces
from avgjax.cartesian.forces import World, norm
from avgjax.cartesian.steering import Law, command
from avgjax.compile.kernel import Kernel
from avgjax.constants import Number

POINTS = 8  # recorded in each step, and searched for a switch
_ATTEMPTS = 96
_TOLERANCE = 1e-11
_PAST_A_SWITCH_S = 2e-6
_PLACES = np.arange(1, POINTS + 1) / POINTS


class Engine(NamedTuple):
    thrust: Number  # in kN
    min_thrust: Number
    exhaust_speed: Number
    in_shadow: Number  # the share of the thrust that is left there
    dry_mass: Number
    pointing: Any = (0.0, 0.0, 0.0)  # a small turn about the radial, transverse and normal axes
    lowest: Number = 1.0  # the radius at which a flight ends, in body radii


class Steps(NamedTuple):
    """A row for each step. Its points are evenly spaced, and the last is at its end."""

    start: Any
    end: Any  # the same as `start` for an attempt that is not a step
    states: Any  # position, velocity and mass
    directions: Any  # radial, transverse and normal: at the start, and at each point
    share: Any  # of the thrust that the engine is asked for
    sunlit: Any
    next_step: Any


def _field(t: Any, state: Array, args: tuple) -> Array:
    world, law, engine, share, sunlit = args
    r, v, order = state[:3], state[3:6], command(law, t, state[:3])
    thrust = engine.min_thrust + (engine.thrust - engine.min_thrust) * share * order.throttle
    direction = order.direction + jnp.cross(jnp.stack(engine.pointing), order.direction)
    radial, normal = r / norm(r), jnp.cross(r, v) / norm(jnp.cross(r, v))
    push = direction[0] * radial + direction[1] * jnp.cross(normal, radial) + direction[2] * normal
    total = forces.acceleration(world, t, state, sunlit, order.sun, order.moon)
    total += thrust / state[6] * push / (norm(push) + 1e-150)
    return jnp.hstack([v, total, -thrust / engine.exhaust_speed])


@partial(Kernel, returns=Steps)
def advance(
    world: World, law: Law, engine: Engine, state: Array, start: Array, end: Array, step: Array
) -> Steps:
    """It may stop short of `end`: the caller goes on from the last step."""
    import diffrax  # a cached program does not need it, and it is slow to import

    solver, term = diffrax.Dopri8(scan_kind="lax"), diffrax.ODETerm(_field)

    def look(t: Array, state: Array) -> tuple[Array, Array]:
        """Whether the engine is on, the Sun is up and the flight can go on; and the direction."""
        order = command(law, t, state[:3])
        going = (state[6] > engine.dry_mass) & (norm(state[:3]) > engine.lowest * world.radius)
        return jnp.stack(
            [order.off < 0, forces.shadow(world, state[:3], order.sun) < 0, going]
        ), order.direction

    def attempt(t: Array, state: Array, step: Array) -> Steps:
        mode, first_direction = look(t, state)
        share = mode[0] * jnp.where(mode[1], 1.0, engine.in_shadow)
        later = jnp.minimum(t + step, end)
        args = (world, law, engine, share, mode[1] * 1.0)
        new, error, dense, _, _ = solver.step(
            term, t, later, state, args, (jnp.array(True), jnp.zeros(7)), False
        )
        assert error is not None
        size = jnp.array([*[norm(state[:3])] * 3, *[norm(state[3:6])] * 3, state[6]])
        error = jnp.nan_to_num(jnp.max(abs(error) / size) / _TOLERANCE, nan=1e9)
        curve = solver.interpolation_cls(t0=t, t1=later, **dense)

        def points(until: Array) -> tuple[Array, Array, Array]:
            def point(time: Array) -> tuple:
                there = jnp.where(time == later, new, curve.evaluate(time))
                now, direction = look(time, there)
                return there, jnp.any(now != mode), direction

            return lax.map(point, jnp.where(_PLACES == 1, until, t + (until - t) * _PLACES))

        def to_the_switch() -> tuple[Array, tuple]:
            def halve(ends: tuple[Array, Array]) -> tuple[Array, Array]:
                middle = (ends[0] + ends[1]) / 2
                past = jnp.any(look(middle, curve.evaluate(middle))[0] != mode)
                return jnp.where(past, ends[0], middle), jnp.where(past, middle, ends[1])

            high = t + (later - t) * jnp.min(jnp.where(found[1], _PLACES, 1.0))
            ends = (high - (later - t) / POINTS, high)
            high = lax.while_loop(lambda ends: ends[1] - ends[0] > _PAST_A_SWITCH_S, halve, ends)[1]
            high = jnp.minimum(high + _PAST_A_SWITCH_S, later)
            return high, points(high)

        found, taken = points(later), (error <= 1) & mode[2]
        until, (states, _, directions) = lax.cond(
            taken & jnp.any(found[1]), to_the_switch, lambda: (later, found)
        )
        growth = jnp.clip(0.85 * jnp.maximum(error, 1e-9) ** (-1 / 8), 0.2, 4)
        step = jnp.where(taken & (later == end), step, (later - t) * growth) * mode[2]
        directions = jnp.vstack([first_direction, directions])
        return Steps(
            t,
            jnp.where(taken, until, t),
            jnp.where(taken, states, state),
            directions,
            share,
            mode[1] * 1.0,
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
        start, start, jnp.tile(state, (POINTS, 1)), jnp.zeros((POINTS + 1, 3)), zero, zero, step
    )
    return lax.scan(go_on, first, length=_ATTEMPTS)[1]
