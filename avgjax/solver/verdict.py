"""Answer one request, and tell an impossible one from a hard one. `optimum` has the method."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from avgjax.dynamics.model import MASS
from avgjax.solver import coasting, durations, obstacles, windows
from avgjax.solver.conditions import shooting
from avgjax.solver.conditions.acceptance import TOLERANCE, Request
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import Shooting
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.descent import hand_over, merit
from avgjax.solver.descent.first_paths import first_paths
from avgjax.solver.descent.merit import Merit
from avgjax.solver.extremal import Extremal
from avgjax.solver.methods.budget import Budget, Exhausted
from avgjax.solver.methods.lbfgs import minimise_residual
from avgjax.solver.neighbours import Guess, from_a_guess, retargeted
from avgjax.solver.optimum import Optimum, minima, optimum
from avgjax.solver.schedule.starts import then_coasting

_NO_OPTIMUM = Optimum(None)
_ROUNDING = 2e-8  # of the dry mass
_NEAR_THE_TANK = 1.01  # a flight that needs up to this times the tank can be corrected to fit it


class Verdict(NamedTuple):
    """The answer to a request, or the cause for which there is none."""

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
    """A request may need several optima: at other durations, or for the other objective."""

    def __init__(self, problem: Problem, asked: Request, budget: Budget) -> None:
        self.problem, self.asked, self.budget = problem, asked, budget
        self.any_days = asked._replace(days=np.nan)
        self.tank = problem.start[MASS] - asked.dry_mass_kg

    def verdict_on(self, found: Optimum) -> Verdict:
        """Whether that optimum is an answer, and if not, why."""
        if found.flight is None:
            cause, fluence = obstacles.in_the_way(self.problem, found.nearest)
            return Verdict(cause, least_fluence=fluence)
        return Verdict("converged" if self.fits_the_tank(found.flight) else "too_heavy", found)

    def fits_the_tank(self, flight: Trajectory) -> bool:
        return flight.final[MASS] >= self.asked.dry_mass_kg * (1 - _ROUNDING)

    def least_fuel(self, duration: float) -> Optimum:
        """The optimum for this duration. With time to spare, a coast follows a shorter one."""
        problem = for_fuel(self.problem, duration)
        found = [
            optimum(for_fuel(problem, useful), self.any_days, self.budget)
            for useful in coasting.useful_durations(problem)
        ]
        best = min(reversed(found), key=lambda each: each.cost)
        if best.flight is None or np.isclose(best.flight.duration, duration):
            return best
        longer = then_coasting(best.flight, duration)
        flight = longer if longer.is_accepted(self.any_days) else None
        return best._replace(flight=flight, coasts_from=best.flight.duration)

    def least_time(self) -> Verdict:
        """The shortest flight that the tank allows."""
        fastest = windows.fastest(for_time(self.problem), self.any_days, self.budget)
        if fastest.flight is None or self.fits_the_tank(fastest.flight):
            return self.verdict_on(fastest)
        # The shortest transfer on this tank is a fuel optimum that spends it all.
        longest = float(self.problem.model.covered[1])
        found = durations.emptying(self.least_fuel, self.tank, fastest.flight.duration, longest)
        if found.flight is None or found.flight.propellant > _NEAR_THE_TANK * self.tank:
            return self.verdict_on(found)
        spent = found.flight.problem.with_goal(free_time=1.0, final_mass=self.asked.dry_mass_kg)
        flight = retargeted(found.flight, spent, self.any_days, self.budget).flight or found.flight
        return self.verdict_on(found._replace(flight=flight, other_costs=()))

    def barely_in_time(self, fastest: Optimum, duration: float) -> Optimum:
        """The descent's smooth model is a little slow, and cannot fly what is barely possible.

        So a longer flight is hurried. With next to no time to spare, the fastest one is kept.
        """
        assert fastest.flight is not None
        problem, shortest = for_fuel(self.problem, duration), fastest.flight.duration
        flight = fastest.flight.replace(
            problem=fastest.flight.problem.with_goal(free_time=0.0, duration=duration)
        )
        if not flight.is_accepted(self.asked):
            longer = self.least_fuel(durations.BARELY_ENOUGH * shortest).flight
            flight = longer and retargeted(longer, problem, self.asked, self.budget).flight
        if not flight and (waiting := then_coasting(fastest.flight, duration)).is_accepted(
            self.asked
        ):
            flight = waiting
        return Optimum(flight, fastest.first_path)

    def by_the_date(self) -> Verdict:
        """The least fuel in the given days, or by then; or else how many days it needs."""
        duration, is_deadline = self.problem.goal.duration, self.problem.goal.deadline
        found = self.least_fuel(duration) if duration else _NO_OPTIMUM
        if found.flight and (not is_deadline or durations.pays_to_wait(found)):
            return self.verdict_on(found)
        fastest = self.least_time()
        if fastest.cause != "converged" or fastest.optimum.flight is None:
            explains_it = found.flight is None and fastest.cause != "not_converged"
            return fastest if explains_it else self.verdict_on(found)
        shortest = fastest.optimum.flight.duration
        if found.flight is None and shortest > duration * (1 + TOLERANCE):
            return Verdict("too_short", least_duration=shortest)
        if found.flight is None and duration < durations.BARELY_ENOUGH * shortest:
            found = self.barely_in_time(fastest.optimum, duration)._replace(nearest=found.nearest)
        elif is_deadline:
            found = durations.soonest_of_the_cheapest(self.least_fuel, shortest, found, duration)
        return self.verdict_on(found)._replace(least_duration=shortest)

    def decided(self, guess: Guess | None) -> Verdict:
        """From the guess if that works, and otherwise from first paths."""
        goal = self.problem.goal
        if guess is not None and not goal.deadline and (goal.free_time or goal.duration):
            found = from_a_guess(self.problem, guess, self.asked, self.budget)
            if found.flight and self.fits_the_tank(found.flight):
                return Verdict("converged", found)
        return self.least_time() if goal.free_time else self.by_the_date()


def decide(
    problem: Problem, asked: Request, guess: Guess | None = None, budget: Budget | None = None
) -> Verdict:
    """The solver's one entry: from the guess, or else from first paths; and always accepted."""
    merit.prepare(problem)
    shooting.prepare(problem)
    if coast := coasting.arriving_coast(problem, asked):
        return Verdict("converged", Optimum(coast, "coasting"), flights=1)
    if cause := obstacles.at_the_start(problem):
        return Verdict(cause)
    search, verdict = _Search(problem, asked, budget or Budget()), Verdict("not_converged")
    with suppress(Exhausted):
        verdict = search.decided(guess)
    flight = verdict.optimum.flight
    if verdict.cause == "converged" and not (flight and flight.is_accepted(asked)):
        verdict = Verdict("not_converged")
    return verdict._replace(flights=round(search.budget.flights))


def decide_by_lbfgs(problem: Problem, asked: Request, guess: Guess | None) -> Verdict:
    """The paper's own method.

    Zero costates have no gradient, so without a guess it starts from the descent's.
    """
    search, verdict = _Search(problem, asked, Budget()), Verdict("lbfgs_stalled")
    unknowns = None if guess is None else guess.unknowns
    if unknowns is None and (problem.goal.free_time or problem.goal.duration):
        paths = first_paths(problem)
        for end in minima(problem, paths, Merit(problem, paths[0]))[:1]:
            unknowns = hand_over.unknowns_of(end.path, problem)
    with suppress(Exhausted):
        if unknowns is not None:
            problem = problem.normed(unknowns)
            equations = Shooting(lambda _: problem, search.budget)
            root = minimise_residual(equations, np.append(unknowns, 1.0))
            if root and (flight := Extremal.of(problem, root).confirmed()).is_accepted(asked):
                verdict = search.verdict_on(Optimum(flight, "L-BFGS"))
    return verdict._replace(flights=round(search.budget.flights))
