"""A path on a mesh of times, with its costates and multipliers.

Its arrays have one of a few lengths. Intervals of no width, at τ = 1, fill them up.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.constants import MOST_INTERVALS, Number, Values
from avgjax.solver.seeds.nodes import (
    APSE,
    LOG_DURATION,
    NODE,
    NODE_MASS,
    SPEED,
    TURNS,
    Node,
    Nodes,
    length,
    middles,
    squares,
    turning_rates,
)
from avgjax.solver.seeds.outline import Outline
from avgjax.values import value_of

BLOCK = 16  # intervals in one call of a model's kernel; every mesh has a multiple
CAPACITIES = (64, MOST_INTERVALS)  # each compiles once, and a mesh takes the least that holds it

_COARSE_TURN = 0.8  # radians by which the geometry may change within an interval of the first mesh
_AMPLE = 100  # times the thrust that would just do, if it were always on
_TIME_SHARE = 0.5  # of the nodes that are even in time; the rest go where the orbit changes


class MeshPath(NamedTuple):
    taus: Float[Values, " n+1"]  # each node's share of the duration
    nodes: Nodes
    costates: Float[Values, "n 5"]  # of the orbit, at the middle of each interval, in Δv
    mass_fluence_costates: Float[Values, "n 2"]
    altitude_multipliers: Float[Values, "n 2"]  # the floor's and the ceiling's, at each end
    arrival_multipliers: Float[Values, " 8"]
    phases: Float[Values, " 2"]  # the residuals of the target's two angles, not wrapped
    longitude_costate: Number  # in Δv; the slot's multiplier
    origin: Number  # of the first path that it came from, as an answer has it
    coarse_count: Number  # the intervals that follow the turning of its orbit
    delta_v: Number  # about its own; the scale of the merit function
    exhaust_speed: Number  # with which its masses were found
    inverse_penalty: Number  # 1/ρ of the augmented Lagrangian, in units of `delta_v`
    smoothing: Number  # the width of the throttle's step, in the switching function
    shadow_smoothing: Number  # the width of the shadow's edge, in radians

    @property
    def duration(self) -> Array:
        return jnp.exp(self.nodes[0, LOG_DURATION])

    @property
    def is_flown(self) -> Number:
        """Whether it is a real flight's, whose `smoothing` is its ramp. It has no multipliers."""
        return self.shadow_smoothing == 0

    @property
    def widths(self) -> Float[Values, " n"]:
        return self.taus[1:] - self.taus[:-1]


def engine_share(outline: Outline, path: MeshPath) -> Number:
    """The part of the thrust that a descent works with: all of it, unless next to none is needed.

    A smooth throttle never quite shuts, and what a strong engine leaks would outweigh a small Δv.
    """
    most = outline.usable_thrust / outline.first[NODE_MASS] * path.duration
    return jnp.where(outline.goal.free_time, 1.0, jnp.minimum(_AMPLE * path.delta_v / most, 1))


_ALONG_THE_MESH = MeshPath._fields[:5]


def resized(path: MeshPath, count: Number) -> MeshPath:
    """With room for its own intervals and for that many. Under a trace that is the most."""
    counts = [value_of(count), value_of((path.widths > 0).sum())]
    capacity = MOST_INTERVALS
    if None not in counts:
        capacity = min(size for size in CAPACITIES if not any(n > size for n in counts))  # pyright: ignore

    def filled_up(rows: Values) -> Values:
        return rows[np.minimum(np.arange(len(rows) + capacity - len(path.widths)), len(rows) - 1)]

    return path._replace(**{name: filled_up(getattr(path, name)) for name in _ALONG_THE_MESH})


def each_interval(function: Callable, widths: Float[Array, " n"], *rows: Any) -> Any:
    """The function of each interval's rows; zeros for the intervals that only fill up."""
    function, first = jax.jit(function), jax.tree.map(lambda part: part[0], rows)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(function, *first))
    return lax.map(
        lambda row: lax.cond(row[0] > 0, function, lambda *_: zeros, *row[1:]), (widths, *rows)
    )


def running(changes: Float[Array, "n ..."]) -> Float[Array, "n+1 ..."]:
    """Their sums up to each node. As a scan it compiles far sooner than `cumsum`."""
    zero = jnp.zeros(changes.shape[1:])
    sums = lax.scan(lambda total, change: (total + change, total + change), zero, changes)[1]
    return jnp.concatenate([zero[None], sums])


@jax.jit
def lengths(nodes: Nodes) -> Float[Array, " n"]:
    """About the Δv of each interval's change."""
    return lax.map(lambda ends: length(*ends), (nodes[:-1], nodes[1:]))


@jax.jit
def with_turns(taus: Float[Array, " n+1"], nodes: Nodes, j2: Number) -> Nodes:
    """The nodes, with the turns that J2 gives along them."""

    def onward(first: Node, row: tuple[Node, Array]) -> tuple[Node, Node]:
        last, width = row
        turn = turning_rates((first + last) / 2, j2) * width * jnp.exp(first[LOG_DURATION])
        last = last.at[TURNS].set(first[TURNS] + turn)
        return last, last

    return jnp.vstack([nodes[0], lax.scan(onward, nodes[0], (nodes[1:], jnp.diff(taus)))[1]])


def keplerian_sweeps(taus: Float[Array, " n+1"], nodes: Nodes) -> Float[Array, " n"]:
    """The longitude that each interval gains by its mean motion alone."""
    return middles(nodes[:, SPEED]) ** 3 * jnp.diff(taus) * jnp.exp(nodes[0, LOG_DURATION])


@jax.jit
def turning(outline: Outline, taus: Array, nodes: Nodes) -> Float[Array, " n"]:
    """By what angle each interval's geometry changes: the orbit's against itself and the Sun."""

    def angle(row: tuple[Node, Node, Array]) -> Array:
        first, last, width = row
        (apse, node), middle = (last - first)[TURNS], (first + last) / 2
        eccentric, inclined = (
            jnp.minimum(10 * jnp.sqrt(squares(middle[pair])), 1) for pair in (APSE, NODE)
        )
        sun = outline.sun_rate * jnp.exp(first[LOG_DURATION]) * width
        against_the_sun = jnp.maximum(abs(node - sun) * inclined, abs(apse - sun) * eccentric)
        of_the_shadow = outline.has_eclipses * (against_the_sun + 2 * abs(sun))
        return jnp.maximum(2 * abs(apse - node) * eccentric * inclined, of_the_shadow)

    return lax.map(angle, (nodes[:-1], nodes[1:], jnp.diff(taus)))


def coarse_count(outline: Outline, taus: Array, nodes: Nodes) -> Array:
    """A fine mesh has twice as many intervals."""
    count = jnp.sum(turning(outline, taus, nodes)) / _COARSE_TURN
    count = jnp.maximum(count, 2 * BLOCK * outline.has_windows)
    return BLOCK * jnp.ceil(jnp.clip(count, 1, MOST_INTERVALS / 2) / BLOCK)


@jax.jit
def interpolated(
    at: Float[Array, " m"], taus: Float[Array, " n"], rows: Float[Array, "n ..."]
) -> Float[Array, "m ..."]:
    """Linear between the rows, and level beyond the two ends."""

    def one(tau: Array) -> Array:
        before = jnp.clip(jnp.sum(taus < tau) - 1, 0, len(taus) - 2)
        (start, end), (first, last) = (lax.dynamic_slice_in_dim(x, before, 2) for x in (taus, rows))
        return first + jnp.clip((tau - start) / (end - start + 1e-300), 0, 1) * (last - first)

    return lax.map(one, at)


@Kernel
def remeshed(outline: Outline, path: MeshPath, count: Number) -> MeshPath:
    """The same path on this many intervals, which are short where much changes."""
    moved, angles = lengths(path.nodes), turning(outline, path.taus, path.nodes)
    work = moved / (moved.sum() + 1e-300) + angles / jnp.maximum(angles.sum(), 2 * np.pi)
    places = running(_TIME_SHARE * path.widths + (1 - _TIME_SHARE) * work)
    index = np.arange(len(path.taus))
    taus = interpolated(index / count * places[-1], places, path.taus)
    taus = jnp.where(index >= count, 1.0, taus)

    old, is_used = middles(path.taus), path.widths > 0
    new = jnp.minimum(middles(taus), jnp.max(is_used * old))
    costates = interpolated(new, old, jnp.hstack([path.costates, path.mass_fluence_costates]))
    # Each multiplier is spread about its node, and summed in the cells about the new ones.
    totals = running(path.altitude_multipliers * is_used[:, None])
    totals = interpolated(jnp.append(middles(taus), 1.0), jnp.append(old, 1.0), totals)
    return path._replace(
        taus=taus,
        nodes=with_turns(taus, interpolated(taus, path.taus, path.nodes), outline.j2),
        costates=costates[:, :-2],
        mass_fluence_costates=costates[:, -2:],
        altitude_multipliers=totals[1:] - totals[:-1],
    )
