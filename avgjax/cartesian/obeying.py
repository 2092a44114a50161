"""Fly time-tagged commands, as a spacecraft does that cannot tell where it is.

The commands are those of a predicted path: at each time its thrust, and its pitch and yaw.
"""

from collections import deque
from collections.abc import Callable, Iterator
from copy import copy
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.cartesian import forces
from avgjax.cartesian.forces import World, norm, orbit_axes
from avgjax.cartesian.path import Trajectory
from avgjax.cartesian.spacecraft import CRAFT_DELTA_V, CRAFT_MASS, Thruster
from avgjax.cartesian.stepping import PLACES, POINTS, Steps
from avgjax.cartesian.tracks import Surroundings, Tracks
from avgjax.compile.kernel import Kernel

_BATCH = 256
_LONGEST_TURN = 0.25  # in one step, in radians of a circular orbit at that height
_OWN = CRAFT_DELTA_V + 1  # the numbers that are flown; the rest of the state is as predicted
# Through a step the commands are polynomials in a variable that runs from −1 to 1. These give their
# coefficients: from the values at the step's points, and from the means between the points.
_NODES, _DEGREES = np.linspace(-1, 1, POINTS + 1), np.arange(1, POINTS + 1)
_FROM_VALUES = np.linalg.inv(np.vander(_NODES, increasing=True))
_FROM_MEANS = np.linalg.inv(np.diff(_NODES[:, None] ** _DEGREES / _DEGREES, axis=0) * POINTS / 2)


class Departures(NamedTuple):
    """How the spacecraft differs from the one that was predicted."""

    thrust: float = 1.0
    pointing: Any = (0.0, 0.0, 0.0)  # a small turn about the radial, transverse and normal axes
    density: Callable[[np.ndarray], Any] = lambda _: 1.0  # by the seconds after departure


class _OrderedSteps(NamedTuple):
    """A row for each of the prediction's steps."""

    start: Any
    length: Any
    thrust: Any  # in kN; the mean up to each of its points
    flow: Any
    directions: Any  # at its start, and at each point
    sunlit: Any
    sky: Any
    density: Any


def _field(t: Any, state: Array, args: tuple[World, _OrderedSteps, Any]) -> Array:
    """The order holds the coefficients of its thrust, flow and directions."""
    world, order, air = args
    u = 2 * (t - order.start) / order.length - 1
    powers = jnp.stack([u**n for n in range(POINTS + 1)])
    direction, push = powers @ order.directions, powers[:-1] @ order.thrust / state[CRAFT_MASS]
    world = World(**vars(world) | {"drag_area": order.density * world.drag_area})
    total = forces.acceleration(world, t, state, order.sunlit, Surroundings.of(order.sky), air)
    total += push * direction @ orbit_axes(state) / (norm(direction) + 1e-150)
    return jnp.hstack([state[3:6], total, -powers[:-1] @ order.flow, push])


@Kernel
def _obey(
    world: World, orders: _OrderedSteps, state: Array, scale: Array, pointing: Array
) -> Array:
    """The state at each point of each order. It stands still once it is underground."""
    import diffrax  # a cached program does not need it, and it is slow to import

    solver, term = diffrax.Dopri8(scan_kind="lax"), diffrax.ODETerm(_field)

    def through(state: Array, order: _OrderedSteps) -> tuple[Array, Array]:
        order = order._replace(
            thrust=scale * _FROM_MEANS @ order.thrust,
            flow=scale * _FROM_MEANS @ order.flow,
            directions=_FROM_VALUES @ (order.directions + jnp.cross(pointing, order.directions)),
        )
        times, unknown = order.start + order.length * PLACES, (jnp.array(True), jnp.zeros(_OWN))
        args = world, order, forces.air_then(world, Surroundings.of(order.sky))

        # A spacecraft that has slipped in phase may need shorter steps than the predicted one.
        def step(now: tuple[Array, Array]) -> tuple[Array, Array]:
            t, points = now
            longest = _LONGEST_TURN * jnp.sqrt(norm(points[-1, :3]) ** 3 / world.mu)
            later = jnp.minimum(t + longest, times[-1])
            new, _, dense, _, _ = solver.step(term, t, later, points[-1], args, unknown, False)
            on_the_way = lax.map(solver.interpolation_cls(t0=t, t1=later, **dense).evaluate, times)
            points = jnp.where(times[:, None] > t, on_the_way, points)
            return later, jnp.where(times[:, None] < later, points, new)

        def going(now: tuple[Array, Array]) -> Array:
            return (now[0] < times[-1]) & (norm(now[1][-1, :3]) > world.radius)

        points = lax.while_loop(going, step, (order.start, jnp.tile(state, (POINTS, 1))))[1]
        return points[-1], points

    return lax.scan(through, state, orders)[1]


class Commands:
    def __init__(self, predicted: Trajectory, tracks: Tracks) -> None:
        (times, states), steps = predicted.points, predicted.steps
        lengths = steps.end - steps.start
        masses = (states[1:, CRAFT_MASS] + states[:-1, CRAFT_MASS]) / 2
        hours, middles = np.arange(times[0], times[-1] + 3600, 3600), steps.start + lengths / 2

        def rates(changes: np.ndarray) -> np.ndarray:
            return changes.reshape(-1, POINTS) * POINTS / lengths[:, None]

        self.steps = steps
        self.orders = _OrderedSteps(
            start=steps.start,
            length=lengths,
            thrust=rates(np.diff(states[:, CRAFT_DELTA_V]) * masses),
            flow=rates(-np.diff(states[:, CRAFT_MASS])),
            directions=steps.directions,
            sunlit=steps.sunlit,
            sky=np.column_stack([np.interp(middles, hours, track) for track in tracks(hours).T]),
            density=np.ones(len(lengths)),
        )

    def as_flown(self, burnt: np.ndarray, engine: Thruster) -> Self:
        """With the engine on between each pair of these times, and at no other."""
        orders, flown = self.orders, copy(self)
        gaps = orders.length[:, None] / POINTS
        ends = orders.start[:, None] + orders.length[:, None] * PLACES
        shares = sum(
            np.clip(np.minimum(ends, off) - np.maximum(ends - gaps, on), 0, None) / gaps
            for on, off in burnt
        )
        was_planned = orders.thrust > 1e-6 * engine.thrust
        flown.orders = orders._replace(
            thrust=shares * np.where(was_planned, orders.thrust, engine.thrust),
            flow=shares * np.where(was_planned, orders.flow, engine.thrust / engine.exhaust_speed),
        )
        return flown

    def delta_v(self, mass_kg: float) -> float:
        """About that of all the burns, in km/s."""
        return float(self.orders.thrust.mean(axis=1) @ self.orders.length / mass_kg)

    def _batches(self, world: World, state: np.ndarray, departures: Departures) -> Iterator:
        """The states at the orders' points, for some orders at a time."""
        orders = self.orders
        orders = orders._replace(density=orders.density * departures.density(orders.start))
        state, pointing = state[:_OWN], np.asarray(departures.pointing)
        for first in range(0, len(orders.start), _BATCH):
            batch = _OrderedSteps(*(_padded(rows[first : first + _BATCH]) for rows in orders))
            points = _obey(world, batch, state, departures.thrust, pointing)
            state = points[-1, -1]
            yield points[: len(orders.start) - first]

    def end(self, world: World, state: np.ndarray, departures: Departures) -> np.ndarray:
        return deque(self._batches(world, state, departures), maxlen=1)[0][-1, -1]

    def obeyed(
        self, path: Trajectory, world: World, departures: Departures, dry_mass: float
    ) -> Trajectory:
        """The path, flown on through these commands unless the surface or the dry mass comes."""
        states = self.steps.states.copy()
        states[..., :_OWN] = np.vstack(list(self._batches(world, path.last.state, departures)))
        is_up = np.linalg.norm(states[:, -1, :3], axis=1) > world.radius
        is_going = is_up & (states[:, -1, CRAFT_MASS] > dry_mass)
        path.stopped = not is_going.all()
        count = np.argmin(is_going) + 1 if path.stopped else len(states)
        directions = turned(self.steps.directions, departures.pointing)
        steps = self.steps._replace(states=states, directions=directions)
        return path.add(Steps(*(part[:count] for part in steps)))


def _padded(rows: np.ndarray) -> np.ndarray:
    """Past the last order, the rows have no length."""
    if len(rows) == _BATCH:
        return rows
    return np.concatenate([rows, np.zeros((_BATCH - len(rows), *rows.shape[1:]))])


def turned(directions: np.ndarray, pointing: Any) -> np.ndarray:
    moved = directions + directions @ np.cross(pointing, np.eye(3))
    return moved / (np.linalg.norm(moved, axis=-1, keepdims=True) + 1e-300)
