"""Answer one request, and tell an impossible one from a hard one."""

from typing import NamedTuple

import numpy as np

from avgjax.compile.kernel import either
from avgjax.constants import Number
from avgjax.dynamics.model import MASS
from avgjax.solver.answer import Answer, Status
from avgjax.solver.conditions.acceptance import TOLERANCE
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.first_run import prepare
from avgjax.solver.method import BARELY_ENOUGH, hurried, optimise
from avgjax.solver.searches import coasting, durations, obstacles, windows
from avgjax.solver.seeds.seed import Seed, from_an_answer

_ROUNDING = 2e-8  # of the dry mass
_NEAR_THE_TANK = 1.01  # a flight that needs up to this times the tank can be corrected to fit it


class Verdict(NamedTuple):
    """The answer to a request, or the cause for which there is none."""

    cause: str  # "converged", or a key of the messages in `reporting.outcomes`
    answer: Answer  # with "too_heavy", one that needs too much
    least_duration: float | None = None
    least_fluence: float | None = None
    flights: int = 0
    blackout: float = 0.0  # its time, with that cause


def overdraws_the_tank(final_mass: Number, dry_mass: Number) -> Number:
    return final_mass < dry_mass * (1 - _ROUNDING)


def verdict_of(found: Answer, problem: Problem) -> Verdict:
    """Of a flight that was found with no regard to the tank."""
    if not found.ok:
        cause, fluence = obstacles.in_the_way(found.problem)
        return Verdict(cause, found, least_fluence=fluence)
    if overdraws_the_tank(found.final[MASS], problem.asked.dry_mass_kg):
        return Verdict("too_heavy", found)
    return Verdict("converged" if found.meets(problem.asked) else "not_converged", found)


class _Optima:
    """A request may need several optima: at other durations, or for the other objective."""

    def __init__(self, problem: Problem) -> None:
        self.dry_mass, self.flights = problem.asked.dry_mass_kg, 0
        self.request, self.problem = problem, problem.with_request(dry_mass_kg=0.0)

    def solved(self, problem: Problem, seed: Seed | None = None) -> Answer:
        (found,) = optimise([problem], [seed])
        self.flights += round(float(found.flights))
        return found

    def fits_the_tank(self, found: Answer) -> bool:
        return found.ok and not overdraws_the_tank(found.final[MASS], self.dry_mass)

    def least_fuel(self, duration: float) -> Answer:
        """The optimum for this duration, or a shorter flight and a wait if that costs less."""
        problem = self.problem.for_fuel(duration)
        problems = [problem, *map(problem.for_fuel, coasting.shorter_durations(problem))]
        whole, *shorter = found = optimise(problems)
        self.flights += round(sum(float(each.flights) for each in found))
        for rival in sorted(shorter, key=lambda each: each.cost):
            if rival.cost < whole.cost and (waiting := coasting.then_coasting(rival, duration)).ok:
                return waiting
        return whole

    def least_time(self) -> Answer:
        """The shortest flight that the tank allows, or else one that needs too much."""
        fastest = windows.fastest(self.problem.for_time(), self.solved)
        if not fastest.ok or self.fits_the_tank(fastest):
            return fastest
        # The shortest transfer on this tank is a fuel optimum that spends it all.
        tank = self.problem.start[MASS] - self.dry_mass
        longest = float(self.problem.model.covered[1])
        found = durations.emptying(self.least_fuel, tank, fastest.duration, longest)
        if found.cost > _NEAR_THE_TANK * tank:
            return found
        spent = found.problem.with_goal(free_time=1.0, final_mass=self.dry_mass)
        exact = self.solved(spent.with_request(days=np.nan), from_an_answer(found))
        return (exact if exact.ok else found)._replace(origin=found.origin, other_costs=())

    def barely_in_time(self, fastest: Answer, duration: float) -> Answer:
        """With next to no time to spare, the fastest flight is kept."""
        if fastest.meets(self.problem.asked):
            return fastest._replace(
                problem=fastest.problem.with_goal(free_time=0.0, duration=duration)
            )
        found = hurried(self.problem.for_fuel(duration))
        self.flights += round(float(found.flights))
        return found if found.ok else coasting.then_coasting(fastest, duration)

    def by_the_date(self) -> Verdict:
        """The least fuel in the given days, or by then; or else how many days it needs."""
        duration, is_deadline = self.problem.goal.duration, self.problem.goal.deadline
        found = self.least_fuel(duration) if duration else Answer.none(self.problem)
        if found.ok and (not is_deadline or durations.pays_to_wait(found)):
            return verdict_of(found, self.request)
        if not self.fits_the_tank(fastest := self.least_time()):
            verdict = verdict_of(found if found.ok else fastest, self.request)
            return verdict_of(found, self.request) if verdict.cause == "not_converged" else verdict
        shortest = float(fastest.duration)
        if not found.ok and shortest > duration * (1 + TOLERANCE):
            return Verdict("too_short", found, least_duration=shortest)
        if not found.ok and duration < BARELY_ENOUGH * shortest:
            found = min(found, self.barely_in_time(fastest, duration), key=lambda each: each.cost)
        elif is_deadline:
            found = durations.soonest_of_the_cheapest(self.least_fuel, shortest, found, duration)
        return verdict_of(found, self.request)._replace(least_duration=shortest)

    def decided(self, seed: Seed | None) -> Verdict:
        """From the seed if that works, and otherwise from first paths."""
        goal = self.problem.goal
        may_guess = seed is not None and not goal.deadline and (goal.free_time or goal.duration)
        if may_guess and self.fits_the_tank(found := self.solved(self.problem, seed)):
            return Verdict("converged", found)
        return verdict_of(self.least_time(), self.request) if goal.free_time else self.by_the_date()


def decide(problem: Problem, seed: Seed | None = None) -> Verdict:
    """The answer, which has passed the acceptance check of this very request; or its cause."""
    prepare(problem)
    if coast := coasting.arriving_coast(problem):
        return Verdict("converged", coast, flights=1)
    if cause := obstacles.at_the_start(problem):
        return Verdict(cause, Answer.none(problem))
    search = _Optima(problem)
    verdict = search.decided(seed)._replace(flights=search.flights)
    if (time := obstacles.blackout(problem, verdict.answer)) is not None:
        return Verdict("blackout", verdict.answer, flights=search.flights, blackout=time)
    return verdict


def with_no_search(problem: Problem, is_timed: bool) -> Answer:
    """What `decide` finds for a request that needs no other days than its own. It may be traced."""
    untanked = problem.with_request(dry_mass_kg=0.0)
    (found,), coast = optimise([untanked]), coasting.coast(untanked, problem.goal.duration)
    found = either(coast.ok, coast, found._replace(other_costs=()))
    if not is_timed:
        found = either(found.ok, found, hurried(untanked, ~found.ok))
    is_dry = overdraws_the_tank(found.final[MASS], problem.asked.dry_mass_kg)
    return found._replace(status=either(is_dry, float(Status.REJECTED), found.status))
