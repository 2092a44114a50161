"""What each hop of a tour costs, by coarse descents in the paper's model."""

from typing import NamedTuple

import numpy as np

from avgjax import solver
from avgjax.constants import DAY_S
from avgjax.missions.legs import Tour
from avgjax.missions.mission import Mission
from avgjax.missions.places import at_mean_longitude
from avgjax.missions.state import Waypoint
from avgjax.problem import canonical, presets
from avgjax.problem.departure import Departure
from avgjax.problem.moving_target import aim_at
from avgjax.problem.orbit import Orbit
from avgjax.problem.slot import slot_at
from avgjax.problem.sources import ELEMENTS
from avgjax.problem.transfer import Transfer, transfer_after

_KEPT_KEYS = ("equator", "eclipse", "min_perigee_alt_km")


class Hop(NamedTuple):
    origin: int | None  # a place among the targets; None is the tour's start
    target: int
    first_day: float  # of the tour
    days: float | None  # None for the fewest


class Hops:
    def __init__(self, mission: Mission, start: Waypoint, tour: Tour) -> None:
        case, targets = start.case(mission, tour), [target for _, target in tour.targets]
        kept = {key: getattr(case, key) for key in _KEPT_KEYS}
        plain = dict.fromkeys(presets.KEYS) | kept | {"zonal_degree": min(case.zonal_degree, 2)}
        self.case = case.replace(**plain | {"preset": "paper", "j2_squared": False, "no_burn": ()})
        self.targets, self._starts = targets, {}

    def _to(self, target: int, case: Departure, days: float | None = None) -> Transfer:
        timing = {"objective": "time"} if days is None else {"days": days}
        return transfer_after(case, target=self.targets[target], **timing)

    def _with(self, target: int, day: float) -> Orbit:
        """The orbit of a spacecraft that is with that target. A free element is the start's."""
        transfer, first = self._to(target, self.case), self.case.initial
        aim = aim_at(transfer, day).after(day)
        orbit = {name: getattr(aim, name) for name in ELEMENTS}
        found = Orbit(**{key: getattr(first, key) if x is None else x for key, x in orbit.items()})
        slot = slot_at(transfer, day)
        return found if slot is None else at_mean_longitude(found, slot.after(day).angle_deg)

    def _problem(self, hop: Hop, shared_days: float) -> solver.Problem:
        if (key := (hop.origin, hop.first_day)) not in self._starts:
            orbit = (
                self.case.initial if hop.origin is None else self._with(hop.origin, hop.first_day)
            )
            et = self.case.epoch_et + hop.first_day * DAY_S
            self._starts[key] = self.case.replace(initial=orbit.replace(epoch_et=None), epoch_et=et)
        transfer = self._to(hop.target, self._starts[key], hop.days)
        problem = solver.posed(transfer)
        if problem.has_a_slot and solver.is_slot_cheap(
            problem, canonical.duration(transfer, shared_days)
        ):
            return problem.without_its_slot()
        return problem

    def costs(self, hops: list[Hop], shared_days: float, is_rough: bool = False) -> np.ndarray:
        """In kg, or in days for a hop that has none. It is infinite where no path comes near.

        Rough ones leave out the eclipses, and so need fewer paths and fewer intervals.
        """
        problems = [self._problem(hop, shared_days) for hop in hops]
        if is_rough and all(hop.days for hop in hops):
            problems = [problem.with_model(shadow_thrust=1.0) for problem in problems]
        costs = solver.coarse_costs(problems)
        return np.where([hop.days is None for hop in hops], canonical.days(self.case, costs), costs)
