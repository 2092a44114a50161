"""How the even zonals turn an orbit that is left alone, to first order."""

from math import comb

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from avgjax.astro.body import YEAR_DAYS, Body
from avgjax.constants import DAY_S, Number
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


def rates_deg_day(a_km: Number, e: Number, cos_i: Number, body: Body, degree: int) -> tuple:
    """Of the node and of the argument of perigee, by Lagrange's equations."""
    roundness, node, perigee = 1 - e * e, 0.0, 0.0
    motion = (body.mu_km3_s2 / a_km**3) ** 0.5 * DAY_S * 180 / np.pi
    for n in range(2, degree + 1, 2):
        size = -motion * body.zonals(n)[-1] * (body.radius_km / (a_km * roundness)) ** n
        (tilt, by_cos) = _with_slope(_TILT[n], cos_i)
        (shape, by_square) = _with_slope(_SHAPE[n], e * e)
        node = node - size * by_cos * shape
        perigee = perigee + size * tilt * ((2 * n - 1) * shape + 2 * roundness * by_square)
    return node, perigee - cos_i * node


def sun_synchronous_deg(a_km: Number, e: Number, body: Body, degree: int) -> Number:
    """The inclination at which the node keeps pace with the Sun."""
    wanted, steepest = 360 / YEAR_DAYS[str(body.name)], rates_deg_day(a_km, e, 1.0, body, 2)[0]
    remedy = "no inclination turns the node fast enough there; lower the orbit"
    require(wanted < -0.99 * steepest, "target.sun_synchronous", True, remedy)
    cos_i = 0.0
    for _ in range(8):
        cos_i = cos_i + (wanted - rates_deg_day(a_km, e, cos_i, body, degree)[0]) / steepest
    return array_module(cos_i).arccos(cos_i) * 180 / np.pi
