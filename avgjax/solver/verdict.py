"""Answer one request, and tell an impossible one from a hard one. `optimum` has the method."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from avgjax.dynamics.model import MASS
from avgjax.solver import durations, obstacles
from avgjax.solver.conditions import shooting
from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import Shooting
from avgjax.solver.descent import merit
from avgjax.solver.descent.first_paths import first_paths
from avgjax.solver.descent.merit import Merit
from avgjax.solver.methods.budget import Budget, Exhausted
from avgjax.solver.methods.lbfgs import minimise_miss
from avgjax.solver.methods.newton import EXACT
from avgjax.solver.optimum import Optimum, minima, optimum
from avgjax.solver.polish import coasting, hand_over
from avgjax.solver.polish.roots import Solved, confirm, continue_along, correct

_GUESS_STEPS = 1.2e4
_NO_OPTIMUM = Optimum(None)


class Verdict(NamedTuple):
    cause: str  # "converged", or a key of the messages in `report`
    optimum: Optimum = _NO_OPTIMUM  # with "too_heavy", one that needs too much
    least_duration: float | None = None
    least_fluence: float | None = None
    flights: int = 0


def for_time(problem: Problem) -> Problem:
    return problem.with_model(fuel_weight=0.0).with_goal(free_time=1.0, duration=0.0)


def for_fuel(problem: Problem, duration: float) -> Problem:
    return problem.with_model(fuel_weight=1.0).with_goal(free_time=0.0, duration=duration)


class _Search:
    def __init__(self, problem: Problem, asked: Request, budget: Budget) -> None:
        self.problem, self.asked, self.budget = problem, asked, budget
        self.any_days = asked._replace(days=np.nan)
        self.tank = problem.start[MASS] - asked.dry_mass_kg

    def fits_the_tank(self, solved: Solved) -> bool:
        return solved.final[MASS] >= self.asked.dry_mass_kg * (1 - 2e-8)

    def verdict_on(self, found: Optimum) -> Verdict:
        if found.solved is None:
            cause, fluence = obstacles.in_the_way(self.problem, found.nearest)
            return Verdict(cause, least_fluence=fluence)
        return Verdict("converged" if self.fits_the_tank(found.solved) else "too_heavy", found)

    def least_fuel(self, duration: float) -> Optimum:
        problem = for_fuel(self.problem, duration)
        found = [
            optimum(for_fuel(problem, useful), self.any_days, self.budget)
            for useful in coasting.useful_durations(problem)
        ]
        for best in sorted(found, key=lambda optimum: optimum.cost):
            if best.solved is None or np.isclose(best.solved.duration, duration):
                return best
            longer = coasting.then_coast(best.solved, duration, self.budget)
            if confirmed := confirm(longer, self.any_days):
                return best._replace(solved=confirmed)
        return found[-1]._replace(solved=None)

    def least_time(self) -> Verdict:
        fastest = optimum(for_time(self.problem), self.any_days, self.budget)
        if fastest.solved is None or self.fits_the_tank(fastest.solved):
            return self.verdict_on(fastest)
        # The shortest transfer on this tank is a fuel optimum that spends it all.
        longest = float(self.problem.model.covered[1])
        found = durations.emptying(self.least_fuel, self.tank, fastest.solved.duration, longest)
        if found.solved is None or found.solved.propellant > 1.01 * self.tank:
            return self.verdict_on(found)
        spent = found.solved.problem.with_goal(free_time=1.0, final_mass=self.asked.dry_mass_kg)
        exact = continue_along(lambda _: spent, found.solved.unknowns, self.budget, accuracy=EXACT)
        solved = confirm(exact, self.any_days) or found.solved
        return self.verdict_on(found._replace(solved=solved, other_costs=()))

    def by_the_date(self) -> Verdict:
        duration, is_deadline = self.problem.goal.duration, self.problem.goal.deadline
        found = self.least_fuel(duration) if duration else _NO_OPTIMUM
        if found.solved and (not is_deadline or durations.pays_to_wait(found)):
            return self.verdict_on(found)
        fastest = self.least_time()
        if fastest.cause != "converged" or fastest.optimum.solved is None:
            explains_it = found.solved is None and fastest.cause != "not_converged"
            return fastest if explains_it else self.verdict_on(found)
        shortest = fastest.optimum.solved.duration
        if shortest > duration and found.solved is None:
            return Verdict("too_short", least_duration=shortest)
        if is_deadline:
            found = durations.soonest_of_the_cheapest(self.least_fuel, shortest, found, duration)
        return self.verdict_on(found)._replace(least_duration=shortest)

    def from_a_guess(self, guess: np.ndarray) -> Verdict | None:
        budget = self.budget
        found = budget.within(_GUESS_STEPS, correct, self.problem, guess, budget, accuracy=EXACT)
        found = confirm(found, self.asked)
        if found is None or not self.fits_the_tank(found):
            return None
        return Verdict("converged", Optimum(found, "from the guess"))


def decide(
    problem: Problem, asked: Request, guess: np.ndarray | None = None, budget: Budget | None = None
) -> Verdict:
    merit.prepare(problem)
    shooting.prepare(problem)
    if problem.goal.deadline:
        coast, guess = coasting.soonest_coast(problem, asked), None
    else:
        coast = coasting.coast(problem, asked, problem.goal.duration)
    if coast:
        return Verdict("converged", Optimum(coast, "coasting"), flights=1)
    if cause := obstacles.at_the_start(problem):
        return Verdict(cause)
    search, verdict = _Search(problem, asked, budget or Budget()), Verdict("not_converged")
    with suppress(Exhausted):
        from_nothing = search.least_time if problem.goal.free_time else search.by_the_date
        from_the_guess = None if guess is None else search.from_a_guess(guess)
        verdict = from_the_guess or from_nothing()
    solved = verdict.optimum.solved
    if verdict.cause == "converged" and solved and not confirm(solved, asked):
        verdict = Verdict("not_converged")
    return verdict._replace(flights=round(search.budget.flights))


def decide_by_lbfgs(problem: Problem, asked: Request, guess: np.ndarray | None) -> Verdict:
    """Zero costates have no gradient, so without a guess it starts from the descent's."""
    search, found = _Search(problem, asked, Budget()), None
    if guess is None and (problem.goal.free_time or problem.goal.duration):
        paths = first_paths(problem)
        for end in minima(problem, paths, Merit(problem, paths[0]))[:1]:
            guess = hand_over.waypoints(end, problem).unknowns()
    with suppress(Exhausted):
        if guess is not None:
            problem = problem.normed(guess)
            root = minimise_miss(Shooting(lambda _: problem, search.budget), np.append(guess, 1.0))
            found = None if root is None else confirm(Solved(problem, root), asked)
    verdict = search.verdict_on(Optimum(found, "L-BFGS")) if found else Verdict("lbfgs_stalled")
    return verdict._replace(flights=round(search.budget.flights))
