"""A transfer leg: its solve, and how its cost moves with its start, by the solve's own costates."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from avgjax.api.solution import Solution
from avgjax.api.solving import solve
from avgjax.astro import drift, elements
from avgjax.constants import DAY_S
from avgjax.dynamics.model import ELEMENT_COSTATES, LAMBDA_L, LAMBDA_M, LAMBDA_T, LONGITUDE
from avgjax.missions.legs import TransferLeg
from avgjax.missions.limits import fluence_along
from avgjax.missions.mission import Mission
from avgjax.missions.places import at_mean_longitude, mean_longitude_deg
from avgjax.missions.state import LegFailed, Step, Waypoint, orbit_of
from avgjax.problem import canonical
from avgjax.problem.moving_target import wandering_rates
from avgjax.problem.orbit import Orbit
from avgjax.problem.slot import Slot, slot_at
from avgjax.problem.sources import ELEMENTS
from avgjax.problem.transfer import Transfer, transfer_after
from avgjax.solver import cost_rates, is_slot_cheap, posed, usable_thrust

_LEAST_DAYS = 0.01
_FLUX_SAMPLES = 512
_MOMENT_DAYS = 1e-3
_ROOMY = 0.4  # a transfer that burns for under this share of its days has days to spare
_WILD_TRIAL = 2  # times its days; so long a leg is slow to solve, and of no use


class CostNearby:
    """A solution's cost near its own start and days, in the Hamiltonian's units."""

    def __init__(
        self, solution: Solution, start: Waypoint, slot: Slot | None, fluence_cm2: float
    ) -> None:
        """It ends in the `slot`, even if it was solved without that."""
        self.fluence_cm2 = fluence_cm2
        self.solution, self.start, self.transfer = solution, start, solution.transfer
        self.slot, final = slot, np.array(solution.final)
        if slot is not None and not self.transfer.has_a_slot:
            final[LONGITUDE] = np.radians(slot.after(solution.days).angle_deg)
        self.last_orbit = orbit_of(self.transfer, final)
        self.per_day = canonical.duration(self.transfer, 1.0)
        self.by_days, by_motion = self.per_day * np.array(
            cost_rates(solution.final, posed(self.transfer).goal)
        )
        self.by_date = by_motion - self.per_day * solution.final[LAMBDA_T]
        self.wandering = wandering_rates(self.transfer, float(solution.days))
        if self.wandering:
            now, later = (self._elements(self._final_orbit(0.0, day)) for day in (0, _MOMENT_DAYS))
            by_wandering = solution.final[ELEMENT_COSTATES] @ (later - now)[:-1] / _MOMENT_DAYS
            self.by_days, self.by_date = self.by_days - by_wandering, self.by_date - by_wandering

    def _final_orbit(self, turning_days: float, wandering_days: float) -> Orbit:
        """Moved on with the target."""
        last, aim = self.last_orbit, self.transfer.aim
        orbit = {name: getattr(last, name) for name in ELEMENTS}
        orbit["raan_deg"] += aim.raan_deg_day * turning_days
        orbit["argp_deg"] += aim.argp_deg_day * turning_days
        for name, rate in self.wandering.items():
            orbit[name] += rate * wandering_days
        moved = Orbit(**orbit | {name: abs(orbit[name]) for name in ("e", "i_deg")})
        motion = drift.mean_motion_deg_day(self.transfer.body, last.a_km)
        rate = motion if self.slot is None else self.slot.deg_day
        return at_mean_longitude(moved, mean_longitude_deg(last) + rate * turning_days)

    def _elements(self, orbit: Orbit) -> np.ndarray:
        """With the mean longitude."""
        i, raan, argp = canonical.oriented(
            self.transfer, orbit.i_deg, orbit.raan_deg, orbit.argp_deg
        )
        size, anomaly = (
            orbit.a_km / self.transfer.body.radius_km,
            np.radians(orbit.true_anomaly_deg),
        )
        p, f, g, h, k, L = elements.to_equinoctial(size, orbit.e, i, raan, argp, anomaly)
        return np.array([p, f, g, h, k, elements.mean_longitude(f, g, L)])

    @cached_property
    def burning_days(self) -> float:
        """About how many days of full thrust its propellant would give."""
        model = self.solution.model()
        flow = usable_thrust(model) / model.exhaust_speed * self.per_day
        return float(self.solution.propellant_kg / flow)

    @property
    def has_days_to_spare(self) -> bool:
        return self.burning_days < _ROOMY * self.solution.days

    def change(self, start: Waypoint) -> float:
        costates, first = self.solution.departure, self.start
        moved = self._elements(start.orbit) - self._elements(first.orbit)
        by_mass = costates[LAMBDA_M] * (start.mass_kg - first.mass_kg)
        return (
            costates[ELEMENT_COSTATES] @ moved[:-1]
            + costates[LAMBDA_L] * elements.nearest(moved[-1], 2 * np.pi)
            + by_mass
            + self.by_date * (start.et - first.et) / DAY_S
        )

    def least_days(self, start: Waypoint) -> float:
        """The least days from a nearby start, for a solution of minimum time."""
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
        return start.after(
            days,
            self._final_orbit(later, later),
            mass_kg=float(start.mass_kg - propellant),
            fluence_cm2=start.fluence_cm2 + self.fluence_cm2,
            is_placed=self.slot is not None,
        )


def fluence_of(mission: Mission, found: Solution) -> float:
    """A flight's own sum is what its limit holds, but a leg's engine may have no such sum."""
    start, key = mission.start, mission.start.summed_fluence_key
    if not (start.sums_fluence and found.days):
        return 0.0
    if found.transfer.sums_fluence and found.transfer.summed_fluence_key == key:
        return found.summary()[key]
    return fluence_along(start, found.states(np.linspace(0, found.days, _FLUX_SAMPLES)))


class Solver:
    """It keeps its answers, and starts each solve of a leg from the last one."""

    def __init__(self, mission: Mission) -> None:
        self.mission, self.known, self.last, self.is_cheap = mission, {}, {}, {}

    def begin_anew(self) -> None:
        """Forget the answers, since one order of a tour's hops is no guide to another."""
        self.last.clear()
        self.is_cheap.clear()

    def solved(
        self, leg: TransferLeg, start: Waypoint, days: float | None, search_days: float = 0.0
    ) -> CostNearby:
        """`search_days` are those that a search is sharing out, if this is one of its trials.

        A cheap slot is then left out. Its cost rises and falls with each lap that is gained.
        """
        kind, has_a_slot = (id(leg.target), days is None), getattr(leg.target, "has_a_slot", False)
        is_loose = has_a_slot and search_days and self._is_cheap(leg, start, search_days)
        key = (*kind, start, days, is_loose, leg.arrive, repr((leg.limits, leg.spacecraft)))
        if key not in self.known:
            whole = self._transfer(leg, start, days)
            transfer = whole.replace(target=leg.target.without_its_slot()) if is_loose else whole
            # A guess would bring its own number of laps; and a long drift is quicker with none.
            last = None if transfer.has_a_slot else self.last.get(kind)
            found = self.known[key] = solve(transfer, throw=False, guess=last and last.solution)
            if found.converged:
                slot = slot_at(whole, float(found.days))
                self.known[key] = CostNearby(found, start, slot, fluence_of(self.mission, found))
                if not (transfer.has_a_slot or self.known[key].has_days_to_spare):
                    self.last[kind] = self.known[key]
        if isinstance(known := self.known[key], Solution):
            raise LegFailed(known.status, known.message)
        return known

    def _transfer(self, leg: TransferLeg, start: Waypoint, days: float | None) -> Transfer:
        timing = {"objective": "fuel", "days": days, "arrive": leg.arrive}
        timing = {"objective": "time"} if days is None else timing
        case, own = start.case(self.mission, leg), leg.limits
        if (left := case.max_proton_fluence_cm2) is not None:
            own["max_proton_fluence_cm2"] = min(own.get("max_proton_fluence_cm2", left), left)
        return transfer_after(case, target=leg.target, **timing, **own)

    def _is_cheap(self, leg: TransferLeg, start: Waypoint, days: float) -> bool:
        """Whether its slot costs so little that a search may leave it out; decided once."""
        if (kind := id(leg.target)) not in self.is_cheap:
            transfer = transfer_after(
                start.case(self.mission, leg), target=leg.target, objective="time"
            )
            self.is_cheap[kind] = is_slot_cheap(posed(transfer), canonical.duration(transfer, days))
        return self.is_cheap[kind]

    def fixed(
        self, leg: TransferLeg, start: Waypoint, days: float | None, search_days: float
    ) -> Step:
        """In these days, or with None in the fewest."""
        linear = self.solved(leg, start, days, search_days)
        found = linear.solution
        flown = None if days is None else float(found.days)

        def nearby(state: Waypoint, chosen_days: np.ndarray) -> Waypoint:
            return linear.end(state, chosen_days[0] if len(chosen_days) else flown)

        return _step(linear, linear.end(start, flown), nearby)

    def with_slack(self, leg: TransferLeg, start: Waypoint, slack: float, pool_days: float) -> Step:
        """In the least days times 1 + slack², so that any choice of the slack can be flown."""
        fastest = self.solved(leg, start, None, pool_days)
        days = float(max(fastest.solution.days, _LEAST_DAYS) * (1 + slack**2))
        if days > _WILD_TRIAL * max(pool_days, fastest.solution.days):
            raise LegFailed("infeasible", "it takes far more than the days that it shares")
        linear = self.solved(leg.replace(arrive="at"), start, days, pool_days)

        def nearby(state: Waypoint, choices: np.ndarray) -> Waypoint:
            return linear.end(
                state, max(fastest.least_days(state), _LEAST_DAYS) * (1 + choices[0] ** 2)
            )

        return _step(linear, linear.end(start, days), nearby)


def _step(linear: CostNearby, end: Waypoint, nearby: Callable) -> Step:
    found = linear.solution
    figures = float(found.delta_v_km_s), float(found.propellant_kg)
    return Step(end, *figures, nearby, found, warnings=found.warnings, cost_nearby=linear)
