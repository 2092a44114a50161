"""The protected regions, and the probability with which an orbit must keep out of them."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from avgjax.astro.space_weather import YEAR_DAYS
from avgjax.dynamics.model import TIME
from avgjax.lifetime.coasting import Stretch
from avgjax.problem import canonical
from avgjax.problem.coast_case import CoastCase
from avgjax.problem.target import CONFIDENCES, LONGEST_YEARS
from avgjax.values import number, require

LEO_TOP_KM = 2000.0
GEO_KM, GEO_HALF_HEIGHT_KM, GEO_LATITUDE_DEG = 35_786.0, 200.0, 15.0
CLEAR_YEARS = 100  # for which the regions are watched
RUNS_TOL = 1e-6  # at which a lifetime errs by under a part in ten thousand
_Z = 1.96  # of Wilson's interval at 95%
_FEWEST_RUNS = 100
_THROUGH_THE_SHELL = np.linspace(0, 1, 17)


def wilsons_bound(share: float, runs: int) -> float:
    spread = _Z * np.sqrt(share * (1 - share) / runs + (_Z / (2 * runs)) ** 2)
    return max(float((share + _Z**2 / (2 * runs) - spread) / (1 + _Z**2 / runs)), 0.0)


class Rule(NamedTuple):
    lifetime_years: float = 5.0
    confidence: float = 0.9

    def changed(self, lifetime_years: Any, confidence: Any) -> Self:
        """The rule with these two numbers, where they are not None."""
        given = {"lifetime_years": lifetime_years, "confidence": confidence}
        rule = self._replace(**{key: number(key, x) for key, x in given.items() if x is not None})
        (years, confidence), (low, high) = rule, CONFIDENCES
        remedy = f"give more than 0, and up to {LONGEST_YEARS}"
        require(0 < years <= LONGEST_YEARS, "lifetime_years", years, remedy)
        require(low <= confidence <= high, "confidence", confidence, f"give {low} to {high}")
        return rule

    @property
    def usual_runs(self) -> int:
        """Twice the fewest runs that could show this confidence, and at least 100."""
        return max(_FEWEST_RUNS, int(2 * _Z**2 * self.confidence / (1 - self.confidence)))

    @property
    def most_failures(self) -> int:
        """How many of the usual runs may fail in a disposal that complies."""
        runs = self.usual_runs
        return sum(wilsons_bound(n / runs, runs) >= self.confidence for n in range(runs))

    def is_kept_by(self, coast: Mapping[str, Any]) -> bool:
        """A coast that was cut short before 100 years keeps it only if it re-entered."""
        years = coast["days"] / YEAR_DAYS
        if coast["status"] == "re_entered":
            return years <= self.lifetime_years or (
                coast["years_in_leo"] <= self.lifetime_years and not coast["years_in_geo"]
            )
        is_watched = years >= CLEAR_YEARS * (1 - 1e-6)
        return (
            is_watched
            and coast["years_in_leo"] <= self.lifetime_years
            and not coast["years_in_geo"]
        )


def _reaches_geo(orbit: dict[str, Any], radius_km: float) -> np.ndarray:
    """Whether some place on it is inside the shell, and near enough to the equator."""
    a, e = orbit["a_km"][:, None], np.maximum(orbit["e"][:, None], 1e-9)
    shell = radius_km + GEO_KM + GEO_HALF_HEIGHT_KM * np.array([-1, 1])
    ends = np.arccos(np.clip((a * (1 - e * e) / shell - 1) / e, -1, 1))
    anomalies = ends[:, :1] + np.diff(ends) * _THROUGH_THE_SHELL
    latitudes = np.radians(orbit["argp_deg"])[:, None] + np.hstack([anomalies, -anomalies])
    least_sine = np.sin(np.radians(orbit["i_deg"])) * abs(np.sin(latitudes)).min(axis=1)
    return (np.diff(ends)[:, 0] > 0) & (least_sine < np.sin(np.radians(GEO_LATITUDE_DEG)))


def years_in_the_regions(case: CoastCase, legs: list[Stretch]) -> dict[str, float]:
    """How long the mean orbit reaches into each protected region, sampled twice a month."""
    if not case.body.is_earth:
        return {}
    states = np.vstack([*(leg.samples for leg in legs), legs[-1].final])
    states = states[np.isfinite(states[:, 0])]
    orbit, years = (
        canonical.keplerian(case, states.T),
        canonical.days(case, states[:, TIME]) / YEAR_DAYS,
    )
    is_in_leo = orbit["a_km"] * (1 - orbit["e"]) < case.body.radius_km + LEO_TOP_KM
    in_geo = np.trapezoid(
        _reaches_geo(orbit, case.body.radius_km) * 1.0, years.clip(max=CLEAR_YEARS)
    )
    return {
        "years_in_leo": float(np.trapezoid(is_in_leo * 1.0, years)),
        "years_in_geo": float(in_geo),
    }
