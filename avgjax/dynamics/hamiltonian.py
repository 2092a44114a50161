"""The Hamiltonian, written once. The rates and their Jacobian are its derivatives.

H = α [ λt + λL dL/dt + (Bᵀλ)·γ + T S / c ],    T = Tmin + (Tmax − Tmin) k_e σ
H̃ = (1/2π) ∮ s H dL,                            s = n / (dL/dt)

A throttle table has such a term for each step of `engine`. Each limit of a mission is one more
term, from `limits`.
"""

from collections.abc import Callable
from itertools import chain

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Float

from avgjax.compile.kernel import jit
from avgjax.constants import NEVER
from avgjax.dynamics import (
    days_off,
    geometry,
    limits,
    perturbations,
    potentials,
    rationing,
    schedule,
    thermosphere,
)
from avgjax.dynamics.averaging import Nodes, average, nodes_of
from avgjax.dynamics.model import (
    ALL_COSTATES,
    ALL_STATES,
    COSTATES,
    DURATION,
    LAMBDA_ALPHA,
    LAMBDA_FLUENCE,
    LAMBDA_L,
    LONGEST,
    LONGITUDE,
    SIZE,
    TIME,
    Model,
    State,
)
from avgjax.dynamics.resonance import primer_dot_resonance
from avgjax.dynamics.skipping import to_first_order
from avgjax.errors import InputError


def _checked(y: ArrayLike, model: Model) -> Array:
    if not isinstance(model, Model):
        raise InputError(f"model is a {type(model).__name__}: pass transfer.model()")
    if (y := jnp.asarray(y, float)).shape not in ((model.size,), (LONGEST,)):
        raise InputError(
            f"y has shape {y.shape}: give the {model.size} numbers of one state, as "
            "transfer.initial_state does, and use jax.vmap for many"
        )
    return y


def _weak_forces(x: State, sun: Array, nodes: list[Nodes], model: Model) -> Array | float:
    """Third bodies and solar pressure. A rough model drops their curvature.

    The finer gravity keeps its own. Its rates turn with the node, by many radians in a low orbit.
    """

    def term(x: State, sun: Array, nodes: list[Nodes]) -> Array:
        pressure = average(perturbations.primer_dot_sunlight(x, sun, model), nodes, x, model)
        return potentials.primer_dot_bodies(x, sun, model) + pressure

    return to_first_order(term, x, sun, nodes) if model.is_rough else term(x, sun, nodes)


@jit
def hamiltonian(y: Float[ArrayLike, " n"], model: Model) -> Float[Array, ""]:
    """H̃ in kg, or H itself for an unaveraged model."""
    x = State(*jnp.unstack(_checked(y, model)))
    sun = geometry.body_position(model.sun, x.t, model)
    ration = rationing.ration_at(x, sun, model)
    nodes = nodes_of(x, sun, ration, model)

    def mean(integrand: Callable[[Nodes], Array | float]) -> Array:
        return average(integrand, nodes, x, model)

    always = model.min_thrust * mean(lambda at: at.whole * at.S)
    throttled = (model.thrust - model.min_thrust) * mean(lambda at: at.k_e * at.sigma_S)
    throttled *= days_off.availability(x.t, model)
    control = (always + throttled) / model.exhaust_speed
    drift = x.lam_t + x.lam_L * geometry.longitude_rate(x, model)
    forces = (
        perturbations.primer_dot_zonal(x, model)
        + potentials.primer_dot_finer_gravity(x, model)
        + primer_dot_resonance(x, model)
        + thermosphere.primer_dot_drag(x, sun, model)
        + mean(lambda at: perturbations.primer_dot_others(x, at, model))
        + _weak_forces(x, sun, nodes, model)
    )
    total = drift + forces + control + limits.running_cost(x, ration, model)
    if model.former_term is not None:
        total += model.former_term(x, sun, mean, model)
    return x.alpha * total


@jit
def _canonical_rates(y: Array, model: Model) -> Array:
    gradient = jax.grad(hamiltonian)(y, model)
    further = [(gradient[n + 1], -gradient[n]) for n in range(SIZE, len(gradient), 2)]
    return jnp.hstack([gradient[ALL_COSTATES], -gradient[ALL_STATES], *chain(*further)])


def rates_in(row: schedule.Row | None, y: Array, model: Model) -> Array:
    """With the costates of a schedule's row, once that has begun. Their own rates are then zero."""
    if row is None:
        return _canonical_rates(y, model)
    has_begun = row.time < NEVER
    slot_price = has_begun * y[LAMBDA_L]
    found = _canonical_rates(schedule.steering(y, row, model).at[LAMBDA_L].add(-slot_price), model)
    # λL is left out of the steering, but its term of H still counts in the duration's costate.
    found = found.at[LAMBDA_ALPHA].add(-slot_price * found[LONGITUDE] / (y[DURATION] + 1e-100))
    is_scheduled = np.isin(np.arange(len(y)), [*COSTATES, LAMBDA_FLUENCE])
    return jnp.where(is_scheduled & has_begun, 0.0, found)


@jit
def rates(y: Float[ArrayLike, " n"], model: Model) -> Float[Array, " n"]:
    """dy/dτ: ∂H̃/∂λ, then −∂H̃/∂x. A model's schedule gives the costates that steer."""
    y = _checked(y, model)
    row = None if model.schedule is None else schedule.row_at(y[TIME], model)[0]
    return rates_in(row, y, model)


@jit
def jacobian(y: Float[ArrayLike, " n"], model: Model) -> Float[Array, "n n"]:
    """d(rates)/dy, the matrix of the variational equations."""
    return jax.jacfwd(rates)(_checked(y, model), model)
