"""The cheapest orbit from which a spacecraft re-enters within its target's `lifetime_years`.

The orbits that last just so long lie on a curve in perigee and apogee. Each point of it is an
ordinary target. The search starts from the one that leaves the apogee free, and then tries
rounder orbits, which are better when there is little time to burn only near apogee.
"""

import logging
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from avgjax.astro.space_weather import YEAR_DAYS
from avgjax.constants import DAY_S
from avgjax.dynamics.model import MASS, TIME
from avgjax.flight import status
from avgjax.lifetime.coasting import RE_ENTRY_KM, coasted
from avgjax.problem import canonical
from avgjax.problem.coast_case import CoastCase
from avgjax.problem.doubts import model_doubts
from avgjax.problem.orbit import Orbit
from avgjax.problem.outcome import Outcome
from avgjax.problem.target import Target
from avgjax.problem.transfer import Transfer
from avgjax.solver import Verdict, coast, outcome_of, posed, verdict_on

log = logging.getLogger("avgjax")

_EARLY = 0.01  # a lifetime may fall short of the target by this share, and never pass it
_LONGEST = 4.0  # times the target: a coast is not followed further
_MOST_SOLVES = 8
_ROUNDER = (0.7, 0.35, 0.0)  # the heights of the apogee over the perigee, against the free one's
_WORTH_A_TRY = 1.01  # a burn this much over the impulse's Δv may gain by a rounder orbit


class _Arrival(NamedTuple):
    """What a lifetime depends on, beside the two altitudes."""

    orbit: dict[str, float]
    days: float
    mass_kg: float


def _cost(found: Outcome) -> float:
    if not found.converged:
        return np.inf
    return found.days if found.transfer.objective == "time" else found.propellant_kg


def _altitudes(orbit: dict[str, float], transfer: Transfer) -> tuple[float, float]:
    low, high = (orbit["a_km"] * (1 + side * orbit["e"]) for side in (-1, 1))
    return float(low - transfer.body.radius_km), float(high - transfer.body.radius_km)


class _DisposalSearch:
    def __init__(self, transfer: Transfer) -> None:
        self.transfer, self.case = transfer, CoastCase.of(transfer).replace(days=None)
        self.allowed = transfer.lifetime_years * YEAR_DAYS

    def lifetime(self, arrival: _Arrival, perigee: float, apogee: float) -> float:
        """In days, from an orbit with these altitudes and the arrival's angles."""
        angles = {name: float(x) for name, x in arrival.orbit.items() if name.endswith("_deg")}
        orbit = Orbit.from_keplerian(perigee_alt_km=perigee, apogee_alt_km=apogee).replace(**angles)
        case = self.case.replace(
            initial=orbit,
            epoch_et=self.case.epoch_et + arrival.days * DAY_S,
            spacecraft=self.case.spacecraft.replace(mass_kg=arrival.mass_kg),
        )
        longest = min(_LONGEST * self.allowed, 150 * YEAR_DAYS)
        return float(canonical.days(case, coasted(case, longest)[-1].final[TIME]))

    def perigee_for(self, arrival: _Arrival, spread: float | None) -> float:
        """The one that lasts as long as allowed: under this apogee, or `spread` under its own."""
        from scipy.optimize import brentq

        apogee = _altitudes(arrival.orbit, self.transfer)[1]

        @cache
        def excess(perigee: float) -> float:
            other = max(apogee, perigee) if spread is None else perigee + spread
            lifetime = self.lifetime(arrival, perigee, other)
            return np.log((lifetime + 1e-3) / ((1 - _EARLY / 2) * self.allowed))

        highest = self.start_perigee
        if excess(highest) < 0:
            return highest
        return brentq(excess, RE_ENTRY_KM, highest, xtol=0.02, full_output=True)[0]

    @property
    def start_perigee(self) -> float:
        return _altitudes(vars(self.transfer.initial), self.transfer)[0]

    def solved(self, arrival: _Arrival, spread: float | None) -> tuple[Outcome, float]:
        """The transfer to the curve, and the lifetime after it.

        Each solve tells the next when, how heavy and at what angles the spacecraft arrives.
        """
        best = Outcome(self.transfer, "not_converged", "no orbit with that lifetime was reached")
        best_lifetime = np.nan
        for _ in range(_MOST_SOLVES):
            perigee = self.perigee_for(arrival, spread)
            log.info("trying a perigee at %.1f km", perigee)
            if perigee < (self.transfer.min_perigee_alt_km or 0.0):
                message = (
                    f"that lifetime needs a perigee at {perigee:.0f} km: lower min_perigee_alt_km"
                )
                return Outcome(self.transfer, "infeasible", message), np.nan
            apogee = None if spread is None else perigee + spread
            aimed = self.transfer.replace(
                target=Target(perigee_alt_km=perigee, apogee_alt_km=apogee)
            )
            if not (found := outcome_of(aimed, verdict_on(aimed))).converged:
                return (best, best_lifetime) if best.converged else (found, np.nan)
            arrival = _Arrival(found.final_orbit, float(found.days), float(found.final_mass_kg))
            lifetime = self.lifetime(arrival, *_altitudes(arrival.orbit, aimed))
            if lifetime <= self.allowed and _cost(found) < _cost(best):
                best, best_lifetime = found, lifetime
            if (1 - _EARLY) * self.allowed <= lifetime <= self.allowed:
                break
        return best, best_lifetime

    def without_a_burn(self, lifetime: float) -> Outcome:
        """It coasts for the days that were asked, or until the lifetime that is left is allowed."""
        transfer, days = self.transfer, max(lifetime - (1 - _EARLY / 2) * self.allowed, 0.0)
        if transfer.days is not None:
            waits = transfer.arrive == "at" and transfer.days < lifetime
            days = transfer.days if waits else min(days, transfer.days)
            transfer = transfer.replace(days=days, arrive="at")
        else:
            days = 0.0
        placed = transfer.replace(target=Target(e=0), min_perigee_alt_km=0.0)
        flight = coast(posed(placed), canonical.duration(placed, days))
        perigee = _altitudes(canonical.keplerian(placed, flight.final), placed)[0]
        placed = placed.replace(target=Target(perigee_alt_km=perigee))
        found = outcome_of(placed, Verdict("converged", flight, flights=1))
        note = f"no burn is needed: it re-enters {(lifetime - days) / YEAR_DAYS:.3g} years later"
        return replace(found, message=note, miss=0.0)


def disposal(transfer: Transfer) -> Outcome:
    """Its `transfer` has the altitudes that were chosen as its target."""
    search, days = _DisposalSearch(transfer), transfer.days or 0.0
    left_alone = coasted(search.case, days + search.allowed)[-1]
    if left_alone.code == status.IMPACT:
        return search.without_a_burn(float(canonical.days(transfer, left_alone.final[TIME])))
    idle = coasted(search.case, days)[-1].final
    arrival = _Arrival(canonical.keplerian(search.case, idle), days, float(idle[MASS]))
    best, lifetime = search.solved(arrival, None)
    if best.converged and best.delta_v_km_s > _WORTH_A_TRY * _impulse(transfer, best):
        arrival = _Arrival(best.final_orbit, float(best.days), float(best.final_mass_kg))
        perigee, apogee = _altitudes(best.final_orbit, transfer)
        for share in _ROUNDER if apogee > perigee + 1 else ():
            rounder, its_lifetime = search.solved(arrival, share * (apogee - perigee))
            if _cost(rounder) >= _cost(best):
                break
            best, lifetime = rounder, its_lifetime
    if not best.converged:
        return replace(best, transfer=transfer)
    note = f"it re-enters {lifetime / YEAR_DAYS:.3g} years after arrival"
    doubts = model_doubts(transfer, best.days + lifetime, RE_ENTRY_KM)
    return replace(
        best,
        message="; ".join(filter(None, (note, best.message))),
        warnings=tuple(dict.fromkeys((*best.warnings, *doubts))),
    )


def _impulse(transfer: Transfer, found: Outcome) -> float:
    """The Δv of one burn at apogee that lowers the perigee as far."""
    body, start = transfer.body, transfer.initial
    apogee = start.a_km * (1 + start.e)
    sizes = start.a_km, (apogee + found.final_orbit["a_km"] * (1 - found.final_orbit["e"])) / 2
    return float(np.ptp(np.sqrt(body.mu_km3_s2 * (2 / apogee - 1 / np.array(sizes)))))
