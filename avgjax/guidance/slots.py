"""A place along the target's orbit: over a longitude, or ahead of another satellite."""

from functools import lru_cache

import numpy as np

from avgjax.astro import elements
from avgjax.cartesian.path import Point, coasted
from avgjax.cartesian.replay import cartesian_state
from avgjax.cartesian.tracks import Tracks
from avgjax.constants import DAY_S
from avgjax.problem import canonical
from avgjax.problem.moving_target import by_sgp4
from avgjax.problem.orbit import Orbit
from avgjax.problem.sources import ELEMENTS
from avgjax.problem.target import Target
from avgjax.problem.transfer import Transfer


class Longitude:
    key = "longitude_deg"

    def __init__(self, transfer: Transfer) -> None:
        self.transfer = transfer
        self.onward = canonical.pole(transfer)  # the sign of the miss's change along the orbit

    def miss_deg(self, point: Point) -> float:
        east = canonical.east_of_deg(self.transfer, point.seconds, point.state[:3])
        return elements.nearest(east - self.transfer.longitude_deg)


class PhaseSlot:
    key, onward = "phase_deg", 1.0

    def __init__(self, transfer: Transfer) -> None:
        assert isinstance(transfer.target, Target)
        self.transfer, self.target = transfer, transfer.target
        self._daily, self._tracks = lru_cache(maxsize=64)(self._coasted_to), Tracks(transfer)
        self._first_s = self.target.epoch_et - transfer.epoch_et
        # The elements that are taken from its flight. An element set's are the solve's own.
        is_flown = self.target.motion == "coasting" and self.target.argp_deg is not None
        followed = ELEMENTS if is_flown else ("i_deg", "raan_deg")
        self.followed = () if self.target.element_set else followed

    def _coasted_to(self, day: int) -> np.ndarray:
        """Its motion so many days after its own epoch."""
        aim = self.transfer.aim.after(self._first_s / DAY_S)
        orbit = Orbit(
            **{name: getattr(aim, name) for name in ("a_km", "e", "i_deg", "raan_deg")},
            argp_deg=0.0 if aim.argp_deg is None else aim.argp_deg,
            true_anomaly_deg=self.target.true_anomaly_deg,
        )
        setting = self.transfer._targets_setting._replace(seconds=self._first_s)
        setting = setting.undisturbed() if self.target.motion == "steady" else setting
        return self._after(cartesian_state(orbit, self.transfer, setting=setting), 0.0, day * DAY_S)

    def _after(self, motion: np.ndarray, since_s: float, seconds: float) -> np.ndarray:
        if not seconds:
            return motion
        sky = None if self.target.motion == "steady" else (self._tracks, self._first_s + since_s)
        return coasted(self.transfer, motion, seconds, sky)[1](np.array([seconds]))[:, 0]

    def leader(self, seconds: float) -> np.ndarray:
        """The other satellite's position and velocity."""
        et = self.transfer.epoch_et + seconds
        if self.target.element_set:
            return by_sgp4(self.transfer, et)
        day, rest = divmod(et - self.target.epoch_et, DAY_S)
        return self._after(self._daily(int(day)), day * DAY_S, rest)

    def miss_deg(self, point: Point) -> float:
        r, v = np.split(self.leader(point.seconds), 2)
        normal = np.cross(r, v) / np.linalg.norm(np.cross(r, v))
        ahead = np.arctan2(point.state[:3] @ np.cross(normal, r), point.state[:3] @ r)
        return elements.nearest(float(np.degrees(ahead)) - self.target.phase_deg)


Slot = Longitude | PhaseSlot


def slot_of(transfer: Transfer) -> Slot | None:
    if transfer.phase_deg is not None:
        return PhaseSlot(transfer)
    return None if transfer.longitude_deg is None else Longitude(transfer)
