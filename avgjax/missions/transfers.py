"""A transfer leg: its solve, and how its cost moves with its start, by the solve's own costates."""

from collections.abc import Callable
from typing import Any

import numpy as np

from avgjax.api.solution import Solution
from avgjax.api.solving import solve
from avgjax.astro import elements
from avgjax.constants import DAY_S
from avgjax.dynamics.model import ELEMENT_COSTATES, FLUENCE, LAMBDA_M, LAMBDA_T
from avgjax.missions.legs import TransferLeg
from avgjax.missions.mission import Mission
from avgjax.missions.state import LegFailed, Step, Waypoint
from avgjax.problem import canonical
from avgjax.problem.moving_target import wandering_rates
from avgjax.problem.orbit import Orbit
from avgjax.problem.sources import ELEMENTS
from avgjax.problem.transfer import transfer_after
from avgjax.solver import cost_rates, posed

_LEAST_DAYS = 0.01
_MOMENT_DAYS = 1e-3
_WILD_TRIAL = 2  # times its days; so long a leg is slow to solve, and of no use


class CostNearby:
    """A solution's cost near its own start and days, in the Hamiltonian's units."""

    def __init__(self, solution: Solution, start: Waypoint) -> None:
        self.solution, self.start, self.transfer = solution, start, solution.transfer
        self.per_day = canonical.duration(self.transfer, 1.0)
        self.by_days, by_motion = self.per_day * np.array(
            cost_rates(solution.final, posed(self.transfer).goal)
        )
        self.by_date = by_motion - self.per_day * solution.final[LAMBDA_T]
        self.wandering = wandering_rates(self.transfer, float(solution.days))
        if self.wandering:
            now, later = (
                self._elements(Orbit(**self._final_orbit(0.0, day))) for day in (0, _MOMENT_DAYS)
            )
            by_wandering = solution.final[ELEMENT_COSTATES] @ (later - now) / _MOMENT_DAYS
            self.by_days, self.by_date = self.by_days - by_wandering, self.by_date - by_wandering

    def _final_orbit(self, turning_days: float, wandering_days: float) -> dict[str, Any]:
        """Moved on with the target."""
        orbit, aim = {name: self.solution.final_orbit[name] for name in ELEMENTS}, self.transfer.aim
        orbit["raan_deg"] += aim.raan_deg_day * turning_days
        orbit["argp_deg"] += aim.argp_deg_day * turning_days
        for name, rate in self.wandering.items():
            orbit[name] += rate * wandering_days
        return orbit | {name: abs(orbit[name]) for name in ("e", "i_deg")}

    def _elements(self, orbit: Orbit) -> np.ndarray:
        i, raan, argp = canonical.oriented(
            self.transfer, orbit.i_deg, orbit.raan_deg, orbit.argp_deg
        )
        size = orbit.a_km / self.transfer.body.radius_km
        return np.array(elements.to_equinoctial(size, orbit.e, i, raan, argp, 0.0)[:5])

    def change(self, start: Waypoint) -> float:
        costates, first = self.solution.departure, self.start
        moved = self._elements(start.orbit) - self._elements(first.orbit)
        by_mass = costates[LAMBDA_M] * (start.mass_kg - first.mass_kg)
        return (
            costates[ELEMENT_COSTATES] @ moved
            + by_mass
            + self.by_date * (start.et - first.et) / DAY_S
        )

    def least_days(self, start: Waypoint) -> float:
        """Of a solution for minimum time."""
        return self.solution.days - self.change(start) / (self.by_days or -np.inf)

    def end(self, start: Waypoint, days: float | None) -> Waypoint:
        """With None for the days, it is as fast as it can be."""
        found = self.solution
        if days is None:
            days = self.least_days(start)
            propellant = found.propellant_kg * days / (found.days or 1.0)
        else:
            propellant = (
                found.propellant_kg + self.change(start) + self.by_days * (days - found.days)
            )
        later = (start.et - self.start.et) / DAY_S + days - found.days
        fluence = (
            found.final[FLUENCE] * canonical.FLUENCE_UNIT_CM2
            if self.transfer.spacecraft.ages
            else 0
        )
        return start.after(
            days,
            self._final_orbit(later, later),
            mass_kg=float(start.mass_kg - propellant),
            fluence_cm2=start.fluence_cm2 + fluence,
            longitude_deg=self.transfer.longitude_deg,
        )


class Solver:
    """It keeps its answers, and starts each solve of a leg from the last one."""

    def __init__(self, mission: Mission) -> None:
        self.mission, self.known, self.last = mission, {}, {}

    def solved(self, leg: TransferLeg, start: Waypoint, days: float | None) -> CostNearby:
        kind = id(leg.target), days is None
        if (key := (*kind, start, days, leg.arrive, *leg.limits.items())) not in self.known:
            timing = (
                {"objective": "time"}
                if days is None
                else {"objective": "fuel", "days": days, "arrive": leg.arrive}
            )
            transfer = transfer_after(
                start.case(self.mission), target=leg.target, **timing, **leg.limits
            )
            last = self.last.get(kind)
            found = solve(transfer, throw=False, guess=last and last.solution)
            if not found.converged:
                raise LegFailed(found.status, found.message)
            self.known[key] = self.last[kind] = CostNearby(found, start)
        return self.known[key]

    def fixed(self, leg: TransferLeg, start: Waypoint, days: float | None) -> Step:
        """In these days, or with None in the fewest."""
        linear = self.solved(leg, start, days)
        found = linear.solution
        flown = None if days is None else float(found.days)
        return _step(linear, linear.end(start, flown), lambda state, _: linear.end(state, flown))

    def with_slack(self, leg: TransferLeg, start: Waypoint, slack: float, pool_days: float) -> Step:
        """In the least days times 1 + slack², so that any choice of the slack can be flown."""
        fastest = self.solved(leg, start, None)
        days = float(max(fastest.solution.days, _LEAST_DAYS) * (1 + slack**2))
        if days > _WILD_TRIAL * max(pool_days, fastest.solution.days):
            raise LegFailed("infeasible", "it takes far more than the days that it shares")
        linear = self.solved(leg.replace(arrive="at"), start, days)

        def nearby(state: Waypoint, choices: np.ndarray) -> Waypoint:
            return linear.end(
                state, max(fastest.least_days(state), _LEAST_DAYS) * (1 + choices[0] ** 2)
            )

        return _step(linear, linear.end(start, days), nearby)


def _step(linear: CostNearby, end: Waypoint, nearby: Callable) -> Step:
    found = linear.solution
    figures = float(found.delta_v_km_s), float(found.propellant_kg)
    return Step(end, *figures, nearby, found, warnings=found.warnings)
