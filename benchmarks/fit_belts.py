"""Write avgjax/problem/belts.npy: AP8 and AE8, averaged over the Earth's turning, as splines."""

import aep8
import numpy as np
from astropy import units as u
from astropy.coordinates import EarthLocation
from astropy.time import Time
from scipy.ndimage import spline_filter
from timing import ROOT

from avgjax.constants import BELT_ORIGIN, BELT_RADII

# The worse phase of the solar cycle for each, as is usual in design.
MODELS = (("p", "min", 10), ("e", "max", 1))


def main() -> None:
    radii = BELT_ORIGIN + np.geomspace(*np.subtract(BELT_RADII, BELT_ORIGIN), 64)
    east = (np.arange(48) + 0.5) * 2 * np.pi / 48
    r, sine, east = np.meshgrid(6378.137 * radii, np.linspace(-1, 1, 41), east, indexing="ij")
    across = r * np.sqrt(1 - sine**2)
    places = EarthLocation(across * np.cos(east), across * np.sin(east), r * sine, unit="km")
    tables = []
    for particle, solar, energy in MODELS:
        flux = aep8.model(particle, solar).integral_flux(places, Time("2020-01-01"), energy * u.MeV)
        mean = np.maximum(np.nan_to_num(flux.value), 0).mean(axis=2)
        # The fourth root is gentle enough for a spline where the flux falls to nothing.
        tables.append(np.pad(spline_filter(mean**0.25, mode="mirror"), 1, "reflect"))
    np.save(ROOT / "avgjax" / "problem" / "belts.npy", np.array(tables, np.float32))


if __name__ == "__main__":
    main()
