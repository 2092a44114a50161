"""The spacecraft's own model of its flight, as far as it has been learned."""

from typing import NamedTuple

import numpy as np

from avgjax.cartesian import resting
from avgjax.cartesian.charge import rations_of
from avgjax.cartesian.course import Course
from avgjax.cartesian.forces import World, world_of
from avgjax.cartesian.path import Point, Trajectory, period_s
from avgjax.cartesian.spacecraft import engine_of
from avgjax.cartesian.steering import Law, Trim
from avgjax.cartesian.tracks import Tracks
from avgjax.guidance.arrival import Arrival
from avgjax.guidance.slots import Slot


class Orders(NamedTuple):
    course: Course
    end: float  # seconds after departure
    trim: Trim = Trim()
    trim_span: tuple[float, float] = (0.0, 1.0)
    is_final: bool = False  # whether a flight of them was found to arrive

    def law_at(self, seconds: float) -> tuple[Law, float]:
        law, until = self.course.law_at(seconds)
        return law._replace(trim=self.trim, trim_span=self.trim_span), until


class Predictor:
    def __init__(
        self,
        tracks: Tracks,
        slot: Slot | None,
        thrust_scale: float,
        density_scale: float,
        recent_burns: np.ndarray,
        tolerance: float,
    ) -> None:
        self.recent_burns, self.tolerance = recent_burns, tolerance
        self.transfer, self.tracks, self.slot = tracks.transfer, tracks, slot
        transfer = tracks.transfer
        self.thrust_scale, self.density_scale = thrust_scale, density_scale
        world, limit = world_of(transfer), transfer.spacecraft.max_turn_rate_deg_s
        self.world = World(**vars(world) | {"drag_area": density_scale * world.drag_area})
        self.engine = engine_of(transfer).scaled(thrust_scale)
        # The commands are planned to their end; whether the tank lasts is for the flight to show.
        self.engine = self.engine._replace(dry_mass=0.0, turn_rate=limit and np.radians(limit))
        if self.engine.bus is not None:  # a duty cycle is flown as whole burns
            self.engine = self.engine._replace(duty_cycle=1.0)

    def period(self, now: Point) -> float:
        return period_s(now.state, self.world.mu)

    def flight(self, orders: Orders, now: Point, until: float) -> Trajectory:
        craft = self.transfer.spacecraft
        flying = self.world, orders.law_at, self.engine.scaled(1 / orders.course.duty_cycle), until
        rules = [resting.no_burn_under(craft.min_burn_s, until)] if craft.min_burn_s else []
        cap = min(craft.max_burn_fraction or 1, orders.course.duty_cycle)
        rules += rations_of(self.engine, cap, self.world.mu, self.recent_burns)
        if not rules:
            return Trajectory(now).fly(*flying)
        rule = resting.first_of(*rules)
        return resting.flown_by(rule, Trajectory(now), *flying, shortest_s=craft.min_burn_s or 0.0)

    def coast(self, orders: Orders, path: Trajectory, until: float) -> Trajectory:
        return path.fly(self.world, orders.law_at, self.engine.scaled(0.0), until)

    def arrival(self, orders: Orders, now: Point) -> Arrival | None:
        path = self.flight(orders, now, orders.end)
        if path.stopped or not is_bound(path.last.state, self.world.mu):
            return None
        return Arrival(path.last, self.transfer, self.slot, self.tolerance)


def is_bound(state: np.ndarray, mu: float) -> bool:
    return bool(state[3:6] @ state[3:6] * np.linalg.norm(state[:3]) < 2 * mu)
