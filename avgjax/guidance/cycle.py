"""One cycle of the guidance: take in a state, learn from it, and plan the next commands."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from avgjax.cartesian.course import Course
from avgjax.cartesian.obeying import Commands
from avgjax.cartesian.path import Path, Point
from avgjax.cartesian.replay import departure
from avgjax.cartesian.spacecraft import CRAFT_DELTA_V, CRAFT_MASS
from avgjax.cartesian.tracks import Tracks
from avgjax.guidance import estimation
from avgjax.guidance.arrival import Arrival
from avgjax.guidance.estimation import Estimate
from avgjax.guidance.pilot import Pilot
from avgjax.guidance.prediction import Orders, Predictor
from avgjax.guidance.slots import Slot, slot_of
from avgjax.problem.outcome import Outcome

_NEW_THRUST = 2e-3  # a change of the estimate by this share calls for a new course
_MOMENT_S = 1e-3


@dataclass(frozen=True, eq=False)
class Cycle:
    """All that the guidance knows. Its commands run from `now` to `until`."""

    solution: Outcome
    slot: Slot | None
    now: Point
    orders: Orders
    until: float
    date: float | None  # of arrival; None is as soon as it can
    estimate: Estimate = Estimate()
    status: str = "under_way"
    replans: int = 0
    is_behind: bool = False  # whether the orders' course no longer serves

    @classmethod
    def first(cls, solution: Outcome) -> Self:
        """At departure, with no commands yet."""
        transfer = solution.transfer
        course = Course(solution.departure, solution.model(), Tracks(transfer), tol=1e-10)
        date = course.end if course.model.fuel_weight else None
        start = departure(transfer, False)
        return cls(solution, slot_of(transfer), start, Orders(course, course.end), 0.0, date)

    @cached_property
    def predictor(self) -> Predictor:
        scales = self.estimate.thrust_scale, self.estimate.density_scale
        return Predictor(self.solution.transfer, self.slot, *scales)

    @cached_property
    def predicted(self) -> Path:
        return self.predictor.flight(self.orders, self.now, self.until)

    @cached_property
    def commands(self) -> Commands:
        return Commands(self.predicted, self.orders.course.tracks)

    def arrival(self, point: Point) -> Arrival:
        return Arrival(point, self.solution.transfer, self.slot)

    def observed(
        self, seconds: float, motion: np.ndarray, mass: float | None
    ) -> tuple[Self, float]:
        """At a newly determined state; and its distance, if it is far from its prediction.

        After the commands' end the engine is taken to have been off.
        """
        flown = self if seconds >= self.until else replace(self, until=seconds)
        path, commands = flown.predicted, None
        if seconds > flown.until + _MOMENT_S:
            path = self.predictor.coast(self.orders, path.since(-np.inf), seconds)
        if path.parts:
            is_whole = path is flown.predicted
            commands = flown.commands if is_whole else Commands(path, self.orders.course.tracks)
        state = path.last.state.copy()
        state[:CRAFT_MASS], state[CRAFT_MASS] = motion, mass or state[CRAFT_MASS]
        seen = Point(seconds, state)
        if commands is None or path.stopped:
            errors = estimation.Errors(self.predictor, seen, 0.0, False)(path.last.state)
            distance = float(np.linalg.norm(errors[:5]))
            moved = replace(self, now=seen, until=seconds, is_behind=True)
            return moved, distance * (distance > estimation.FAR_KM_S)
        ends = (self.now, seen)
        estimate, distance = estimation.updated(
            self.estimate, self.predictor, commands, ends, mass is not None
        )
        stronger = estimate.thrust_scale / self.estimate.thrust_scale
        # What the engine has spent is known only by the thrust that it is found to have.
        for place in (CRAFT_MASS, CRAFT_DELTA_V) if mass is None else (CRAFT_DELTA_V,):
            state[place] += (stronger - 1) * (state[place] - self.now.state[place])
        is_behind = self.is_behind or bool(distance) or abs(stronger - 1) > _NEW_THRUST
        learned = replace(self, now=seen, until=seconds, estimate=estimate, is_behind=is_behind)
        return learned, distance

    def planned(self, longest_s: float) -> Self:
        """With new commands for at most so long, or else with the status that says why not."""
        counted = replace(self, replans=self.replans + 1, until=self.now.seconds)
        if self.now.state[CRAFT_MASS] <= self.solution.transfer.spacecraft.dry_mass_kg:
            return replace(counted, status="out_of_propellant")
        pilot = Pilot(self.predictor, self.now, self.orders, self.solution.revolutions)
        if (decision := pilot.decide(self.date, self.is_behind)) is None:
            return replace(counted, status=pilot.obstacle)
        orders, until = decision
        return replace(
            counted,
            orders=orders,
            until=min(until, self.now.seconds + longest_s),
            date=orders.end if orders.course.model.fuel_weight else None,
            status="under_way",
            is_behind=False,
        )
