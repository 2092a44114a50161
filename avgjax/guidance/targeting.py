"""The last revolutions: trim the steering until an unaveraged flight of it ends on station.

Averaging fails there, and a shooting on the unaveraged costates needs several revolutions and has
no burn cap. The least trims that arrive cost only to second order, as the law is already optimal.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from avgjax.cartesian.course import Course
from avgjax.cartesian.path import Point
from avgjax.cartesian.spacecraft import CRAFT_DELTA_V
from avgjax.cartesian.steering import Trim
from avgjax.guidance.least_change import Trial, least_change
from avgjax.guidance.prediction import Orders, Predictor

_NEAR_ENOUGH = 0.6  # of the tolerances
_LARGEST_CHANGE = 2.5


def _places(*prefixes: str) -> list[int]:
    return [n for n, name in enumerate(Trim._fields) if name.startswith(prefixes)]


_TURNS, _USUAL = _places("turn"), _places("turn", "switch")
# In a drift these do what the costates would, and the other turns would only waste thrust.
_OF_A_DRIFT = _places("turn_h", "turn_k", "switch", "stretch")
# Turning the thrust wastes some of it, while moving a switch wastes next to none.
_SCALES = np.where(np.isin(range(len(Trim._fields)), _TURNS), 0.4, 1.0)


def _choices(course: Course, errors: int, has_a_slot: bool) -> Iterator[list[int]]:
    """Of the trims to change. Each one costs a flight, which after a long coast is dear."""
    if np.isinf(course.width) and course.duty_cycle == 1:  # always on, so with no switches to move
        yield _TURNS
        return
    if errors == 1:
        yield [Trim._fields.index("switch")]
    if 0 < course.width < np.inf and has_a_slot:
        yield _OF_A_DRIFT
    yield _USUAL


def trimmed(
    predictor: Predictor, orders: Orders, now: Point, may_move_the_date: bool
) -> Orders | None:
    length = orders.end - now.seconds
    span = orders.trim_span if orders.is_final else (now.seconds, orders.end)
    orders = orders._replace(trim_span=span, is_final=True)
    if (as_they_are := predictor.arrival(orders, now)) is None:
        return None
    first = as_they_are.errors()
    # With no burn left, no small trim does anything.
    if as_they_are.point.state[CRAFT_DELTA_V] == now.state[CRAFT_DELTA_V] and not may_move_the_date:
        return orders if np.linalg.norm(first) < _NEAR_ENOUGH else None

    def changed(free: list[int], change: np.ndarray) -> Orders:
        trim = np.array(orders.trim)
        trim[free] += change[: len(free)] * _SCALES[free] / _SCALES[free].max()
        end = orders.end + length * 0.3 * change[-1] * may_move_the_date
        return orders._replace(end=end, trim=Trim(*trim))

    def errors(free: list[int], change: np.ndarray) -> np.ndarray | None:
        if np.max(abs(change)) > _LARGEST_CHANGE:
            return None
        arrival = predictor.arrival(changed(free, change), now)
        return None if arrival is None else arrival.errors()

    for free in _choices(orders.course, len(first), predictor.slot is not None):
        start = Trial(np.zeros(len(free) + may_move_the_date), first)
        mild = [n for n, trim in enumerate(free) if trim in _TURNS] or [0]
        if (found := least_change(partial(errors, free), start, mild)).miss < _NEAR_ENOUGH:
            return changed(free, found.change)
    return None
