"""`solve_mission`: choose each tour's order and all that is left open, and give the budget."""

import warnings
from typing import TYPE_CHECKING

import numpy as np

from avgjax.errors import AveragingWarning, NoEffectWarning, SolveError
from avgjax.missions import tanks
from avgjax.missions.attempts import Attempt
from avgjax.missions.budget import Budget
from avgjax.missions.choosing import Chooser, Solvers
from avgjax.missions.deploying import Deployer
from avgjax.missions.holding import Holder
from avgjax.missions.legs import Leg, Tour
from avgjax.missions.margins import unused_kg, within_the_tank
from avgjax.missions.mission import Mission
from avgjax.missions.spread import runs_of, sufficing_kg
from avgjax.missions.tours import Order, orders_to_try
from avgjax.missions.transfers import Solver
from avgjax.problem.idle_keys import warn_of
from avgjax.progress import progress_bar
from avgjax.values import require, whole

if TYPE_CHECKING:
    import pandas

_MOST_ORDERS = 4


class _Orders:
    """The mission's legs, with an order for each tour."""

    def __init__(self, mission: Mission, solvers: Solvers) -> None:
        self.mission, self.solvers = mission, solvers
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
        return Chooser(self.mission, legs, self.solvers), weights, begins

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
            self.solvers.transfers.begin_anew()
            if not (flown := chooser.best(weights)).failure:
                return flown
            failures.append(flown)
        return max(failures, key=lambda flown: len(flown.steps))


def _best(mission: Mission, solvers: Solvers) -> Attempt:
    def solve(variant: Mission) -> Attempt:
        return _Orders(variant, solvers).best()

    if mission.finds_its_load:
        return tanks.with_its_load(mission, solve)
    if mission.deploy and mission.deploy.objective == "time":
        return tanks.deployed_on_its_tank(mission, solvers.deploys, solve)
    flown = solve(mission)
    if mission.is_for_the_fewest_days and not flown.failure and unused_kg(mission, flown) < 0:
        return tanks.on_its_tank(mission, flown, solve)
    return flown


def budget_of(
    mission: Mission, progress: bool | None = False, solves_each_satellite: bool = False
) -> Budget:
    """With no warning and no SolveError. A study needs only a deploy's dearest satellite."""
    with (
        progress_bar(progress, desc="legs flown", unit=" legs", leave=False, delay=1) as bar,
        warnings.catch_warnings(),
    ):
        for category in (AveragingWarning, NoEffectWarning):  # a trial's are not the answer's
            warnings.simplefilter("ignore", category)
        solvers = Solvers(Solver(mission), Holder(), Deployer(solves_each_satellite), bar.update)
        return Budget.of(mission, within_the_tank(_best(mission, solvers)))


def solve_mission(mission: Mission, *, throw: bool = True, progress: bool | None = None) -> Budget:
    """The budget of a mission, with all that it leaves out chosen for the most final mass.

    With no days for its transfers, it is for the fewest days. A leg that fails raises SolveError,
    or with `throw=False` gives a budget that has the legs before it.
    """
    require(isinstance(mission, Mission), "mission", mission, "give an avgjax.Mission, with legs")
    budget = budget_of(mission, progress, solves_each_satellite=True)
    warn_of(budget.warnings)
    if throw and not budget.converged:
        raise SolveError(budget)
    return budget


def spread_mission(
    budget: Budget, runs: int, seed: int = 1, progress: bool | None = None
) -> "pandas.DataFrame":
    """The budget's mission, solved again for each draw of the air, the thrust and the outages.

    The table's `attrs["tank_kg"]` suffices in 99% of the runs. It is None if more than 1% fail.
    """
    import pandas

    require(isinstance(budget, Budget), "budget", budget, "give what solve_mission returns")
    if not budget.converged:
        raise SolveError(budget)
    runs, seed = whole("runs", runs, 1, 100_000), whole("seed", seed, 0, 2**63 - 2)
    table = pandas.DataFrame(runs_of(budget, budget_of, runs, seed, progress))
    table.attrs["tank_kg"] = sufficing_kg(table["propellant_kg"])
    return table
