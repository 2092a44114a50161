"""Where the descent starts: a straight line, and others where there may be several minima."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from avgjax.astro.elements import nearest
from avgjax.dynamics.model import MASS
from avgjax.flight.integrate import state_of
from avgjax.solver.conditions.goal import Pair
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import usable_thrust
from avgjax.solver.descent import descending, mesh
from avgjax.solver.descent.constraints import ARRIVAL_ROWS, Arrival
from avgjax.solver.descent.mesh import APSE, BATCH, NODE, ORBIT, SPEED, TURNS, MeshPath, Stage
from avgjax.values import stack

_TAUS = np.linspace(0, 1, BATCH + 1)
_NO_LENGTH = 1e-4  # a pair so short has no direction of its own
_LEAST_DELTA_V = 1e-4
_SPARE_TIME = 1.3  # a first minimum-time path takes this much longer than its burns
_NO_TURN = 0.1  # radians, under which the drift is of no use
_FAR_TURN = 3.0  # radians, past which the geometry may favour one part of the flight or another
_DETOUR_E = 0.4
_MOST_AIMS = 4
# In minimum time, a cheaper virtual control would rather hurry the flight than work with the drift.
_DRIFTING_INVERSE_PENALTY = 1e-2
_NEIGHBOUR_SMOOTHING = 0.1  # a wider one would let a path leave its minimum


def _end_of_pair(start: complex, aim: Pair, direction: float) -> complex:
    """The length goes to its aim. An angle is left to the descent, which may let J2 turn it."""
    if abs(start) > _NO_LENGTH:
        direction = float(np.angle(start))
    elif aim.fix_angle:
        direction = aim.angle
    return (aim.length if aim.fix_length else abs(start)) * np.exp(1j * direction)


def _ends(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """The first orbit and a plain guess at the last, as nodes have them."""
    x, goal = state_of(problem.start), problem.goal
    apse, node = complex(x.f, x.g), complex(x.h, x.k)
    first = np.array([np.sqrt((1 - abs(apse) ** 2) / x.p), x.f, x.g, x.h, x.k])
    # A plane turns most cheaply about the line of apsides.
    last_apse = _end_of_pair(apse, goal.apse, float(np.angle(node)))
    last_node = _end_of_pair(node, goal.node, float(np.angle(apse)))
    size = goal.size if goal.fix_size else first[SPEED] ** -2
    if goal.side and not goal.apse.fix_length:  # the other apsis stays, unless it is passed
        other = first[SPEED] ** -2 * (1 - goal.side * abs(apse))
        e = max(goal.side * (size - other) / (size + other), 0)
        last_apse = _end_of_pair(apse, goal.apse._replace(fix_length=1, length=e), 0.0)
    speed = np.sqrt((1 + goal.side * abs(last_apse)) / size)
    return first, np.array([speed, last_apse.real, last_apse.imag, last_node.real, last_node.imag])


def _path_through(
    name: str, orbits: np.ndarray, problem: Problem, duration: float = 0.0
) -> MeshPath:
    """The path through these orbits, at even times. `duration` is a guess, if the time is free."""
    model, count, taus = problem.model, len(orbits) - 1, np.linspace(0, 1, len(orbits))
    nodes = np.pad(orbits, ((0, 0), (0, mesh.NODE_SIZE - ORBIT.stop)))
    delta_v = max(
        mesh.lengths(nodes).sum(), 0.02 * min(problem.transfer_scale, 0.2), _LEAST_DELTA_V
    )
    masses = problem.start[MASS] * np.exp(-delta_v / model.exhaust_speed * mesh.middles(taus))
    if not problem.goal.free_time:
        duration = problem.goal.duration
    elif not duration:
        duration = min(
            _SPARE_TIME * delta_v * masses.mean() / usable_thrust(model), model.covered[1]
        )
    nodes[:, mesh.LOG_DURATION] = np.log(duration)
    stage = Stage(
        mass_fluence=np.column_stack([masses, np.zeros(count)]),
        mass_fluence_costates=np.zeros((count, 2)),
        proximal_centres=np.zeros((count, ORBIT.stop)),
        metric=mesh.thrust_metric(mesh.middles(nodes)),
        altitude_multipliers=np.zeros((count, 2)),
        arrival_multipliers=np.zeros(ARRIVAL_ROWS),
        delta_v=delta_v,
        inverse_penalty=descending.FIRST_INVERSE_PENALTY,
        smoothing=descending.FIRST_SMOOTHING,
        shadow_smoothing=descending.FIRST_SHADOW_SMOOTHING,
    )
    nodes = mesh.with_turns(taus, nodes, model)
    path = MeshPath(name, taus, nodes, stage.proximal_centres, np.zeros(2), stage)
    return path._replace(phases=Arrival.of(problem, 1.0).on_a_path(path)[1])


def _angle_residuals(path: MeshPath, problem: Problem) -> np.ndarray:
    """By what the apse and the node are past their aims, where those are fixed."""
    goal, node = problem.goal, path.nodes[-1]
    pairs = (goal.apse, goal.node)
    reached = np.angle([complex(*node[APSE]), complex(*node[NODE])]) + node[TURNS]
    aims = np.array([pair.angle + pair.rate * path.duration for pair in pairs])
    is_fixed = np.array([pair.fix_angle and (pair.length or not pair.fix_length) for pair in pairs])
    aims[0] += goal.from_node * reached[1]
    return nearest(reached - aims, 2 * np.pi) * (is_fixed != 0)


def _turned_by_thrust(straight: MeshPath, problem: Problem) -> Iterator[MeshPath]:
    """Paths on which the engine turns the angles, each pair along a straight line."""
    residuals = _angle_residuals(straight, problem)
    turns = {"turned by thrust": residuals}
    if problem.goal.from_node:  # the perigee counts from a free node, which may turn in its place
        turns["by turning the node"] = np.array([0.0, -residuals[0]])
    for name, angles in turns.items():
        orbits = straight.nodes[:, ORBIT].copy()
        for pair, angle in zip((APSE, NODE), angles, strict=True):
            first, last = complex(*orbits[0, pair]), complex(*orbits[-1, pair])
            line = first + _TAUS * (last * np.exp(-1j * angle) - first)
            orbits[:, pair] = np.column_stack([line.real, line.imag])
        yield _path_through(name, orbits, problem)


def _against_the_drift(turned: MeshPath, problem: Problem) -> Iterator[MeshPath]:
    """That path, and then each aimed anew: a longer turn lets J2 carry the angles further off."""
    for _ in range(_MOST_AIMS):
        yield turned.with_stage(inverse_penalty=_DRIFTING_INVERSE_PENALTY)
        if np.max(abs(_angle_residuals(turned, problem))) < _NO_TURN:
            return
        turned = next(_turned_by_thrust(turned, problem))


def _turned_by_j2(straight: MeshPath, problem: Problem) -> Iterator[MeshPath]:
    """Paths on which the drift turns the angles: this time round, or a turn sooner or later."""
    is_fixed, choices = Arrival.of(problem, 1.0).arcs > 0, []
    for fixed, turn, phase in zip(
        is_fixed, straight.nodes[-1, TURNS], straight.phases, strict=True
    ):
        others = []
        if fixed and abs(turn) > 2 * np.pi:
            others = [1, -1]
        elif fixed and turn and (problem.goal.free_time or abs(turn) + abs(phase) > 2):
            others = [-np.sign(phase)]
        choices.append([0, *others])
    for windings in product(*choices):
        name = "other way round" if any(windings) else straight.name
        yield straight._replace(name=name, phases=straight.phases + 2 * np.pi * np.array(windings))


def _by_a_drift_orbit(path: MeshPath, problem: Problem) -> MeshPath | None:
    """The soonest that the engine can fly, with a bulge in size that brings the node to its aim."""
    model, nodes, bulge = problem.model, path.nodes.copy(), np.sin(np.pi * _TAUS)
    for duration in path.duration * _SPARE_TIME ** np.arange(30):
        nodes[:, mesh.LOG_DURATION] = np.log(duration)
        wanted = path.nodes[-1, TURNS][1] - path.phases[1]
        wanted += problem.goal.node.rate * (duration - path.duration)
        share = np.inf  # the turn that is wanted, over the turn that the path makes
        for _ in range(4):  # the turn goes as the speed's seventh power
            share = wanted / mesh.with_turns(_TAUS, nodes, model)[-1, TURNS][1]
            nodes[:, SPEED] *= 1 + bulge * np.pi / 2 * (np.clip(share, 0.5, 2) ** (1 / 7) - 1)
        found = _path_through("by a drift orbit", nodes[:, ORBIT], problem)
        is_high = nodes[1:-1, SPEED].max() < model.floor**-0.5
        if found.duration < duration < model.covered[1] and is_high and abs(share - 1) < 1e-2:
            found = found._replace(nodes=mesh.with_turns(_TAUS, nodes, model))
            phases = Arrival.of(problem, 1.0).on_a_path(found._replace(phases=np.zeros(2)))[1]
            return found._replace(phases=phases).with_stage(
                inverse_penalty=_DRIFTING_INVERSE_PENALTY
            )
    return None


def _to_the_angles(straight: MeshPath, problem: Problem) -> list[MeshPath]:
    """Paths that reach the target's fixed angles, by thrust or by J2's drift."""
    if not _angle_residuals(straight, problem).any():
        return [straight]
    model, mass = problem.model, problem.start[MASS]
    by_thrust = list(_turned_by_thrust(straight, problem))
    longest = max(straight.duration, by_thrust[0].duration)
    turn = np.max(abs(straight.nodes[-1, TURNS])) * longest / straight.duration
    if turn < _NO_TURN:
        return by_thrust
    # Thrust is no rival to a drift that turns the orbit many times as far.
    most = model.thrust / mass * straight.duration
    by_thrust = [path for path in by_thrust if turn < 2 * np.pi or path.stage.delta_v < most]
    by_j2 = list(_turned_by_j2(straight, problem))
    if problem.goal.free_time:
        by_thrust = [aimed for path in by_thrust for aimed in _against_the_drift(path, problem)]
        if Arrival.of(problem, 1.0).arcs[1]:
            by_j2 += filter(None, (_by_a_drift_orbit(path, problem) for path in by_j2[:]))
    return [*by_thrust, *by_j2]


def along_a_flight(name: str, states: np.ndarray, problem: Problem) -> MeshPath:
    """The path of a nearby answer's states, at even times, moved to start where this one does."""
    x, taus = state_of(states), np.linspace(0, 1, len(states))
    duration = float(x.t[-1] - x.t[0])
    nodes = np.zeros((len(states), mesh.NODE_SIZE))
    nodes[:, ORBIT] = stack(mesh.orbit_of(x, nodes[:, TURNS]))
    nodes[:, mesh.LOG_DURATION] = np.log(duration)
    orbits = stack(mesh.orbit_of(x, mesh.with_turns(taus, nodes, problem.model)[:, TURNS]))
    orbits += np.outer(1 - taus, _ends(problem)[0] - orbits[0])
    path = _path_through(name, orbits, problem, duration)
    return path.with_stage(
        inverse_penalty=_DRIFTING_INVERSE_PENALTY, smoothing=_NEIGHBOUR_SMOOTHING
    )


def first_paths(problem: Problem) -> list[MeshPath]:
    """One toward each minimum that the problem is likely to have."""
    first, last = _ends(problem)

    def line(progress: np.ndarray) -> np.ndarray:
        return first + np.outer(progress, last - first)

    straight = _path_through("straight line", line(_TAUS), problem)
    paths = _to_the_angles(straight, problem)
    is_large = straight.stage.delta_v > descending.LARGE_CHANGE * min(first[SPEED], last[SPEED])
    if is_large and max(mesh.squares(np.array([first[APSE], last[APSE]]))) < _DETOUR_E**2:
        # Its apogee is at a node. Which of the two matters only if the plane turns far.
        direction = np.angle(complex(*first[NODE]))
        bulge = _DETOUR_E * np.outer(
            np.sin(np.pi * _TAUS**1.5), [np.cos(direction), np.sin(direction)]
        )
        sides = {"by an ellipse": 1}
        if np.linalg.norm((last - first)[NODE]) > descending.LARGE_CHANGE:
            sides["by the opposite ellipse"] = -1
        for name, side in sides.items():
            ellipse = line(_TAUS)
            ellipse[:, APSE] += side * bulge
            paths.append(_path_through(name, ellipse, problem))
    turns_far = mesh.turning(straight, problem.model).sum() > _FAR_TURN
    if turns_far and not problem.goal.free_time:
        paths.append(_path_through("early", line(1 - (1 - _TAUS) ** 3), problem))
        paths.append(_path_through("late", line(_TAUS**3), problem))
    elif turns_far and is_large:
        # How soon the orbit rises sets how far its node turns, and so which eclipses it meets.
        for name, pace in (("rising early", 1.4), ("rising late", 0.8)):
            orbits = line(_TAUS)
            orbits[:, SPEED] = line(1 - (1 - _TAUS) ** pace)[:, SPEED]
            paths.append(_path_through(name, orbits, problem))
    return paths
