"""What one interval of a path costs, with its gradient and its Hessian.

The cost is the maximum over λ of H̃ Δt − λ·Δx: the least that the engine must spend to make that
change. H̃ is concave in λ, so a damped Newton iteration finds the maximum safely. A proximal term,
−½ k (λ − λ̂)², is the dual of a virtual control: it makes every change possible, and the updates
of its centre λ̂ turn it off.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.constants import Number
from avgjax.dynamics.belts import mean_flux
from avgjax.dynamics.hamiltonian import hamiltonian
from avgjax.dynamics.model import Forces, Model, State
from avgjax.dynamics.perturbations import j2_drift
from avgjax.dynamics.resonance import with_the_ground_at
from avgjax.dynamics.thermosphere import with_local_air
from avgjax.flight.integrate import LANES, state_of
from avgjax.solver.conditions.limits import ALTITUDE_LIMITS, altitude_constraint
from avgjax.solver.methods.least_squares import least_squares
from avgjax.solver.seeds.mesh import each_interval
from avgjax.solver.seeds.nodes import (
    APSE,
    LOG_DURATION,
    NODE_FLUENCE,
    NODE_LONGITUDE,
    NODE_MASS,
    ORBIT,
    SPEED,
    TURNS,
    Node,
    state_at,
    thrust_metric,
)

_MOST_PASSES = 40
_TOLERANCE = 1e-9  # of an interval's cost, against the whole Δv
_ROUNDED_E = 1e-3  # of the whole Δv
_BACK_OFF = 0.3  # of a step in λ that went too far
TURN_SUMS, FLUENCE_SUM, LONGITUDE_SUM = slice(0, 2), 2, 3


class Interval(NamedTuple):
    """What an interval's cost depends on; or rows of that."""

    first: Node
    last: Node
    tau: Number  # at its middle
    width: Number  # in τ
    costates: Float[Array, " 5"]  # a guess
    # The rest are held, as they were at the last update of the multipliers.
    held_middle: Node
    held_sweep: Number  # of the longitude
    proximal_centre: Float[Array, " 5"]  # λ̂
    mass_fluence_costates: Float[Array, " 2"]


class Rows(NamedTuple):
    """Some functions of a few numbers, to second order."""

    values: Float[Array, " rows"]
    gradients: Float[Array, "rows x"]
    hessians: Float[Array, "rows x x"]


class IntervalCosts(NamedTuple):
    """Derivatives are by the numbers of the middle's node before the fluence."""

    cost: Number
    costates: Float[Array, " 5"]
    gradient: Float[Array, " 8"]
    hessian: Float[Array, "8 8"]  # at fixed costates
    mixed_hessian: Float[Array, "8 5"]  # by the middle and the costates
    costate_hessian: Float[Array, "5 5"]
    changes: Float[Array, " 3"]  # of the mass, the fluence and the longitude
    by_mass_fluence: Float[Array, " 2"]
    sums: Rows  # what the interval adds to the two turns, the fluence and the longitude
    altitudes: Rows  # how far its end is past the floor and the ceiling, by its size and (f, g)


def to_second_order(function: Callable, at: Array) -> Rows:
    """Its Hessians are by up to `LANES` numbers."""
    first_order = jax.jacrev(lambda x: (function(x),) * 2, has_aux=True)

    def along(direction: Number) -> tuple[Array, Array, Array]:
        return jax.jvp(first_order, (at,), (direction,), has_aux=True)

    gradients, hessians, value = jax.vmap(along, out_axes=(None, -1, None))(np.eye(LANES, len(at)))
    return Rows(value, gradients, hessians[..., : len(at)])


def hamiltonian_in_turning_frames(y: Array, model: Model) -> Array:
    """H̃ less the frames' own turning. Whatever else J2 does stays in it."""
    x = state_of(y)
    apse_rate, node_rate = j2_drift(x, model)
    by_apse, by_node = x.f * x.lam_g - x.g * x.lam_f, x.h * x.lam_k - x.k * x.lam_h
    return hamiltonian(y, model) - x.alpha * (apse_rate * by_apse + node_rate * by_node)


def summed_rates(x: State, model: Model) -> Array:
    """Of the two turns and of the fluence."""
    return jnp.append(j2_drift(x, model), 0.0 if model.belt is None else mean_flux(x, model))


def _maximise(function: Callable, guess: Array, tolerance: Array) -> tuple[Array, Array, Array]:
    """The maximum of a concave function, where it is, and the Hessian there."""

    def climb(best: tuple) -> tuple:
        value, point, _, step, _, share, passes = best
        trial = point + share * step
        reached, gradient, hessian = to_second_order(function, trial)
        onward = least_squares(-hessian, gradient)
        moved = (reached, trial, hessian, onward, onward @ gradient, jnp.ones(()))
        stayed = (*best[:5], _BACK_OFF * share)
        is_better = reached >= value - tolerance
        return *jax.tree.map(partial(jnp.where, is_better), moved, stayed), passes + 1

    def going(best: tuple) -> Array:
        *_, gain, share, passes = best
        return (gain * share > tolerance) & (passes < _MOST_PASSES)

    one = jnp.ones(())
    first = (-jnp.inf * one, guess, jnp.eye(len(guess)), 0 * guess, one, one, 0)
    return lax.while_loop(going, climb, first)[:3]


def _with_forces_found_once(
    function: Callable, model: Model
) -> tuple[Callable[[Array], Array], Float[Array, " 5"]]:
    """The same function of the costates. The forces' part is linear, so it leaves the search.

    In minimum time it also gives how fast the weak forces change that slope, which a rough model's
    derivatives lack. Near GEO they may outweigh the thrust, and a step in the duration needs them.
    """
    if not model.has_small_forces:
        return partial(function, model=model), jnp.zeros(5)
    idle = model.unrationed().replace(thrust=0.0)
    bare = Forces(zonals=model.zonals[:1])

    def slope(delay: Array, has_air: Array) -> Array:
        later = idle.replace(table_start=model.table_start - delay)
        later = later.replace(air_top=None if model.air_top is None else has_air * model.air_top)
        return jax.grad(lambda at: function(at, later) - function(at, idle.replace(forces=bare)))(
            jnp.zeros(5)
        )

    is_timed = model.fuel_weight == 0
    is_needed = jnp.array([1, is_timed, is_timed])
    delays, have_air = np.array([0.0, 0.0, 1.0]), np.array([1.0, 0.0, 0.0])
    whole, now, later = each_interval(slope, is_needed, delays, have_air)
    return lambda at: function(at, model.replace(forces=bare)) + whole @ at, later - now


def _past_the_limits(orbit: Array, model: Model, delta_v: Array) -> Array:
    """The floor's constraint and the ceiling's. The corner of e at a circle is rounded off."""
    square = orbit[APSE] @ orbit[APSE]
    e = square / jnp.sqrt(square + (_ROUNDED_E * delta_v) ** 2)
    bounds = zip(ALTITUDE_LIMITS, (model.floor, model.ceiling), strict=True)
    return jnp.stack(
        [altitude_constraint(limit, orbit[SPEED], e, bound) for limit, bound in bounds]
    )


def _interval_cost(
    at: Interval, model: Model, unit: Number, delta_v: Number, inverse_penalty: Number
) -> IntervalCosts:
    """The dual function's maximum, with its derivatives by the envelope theorem."""
    middle, change = (at.first + at.last)[:NODE_FLUENCE] / 2, (at.last - at.first)[ORBIT]
    # If the virtual control's metric followed the path, the descent would exploit it.
    proximal_weight = inverse_penalty * delta_v * at.width * thrust_metric(at.held_middle)

    def state(middle: Array, costates: Array, held: tuple) -> Array:
        (mass, fluence), others = held
        node = jnp.hstack([middle, fluence, at.held_middle[NODE_LONGITUDE], mass])
        return jnp.stack(state_at(node, unit * costates, at.tau, others)[: model.size])

    def dual_function(middle: Array, costates: Array, held: tuple, model: Model) -> Array:
        span = at.width * jnp.exp(middle[LOG_DURATION])
        model = model.replace(first_node=middle[TURNS][0])  # so that they turn with the orbit
        proximal = proximal_weight @ (costates - at.proximal_centre) ** 2 / 2
        spent = hamiltonian_in_turning_frames(state(middle, costates, held), model) * span / unit
        return spent - costates @ change - proximal

    def sums(middle: Array) -> Array:
        """What the forces add to the mean motion is held."""
        x = state_of(state(middle, jnp.zeros(5), held))
        extra = at.held_sweep / (at.width * held_duration + 1e-300) - at.held_middle[SPEED] ** 3
        rates = jnp.append(summed_rates(x, model), middle[SPEED] ** 3 + extra)
        return rates * at.width * jnp.exp(middle[LOG_DURATION])

    def gradients_along(direction: Number) -> tuple:
        gradients = jax.grad(dual_function, (0, 1, 2))
        return jax.jvp(lambda at: gradients(at, costates, held, model), (middle,), (direction,))

    mass_fluence = jnp.stack([at.held_middle[NODE_MASS], at.held_middle[NODE_FLUENCE]])
    held = mass_fluence, jnp.append(at.mass_fluence_costates, 0.0)
    held_duration = jnp.exp(at.held_middle[LOG_DURATION])
    model = with_the_ground_at(at.tau * held_duration, model)
    model = with_local_air(state_of(state(middle, at.costates, held)), model.roughened())
    of_costates, turning = _with_forces_found_once(
        lambda costates, model: dual_function(middle, costates, held, model), model
    )
    cost, costates, costate_hessian = _maximise(of_costates, at.costates, _TOLERANCE * delta_v)
    first, second = jax.vmap(gradients_along, out_axes=(None, 0))(np.eye(LANES))
    (gradient, _, by_held), (hessian, mixed_hessian, _) = first, second
    time = at.tau * jnp.exp(middle[LOG_DURATION])
    mixed_hessian = mixed_hessian.at[LOG_DURATION].add(time * turning)
    end = at.last[: APSE.stop]
    return IntervalCosts(
        *(cost, costates, gradient, hessian, mixed_hessian, costate_hessian),
        *(unit * by_held[1], unit * by_held[0]),
        to_second_order(sums, middle),
        to_second_order(lambda orbit: _past_the_limits(orbit, model, delta_v), end),
    )


@Kernel
def interval_costs(block: Interval, model: Model, *scales: Number) -> IntervalCosts:
    """`scales` are the kg for a unit of Δv, the path's Δv, and its inverse penalty."""
    return lax.map(lambda at: _interval_cost(at, model, *scales), block)
