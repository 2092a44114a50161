"""How far a flown state is from the target, and how near counts as on station."""

import numpy as np

from avgjax.astro import elements
from avgjax.cartesian.path import Point
from avgjax.cartesian.replay import elements_of
from avgjax.constants import DAY_S
from avgjax.guidance.slots import PhaseSlot, Slot
from avgjax.problem import canonical
from avgjax.problem.moving_target import aim_at
from avgjax.problem.sources import ALTITUDES, ELEMENTS
from avgjax.problem.transfer import Transfer

_LOW_ORBIT = 1.4  # a semi-major axis under this many radii has the tighter tolerance


class Arrival:
    """A point's mean orbit against the target as it is at that time."""

    def __init__(
        self, point: Point, transfer: Transfer, slot: Slot | None, tolerance: float = 1.0
    ) -> None:
        """`tolerance` is a share of the usual ones."""
        self.slot, self.tolerance = slot, tolerance
        self.point, self.transfer = point, transfer
        self.x = elements_of(point.state, transfer, seconds=point.seconds)
        self.orbit = {
            name: float(value) for name, value in canonical.keplerian(transfer, self.x).items()
        }
        days = point.seconds / DAY_S
        aim = aim_at(transfer, days).after(days)._asdict()
        self.wanted = {name: aim[name] for name in (*ELEMENTS, *ALTITUDES) if aim[name] is not None}
        if isinstance(slot, PhaseSlot) and slot.followed:  # as the other satellite has flown
            leader = elements_of(slot.leader(point.seconds), transfer, seconds=point.seconds)
            plane = canonical.keplerian(transfer, leader)
            self.wanted |= {name: float(plane[name]) for name in slot.followed}

    def miss(self) -> dict[str, float]:
        """By the target's own keys. An angle that the target's orbit does not have is left out."""
        a, e, radius = self.orbit["a_km"], self.orbit["e"], self.transfer.body.radius_km
        flown = self.orbit | {
            "perigee_alt_km": a * (1 - e) - radius,
            "apogee_alt_km": a * (1 + e) - radius,
        }
        wanted = dict(self.wanted)
        if wanted.get("i_deg") in (0, 180):
            turned = (flown["raan_deg"] - wanted.pop("raan_deg", 0)) * (1 - wanted["i_deg"] / 90)
            flown["argp_deg"] += turned
        if wanted.get("e") == 0:
            wanted.pop("argp_deg", None)
        misses = {name: float(flown[name] - value) for name, value in wanted.items()}
        if self.slot is not None:
            misses[self.slot.key] = self.slot.miss_deg(self.point)
        return {
            name: elements.nearest(miss) if name.endswith("_deg") else miss
            for name, miss in misses.items()
        }

    def errors(self) -> np.ndarray:
        """Smooth in the state, and each over its tolerance. The target sets their number."""
        miss, orbit, wanted = self.miss(), self.orbit, self.wanted
        size = 0.2 if orbit["a_km"] < _LOW_ORBIT * self.transfer.body.radius_km else 3.0
        errors = [miss[name] / size for name in miss if name.endswith("_km")]
        errors += [miss[self.slot.key] / 0.05] if self.slot else []
        _, f, g, h, k, _ = self.x
        if wanted.get("e") == 0:
            errors += [f / 2e-4, g / 2e-4]
        else:
            errors += [miss["e"] / 2e-4] if "e" in miss else []
            errors += (
                [orbit["e"] * np.radians(miss["argp_deg"]) / 2e-4] if "argp_deg" in miss else []
            )
        if wanted.get("i_deg") in (0, 180):
            errors += list(np.degrees([2 * h, 2 * k]) / 0.01)
        else:
            errors += [miss["i_deg"] / 0.01] if "i_deg" in miss else []
            errors += (
                [np.sin(np.radians(orbit["i_deg"])) * miss["raan_deg"] / 0.01]
                if "raan_deg" in miss
                else []
            )
        return np.array(errors) / self.tolerance

    @property
    def is_on_station(self) -> bool:
        return bool(np.linalg.norm(self.errors()) <= 1)

    def slot_lead_deg(self) -> float:
        """By what an averaged solve's slot must be moved back, for this flight to end in it."""
        assert self.slot is not None
        _, f, g, _, _, L = self.x
        miss = self.slot.onward * np.radians(self.slot.miss_deg(self.point))
        mean, mean_in_the_slot = (elements.mean_longitude(f, g, x) for x in (L, L - miss))
        if self.transfer.aim.e == 0:  # the last revolutions will remove any stray eccentricity
            return float(np.degrees(miss + mean - L))
        return float(
            np.degrees(mean - mean_in_the_slot if isinstance(self.slot, PhaseSlot) else miss)
        )
