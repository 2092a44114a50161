"""Where the Hamiltonian is sampled, with what weights, and what the engine does there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.constants import Number
from avgjax.dynamics import quadrature, trig
from avgjax.dynamics.arcs import find_arcs
from avgjax.dynamics.geometry import position_and_velocity, radius_ratio, time_weight
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.primer import primer_polynomial, primer_square, switching, throttle, throttled
from avgjax.dynamics.shadow import blurred_light, eclipse_floor, shadow_cone, shadow_function


class Nodes(NamedTuple):
    """Samples of the orbit. On slivers, `whole` and the fields after it are jumps across a root."""

    cos: Array
    sin: Array
    inverse_w: Array
    weight: Array  # dL / 2π w², which is s dL / 2π but for a factor
    S: Array  # with the surcharge
    whole: float  # the share of what acts all around the orbit
    light: Array  # the share of sunlight
    k_e: Array
    sigma: Array
    sigma_S: Array


def _k_e(light: Array, model: Model) -> Array:
    return model.shadow_thrust + (1 - model.shadow_thrust) * light


def _nodes(where: tuple, S: Array, light: Array, k_e: Array, model: Model) -> Nodes:
    cos, sin, inverse_w, weight = where
    return Nodes(
        cos, sin, inverse_w, weight, S, 1.0, light, k_e, throttle(S, model), throttled(S, model)
    )


def _multi_arc(x: State, sun: Array, surcharge: Array, model: Model) -> list[Nodes]:
    primer = primer_polynomial(x, model)
    arcs = find_arcs(x, primer, shadow_cone(x, sun, model), surcharge, model)
    floor = eclipse_floor(arcs.eclipse_length, model)

    def sample(rule: quadrature.Rule) -> Nodes:
        cos, sin = trig.cos_sin(rule.angle)
        inverse_w = 1 / radius_ratio(x, cos, sin)
        S = switching(x, trig.evaluate(primer, cos, sin), inverse_w, model) + surcharge
        where = (cos, sin, inverse_w, rule.weight * inverse_w**2)
        dark = arcs.in_shadow(rule.angle)
        return _nodes(
            where, S, jnp.where(dark, floor, 1.0), jnp.where(dark, _k_e(floor, model), 1.0), model
        )

    rule, at_eclipse = quadrature.slivers(arcs, model.sliver_nodes)
    slivers = sample(rule)
    # A regularised throttle is continuous, so its roots have no Leibniz terms.
    switch = jnp.where(model.smoothing == 0, slivers.k_e, 0.0)
    jumps = slivers._replace(
        whole=0.0,
        light=jnp.where(at_eclipse, 1 - floor, 0.0),
        k_e=jnp.where(at_eclipse, 1 - _k_e(floor, model), switch),
        sigma=jnp.where(at_eclipse, slivers.sigma, 1.0),
        sigma_S=jnp.where(at_eclipse, slivers.sigma_S, slivers.S),
    )
    return [sample(quadrature.panels(x, arcs, model.nodes)), jumps]


def sunlight(x: State, cos: Array, sin: Array, sun: Array, model: Model) -> Array:
    """1 where E < 0 and 0 where E > 0; in the smooth models, a smooth step between them."""
    if model.averaging == "blurred":
        return blurred_light(x, cos, sin, sun, model)
    E = shadow_function(position_and_velocity(x, cos, sin)[0], sun[:, None], model)
    if model.averaging == "none":
        return (1 - E / jnp.sqrt(E**2 + model.shadow_smoothing**2)) / 2
    return jnp.where(E > 0, 0.0, 1.0)


def nodes_of(x: State, sun: Array, surcharge: Array, model: Model) -> list[Nodes]:
    """`surcharge` is added to S all around the orbit."""
    if model.averaging == "multi-arc":
        return _multi_arc(x, sun, surcharge, model)
    half_turn: Number = np.array([np.pi])
    averaged, rule = model.averaging != "none", quadrature.gauss(-half_turn, half_turn, model.nodes)
    if model.averaging == "blurred":
        rule = quadrature.even(x, model.nodes)
    cos, sin = trig.cos_sin(rule.angle if averaged else x.L[None])
    inverse_w = 1 / radius_ratio(x, cos, sin)
    weight = rule.weight * inverse_w**2 if averaged else jnp.ones(1)
    S = switching(x, primer_square(x, cos, sin, model), inverse_w, model) + surcharge
    light = sunlight(x, cos, sin, sun, model)
    return [_nodes((cos, sin, inverse_w, weight), S, light, _k_e(light, model), model)]


def average(integrand: Callable[[Nodes], Any], nodes: list[Nodes], x: State, model: Model) -> Array:
    """Over time. What is the same at every node stays outside the sum, which is the hot loop."""
    terms = [(at.weight, integrand(at)) for at in nodes]
    total = sum(jnp.sum(weight * value) for weight, value in terms if np.ndim(value))
    return jnp.asarray(total) * (1.0 if model.averaging == "none" else time_weight(x, 1.0))


def burn_fraction(nodes: list[Nodes], x: State, model: Model) -> Array:
    """The share of a revolution for which the engine is on, weighted by its throttle."""
    return average(lambda at: at.k_e * at.sigma, nodes, x, model)
