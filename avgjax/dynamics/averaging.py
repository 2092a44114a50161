"""Where the Hamiltonian is sampled, with what weights, and what the engine does there."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.constants import Number
from avgjax.dynamics import quadrature, trig
from avgjax.dynamics.arcs import find_arcs
from avgjax.dynamics.engine import Engine, Ration, engine_at
from avgjax.dynamics.geometry import position_and_velocity, radius_ratio, swept, time_weight
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.primer import primer_polynomial, primer_square, switching, throttle, throttled
from avgjax.dynamics.shadow import blurred_light, eclipse_floor, shadow_cone, shadow_function


class Nodes(NamedTuple):
    """Samples of the orbit. On slivers, `whole` and the fields after it are jumps across a root."""

    cos: Array
    sin: Array
    inverse_w: Array
    weight: Array  # dL / 2π w², which is s dL / 2π but for a factor
    S: Array
    whole: float  # the share of what acts all around the orbit
    light: Array  # the share of sunlight
    k_e: Array
    sigma: Array  # whether the engine is on
    sigma_S: Array  # summed over its steps
    rationed: Array  # σ, summed over them by their weights


def _k_e(light: Array, model: Model) -> Array:
    return model.shadow_thrust + (1 - model.shadow_thrust) * light


def _nodes(where: tuple, S: Array, light: Array, k_e: Array, engine: Engine, model: Model) -> Nodes:
    cos, sin, inverse_w, weight = where
    steps = zip(engine.shares, engine.offsets, strict=True)
    sigma_S = jnp.asarray(sum(share * throttled(S + offset, model) for share, offset in steps))
    sigmas = [throttle(S + offset, model) for offset in engine.offsets]
    rationed = jnp.asarray(sum(map(jnp.multiply, engine.rations, sigmas)))
    return Nodes(cos, sin, inverse_w, weight, S, 1.0, light, k_e, sigmas[0], sigma_S, rationed)


def _multi_arc(x: State, sun: Array, engine: Engine, model: Model) -> list[Nodes]:
    primer = primer_polynomial(x, model)
    arcs = find_arcs(x, primer, shadow_cone(x, sun, model), engine, model)
    eclipse, unpowered = arcs.darks[0], arcs.darks[-1]
    dim_light = eclipse_floor(eclipse.length, model)
    dim_k_e = _k_e(eclipse_floor(unpowered.length, model), model)

    def sample(rule: quadrature.Rule) -> Nodes:
        cos, sin = trig.cos_sin(rule.angle)
        inverse_w = 1 / radius_ratio(x, cos, sin)
        S = switching(x, trig.evaluate(primer, cos, sin), inverse_w, model)
        light = jnp.where(eclipse.covers(rule.angle), dim_light, 1.0)
        k_e = jnp.where(unpowered.covers(rule.angle), dim_k_e, 1.0)
        where = (cos, sin, inverse_w, rule.weight * inverse_w**2)
        return _nodes(where, S, light, k_e, engine, model)

    rule, owner = quadrature.slivers(arcs, model.sliver_nodes)
    slivers, steps = sample(rule), len(engine.offsets)
    at_switch, of_step = owner < steps, 1.0 * (owner[:, None] == np.arange(steps))
    # A regularised throttle is continuous, so its roots have no Leibniz terms.
    switch = jnp.where(at_switch & (model.smoothing == 0), slivers.k_e, 0.0)
    own_term = (of_step @ engine.shares) * (slivers.S + of_step @ engine.offsets)
    jumps = slivers._replace(
        whole=0.0,
        light=jnp.where(owner == steps, 1 - dim_light, 0.0),
        k_e=jnp.where(owner == owner.max(), 1 - dim_k_e, switch),
        sigma=jnp.where(at_switch, 1.0 * (owner == 0), slivers.sigma),
        sigma_S=jnp.where(at_switch, own_term, slivers.sigma_S),
        rationed=jnp.where(at_switch, of_step @ engine.rations, slivers.rationed),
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


def nodes_of(x: State, sun: Array, ration: Ration, model: Model) -> list[Nodes]:
    engine = engine_at(x, sun, ration, model)
    if model.averaging == "multi-arc":
        return _multi_arc(x, sun, engine, model)
    half_turn: Number = np.array([np.pi])
    averaged, rule = model.averaging != "none", quadrature.gauss(-half_turn, half_turn, model.nodes)
    if model.averaging == "blurred":
        rule = quadrature.even(x, model.nodes, model.first_node)
    cos, sin = trig.cos_sin(rule.angle if averaged else x.L[None])
    inverse_w = 1 / radius_ratio(x, cos, sin)
    weight = rule.weight * inverse_w**2 if averaged else jnp.ones(1)
    S = switching(x, primer_square(x, cos, sin, model), inverse_w, model)
    powered = light = sunlight(x, cos, sin, sun, model)
    if engine.endurance is not None:  # the battery is empty if the shadow began so long ago
        earlier = trig.turned((cos, sin), swept(x, cos, sin, -engine.endurance))
        powered = 1 - (1 - light) * (1 - sunlight(x, *earlier, sun, model))
    return [_nodes((cos, sin, inverse_w, weight), S, light, _k_e(powered, model), engine, model)]


def average(integrand: Callable[[Nodes], Any], nodes: list[Nodes], x: State, model: Model) -> Array:
    """Over time. What is the same at every node stays outside the sum, which is the hot loop."""
    terms = [(at.weight, integrand(at)) for at in nodes]
    total = sum(jnp.sum(weight * value) for weight, value in terms if np.ndim(value))
    return jnp.asarray(total) * (1.0 if model.averaging == "none" else time_weight(x, 1.0))


def burn_fraction(nodes: list[Nodes], x: State, model: Model) -> Array:
    """The share of a revolution for which the engine is on, weighted by its throttle."""
    return average(lambda at: at.k_e * at.sigma, nodes, x, model)
