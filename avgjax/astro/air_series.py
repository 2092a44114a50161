"""The coefficients of the air's series: the shipped ones, or ones that are fitted at first use."""

import logging
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from importlib.util import find_spec
from typing import Any
from zipfile import BadZipFile

import numpy as np

from avgjax.astro.air import MSIS, PARTS, SCALE_HEIGHT_KM, SHIPPED
from avgjax.astro.body import EARTH
from avgjax.constants import VERSION
from avgjax.errors import MissingInput
from avgjax.files import atomic_write, cache_folder
from avgjax.fits import AIR_POWERS, AIR_TERMS, air_place
from avgjax.values import stack

log = logging.getLogger("avgjax")

_NRL_TERMS = (
    "the US Naval Research Laboratory licenses NRLMSIS 2.1 for academic, non-commercial use only "
    "(MSIS2_LICENSE, in pymsis's repository)"
)


def _read(path: Any) -> tuple[np.ndarray, ...]:
    with path.open("rb") as file, np.load(file) as parts:
        return tuple(parts[name] for name in PARTS)


def _fitted_here(name: str) -> tuple[np.ndarray, ...]:
    """A series that may not be shipped. It is fitted once on each machine."""
    if not find_spec("pymsis"):
        raise MissingInput(
            f'atmosphere is "{name}", which needs avgjax\'s extra `nrlmsis`: run '
            f'pip install "avgjax[nrlmsis]", or use "{SHIPPED}"; {_NRL_TERMS}'
        )
    log.warning(_NRL_TERMS)
    file_name = f"{name}-{VERSION}-pymsis-{version('pymsis')}.npz"
    with suppress(OSError, RuntimeError, ValueError, KeyError, EOFError, BadZipFile):
        return _read(cache_folder() / file_name)
    from avgjax.astro.air_fit import fitted

    log.info("fitting NRLMSIS 2.1; later runs reuse it", extra={"notice": True})
    parts = fitted(MSIS[name])
    with suppress(OSError, RuntimeError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        with atomic_write(cache_folder() / file_name) as temporary, temporary.open("wb") as file:
            np.savez(file, allow_pickle=False, **parts)
    return tuple(parts.values())


@cache
def thermosphere(name: str) -> tuple[np.ndarray, ...]:
    """The three parts of the series that `constants` lays out. `air_fit` makes them."""
    if name == SHIPPED:
        return _read(files("avgjax.astro") / "thermosphere.npz")
    return _fitted_here(name)


def mean_log_density(heights_km: np.ndarray, variables: Any) -> Any:
    """Of NRLMSISE-00 in kg/m³, over the globe and the year. The heights are the last axis."""
    all_year = thermosphere(SHIPPED)[0][: AIR_TERMS[0][0], 0]
    places = np.vander(air_place(heights_km / EARTH.radius_km), all_year.shape[1], True)
    flux, _, storm = (variables[..., n] for n in range(3))
    terms = stack(flux**a * storm**c * (b == 0) for a, b, c in AIR_POWERS)
    return terms @ (all_year @ places.T) - heights_km / SCALE_HEIGHT_KM
