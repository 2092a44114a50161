"""Judges of a hold in GEO, in km and seconds. They take nothing from avgjax but its compiler."""

import erfa
import jax
import jax.numpy as jnp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from avgjax.compile.kernel import Kernel

MU, RADIUS, J2, SPIN, DAY = 398600.4418, 6378.137, 1.08263e-3, 7.2921151467e-5, 86400.0
SUN_MU, MOON_MU, AU = 1.32712440018e11, 4902.8, 149597870.7
SIZE = 42166.0
SPEED = SIZE * SPIN
# EGM96's unnormalised J22, J31 and J33, each with its longitude in degrees.
J22, J31, J33 = (1.8155e-6, -14.93), (2.2091e-6, 6.97), (0.22137e-6, 20.99)


def sun_and_moon(et, days):
    axes, times = erfa.pnm80(2451545.0, et / DAY), et / DAY + days
    places = -erfa.epv00(2451545.0, times)[0]["p"], erfa.moon98(2451545.0, times)["p"]
    return [AU * place @ axes.T for place in places]


def plane_drift(et, days):
    """Of an equatorial circle's pole, in radians on each day, by the mean torque on it."""
    angles, drift = np.arange(12) * np.pi / 6, 0.0
    ring = SIZE * np.array([np.cos(angles), np.sin(angles), 0 * angles]).T
    for r, mu in zip(sun_and_moon(et, np.arange(days) + 0.5), (SUN_MU, MOON_MU), strict=True):
        northward = mu * r[:, 2:] / np.linalg.norm(r[:, None] - ring, axis=2) ** 3
        drift = drift + northward @ ring[:, :2] / (len(ring) * SIZE * SPEED)
    return DAY * drift


def east_pull(longitude_deg):
    """Of the Earth's uneven equator, in km/s²."""
    terms = (J22, 2, 2, 6), (J31, 3, 1, -1.5), (J33, 3, 3, 45)
    return sum(
        factor * size * (RADIUS / SIZE) ** n * np.sin(m * np.radians(longitude_deg - east))
        for (size, east), n, m, factor in terms
    ) * (MU / SIZE**2)


def least_north_south_m_s(et, days, within_deg, sides=48):
    """A linear programme: an impulse a day in any direction, and a polygon for the box."""
    angles = 2 * np.pi * np.arange(sides) / sides
    ways, each_day = np.array([np.cos(angles), np.sin(angles)]), sparse.eye(days)
    changes = sparse.kron(each_day - sparse.eye(days, k=-1), np.eye(2))
    tilts = sparse.kron(each_day, ways.T)
    found = linprog(
        np.append(np.zeros(2 * days), np.ones(sides * days)),
        sparse.hstack([tilts, sparse.csr_array((sides * days,) * 2)]),
        np.full(sides * days, 1e3 * SPEED * np.radians(within_deg)),
        sparse.hstack([changes, -sparse.kron(each_day, ways)]),
        1e3 * SPEED * plane_drift(et, days).ravel(),
        [(None, None)] * (2 * days) + [(0, None)] * (sides * days),
    )
    return found.fun


def _acceleration(r, turn, sun, moon, sunlight):
    def potential(r):
        distance, east = jnp.sqrt(r @ r), jnp.arctan2(r[1], r[0]) - turn
        near = RADIUS / distance
        waves = ((J22, 2, 2, 3), (J31, 3, 1, -1.5), (J33, 3, 3, 15))
        uneven = sum(
            factor * size * near**n * jnp.cos(m * (east - np.radians(longitude)))
            for (size, longitude), n, m, factor in waves
        )
        return MU / distance * (1 - J2 * near**2 * (1.5 * (r[2] / distance) ** 2 - 0.5) + uneven)

    def pull(offset):
        return offset / (offset @ offset) ** 1.5

    others = SUN_MU * (pull(sun - r) - pull(sun)) + MOON_MU * (pull(moon - r) - pull(moon))
    return jax.grad(potential)(r) + others - sunlight * AU**2 * pull(sun)


STEPS_A_DAY = 360


@Kernel
def a_day(state, turn, suns, moons, sunlight, kicks):
    """By Runge and Kutta's rule. It gives each step's state.

    `kicks` is the Δv, radial, along and normal, in each degree of right ascension.
    """
    step = DAY / STEPS_A_DAY

    def advance(y, row):
        n, sun, moon = row

        def field(y, share):
            now = turn + SPIN * step * (n + share)
            return jnp.hstack([y[3:], _acceleration(y[:3], now, sun, moon, sunlight)])

        first = field(y, 0.0)
        second = field(y + step / 2 * first, 0.5)
        third = field(y + step / 2 * second, 0.5)
        y = y + step / 6 * (first + 2 * second + 2 * third + field(y + step * third, 1.0))
        place = jnp.degrees(jnp.arctan2(y[1], y[0])) + 180
        kick = jnp.maximum(1 - abs((np.arange(360) + 0.5 - place + 180) % 360 - 180), 0) @ kicks
        up, normal = y[:3] / SIZE, jnp.cross(y[:3], y[3:]) / (SIZE * SPEED)
        push = kick[0] * up + kick[1] * jnp.cross(normal, up) + kick[2] * normal
        y = y + jnp.hstack([jnp.zeros(3), SPIN * DAY / (2 * np.pi) * push])
        return y, y

    return jax.lax.scan(advance, state, (jnp.arange(STEPS_A_DAY), suns, moons))[1]
