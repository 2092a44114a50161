"""Gravity that is best averaged as a potential: the Sun, the Moon, their tides, and J2 squared.

Lagrange's equations turn the mean potential R into mean rates, which do not depend on the costates.
Unless R depends on the longitude, they leave a as it is. Its slopes come from autodiff.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.dynamics import trig
from avgjax.dynamics.geometry import (
    body_position,
    equinoctial_axes,
    local_axes,
    mean_motion,
    radius_ratio,
)
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.primer import scaled_primer
from avgjax.fits import second_order_potential, third_order_node_rate

# A third body's term of degree n in r/d is a polynomial of degree n + 1 in the eccentric longitude.
# So these even nodes are exact up to degree 6.
_COS, _SIN = np.cos(trig.samples(3)), np.sin(trig.samples(3))


class Perturber(NamedTuple):
    mu: Array
    position: Array
    # Then the terms of second and third degree serve. Its whole pull would be lost in rounding.
    is_far: bool


def _whole_pull(along: Array, r_square: Array, d_square: Array) -> Array:
    """A body's potential over its μ, less its pull on the centre. `along` is r·d."""
    return jax.lax.rsqrt(d_square - 2 * along + r_square) - along / (d_square * jnp.sqrt(d_square))


def _mean_whole_pull(x: State, a: Array, first: Array, second: Array, d_square: Array) -> Array:
    """`first` and `second` are the body's place along the directions of L = 0 and L = 90°."""
    across = (first * x.g - second * x.f) / (1 + jnp.sqrt(1 - x.f**2 - x.g**2))
    along = (first - x.g * across) * _COS + (second + x.f * across) * _SIN
    along -= first * x.f + second * x.g
    radius = 1 - x.f * _COS - x.g * _SIN  # over a; it is also the weight of an average over time
    return jnp.mean(radius * _whole_pull(a * along, (a * radius) ** 2, d_square))


def _mean_of_a_body(x: State, a: Array, body: Perturber, model: Model) -> Array:
    first, second, normal = jnp.sum(equinoctial_axes(x) * body.position, axis=1)
    eta_square, d_square = 1 - x.f**2 - x.g**2, body.position @ body.position
    strength, off_plane = body.mu / (4 * d_square * jnp.sqrt(d_square)), 3 * normal**2 / d_square
    if body.is_far:
        apse = first * x.f + second * x.g
        apse_square = apse**2 / d_square
        of_degree_2 = eta_square * (6 - off_plane) - 5 + 15 * apse_square
        of_degree_3 = 5 / 4 * apse * (21 - eta_square * (24 - 5 * off_plane) - 35 * apse_square)
        mean = strength * a**2 * (of_degree_2 + a / d_square * of_degree_3)
    else:
        mean = body.mu * _mean_whole_pull(x, a, first, second, d_square)
    if model.love_number is None:
        return mean
    inverse_r_cubed = 1 / (a**3 * eta_square * jnp.sqrt(eta_square))
    return mean + model.love_number * strength * (1 - off_plane) * inverse_r_cubed


def _of_a_body(r: Array, body: Perturber, model: Model) -> Array:
    """The same potentials, at one place."""
    along, r_square, d_square = r @ body.position, r @ r, body.position @ body.position
    second_degree = (1.5 * along**2 / d_square - r_square / 2) / d_square**1.5
    third_degree = along * (2.5 * along**2 / d_square - 1.5 * r_square) / d_square**2.5
    pull = second_degree + third_degree if body.is_far else _whole_pull(along, r_square, d_square)
    tide = 0.0 if model.love_number is None else model.love_number * second_degree / r_square**2.5
    return body.mu * (pull + tide)


def _j2_squared(x: State, a: Array, model: Model) -> Array:
    return model.j2_squared * second_order_potential(a, x.f, x.g, x.h, x.k, model.zonals[0])


def _third_order_turning(x: State, model: Model) -> Array:
    """The node's rate of third order, which in low orbit is 0.1° a year."""
    j2, j4 = model.zonals[0], model.zonals[2] if len(model.zonals) > 2 else 0.0
    rate = third_order_node_rate(2 / (1 + x.h**2 + x.k**2) - 1, j2, j4)
    return model.j2_squared * rate * mean_motion(x) / x.p**6


def _odd_zonals_push(x: State, model: Model) -> Array:
    """The odd zonals past J6 push (f, g) toward the node, at this rate times (h, k).

    That is all that they do to a round orbit, where it sets the frozen eccentricity.
    """
    inverse_tilt, inverse_p = 1 / (1 + x.h**2 + x.k**2), 1 / jnp.maximum(x.p, 1.0)
    by_tilt = trig.horner(model.odd_zonals, inverse_p**2)
    series = trig.horner(by_tilt, 2 * (2 * inverse_tilt - 1) ** 2 - 1)
    return 2 * model.pole * inverse_tilt * mean_motion(x) * inverse_p**7 * series


def by_lagrange(x: State, potential: Callable[[State, Array], Array], model: Model) -> Array:
    """λ·dx/dt, for a mean potential of the state and its semi-major axis, at a fixed longitude."""
    eta_square, tilt = 1 - x.f**2 - x.g**2, 1 + x.h**2 + x.k**2
    a, root_p = x.p / eta_square, jnp.sqrt(x.p)

    def of_the_orbit(f: Array, g: Array, h: Array, k: Array, a: Array) -> Array:
        return potential(x._replace(f=f, g=g, h=h, k=k), a)

    by_f, by_g, by_h, by_k, by_a = jax.grad(of_the_orbit, range(5))(x.f, x.g, x.h, x.k, a)
    scale = tilt / (2 * root_p)
    by_tilt, by_apse = scale * (x.h * by_h + x.k * by_k), scale * (x.f * by_g - x.g * by_f)
    f_rate = -eta_square / root_p * by_g - x.g * by_tilt
    g_rate = eta_square / root_p * by_f + x.f * by_tilt
    h_rate = -x.h * by_apse - scale * tilt / 2 * by_k
    k_rate = -x.k * by_apse + scale * tilt / 2 * by_h
    L_rate = by_tilt
    if model.mean_longitude:
        eta = jnp.sqrt(eta_square)
        by_shape = eta_square / (root_p * (1 + eta)) * (x.f * by_f + x.g * by_g)
        L_rate += by_shape - 2 * root_p / eta * by_a
    total = _at_a_steady_size(x, f_rate, g_rate)
    return total + x.lam_h * h_rate + x.lam_k * k_rate + x.lam_L * L_rate


def by_the_longitude(x: State, slope: Array) -> Array:
    """The rest of λ·dx/dt, for a potential that has this slope by the mean longitude."""
    eta, root_p = jnp.sqrt(1 - x.f**2 - x.g**2), jnp.sqrt(x.p)
    rounding = -(eta**2) / (root_p * (1 + eta))
    flattening = -(1 + x.h**2 + x.k**2) / (2 * root_p)
    by_shape = _at_a_steady_size(x, rounding * x.f, rounding * x.g)
    by_tilt = flattening * (x.h * x.lam_h + x.k * x.lam_k)
    return slope * (2 * eta * root_p * x.lam_p + by_shape + by_tilt)


def _at_a_steady_size(x: State, f_rate: Array, g_rate: Array) -> Array:
    """λ·dx/dt for these rates, with the change of p that leaves a as it is."""
    p_rate = -2 * x.p / (1 - x.f**2 - x.g**2) * (x.f * f_rate + x.g * g_rate)
    return x.lam_p * p_rate + x.lam_f * f_rate + x.lam_g * g_rate


def _at_the_spacecraft(x: State, bodies: list[Perturber], model: Model) -> Array:
    """The bodies' pull at one place."""
    cos, sin = trig.cos_sin(x.L)
    axes, w = local_axes(x, cos[None], sin[None])[..., 0], radius_ratio(x, cos, sin)

    def potential(r: Array) -> Array:
        return jnp.asarray(sum(_of_a_body(r, body, model) for body in bodies), float)

    gamma = axes @ jax.grad(potential)(axes[0] * x.p / w)
    return jnp.stack(scaled_primer(x, cos, sin, model)) @ gamma / w


def primer_dot_finer_gravity(x: State, model: Model) -> Array | float:
    """The term of J2 squared and of the odd zonals. An unaveraged flight has the first anyway."""
    total, is_averaged = 0.0, model.averaging != "none"
    if model.odd_zonals is not None:
        push = _odd_zonals_push(x, model)
        total += push * (
            _at_a_steady_size(x, x.h, x.k) if is_averaged else x.lam_f * x.h + x.lam_g * x.k
        )
    if model.j2_squared is not None and is_averaged:
        by_angles = x.f * x.lam_g - x.g * x.lam_f + x.h * x.lam_k - x.k * x.lam_h
        total += by_lagrange(x, partial(_j2_squared, model=model), model)
        total += _third_order_turning(x, model) * by_angles
    return total


def primer_dot_bodies(x: State, sun: Array, model: Model) -> Array | float:
    """The term of the Sun, the Moon and their tides: its average, if the model is averaged."""
    bodies = [] if model.sun_mu is None else [Perturber(model.sun_mu, sun, is_far=True)]
    if model.moon_mu is not None:
        times = (
            [x.t]
            if model.moon_spread is None
            else [x.t - model.moon_spread, x.t + model.moon_spread]
        )
        places = (body_position(model.moon, t, model) for t in times)
        bodies += [Perturber(model.moon_mu / len(times), place, is_far=False) for place in places]
    if not bodies:
        return 0.0
    if model.averaging == "none":
        return _at_the_spacecraft(x, bodies, model)

    def potential(at: State, a: Array) -> Array:
        return jnp.asarray(sum(_mean_of_a_body(at, a, body, model) for body in bodies))

    return by_lagrange(x, potential, model)
