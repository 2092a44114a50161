"""The case's limits, on the legs that no solver holds to them, and on the mission as a whole."""

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.dynamics.model import TIME
from avgjax.flight import survey
from avgjax.missions.state import LegFailed, Waypoint
from avgjax.problem import canonical
from avgjax.problem.departure import Departure
from avgjax.solver import BLACKOUT

_ROUNDING = 1e-6  # a solve keeps a limit to this share


def require_the_altitudes(case: Departure, lowest_km: float, highest_km: float) -> None:
    floor, ceiling = case.min_perigee_alt_km, case.max_apogee_alt_km
    rounding = _ROUNDING * (case.body.radius_km + highest_km)
    if floor and lowest_km < floor - rounding:
        message = f"the perigee sinks to {lowest_km:.1f} km, under min_perigee_alt_km"
        raise LegFailed("infeasible", f"{message}: lower the floor, or stay higher")
    if ceiling is not None and highest_km > ceiling + rounding:
        message = f"the apogee rises to {highest_km:.1f} km, over max_apogee_alt_km"
        raise LegFailed("infeasible", f"{message}: raise the ceiling, or stay lower")


def require_leave_to_burn(case: Departure, et: float) -> None:
    for _, last in (window for window in case.no_burn if window[0] <= et < window[1]):
        message = f"it falls in a no_burn window, which ends on {to_utc(last)[0]}"
        raise LegFailed("infeasible", f"{message}: put a stay before it")


def require_the_fluence(case: Departure, state: Waypoint) -> None:
    limit = case.max_proton_fluence_cm2
    if limit is not None and state.fluence_cm2 > limit * (1 + _ROUNDING):
        message = f"by its end the mission has met {state.fluence_cm2:.3g} protons per cm²"
        raise LegFailed("infeasible", f"{message}: raise max_proton_fluence_cm2")


def fluence_along(case: Departure, states: np.ndarray) -> float:
    """The fluence that the case counts, in cm⁻², through these states of a flight."""
    model = canonical.coasting_model(case, 0.0).replace(belt=canonical.summed_belt(case))
    flux = survey.flux(states, model)
    return float(np.trapezoid(flux, states[:, TIME]) * canonical.FLUENCE_UNIT_CM2)


def require_power(case: Departure, states: np.ndarray) -> None:
    """The leg fails if the arrays cannot power the bus at one of these states."""
    if case.spacecraft.array_w is None:
        return
    days = canonical.days(case, states[-1, TIME])
    model = canonical.with_the_engine(canonical.coasting_model(case, days), case)
    states = np.pad(states, ((0, 0), (0, max(model.size - states.shape[1], 0))))
    if (time := survey.first_blackout(states, model)) is not None:
        date = to_utc(case.epoch_et + time * case.body.time_unit_s)[0][:10]
        raise LegFailed("infeasible", BLACKOUT.format(date=date))
