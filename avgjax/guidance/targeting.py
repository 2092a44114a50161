"""The last revolutions: trim the steering until an unaveraged flight of it ends on station.

Averaging fails there, and a shooting on the unaveraged costates needs several revolutions and has
no burn cap. The least trims that arrive cost only to second order, as the law is already optimal.
"""

from typing import NamedTuple

import numpy as np

from avgjax.cartesian.forces import World
from avgjax.cartesian.path import Path, Point
from avgjax.cartesian.plan import Plan
from avgjax.cartesian.steering import Law, Trim
from avgjax.cartesian.stepping import Engine
from avgjax.guidance.arrival import Arrival
from avgjax.problem.transfer import Transfer

AIMED_ERROR = 0.1  # of the tolerances
_TURNS = [n for n, name in enumerate(Trim._fields) if name.startswith("turn")]
_MOST_JACOBIANS = 7


class Orders(NamedTuple):
    plan: Plan
    end: float  # seconds after departure
    trim: Trim = Trim()
    trim_span: tuple[float, float] = (0.0, 1.0)
    is_final: bool = False  # whether a flight of them was found to arrive

    def law_at(self, seconds: float) -> tuple[Law, float]:
        law, until = self.plan.law_at(seconds)
        return law._replace(trim=self.trim, trim_span=self.trim_span), until


class Predictor(NamedTuple):
    """The spacecraft's own model of its flight."""

    transfer: Transfer
    world: World
    engine: Engine

    def arrival(self, orders: Orders, now: Point) -> Arrival | None:
        path = Path(now).fly(
            self.world, orders.law_at, self.engine._replace(dry_mass=0.0), orders.end
        )
        r, v = path.last.state[:3], path.last.state[3:6]
        bound = v @ v * np.linalg.norm(r) < 2 * self.world.mu
        return Arrival(path.last, self.transfer) if bound and not path.stopped else None


def _free_trims(plan: Plan) -> list[int]:
    """An engine that is always on has no switches to move; one at its cap may burn no longer."""
    if np.isinf(plan.width):
        return _TURNS
    return list(
        range(len(Trim._fields) if plan.model.burn_cap is None else Trim._fields.index("switch"))
    )


def trimmed(
    predictor: Predictor, orders: Orders, now: Point, may_move_the_date: bool
) -> Orders | None:
    """By Gauss and Newton's least change, damped as Levenberg does."""
    free, length = _free_trims(orders.plan), orders.end - now.seconds
    span = orders.trim_span if orders.is_final else (now.seconds, orders.end)

    def changed(change: np.ndarray) -> Orders:
        trim = np.array(orders.trim)
        trim[free] += change[: len(free)]
        end = orders.end + length * 0.3 * change[-1] * may_move_the_date
        return Orders(orders.plan, end, Trim(*trim), span, True)

    def errors(change: np.ndarray) -> np.ndarray | None:
        arrival = predictor.arrival(changed(change), now) if np.max(abs(change)) < 2.5 else None
        return None if arrival is None else arrival.errors()

    change = np.zeros(len(free) + may_move_the_date)
    if (error := errors(change)) is None:
        return None
    for _ in range(_MOST_JACOBIANS):
        if np.linalg.norm(error) < AIMED_ERROR:
            break
        nudged = [errors(change + 1e-4 * unit) for unit in np.eye(len(change))]
        slopes, first = (
            np.array([(error if x is None else x) - error for x in nudged]).T / 1e-4,
            np.linalg.norm(error),
        )
        damping, is_fresh = 1.0, True
        while damping > 0.02 and np.linalg.norm(error) >= AIMED_ERROR:
            step = -slopes.T @ np.linalg.solve(slopes @ slopes.T + 1e-2 * np.eye(len(error)), error)
            step *= damping * min(1, 0.4 / (np.linalg.norm(step) + 1e-30))
            trial = errors(change + step)
            # In the trims' own measure, since the tolerances weigh the errors very unevenly.
            progress = (
                np.inf
                if trial is None
                else min(
                    np.linalg.norm(trial) / np.linalg.norm(error),
                    np.linalg.norm(np.linalg.lstsq(slopes, trial)[0])
                    / (np.linalg.norm(np.linalg.lstsq(slopes, error)[0]) + 1e-30),
                )
            )
            if trial is not None and progress < 1 - 0.05 * damping:
                slopes += np.outer(trial - error - slopes @ step, step) / (step @ step)
                change, error, is_fresh = change + step, trial, False
                if progress > 0.7:
                    break
            elif is_fresh:
                damping *= 0.4
            else:
                break
        if np.linalg.norm(error) == first:
            break
    return changed(change) if np.linalg.norm(error) < 6 * AIMED_ERROR else None
