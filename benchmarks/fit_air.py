"""Fit the thermosphere's series to NRLMSISE-00, and write it into the package."""

import numpy as np
from timing import ROOT

from avgjax.astro import air, air_fit

if __name__ == "__main__":
    parts = air_fit.fitted(air.MSIS[air.SHIPPED])
    np.savez_compressed(ROOT / "avgjax" / "astro" / "thermosphere.npz", **parts)
