"""What one interval of a path costs, with its first and second derivatives.

The cost is the maximum over λ of H̃ Δt − λ·Δx: the least that the engine must spend to make that
change. H̃ is concave in λ, so a damped Newton iteration finds the maximum safely. A spare engine,
−½ k (λ − λ̂)², makes every change possible, and the updates of λ̂ turn it off.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.compile.kernel import Kernel
from avgjax.dynamics.belts import mean_flux
from avgjax.dynamics.hamiltonian import hamiltonian
from avgjax.dynamics.model import Model
from avgjax.dynamics.perturbations import j2_drift
from avgjax.dynamics.trig import turned
from avgjax.flight.integrate import LANES, state_of
from avgjax.solver.descent.mesh import APSE, LOG_DURATION, NODE, SPEED, TURNS
from avgjax.solver.methods.on_device import least_squares

_MOST_PASSES = 40
_TOLERANCE = 1e-9  # of an interval's cost, against the whole Δv
_CORNER = 1e-3  # of the whole Δv
_BACK_OFF = 0.3  # of a step in λ that went too far


class Interval(NamedTuple):
    middle: Any  # a node's numbers but for the fluence, half way
    change: Any  # of the orbit
    tau: Any
    width: Any  # in τ
    stores: Any  # the mass and the fluence
    store_costates: Any
    costates: Any  # a guess
    anchor: Any  # λ̂
    stiffness: Any  # k


class Costed(NamedTuple):
    """Slopes and curvatures are by the interval's `middle`, unless they are named otherwise."""

    cost: Any
    costates: Any
    slope: Any
    curvature: Any  # at fixed costates
    mixed: Any  # by the middle and the costates
    by_costates: Any
    store_changes: Any
    store_slopes: Any
    sums: Any  # what the interval adds to the two turns and to the fluence
    sums_slopes: Any
    sums_curvatures: Any
    altitudes: Any  # by what its end is past the floor and the ceiling
    altitudes_slopes: Any  # these two are by that end's size and (f, g)
    altitudes_curvatures: Any


def to_second_order(function: Callable, at: Array) -> tuple[Array, Array, Array]:
    """A function's value, slopes and curvatures, by up to `LANES` numbers."""

    def along(direction: Any) -> tuple[tuple[Array, Array], Array]:
        first, second = jax.jvp(
            lambda x: (function(x), jax.jacrev(function)(x)), (at,), (direction,)
        )
        return first, second[1]

    (value, slopes), curvatures = jax.vmap(along, out_axes=(None, -1))(np.eye(LANES, len(at)))
    return value, slopes, curvatures[..., : len(at)]


def state_at(node: Any, costates: Any, tau: Any, stores: Any, store_costates: Any) -> list:
    """The 20 numbers, with α = 1 and L at the turn of the apse. Arrays may have a last axis."""
    speed, (apse_turn, node_turn) = node[SPEED], node[TURNS]
    (f, g), (lam_f, lam_g) = (turned(x[APSE], apse_turn) for x in (node, costates))
    (h, k), (lam_h, lam_k) = (turned(x[NODE], node_turn) for x in (node, costates))
    p, zero = (1 - node[1] ** 2 - node[2] ** 2) / speed**2, 0 * tau
    by_size = costates[SPEED] / (p * speed)
    time = tau * (jnp if isinstance(speed, Array) else np).exp(node[LOG_DURATION])
    return [
        *(p, f, g, h, k, apse_turn, time, 1 + zero, stores[0]),
        *(-by_size * speed**2 / 2, lam_f - by_size * f, lam_g - by_size * g, lam_h, lam_k),
        *(zero, zero, zero, store_costates[0], stores[1], store_costates[1]),
    ]


def _maximise(function: Callable, guess: Array, tolerance: Array) -> tuple[Array, Array, Array]:
    """The maximum of a concave function, where it is, and the curvature there."""

    def climb(best: tuple) -> tuple:
        value, point, _, step, _, share, passes = best
        trial = point + share * step
        reached, slope, curvature = to_second_order(function, trial)
        onward = least_squares(-curvature, slope)
        moved = (reached, trial, curvature, onward, onward @ slope, jnp.ones(()))
        stayed = (*best[:5], _BACK_OFF * share)
        is_better = reached >= value - tolerance
        return *jax.tree.map(partial(jnp.where, is_better), moved, stayed), passes + 1

    def going(best: tuple) -> Array:
        *_, gain, share, passes = best
        return (gain * share > tolerance) & (passes < _MOST_PASSES)

    one = jnp.ones(())
    first = (-jnp.inf * one, guess, jnp.eye(len(guess)), 0 * guess, one, one, 0)
    return lax.while_loop(going, climb, first)[:3]


def _past_the_limits(orbit: Array, model: Model, delta_v: Array) -> Array:
    """In r^(-1/2), which is a speed. The corner of e at a circle is rounded off."""
    square, sides = orbit[APSE] @ orbit[APSE], jnp.array([1.0, -1.0])
    e = square / jnp.sqrt(square + (_CORNER * delta_v) ** 2)
    limits = jnp.stack([model.floor, model.ceiling])
    return sides * (orbit[SPEED] / jnp.sqrt(1 - sides * e) - 1 / jnp.sqrt(limits))


def _costed(at: Interval, model: Model, unit: Array, delta_v: Array) -> Costed:
    # The turning frames stand for J2, so the Hamiltonian keeps only the higher zonals.
    others = model.replace(zonals=model.zonals * (np.arange(len(model.zonals)) > 0))

    def state(middle: Array, costates: Array, stores: Array) -> Array:
        return jnp.stack(state_at(middle, unit * costates, at.tau, *stores)[: model.size])

    def worth(middle: Array, costates: Array, stores: Array) -> Array:
        span = at.width * jnp.exp(middle[LOG_DURATION])
        spare = at.stiffness @ (costates - at.anchor) ** 2 / 2
        spent = hamiltonian(state(middle, costates, stores), others) * span / unit
        return spent - costates @ at.change - spare

    def sums(middle: Array) -> Array:
        x = state_of(state(middle, jnp.zeros(5), stores))
        flux = 0.0 if model.belt is None else mean_flux(x, model)
        return jnp.append(j2_drift(x, model), flux) * at.width * jnp.exp(middle[LOG_DURATION])

    def slopes_along(direction: Any) -> tuple:
        slopes = jax.grad(worth, (0, 1, 2))
        return jax.jvp(lambda middle: slopes(middle, costates, stores), (at.middle,), (direction,))

    stores = jnp.stack([at.stores, at.store_costates])
    cost, costates, by_costates = _maximise(
        lambda costates: worth(at.middle, costates, stores), at.costates, _TOLERANCE * delta_v
    )
    (slope, _, by_stores), (curvature, mixed, _) = jax.vmap(slopes_along, out_axes=(None, 0))(
        np.eye(LANES)
    )
    by_store_and_costate = unit * by_stores[1], unit * by_stores[0]
    derivatives = slope, curvature, mixed, by_costates, *by_store_and_costate
    end = at.middle[: APSE.stop] + at.change[: APSE.stop] / 2
    altitudes = to_second_order(lambda orbit: _past_the_limits(orbit, model, delta_v), end)
    return Costed(cost, costates, *derivatives, *to_second_order(sums, at.middle), *altitudes)


@partial(Kernel, returns=Costed)
def costed(intervals: Interval, model: Model, unit: Array, delta_v: Array) -> Costed:
    """Of a batch of intervals. `unit` is the kg for a unit of Δv, and `delta_v` is the path's."""
    return lax.map(lambda interval: _costed(interval, model, unit, delta_v), intervals)
