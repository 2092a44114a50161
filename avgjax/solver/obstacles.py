"""What stands in the way of a transfer: at its start, or as the descent's best path shows."""

import numpy as np

from avgjax.dynamics.model import LAMBDA_L, SIZE
from avgjax.flight.integrate import UNUSED_SAMPLES, fly, state_of
from avgjax.flight.stepping import Control
from avgjax.solver.conditions import scales
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent import mesh
from avgjax.solver.descent.constraints import EPHEMERIS_ROW, FLUENCE_ROW
from avgjax.solver.descent.descending import Descended

_ALL_THE_MASS = 2 * np.log(1e3)  # even half of this Δv over the exhaust speed leaves a thousandth
_MOMENT = 1e-3  # in TU


def _size(y: np.ndarray) -> float:
    x = state_of(y)
    return x.p / (1 - x.f**2 - x.g**2)


def drag_and_thrust(problem: Problem, on_a_circle: bool = False) -> tuple[float, float]:
    """Their means at departure, each as the force along the track that changes a as fast."""
    y, model = problem.departure(np.array([0, 0, 0, 0, 0, 0, _MOMENT])), problem.model
    size = _size(y)
    if on_a_circle:
        y[:3] = size, 0, 0

    def force(y: np.ndarray, fuel_weight: float) -> float:
        steered = model.replace(fuel_weight=fuel_weight)
        final = fly(y, steered, Control(fixed_steps=1), UNUSED_SAMPLES).final
        return (_size(final) - size) / _MOMENT * state_of(y).m / (2 * size**1.5)

    x, raising = state_of(y), y.copy()
    raising[SIZE // 2 : LAMBDA_L] = -1 / size, -2 * x.f, -2 * x.g, 0, 0  # down the slope of a
    drag = -force(y, 1.0)
    return drag, force(raising, 0.0) + drag


def _drag_wins(problem: Problem, on_a_circle: bool) -> bool:
    goal = problem.goal
    if problem.model.drag is None or not goal.fix_size or goal.side > 0:
        return False
    if goal.size < _size(problem.start):
        return False
    drag, thrust = drag_and_thrust(problem, on_a_circle)
    return drag > thrust


def at_the_start(problem: Problem) -> str:
    """A cause for which no descent is needed, or nothing."""
    if scales.delta_v(problem) / problem.model.exhaust_speed > _ALL_THE_MASS:
        return "too_slow_an_exhaust"
    # No orbit of one size has less drag than the circle.
    return "drag_wins" if _drag_wins(problem, on_a_circle=True) else ""


def in_the_way(problem: Problem, nearest: Descended | None) -> tuple[str, float | None]:
    """Why that path gave no answer; and the least fluence, if it is that limit."""
    if _drag_wins(problem, on_a_circle=False):
        return "drag_wins", None
    if nearest is None:
        return "not_converged", None
    prices, fluence = nearest.at.arrival.prices, nearest.path.nodes[-1, mesh.FLUENCE]
    if prices[FLUENCE_ROW] > 0 and fluence > 1.005 * problem.goal.fluence:
        return "too_much_fluence", float(fluence)
    if prices[EPHEMERIS_ROW] > 0:
        return "outside_ephemeris", None
    if not nearest.is_settled:
        return "out_of_reach", None
    pressed = [*nearest.at.altitudes.prices.sum(axis=0), prices[FLUENCE_ROW]]
    keys = ("min_perigee_alt_km", "max_apogee_alt_km", "max_proton_fluence_cm2")
    return keys[np.argmax(pressed)] if any(pressed) else "not_converged", None
