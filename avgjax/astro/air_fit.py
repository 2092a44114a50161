"""Fit the thermosphere's series to a version of NRLMSIS. `constants` lays out the series.

NRLMSIS's terms in longitude and universal time are turned off, since an orbit averages them out
within a day. This needs pymsis, so it is imported only for a fit.
"""

import erfa
import numpy as np
import pymsis
from pymsis.msis import create_options
from scipy.special import eval_gegenbauer

from avgjax.astro import air
from avgjax.astro.body import EARTH
from avgjax.constants import COS_OBLIQUITY
from avgjax.fits import AIR_POWERS, AIR_TERMS, AIR_WAVES, air_place, wave_place

_HEIGHT_POWERS, _HIGHEST_KM = (16, 8, 6), 6000
_NOON_JD, _NOON = 2459216.0, np.datetime64("2021-01-01T12:00")
_OPTIONS = create_options(all_ut_effects=0, longitudinal=0, mixed_ut_long=0, mixed_ap_ut_long=0)
_LARGEST_EXCESS = 165  # of a day's flux over its mean, as in October 2003


def chebyshev_nodes(count: int) -> np.ndarray:
    return np.cos(np.pi * (np.arange(count) + 0.5) / count)


def _fitter(basis: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.linalg.pinv(basis * weights[:, None]) * weights


def _heights_km() -> np.ndarray:
    dense = np.geomspace(80, _HIGHEST_KM, 2000)
    places = air_place(dense / EARTH.radius_km)
    return np.interp(places[0] + np.ptp(places) * (1 - chebyshev_nodes(40)) / 2, places, dense)


def _weathers(model: air.Msis) -> np.ndarray:
    """A row of the series' three variables for each weather that is sampled."""
    grid = np.meshgrid(chebyshev_nodes(6), model.swings, chebyshev_nodes(5))
    variables = np.reshape(grid, (3, -1))
    f107, mean_f107, _ = air.indices_of(variables)
    return variables.T[f107 - mean_f107 < _LARGEST_EXCESS]


def _samples(model: air.Msis, angles: np.ndarray, sines: np.ndarray, heights: np.ndarray) -> tuple:
    """The weather's variables and the Sun's longitude, and the density's logarithm at each."""
    times, logs = [], []
    for day in (np.arange(8) * 365.25 / 8).round():
        sun = -erfa.epv00(_NOON_JD, day)[0]["p"]
        under_the_sun = np.arctan2(sun[1], sun[0]) - erfa.gmst06(_NOON_JD, day, _NOON_JD, day)
        date = _NOON + np.timedelta64(int(day), "D")
        grid = date, np.degrees(angles + under_the_sun) % 360, np.degrees(np.arcsin(sines)), heights
        for variables in _weathers(model):
            f107, mean_f107, ap = air.indices_of(variables)
            weather = [f107], [mean_f107], [[ap] * 7]
            found = pymsis.calculate(*grid, *weather, options=_OPTIONS, version=model.version)
            logs.append(np.log(found[0, ..., 0].astype(float)).reshape(-1, len(heights)))
            times.append([*variables, np.arctan2(sun[1] / COS_OBLIQUITY, sun[0])])
    return np.array(times), np.array(logs) + heights / air.SCALE_HEIGHT_KM


def fitted(model: air.Msis) -> dict[str, np.ndarray]:
    """The series' three parts, by name."""
    angles, heights = np.arange(10) * np.pi / 5, _heights_km()
    sines, weights = np.polynomial.legendre.leggauss(8)
    times, logs = _samples(model, angles, sines, heights)
    angle, sine = (part.ravel() for part in np.meshgrid(angles, sines, indexing="ij"))
    products = np.prod(times[:, None, :3] ** np.array(AIR_POWERS), axis=2)
    seasons = [wave(n * times[:, 3:]) for n in (1, 2) for wave in (np.cos, np.sin)]
    # The fit is closest where spacecraft fly, and in the usual weather.
    by_height = np.where((heights > 140) & (heights < 1100), 1, 0.06)
    is_rare = [times[:, 0] > 0.9, abs(times[:, 1]) > 0.5, times[:, 2] > 0.3]
    by_weather = np.prod(np.where(is_rare, [[0.3], [0.5], [0.3]], 1), axis=0)
    parts = []
    for waves, (steady, seasonal), powers in zip(AIR_WAVES, AIR_TERMS, _HEIGHT_POWERS, strict=True):
        on_the_globe = [
            eval_gegenbauer(n, abs(m) + 0.5, sine)
            * (1 - sine**2) ** (abs(m) / 2)
            * (np.cos(m * angle) if m >= 0 else np.sin(-m * angle))
            for n, m in waves
        ]
        place = (wave_place if parts else air_place)(heights / EARTH.radius_km)
        in_time = [products[:, :steady], *(season * products[:, :seasonal] for season in seasons)]
        fitters = (
            _fitter(np.transpose(on_the_globe), np.tile(weights, len(angles)) ** 0.5),
            _fitter(np.vander(place, powers, increasing=True), by_height),
            _fitter(np.hstack(in_time), by_weather),
        )
        parts.append(np.einsum("wd,ph,kt,tdh->kwp", *fitters, logs, optimize=True))
    return dict(zip(air.PARTS, parts, strict=True))
