"""NRLMSIS's density as a smooth series in the place, the season and the space weather."""

import logging
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from importlib.util import find_spec
from typing import Any, NamedTuple
from zipfile import BadZipFile

import numpy as np

from avgjax.astro.body import EARTH
from avgjax.constants import AIR_POWERS, AIR_TERMS, VERSION, Number, air_place
from avgjax.errors import MissingInput
from avgjax.files import atomic_write, cache_folder
from avgjax.values import array_module, stack

log = logging.getLogger("avgjax")

F107_RANGE, AP_RANGE = (60.0, 300.0), (0.0, 300.0)
# The series multiplies a layer of 1 kg/m³ at the surface with this scale height, which is what
# makes it vanish far out.
SCALE_HEIGHT_KM = 2500.0
# The day's flux is counted from its mean, in this share of the mean's excess over a quiet Sun's.
FLUX_SWING, QUIET_F107 = 0.4, 55.0
PARTS = ("mean", "main", "fine")
_NRL_TERMS = (
    "the US Naval Research Laboratory licenses NRLMSIS 2.1 for academic, non-commercial use only "
    "(MSIS2_LICENSE, in pymsis's repository)"
)


class Msis(NamedTuple):
    """A version of NRLMSIS, and the swings of the day's flux for which its series is made."""

    version: float
    swings: tuple[float, ...]  # that are sampled
    largest_swing: float


SHIPPED = "nrlmsise-00"
MSIS = {
    SHIPPED: Msis(0, (-1.4, -0.7, -0.3, 0.0, 0.3, 0.7, 1.5, 2.4, 3.4, 4.5), 4.6),
    # Stored solutions fly in this very series, so its narrow range must stay.
    "nrlmsis": Msis(2.1, (0.75**0.5, 0.0, -(0.75**0.5)), 1.5),
}


def _scaled(value: Number, ends: tuple[float, float], offset: float) -> Number:
    """From −1 to 1 over the range, evenly in the logarithm of the value plus `offset`."""
    low, high = np.log(np.add(ends, offset))
    return 2 * (array_module(value).log(value + offset) - low) / (high - low) - 1


def _unscaled(place: np.ndarray, ends: tuple[float, float], offset: float) -> np.ndarray:
    low, high = np.log(np.add(ends, offset))
    return np.exp(low + (place + 1) / 2 * (high - low)) - offset


def activity(f107: Any, mean_f107: Any, ap: Any) -> Any:
    """The series' three variables, each from about −1 to 1 but in great storms.

    They stand for the flux's mean of 81 days, the day's flux against that mean, and ap.
    """
    swing = (f107 - mean_f107) / (FLUX_SWING * (mean_f107 - QUIET_F107))
    return stack([_scaled(mean_f107, F107_RANGE, 0), swing, _scaled(ap, AP_RANGE, 20)])


def indices_of(variables: Any) -> tuple[Any, Any, Any]:
    """The inverse of `activity`."""
    mean_f107, ap = _unscaled(variables[0], F107_RANGE, 0), _unscaled(variables[2], AP_RANGE, 20)
    return mean_f107 + variables[1] * FLUX_SWING * (mean_f107 - QUIET_F107), mean_f107, ap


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
