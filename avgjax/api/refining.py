"""`refine`: the optimum near a guess, as a pure JAX function."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax import solver
from avgjax.api.ends import ends_of, held
from avgjax.api.solution import Solution
from avgjax.compile.kernel import is_traced, promoting
from avgjax.constants import Number
from avgjax.dynamics.model import COSTATES, DURATION
from avgjax.errors import InputError
from avgjax.flight.status import named_status
from avgjax.problem import canonical, outcome
from avgjax.problem.case_fields import named_costates
from avgjax.problem.moving_target import wanders
from avgjax.problem.transfer import Transfer
from avgjax.solver import Problem, Seed
from avgjax.values import array_module, require, value_of

_STATUSES = tuple(status.name.lower() for status in solver.Status)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Refinement:
    """A pytree. Unless it has `converged`, its figures and their derivatives are NaN."""

    converged: Array
    days: Array
    final_mass_kg: Array
    propellant_kg: Array
    delta_v_km_s: Array
    revolutions: Array
    costates: Array
    """λp λf λg λh λk λm at departure."""
    miss: Array
    flights: Array
    code: Array
    """The status as a number, 0 for "converged", for use under `jit`."""
    is_scheduled: Array
    """Whether it is a schedule, and no exact extremal. Only its cost then has a derivative."""

    @property
    def ok(self) -> Array:
        """The same as `converged`."""
        return self.converged

    @property
    def status(self) -> Any:
        """ "converged", "not_converged", or "rejected" for a root that breaks a limit."""
        return named_status(_STATUSES, self.code)


def _check(transfer: Transfer) -> None:
    require(isinstance(transfer, Transfer), "transfer", transfer, "give an avgjax.Transfer")
    transfer.require_solvable()
    is_open = wanders(transfer) and (transfer.days is None or transfer.arrive == "by")
    if is_open or transfer.is_a_disposal:
        raise InputError(
            "refine cannot search for a disposal, or for the day on which a coasting target is "
            'met: use solve, give days, or set the target\'s motion = "steady"'
        )


def _guess(start: Any, transfer: Transfer, problem: Problem, neighbour: Problem | None) -> Any:
    """The unknowns, with zero for the duration. A neighbour's are carried over in Δv."""
    is_solution = isinstance(start, Solution)
    named = named_costates(outcome.named_costates_of(start.departure) if is_solution else start)
    guess = canonical.initial_state(transfer, named, 0.0)[problem.places]
    if neighbour is None:
        return guess
    return solver.from_delta_v(problem, solver.in_delta_v(neighbour, guess))


def _neighbour(start: Any, transfer: Transfer) -> Problem | None:
    """The problem in which a Solution flies, if that flight can be corrected for this transfer."""
    if not isinstance(start, Solution) or is_traced(start.departure) or start.unaveraged:
        return None
    is_alike = start.settings["fuel_weight"] == (transfer.objective == "fuel")
    if not (is_alike and start.propellant_kg):
        return None
    if start.transfer.has_a_slot != transfer.has_a_slot:
        return None
    return solver.with_settings(start.transfer, start.settings, float(start.days))


@promoting
def refine(costates: Any, transfer: Transfer, *, days: Number = None) -> Refinement:
    """The optimum nearest to a guess, under `jit`, `vmap`, `grad` and `hessian`, on any device.

    `costates` is λp λf λg λh λk λm, from which it shoots to an extremal. Or it is a Solution, whose
    whole flight is corrected as a schedule where that shot fails. For minimum time `days` is a
    guess of the flight time; without it, the search starts where those costates come nearest to
    the target.
    """
    _check(transfer)
    if isinstance(start := costates, Solution):
        start.require()
        days = start.days if days is None else days
    span_days, neighbour = value_of(transfer.days) or np.inf, _neighbour(start, transfer)
    posed = solver.with_settings(transfer, {}, span_days)
    duration = None if days is None else held(canonical.duration(transfer, days))
    if transfer.arrive == "by" and duration is not None:  # it keeps the days of the guess
        latest = posed.goal.duration
        posed = posed.with_goal(duration=array_module(latest, duration).minimum(latest, duration))
    problem = held(posed)
    guess = held(_guess(start, transfer, problem, neighbour))
    if transfer.days is not None:
        duration = problem.goal.duration
    elif duration is None:
        duration = solver.closest_approach(problem, guess)
    seed = Seed()
    if neighbour is not None:
        seed = solver.from_a_flight(neighbour, start.departure[neighbour.places]).widened()
    seed = seed._replace(unknowns=guess + duration * (problem.places == DURATION), smoothing=0.0)
    (found,) = solver.optimise([problem], [seed], solver.OF_A_REFINEMENT)

    may_be_scheduled = neighbour is not None and value_of(found.is_scheduled) != 0
    ends = ends_of(found, transfer, span_days, may_be_scheduled)
    figures = outcome.figures(transfer, ends.departure, ends.final, ends.delta_v)
    figures["costates"] = ends.departure[np.array(COSTATES)]
    result = Refinement(
        converged=found.ok,
        **figures,
        miss=jnp.where(found.ok, solver.miss_of(found), np.nan),
        flights=jnp.asarray(found.flights, int),
        code=jnp.asarray(found.status, int),
        is_scheduled=found.is_scheduled,
    )
    return jax.tree.map(jnp.asarray, result)
