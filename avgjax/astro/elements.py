"""Keplerian elements, equinoctial elements and Cartesian states. Angles here are in radians."""

from typing import Any

import numpy as np

from avgjax.values import Number, array_module


def turn_over(i: Number, raan: Number, argp: Number) -> tuple[Number, Number, Number]:
    """The same orbit in the frame turned by 180° about x. It is its own inverse."""
    return np.pi - i, np.pi - raan, argp + np.pi


def nearest(angle: Any, turn: float = 360.0) -> Any:
    """The same angle, within half a turn of zero."""
    return (angle + turn / 2) % turn - turn / 2


def to_equinoctial(
    a: Number, e: Number, i: Number, raan: Number, argp: Number, anomaly: Number
) -> list[Number]:
    xp = array_module(a, e, i, raan, argp, anomaly)
    apse, tilt = raan + argp, xp.tan(i / 2)
    shape = [a * (1 - e**2), e * xp.cos(apse), e * xp.sin(apse)]
    return [*shape, tilt * xp.cos(raan), tilt * xp.sin(raan), apse + anomaly]


def to_keplerian(x: Any, pole: Number = 1.0) -> list[Number]:
    """a, e, i, node, argument of perigee and true anomaly, from p f g h k L on the first axis.

    An angle that is undefined, to within a solve's accuracy, is 0.
    """
    p, f, g, h, k, L = x[:6]
    xp = array_module(p, pole)
    e, tilt = xp.hypot(f, g), xp.hypot(h, k)
    i, raan = 2 * xp.arctan(tilt), xp.where(tilt > 1e-7, xp.arctan2(k, h), (pole < 0) * np.pi)
    argp = xp.where(e > 1e-7, xp.arctan2(g, f) - raan, (pole < 0) * np.pi)
    anomaly = L - raan - argp
    pairs = zip((i, raan, argp), turn_over(i, raan, argp), strict=True)
    i, raan, argp = (xp.where(pole < 0, over, upright) for upright, over in pairs)
    # An angle a rounding error under zero reads better as 0 than as 360°.
    angles = [xp.maximum((angle + 1e-7) % (2 * np.pi) - 1e-7, 0) for angle in (raan, argp, anomaly)]
    return [p / (1 - e**2), e, i, *angles]


def _axes(h: Any, k: Any) -> tuple[np.ndarray, np.ndarray]:
    scale = 1 + h * h + k * k
    first = np.array([1 + h * h - k * k, 2 * h * k, -2 * k]) / scale
    return first, np.array([2 * h * k, 1 - h * h + k * k, 2 * h]) / scale


def _flip(vector: np.ndarray, pole: float) -> np.ndarray:
    return np.array([vector[0], pole * vector[1], pole * vector[2]])


def to_cartesian(x: Any, mu: float, pole: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Position and velocity, axes first."""
    p, f, g, h, k, L = x[:6]
    first, second = _axes(h, k)
    cos, sin = np.cos(L), np.sin(L)
    position = p / (1 + f * cos + g * sin) * (cos * first + sin * second)
    velocity = np.sqrt(mu / p) * ((cos + f) * second - (sin + g) * first)
    return _flip(position, pole), _flip(velocity, pole)


def longitude_of(position: np.ndarray, h: Any, k: Any, pole: float = 1.0) -> Any:
    """The true longitude of a position, seen in the plane of h and k."""
    r, (first, second) = _flip(position, pole), _axes(h, k)
    return np.arctan2(np.sum(r * second, 0), np.sum(r * first, 0))


def from_cartesian(position: Any, velocity: Any, mu: float, pole: float = 1.0) -> np.ndarray:
    r, v = _flip(position, pole), _flip(velocity, pole)
    momentum = np.cross(r, v, axis=0)
    size = np.linalg.norm(momentum, axis=0)
    h, k = -momentum[1] / (size + momentum[2]), momentum[0] / (size + momentum[2])
    first, second = _axes(h, k)
    e = np.cross(v, momentum, axis=0) / mu - r / np.linalg.norm(r, axis=0)
    L = longitude_of(r, h, k)
    return np.array([size**2 / mu, np.sum(e * first, 0), np.sum(e * second, 0), h, k, L])


def mean_longitude(f: Any, g: Any, L: Any) -> Any:
    """Continuous in L, over any number of turns."""
    xp = array_module(f, g, L)
    root = xp.sqrt(1 - f * f - g * g)
    along, across = f * xp.cos(L) + g * xp.sin(L), f * xp.sin(L) - g * xp.cos(L)
    return L - 2 * xp.arctan2(across, 1 + root + along) - root * across / (1 + along)


def true_longitude(f: Any, g: Any, mean: Any) -> Any:
    """The inverse of `mean_longitude`: Kepler's equation, from Danby's start."""
    xp = array_module(f, g, mean)

    def e_cos_and_e_sin(F: Any) -> tuple[Any, Any]:
        return f * xp.cos(F) + g * xp.sin(F), f * xp.sin(F) - g * xp.cos(F)

    F = mean + 0.85 * xp.sqrt(f * f + g * g + 1e-40) * xp.sign(e_cos_and_e_sin(mean)[1])
    for _ in range(12):
        along, across = e_cos_and_e_sin(F)
        F = F - (F - across - mean) / (1 - along)
    along, across = e_cos_and_e_sin(F)
    return F + 2 * xp.arctan2(across, 1 + xp.sqrt(1 - f * f - g * g) - along)
