"""The Earth's gravity field, by degree and order."""

from functools import cache
from importlib.resources import files

import numpy as np

from avgjax.astro.body import Body

HIGHEST_ORDER = 20
_RADIUS_KM = 6378.1363


@cache
def _published() -> np.ndarray:
    rows = np.loadtxt((files("avgjax.astro") / "egm2008.txt").read_text("ascii").splitlines())
    table = np.zeros((2, HIGHEST_ORDER + 1, HIGHEST_ORDER + 1))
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
