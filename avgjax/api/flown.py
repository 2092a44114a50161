"""A flight in Cartesian coordinates, and its figures."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from avgjax.api.exports import Exports
from avgjax.api.solution import Solution
from avgjax.astro.elements import nearest
from avgjax.cartesian import extremes, path
from avgjax.cartesian.replay import elements_of
from avgjax.constants import DAY_S
from avgjax.guidance.arrival import Arrival
from avgjax.guidance.slots import slot_of
from avgjax.io import tables
from avgjax.problem import canonical
from avgjax.problem.transfer import Transfer
from avgjax.signatures import hides_private_fields

_NOTABLY_MORE = 0.03
STOPS = {
    "impact": "the flight hit the body after {:.6g} days: raise min_perigee_alt_km, or with drag "
    "give more thrust",
    "out_of_propellant": "the propellant ran out after {:.6g} days: lower dry_mass_kg, or give "
    "more days",
    "drag_wins": "after {:.6g} days the drag had outgrown the thrust, so the orbit cannot be "
    "raised: give more thrust, less area_m2, or a higher start",
    "guidance_failed": "after {:.6g} days the guidance found no way to the target: give more days",
}


@hides_private_fields
@dataclass(frozen=True, eq=False, repr=False)
class Flown(Exports):
    """What `replay` and `fly` return. Unless it is `ok`, its figures are NaN."""

    solution: Solution
    status: str  # pyright: ignore[reportIncompatibleMethodOverride]
    """`"ok"` for a replay and `"arrived"` in closed loop, or else why it ended."""
    _path: path.Trajectory  # pyright: ignore[reportIncompatibleMethodOverride]
    replans: int | None = None
    """How often the guidance solved again; None for a replay."""
    _unlimited: "Flown | None" = None  # the same flight with no limit on its turns or its burns

    @property
    def _transfer(self) -> Transfer:
        return self.solution.transfer

    @property
    def ok(self) -> bool:
        """Whether it flew to its end, and in closed loop whether that is on station."""
        return self.status not in STOPS

    @property
    def days(self) -> float:
        """The flight time."""
        return self._path.last.seconds / DAY_S if self.ok else np.nan

    @property
    def final_mass_kg(self) -> float:
        """The mass at the end."""
        return float(self._path.last.state[6]) if self.ok else np.nan

    @property
    def propellant_kg(self) -> float:
        """What the flight spent."""
        return self.solution.transfer.spacecraft.mass_kg - self.final_mass_kg

    @property
    def days_late(self) -> float:
        """Against the solution's days."""
        return float(np.maximum(round(self.days - self.solution.days, 9), 0))

    @cached_property
    def final_orbit(self) -> dict[str, float]:
        """Mean elements; osculating ones for the replay of an unaveraged solution."""
        transfer = self.solution.transfer
        osculating = self.solution.unaveraged and self.replans is None
        x = (
            elements_of(self._path.last.state, transfer, osculating, self._path.last.seconds)
            if self.ok
            else np.full(6, np.nan)
        )
        return {
            name: float(value) if self.ok else np.nan
            for name, value in canonical.keplerian(transfer, x).items()
        }

    @property
    def longitude_deg(self) -> float:
        """The east longitude at the end."""
        transfer = self.solution.transfer
        if not (self.ok and transfer.body.name):
            return np.nan
        return canonical.east_of_deg(transfer, self._path.last.seconds, self._path.last.state[:3])

    @property
    def miss(self) -> dict[str, float]:
        """From the target in closed loop; from the solution's own end for a replay."""
        if self.replans is not None:
            transfer = self._transfer
            return Arrival(self._path.last, transfer, slot_of(transfer)).miss() if self.ok else {}
        meant = self.solution.final_orbit
        miss = {name: value - float(meant[name]) for name, value in self.final_orbit.items()}
        defined = {"raan_deg": 1e-3 < meant["i_deg"] < 179.999, "argp_deg": meant["e"] > 1e-5}
        for name, has_angle in defined.items():
            angle = nearest(miss.pop(name))
            miss |= {name: angle} if has_angle else {}
        return {**miss, "mass_kg": self.final_mass_kg - float(self.solution.final_mass_kg)}

    def _overruns(self) -> list[str]:
        """A warning if the flight is much later than its solution, or spends much more."""
        solution, found = self.solution, []
        is_timed = solution.transfer.objective == "time"
        if self.days_late > (_NOTABLY_MORE * solution.days if is_timed else 1e-6):
            found.append(f"the flight arrives {self.days_late:.3g} days later than its solution")
        if self.propellant_kg > (1 + _NOTABLY_MORE) * solution.propellant_kg:
            more = self.propellant_kg - solution.propellant_kg
            found.append(f"the flight spends {more:.3g} kg more than its solution")
        transfer = solution.transfer
        if found and transfer.zonal_degree and not transfer.j2_squared and "raan_deg" in self.miss:
            found.append(
                "the flown node turns with J2's second order, and the solution's and the target's "
                "do not: set j2_squared = true"
            )
        return found

    def summary(self) -> dict[str, Any]:
        """Plain values, as the command prints them with `--json`."""
        names = ("days", "propellant_kg", "final_mass_kg", "final_orbit", "longitude_deg", "miss")
        loop: dict[str, Any] = {} if self.replans is None else {"replans": self.replans}
        model = {"model": self._transfer.model_keys}
        if not self.ok:
            day = self._path.last.seconds / DAY_S
            stop = {"message": STOPS[self.status].format(day), "stopped_after_days": day}
            return {"status": self.status, **dict.fromkeys(names), **model, **loop, **stop}
        result = {
            name: value if (value := getattr(self, name)) == value else None for name in names
        }
        result["days"] = round(self.days, 9)
        if loop:
            late = self.solution.transfer.objective == "fuel" and self.days_late > 1e-6
            loop |= {
                "days_late": self.days_late,
                "message": f"{self.days_late:.4g} days late" * bool(late),
            }
        reached = extremes.reached(self._path, self._transfer)
        if loop:
            loop["warnings"] = extremes.limits_passed(reached, self._transfer) + self._overruns()
        if self._unlimited is not None and self._unlimited.ok:
            loop["limits_cost_kg"] = self.propellant_kg - self._unlimited.propellant_kg
            loop["limits_cost_days"] = round(self.days - self._unlimited.days, 9)
        return {"status": self.status, **result, **reached, **model, **loop}

    def __repr__(self) -> str:
        return f"Flown({self.status}, days={self.days:.8g}, propellant_kg={self.propellant_kg:.8g})"

    def _repr_html_(self) -> str:
        return tables.as_html(self.summary())
