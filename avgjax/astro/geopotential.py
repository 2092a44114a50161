"""The Earth's gravity field, by degree and order."""

from functools import cache
from importlib.resources import files

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from avgjax.astro.body import Body

HIGHEST_ORDER = 20
# With these, a frozen eccentricity is within 1e-5 of the whole field's, from 400 km up.
ODD_DEGREES = range(7, 26, 2)
_RADIUS_KM = 6378.1363


@cache
def _published() -> np.ndarray:
    rows = np.loadtxt((files("avgjax.astro") / "egm2008.txt").read_text("ascii").splitlines())
    table = np.zeros((2, ODD_DEGREES.stop, ODD_DEGREES.stop))
    table[:, rows[:, 0].astype(int), rows[:, 1].astype(int)] = rows[:, 2:].T
    return table


def harmonics(body: Body, zonal_degree: int, order: int) -> np.ndarray:
    """Normalised C and S, by degree and order. The zonals that the body has stay its own."""
    degrees = np.arange(max(order, zonal_degree) + 1)
    table = np.zeros((2, len(degrees), len(degrees)))
    table[:, : order + 1, : order + 1] = _published()[:, : order + 1, : order + 1]
    table *= (_RADIUS_KM / body.radius_km) ** degrees[:, None]
    for degree, zonal in enumerate(body.zonals(zonal_degree), start=2):
        table[0, degree, 0] = -zonal / np.sqrt(2 * degree + 1)
    return table


def odd_zonals() -> dict[int, float]:
    """The Earth's Jn of `ODD_DEGREES`."""
    return {n: -np.sqrt(2 * n + 1) * _published()[0, n, 0] for n in ODD_DEGREES}


@cache
def push_of_a_zonal(degree: int) -> np.ndarray:
    """An odd zonal pushes a circle's eccentricity toward the node, at n Jn (R/p)ⁿ sin i times this.

    It is a polynomial in cos 2i, in rising powers.
    """
    slope = Legendre.basis(degree).deriv().convert(kind=Polynomial).coef
    in_cos_2i = Polynomial(slope[::2]).convert(domain=[0, 1]).coef
    return (degree - 1) / (degree * (degree + 1)) * slope[0] * in_cos_2i


@cache
def odd_zonal_push() -> np.ndarray:
    """Jn times that polynomial, with a row for each of `ODD_DEGREES`."""
    rows = [zonal * push_of_a_zonal(n) for n, zonal in odd_zonals().items()]
    return np.array([np.pad(row, (0, len(rows[-1]) - len(row))) for row in rows])
