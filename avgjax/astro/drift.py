"""How the even zonals turn an orbit that is left alone, and the orbits that keep a pace."""

from math import comb

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from avgjax.astro import geopotential
from avgjax.astro.body import YEAR_DAYS, Body
from avgjax.astro.frames import TURN_DEG_DAY
from avgjax.constants import DAY_S, Number
from avgjax.fits import third_order_node_rate
from avgjax.values import array_module, require

# By degree: the powers of cos i in Pₙ(0) Pₙ(cos i), and of e² in the mean of (p/r)ⁿ⁻¹ over L.
_TILT = {
    n: (Legendre.basis(n) * Legendre.basis(n)(0)).convert(kind=Polynomial).coef for n in (2, 4, 6)
}
_SHAPE = {n: [comb(n - 1, 2 * k) * comb(2 * k, k) / 4**k for k in range(n // 2)] for n in _TILT}


def _with_slope(coefficients: list | np.ndarray, x: Number) -> tuple[Number, Number]:
    value = slope = 0.0
    for coefficient in coefficients[::-1]:
        value, slope = value * x + coefficient, slope * x + value
    return value, slope


def mean_motion_deg_day(body: Body, a_km: Number) -> Number:
    return (body.mu_km3_s2 / a_km**3) ** 0.5 * DAY_S * 180 / np.pi


def rates_deg_day(
    a_km: Number, e: Number, cos_i: Number, body: Body, degree: int, j2_squared: bool = False
) -> tuple:
    """Of the node and of the argument of perigee, by Lagrange's equations."""
    roundness, node, perigee = 1 - e * e, 0.0, 0.0
    motion = mean_motion_deg_day(body, a_km)
    for n in range(2, degree + 1, 2):
        size = -motion * body.zonals(n)[-1] * (body.radius_km / (a_km * roundness)) ** n
        (tilt, by_cos) = _with_slope(_TILT[n], cos_i)
        (shape, by_square) = _with_slope(_SHAPE[n], e * e)
        node = node - size * by_cos * shape
        perigee = perigee + size * tilt * ((2 * n - 1) * shape + 2 * roundness * by_square)
    perigee = perigee - cos_i * node
    if not (j2_squared and degree):
        return node, perigee
    # Brouwer's secular rates of second order.
    eta, square = roundness**0.5, cos_i**2
    size = motion * (body.j2 / 2 * (body.radius_km / (a_km * roundness)) ** 2) ** 2
    of_node = -5 + 12 * eta + 9 * eta**2 - (35 + 36 * eta + 5 * eta**2) * square
    of_perigee = -35 + 24 * eta + 25 * eta**2 + (90 - 192 * eta - 126 * eta**2) * square
    of_perigee += (385 + 360 * eta + 45 * eta**2) * square**2
    third = third_order_node_rate(cos_i, body.j2, body.j4 if degree >= 4 else 0.0)
    node = node + third * motion * (body.radius_km / (a_km * roundness)) ** 6
    return node + 3 / 8 * size * cos_i * of_node, perigee + 3 / 32 * size * of_perigee


def mean_longitude_deg_day(
    a_km: Number, e_square: Number, cos_i: Number, body: Body, degree: int
) -> Number:
    """Its rate, to first order in J2."""
    motion = mean_motion_deg_day(body, a_km)
    size = 0.75 * (body.j2 if degree else 0.0) * (body.radius_km / (a_km * (1 - e_square))) ** 2
    of_the_anomaly = (1 - e_square) ** 0.5 * (3 * cos_i**2 - 1)
    return motion * (1 + size * (of_the_anomaly + 5 * cos_i**2 - 2 * cos_i - 1))


def off_synchronous(body: Body, a_km: Number) -> Number:
    """By what share an orbit of this size turns faster than the body."""
    return mean_motion_deg_day(body, a_km) / abs(TURN_DEG_DAY.get(body.name or "", 1e-30)) - 1


def frozen_e_sin(
    a_km: Number, cos_i: Number, body: Body, degree: int, j2_squared: bool, odd_zonals: bool
) -> Number:
    """e sin ω of the nearly circular orbit whose perigee the odd zonals hold still."""
    motion = mean_motion_deg_day(body, a_km)
    zonals = {n: body.zonals(n)[-1] for n in range(3, degree + 1, 2)}
    push = 0.0
    for n, zonal in (zonals | (geopotential.odd_zonals() if odd_zonals else {})).items():
        by_tilt = _with_slope(geopotential.push_of_a_zonal(n), 2 * cos_i**2 - 1)[0]
        push = push + zonal * (body.radius_km / a_km) ** n * by_tilt
    turning = rates_deg_day(a_km, 0.0, cos_i, body, degree, j2_squared)[1]
    return motion * push * (1 - cos_i**2) ** 0.5 / turning


def sun_synchronous_deg(
    owner: str, a_km: Number, e: Number, body: Body, degree: int, j2_squared: bool
) -> Number:
    """The inclination at which the node keeps pace with the Sun."""
    wanted, steepest = 360 / YEAR_DAYS[str(body.name)], rates_deg_day(a_km, e, 1.0, body, 2)[0]
    remedy = "no inclination turns the node fast enough there; lower the orbit"
    require(wanted < -0.99 * steepest, f"{owner}.sun_synchronous", True, remedy)
    cos_i = 0.0
    for _ in range(8):
        cos_i = (
            cos_i + (wanted - rates_deg_day(a_km, e, cos_i, body, degree, j2_squared)[0]) / steepest
        )
    return array_module(cos_i).arccos(cos_i) * 180 / np.pi
