"""`solve`: from the user's transfer to a Solution."""

import logging
from functools import partial
from typing import Any, Literal

import numpy as np

from avgjax import solver
from avgjax.api.ends import traced_names
from avgjax.api.solution import Solution
from avgjax.api.traced import can_be_pure, solve_on_the_host, solve_purely
from avgjax.errors import InputError
from avgjax.lifetime.disposal import disposal
from avgjax.problem import canonical
from avgjax.problem.case_fields import named_costates
from avgjax.problem.idle_keys import idle_keys, warn_of
from avgjax.problem.outcome import named_costates_of
from avgjax.problem.parameters import values_of
from avgjax.problem.transfer import Transfer
from avgjax.values import require

log = logging.getLogger("avgjax")


def _seed_of(transfer: Transfer, guess: Any, method: str) -> solver.Seed:
    """From a Solution, or from costates."""
    problem, days, path = solver.posed(transfer), transfer.days, None
    if isinstance(guess, Solution):
        guess.require()
        if not guess.unaveraged and guess.model().pole == problem.model.pole:
            path = solver.along_a_guess(problem, guess.states(solver.GUESS_TAUS * guess.days))
        if guess.control == "scheduled" and path and method == "newton":
            return solver.Seed(path=path)
        days, guess = guess.days if days is None else days, named_costates_of(guess.departure)
    days = canonical.days(transfer, solver.burn_time(problem)) if days is None else days
    departure = canonical.initial_state(transfer, named_costates(guess), days)
    return solver.Seed(departure[problem.places], path)


def _solve(transfer: Transfer, guess: Any, method: str, progress: bool | None = False) -> Solution:
    if transfer.is_a_disposal:
        return Solution._of(disposal(transfer, progress))
    seed = None if guess is None else _seed_of(transfer, guess, method)
    decide = solver.decide if method == "newton" else solver.decide_by_lbfgs
    solution = Solution._of(solver.outcome_of(transfer, solver.verdict_on(transfer, seed, decide)))
    if solution.converged:
        log.info(
            "found from the first path '%s', in %d flights", solution.strategy, solution.flights
        )
    return solution


def solve(
    transfer: Transfer,
    *,
    throw: bool = True,
    guess: Any = None,
    method: Literal["newton", "lbfgs"] = "newton",
    unaveraged: bool = False,
    progress: bool | None = None,
) -> Solution:
    """The optimal transfer. A failure raises SolveError, or with `throw=False` returns its status.

    `guess` is a Solution or six costates to try first; none is needed. `method="lbfgs"` minimises
    the squared miss, as the paper does. `unaveraged` goes on to the smoothed unaveraged model.
    That and a disposal have a progress bar on a terminal, unless `progress` says otherwise.
    """
    require(isinstance(transfer, Transfer), "transfer", transfer, "give an avgjax.Transfer")
    require(method in ("newton", "lbfgs"), "method", method, 'use "newton" or "lbfgs"')
    for name, value in values_of(transfer).items():
        require(not np.ndim(value), name, value, "give one number, and use jax.vmap for a batch")
    transfer.require_solvable()
    if traced_names(transfer):
        if unaveraged:
            raise InputError("unaveraged cannot be traced: differentiate the averaged solve")
        if transfer.is_a_disposal:
            raise InputError(
                "lifetime_years and graveyard cannot be traced: "
                "differentiate coast, or fix the orbit"
            )
        if guess is None and method == "newton" and can_be_pure(transfer):
            solution = solve_purely(transfer)
        else:
            solution = solve_on_the_host(transfer, partial(_solve, guess=guess, method=method))
    elif unaveraged:
        canonical.model(transfer, unaveraged=True, span_days=0.0)  # its errors, before the work
        solution = Solution._of(solver.solve_unaveraged(_solve(transfer, guess, method), progress))
    else:
        solution = _solve(transfer, guess, method, progress)
    doubts = dict.fromkeys((*idle_keys(transfer), *solution.warnings))
    solution = Solution._of(solution, warnings=tuple(doubts))
    warn_of(doubts)
    if throw:
        solution.require()
    return solution
