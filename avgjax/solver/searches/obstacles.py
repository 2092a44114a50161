"""What stands in the way of a transfer: at its start, or as the descent's best path shows."""

import numpy as np

from avgjax.dynamics.model import DURATION, ELEMENT_COSTATES
from avgjax.flight import survey
from avgjax.flight.integrate import UNUSED_SAMPLES, fly, state_of
from avgjax.flight.stepping import Control
from avgjax.solver.answer import Answer
from avgjax.solver.conditions import scales
from avgjax.solver.conditions.flights import EVEN_TAUS, sampled
from avgjax.solver.conditions.limits import LIMITS
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.constraints import EPHEMERIS_ROW, FLUENCE_ROW
from avgjax.solver.descent.descending import Minimum
from avgjax.solver.method import minima
from avgjax.solver.seeds.first_paths import DRIFTING_INVERSE_PENALTY
from avgjax.solver.seeds.mesh import BLOCK
from avgjax.solver.seeds.nodes import NODE_FLUENCE, state_at

_ALL_THE_MASS = 2 * np.log(1e3)  # even half of this Δv over the exhaust speed leaves a thousandth
_FLUENCE_WEIGHTS = (0.3, 1, 3, 10)  # of the fluence's multiplier against the transfer's cost
_NO_THRUST = 1e-6  # of the full one; an engine that does not run has another cause
_MOMENT = 1e-3  # in TU


def _size(y: np.ndarray) -> float:
    x = state_of(y)
    return float(x.p / (1 - x.f**2 - x.g**2))


def drag_and_thrust(problem: Problem, on_a_circle: bool = False) -> tuple[float, float]:
    """The mean drag and thrust at departure, as forces along the track that change a as fast."""
    y, model = problem.departure(_MOMENT * (problem.places == DURATION)), problem.model
    size = _size(y)
    if on_a_circle:
        y[:3] = size, 0, 0

    def force(y: np.ndarray, fuel_weight: float) -> float:
        steered = model.replace(fuel_weight=fuel_weight)
        final = fly(y, steered, Control(fixed_steps=1), UNUSED_SAMPLES).final
        return (_size(final) - size) / _MOMENT * state_of(y).m / (2 * size**1.5)

    x, raising = state_of(y), y.copy()
    raising[ELEMENT_COSTATES] = -1 / size, -2 * x.f, -2 * x.g, 0, 0  # down the slope of a
    drag = -force(y, 1.0)
    return drag, force(raising, 0.0) + drag


def _drag_wins(problem: Problem, on_a_circle: bool) -> bool:
    """Whether the orbit must rise, and the drag at departure outweighs the thrust."""
    goal = problem.goal
    if problem.model.drag is None or not goal.fix_size or goal.side > 0:
        return False
    if goal.size < _size(problem.start):
        return False
    drag, thrust = drag_and_thrust(problem, on_a_circle)
    return drag > thrust > _NO_THRUST * problem.model.thrust


def _states_of(problem: Problem, nearest: Minimum) -> np.ndarray:
    path = nearest.path
    states = np.column_stack(state_at(path.nodes.T, np.zeros((5, len(path.taus))), path.taus))
    return states[:, : problem.model.size]


def _lacks_power(problem: Problem, nearest: Minimum) -> bool:
    """Whether a path that did not converge comes to where no row of the table can run."""
    model = problem.model
    if model.power is None or nearest.is_converged:
        return False
    if model.bus is not None and model.battery is not None:
        return False
    watts = survey.power_w(_states_of(problem, nearest), model).min() - (model.bus or 0.0)
    return watts < model.bands[0]


def blackout(problem: Problem, found: Answer) -> float | None:
    """When the bus first needs more than there is: on this flight, or else with the engine off."""
    if problem.model.bus is None:
        return None
    if found.ok:
        return survey.first_blackout(
            sampled(found.solved, found.unknowns, EVEN_TAUS, 1e-8), problem.model
        )
    duration = problem.goal.duration or 2 * scales.burn_time(problem)
    idle = duration * (problem.places == DURATION)
    return survey.first_blackout(
        sampled(problem.for_fuel(duration), idle, EVEN_TAUS, 1e-8), problem.model
    )


def _least_fluence(problem: Problem) -> float:
    """About the least that any transfer takes: its multiplier grows to outweigh the cost."""
    free = problem.with_goal(fluence=0.0)
    found = minima(free)
    if not found or not found[0].is_converged:
        return 0.0
    path, cost = found[0].path, scales.kg_per_delta_v(free) * found[0].trail.merit
    for weight in _FLUENCE_WEIGHTS:
        weighted = free.with_model(fluence_price=weight * cost / path.nodes[-1, NODE_FLUENCE])
        count = max(path.coarse_count, 2 * BLOCK)
        start = path._replace(coarse_count=count, inverse_penalty=DRIFTING_INVERSE_PENALTY)
        if not (lower := minima(weighted, [start])) or not lower[0].is_converged:
            break
        path = lower[0].path
    return float(path.nodes[-1, NODE_FLUENCE])


def at_the_start(problem: Problem) -> str:
    """A cause for which no descent is needed, or nothing."""
    if scales.delta_v(problem) / problem.model.exhaust_speed > _ALL_THE_MASS:
        return "too_slow_an_exhaust"
    if survey.first_blackout(problem.start[None], problem.model) is not None:
        return "blackout"
    # No orbit of one size has less drag than the circle.
    return "drag_wins" if _drag_wins(problem, on_a_circle=True) else ""


def in_the_way(problem: Problem) -> tuple[str, float | None]:
    """Why it has no answer; and the least fluence, if it is that limit."""
    if _drag_wins(problem, on_a_circle=False):
        return "drag_wins", None
    # Its multiplier is no sign of it: a path may escape that limit where the mesh is too coarse.
    if problem.goal.fluence and (fluence := _least_fluence(problem)) > problem.goal.fluence:
        return "too_much_fluence", fluence
    if (nearest := next(iter(minima(problem)), None)) is None:
        return "not_converged", None
    if _lacks_power(problem, nearest):
        return "too_little_power", None
    multipliers = nearest.path.arrival_multipliers
    if multipliers[EPHEMERIS_ROW] > 0:
        return "outside_ephemeris", None
    if not nearest.is_converged:
        return "out_of_reach", None
    active = np.append(nearest.path.altitude_multipliers.sum(axis=0), multipliers[FLUENCE_ROW])
    return LIMITS[np.argmax(active)].key if active.any() else "not_converged", None
