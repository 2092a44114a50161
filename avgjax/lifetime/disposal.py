"""The cheapest transfer after which a spacecraft complies with its target's rule."""

from dataclasses import replace

import numpy as np

from avgjax.astro.space_weather import YEAR_DAYS
from avgjax.dynamics.model import TIME
from avgjax.flight import status
from avgjax.lifetime import graveyard, resonance
from avgjax.lifetime.coasting import coasted, re_entry_km
from avgjax.lifetime.decay import Decay
from avgjax.lifetime.fates import Arrival, Fates
from avgjax.lifetime.rules import GEO_KM
from avgjax.problem import canonical
from avgjax.problem.coast_case import CoastCase
from avgjax.problem.doubts import model_doubts
from avgjax.problem.outcome import Outcome
from avgjax.problem.target import Target
from avgjax.problem.transfer import Transfer
from avgjax.progress import progress_bar
from avgjax.solver import Verdict, coast, outcome_of, posed

_WAITS = np.array([0.0, 0.25, 0.5, 0.75])  # of the days before a deadline


def _left_alone(transfer: Transfer, days: float) -> Arrival | None:
    """None if it has re-entered by then."""
    case = CoastCase.of(transfer)
    if (last := coasted(case, days)[-1]).code == status.IMPACT:
        return None
    return Arrival.at(
        transfer, canonical.keplerian(case, last.final), days, case.spacecraft.mass_kg
    )


def _without_a_burn(transfer: Transfer, days: float) -> Outcome:
    """It coasts for so many days."""
    if transfer.days is not None:
        transfer = transfer.replace(days=days, arrive="at")
    placed = transfer.replace(target=Target(e=0), min_perigee_alt_km=0.0)
    flight = coast(posed(placed), canonical.duration(placed, days))
    orbit = Arrival.at(placed, canonical.keplerian(placed, flight.final), days, 0.0)
    placed = placed.replace(target=Target(perigee_alt_km=orbit.perigee_km))
    found = outcome_of(placed, Verdict("converged", flight, flights=1))
    return replace(found, message="no burn is needed", miss=0.0)


def _found(fates: Fates) -> Outcome:
    transfer, days = fates.transfer, fates.transfer.days or 0.0
    is_a_graveyard = transfer.lifetime_years is None

    def complies(arrival: Arrival | None) -> bool:
        if arrival is None or is_a_graveyard:
            return arrival is not None and graveyard.is_buried(fates, arrival)
        return fates.lifetime(arrival, None) <= fates.allowed and fates.complies(arrival)

    idle = _left_alone(transfer, days)
    if (needs_no_burn := complies(idle)) or idle is None:
        for wait in days * _WAITS if idle is None or transfer.arrive == "by" else ():
            if complies(_left_alone(transfer, wait)):
                return _without_a_burn(transfer, float(wait))
    if idle is None:
        lifetime = coasted(CoastCase.of(transfer), days)[-1].final[TIME]
        return _without_a_burn(transfer, 0.99 * canonical.days(transfer, float(lifetime)))
    if needs_no_burn:
        return _without_a_burn(transfer, days)
    if is_a_graveyard:
        return graveyard.buried(fates, idle)
    is_high = idle.apogee_km > resonance.HIGH_KM and (transfer.sun_gravity or transfer.companion)
    return (is_high and resonance.by_resonance(fates, idle)) or Decay(fates, idle).cheapest()


def disposal(transfer: Transfer, progress: bool | None = False) -> Outcome:
    """Its `transfer` has the altitudes that were chosen as its target."""
    with progress_bar(progress, desc="coasts", unit=" coasts", leave=False, delay=1) as bar:
        fates = Fates(transfer, bar.update)
        if not (best := _found(fates)).converged:
            return replace(best, transfer=transfer)
        arrival, doubts = Arrival.of(best), []
        note = f"its perigee is {arrival.perigee_km - GEO_KM:.0f} km over GEO"
        if transfer.lifetime_years is not None:
            lifetime = fates.lifetime(arrival, None, 3.0)
            doubts = model_doubts(transfer, best.days + lifetime, re_entry_km(transfer))
            note = (
                f"it re-enters {lifetime / YEAR_DAYS:.3g} years after arrival, and within "
                f"{fates.rule.lifetime_years:g} at a confidence of {fates.rule.confidence:g}"
            )
    return replace(
        best,
        message="; ".join(filter(None, (note, best.message))),
        warnings=tuple(dict.fromkeys((*best.warnings, *doubts))),
        rule=tuple(fates.rule),
    )
