"""The mean semi-major axis of a state, closely enough to count its revolutions for months.

An error of 10 m puts a low orbit 0.3° ahead in 30 days, and an average over one revolution leaves
about that much. So the size comes from the energy, less the swing that the weaker forces give it.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from avgjax.astro import elements, frames, geopotential
from avgjax.astro.body import COMPANION_MU_KM3_S2, SUN_MU_KM3_S2
from avgjax.astro.ephemeris import Ephemeris
from avgjax.constants import AU_KM, DAY_S, Number
from avgjax.fits import harmonic_potential, second_order_potential

if TYPE_CHECKING:
    from avgjax.problem.sources import Setting

_AROUND = np.arange(16) * 2 * np.pi / 16
_TURNS, _STEPS_A_TURN = 4, 48  # on each side of the state
_MU_KM3_S2 = {"sun": SUN_MU_KM3_S2, **COMPANION_MU_KM3_S2}


class Disturbances(NamedTuple):
    """All but the zonals and the air that swings the size within a few revolutions."""

    bodies: tuple[str, ...] = ()
    gravity_order: int = 0
    sunlight_km_s2: Number = 0.0  # at 1 au


def _by_the_energy(
    r: np.ndarray, v: np.ndarray, mean: list, pole: float, setting: "Setting"
) -> float:
    """The size at which the mean orbit has the state's energy under the zonals."""
    (p, f, g, h, k, _), body = mean, setting.body
    zonals = geopotential.harmonics(body, setting.zonal_degree, 0)
    energy = v @ v / 2 - 1 / np.linalg.norm(r) - harmonic_potential(zonals, *r)
    roundness, w = 1 - f * f - g * g, 1 + f * np.cos(_AROUND) + g * np.sin(_AROUND)
    shape = elements.to_cartesian(np.broadcast_arrays(roundness, f, g, h, k, _AROUND), 1.0, pole)[0]
    a, j2 = p / roundness, body.j2 if setting.j2_squared and setting.zonal_degree else 0.0
    for _ in range(2):
        potential = np.mean(harmonic_potential(zonals, *a * shape) * roundness**1.5 / w**2)
        a = -0.5 / (energy + potential + second_order_potential(a, f, g, h, k, j2))
    return a


def _work(path: np.ndarray, seconds: np.ndarray, setting: "Setting") -> np.ndarray:
    """That the disturbances do on each step of a path, as they are at that step's time."""
    body, others, ends = (
        setting.body,
        setting.disturbances,
        np.stack([path[:, :-1], path[:, 1:]], 1),
    )
    assert others is not None
    ephemeris = Ephemeris(str(body.name).lower(), is_extended=True)
    times = np.clip(setting.et + setting.seconds + seconds, *ephemeris.coverage(setting.et))
    axes = frames.equator_axes(body.name, setting.equator, setting.et)

    def place_of(name: str) -> np.ndarray:
        return (axes @ ephemeris.interpolated(name, times).T)[:, None] / body.radius_km

    potential = np.zeros(ends.shape[1:])
    for name in others.bodies:
        there, mu = place_of(name), _MU_KM3_S2[name] / body.mu_km3_s2
        on_the_centre = np.sum(ends * there, axis=0) / np.linalg.norm(there, axis=0) ** 3
        potential += mu * (1 / np.linalg.norm(there - ends, axis=0) - on_the_centre)
    if others.sunlight_km_s2:
        distance = np.linalg.norm(sun := place_of("sun"), axis=0)
        along = np.sum(ends * sun, axis=0) / distance
        is_lit = (along > 0) | (np.sum(ends**2, axis=0) - along**2 > 1)
        push = others.sunlight_km_s2 * (AU_KM / distance) ** 2 / body.mu_km3_s2
        potential -= push * along * is_lit.mean(axis=0)
    if order := others.gravity_order:
        table = geopotential.harmonics(body, setting.zonal_degree, order)
        table[0, : setting.zonal_degree + 1, 0] = 0
        turn = frames.TURN_DEG_DAY["Earth"] * (times - setting.et) / DAY_S
        turn = np.radians(frames.meridian_deg("Earth", setting.equator, setting.et) + turn)
        over_the_ground = (ends[0] + 1j * ends[1]) * np.exp(-1j * turn)
        potential += harmonic_potential(table, over_the_ground.real, over_the_ground.imag, ends[2])
    return potential[1] - potential[0]


def _mean_gain(a: float, mean: list, pole: float, setting: "Setting") -> float:
    """Of energy since the state, along its Kepler orbit, under Hann's window of a few turns."""
    (_, f, g, h, k, L), e, apse = mean, np.hypot(*mean[1:3]), np.arctan2(mean[2], mean[1])
    stretch = np.sqrt((1 + e) / (1 - e))
    now = 2 * np.arctan2(np.sin((L - apse) / 2), stretch * np.cos((L - apse) / 2))
    eccentric = now + 2 * np.pi * np.linspace(-_TURNS, _TURNS, 2 * _TURNS * _STEPS_A_TURN + 1)
    longitudes = apse + 2 * np.arctan2(stretch * np.sin(eccentric / 2), np.cos(eccentric / 2))
    orbit = np.broadcast_arrays(a * (1 - e * e), f, g, h, k, longitudes)
    swept = eccentric - e * np.sin(eccentric) - now + e * np.sin(now)
    swept = (swept[1:] + swept[:-1]) / 2
    seconds = swept * a**1.5 * setting.body.time_unit_s
    work = _work(elements.to_cartesian(orbit, 1.0, pole)[0], seconds, setting)
    share = abs(swept) / (2 * np.pi * _TURNS)
    window_beyond = (1 - share - np.sin(np.pi * share) / np.pi) / 2
    return float(work @ (np.sign(swept) * window_beyond))


def resized(
    mean: np.ndarray, r: np.ndarray, v: np.ndarray, pole: float, setting: "Setting"
) -> np.ndarray:
    """A state's mean p f g h k L, with the finer size if the model follows the mean longitude."""
    if setting.disturbances is None:
        return mean
    km, seconds = setting.body.radius_km, setting.body.time_unit_s
    orbit = [mean[0] / km, *mean[1:]]
    a = _by_the_energy(r / km, v * seconds / km, orbit, pole, setting)
    if any(setting.disturbances):
        a += 2 * a**2 * _mean_gain(a, orbit, pole, setting)
    return np.array([km * a * (1 - mean[1] ** 2 - mean[2] ** 2), *mean[1:]])
