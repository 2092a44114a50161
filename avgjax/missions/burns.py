"""A chemical burn, as an impulse on the mean orbit."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from avgjax.api.solution import Solution
from avgjax.astro import elements
from avgjax.constants import G0_KM_S2
from avgjax.dynamics.model import ELEMENT_COSTATES
from avgjax.missions import limits
from avgjax.missions.legs import Burn
from avgjax.missions.mission import Mission
from avgjax.missions.places import at_mean_longitude, mean_longitude_deg
from avgjax.missions.state import LegFailed, Step, Waypoint
from avgjax.problem import canonical
from avgjax.problem.orbit import Orbit
from avgjax.problem.safe_limits import apsides_km
from avgjax.problem.sources import named

_SMALL_KM_S = 1e-5


class Impulse(NamedTuple):
    """Its angles are in radians, and its pitch and yaw are as in the steering's files."""

    anomaly: float = np.pi
    pitch: float = 0.0
    yaw: float = 0.0
    delta_v_km_s: float = 0.0

    @classmethod
    def given_by(cls, leg: Burn) -> "Impulse":
        """At apogee, and prograde unless the leg has a direction."""
        up, along, normal = leg.direction or (0.0, 1.0, 0.0)
        angles = np.arctan2(up, along), np.arctan2(normal, np.hypot(up, along))
        return cls(np.pi, *angles, 1e-3 * (leg.delta_v_m_s or 0.0))

    def chosen(self, leg: Burn, choices: Sequence[float] | np.ndarray) -> "Impulse":
        """With these for the fields that the leg leaves open, if there are any."""
        return self._replace(**dict(zip(open_fields(leg), choices, strict=False)))


def open_fields(leg: Burn) -> list[str]:
    aim, size = ["pitch", "yaw"] * (leg.direction is None), ["delta_v_km_s"]
    return ["anomaly", *aim, *size * (leg.delta_v_m_s is None)]


def _motion(orbit: Orbit, anomaly: float, mu: float, pole: float) -> tuple[np.ndarray, np.ndarray]:
    angles = np.radians([orbit.i_deg, orbit.raan_deg, orbit.argp_deg])
    i, raan, argp = angles if pole > 0 else elements.turn_over(*angles)
    x = elements.to_equinoctial(orbit.a_km, orbit.e, i, raan, argp, anomaly)
    return elements.to_cartesian(np.array(x), mu, pole)


def _axes(r: np.ndarray, v: np.ndarray) -> np.ndarray:
    up, normal = (x / np.linalg.norm(x) for x in (r, np.cross(r, v)))
    return np.array([up, np.cross(normal, up), normal])


def _after(mission: Mission, start: Waypoint, leg: Burn, impulse: Impulse) -> Waypoint:
    body, pole = mission.start.body, 1.0 if start.orbit.i_deg <= 90 else -1.0
    r, v = _motion(start.orbit, impulse.anomaly, body.mu_km3_s2, pole)
    level = np.cos(impulse.yaw)
    direction = [level * np.sin(impulse.pitch), level * np.cos(impulse.pitch), np.sin(impulse.yaw)]
    x = elements.from_cartesian(
        r, v + impulse.delta_v_km_s * (direction @ _axes(r, v)), body.mu_km3_s2, pole
    )
    if not body.radius_km < x[0] / (1 + np.hypot(x[1], x[2])) or np.hypot(x[1], x[2]) >= 1:
        raise LegFailed(
            "infeasible", "after that burn the orbit escapes or hits the body: give less"
        )
    speed = G0_KM_S2 * leg.craft_from(mission.start.spacecraft).chemical_isp_s
    # The wait for the burn's place is under a revolution, and is left out.
    orbit = at_mean_longitude(
        Orbit(**dict[str, Any](named(x, pole))), mean_longitude_deg(start.orbit)
    )
    return start.after(
        0.0, orbit, mass_kg=float(start.mass_kg * np.exp(-impulse.delta_v_km_s / speed))
    )


def burnt(mission: Mission, start: Waypoint, leg: Burn, impulse: Impulse) -> Step:
    def nearby(state: Waypoint, choices: np.ndarray) -> Waypoint:
        return _after(mission, state, leg, impulse.chosen(leg, choices))

    end = _after(mission, start, leg, impulse)
    if impulse.delta_v_km_s:
        limits.require_leave_to_burn(mission.start, start.et)
        apsides = apsides_km(end.orbit, mission.start.body.radius_km) or (0.0, 0.0)
        limits.require_the_altitudes(mission.start, *apsides)
    anomaly, pitch, yaw = elements.nearest(np.degrees(impulse[:3])).tolist()
    notes = {"true_anomaly_deg": anomaly, "pitch_deg": pitch, "yaw_deg": yaw}
    return Step(end, impulse.delta_v_km_s, start.mass_kg - end.mass_kg, nearby, notes=notes)


def along_the_primer(solution: Solution, near_apogee: bool) -> Impulse:
    """A small impulse helps most where the transfer's primer vector is longest, and against it."""
    transfer, best = solution.transfer, (-np.inf, Impulse())
    mu, pole = transfer.body.mu_km3_s2, canonical.pole(transfer)
    costates = solution.departure[ELEMENT_COSTATES] / [transfer.body.radius_km, 1, 1, 1, 1]
    for anomaly in np.radians(np.arange(-90, 90, 3) + 180 * near_apogee):
        r, v = _motion(transfer.initial, anomaly, mu, pole)
        velocities = [v, *(v + _SMALL_KM_S * _axes(r, v))]
        costs = np.array(
            [costates @ elements.from_cartesian(r, each, mu, pole)[:5] for each in velocities]
        )
        up, along, normal = gains = costs[0] - costs[1:]
        if (size := np.linalg.norm(gains)) > best[0]:
            best = (
                size,
                Impulse(anomaly, np.arctan2(up, along), np.arctan2(normal, np.hypot(up, along))),
            )
    return best[1]
