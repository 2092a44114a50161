"""`refine`: Newton from a guess, as a pure JAX function."""

from dataclasses import dataclass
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
from avgjax.problem import canonical, outcome
from avgjax.problem.case_fields import named_costates
from avgjax.problem.moving_target import wanders
from avgjax.problem.parameters import values_of
from avgjax.problem.transfer import Transfer
from avgjax.solver import refinement, report
from avgjax.solver.conditions.acceptance import request_of
from avgjax.solver.derivatives.implicit import Ends, Inputs
from avgjax.solver.derivatives.solved import with_settings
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

    @property
    def status(self) -> Any:
        """ "converged", "not_converged", or "rejected" for a root that breaks a limit."""
        names = np.array(refinement.STATUSES)[np.asarray(self.code)]
        return names if np.ndim(names) else str(names)


@promoting
def refine(costates: Any, transfer: Transfer, *, days: Any = None) -> Refinement:
    """The extremal nearest to a guess, under `jit`, `vmap`, `grad` and `hessian`, on any device.

    `costates` is λp λf λg λh λk λm, or a Solution, which brings its smoothing and its limits'
    multipliers along. For minimum time `days` is a guess of the flight time; without it, the search
    starts where those costates come nearest to the target.
    """
    require(isinstance(transfer, Transfer), "transfer", transfer, "give an avgjax.Transfer")
    transfer.require_solvable()
    is_open = wanders(transfer) and (transfer.days is None or transfer.arrive == "by")
    if is_open or transfer.lifetime_years is not None:
        raise InputError(
            "refine cannot search for a lifetime, or for the day on which a coasting target is "
            'met: use solve, give days, or set the target\'s motion = "steady"'
        )
    settings = SETTINGS | {"fuel_weight": float(transfer.objective == "fuel")}
    if isinstance(costates, Solution):
        costates.require()
        if costates.settings["fuel_weight"] == settings["fuel_weight"] and not costates.unaveraged:
            settings = costates.settings | {"schedule": None}
        days, costates = (
            costates.days if days is None else days,
            outcome.named_costates_of(costates.departure),
        )
    named = named_costates(costates)
    keys = [*"pfghkm", "duration", *[AGEING_KEY] * transfer.spacecraft.ages]
    guess = stack(named.get(key, 0.0) for key in keys)
    span_days = value_of(transfer.days) or np.inf
    problem, asked = with_settings(transfer, settings, span_days), request_of(transfer)
    if is_traced((problem, asked, guess, days, settings)):
        problem, asked, guess, days, settings = jax.lax.stop_gradient(
            (problem, asked, guess, days, settings)
        )

    duration = problem.goal.duration
    if transfer.arrive == "by" and days is not None:  # it keeps the days of the guess
        duration = array_module(duration, days).minimum(
            duration, canonical.duration(transfer, days)
        )
        problem = problem.with_goal(duration=duration)
    if transfer.days is None:
        duration = (
            refinement.closest_approach(problem, guess)
            if days is None
            else canonical.duration(transfer, days)
        )
    unknowns = guess + duration * (problem.places == DURATION)
    unknowns = jax.lax.stop_gradient(unknowns) if is_traced(unknowns) else unknowns
    no_jacobian = np.full((len(keys), len(keys)), np.nan)
    found = refinement.refined(problem, asked, unknowns, no_jacobian, _ACCURACY)
    departure, final, settings = report.normalised(problem, found.departure, found.final)
    usable = array_module(found.code).where(found.code == 0, 1.0, np.nan)
    ends = Ends(usable * departure, usable * final, found.final[DELTA_V], settings["fluence_price"])
    if names := traced_names(transfer):
        values = jnp.stack([jnp.asarray(values_of(transfer)[name], float) for name in names])
        ends = Inputs(transfer, names, span_days).attach(values, ends, settings)
    result = Refinement(
        converged=found.code == 0,
        **outcome.figures(transfer, ends.departure, ends.final, ends.delta_v),
        costates=ends.departure[np.array(COSTATES)],
        miss=usable * found.residual,
        flights=found.flights.astype(int),
        code=found.code.astype(int),
    )
    return jax.tree.map(jnp.asarray, result)
