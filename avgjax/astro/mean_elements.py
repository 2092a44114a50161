"""The mean elements of a Cartesian state, and back. Both are in the equator's frame."""

from collections.abc import Callable
from functools import partial

import numpy as np

from avgjax.astro import elements
from avgjax.astro.body import Body


def gravity(position: np.ndarray, body: Body, zonal_degree: int) -> np.ndarray:
    """The point mass and the zonal harmonics, in km/s²."""
    r = float(position @ position) ** 0.5
    sine = position[2] / r
    outward, northward = -1.0, 0.0
    previous, legendre, slope = 1.0, sine, 1.0
    for n, coefficient in enumerate(body.zonals(zonal_degree), start=2):
        slope = n * legendre + sine * slope
        previous, legendre = legendre, ((2 * n - 1) * sine * legendre - (n - 1) * previous) / n
        strength = coefficient * (body.radius_km / r) ** n
        outward += strength * ((n + 1) * legendre + sine * slope)
        northward -= strength * slope
    acceleration = outward / r * position
    acceleration[2] += northward
    return body.mu_km3_s2 / r**2 * acceleration


def _coast(body: Body, zonal_degree: int, r: np.ndarray, v: np.ndarray, seconds: float) -> tuple:
    """The ends of its steps, and the states at any times."""
    from scipy.integrate import solve_ivp

    field = lambda _, state: np.append(state[3:], gravity(state[:3], body, zonal_degree))  # noqa: E731
    arc = solve_ivp(
        field, (0, seconds), [*r, *v], "DOP853", rtol=1e-11, atol=1e-11, dense_output=True
    )
    return arc.t, arc.sol


def mean_of(
    r: np.ndarray,
    v: np.ndarray,
    body: Body,
    zonal_degree: int,
    pole: float,
    coast: Callable | None = None,
) -> np.ndarray:
    """p f g h k L, with the zonals' short-period terms averaged out over one revolution.

    `coast` may be a faster flight than SciPy's.
    """
    coast = coast or partial(_coast, body, zonal_degree)
    mu = body.mu_km3_s2
    mean = now = elements.from_cartesian(r, v, mu, pole)
    if not zonal_degree:
        return now
    points, weights = np.polynomial.legendre.leggauss(4)
    for _ in range(2):  # the first pass finds the mean period
        period = 2 * np.pi * np.sqrt((mean[0] / (1 - mean[1] ** 2 - mean[2] ** 2)) ** 3 / mu)
        total = np.zeros(6)
        for end in (period / 2, -period / 2):
            ends, states_at = coast(r, v, end)
            half = np.diff(ends)[:, None] / 2
            flown = states_at((ends[:-1, None] + half * (1 + points)).ravel())
            x = elements.from_cartesian(flown[:3], flown[3:], mu, pole)
            x[5] = elements.mean_longitude(x[1], x[2], np.unwrap([now[5], *x[5]])[1:])
            total += x @ abs(half * weights).ravel() / period
        mean = np.array([*total[:5], elements.true_longitude(total[1], total[2], total[5])])
    return mean


def osculating_state(mean: np.ndarray, mu: float, pole: float, mean_of: Callable) -> np.ndarray:
    """The inverse of `mean_of`, a function of position and velocity in one vector."""
    x = np.array(mean)
    for _ in range(3):
        change = mean - mean_of(np.hstack(elements.to_cartesian(x, mu, pole)))
        x += [*change[:5], elements.nearest(change[5], 2 * np.pi)]
    return np.hstack(elements.to_cartesian(x, mu, pole))
