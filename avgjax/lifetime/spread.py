"""The spread of a coast over what nobody knows: future solar cycles, the hull, and the date."""

from dataclasses import replace
from typing import Any

import numpy as np

from avgjax.astro.space_weather import CYCLE_DAYS, LAST_MINIMUM, YEAR_DAYS, SpaceWeather
from avgjax.constants import DAY_S
from avgjax.problem.coast_case import CoastCase
from avgjax.problem.parameters import Case
from avgjax.problem.spacecraft import Hull

# A solar cycle's strength and timing scatter about as those of cycles 19 to 24 did. The strength
# (its flux over the quiet Sun's) and the drag coefficient are lognormal.
STRENGTH_SIGMA, TIMING_SIGMA_YEARS, DRAG_SIGMA = 0.3, 1.0, 0.1
# The area and the reflectivity are lognormal too. They and the date matter most in a high orbit,
# where a resonance with the Sun or the Moon magnifies any difference.
HULL_SIGMA, DATE_SIGMA_DAYS = 0.1, 10.0
_CYCLES = 40  # that are drawn, however long the coast
_QUIET_F107 = 66.0
_FADE_DAYS = YEAR_DAYS  # a forecast is good at first


def _drawn_weather(weather: SpaceWeather, last_day: int, rng: np.random.Generator) -> SpaceWeather:
    """What was observed stays. Each later cycle has its own strength, and its own length."""
    now = weather.last_observed_day
    days = np.arange(weather.first_day, max(last_day, now) + 1)
    cycles = (now - LAST_MINIMUM) // CYCLE_DAYS + np.arange(_CYCLES)
    minima = np.maximum(LAST_MINIMUM + CYCLE_DAYS * cycles, now)
    delays = TIMING_SIGMA_YEARS * YEAR_DAYS * rng.normal(size=len(minima) - 1)
    lengths = np.diff(minima) + delays * np.diff(minima) / CYCLE_DAYS
    usual = np.minimum(days, now) + np.interp(days, np.cumsum([now, *lengths]), minima) - now
    strengths = STRENGTH_SIGMA * rng.normal(size=len(minima))
    trust = np.clip((days - now) / _FADE_DAYS, 0, 1)
    scale = np.exp(trust * strengths[np.searchsorted(minima, usual, "right") - 1])
    indices = weather.indices_on(usual.round().astype(int))
    indices[:, :2] = _QUIET_F107 + scale[:, None] * (indices[:, :2] - _QUIET_F107)
    return replace(weather, indices=indices)


def in_drawn_air(case: Case, days: float, rng: np.random.Generator) -> Case:
    """With a drag coefficient, and with solar cycles for so many days."""
    coefficient = case.spacecraft.drag_coefficient * np.exp(DRAG_SIGMA * rng.normal())
    changes: dict[str, Any] = {"spacecraft": case.spacecraft.replace(drag_coefficient=coefficient)}
    if case.space_weather is not None and case.has_drag:
        last_day = round(case.epoch_et / DAY_S + days + _FADE_DAYS)
        changes["space_weather"] = _drawn_weather(case.space_weather, last_day, rng)
    return case.replace(**changes)


def drawn_hull(hull: Hull, seed: int, run: int) -> Hull:
    larger, brighter = np.exp(HULL_SIGMA * np.random.default_rng([seed, run, 1]).normal(size=2))
    area = hull.area_m2 and float(larger * hull.area_m2)
    return hull.replace(area_m2=area, reflectivity=float(brighter * hull.reflectivity))


def drawn_case(case: CoastCase, days: float, seed: int, run: int) -> CoastCase:
    """The draws depend on the seed and the run's number alone."""
    later_s = DATE_SIGMA_DAYS * DAY_S * np.random.default_rng([seed, run, 2]).normal()
    moved = {
        "spacecraft": drawn_hull(case.spacecraft, seed, run),
        "epoch_et": case.epoch_et + later_s,
    }
    case = case.replace(**moved, equator=case.equator, j2_squared=case.j2_squared)
    return in_drawn_air(case, days, np.random.default_rng([seed, run]))
