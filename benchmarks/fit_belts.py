"""Write avgjax/problem/belts.npy: AP8 and AE8, averaged over the Earth's turning, as polynomials.

A spline would do for the values, but each of its knots would cost a flight several steps.
"""

import aep8
import numpy as np
from astropy import units as u
from astropy.coordinates import EarthLocation
from astropy.time import Time
from numpy.polynomial import chebyshev
from timing import ROOT

from avgjax.constants import BELT_ORIGIN, BELT_RADII

# The worse phase of the solar cycle for each, as is usual in design.
MODELS = (("p", "min", 10), ("e", "max", 1))
HEIGHTS, SINES = np.linspace(-1, 1, 64), np.linspace(-1, 1, 41)
RANK, TERMS = 6, 18


def mean_flux(particle: str, solar: str, energy: float) -> np.ndarray:
    radii = BELT_ORIGIN + np.geomspace(*np.subtract(BELT_RADII, BELT_ORIGIN), len(HEIGHTS))
    east = (np.arange(48) + 0.5) * 2 * np.pi / 48
    r, sine, east = np.meshgrid(6378.137 * radii, SINES, east, indexing="ij")
    across = r * np.sqrt(1 - sine**2)
    places = EarthLocation(across * np.cos(east), across * np.sin(east), r * sine, unit="km")
    flux = aep8.model(particle, solar).integral_flux(places, Time("2020-01-01"), energy * u.MeV)
    return np.maximum(np.nan_to_num(flux.value), 0).mean(axis=2)


def fit(flux: np.ndarray) -> np.ndarray:
    """The fourth root, as a sum of products of a polynomial in the height and one in the sine."""
    root, bases = flux**0.25, [chebyshev.chebvander(x, TERMS - 1) for x in (HEIGHTS, SINES)]
    # An error counts by what it does to the flux, against the most that there is at that height.
    most = root.max(axis=1, keepdims=True) + 0.5
    weight = (0.1 + (root / most) ** 2) / most
    factors = [
        np.zeros((TERMS, RANK)),
        np.linalg.lstsq(bases[1], np.linalg.svd(root / most)[2][:RANK].T)[0],
    ]
    for axis in [0, 1] * 60:
        other = bases[1 - axis] @ factors[1 - axis]
        design = np.einsum("it,jr->ijtr" if axis == 0 else "jt,ir->ijtr", bases[axis], other)
        design = (design * weight[..., None, None]).reshape(root.size, -1)
        factors[axis] = np.linalg.lstsq(design, (root * weight).ravel(), rcond=1e-7)[0].reshape(
            TERMS, RANK
        )
    powers = np.array(
        [
            np.pad(chebyshev.cheb2poly(row), (0, TERMS - 1 - n))
            for n, row in enumerate(np.eye(TERMS))
        ]
    )
    return np.array([factor.T @ powers for factor in factors])


if __name__ == "__main__":
    np.save(ROOT / "avgjax" / "problem" / "belts.npy", [fit(mean_flux(*model)) for model in MODELS])
