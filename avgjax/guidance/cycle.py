"""One cycle of the guidance: take in a state, learn from it, and plan the next commands."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from avgjax.cartesian.burn_time import NO_BURNS, burns_of
from avgjax.cartesian.course import Course
from avgjax.cartesian.extremes import altitudes_passed_km
from avgjax.cartesian.obeying import Commands, Departures
from avgjax.cartesian.path import Point, Trajectory
from avgjax.cartesian.replay import departure
from avgjax.cartesian.spacecraft import CRAFT_DELTA_V, CRAFT_MASS
from avgjax.cartesian.tracks import Tracks
from avgjax.constants import DAY_S
from avgjax.guidance import estimation
from avgjax.guidance.arrival import Arrival
from avgjax.guidance.estimation import Estimate
from avgjax.guidance.pilot import Pilot
from avgjax.guidance.prediction import Orders, Predictor
from avgjax.guidance.slots import Slot, slot_of
from avgjax.problem.outcome import Outcome
from avgjax.problem.transfer import Transfer

_NEW_THRUST = 2e-3  # a change of the estimate by this share calls for a new course
_MOST_LAG = 2e-3  # behind its course, as a share of the time that is left
_MOMENT_S = 1e-3
_MOST_TIGHTENINGS = 2
_SHARE_OF_A_CHANGE, _LEAST_TOLERANCE = 0.1, 0.025  # the second is 5 m in a low orbit
# A mass is held against the account within this share of what was burnt, and this of itself.
_BURNT_SHARE, _MASS_SHARE = 0.3, 5e-4


class Surprise(NamedTuple):
    """By what a new state differs from its prediction, or 0 where it is near."""

    distance_km_s: float = 0.0
    mass_kg: float = 0.0


@dataclass(frozen=True, eq=False)
class Cycle:
    """All that the guidance knows. Its commands run from `now` to `until`."""

    solution: Outcome  # as it was first solved
    tracks: Tracks  # of the transfer as it is now asked for
    slot: Slot | None
    now: Point
    orders: Orders
    until: float
    date: float | None  # of arrival; None is as soon as it can
    estimate: Estimate = Estimate()
    status: str = "under_way"
    replans: int = 0
    is_behind: bool = False  # whether the next decision needs a new course
    margins: tuple[float, float] = (0.0, 0.0)  # inside the floor and the ceiling, in body radii
    tolerance: float = 1.0  # of arrival, as a share of the usual ones
    due: float = 0.0  # the time up to which the orders may stand
    recent_burns: np.ndarray = field(default_factory=NO_BURNS.copy)  # which a burn cap still counts

    @classmethod
    def first(cls, solution: Outcome) -> Self:
        """At departure, with no commands yet."""
        transfer, tracks = solution.transfer, Tracks(solution.transfer)
        course = Course(solution.departure, solution.model(), tracks, 0.0, 1e-10, True)
        date = course.end if course.model.fuel_weight else None
        start = departure(transfer, False)
        return cls(
            solution, tracks, slot_of(transfer), start, Orders(course, course.end), 0.0, date
        )

    @property
    def transfer(self) -> Transfer:
        return self.tracks.transfer

    def asked_for(self, transfer: Transfer) -> Self:
        """With another request, which has the same departure. What was learned stays."""
        date = None if transfer.days is None else transfer.days * DAY_S
        changes = {"tracks": Tracks(transfer), "slot": slot_of(transfer), "date": date}
        return replace(self, **changes, is_behind=True, due=0.0, margins=(0.0, 0.0))

    @cached_property
    def predictor(self) -> Predictor:
        scales = self.estimate.thrust_scale, self.estimate.density_scale
        return Predictor(self.tracks, self.slot, *scales, self.recent_burns, self.tolerance)

    @cached_property
    def predicted(self) -> Trajectory:
        return self.predictor.flight(self.orders, self.now, self.until)

    @cached_property
    def commands(self) -> Commands:
        return Commands(self.predicted, self.orders.course.tracks)

    def arrival(self, point: Point) -> Arrival:
        return Arrival(point, self.transfer, self.slot, self.tolerance)

    def held_to_its_change(self) -> Self:
        """A small change of the orbit is to be flown closer than the usual tolerances ask."""
        change = np.linalg.norm(Arrival(self.now, self.transfer, self.slot).errors())
        tolerance = np.clip(_SHARE_OF_A_CHANGE * change, _LEAST_TOLERANCE, 1)
        return replace(self, tolerance=float(tolerance))

    def _since(self, seconds: float) -> tuple[Trajectory, Commands | None]:
        """The predicted path up to that time, and its commands. After `until` the engine is off."""
        flown = self if seconds >= self.until else replace(self, until=seconds)
        path = flown.predicted
        if seconds > flown.until + _MOMENT_S:
            path = self.predictor.coast(self.orders, path.since(-np.inf), seconds)
        if not path.parts:
            return path, None
        return path, flown.commands if path is flown.predicted else Commands(path, self.tracks)

    def _mass_surprise(self, mass: float | None, account: float) -> float:
        allowed = _BURNT_SHARE * (self.now.state[CRAFT_MASS] - account) + _MASS_SHARE * account
        return 0.0 if mass is None or abs(mass - account) < allowed else mass - account

    def _burns_before(self, seen: Point, path: Trajectory, burnt: np.ndarray | None) -> np.ndarray:
        """Those of the last two revolutions."""
        new = burns_of(path) if burnt is None else np.column_stack([burnt, np.ones(len(burnt))])
        new[:, :2] = np.clip(new[:, :2], self.now.seconds, seen.seconds)
        burns = np.vstack([self.recent_burns, new[new[:, 1] > new[:, 0]]])
        return burns[burns[:, 1] > seen.seconds - 2 * self.predictor.period(seen)]

    def observed(
        self,
        seconds: float,
        motion: np.ndarray,
        mass: float | None,
        burnt: np.ndarray | None = None,
    ) -> tuple[Self, Surprise]:
        """At a newly determined state. `burnt` has the times of the real burns, if they differ."""
        path, commands = self._since(seconds)
        expected = path.last.state.copy()
        if commands is not None and burnt is not None:
            commands = commands.as_flown(
                burnt, self.predictor.engine.scaled(1 / self.orders.course.duty_cycle)
            )
            end = commands.end(self.predictor.world, self.now.state, Departures())
            expected[: len(end)] = end
        seen = Point(seconds, np.append(motion, expected[CRAFT_MASS:]))
        seen.state[CRAFT_MASS] = mass or expected[CRAFT_MASS]
        burns = self._burns_before(seen, path, burnt)
        moved = replace(self, now=seen, until=seconds, recent_burns=burns, is_behind=True, due=0.0)
        if commands is None or path.stopped:
            errors = estimation.Errors(self.predictor, seen, 0.0, False)(expected)
            distance = float(np.linalg.norm(errors[:5]))
            far = distance * (distance > estimation.FAR_KM_S)
            return moved, Surprise(far, self._mass_surprise(mass, expected[CRAFT_MASS]))
        # A mass that is far from the account teaches nothing of the engine.
        is_weighed = mass is not None and not self._mass_surprise(mass, expected[CRAFT_MASS])
        ends = (self.now, seen)
        estimate, distance = estimation.updated(
            self.estimate, self.predictor, commands, ends, is_weighed
        )
        stronger = estimate.thrust_scale / self.estimate.thrust_scale
        # What the engine has spent is known only by the thrust that it is found to have.
        spent = [CRAFT_MASS, CRAFT_DELTA_V]
        expected[spent] += (stronger - 1) * (expected - self.now.state)[spent]
        seen.state[spent] = mass or expected[CRAFT_MASS], expected[CRAFT_DELTA_V]
        surprise = Surprise(distance, self._mass_surprise(mass, expected[CRAFT_MASS]))
        if any(surprise) or burnt is not None:
            return replace(moved, estimate=estimate), surprise
        # A course that was made for another thrust serves until the spacecraft lags it.
        change = abs(stronger - 1)
        due = min(self.due, seconds + _MOST_LAG * (self.orders.end - seconds) / (change + 1e-30))
        is_behind = self.is_behind or change > _NEW_THRUST
        return replace(moved, estimate=estimate, is_behind=is_behind, due=due), surprise

    def _decided(self, longest_s: float) -> Self:
        revolutions = self.solution.revolutions
        pilot = Pilot(self.predictor, self.now, self.orders, revolutions, self.margins)
        if (decision := pilot.decide(self.date, self.is_behind)) is None:
            return replace(self, status=pilot.obstacle)
        orders, due = decision
        return replace(
            self,
            orders=orders,
            due=due,
            until=min(due, self.now.seconds + longest_s),
            date=orders.end if orders.course.model.fuel_weight else None,
            status="under_way",
            is_behind=False,
        )

    def planned(self, longest_s: float) -> Self:
        """With new commands for at most so long, or else with the status that says why not.

        Where the flown path would swing past the floor or the ceiling, it plans further inside.
        """
        asking = replace(self, replans=self.replans + 1, until=self.now.seconds)
        if self.now.state[CRAFT_MASS] <= self.transfer.spacecraft.dry_mass_kg:
            return replace(asking, status="out_of_propellant")
        best = asking._decided(longest_s)
        for _ in range(_MOST_TIGHTENINGS):
            if best.status != "under_way" or not (passed := best._passed()).any():
                break
            margins = tuple(np.add(best.margins, 1.3 * passed))
            tighter = replace(asking, margins=margins, is_behind=True)._decided(longest_s)
            if tighter.status != "under_way" or tighter._passed().sum() > 0.9 * passed.sum():
                break
            best = tighter
        return best

    def renewed(self, longest_s: float) -> Self:
        """With new commands from the same orders if those still serve, since planning is dear."""
        if self.due > self.now.seconds + self.predictor.period(self.now):
            kept = replace(self, until=min(self.due, self.now.seconds + longest_s))
            if not kept._passed().any():
                return kept
        return self.planned(longest_s)

    def _passed(self) -> np.ndarray:
        """By what the commands' path passes the floor and the ceiling, in body radii."""
        if not self.predicted.parts:
            return np.zeros(2)
        return altitudes_passed_km(self.predicted, self.transfer) / self.transfer.body.radius_km
