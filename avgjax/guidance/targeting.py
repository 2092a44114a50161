"""The last revolutions: trim the steering until an unaveraged flight of it ends on station.

Averaging fails there, and a shooting on the unaveraged costates needs several revolutions and has
no burn cap. The least trims that arrive cost only to second order, as the law is already optimal.
"""

from collections.abc import Callable

import numpy as np

from avgjax.cartesian.course import Course
from avgjax.cartesian.path import Point
from avgjax.cartesian.steering import Trim
from avgjax.guidance.prediction import Orders, Predictor

Errors = Callable[[np.ndarray], np.ndarray | None]

AIMED_ERROR = 0.1  # of the tolerances
_TURNS = [n for n, name in enumerate(Trim._fields) if name.startswith("turn")]
_MOST_JACOBIANS = 7
# Turning the thrust wastes some of it, while moving a switch wastes next to none.
_SCALES = np.where(np.isin(range(len(Trim._fields)), _TURNS), 0.4, 1.0)


def _free_trims(course: Course) -> list[int]:
    """An engine that is always on has no switches to move."""
    is_always_on = np.isinf(course.width) and course.duty_cycle == 1
    return _TURNS if is_always_on else list(range(len(Trim._fields)))


def _size(errors: np.ndarray) -> float:
    return float(np.linalg.norm(errors))


class _Search:
    """Gauss and Newton's least change, damped as Levenberg does, with Broyden's updates."""

    def __init__(self, errors: Errors, change: np.ndarray, error: np.ndarray) -> None:
        self.errors, self.change, self.error = errors, change, error
        nudged = [errors(change + 1e-4 * unit) for unit in np.eye(len(change))]
        self.jacobian: np.ndarray = (
            np.array([(error if x is None else x) - error for x in nudged]).T / 1e-4
        )

    def step(self, damping: float) -> float | None:
        """The share of the error that is left; None if the step was not worth taking."""
        jacobian, error = self.jacobian, self.error
        step = -jacobian.T @ np.linalg.solve(
            jacobian @ jacobian.T + 1e-2 * np.eye(len(error)), error
        )
        step *= damping * min(1, 0.4 / (_size(step) + 1e-30))
        if not step @ step or (trial := self.errors(self.change + step)) is None:
            return None
        # In the trims' own measure too, since the tolerances weigh the errors very unevenly.
        after, before = (_size(np.linalg.lstsq(jacobian, x)[0]) for x in (trial, error))
        left = min(_size(trial) / _size(error), after / (before + 1e-30))
        if not left < 1 - 0.05 * damping:
            return None
        self.jacobian = jacobian + np.outer(trial - error - jacobian @ step, step) / (step @ step)
        self.change, self.error = self.change + step, trial
        return left

    def descend(self) -> bool:
        """For as long as this Jacobian serves. Returns whether it moved."""
        damping, moved = 1.0, False
        while damping > 0.02 and _size(self.error) >= AIMED_ERROR:
            if (left := self.step(damping)) is None and not moved:
                damping *= 0.4
            elif left is None or left > 0.7:
                return True
            else:
                moved = True
        return moved


def trimmed(
    predictor: Predictor, orders: Orders, now: Point, may_move_the_date: bool
) -> Orders | None:
    free, length = _free_trims(orders.course), orders.end - now.seconds
    span = orders.trim_span if orders.is_final else (now.seconds, orders.end)

    def changed(change: np.ndarray) -> Orders:
        trim = np.array(orders.trim)
        trim[free] += change[: len(free)] * _SCALES[free] / _SCALES[free].max()
        end = orders.end + length * 0.3 * change[-1] * may_move_the_date
        return Orders(orders.course, end, Trim(*trim), span, True)

    def errors(change: np.ndarray) -> np.ndarray | None:
        arrival = predictor.arrival(changed(change), now) if np.max(abs(change)) < 2.5 else None
        return None if arrival is None else arrival.errors()

    change = np.zeros(len(free) + may_move_the_date)
    if (error := errors(change)) is None:
        return None
    for _ in range(_MOST_JACOBIANS):
        if _size(error) < AIMED_ERROR or not (search := _Search(errors, change, error)).descend():
            break
        change, error = search.change, search.error
    return changed(change) if _size(error) < 6 * AIMED_ERROR else None
