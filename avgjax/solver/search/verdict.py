"""Solve one problem, and tell an impossible request from a hard one."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from avgjax.dynamics.model import MASS
from avgjax.flight import status
from avgjax.solver.conditions import scales
from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import COUNT, PRIMER, Problem
from avgjax.solver.conditions.shooting import Shooting, prepare, shoot, trial_control
from avgjax.solver.methods.budget import Budget, Exhausted
from avgjax.solver.methods.lbfgs import minimise_miss
from avgjax.solver.methods.newton import EXACT, Root
from avgjax.solver.search import energy, engine, waiting
from avgjax.solver.search.optima import Optimum, Search, confirm
from avgjax.solver.search.stages import LONG, MEDIUM, Solved, continue_along, correct


class Verdict(NamedTuple):
    cause: str  # "converged", or a key of the messages in `report`
    optima: tuple[Optimum, ...] = ()  # the best first; with "too_heavy", one that needs too much
    least_duration: float | None = None
    least_fluence: float | None = None
    flights: int = 0


def _coast(problem: Problem, asked: Request) -> Solved | None:
    """The transfer with the engine off, if that already arrives."""
    idle = problem.with_model(fuel_weight=1.0).with_goal(free_time=0.0)
    unknowns = np.array([*np.zeros(COUNT - 1), problem.goal.duration])
    if not np.max(abs(shoot(idle, unknowns, trial_control(1e-6)).miss)) < 1e-3:
        return None
    at = shoot(idle, unknowns, trial_control(1e-12))
    root = Root(np.append(unknowns, 1), at, np.zeros((COUNT, COUNT + 1)))
    return confirm(Solved(idle, root), asked) if np.max(abs(at.miss)) < 1e-9 else None


def _fits_the_tank(optimum: Optimum, asked: Request) -> bool:
    return optimum.solved.final[MASS] >= asked.dry_mass_kg * (1 - 2e-8)


def _found(optima: list[Optimum], asked: Request) -> Verdict:
    return Verdict("converged" if _fits_the_tank(optima[0], asked) else "too_heavy", tuple(optima))


def _emptying_the_tank(search: Search, fastest: Optimum) -> Verdict:
    """The shortest transfer on the propellant that there is: a fuel optimum that spends it all."""
    budget, least, asked = search.budget, fastest, search.asked._replace(days=np.nan)
    for factor in (1.05, 1.3, 2, 4, 10):
        problem = search.problem.with_model(fuel_weight=1.0)
        longer = Search(
            problem.with_goal(free_time=0.0, duration=factor * fastest.cost), asked, budget
        )
        longer.approach.fastest = fastest.solved
        if not (found := budget.within(LONG, longer.optima)):
            continue
        if not _fits_the_tank(found[0], asked):
            least = min(least, found[0], key=lambda optimum: optimum.solved.propellant)
            continue
        solved, name = found[0]
        spent = solved.problem.with_goal(free_time=1.0, final_mass=asked.dry_mass_kg)
        exact = continue_along(lambda _: spent, solved.unknowns, budget, accuracy=EXACT)  # noqa: B023
        exact = None if exact is None else longer.finish(exact)
        return Verdict("converged", (Optimum(exact, name),)) if exact else Verdict("not_converged")
    return Verdict("not_converged" if least is fastest else "too_heavy", (least,))


def _least_time(search: Search) -> Verdict:
    if not (fastest := search.optima()):
        return Verdict("not_converged")
    if _fits_the_tank(fastest[0], search.asked):
        return Verdict("converged", tuple(fastest))
    return _emptying_the_tank(search, fastest[0])


def _least_fuel(search: Search) -> Verdict:
    problem, budget, asked = search.problem, search.budget, search.asked
    spare = waiting.is_neutral(problem) and waiting.has_spare_time(problem)
    if spare and (optima := budget.within(4 * LONG, waiting.best_with_waiting, search)):
        return _found(optima, asked)
    # When there may be no transfer to find, the minimum time comes before the long strategies.
    duty = search.approach.duty if problem.goal.duration else np.inf
    most = 0 if duty > 1.1 else 2 if duty > 0.8 else None
    if optima := budget.within(2.5 * LONG, search.optima, most=most):
        return _found(optima, asked)
    if search.pricing.has_levelled:
        return Verdict("not_converged")

    timed = Search(engine.for_time(problem), asked._replace(days=np.nan), budget)
    fastest = budget.within(2 * LONG, timed.optima)
    search.broken = search.broken or timed.broken
    least = fastest[0].cost if fastest else None
    if fastest and fastest[0].cost > problem.goal.duration:
        # Under a drift, that minimum may be only a local one.
        if timed.approach.has_ways_round and (optima := budget.within(LONG, search.optima)):
            return _found(optima, asked)
        if _fits_the_tank(fastest[0], asked):
            return Verdict("too_short", (), least)
        shortest = _emptying_the_tank(timed, fastest[0])
        return (
            Verdict("too_short", (), shortest.optima[0].cost)
            if shortest.cause == "converged"
            else shortest
        )
    search.approach.fastest = fastest[0].solved if fastest else None
    optima = budget.within(2 * LONG, search.optima) if problem.goal.duration else None
    if not optima and least is not None and least * 1.4 < problem.goal.duration:
        optima = waiting.best_with_waiting(search, least)
    return _found(optima, asked) if optima else Verdict("not_converged", (), least)


def _from_guess(search: Search, guess: np.ndarray) -> Verdict | None:
    """None sends the caller to the search from nothing."""
    if not np.any(guess[PRIMER]):
        return None
    budget = search.budget
    found = budget.within(MEDIUM, correct, search.problem, guess, budget, accuracy=EXACT)
    found = budget.within(MEDIUM, search.finish, found)
    optimum = None if found is None else Optimum(found, "from the guess")
    return (
        Verdict("converged", (optimum,))
        if optimum and _fits_the_tank(optimum, search.asked)
        else None
    )


def _explained(verdict: Verdict, search: Search) -> Verdict:
    if verdict.cause != "not_converged":
        return verdict
    if search.pricing.has_levelled:
        return verdict._replace(
            cause="too_much_fluence", least_fluence=search.pricing.least_fluence
        )
    if search.broken:
        return verdict._replace(cause=search.broken[-1])
    outlasts = search.problem.goal.free_time and search.budget.last_stop == status.OUTSIDE_EPHEMERIS
    return verdict._replace(cause="outside_ephemeris") if outlasts else verdict


def decide(
    problem: Problem, asked: Request, guess: np.ndarray | None = None, budget: Budget | None = None
) -> Verdict:
    prepare(problem)
    if coast := _coast(problem, asked):
        return Verdict("converged", (Optimum(coast, "coasting"),), flights=1)
    # Even half of the rough Δv would leave nothing of the spacecraft.
    if scales.delta_v(problem) / problem.model.exhaust_speed > 2 * np.log(1e3):
        return Verdict("too_slow_an_exhaust")
    search, verdict = Search(problem, asked, budget or Budget()), Verdict("not_converged")
    with suppress(Exhausted):
        guessed = None if guess is None else _from_guess(search, guess)
        verdict = guessed or (_least_time if problem.goal.free_time else _least_fuel)(search)
    return _explained(verdict, search)._replace(flights=search.budget.flights)


def decide_by_lbfgs(problem: Problem, asked: Request, guess: np.ndarray | None) -> Verdict:
    """Zero costates have no gradient, so without a guess it starts from the scaled energy root."""
    search, found = Search(problem, asked, Budget()), None
    with suppress(Exhausted):
        if guess is None and search.approach.duration and (guide := search.approach.guide):
            demand, free_time = energy.demand(problem, guide.unknowns), problem.goal.free_time
            guess = (
                energy.time_guess(guide.unknowns, demand)
                if free_time
                else energy.fuel_guess(guide.unknowns, demand, 0.01)
            )
        if guess is not None:
            problem = problem.normed(guess)
            root = minimise_miss(Shooting(lambda _: problem, search.budget), np.append(guess, 1.0))
            found = None if root is None else confirm(Solved(problem, root), asked)
    verdict = _found([Optimum(found, "L-BFGS")], asked) if found else Verdict("lbfgs_stalled")
    return verdict._replace(flights=search.budget.flights)
