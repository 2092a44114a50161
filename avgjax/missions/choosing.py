"""Fly a list of legs, with its days shared out and its burns aimed, and find its best choices."""

from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from avgjax.constants import DAY_S
from avgjax.errors import InputError, MissingInput
from avgjax.missions import burns, limits, stays
from avgjax.missions.attempts import Attempt, Choices, Pool, days_of
from avgjax.missions.burns import Impulse
from avgjax.missions.choice_search import ChoiceSearch
from avgjax.missions.deploying import Deployer
from avgjax.missions.holding import Holder
from avgjax.missions.legs import Allowance, Burn, Deploy, Hold, Leg, Stay, TransferLeg, title
from avgjax.missions.margins import with_its_margin
from avgjax.missions.mission import Mission
from avgjax.missions.state import LegFailed, Step, Waypoint
from avgjax.missions.transfers import Solver

# A search's trial may leave out a cheap slot. Only a final flight solves a known hold again.
Care = Literal["trial", "plain", "final"]


class Solvers(NamedTuple):
    """Each keeps its answers, through all the searches of one mission."""

    transfers: Solver
    holds: Holder
    deploys: Deployer
    tick: Callable  # for each leg that is flown


def _is_open(leg: Leg) -> bool:
    return isinstance(leg, TransferLeg) and leg.days is None and leg.objective != "time"


class Chooser:
    """For one list of legs, with no tour among them."""

    def __init__(self, mission: Mission, legs: list[Leg], solvers: Solvers) -> None:
        self.mission, self.legs, self.solvers, self.solver = (
            mission,
            legs,
            solvers,
            solvers.transfers,
        )
        self._last_search: ChoiceSearch | None = None
        self.open_burns = [
            n
            for n, leg in enumerate(legs)
            if isinstance(leg, Burn) and any(isinstance(later, TransferLeg) for later in legs[n:])
        ]
        self.pools = [pool for pool in self._pools() if pool.open]
        self.is_timed = not self.pools and any(
            isinstance(x, TransferLeg) and x.days is None for x in legs
        )
        self.apogees = None if mission.launcher is None else mission.launcher[[0, -1], 0]
        self._forget_the_choices()

    def _forget_the_choices(self) -> None:
        self.impulses = {
            n: Impulse.given_by(leg) for n, leg in enumerate(self.legs) if isinstance(leg, Burn)
        }
        self.apogee = None if self.apogees is None else float(self.apogees[0])

    def _pools(self) -> list[Pool]:
        legs, tours = self.legs, [getattr(leg, "_tour", None) for leg in self.legs]
        pools = []
        for tour in {id(tour): tour for tour in tours if tour}.values():
            own = [n for n, each in enumerate(tours) if each is tour]
            inside = range(own[0], own[-1] + 1 + len(tour.after_each))
            pools.append(Pool(tour.days, [n for n in inside if not isinstance(legs[n], Hold)], own))
        if self.mission.days is not None:
            inside = [n for n, leg in enumerate(legs) if not isinstance(leg, Hold)]
            pools.append(
                Pool(
                    self.mission.days,
                    inside,
                    [n for n in inside if _is_open(legs[n]) and not tours[n]],
                )
            )
        return pools

    def flown(
        self, days: dict[int, float], slacks: dict[int, float] | None = None, care: Care = "plain"
    ) -> Attempt:
        """With the burns and the apogee as they are chosen now, and with no tank."""
        return self._flown(Choices(days, slacks or {}, dict(self.impulses), self.apogee), care)

    def _flown(self, choices: Choices, care: Care) -> Attempt:
        state = Waypoint.at_launch(self.mission, choices.apogee_alt_km)
        flown = Attempt(choices, state, self.legs, [])
        for n, leg in enumerate(self.legs):
            try:
                step = self._step(n, state, choices, care)
                limits.require_the_fluence(self.mission.start, step.end)
            except LegFailed as failure:
                return flown._replace(failure=failure)
            except InputError as error:
                if care == "trial" and not isinstance(error, MissingInput):  # a wild choice
                    return flown._replace(failure=LegFailed("infeasible", str(error)))
                raise type(error)(f"{title(n + 1, leg.name or leg.kind)}: {error}") from None
            flown.steps.append(with_its_margin(step, state, leg.delta_v_margin or 0.0))
            state = flown.steps[-1].end
        return flown

    def _step(self, n: int, state: Waypoint, choices: Choices, care: Care) -> Step:
        self.solvers.tick()
        match leg := self.legs[n]:
            case TransferLeg() if n in choices.slacks:
                pool_days = self.shared_days(n) or leg.days
                return self.solver.with_slack(leg, state, choices.slacks[n], pool_days)
            case TransferLeg():
                if (days := choices.days.get(n, leg.days)) is not None and days <= 0:
                    raise LegFailed("infeasible", "the other legs leave it no days: give more")
                return self.solver.fixed(leg, state, days, (care == "trial") * self.shared_days(n))
            case Stay():
                return stays.stayed(self.mission, state, leg)
            case Allowance():
                return stays.allowed(self.mission, state, leg)
            case Hold():
                return self.solvers.holds.held(self.mission, state, leg, care == "final")
            case Deploy():
                return self.solvers.deploys.deployed(self.mission, state, leg, care == "final")
        assert isinstance(leg, Burn)
        return burns.burnt(self.mission, state, leg, choices.impulses[n])

    def shared_days(self, n: int) -> float:
        """Of the pool from which this leg's are chosen; or 0."""
        return max((pool.days for pool in self.pools if n in pool.open), default=0.0)

    def shared_out(
        self, weights: dict[int, float], states: list[Waypoint] | None = None
    ) -> dict[int, float]:
        """Each pool's days, less those of its other legs, in proportion to the weights."""
        days: dict[int, float] = {}
        for pool in self.pools:
            others = [n for n in pool.legs if n not in pool.open]
            given = [days.get(n, getattr(self.legs[n], "days", 0.0)) for n in others]
            if None in given:  # a leg for minimum time
                states = states or self.flown({}).states
                given = [
                    days_of(states, [n]) if each is None and n + 1 < len(states) else each or 0.0
                    for n, each in zip(others, given, strict=True)
                ]
            total = sum(weights.get(n, 1.0) for n in pool.open)
            left = pool.days - sum(given)
            days |= {n: round(left * weights.get(n, 1.0) / total, 9) for n in pool.open}
        return days

    def cost(self, states: list[Waypoint]) -> float:
        if len(states) <= len(self.legs):
            return np.inf
        return (states[-1].et - states[0].et) / DAY_S if self.is_timed else -states[-1].mass_kg

    def _aim_the_burns(self, near_apogee: bool) -> None:
        """Each along the primer of the next transfer, as that would be with no burn."""
        self._forget_the_choices()
        for n in self.open_burns:
            burn, given = self.legs[n], self.impulses[n]
            assert isinstance(burn, Burn)
            with suppress(LegFailed, InputError):
                leg = next(leg for leg in self.legs[n:] if isinstance(leg, TransferLeg))
                before = Chooser(self.mission, self.legs[:n], self.solvers)
                before.impulses, before.pools = self.impulses, []
                fastest = self.solver.solved(leg, before.flown({}).states[-1], None)
                aimed = burns.along_the_primer(fastest.solution, near_apogee)
                self.impulses[n] = given.chosen(burn, aimed[: 1 if burn.direction else 3])

    def _rank(self, flown: Attempt) -> tuple[float, int]:
        return self.cost(flown.states), -len(flown.steps)

    def best(self, weights: dict[int, float] | None = None) -> Attempt:
        """`weights` are a guess at the days of the transfers that share them."""
        # A burn has a local optimum near each apsis.
        sides = (True, False) if self.open_burns else (True,)
        best = min((self._local_optimum(weights, side) for side in sides), key=self._rank)
        return self._flown(best.choices, "final")

    def _local_optimum(self, weights: dict[int, float] | None, near_apogee: bool) -> Attempt:
        self._aim_the_burns(near_apogee)
        has_orbits = bool(self.open_burns) or (
            self.apogees is not None and np.ptp(self.apogees) > 0
        )
        if not has_orbits and all(len(pool.open) == 1 for pool in self.pools):
            return self.flown(self.shared_out({}))
        plain = self.flown(self.shared_out(weights or {}))
        search = self._last_search = ChoiceSearch(self, plain, self._last_search)
        if (days := search.run()) is None or search.is_outrun():
            return search.first if plain.failure and search.first.failure else plain
        return min(self.flown(days), plain, key=self._rank)
