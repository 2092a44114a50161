"""What becomes of a spacecraft that a disposal leaves on some orbit, in each run of the verdict."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from avgjax.astro.space_weather import YEAR_DAYS
from avgjax.constants import DAY_S
from avgjax.cores import on_cores
from avgjax.dynamics.model import TIME
from avgjax.lifetime.coasting import Stretch, coasted
from avgjax.lifetime.rules import RUNS_TOL, Rule
from avgjax.lifetime.spread import drawn_case
from avgjax.problem import canonical
from avgjax.problem.coast_case import CoastCase
from avgjax.problem.outcome import Outcome
from avgjax.problem.transfer import Transfer

SEED = 1  # the verdict's own


class Arrival(NamedTuple):
    """The orbit, by its altitudes; and all else that its fate depends on."""

    perigee_km: float
    apogee_km: float
    angles: dict[str, float]
    days: float
    mass_kg: float

    @classmethod
    def at(cls, transfer: Transfer, orbit: dict[str, float], days: float, mass_kg: float) -> Self:
        low, high = (orbit["a_km"] * (1 + side * orbit["e"]) for side in (-1, 1))
        angles = {name: float(x) for name, x in orbit.items() if name.endswith("_deg")}
        km = transfer.body.radius_km
        return cls(float(low - km), float(high - km), angles, float(days), float(mass_kg))

    @classmethod
    def of(cls, found: Outcome) -> Self:
        return cls.at(found.transfer, found.final_orbit, found.days, found.final_mass_kg)

    def on(self, perigee_km: float, apogee_km: float) -> Self:
        return self._replace(perigee_km=perigee_km, apogee_km=max(apogee_km, perigee_km))


class Fates:
    def __init__(self, transfer: Transfer, tick: Callable) -> None:
        """`tick` is called for each coast."""
        target = transfer.target
        self.rule = Rule().changed(transfer.lifetime_years, getattr(target, "confidence", None))
        self.transfer, self.tick = transfer, tick
        self.allowed = self.rule.lifetime_years * YEAR_DAYS
        self.runs = range(self.rule.usual_runs)

    def coast(self, arrival: Arrival, days: float, run: int | None) -> list[Stretch]:
        """In that run's draws of the air and the hull; with None, in the plain forecast."""
        transfer, size = self.transfer, (arrival.perigee_km + arrival.apogee_km) / 2
        size += transfer.body.radius_km
        shape = {"a_km": size, "e": (arrival.apogee_km - arrival.perigee_km) / (2 * size)}
        et = transfer.epoch_et + arrival.days * DAY_S
        case = CoastCase.after(transfer, shape | arrival.angles, et, mass_kg=arrival.mass_kg)
        self.tick()
        return coasted(case if run is None else drawn_case(case, days, SEED, run), days, RUNS_TOL)

    def lifetime(self, arrival: Arrival, run: int | None, longest: float = 1.0) -> float:
        """The days to re-entry, or at most `longest` times the allowed ones."""
        days = min(longest * (1 + 1e-3) * self.allowed, 150 * YEAR_DAYS)
        return float(canonical.days(self.transfer, self.coast(arrival, days, run)[-1].final[TIME]))

    def lifetimes(self, arrival: Arrival, runs: Sequence[int], longest: float = 1.0) -> np.ndarray:
        return np.array(on_cores(lambda run: self.lifetime(arrival, run, longest), runs))

    def complies(self, arrival: Arrival, spare_runs: int = 0) -> bool:
        """Whether enough runs re-enter in time. It stops as soon as that is sure."""
        failures, most = 0, self.rule.most_failures - spare_runs
        for some in np.array_split(self.runs, len(self.runs) // 10):
            failures += np.sum(self.lifetimes(arrival, some.tolist()) > self.allowed)
            if failures > most or failures + len(self.runs) - some[-1] - 1 <= most:
                break
        return bool(failures <= most)


def cost_of(found: Outcome) -> float:
    if not found.converged:
        return np.inf
    return found.days if found.transfer.objective == "time" else found.propellant_kg
