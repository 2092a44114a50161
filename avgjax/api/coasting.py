"""`coast`: the mean orbit with the engine off."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.astro.space_weather import YEAR_DAYS
from avgjax.constants import DAY_S, Number, Values
from avgjax.cores import on_cores
from avgjax.dynamics.model import TIME
from avgjax.flight import status
from avgjax.io import tables
from avgjax.lifetime.coasting import Stretch, coasted, states_along
from avgjax.lifetime.rules import CLEAR_YEARS, RUNS_TOL, Rule, wilsons_bound, years_in_the_regions
from avgjax.lifetime.spread import drawn_case
from avgjax.problem import canonical
from avgjax.problem.coast_case import LONGEST_COAST_DAYS, CoastCase
from avgjax.problem.doubts import model_doubts, require_a_fair_coast, require_a_smooth_field
from avgjax.problem.idle_keys import idle_keys, warn_of
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.parameters import values_of
from avgjax.problem.safe_limits import apsides_km
from avgjax.progress import progress_bar
from avgjax.signatures import hides_private_fields
from avgjax.values import is_tracer, number, require, value_of, whole

if TYPE_CHECKING:
    import pandas

_DRAWN = ("drag_coefficient", "area_m2", "reflectivity")
_OF_A_RUN = ("status", "days", "re_entry", "years_in_leo", "years_in_geo", "min_perigee_alt_km")
_PERCENTILES = (5, 50, 95)


@hides_private_fields
@dataclass(frozen=True, eq=False, repr=False)
class Coast:
    """What `coast` returns. Its `days` and `final_orbit` can be differentiated."""

    case: CoastCase
    _legs: list[Stretch]
    warnings: tuple[str, ...] = ()
    _rule: Rule = Rule()

    @property
    def status(self) -> str:
        """`"ok"` after all of the days, or `"re_entered"`; `"traced"` under `jit` or `vmap`."""
        code = value_of(self._legs[-1].code)
        return "traced" if code is None else "re_entered" if code == status.IMPACT else "ok"

    @property
    def ok(self) -> bool:
        """Always true, since a re-entry is an answer too. A coast that cannot go on raises."""
        return True

    @property
    def days(self) -> Number:
        """For how long it coasted. After a re-entry, that is its lifetime."""
        return canonical.days(self.case, self._final[TIME])

    @property
    def years(self) -> Number:
        """The same in years."""
        return self.days / YEAR_DAYS

    @property
    def final_orbit(self) -> dict[str, Number]:
        """The five mean elements at the end."""
        return canonical.keplerian(self.case, self._final)

    @property
    def re_entry(self) -> str | None:
        """The UTC, or None if it is still in orbit."""
        if self.status != "re_entered":
            return None
        return to_utc(self.case.epoch_et + float(self.days) * DAY_S)[0] + "Z"

    @property
    def _final(self) -> Values:
        return self._legs[-1].final

    def _states(self, samples: int) -> np.ndarray:
        """At evenly spaced times."""
        return states_along(self._legs, np.linspace(0, float(self._final[TIME]), samples))

    def _altitude_range(self) -> tuple[float, float]:
        lows, highs = np.array([leg.apsides for leg in self._legs], float).T
        km = self.case.body.radius_km
        return float(km * (lows.min() - 1)), float(km * (highs.max() - 1))

    def summary(self) -> dict[str, Any]:
        """Plain values, as `avgjax coast --json` prints them."""
        lowest, highest = self._altitude_range()
        return {
            "status": self.status,
            "days": round(float(self.days), 7),
            "years": float(self.years),
            **years_in_the_regions(self.case, self._legs),
            "final_orbit": {name: float(value) for name, value in self.final_orbit.items()},
            "re_entry": self.re_entry,
            "min_perigee_alt_km": lowest,
            "max_apogee_alt_km": highest,
            "model": self.case.model_keys | {"eclipse": None},
            "warnings": list(self.warnings),
        }

    def to_dataframe(self, samples: int = 500) -> "pandas.DataFrame":
        """The mean elements at evenly spaced times."""
        import pandas

        days = np.linspace(0, float(self.days), whole("samples", samples, 2, 1_000_000))
        states = self._states(len(days))
        orbit, km = canonical.keplerian(self.case, states.T), self.case.body.radius_km
        low, high = (orbit["a_km"] * (1 + side * orbit["e"]) - km for side in (-1, 1))
        return pandas.DataFrame(
            {"days": days, **orbit, "perigee_alt_km": low, "apogee_alt_km": high}
        )

    def spread(self, runs: int, seed: int = 1, progress: bool | None = None) -> "pandas.DataFrame":
        """The same coast, with the solar cycles, the hull and the date drawn for each run."""
        import pandas

        runs, seed = whole("runs", runs, 1, 100_000), whole("seed", seed, 0, 2**63 - 1)
        days = self.case.days
        if days is None:
            days = LONGEST_COAST_DAYS if self.status == "re_entered" else CLEAR_YEARS * YEAR_DAYS

        def row(run: int) -> dict[str, Any]:
            case = drawn_case(self.case, days, seed, run)
            summary = Coast(case, coasted(case, days, RUNS_TOL)).summary()
            drawn = {name: getattr(case.spacecraft, name) for name in _DRAWN}
            figures = {name: summary[name] for name in _OF_A_RUN} | summary["final_orbit"]
            bar.update()
            return {"run": run, **drawn, "epoch": case.epoch, **figures}

        with progress_bar(progress, total=runs, leave=False, unit="run") as bar:
            return pandas.DataFrame(on_cores(row, range(runs)))

    def verdict(
        self,
        runs: int | None = None,
        seed: int = 1,
        *,
        lifetime_years: float | None = None,
        confidence: float | None = None,
        progress: bool | None = None,
    ) -> "Verdict":
        """Whether the runs of `spread` keep out of the protected regions, and how probably.

        The rule is that of the disposal that it coasts from, or else 5 years at 0.9.
        By default there are 100 runs, or more for a confidence over 0.92.
        """
        rule = self._rule.changed(lifetime_years, confidence)
        require(self.case.body.is_earth, "body", self.case.body.name, "the rules are the Earth's")
        table = self.spread(rule.usual_runs if runs is None else runs, seed, progress)
        return Verdict(self, rule, seed, table)

    def save_report(self, path: str | os.PathLike) -> None:
        """One page that opens from disk in a browser, with no network."""
        from avgjax.report import coasts  # plotly is slow to import

        coasts.of_a_coast(self.case, self.summary(), self.to_dataframe()).save(path)

    def __repr__(self) -> str:
        return f"Coast({self.status}, days={self.days:.8g})"

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """What `Coast.verdict` returns."""

    coast: Coast
    rule: Rule
    seed: int
    runs: "pandas.DataFrame"
    """As `Coast.spread` gives them."""

    @property
    def probability(self) -> float:
        """The share of the runs that keep the rule."""
        return float(np.mean([self.rule.is_kept_by(row) for row in self.runs.to_dict("records")]))

    @property
    def probability_low(self) -> float:
        """Wilson's lower bound on it, at 95%."""
        return wilsons_bound(self.probability, len(self.runs))

    @property
    def complies(self) -> bool:
        """Whether that bound reaches the confidence."""
        return self.probability_low >= self.rule.confidence

    def summary(self) -> dict[str, Any]:
        """The coast's, with the verdict and the spread."""
        days = self.runs["days"].to_numpy()
        return self.coast.summary() | {
            **{
                name: getattr(self, name) for name in ("complies", "probability", "probability_low")
            },
            **self.rule._asdict(),
            "runs": len(days),
            "runs_re_entered": list(self.runs["status"]).count("re_entered"),
            "days_percentiles": {f"{n}%": float(np.percentile(days, n)) for n in _PERCENTILES},
        }

    def save_report(self, path: str | os.PathLike) -> None:
        """The evidence: the verdict, the lifetime and its spread, and every assumption."""
        from avgjax.report import coasts  # plotly is slow to import

        case, steady = self.coast.case, None
        if case.has_drag and case.in_thermosphere and case.space_weather is not None:
            calm = case.replace(space_weather=None, f107=case.f107, ap=case.ap)
            steady = Coast(calm, coasted(calm, case.days or LONGEST_COAST_DAYS, RUNS_TOL)).summary()
        evidence = coasts.Evidence(self.runs, self.seed, steady)
        coasts.of_a_coast(case, self.summary(), self.coast.to_dataframe(), evidence).save(path)

    def __repr__(self) -> str:
        return f"Verdict(complies={self.complies}, probability={self.probability:.3g})"


def unwarned(case: CoastCase) -> Coast:
    """Its warnings are kept, and not raised."""
    lowest, highest = apsides_km(case.initial, case.body.radius_km) or (None, None)
    require_a_smooth_field(case, lowest)
    require_a_fair_coast(case, lowest, highest)
    found = Coast(case, coasted(case, LONGEST_COAST_DAYS if case.days is None else case.days))
    if any(map(is_tracer, values_of(case).values())):
        return found
    lowest, highest = found._altitude_range()
    require_a_fair_coast(case, lowest, highest)
    return Coast(case, found._legs, tuple(model_doubts(case, found.days, lowest)))


def coast(case: Any, days: Number = None) -> Coast:
    """Fly the initial orbit with the engine off, for `days` or else the case's own.

    With neither it goes on until re-entry, or for 200 years. `case` is a Transfer, or what `load`
    gives for a case file with no target. A Solution or a budget coasts from where it ends.
    """
    rule = None
    if hasattr(case, "_afterlife"):
        (case, rule), doubts = case._afterlife(), []
    else:
        remedy = "give an avgjax.Transfer, a loaded case, a Solution or a budget"
        require(isinstance(case, Orbiter), "case", case, remedy)
        doubts, case = idle_keys(case), CoastCase.of(case).tumbling()
    if days is not None:
        case = case.replace(days=number("days", days))
    found = unwarned(case)
    warn_of(doubts := [*doubts, *found.warnings])
    return Coast(case, found._legs, tuple(doubts), Rule(*rule or ()))
