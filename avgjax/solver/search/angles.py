"""Targets whose node or perigee is free, or far from where J2 would carry it.

Such a target is first pinned where the drift takes the orbit anyway, which is easy to reach. The
angles are then turned to their values, or let go.
"""

from typing import NamedTuple

import numpy as np

from avgjax.astro.elements import nearest
from avgjax.flight.integrate import APSE_DRIFT, NODE_DRIFT, state_of
from avgjax.solver.conditions.goal import Goal, Pair
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import ROUGH
from avgjax.solver.search.stages import SHORT, Solved, continue_along, correct

PAIRS = ("node", "apse")
SMALL = 0.02  # a pair of this length is cheap to turn by thrust alone


class Flown(NamedTuple):
    """(f, g) or (h, k) and its costates, as complex numbers."""

    vector: complex
    costate: complex

    @property
    def spin(self) -> float:
        """The costate of its angle."""
        return (self.vector.conjugate() * self.costate).imag


def flown(y: np.ndarray, name: str) -> Flown:
    x = state_of(y)
    if name == "apse":
        return Flown(complex(x.f, x.g), complex(x.lam_f, x.lam_g))
    return Flown(complex(x.h, x.k), complex(x.lam_h, x.lam_k))


def has_angle(pair: Pair) -> bool:
    """Whether the pair ends at an angle that is chosen, by the user or by the solver."""
    return bool(pair.length > 0 if pair.fix_length else pair.fix_angle)


def is_aimed(pair: Pair) -> bool:
    """Whether the user chose its angle."""
    return bool(pair.fix_angle and has_angle(pair) and not pair.drifting)


def pinned(problem: Problem) -> Goal:
    goal = problem.goal
    apse, node = (flown(problem.start, name).vector for name in ("apse", "node"))
    # A pair that starts at zero has no angle. Burns at an apsis on the node line cost the least.
    argp = goal.from_node * goal.apse.angle
    node_angle = np.angle(node) if abs(node) > 1e-9 else np.angle(apse) - argp
    if abs(node) <= 1e-9 and is_aimed(goal.node):
        node_angle = goal.node.angle
    apse_angle = np.angle(apse) if abs(apse) > 1e-9 else node_angle + argp
    if abs(apse) <= 1e-9 and is_aimed(goal.apse) and not goal.from_node:
        apse_angle = goal.apse.angle

    def pin(pair: Pair, start: complex, angle: float) -> Pair:
        length = pair.length if pair.fix_length else max(abs(start), 1e-3)
        return pair.pinned(length, float(angle)) if has_angle(pair) else pair

    result = goal._replace(
        apse=pin(goal.apse, apse, apse_angle), node=pin(goal.node, node, node_angle), from_node=0.0
    )
    if goal.side:  # one apsis is aimed at: the other stays where it is
        kept = state_of(problem.start).p / (1 + goal.side * abs(apse))
        e = max(float(abs(goal.size - kept) / (goal.size + kept)), 1e-4)
        result = result._replace(apse=goal.apse.pinned(e, float(apse_angle)))
    return result


def holding_free_angles(problem: Problem, pins: Goal, longest: float = np.inf) -> Goal:
    """The goal with its free angles still pinned, for the pairs that are shorter than `longest`."""
    goal = problem.goal
    for name in PAIRS:
        pair, start = getattr(goal, name), abs(flown(problem.start, name).vector)
        if has_angle(pair) and not pair.fix_angle and min(pair.length, start) < longest:
            goal = goal._replace(**{name: getattr(pins, name)._replace(polar=pair.polar)})
    if goal.side and not goal.apse.fix_angle and abs(flown(problem.start, "apse").vector) < longest:
        goal = goal._replace(apse=goal.apse._replace(fix_angle=1.0, angle=pins.apse.angle))
    return goal


def ways_round(goal: Goal, start: Solved) -> list[dict[str, float]]:
    """The turns that take the pinned angles to their targets: the shortest, then the long ones."""
    final, turns = start.final, {}
    for name in PAIRS:
        if is_aimed(pair := getattr(goal, name)):
            node = goal.from_node * np.angle(flown(final, "node").vector) if name == "apse" else 0.0
            wanted = pair.angle + pair.rate * start.duration + node
            turns[name] = nearest(wanted - np.angle(flown(final, name).vector), 2 * np.pi)
    others = [
        {**turns, name: turn - 2 * np.pi * np.sign(turn)}
        for name, turn in turns.items()
        if abs(turn) > 0.5 and abs(flown(final, name).vector) > SMALL
    ]
    return [turns, *others]


def turn(problem: Problem, start: Solved, turns: dict[str, float], budget: Budget) -> Solved | None:
    """To `problem.goal`, whose angles lie these turns away from the start's."""

    def family(s: float) -> Problem:
        pairs = {name: getattr(problem.goal, name) for name in turns}
        back = {n: p._replace(angle=p.angle - (1 - s) * turns[n]) for n, p in pairs.items()}
        return problem.with_goal(**back)

    near = all(abs(angle) < 0.7 for angle in turns.values())
    found = correct(problem, start.unknowns, budget, most_jacobians=3) if near else None
    return found or continue_along(family, start.unknowns, budget, first_step=0.5, most_steps=80)


def _downhill(solved: Solved, name: str) -> tuple[float, float]:
    """The pair's angle from its drift, and how fast the cost falls as that angle grows."""
    final, goal, pair = solved.final, solved.problem.goal, flown(solved.final, name)
    spin = pair.spin + (goal.from_node * flown(final, "apse").spin if name == "node" else 0.0)
    drift = final[APSE_DRIFT if name == "apse" else NODE_DRIFT]
    return float(np.angle(pair.vector)) - drift, spin / (
        abs(pair.vector) + 1e-30
    ) / goal.costate_norm


def _descend(start: Solved, name: str, freed: Pair, budget: Budget) -> Solved | None:
    """Newton alone is as glad to find the worst angle as the best, so it must end downhill."""
    free, pin = start.problem.with_goal(**{name: freed}), getattr(start.problem.goal, name)
    step, direction = min(0.6, 0.3 * free.reach / max(pin.length, 1e-9)), 0.0
    for attempt in range(24):
        angle, downhill = _downhill(start, name)
        passed, flat = direction * downhill < 0, abs(downhill) < ROUGH
        # A perigee that starts on a line of symmetry may be at a maximum: it takes a step first.
        if (passed or flat) if attempt else name == "node":
            found = correct(free, start.unknowns, budget, most_jacobians=4)
            moved_by = nearest(_downhill(found or start, name)[0] - angle, 2 * np.pi)
            if found and (flat or downhill * moved_by > -1e-9):
                return found
        step, direction = step * (0.4 if passed else 1.0), np.sign(downhill) or 1.0
        moved = start.problem.with_goal(**{name: pin._replace(angle=angle + direction * step)})
        turned = budget.within(SHORT, turn, moved, start, {name: direction * step}, budget)
        start, step = (turned, step) if turned else (start, step / 3)
    return None


def release(start: Solved, goal: Goal, budget: Budget) -> Solved | None:
    """Free the angles that the start holds and `goal` leaves free, going downhill in cost."""
    for name in PAIRS:
        freed = getattr(goal, name)
        if getattr(start.problem.goal, name).fix_angle > freed.fix_angle:
            if not (found := _descend(start, name, freed, budget)):
                return None
            start = found
    return start
