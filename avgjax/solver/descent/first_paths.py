"""Where the descent starts: a straight line, and others where there may be several minima."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from avgjax.dynamics.model import MASS
from avgjax.flight.integrate import state_of
from avgjax.solver.conditions.goal import Pair
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent import descending, mesh
from avgjax.solver.descent.constraints import ARRIVAL_ROWS, Arrival
from avgjax.solver.descent.mesh import APSE, BATCH, NODE, ORBIT, SPEED, TURNS, MeshPath, Stage

_TAUS = np.linspace(0, 1, BATCH + 1)
_NO_LENGTH = 1e-4  # a pair so short has no direction of its own
_LEAST_DELTA_V = 1e-4
_SPARE_TIME = 1.3  # a first minimum-time path takes this much longer than its burns
_FAR_TURN = 1.5  # radians, past which the geometry may favour one part of the flight or another
_LARGE_CHANGE = 0.25  # of the orbital speed, past which an ellipse on the way may pay
_DETOUR_E = 0.4


def _end_of_pair(start: complex, aim: Pair, direction: float) -> complex:
    """The length goes to its aim. An angle is left to the descent, which may let J2 turn it."""
    if abs(start) > _NO_LENGTH:
        direction = float(np.angle(start))
    elif aim.fix_angle:
        direction = aim.angle
    return (aim.length if aim.fix_length else abs(start)) * np.exp(1j * direction)


def _ends(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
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


def _path_through(name: str, orbits: np.ndarray, problem: Problem) -> MeshPath:
    model, count = problem.model, len(orbits) - 1
    nodes = np.pad(orbits, ((0, 0), (0, mesh.NODE_SIZE - ORBIT.stop)))
    delta_v = max(mesh.lengths(nodes).sum(), 0.02 * min(problem.reach, 0.2), _LEAST_DELTA_V)
    masses = problem.start[MASS] * np.exp(-delta_v / model.exhaust_speed * mesh.middles(_TAUS))
    thrust = model.thrust * (1.0 if model.burn_cap is None else model.burn_cap)
    burn_time = _SPARE_TIME * delta_v * masses.mean() / thrust
    duration = min(burn_time, model.covered[1]) if problem.goal.free_time else problem.goal.duration
    nodes[:, mesh.LOG_DURATION] = np.log(duration)
    stage = Stage(
        masses=masses,
        mass_costates=np.zeros(count),
        anchors=np.zeros((count, ORBIT.stop)),
        metric=mesh.thrust_metric(mesh.middles(nodes)),
        altitude_prices=np.zeros((count, 2)),
        arrival_prices=np.zeros(ARRIVAL_ROWS),
        delta_v=delta_v,
        give=descending.FIRST_GIVE,
        smoothing=descending.FIRST_SMOOTHING,
        shadow_blur=descending.FIRST_SHADOW_BLUR,
    )
    nodes = mesh.with_turns(_TAUS, nodes, model)
    path = MeshPath(name, _TAUS, nodes, stage.anchors, np.zeros(2), stage)
    return path._replace(phases=Arrival(problem, 1.0).rows(path)[1])


def _other_windings(straight: MeshPath, problem: Problem) -> Iterator[MeshPath]:
    """A fixed angle can also be reached a whole turn sooner or later."""
    is_fixed = Arrival(problem, 1.0).arcs > 0
    turns, phases = abs(straight.nodes[-1, TURNS]), straight.phases
    choices = []
    for fixed, turn, phase in zip(is_fixed, turns, phases, strict=True):
        drifts = problem.goal.free_time and turn > 0.01
        others = (
            [1, -1]
            if turn > 2 * np.pi
            else [-np.sign(phase)] * bool(turn + abs(phase) > 2 or drifts)
        )
        choices.append([0, *others] if fixed else [0])
    for windings in list(product(*choices))[1:]:
        yield straight._replace(
            name="other way round", phases=phases + 2 * np.pi * np.array(windings)
        )


def first_paths(problem: Problem) -> list[MeshPath]:
    first, last = _ends(problem)

    def line(progress: np.ndarray) -> np.ndarray:
        return first + np.outer(progress, last - first)

    straight = _path_through("straight line", line(_TAUS), problem)
    paths = [straight, *_other_windings(straight, problem)]
    is_large = straight.stage.delta_v > _LARGE_CHANGE * min(first[SPEED], last[SPEED])
    if is_large and max(mesh.squares(np.array([first[APSE], last[APSE]]))) < _DETOUR_E**2:
        ellipse, direction = line(_TAUS), np.angle(complex(*first[NODE]))
        bulge = _DETOUR_E * np.sin(np.pi * _TAUS**1.5)
        ellipse[:, APSE] += np.outer(bulge, [np.cos(direction), np.sin(direction)])
        paths.append(_path_through("by an ellipse", ellipse, problem))
    if not problem.goal.free_time and mesh.turning(straight, problem.model).sum() > _FAR_TURN:
        paths.append(_path_through("early", line(1 - (1 - _TAUS) ** 3), problem))
        paths.append(_path_through("late", line(_TAUS**3), problem))
    return paths
