"""The lowest circle over GEO that has the IADC's height, and stays clear for a century."""

import numpy as np

from avgjax.astro.space_weather import YEAR_DAYS
from avgjax.cores import on_cores
from avgjax.lifetime.fates import SEED, Arrival, Fates
from avgjax.lifetime.rules import CLEAR_YEARS, GEO_HALF_HEIGHT_KM, GEO_KM
from avgjax.lifetime.spread import drawn_hull
from avgjax.problem.outcome import Outcome
from avgjax.problem.target import Target
from avgjax.solver import outcome_of, verdict_on

_LEAST_KM, _KM_FOR_EACH_M2_KG, _MOST_E = 235.0, 1000.0, 0.003
_SPARE_KM = 4.0  # by which the date of a run moves its lowest perigee
_ROUNDING_KM, _MOST_SOLVES = 0.05, 5


def _lacking_km(fates: Fates, arrival: Arrival) -> float:
    """How much higher the orbit must be to keep both rules.

    Solar pressure swings the perigee, so the runs are ranked by it to find the one that decides.
    """
    transfer, craft = fates.transfer, fates.transfer.spacecraft
    craft = craft.replace(area_m2=craft.tumbling_area_m2 or craft.area_m2)
    least = _LEAST_KM + _KM_FOR_EACH_M2_KG * craft.reflectivity * craft.area_m2 / arrival.mass_kg
    hulls = (drawn_hull(craft, SEED, run) for run in fates.runs)
    order = np.argsort([-hull.area_m2 * hull.reflectivity for hull in hulls])
    runs = None, int(order[fates.rule.most_failures])
    coasts = on_cores(lambda run: fates.coast(arrival, CLEAR_YEARS * YEAR_DAYS, run), runs)
    lowest = transfer.body.radius_km * (min(x.apsides[0] for legs in coasts for x in legs) - 1)
    clear = GEO_HALF_HEIGHT_KM + _SPARE_KM
    return GEO_KM + float(max(least - arrival.perigee_km, clear - lowest))


def is_buried(fates: Fates, arrival: Arrival) -> bool:
    size = fates.transfer.body.radius_km + (arrival.apogee_km + arrival.perigee_km) / 2
    is_round = arrival.apogee_km - arrival.perigee_km <= 2 * _MOST_E * size
    return is_round and arrival.perigee_km > GEO_KM + _LEAST_KM and _lacking_km(fates, arrival) <= 0


def buried(fates: Fates, idle: Arrival) -> Outcome:
    transfer, height = fates.transfer, GEO_KM + _LEAST_KM + 50
    height += _lacking_km(fates, idle.on(height, height)) + 2 * _ROUNDING_KM
    height = max(height, idle.perigee_km)
    for _ in range(_MOST_SOLVES):
        aimed = transfer.replace(target=Target(perigee_alt_km=height, apogee_alt_km=height))
        if not (found := outcome_of(aimed, verdict_on(aimed))).converged:
            return found
        if (lacking := _lacking_km(fates, Arrival.of(found))) <= 0:
            return found
        height += 1.1 * lacking + _ROUNDING_KM
    return Outcome(transfer, "not_converged", "no orbit was found that stays clear of GEO")
