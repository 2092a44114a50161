"""Sines, cosines and trigonometric polynomials of degree three or four."""

from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

TWO_PI = 2 * np.pi
_PI_TAIL = 1.2246467991473532e-16


def _series(square: Array, powers: range) -> Array:
    total = jnp.zeros_like(square)
    for power in reversed(powers):
        total = total * square + (-1) ** (power // 2) / factorial(power)
    return total


@jax.custom_jvp
def cos_sin(angle: Array) -> tuple[Array, Array]:
    """Cosine and sine as polynomials, which vectorise; XLA's float64 ones are scalar calls."""
    half_turns = jnp.floor(angle / np.pi + 0.5)
    rest = angle - half_turns * np.pi - half_turns * _PI_TAIL
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns / 2))
    square = rest * rest
    return sign * _series(square, range(0, 22, 2)), sign * rest * _series(square, range(1, 23, 2))


@cos_sin.defjvp
def _cos_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    cos, sin = cos_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])


def turned(pair: Any, angle: Any) -> tuple[Any, Any]:
    cos, sin = cos_sin(angle) if isinstance(angle, Array) else (np.cos(angle), np.sin(angle))
    return cos * pair[0] - sin * pair[1], sin * pair[0] + cos * pair[1]


def wrap(angle: Array) -> Array:
    """The same angle in [0, 2π)."""
    return angle - TWO_PI * jnp.floor(angle / TWO_PI)


def harmonics(cos: Array, sin: Array) -> list[Array]:
    """1, cos L, sin L, cos 2L, sin 2L and so on: the order of a polynomial's coefficients."""
    cos2, sin2 = 2 * cos * cos - 1, 2 * sin * cos
    third = [cos * (2 * cos2 - 1), sin * (2 * cos2 + 1)]
    return [jnp.ones_like(cos), cos, sin, cos2, sin2, *third, 2 * cos2 * cos2 - 1, 2 * sin2 * cos2]


def basis(angles: np.ndarray, degree: int, derivative: int = 0) -> np.ndarray:
    """`harmonics` of fixed angles, or their derivatives, as a constant."""
    turn = derivative * np.pi / 2
    waves = [
        n**derivative * wave(n * angles + turn)
        for n in range(1, degree + 1)
        for wave in (np.cos, np.sin)
    ]
    return np.stack([np.full_like(angles, derivative == 0), *waves])


def samples(degree: int) -> np.ndarray:
    return np.linspace(0, TWO_PI, 2 * degree + 2, endpoint=False)


def fit(values: Float[Array, " samples"]) -> Float[Array, " samples-1"]:
    """The coefficients of the polynomial that has these values at `samples`."""
    degree = len(values) // 2 - 1
    weights = np.array([1, *[2] * 2 * degree]) / len(values)
    return jnp.dot(basis(samples(degree), degree) * weights[:, None], values)


def differentiated(coefficients: Array) -> Array:
    """The coefficients of the derivative by the angle, along the first axis."""
    constant, *terms = jnp.unstack(coefficients)
    pairs = enumerate(zip(terms[::2], terms[1::2], strict=True), start=1)
    return jnp.stack([0 * constant, *(term for n, (a, b) in pairs for term in (n * b, -n * a))])


def evaluate(coefficients: Array, cos: Any, sin: Any, derivative: int = 0) -> Array:
    """A polynomial, or a derivative of it by the angle. Coefficients run along the first axis."""
    waves = harmonics(cos, sin)
    terms = jnp.unstack(coefficients)
    total = terms[0] * (derivative == 0)
    for n in range(1, len(terms) // 2 + 1):
        a, b = terms[2 * n - 1], terms[2 * n]
        for _ in range(derivative):
            a, b = b, -a
        total = total + n**derivative * (a * waves[2 * n - 1] + b * waves[2 * n])
    return total


def horner(coefficients: Any, x: Any) -> Array:
    """A plain polynomial, whose coefficients rise in power along the first axis."""
    *lower, total = jnp.unstack(jnp.asarray(coefficients))
    for coefficient in reversed(lower):
        total = total * x + coefficient
    return total


def cubic_b_spline(distance: Array) -> Array:
    """The weight of a coefficient that lies so many knots away."""
    near, far = (jnp.maximum(end - abs(distance), 0) for end in (1, 2))
    return (far**3 - 4 * near**3) / 6
