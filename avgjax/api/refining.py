"""`refine`: the optimum near a guess, as a pure JAX function."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.api.solution import Solution
from avgjax.api.traced import traced_names
from avgjax.compile.kernel import is_traced, promoting
from avgjax.constants import AGEING_KEY, SETTINGS
from avgjax.dynamics.model import COSTATES, DELTA_V, DURATION
from avgjax.errors import InputError
from avgjax.flight.status import named_status
from avgjax.problem import canonical, outcome
from avgjax.problem.case_fields import named_costates
from avgjax.problem.moving_target import wanders
from avgjax.problem.parameters import values_of
from avgjax.problem.transfer import Transfer
from avgjax.solver import refinement, report
from avgjax.solver.conditions.acceptance import Request, request_of
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import from_delta_v, in_delta_v
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.derivatives.implicit import Ends, Inputs
from avgjax.solver.derivatives.scheduled import scheduled_ends, zero_with
from avgjax.solver.derivatives.solved import with_settings
from avgjax.solver.descent import mesh
from avgjax.solver.refinement import Refined
from avgjax.solver.schedule import starts
from avgjax.solver.schedule.constraints import NO_PHASE
from avgjax.solver.schedule.finishing import OF_A_SOLVE, Finished, finished
from avgjax.values import array_module, require, stack, value_of

_ACCURACY = 1e-8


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
        return named_status(refinement.STATUSES, self.code)


def _check(transfer: Transfer) -> None:
    require(isinstance(transfer, Transfer), "transfer", transfer, "give an avgjax.Transfer")
    transfer.require_solvable()
    is_open = wanders(transfer) and (transfer.days is None or transfer.arrive == "by")
    if is_open or transfer.lifetime_years is not None:
        raise InputError(
            "refine cannot search for a lifetime, or for the day on which a coasting target is "
            'met: use solve, give days, or set the target\'s motion = "steady"'
        )


def _held(tree: Any) -> Any:
    """With no derivative. Plain numbers stay plain, and so stay out of XLA."""
    return jax.lax.stop_gradient(tree) if is_traced(tree) else tree


def _either(test: Any, first: Any, second: Any) -> Any:
    return jax.tree.map(partial(jnp.where, test), first, second)


def _differentiable_if(test: Any, tree: Any) -> Any:
    return _either(test, tree, _held(tree))


def _guess(start: Any, transfer: Transfer, problem: Problem, neighbour: Problem | None) -> Any:
    """The unknowns, with zero for the duration. A neighbour's are carried over in Δv."""
    is_solution = isinstance(start, Solution)
    named = named_costates(outcome.named_costates_of(start.departure) if is_solution else start)
    keys = [*"pfghkm", "duration", *[AGEING_KEY] * transfer.spacecraft.ages]
    guess = stack(named.get(key, 0.0) for key in keys)
    return guess if neighbour is None else from_delta_v(problem, in_delta_v(neighbour, guess))


def _shot(
    transfer: Transfer, found: Refined, problem: Problem, span_days: float, is_used: Any
) -> Ends:
    """An extremal's ends, with their derivatives; NaN if there is none."""
    departure, final, settings = report.normalised(problem, found.departure, found.final)
    usable = array_module(found.code).where(found.code == 0, 1.0, np.nan)
    ends = Ends(usable * departure, usable * final, found.final[DELTA_V], settings["fluence_price"])
    if not (names := traced_names(transfer)):
        return ends
    values = jnp.stack([jnp.asarray(values_of(transfer)[name], float) for name in names])
    # A failed shot's derivatives are NaN, and must not spoil those of a schedule in its place.
    values = _differentiable_if(is_used, values)
    return Inputs(transfer, names, span_days).attach(values, ends, settings)


def _corrected(problem: Problem, asked: Request, neighbour: Trajectory, is_wanted: Any) -> Finished:
    """The neighbour's schedule in this problem. One that is not wanted has no intervals to fly."""
    first = starts.widened(starts.from_a_flight(neighbour))
    free = problem.with_model(floor_price=0.0, ceiling_price=0.0, fluence_price=0.0)
    averaged = mesh.averaged_over(free.model, starts.mean_span(first))
    first = first._replace(taus=is_wanted * first.taus)
    return finished(free, averaged, first, asked, NO_PHASE, OF_A_SOLVE)


@promoting
def refine(costates: Any, transfer: Transfer, *, days: Any = None) -> Refinement:
    """The optimum nearest to a guess, under `jit`, `vmap`, `grad` and `hessian`, on any device.

    `costates` is λp λf λg λh λk λm, from which it shoots to an extremal. Or it is a Solution, whose
    whole flight is corrected as a schedule where that shot fails. For minimum time `days` is a
    guess of the flight time; without it, the search starts where those costates come nearest to
    the target.
    """
    _check(transfer)
    start, settings = costates, SETTINGS | {"fuel_weight": float(transfer.objective == "fuel")}
    neighbour = None
    if isinstance(start, Solution):
        start.require()
        days = start.days if days is None else days
        if start.settings["fuel_weight"] == settings["fuel_weight"] and not start.unaveraged:
            settings = start.settings | {"schedule": None, "former_term": None}
            if not is_traced(start.departure) and start.propellant_kg:
                neighbour = with_settings(start.transfer, start.settings, float(start.days))
    span_days = value_of(transfer.days) or np.inf
    posed, asked = with_settings(transfer, _held(settings), span_days), _held(request_of(transfer))
    duration = None if days is None else _held(canonical.duration(transfer, days))
    if transfer.arrive == "by" and duration is not None:  # it keeps the days of the guess
        latest = posed.goal.duration
        posed = posed.with_goal(duration=array_module(latest, duration).minimum(latest, duration))
    problem = _held(posed)
    guess = _held(_guess(start, transfer, problem, neighbour))
    if transfer.days is not None:
        duration = problem.goal.duration
    elif duration is None:
        duration = refinement.closest_approach(problem, guess)
    unknowns = guess + duration * (problem.places == DURATION)
    no_jacobian = np.full((len(unknowns), len(unknowns)), np.nan)
    found = refinement.refined(problem, asked, unknowns, no_jacobian, _ACCURACY)
    code, miss, flights, is_scheduled = found.code, found.residual, found.flights, np.False_

    scheduled = None
    if neighbour is not None and value_of(code) != 0:
        flight = Trajectory.flown(neighbour, start.departure[neighbour.places])
        other = _corrected(problem, asked, flight, code != 0)
        is_scheduled = other.is_accepted > 0
        scheduled = scheduled_ends(
            problem, _differentiable_if(is_scheduled, posed.numbers()), asked, other
        )
        code, flights = code * ~is_scheduled, flights + other.flights
        miss = jnp.where(
            is_scheduled, report.miss_of(problem, other.departure, other.path, True), miss
        )
    ends = _shot(transfer, found, problem, span_days, ~is_scheduled)
    ends = ends if scheduled is None else _either(is_scheduled, scheduled, ends)
    figures = outcome.figures(transfer, ends.departure, ends.final, ends.delta_v)
    figures["costates"] = ends.departure[np.array(COSTATES)]
    if scheduled is not None and is_traced(posed):
        numbers = jnp.hstack(posed.numbers())
        unknown = zero_with(jnp.where(is_scheduled, np.nan, 0 * _held(numbers)), numbers)
        costs = () if transfer.days is None else ("final_mass_kg", "propellant_kg", "delta_v_km_s")
        figures |= {name: figures[name] + unknown for name in figures.keys() - {"days", *costs}}
    result = Refinement(
        converged=code == 0,
        **figures,
        miss=jnp.where(code == 0, miss, np.nan),
        flights=flights.astype(int),
        code=code.astype(int),
        is_scheduled=jnp.asarray(is_scheduled),
    )
    return jax.tree.map(jnp.asarray, result)
