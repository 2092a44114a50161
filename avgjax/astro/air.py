"""NRLMSIS's density as smooth series: at a place and a time, or as the mean over the globe."""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from avgjax.astro.body import EARTH
from avgjax.constants import LOWEST_AIR, Number, air_place
from avgjax.values import array_module, stack

F107_RANGE, AP_RANGE = (60.0, 300.0), (0.0, 300.0)
# The series multiplies a layer of 1 kg/m³ at the surface with this scale height, which is what
# makes it vanish far out.
SCALE_HEIGHT_KM = 2500.0
# The day's flux is counted from its mean, in this share of the mean's excess over a quiet Sun's.
FLUX_SWING, QUIET_F107 = 0.4, 55.0
TERMS, _FLUX_TERMS, _AP_TERMS = 16, 5, 5
_HIGHEST_KM = 6000.0


def _nodes(count: int) -> np.ndarray:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def mean_density(altitude_km: np.ndarray, f107: float, ap: float) -> np.ndarray:
    """In kg/m³, over the globe and the year."""
    import pymsis

    sines, weights = np.polynomial.legendre.leggauss(4)
    dates = np.datetime64("2021-01-20") + np.timedelta64(1753, "h") * np.arange(5)
    indices = [[f107] * 5, [f107] * 5, [[ap] * 7] * 5]
    grid = (dates, np.arange(0, 360, 90), np.degrees(np.arcsin(sines)), altitude_km)
    density = pymsis.calculate(*grid, *indices)[..., 0].astype(float)
    return weights @ density.mean(axis=(0, 1)) / 2


def _scaled(value: Number, ends: tuple[float, float], offset: float) -> Number:
    """From −1 to 1 over the range, evenly in the logarithm of the value plus `offset`."""
    low, high = np.log(np.add(ends, offset))
    return 2 * (array_module(value).log(value + offset) - low) / (high - low) - 1


def _unscaled(place: np.ndarray, ends: tuple[float, float], offset: float) -> np.ndarray:
    low, high = np.log(np.add(ends, offset))
    return np.exp(low + (place + 1) / 2 * (high - low)) - offset


@cache
def _coefficients() -> np.ndarray:
    """By the powers of the altitude's place, of F10.7's and of ap's."""
    km = EARTH.radius_km
    top = air_place(_HIGHEST_KM / km)
    altitudes = np.geomspace(LOWEST_AIR * km, _HIGHEST_KM, 2000)
    altitudes = np.interp(
        -1 + (_nodes(30) + 1) / 2 * (top + 1), air_place(altitudes / km), altitudes
    )
    places = (air_place(altitudes / km), _nodes(_FLUX_TERMS), _nodes(_AP_TERMS))
    fluxes, aps = _unscaled(places[1], F107_RANGE, 0), _unscaled(places[2], AP_RANGE, 20)
    logs = np.log([[mean_density(altitudes, f107, ap) for ap in aps] for f107 in fluxes])
    # The fit is closest where spacecraft fly.
    weights = np.where((altitudes > 130) & (altitudes < 1300), 1.0, 0.2)
    fits = [
        np.linalg.pinv(weights[:, None] * np.vander(places[0], TERMS, True)) * weights,
        *(np.linalg.inv(np.vander(at, increasing=True)) for at in places[1:]),
    ]
    return np.einsum("ah,bf,cp,fph->abc", *fits, logs + altitudes / SCALE_HEIGHT_KM, optimize=True)


def activity(f107: Any, mean_f107: Any, ap: Any) -> Any:
    """The series' three variables, each from about −1 to 1.

    They stand for the flux's mean of 81 days, the day's flux against that mean, and ap.
    """
    swing = (f107 - mean_f107) / (FLUX_SWING * (mean_f107 - QUIET_F107))
    return stack([_scaled(mean_f107, F107_RANGE, 0), swing, _scaled(ap, AP_RANGE, 20)])


def indices_of(variables: np.ndarray) -> tuple[Any, Any, Any]:
    """The inverse of `activity`."""
    mean_f107, ap = _unscaled(variables[0], F107_RANGE, 0), _unscaled(variables[2], AP_RANGE, 20)
    return mean_f107 + variables[1] * FLUX_SWING * (mean_f107 - QUIET_F107), mean_f107, ap


@cache
def thermosphere() -> tuple[np.ndarray, ...]:
    """The three parts of the series that `constants` lays out, from `benchmarks/fit_air.py`."""
    with (files("avgjax.astro") / "thermosphere.npz").open("rb") as file, np.load(file) as parts:
        return tuple(parts[name].astype(float) for name in ("mean", "main", "fine"))


def series(f107: Number, ap: Number) -> Any:
    """Of the global mean: the coefficients of the powers of `air_place`."""
    flux, storm = _scaled(f107, F107_RANGE, 0), _scaled(ap, AP_RANGE, 20)
    powers = stack(flux**b * storm**c for b in range(_FLUX_TERMS) for c in range(_AP_TERMS))
    return powers @ _coefficients().reshape(TERMS, -1).T
