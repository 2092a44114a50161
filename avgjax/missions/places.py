"""Where a spacecraft is along its orbit, from one leg to the next."""

import numpy as np

from avgjax.astro import drift, elements, frames
from avgjax.problem.orbit import Orbit
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.target import Target

_SYNCHRONOUS = 0.005  # the most by which such an orbit's mean motion differs from the spin
_ON_STATION = 0.002  # and that of a satellite that is kept in a slot
_STATION_E, _STATION_I_DEG = 0.01, 15


def _of_the_perigee_deg(orbit: Orbit) -> float:
    """Its longitude, which near 180° of inclination runs against the node's."""
    return (1 if orbit.i_deg <= 135 else -1) * orbit.raan_deg + orbit.argp_deg


def mean_longitude_deg(orbit: Orbit) -> float:
    mean = elements.mean_longitude(orbit.e, 0.0, np.radians(orbit.true_anomaly_deg))
    return float(_of_the_perigee_deg(orbit) + np.degrees(mean))


def mean_phase_deg(orbit: Orbit) -> float:
    """Its mean argument of latitude."""
    return (mean_longitude_deg(orbit) - _of_the_perigee_deg(orbit) + orbit.argp_deg) % 360


def at_mean_longitude(orbit: Orbit, degrees: float) -> Orbit:
    true = elements.true_longitude(orbit.e, 0.0, np.radians(degrees - _of_the_perigee_deg(orbit)))
    return orbit.unplaced().replace(true_anomaly_deg=float(np.degrees(true) % 360))


def is_synchronous(case: Orbiter, orbit: Orbit | Target, within: float = _SYNCHRONOUS) -> bool:
    return orbit.i_deg < 90 and abs(drift.off_synchronous(case.body, orbit.a_km)) < within


def mean_east_deg(case: Orbiter, orbit: Orbit, et: float) -> float:
    """The longitude about which a synchronous orbit swings."""
    meridian = frames.meridian_deg(str(case.body.name), case.equator, et)
    return float(elements.nearest(mean_longitude_deg(orbit) - meridian))


def client_of(case: Orbiter, target: Target | Orbit) -> Target | Orbit:
    """A tour's target. A real satellite is met where it is, and in GEO it keeps its station."""
    found = Target.about(target, case._setting.with_disturbances(sunlight_km_s2=0.0))
    orbit = found._orbit
    if orbit is None or orbit.epoch_et is None or found.has_a_slot:
        return target
    is_on_station = is_synchronous(case, orbit, _ON_STATION) and "motion" not in found.named_keys
    if is_on_station and orbit.e < _STATION_E and orbit.i_deg < _STATION_I_DEG:
        return found.replace(longitude_deg=mean_east_deg(case, orbit, orbit.epoch_et))
    return found.replace(phase_deg=0.0)
