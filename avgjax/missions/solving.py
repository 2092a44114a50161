"""`solve_mission`: choose each tour's order and all that is left open, and give the budget."""

import warnings
from collections.abc import Callable

import numpy as np

from avgjax.errors import AveragingWarning, NoEffectWarning, SolveError
from avgjax.missions import tanks
from avgjax.missions.attempts import Attempt
from avgjax.missions.budget import Budget
from avgjax.missions.choosing import Chooser
from avgjax.missions.holding import Holder
from avgjax.missions.legs import Leg, Tour
from avgjax.missions.margins import unused_kg, within_the_tank
from avgjax.missions.mission import Mission
from avgjax.missions.tours import Order, orders_to_try
from avgjax.missions.transfers import Solver
from avgjax.problem.idle_keys import warn_of
from avgjax.progress import progress_bar
from avgjax.values import require

_MOST_ORDERS = 4


class _Orders:
    """The mission's legs, with an order for each tour."""

    def __init__(self, mission: Mission, solver: Solver, holder: Holder, tick: Callable) -> None:
        self.mission, self.solver, self.holder, self.tick = mission, solver, holder, tick
        tours = {n: leg for n, leg in enumerate(mission.legs) if isinstance(leg, Tour)}
        self.chosen = {
            n: Order(tuple(range(len(tour.targets))), (1.0,) * len(tour.targets))
            for n, tour in tours.items()
        }

    def chooser(self, orders: dict[int, Order]) -> tuple[Chooser, dict[int, float], dict[int, int]]:
        """Also the guess at each hop's days, and where each tour begins among the legs."""
        legs: list[Leg] = []
        weights, begins = {}, {}
        for n, leg in enumerate(self.mission.legs):
            if isinstance(leg, Tour):
                begins[n], each = len(legs), 1 + len(leg.after_each)
                shares = np.array(orders[n].days) / np.mean(orders[n].days)
                weights |= {len(legs) + each * hop: share for hop, share in enumerate(shares)}
            legs += leg.visits(orders[n].targets) if isinstance(leg, Tour) else [leg]
        return Chooser(self.mission, legs, self.solver, self.holder, self.tick), weights, begins

    def _candidates(self, n: int, tour: Tour) -> list[dict[int, Order]]:
        """The best orders of this tour."""
        chooser, weights, begins = self.chooser(self.chosen)
        days, legs = chooser.shared_out(weights), chooser.legs
        own = range(begins[n], begins[n] + len(tour.targets) * (1 + len(tour.after_each)))
        total = sum(days.get(m, getattr(legs[m], "days", None) or 0.0) for m in own)
        chooser.legs = legs[: begins[n]]
        start = chooser.flown(days).states[-1]
        orders = orders_to_try(self.mission, start, tour, total if own[0] in days else None)
        return [self.chosen | {n: order} for order in orders[:_MOST_ORDERS]]

    def best(self) -> Attempt:
        """The first of the best orders that can be flown; or else the one that gets furthest."""
        options, failures = [self.chosen], []
        for n, leg in enumerate(self.mission.legs):
            if isinstance(leg, Tour) and leg.order == "best" and len(leg.targets) > 1:
                self.chosen = (options := self._candidates(n, leg))[0]
        for option in options:
            chooser, weights, _ = self.chooser(option)
            self.solver.begin_anew()
            if not (flown := chooser.best(weights)).failure:
                return flown
            failures.append(flown)
        return max(failures, key=lambda flown: len(flown.steps))


def _best(mission: Mission, tick: Callable) -> Attempt:
    solver, holder = Solver(mission), Holder()

    def solve(variant: Mission) -> Attempt:
        return _Orders(variant, solver, holder, tick).best()

    if mission.finds_its_load:
        return tanks.with_its_load(mission, solve)
    flown = solve(mission)
    if mission.is_for_the_fewest_days and not flown.failure and unused_kg(mission, flown) < 0:
        return tanks.on_its_tank(mission, flown, solve)
    return flown


def solve_mission(mission: Mission, *, throw: bool = True, progress: bool | None = None) -> Budget:
    """The budget of a mission, with all that it leaves out chosen for the most final mass.

    With no days for its transfers, it is for the fewest days. A leg that fails raises SolveError,
    or with `throw=False` gives a budget that has the legs before it.
    """
    require(isinstance(mission, Mission), "mission", mission, "give an avgjax.Mission, with legs")
    with (
        progress_bar(progress, desc="legs flown", unit=" legs", leave=False, delay=1) as bar,
        warnings.catch_warnings(),
    ):
        for category in (AveragingWarning, NoEffectWarning):  # a trial's are not the answer's
            warnings.simplefilter("ignore", category)
        budget = Budget.of(mission, within_the_tank(_best(mission, bar.update)))
    warn_of(budget.warnings)
    if throw and not budget.converged:
        raise SolveError(budget)
    return budget
