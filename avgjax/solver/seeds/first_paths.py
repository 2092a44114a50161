"""Where the descent starts: a straight line, and others where there may be several minima."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from avgjax.compile.kernel import Kernel
from avgjax.constants import Number, Values
from avgjax.dynamics.trig import turned
from avgjax.solver.answer import ORIGINS
from avgjax.solver.conditions.goal import Pair
from avgjax.solver.seeds import mesh
from avgjax.solver.seeds.mesh import BLOCK, MeshPath
from avgjax.solver.seeds.nodes import (
    APSE,
    LOG_DURATION,
    NODE,
    NODE_LONGITUDE,
    NODE_MASS,
    ORBIT,
    SPEED,
    TURNS,
    Nodes,
    squares,
)
from avgjax.solver.seeds.outline import Outline

MOST_FIRST_PATHS = 12
LARGE_CHANGE = 0.25  # of the orbital speed, past which an ellipse on the way may pay
FIRST_INVERSE_PENALTY = 0.1
# In minimum time, a cheaper virtual control would rather hurry the flight than work with the drift.
DRIFTING_INVERSE_PENALTY = 1e-2
# A sharp throttle or shadow traps a path that is still far off, so both start smooth.
_FIRST_SMOOTHING, _FIRST_SHADOW_SMOOTHING = 0.3, 0.12

_TAUS = np.linspace(0, 1, BLOCK + 1)
_NO_LENGTH = 1e-4  # a pair so short has no direction of its own
_LEAST_DELTA_V = 1e-4
_SPARE_TIME = 1.3  # a first minimum-time path takes this much longer than its burns
# The drift orbits: their windings, and their least time over their burns'. The last is gentle,
# since in thick air the quickest dive may be one that the engine cannot fly.
_DRIFT_WINDINGS, _DRIFT_STRETCHES = np.array([0, 1, 2, 0]), np.array([1.0, 1, 1, 2])
_NO_TURN = 0.1  # radians, under which the drift is of no use
_FAR_TURN = 3.0  # radians, past which the geometry may favour one part of the flight or another
_DETOUR_E = 0.4
_MOST_AIMS = 4
_BULGES = np.outer([1, -1], np.geomspace(5e-4, 0.5, 36)).ravel()  # of a drift orbit's speed

Orbits = Float[Array, "n+1 5"]  # at even times


class Sketch(NamedTuple):
    """What sets a first path apart; or rows of that."""

    origin: Number
    orbits: Orbits
    is_wanted: Number = True
    duration: Number = 0.0  # a guess, if the time is free
    phases: Float[Values, " 2"] = np.zeros(2)
    inverse_penalty: Number = FIRST_INVERSE_PENALTY
    extra_motion: Number = 0.0  # the mean longitude's mean rate, less Kepler's


class _Timed(NamedTuple):
    nodes: Nodes
    delta_v: Number
    duration: Number
    residuals: Float[Array, " 2"]  # by what the apse and the node pass their aims, if they have any


def _direction(pair: Array) -> Array:
    return jnp.arctan2(pair[1], pair[0])


def _end_of_pair(start: Array, aim: Pair, direction: Number) -> Array:
    """The length goes to its aim. An angle is left to the descent, which may let J2 turn it."""
    size, direction = jnp.sqrt(squares(start)), jnp.where(aim.fix_angle, aim.angle, direction)
    direction = jnp.where(size > _NO_LENGTH, _direction(start), direction)
    return jnp.stack(turned((jnp.where(aim.fix_length, aim.length, size), 0.0), direction))


def _last_orbit(outline: Outline) -> Float[Array, " 5"]:
    """A plain guess."""
    first, goal = outline.first, outline.goal
    size = jnp.where(goal.fix_size, goal.size, first[SPEED] ** -2)
    # Of a lone apsis: the other one stays, unless it is passed.
    other = first[SPEED] ** -2 * (1 - goal.side * jnp.sqrt(squares(first[APSE])))
    is_lone = (goal.side != 0) & (goal.apse.fix_length == 0)
    e = jnp.where(is_lone, (goal.side * (size - other) / (size + other)).clip(0), goal.apse.length)
    aim = goal.apse._replace(length=e, fix_length=goal.apse.fix_length + is_lone)
    # A plane turns most cheaply about the line of apsides.
    apse = _end_of_pair(first[APSE], aim, ~is_lone * _direction(first[NODE]))
    node = _end_of_pair(first[NODE], goal.node, _direction(first[APSE]))
    return jnp.hstack([jnp.sqrt((1 + goal.side * jnp.sqrt(squares(apse))) / size), apse, node])


@jax.jit
def _timed(outline: Outline, orbits: Orbits, duration: Number = 0.0) -> _Timed:
    goal, taus = outline.goal, np.linspace(0, 1, len(orbits))
    least = jnp.maximum(0.02 * jnp.minimum(outline.transfer_scale, 0.2), _LEAST_DELTA_V)
    delta_v = jnp.maximum(mesh.lengths(orbits).sum(), least)
    masses = outline.first[NODE_MASS] * jnp.exp(-delta_v / outline.exhaust_speed * taus)
    burns = _SPARE_TIME * delta_v * masses.mean() / outline.usable_thrust
    duration = jnp.where(duration > 0, duration, jnp.minimum(burns, outline.last_time))
    duration = jnp.where(goal.free_time, duration, goal.duration)
    nodes = jnp.tile(outline.first.at[LOG_DURATION].set(jnp.log(duration)), (len(orbits), 1))
    nodes = mesh.with_turns(
        taus, nodes.at[:, ORBIT].set(orbits).at[:, NODE_MASS].set(masses), outline.j2
    )

    last, pairs = nodes[-1], (goal.apse, goal.node)
    reached = jnp.stack([_direction(last[APSE]), _direction(last[NODE])]) + last[TURNS]
    aims = jnp.stack([pair.angle + pair.rate * duration for pair in pairs])
    past = reached - aims.at[0].add(goal.from_node * reached[1])
    is_fixed = jnp.stack([p.fix_angle * ((p.length > 0) | (p.fix_length == 0)) for p in pairs])
    wrapped = past - 2 * np.pi * jnp.round(past / (2 * np.pi))
    return _Timed(nodes, delta_v, duration, is_fixed * wrapped)


def path_of(outline: Outline, sketch: Sketch) -> MeshPath:
    """With costates and multipliers of zero."""
    timed = _timed(outline, sketch.orbits, sketch.duration)
    count, taus = len(timed.nodes) - 1, jnp.asarray(np.linspace(0, 1, len(timed.nodes)))
    swept = mesh.running(mesh.keplerian_sweeps(taus, timed.nodes))
    swept += sketch.extra_motion * timed.duration * taus
    return MeshPath(
        taus=taus,
        nodes=timed.nodes.at[:, NODE_LONGITUDE].add(swept),
        costates=jnp.zeros((count, ORBIT.stop)),
        mass_fluence_costates=jnp.zeros((count, 2)),
        altitude_multipliers=jnp.zeros((count, 2)),
        arrival_multipliers=jnp.zeros(8),
        phases=sketch.phases,
        longitude_costate=0.0,
        origin=sketch.origin,
        coarse_count=mesh.coarse_count(outline, taus, timed.nodes),
        delta_v=timed.delta_v,
        exhaust_speed=outline.exhaust_speed,
        inverse_penalty=sketch.inverse_penalty,
        smoothing=_FIRST_SMOOTHING,
        shadow_smoothing=_FIRST_SHADOW_SMOOTHING,
    )


def _line(first: Array, last: Array, progress: Number = _TAUS) -> Orbits:
    return first + jnp.outer(progress, last - first)


def _turned_by_thrust(
    outline: Outline, line: Orbits, straight: _Timed
) -> tuple[list[Sketch], Bool[Array, ""]]:
    """Paths on which the engine turns the angles; and whether J2 turns them much meanwhile.

    In minimum time each is then aimed anew, since a longer turn lets J2 carry them further off.
    """

    def aimed(before: tuple[Array, Array], _: None) -> tuple:
        last, angles = before
        pairs = turned(last[APSE], -angles[0]) + turned(last[NODE], -angles[1])
        orbits = _line(line[0], jnp.stack([last[SPEED], *pairs]))
        timed = _timed(outline, orbits)
        return (orbits[-1], timed.residuals), (orbits, timed)

    # A perigee may count from a free node, which may then turn in its place.
    turns = jnp.stack([straight.residuals, jnp.stack([0.0, -straight.residuals[0]])])
    orbits, timed = lax.map(lambda by: lax.scan(aimed, (line[-1], by), length=_MOST_AIMS)[1], turns)
    longest = jnp.maximum(straight.duration, timed.duration[0, 0])
    turn = jnp.max(abs(straight.nodes[-1, TURNS])) * longest / straight.duration
    drifts, most = turn >= _NO_TURN, outline.thrust / outline.first[NODE_MASS] * straight.duration
    is_against = drifts & (outline.goal.free_time > 0)
    penalty = jnp.where(is_against, DRIFTING_INVERSE_PENALTY, FIRST_INVERSE_PENALTY)
    ways = {"turned by thrust": True, "by turning the node": outline.goal.from_node > 0}
    sketches = []
    for way, (name, is_wanted) in enumerate(ways.items()):
        # Thrust is no rival to a drift that turns the orbit many times as far.
        is_rival = (turn < 2 * np.pi) | (timed.delta_v[way, 0] < most)
        is_wanted &= jnp.any(straight.residuals != 0) & is_rival
        for n in range(_MOST_AIMS):
            origin = ORIGINS.index(name)
            sketches.append(Sketch(origin, orbits[way, n], is_wanted, inverse_penalty=penalty))
            is_wanted &= is_against & (jnp.max(abs(timed.residuals[way, n])) >= _NO_TURN)
    return sketches, drifts


def _windings(outline: Outline, straight: _Timed) -> tuple[Float[Array, "3 2"], Bool[Array, "3 2"]]:
    """Each angle's phase this time round, or a turn sooner or later; and which are worth a try."""
    goal, turns = outline.goal, abs(straight.nodes[-1, TURNS])
    is_fixed = goal.arcs() > 0
    phases, goes_round = is_fixed * straight.residuals, is_fixed & (turns > 2 * np.pi)
    may_go_back = is_fixed & (turns > 0) & ((goal.free_time > 0) | (turns + abs(phases) > 2))
    back = 2 * np.pi * jnp.where(phases > 0, -1.0, 1.0)
    return (
        jnp.stack([phases, phases + back, phases - back]),
        jnp.stack([np.ones(2, bool), may_go_back | goes_round, goes_round]),
    )


def _by_drift_orbits(outline: Outline, line: Orbits, straight: _Timed, phases: Array) -> Sketch:
    """For each of these phases of the node, the bulge in size that makes it up soonest."""
    rate, speeds = outline.goal.node.rate, line[:, SPEED]
    on_the_floor = jnp.sqrt((1 - jnp.sqrt(squares(line[:, APSE]))) / outline.floor)

    def bulged(bulge: Array) -> tuple[Orbits, Array, Array]:
        bulging = speeds * (1 + bulge * np.sin(np.pi * _TAUS))
        orbits = line.at[:, SPEED].set(jnp.minimum(bulging, jnp.maximum(on_the_floor, speeds)))
        timed = _timed(outline, orbits)
        return orbits, timed.duration, timed.nodes[-1, TURNS][1] / timed.duration - rate

    def soonest(row: tuple[Array, Array]) -> Sketch:
        phase, stretch = row
        waits = (straight.nodes[-1, TURNS][1] - rate * straight.duration - phase) / gains
        waits = jnp.where((waits > stretch * burns) & (waits < outline.last_time), waits, np.inf)
        origin, wait = ORIGINS.index("by a drift orbit"), jnp.min(waits)
        best = orbits[jnp.argmin(waits)]
        return Sketch(origin, best, wait < np.inf, wait, inverse_penalty=DRIFTING_INVERSE_PENALTY)

    orbits, burns, gains = lax.map(bulged, _BULGES)
    return lax.map(soonest, (phases[_DRIFT_WINDINGS], _DRIFT_STRETCHES))


def _turned_by_j2(outline: Outline, line: Orbits, straight: _Timed, drifts: Array) -> list[Sketch]:
    """The straight line, and other paths on which the drift turns the angles."""
    has_angles, (phases, is_tried) = jnp.any(straight.residuals != 0), _windings(outline, straight)
    sketches = []
    for apse, node in np.ndindex(3, 3):
        origin = ORIGINS.index("other way round" if apse or node else "straight line")
        is_wanted = drifts & is_tried[apse, 0] & is_tried[node, 1]
        is_wanted = jnp.where(has_angles, is_wanted, not (apse or node))
        wound = jnp.stack([phases[apse, 0], phases[node, 1]])
        sketches.append(Sketch(origin, line, is_wanted, phases=wound))
    may_wait = has_angles & drifts & (outline.goal.free_time * outline.goal.arcs()[1] > 0)
    waiting = _by_drift_orbits(outline, line, straight, phases[:, 1])
    waiting = waiting._replace(
        is_wanted=waiting.is_wanted & is_tried[_DRIFT_WINDINGS, 1] & may_wait
    )
    return sketches + [Sketch(*(part[n] for part in waiting)) for n in range(len(_DRIFT_WINDINGS))]


def _detours(outline: Outline, line: Orbits, straight: _Timed) -> list[Sketch]:
    """By an ellipse, and at other paces."""
    first, last, is_timed = line[0], line[-1], outline.goal.free_time > 0
    is_large = straight.delta_v > LARGE_CHANGE * jnp.minimum(first[SPEED], last[SPEED])
    may_pay = is_large & (jnp.maximum(squares(first[APSE]), squares(last[APSE])) < _DETOUR_E**2)
    # The ellipse's apogee is at a node. Which of the two matters only if the plane turns far.
    apse = jnp.stack([0.0, *turned((_DETOUR_E, 0.0), _direction(first[NODE])), 0.0, 0.0])
    bulge = jnp.outer(np.sin(np.pi * _TAUS**1.5), apse)
    tilts_far = squares((last - first)[NODE]) > LARGE_CHANGE**2
    sketches = [
        Sketch(ORIGINS.index("by an ellipse"), line + bulge, may_pay),
        Sketch(ORIGINS.index("by the opposite ellipse"), line - bulge, may_pay & tilts_far),
    ]
    turns_far = mesh.turning(outline, _TAUS, straight.nodes).sum() > _FAR_TURN
    for name, progress in (("early", 1 - (1 - _TAUS) ** 3), ("late", _TAUS**3)):
        orbits = _line(first, last, progress)
        sketches.append(Sketch(ORIGINS.index(name), orbits, turns_far & ~is_timed))
    # How soon the orbit rises sets how far its node turns, and so which eclipses it meets.
    for name, pace in (("rising early", 1.4), ("rising late", 0.8)):
        orbits = line.at[:, SPEED].set(_line(first, last, 1 - (1 - _TAUS) ** pace)[:, SPEED])
        sketches.append(Sketch(ORIGINS.index(name), orbits, turns_far & is_timed & is_large))
    return sketches


@Kernel
def first_paths(outline: Outline) -> tuple[MeshPath, Number]:
    """Rows of paths, one toward each minimum that the problem is likely to have; and how many."""
    line = _line(outline.first[ORBIT], _last_orbit(outline))
    straight = _timed(outline, line)
    by_thrust, drifts = _turned_by_thrust(outline, line, straight)
    sketches = by_thrust + _turned_by_j2(outline, line, straight, drifts)
    sketches += _detours(outline, line, straight)
    rows = Sketch(*(jnp.array(parts, float) for parts in zip(*sketches, strict=True)))
    counts = mesh.running(rows.is_wanted)[1:]

    def nth_wanted(n: Array) -> MeshPath:
        place = jnp.minimum(jnp.sum(counts <= n), len(sketches) - 1)
        return path_of(outline, Sketch(*(part[place] for part in rows)))

    return lax.map(nth_wanted, np.arange(MOST_FIRST_PATHS, dtype=float)), counts[-1].clip(
        max=MOST_FIRST_PATHS
    )
