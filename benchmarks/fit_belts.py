"""Write the package's fits of AP8 and AE8, averaged over the Earth's turning, as polynomials.

A spline would do for the values, but each of its knots would cost a flight several steps.
"""

import aep8
import numpy as np
from astropy import units as u
from astropy.coordinates import EarthLocation
from astropy.time import Time
from numpy.polynomial import chebyshev
from timing import ROOT

from avgjax.constants import BELT_ORIGIN, BELT_RADII, COVERGLASS_UM

# The worse phase of the solar cycle for each, as is usual in design.
MODELS = (("p", "min", 10), ("e", "max", 1))
HEIGHTS, SINES = np.linspace(-1, 1, 64), np.linspace(-1, 1, 41)
RANK, TERMS = 6, 18
# The damage that a proton does to GaAs is its non-ionising energy loss, here in MeV cm²/g by its
# energy in MeV (Summers and others, IEEE Trans. Nucl. Sci. 40, 1993). Slower protons stop short.
NIEL = {
    0.3: 0.148, 1: 0.0533, 2: 0.0289, 3: 0.02, 5: 0.0127, 7: 0.00967, 10: 0.00742, 20: 0.00527,
    50: 0.00411, 100: 0.0036, 300: 0.00308,
}  # fmt: skip
# A proton's range in fused silica is this many µm times its energy to this power.
RANGE_UM, RANGE_POWER = 14.0, 1.7
ENERGIES = np.geomspace(2, 300, 34)


def mean_flux(particle: str, solar: str, energy: float, longitudes: int = 48) -> np.ndarray:
    radii = BELT_ORIGIN + np.geomspace(*np.subtract(BELT_RADII, BELT_ORIGIN), len(HEIGHTS))
    east = (np.arange(longitudes) + 0.5) * 2 * np.pi / longitudes
    r, sine, east = np.meshgrid(6378.137 * radii, SINES, east, indexing="ij")
    across = r * np.sqrt(1 - sine**2)
    places = EarthLocation(across * np.cos(east), across * np.sin(east), r * sine, unit="km")
    flux = aep8.model(particle, solar).integral_flux(places, Time("2020-01-01"), energy * u.MeV)
    return np.maximum(np.nan_to_num(flux.value), 0).mean(axis=2)


def relative_damage(energies: np.ndarray, thickness_um: float) -> np.ndarray:
    """Of protons from all sides, against those of 10 MeV head on; the cell's back is shielded."""
    cosines = (np.arange(400) + 0.5) / 400
    left = energies[:, None] ** RANGE_POWER - thickness_um / RANGE_UM / cosines
    behind = np.maximum(left, 1e-9) ** (1 / RANGE_POWER)
    damage = np.exp(np.interp(np.log(behind), np.log(list(NIEL)), np.log(list(NIEL.values()))))
    return np.mean(damage * (left > 0), axis=1) / NIEL[10] / 2


def equivalent_fluxes() -> np.ndarray:
    """Of 10 MeV protons, behind each thickness of glass."""
    above = np.array([mean_flux("p", "min", energy, 12) for energy in ENERGIES])
    within = -np.diff(above, axis=0, append=0)
    # Each band's protons crowd toward its low end, as in a spectrum that falls as the cube.
    parts = (ENERGIES[1] / ENERGIES[0]) ** ((np.arange(8) + 0.5) / 8)
    energies = np.outer(ENERGIES, parts)
    damages = [relative_damage(energies.ravel(), each) for each in COVERGLASS_UM]
    means = np.average(np.reshape(damages, (-1, *energies.shape)), axis=2, weights=parts**-3)
    return np.tensordot(means, within, 1)


def fit(flux: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
    """The fourth root, as a sum of products of a polynomial in the height and one in the sine.

    Fits that are `like` another share its polynomials in the sine, so they can be interpolated.
    """
    root, bases = flux**0.25, [chebyshev.chebvander(x, TERMS - 1) for x in (HEIGHTS, SINES)]
    # An error counts by what it does to the flux, against the most that there is at that height.
    most = root.max(axis=1, keepdims=True) + 0.5
    weight = (0.1 + (root / most) ** 2) / most
    factors = [
        np.zeros((TERMS, RANK)),
        np.linalg.lstsq(bases[1], np.linalg.svd(root / most)[2][:RANK].T)[0],
    ]
    if like is not None:
        factors[1] = np.linalg.lstsq(bases[1], np.vander(SINES, TERMS, True) @ like[1].T)[0]
    for axis in [0, 1] * 60 if like is None else [0]:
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
    fluxes = equivalent_fluxes()
    middle = fit(fluxes[3])
    np.save(ROOT / "avgjax" / "problem" / "coverglass.npy", [fit(x, middle) for x in fluxes])
