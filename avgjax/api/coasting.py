"""`coast`: the mean orbit with the engine off."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.constants import DAY_S, Number, Values
from avgjax.dynamics.model import TIME
from avgjax.errors import InputError
from avgjax.flight import status
from avgjax.io import tables
from avgjax.lifetime.coasting import Stretch, coasted, states_along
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


@hides_private_fields
@dataclass(frozen=True, eq=False, repr=False)
class Coast:
    """What `coast` returns. Its `days` and `final_orbit` can be differentiated."""

    case: CoastCase
    _legs: list[Stretch]
    warnings: tuple[str, ...] = ()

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
        """The same coast, with future solar cycles and a drag coefficient drawn for each run."""
        import pandas

        if not self.case.has_drag:
            raise InputError("runs spreads the drag, and there is none: give drag an area_m2")
        runs, seed, rows = whole("runs", runs, 1, 100_000), whole("seed", seed, 0, 2**63 - 1), []
        for run in progress_bar(progress, range(runs), leave=False, unit="run"):
            case = drawn_case(self.case, seed, run)
            flown = Coast(
                case, coasted(case, LONGEST_COAST_DAYS if case.days is None else case.days)
            )
            summary = flown.summary()
            figures = {name: summary[name] for name in ("status", "days", "re_entry")}
            drawn = {"run": run, "drag_coefficient": case.spacecraft.drag_coefficient}
            rows.append(drawn | figures | summary["final_orbit"])
        return pandas.DataFrame(rows)

    def save_report(self, path: str | os.PathLike) -> None:
        """One page that opens from disk in a browser, with no network."""
        from avgjax.report import coasts  # plotly is slow to import

        coasts.of_a_coast(self.case, self.summary(), self.to_dataframe()).save(path)

    def __repr__(self) -> str:
        return f"Coast({self.status}, days={self.days:.8g})"

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())


def coast(case: Orbiter, days: Number = None) -> Coast:
    """Fly the initial orbit with the engine off, for `days` or else the case's own.

    With neither it goes on until re-entry, or for 200 years. `case` is a Transfer, or what `load`
    gives for a case file with no target.
    """
    require(isinstance(case, Orbiter), "case", case, "give an avgjax.Transfer, or a loaded case")
    doubts, case = idle_keys(case), CoastCase.of(case)
    if days is not None:
        case = case.replace(days=number("days", days))
    lowest, highest = apsides_km(case.initial, case.body.radius_km) or (None, None)
    require_a_smooth_field(case, lowest)
    require_a_fair_coast(case, lowest, highest)
    found = Coast(case, coasted(case, LONGEST_COAST_DAYS if case.days is None else case.days))
    if not any(map(is_tracer, values_of(case).values())):
        lowest, highest = found._altitude_range()
        require_a_fair_coast(case, lowest, highest)
        doubts += model_doubts(case, found.days, lowest)
    warn_of(doubts)
    return Coast(case, found._legs, tuple(doubts))
