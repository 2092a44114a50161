"""How near a flown path comes to each limit of its mission."""

import numpy as np

from avgjax.cartesian import burns
from avgjax.cartesian.burn_time import burn_fractions
from avgjax.cartesian.path import Trajectory
from avgjax.cartesian.spacecraft import CRAFT_FLUENCE, DISCHARGE, engine_of, power_w
from avgjax.cartesian.tracks import Surroundings, Tracks
from avgjax.problem.transfer import Transfer

# The limits bind the mean orbit, about which the flown one swings. By so much it may pass them:
_MARGINS = {"min_perigee_alt_km": 0.002, "max_apogee_alt_km": 0.002}  # of the radius
_FLUENCE_MARGIN, _CAP_MARGIN = 0.01, 0.01  # of the limit; of a revolution


def reached(path: Trajectory, transfer: Transfer) -> dict[str, float]:
    """By the keys of the limits. The altitudes are the lowest and highest that were flown."""
    body, engine, (seconds, last) = transfer.body, engine_of(transfer), path.last
    altitudes = np.linalg.norm(path.points[1][:, :3], axis=1) - body.radius_km
    starts, ends = burns.burn_spans(path)
    found = {
        "min_perigee_alt_km": altitudes.min(),
        "max_apogee_alt_km": altitudes.max(),
        "max_burn_fraction": burn_fractions(path, body.mu_km3_s2).max(),
        "max_turn_rate_deg_s": burns.fastest_turn_deg_s(path),
    }
    if transfer.spacecraft.min_burn_s is not None and len(starts):
        found["min_burn_s"] = (ends - starts).min()
    if engine.belt is not None:
        found[transfer.summed_fluence_key] = last[CRAFT_FLUENCE]
    if engine.power is not None:
        sun = Surroundings.of(Tracks(transfer)(np.array([seconds]))[0]).sun
        found["final_power_w"] = power_w(engine, last[CRAFT_FLUENCE], sun)
    if engine.bus is not None:
        found["max_discharge_wh"] = path.points[1][:, DISCHARGE].max() / 3600
    return {name: float(value) for name, value in found.items()}


def altitudes_passed_km(path: Trajectory, transfer: Transfer) -> np.ndarray:
    """By what the path passes the floor and the ceiling, if that is over half of their margins.

    The ground allows no margin, so a floor counts as at least its margin above that.
    """
    radii, radius = np.linalg.norm(path.points[1][:, :3], axis=1), transfer.body.radius_km
    floor = max(transfer.floor_alt_km, _MARGINS["min_perigee_alt_km"] * radius)
    limits = radius + np.array([floor, transfer.max_apogee_alt_km or 1e12])
    over = np.array([limits[0] - radii.min(), radii.max() - limits[1]])
    return over * (over > np.array(list(_MARGINS.values())) * limits / 2)


def fluence_passed(fluence_cm2: float, transfer: Transfer) -> float:
    """By what share that passes its limit, if that is over the margin."""
    over = fluence_cm2 / (transfer.max_proton_fluence_cm2 or np.inf) - 1
    return over if over > _FLUENCE_MARGIN else 0.0


def limits_passed(found: dict[str, float], transfer: Transfer) -> list[str]:
    """A sentence for each that is passed by more than its margin."""
    passed = {}
    limits = transfer.floor_alt_km, transfer.max_apogee_alt_km
    for (key, margin), side, limit in zip(_MARGINS.items(), (-1, 1), limits, strict=True):
        if limit is not None:
            over = side * (found[key] - limit)
            if over > margin * (transfer.body.radius_km + limit):
                passed[key] = f"{over:.4g} km"
    if over := fluence_passed(found.get("proton_fluence_cm2", 0.0), transfer):
        passed["max_proton_fluence_cm2"] = f"{over:.1%}"
    if (limit := transfer.spacecraft.max_burn_fraction) is not None:
        over = found["max_burn_fraction"] - limit
        passed |= {"max_burn_fraction": f"{over:.3f} of a revolution"} if over > _CAP_MARGIN else {}
    return [
        f"the flight passes {key} by {by}: plan for a tighter one" for key, by in passed.items()
    ]
