"""Fly time-tagged commands, as a spacecraft does that cannot tell where it is.

The commands are those of a predicted path: at each time its thrust, and its pitch and yaw.
"""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.cartesian import forces
from avgjax.cartesian.forces import World, norm, orbit_axes
from avgjax.cartesian.path import Path
from avgjax.cartesian.spacecraft import CRAFT_DELTA_V, CRAFT_MASS, Engine
from avgjax.cartesian.stepping import POINTS, Steps
from avgjax.cartesian.tracks import Sky, Tracks
from avgjax.compile.kernel import Kernel

_BATCH = 1024
_LONGEST_TURN = 0.06  # in one step, in radians of a circular orbit at that height
_OWN = CRAFT_DELTA_V + 1  # the numbers that are flown; the rest of the state is as predicted


class Departures(NamedTuple):
    """How the spacecraft differs from the one that was predicted."""

    thrust: float = 1.0
    pointing: Any = (0.0, 0.0, 0.0)  # a small turn about the radial, transverse and normal axes
    density: Callable[[np.ndarray], Any] = lambda _: 1.0  # by the seconds after departure


class _Orders(NamedTuple):
    """A row for each stretch between two of the prediction's points."""

    start: Any
    length: Any
    thrust: Any  # in kN
    flow: Any
    directions: Any  # at its start, middle and end
    sunlit: Any
    sky: Any
    density: Any


def _field(t: Any, state: Array, args: tuple[World, _Orders]) -> Array:
    world, order = args
    u = (t - order.start) / order.length
    weights = jnp.stack([(1 - u) * (1 - 2 * u), 4 * u * (1 - u), u * (2 * u - 1)])
    direction, push = weights @ order.directions, order.thrust / state[CRAFT_MASS]
    world = World(**vars(world) | {"drag_area": order.density * world.drag_area})
    total = forces.acceleration(world, t, state, order.sunlit, Sky.of(order.sky))
    total += push * direction @ orbit_axes(state) / (norm(direction) + 1e-150)
    return jnp.hstack([state[3:6], total, -order.flow, push])


@Kernel
def _obey(world: World, orders: _Orders, state: Array) -> Array:
    """The state at the end of each order. It stands still once it is underground."""
    import diffrax  # a cached program does not need it, and it is slow to import

    solver, term = diffrax.Tsit5(scan_kind="lax"), diffrax.ODETerm(_field)

    def through(state: Array, order: _Orders) -> tuple[Array, Array]:
        end, unknown = order.start + order.length, (jnp.array(True), jnp.zeros(_OWN))

        def step(now: tuple[Array, Array]) -> tuple[Array, Array]:
            t, state = now
            later = jnp.minimum(t + _LONGEST_TURN * jnp.sqrt(norm(state[:3]) ** 3 / world.mu), end)
            return later, solver.step(term, t, later, state, (world, order), unknown, False)[0]

        def going(now: tuple[Array, Array]) -> Array:
            return (now[0] < end) & (norm(now[1][:3]) > world.radius)

        state = lax.while_loop(going, step, (order.start, state))[1]
        return state, state

    return lax.scan(through, state, orders)[1]


class Commands:
    def __init__(self, predicted: Path, tracks: Tracks) -> None:
        (times, states), self.steps = predicted.points, predicted.steps
        lengths = np.diff(times)
        per_second = 1 / np.maximum(lengths, 1e-300)
        masses = (states[1:, CRAFT_MASS] + states[:-1, CRAFT_MASS]) / 2
        hours = np.arange(times[0], times[-1] + 3600, 3600)
        middles = times[:-1] + lengths / 2
        self.orders = _Orders(
            start=times[:-1],
            length=lengths,
            thrust=np.diff(states[:, CRAFT_DELTA_V]) * masses * per_second,
            flow=-np.diff(states[:, CRAFT_MASS]) * per_second,
            directions=_with_middles(self.steps.directions),
            sunlit=np.repeat(self.steps.sunlit, POINTS),
            sky=np.column_stack([np.interp(middles, hours, track) for track in tracks(hours).T]),
            density=np.ones(len(lengths)),
        )

    def as_flown(self, burnt: np.ndarray, engine: Engine) -> Self:
        """With the engine on between each pair of these times, and at no other."""
        orders, flown = self.orders, copy(self)
        starts, ends = orders.start[:, None], (orders.start + orders.length)[:, None]
        overlaps = np.clip(np.minimum(ends, burnt[:, 1]) - np.maximum(starts, burnt[:, 0]), 0, None)
        shares = overlaps.sum(axis=1) / np.maximum(orders.length, 1e-300)
        was_planned = orders.thrust > 1e-6 * engine.thrust
        flown.orders = orders._replace(
            thrust=shares * np.where(was_planned, orders.thrust, engine.thrust),
            flow=shares * np.where(was_planned, orders.flow, engine.thrust / engine.exhaust_speed),
        )
        return flown

    def delta_v(self, mass_kg: float) -> float:
        """About that of all the burns, in km/s."""
        return float(self.orders.thrust @ self.orders.length / mass_kg)

    def _states(self, world: World, state: np.ndarray, departures: Departures) -> np.ndarray:
        orders = self.orders._replace(
            thrust=departures.thrust * self.orders.thrust,
            flow=departures.thrust * self.orders.flow,
            directions=turned(self.orders.directions, departures.pointing),
            density=self.orders.density * departures.density(self.orders.start),
        )
        parts = [state[None, :_OWN]]
        for first in range(0, len(orders.start), _BATCH):
            batch = map(partial(_batch, first=first), orders)
            parts.append(_obey(world, _Orders(*batch), parts[-1][-1]))
        return np.vstack(parts[1:])[: len(orders.start)]

    def end(self, world: World, state: np.ndarray, departures: Departures) -> np.ndarray:
        return self._states(world, state, departures)[-1]

    def obeyed(self, path: Path, world: World, departures: Departures, dry_mass: float) -> Path:
        """The path, flown on through these commands unless the surface or the dry mass comes."""
        states = self.steps.states.copy()
        own = self._states(world, path.last.state, departures)
        states[..., :_OWN] = own.reshape(-1, POINTS, _OWN)
        is_up = np.linalg.norm(states[:, -1, :3], axis=1) > world.radius
        is_going = is_up & (states[:, -1, CRAFT_MASS] > dry_mass)
        path.stopped = not is_going.all()
        count = np.argmin(is_going) + 1 if path.stopped else len(states)
        directions = turned(self.steps.directions, departures.pointing)
        steps = self.steps._replace(states=states, directions=directions)
        return path.add(Steps(*(part[:count] for part in steps)))


def _with_middles(directions: np.ndarray) -> np.ndarray:
    """From each step's directions to three for each stretch, the middle one by a cubic."""
    before = 3 * (directions[:, :1] - directions[:, 1:2]) + directions[:, 2:3]
    after = 3 * (directions[:, -1:] - directions[:, -2:-1]) + directions[:, -3:-2]
    wide = np.hstack([before, directions, after])
    middles = (9 * (wide[:, 1:-2] + wide[:, 2:-1]) - wide[:, :-3] - wide[:, 3:]) / 16
    return np.stack([directions[:, :-1], middles, directions[:, 1:]], axis=2).reshape(-1, 3, 3)


def _batch(rows: np.ndarray, first: int) -> np.ndarray:
    """Past the last order, the rows have no length."""
    some = rows[first : first + _BATCH]
    return np.concatenate([some, np.zeros((_BATCH - len(some), *rows.shape[1:]))])


def turned(directions: np.ndarray, pointing: Any) -> np.ndarray:
    moved = directions + directions @ np.cross(pointing, np.eye(3))
    return moved / (np.linalg.norm(moved, axis=-1, keepdims=True) + 1e-300)
