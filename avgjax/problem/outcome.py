"""A solve's result as plain data, and the figures that users read from a flight's two ends."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from avgjax.constants import AGEING_KEY, COSTATE_KEYS, Number
from avgjax.dynamics.model import (
    ALL_COSTATES,
    COSTATES,
    LAMBDA_FLUENCE,
    LONGITUDE,
    MASS,
    SIZE,
    TIME,
    Model,
)
from avgjax.errors import InputError, SolveError
from avgjax.flight.propagation import propagate
from avgjax.problem import canonical
from avgjax.problem.transfer import Transfer
from avgjax.values import array_module, is_tracer

FIGURES = ("days", "final_mass_kg", "propellant_kg", "delta_v_km_s", "revolutions")


def _nan_with(value: Number) -> Number:
    xp = array_module(value)
    return xp.where(xp.isnan(value), value, 0.0)


def figures(transfer: Transfer, departure: Any, final: Any, summed: Number) -> dict[str, Number]:
    """`summed` is the flight's own Δv, which counts where a table's Isp changes on the way."""
    first, last, body = departure[..., MASS], final[..., MASS], transfer.body
    if transfer.spacecraft.throttle_table is None:
        # A failure's NaN must pass through nothing that would spoil a masked derivative.
        xp = array_module(last)
        ratio = xp.where(xp.isnan(last), 1.0, first) / xp.where(xp.isnan(last), 1.0, last)
        delta_v = transfer.spacecraft.exhaust_speed_km_s * xp.log(ratio) + _nan_with(last)
    else:
        delta_v = summed * body.radius_km / body.time_unit_s + 0 * last
    return {
        "days": canonical.days(transfer, final[..., TIME] - departure[..., TIME]),
        "final_mass_kg": last,
        "propellant_kg": first - last,
        "delta_v_km_s": delta_v,
        "revolutions": (final[..., LONGITUDE] - departure[..., LONGITUDE]) / (2 * np.pi),
    }


def named_costates_of(y: Any) -> dict[str, Number]:
    named = dict[str, Number](zip(COSTATE_KEYS, y[ALL_COSTATES], strict=True))
    return named | ({AGEING_KEY: y[LAMBDA_FLUENCE]} if len(y) > SIZE else {})


def report(
    transfer: Transfer, departure: Any, final: Any, summed: Number, unaveraged: bool
) -> dict[str, Any]:
    """Plain values for JSON. They are all None when `final` is."""
    if final is None:
        return dict.fromkeys((*FIGURES, "costates", "final_orbit"))
    costates = {key: float(value) for key, value in named_costates_of(departure).items()}
    hidden = ("t", "alpha") if unaveraged or transfer.has_a_slot else ("L", "t", "alpha")
    orbit = canonical.keplerian(transfer, np.asarray(final))
    found = figures(transfer, departure, final, summed)
    result = {name: float(value) for name, value in found.items()}
    return {
        **result,
        "days": round(result["days"], 10),
        "costates": {key: value for key, value in costates.items() if key not in hidden},
        "final_orbit": {name: float(value) for name, value in orbit.items()},
    }


def _nothing() -> np.ndarray:
    return np.full(SIZE, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """An optimal transfer, or why there is none. Every figure of a failed solve is NaN."""

    transfer: Transfer
    status: str
    """`"converged"`, `"infeasible"` or `"not_converged"`; `"traced"` under `jit` or `vmap`."""
    message: str = ""
    departure: Any = field(default_factory=_nothing)
    """The 18 numbers at τ = 0; with arrays that age, also the fluence and its costate."""
    final: Any = field(default_factory=_nothing)
    """The 18 numbers at τ = 1."""
    settings: dict[str, Number] = field(default_factory=dict)
    """What the solver set in the model: its smoothing, the limits' multipliers, any schedule."""
    miss: Number = np.nan
    """The largest error in the conditions at arrival."""
    min_days: float | None = None
    """The shortest flight that was found, when `days` is too few."""
    other_optima: tuple[float, ...] = ()
    """The propellant in kg, or the days, of other local optima, to about a percent."""
    warnings: tuple[str, ...] = ()
    unaveraged: bool = False
    rms_difference: float | None = None
    """Of an unaveraged solution from the averaged one, by the paper's measure."""
    strategy: str = ""
    """Which first path led to the answer."""
    flights: int = 0
    """How many flights the solve took."""
    min_proton_fluence_cm2: float | None = None
    """The least that was found, when the limit cannot be met."""
    rule: tuple[float, float] | None = None
    """A disposal's `lifetime_years` and `confidence`, to which a coast from its end is held."""
    _summed_delta_v: Number = 0.0

    @property
    def converged(self) -> Any:
        """Whether it passed the acceptance check."""
        return self.miss == self.miss if self.status == "traced" else self.status == "converged"

    @property
    def ok(self) -> Any:
        """The same as `converged`."""
        return self.converged

    @property
    def control(self) -> str | None:
        """`"extremal"` if the costates obey their own equations, or else `"scheduled"`."""
        if self.status != "converged":
            return None
        return "extremal" if self.settings["schedule"] is None else "scheduled"

    @cached_property
    def _figures(self) -> dict[str, Number]:
        found = figures(self.transfer, self.departure, self.final, self._summed_delta_v)
        return {name: value[()] for name, value in found.items()}

    @property
    def days(self) -> Number:
        """The flight time."""
        asked, flown = self.transfer.days, self._figures["days"]
        if asked is None:
            return flown
        if self.transfer.arrive == "by":  # rounding must not put it after the deadline
            return flown if is_tracer(flown) else np.minimum(flown, asked)
        return asked + 0 * self.final_mass_kg

    @property
    def final_mass_kg(self) -> Number:
        """The mass at arrival."""
        return self._figures["final_mass_kg"]

    @property
    def propellant_kg(self) -> Number:
        """What the transfer spends."""
        return self._figures["propellant_kg"]

    @property
    def delta_v_km_s(self) -> Number:
        """The thrust over the mass, summed over the flight."""
        return self._figures["delta_v_km_s"]

    @property
    def revolutions(self) -> Number:
        """Of the longitude L."""
        return self._figures["revolutions"]

    @property
    def costates(self) -> Any:
        """λp λf λg λh λk λm at departure."""
        return self.departure[..., np.array(COSTATES)]

    @property
    def final_orbit(self) -> dict[str, Number]:
        """The five elements at arrival, under the case file's names."""
        return canonical.keplerian(self.transfer, self.final.T)

    @property
    def tol(self) -> float:
        """The step tolerance at which a flight confirms this solution."""
        return 1e-13 if self.unaveraged else 1e-12

    def require(self) -> None:
        """Raise SolveError unless there is a transfer."""
        if self.status not in ("converged", "traced"):
            raise SolveError(self)

    def model(self) -> Model:
        """The transfer's model with the solver's settings: `departure` flies to `final` in it."""
        self.require()
        model = canonical.model(self.transfer, unaveraged=self.unaveraged, span_days=self.days)
        # A flight that empties the tank may do so by a rounding error.
        return model.replace(**self.settings, dry_mass=model.dry_mass * (1 - 1e-7))

    def states(self, days: Any) -> np.ndarray:
        """The 18 numbers at each of these days after departure."""
        model, days = self.model(), np.atleast_1d(np.asarray(days, float))
        if not np.all((days >= 0) & (days <= self.days * (1 + 1e-12))):
            raise InputError(f"days is out of range: give times from 0 to {self.days:.10g}")
        tau = np.minimum(days / (self.days or 1), 1)
        return np.asarray(propagate(self.departure, model, tol=self.tol, tau=tau).states)
