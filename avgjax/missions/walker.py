"""A Walker pattern: planes and slots that are evenly spaced, and that all turn steadily."""

from typing import NamedTuple, Self

import numpy as np

from avgjax.astro import drift, elements
from avgjax.constants import DAY_S
from avgjax.missions.legs import Deploy
from avgjax.problem.departure import Departure
from avgjax.problem.slot import slot_at
from avgjax.problem.target import Aim, Target
from avgjax.problem.transfer import transfer_after
from avgjax.values import require


def node_deg_day(case: Departure, a_km: float, e: float, i_deg: float) -> float:
    gravity = case.body, case.zonal_degree, case.j2_squared
    return float(drift.rates_deg_day(a_km, e, np.cos(np.radians(i_deg)), *gravity)[0])


class Pattern(NamedTuple):
    """Its angles are those of the first slot of the first plane, as the leg begins."""

    leg: Deploy
    epoch_et: float
    aim: Aim  # whose node is None while that is still to be chosen
    phase_deg: float | None  # the mean argument of latitude; None while it is to be chosen
    phase_deg_day: float

    @classmethod
    def of(cls, case: Departure, leg: Deploy, days: float | None) -> Self:
        """An e that is left out is 0, and an inclination is the launch's."""
        transfer = transfer_after(case, target=leg.target, days=0.0)
        aim, slot = transfer.aim, slot_at(transfer)
        e, i_deg = aim.e or 0.0, case.initial.i_deg if aim.i_deg is None else aim.i_deg
        node_rate, cos_i = node_deg_day(case, aim.a_km, e, i_deg), np.cos(np.radians(i_deg))
        aim = aim._replace(e=e, i_deg=i_deg, raan_deg_day=node_rate)
        if transfer.target.raan_deg is not None and transfer.target.epoch_et is None:
            remedy = "with no days, give the target the epoch at which its plane has that node"
            require(days is not None, "raan_deg", aim.raan_deg, remedy)
            aim = aim.after(-(days or 0))  # as a transfer's, it is the node at the end
        # That rate is of the mean longitude, which counts from a fixed direction.
        rate = drift.mean_longitude_deg_day(aim.a_km, e * e, cos_i, case.body, case.zonal_degree)
        phase = None if slot is None else slot.angle_deg - (aim.raan_deg or 0.0)
        return cls(leg, case.epoch_et, aim, phase, float(rate - node_rate))

    @property
    def plane_spacing_deg(self) -> float:
        return self.leg.spread_deg / self.leg.planes

    def orbit_at(self, raan_deg: float | None, days: float) -> Target:
        """The plane that has this node as the leg begins, as it is so many days later."""
        aim = self.aim._replace(raan_deg=raan_deg).after(days)
        angles: dict = {name: getattr(aim, name) for name in ("raan_deg", "argp_deg")}
        angles = {name: None if x is None else x % 360 for name, x in angles.items()}
        shape = {"a_km": aim.a_km, "e": aim.e, "i_deg": aim.i_deg}
        return Target(**shape, **angles, motion="steady", epoch_et=self.epoch_et + days * DAY_S)

    def phase_at(self, plane: int, slot: int, days: float) -> float:
        """Planes and slots count from 0."""
        leg = self.leg
        ahead = 360 * (slot + leg.phasing * plane / leg.planes) / leg.per_plane
        return ((self.phase_deg or 0.0) + ahead + self.phase_deg_day * days) % 360

    def slot_at(self, plane: int, slot: int, days: float) -> Target:
        orbit = self.orbit_at(self.aim.raan_deg + plane * self.plane_spacing_deg, days)
        mean_anomaly = np.radians(self.phase_at(plane, slot, days) - (orbit.argp_deg or 0.0))
        anomaly = np.degrees(elements.true_longitude(orbit.e, 0.0, mean_anomaly)) % 360
        return orbit.replace(true_anomaly_deg=float(anomaly), phase_deg=0.0)
