"""The result of a solve."""

import os
from contextlib import suppress
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from avgjax.constants import DAY_S
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.dynamics.model import COSTATES, DURATION, FLUENCE, MASS
from avgjax.errors import InputError, MissingInput
from avgjax.flight import survey
from avgjax.flight.integrate import fly, state_of
from avgjax.flight.stepping import Control
from avgjax.io import history, stored, tables
from avgjax.problem import canonical, outcome, pytrees  # noqa: F401
from avgjax.problem.coast_case import CoastCase
from avgjax.problem.force_model import SLOT_KEYS
from avgjax.problem.parameters import values_of
from avgjax.problem.sources import ALTITUDES, ELEMENTS
from avgjax.signatures import hides_private_fields
from avgjax.solver import EVEN_TAUS, Ends, Inputs, scheduled_derivatives

if TYPE_CHECKING:
    import pandas

_REPORTED = (
    "days", "epoch_et", "thrust_n", "isp_s", "mass_kg",
    *(f"initial_{name}" for name in (*ELEMENTS, "ltan_h", "longitude_deg")),
    *(f"target_{name}" for name in (*ELEMENTS, *ALTITUDES, "ltan_h", *SLOT_KEYS)),
    "max_burn_fraction", "max_apogee_alt_km", "max_proton_fluence_cm2",
    "power_w", "array_loss_per_decade", "array_knee_cm2", "battery_wh", "array_w", "bus_w",
)  # fmt: skip
_FLUENCE_SAMPLES_A_TURN = 64


@hides_private_fields
@dataclass(frozen=True, eq=False, repr=False)
class Solution(outcome.Outcome):
    """An optimal transfer, or why there is none. Every figure of a failed solve is NaN."""

    @classmethod
    def _of(cls, found: outcome.Outcome, **changes: Any) -> "Solution":
        return cls(**{item.name: getattr(found, item.name) for item in fields(found)} | changes)

    def _fluences(self, states: np.ndarray) -> dict[str, float]:
        if self.unaveraged:
            count = int(_FLUENCE_SAMPLES_A_TURN * (self.revolutions + 4))
            states = self.states(np.linspace(0, self.days, count))
        result = {}
        for particle in ("proton", "electron"):
            model = self.model().replace(belt=canonical.belt(self.transfer, particle))
            total = np.trapezoid(survey.flux(states, model), state_of(states).t)
            result[f"{particle}_fluence_cm2"] = float(total * canonical.FLUENCE_UNIT_CM2)
        return result

    def _as_flown(self) -> dict[str, Any]:
        transfer, model = self.transfer, self.model()
        path = fly(self.departure, model, Control(self.tol), EVEN_TAUS)
        states, km = path.samples[:, 0], transfer.body.radius_km
        ends = state_of(np.array([self.departure, self.final]))
        result: dict[str, Any] = {
            "min_perigee_alt_km": float(km * (min(path.lowest_perigee, *perigee(ends)) - 1)),
            "max_apogee_alt_km": float(km * (max(path.highest_apogee, *apogee(ends)) - 1)),
        }
        if not self.unaveraged:
            around = survey.survey(states, model)
            result["max_burn_fraction"] = round(float(np.max(around.burn_fraction)), 9)
            result |= survey.count_arcs(states, around)
            turn = survey.turn_rates(states[::4], around.offsets[::4, 0], model).max()
            result["max_turn_rate_deg_s"] = float(np.degrees(turn) / transfer.body.time_unit_s)
        if transfer.body.name and (self.unaveraged or transfer.longitude_deg is not None):
            result["longitude_deg"] = canonical.longitude_deg(transfer, self.final, self.unaveraged)
        if model.power is not None:
            result["final_power_w"] = float(survey.power_w(self.final[None], model)[0])
        if transfer.has_radiation:
            dense = self.states(np.linspace(0, self.days, 4 * len(states)))
            result |= self._fluences(dense)
        if model.belt is not None:  # the flight's own sum, which is what the limit holds
            result[transfer.summed_fluence_key] = float(
                path.final[FLUENCE] * canonical.FLUENCE_UNIT_CM2
            )
        return result

    def summary(self) -> dict[str, Any]:
        """Plain values, as `avgjax solve --json` prints them."""
        final = self.final if self.converged else None
        result = outcome.report(
            self.transfer, self.departure, final, self._summed_delta_v, self.unaveraged
        )
        result |= {"equator": self.transfer.equator, "model": self.transfer.model_keys}
        if self.converged:
            result |= {"miss": float(self.miss), "smoothing": float(self.settings["smoothing"])}
            with suppress(MissingInput):  # what was stored needs no flight
                result |= self._as_flown()
        for name in ("rms_difference", "min_proton_fluence_cm2"):
            result |= {} if (value := getattr(self, name)) is None else {name: value}
        search = {"strategy": self.strategy or None, "flights": self.flights or None}
        notes = {"other_optima": list(self.other_optima), "warnings": list(self.warnings)}
        head = {"status": self.status, "message": self.message, "control": self.control}
        return {**head, **result, **search, "min_days": self.min_days, **notes}

    def _derivatives(self, names: list[str]) -> Ends:
        self.require()
        if self.unaveraged:
            raise InputError("sensitivities are for an averaged solution: solve without unaveraged")
        if self.propellant_kg == 0:
            raise InputError(
                "the optimum has no derivative where it costs nothing: move the target"
            )
        given, settings = values_of(self.transfer), self.settings
        ends = Ends(
            self.departure, self.final, self._summed_delta_v, self.settings["fluence_price"]
        )
        inputs = Inputs(self.transfer, names, float(self.days))
        values = np.array([given[name] for name in names])
        if self.control == "scheduled":
            return scheduled_derivatives(*inputs.posed(values, ends, settings), ends)
        return inputs.first_derivatives(values, ends, settings)

    def sensitivities(self) -> dict[str, dict[str, Any]]:
        """Derivatives of the optimum, as `[result][input]`, in the inputs' own units.

        The results are `final_mass_kg`, `propellant_kg`, `days` and `costates`. A scheduled
        answer's are approximate.
        """
        names = [name for name in _REPORTED if name in values_of(self.transfer)]
        binds = self.settings["floor_price"] or self.settings["former_term"] is not None
        names += ["min_perigee_alt_km"] * bool(
            binds and self.transfer.min_perigee_alt_km is not None
        )
        per = np.where(np.equal(names, "epoch_et"), DAY_S, 1.0)
        departure, final, *_ = (np.asarray(part) * per for part in self._derivatives(names))
        results = {
            "final_mass_kg": final[MASS],
            "propellant_kg": departure[MASS] - final[MASS],
            "days": canonical.days(self.transfer, departure[DURATION]),
            "costates": departure[list(COSTATES)].T,
        }
        names = [name.removesuffix("_et") for name in names]
        return {key: dict(zip(names, rows.tolist(), strict=True)) for key, rows in results.items()}

    def _afterlife(self) -> tuple[CoastCase, tuple | None]:
        """The case of a coast from its end, and the rule that it was solved for."""
        self.require()
        orbit = {name: float(value) for name, value in self.final_orbit.items()}
        et, mass = self.transfer.epoch_et + float(self.days) * DAY_S, float(self.final_mass_kg)
        return CoastCase.after(self.transfer, orbit, et, mass_kg=mass), self.rule

    def save(self, path: str | os.PathLike) -> None:
        """Store the solution with its whole case, for `avgjax.load`."""
        self.require()
        stored.save(self, path)

    def save_report(self, path: str | os.PathLike) -> None:
        """One page that opens from disk in a browser, with no network."""
        from avgjax.report import transfers  # plotly is slow to import

        transfers.of_a_solution(self, self.summary()).save(path)

    def to_dataframe(self, samples: int = 200) -> "pandas.DataFrame":
        """Elements, mass and costates at evenly spaced times."""
        return history.history(self, samples)

    def __repr__(self) -> str:
        if self.status != "converged":
            return f"Solution({self.status}: {self.message})"
        figures = ", ".join(f"{name}={value:.8g}" for name, value in self._figures.items())
        return f"Solution(converged, {figures})"

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())


_LEAVES = ["transfer", "departure", "final", "settings", "miss", "_summed_delta_v"]
jax.tree_util.register_dataclass(
    Solution, _LEAVES, [item.name for item in fields(Solution) if item.name not in _LEAVES]
)
