"""The paper's smooth functions as it writes them: the matrix B, the angles of E, and J2.

They take u = (y, L, k_e), with L the variable of integration, and are analytic in it. Autodiff
gives their partial derivatives; it never sees a root or an integral.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.compile.kernel import jit
from avgjax.dynamics.model import Model

ANGLE, K_E = 18, 19


def control_matrix(u: Any, xp: Any = jnp) -> Any:
    (p, f, g, h, k), cos, sin = u[:5], xp.cos(u[ANGLE]), xp.sin(u[ANGLE])
    w, s2, z = 1 + f * cos + g * sin, 1 + h * h + k * k, h * sin - k * cos
    zero = 0 * w
    rows = [
        [zero, 2 * p / w, zero],
        [sin + zero, ((w + 1) * cos + f) / w, -g * z / w],
        [-cos + zero, ((w + 1) * sin + g) / w, f * z / w],
        [zero, zero, s2 * cos / (2 * w)],
        [zero, zero, s2 * sin / (2 * w)],
        [zero, zero, z / w],
    ]
    return xp.sqrt(p) * xp.array(rows)


def _primer(u: Any, xp: Any) -> Any:
    return xp.sum(control_matrix(u, xp) * u[9:15, None], axis=0)


def switching(u: Any, model: Model, xp: Any = jnp) -> Any:
    norm = xp.sqrt(xp.sum(_primer(u, xp) ** 2, axis=0) + 1e-60)
    return model.fuel_weight - u[17] - model.exhaust_speed / u[8] * norm


def shadow(u: Any, sun: Any, model: Model, xp: Any = jnp) -> Any:
    """`sun` is its position, velocity and acceleration at a time, and then that time."""
    (p, f, g, h, k), cos, sin = u[:5], xp.cos(u[ANGLE]), xp.sin(u[ANGLE])
    r, since = p / (1 + f * cos + g * sin), u[6] - sun[3][0]
    direction = xp.array([
        (1 + h * h - k * k) * cos + 2 * h * k * sin,
        (1 - h * h + k * k) * sin + 2 * h * k * cos,
        2 * (h * sin - k * cos),
    ]) / (1 + h * h + k * k)  # fmt: skip
    there = xp.array([sun[0][n] + since * (sun[1][n] + since / 2 * sun[2][n]) for n in range(3)])
    to_sun = there - r * direction
    distance = xp.sqrt(xp.sum(to_sun**2, axis=0))
    separation = xp.arccos(-xp.sum(direction * to_sun, axis=0) / distance * (1 - 1e-16))
    return xp.arcsin(model.sun_radius / distance) + xp.arcsin(1 / r) - separation


def weighted_hamiltonian(u: Array, branch: Array, model: Model) -> Array:
    """s H on an arc where σ = branch[0] + branch[1] S."""
    (p, f, g, h, k), cos, sin = u[:5], jnp.cos(u[ANGLE]), jnp.sin(u[ANGLE])
    w, s2, z = 1 + f * cos + g * sin, 1 + h * h + k * k, h * sin - k * cos
    strength = model.zonals[0] * (w / p) ** 4
    j2 = strength * jnp.array([
        -1.5 * (1 - 12 * z**2 / s2**2),
        -12 * z * (h * cos + k * sin) / s2**2,
        -6 * z * (1 - h * h - k * k) / s2**2,
    ])  # fmt: skip
    S = switching(u, model)
    sigma = branch[0] + branch[1] * S
    throttled = sigma * S - model.smoothing * sigma * (1 - sigma)
    thrust = model.min_thrust * S + (model.thrust - model.min_thrust) * u[K_E] * throttled
    drift = u[15] + u[14] * w**2 / (p * jnp.sqrt(p))
    H = u[7] * (drift + jnp.sum(_primer(u, jnp) * j2) + thrust / model.exhaust_speed)
    return (1 - f * f - g * g) ** 1.5 / w**2 * H


def _partials(function: Callable, order: int) -> Callable:
    """The value, gradient and perhaps Hessian by u, at each row of u and of the second argument."""

    def at(u: Array, data: Array, model: Model) -> tuple:
        first = jax.value_and_grad(function, holomorphic=jnp.iscomplexobj(u))
        if order == 1:
            return first(u, data, model)
        return *first(u, data, model), jax.jacfwd(lambda u: first(u, data, model)[1])(u)

    compiled = jit(jax.vmap(at, (0, 0, None)))

    def padded(u: np.ndarray, data: np.ndarray, model: Model, batch: int) -> list[np.ndarray]:
        rows = np.resize(np.arange(len(u)), (-(-len(u) // batch), batch))
        parts = zip(*(compiled(u[some], data[some], model) for some in rows), strict=True)
        return [np.concatenate(part)[: len(u)] for part in parts]

    return padded


def _root_function(u: Array, data: Array, model: Model) -> Array:
    """E where the last row of `data` starts with 1, else S less the level that follows it."""
    return jnp.where(data[4, 0] == 1, shadow(u, data[:4], model), switching(u, model) - data[4, 1])


INTEGRAND = {order: _partials(weighted_hamiltonian, order) for order in (1, 2)}
ROOT_FUNCTION = {order: _partials(_root_function, order) for order in (1, 2)}
