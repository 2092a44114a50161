"""The last revolutions: trim the steering until an unaveraged flight of it ends on station.

Averaging fails there, and a shooting on the unaveraged costates needs several revolutions and has
no burn cap. The least trims that arrive cost only to second order, as the law is already optimal.
"""

import numpy as np

from avgjax.cartesian.course import Course
from avgjax.cartesian.path import Point
from avgjax.cartesian.steering import Trim
from avgjax.guidance.least_change import least_change
from avgjax.guidance.prediction import Orders, Predictor

_NEAR_ENOUGH = 0.6  # of the tolerances
_TURNS = [n for n, name in enumerate(Trim._fields) if name.startswith("turn")]
# Turning the thrust wastes some of it, while moving a switch wastes next to none.
_SCALES = np.where(np.isin(range(len(Trim._fields)), _TURNS), 0.4, 1.0)


def _free_trims(course: Course) -> list[int]:
    """An engine that is always on has no switches to move."""
    is_always_on = np.isinf(course.width) and course.duty_cycle == 1
    return _TURNS if is_always_on else list(range(len(Trim._fields)))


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

    found = least_change(errors, len(free) + may_move_the_date, _TURNS)
    return changed(found.change) if found is not None and found.miss < _NEAR_ENOUGH else None
