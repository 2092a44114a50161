"""An initial orbit's angles, as the Sun or the ground sets them on the day of departure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from avgjax.astro import drift, frames
from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.problem.sources import Setting
from avgjax.values import Column, array_module, number, require, stack, switch

STANDS_FOR = {"sun_synchronous": "i_deg", "ltan_h": "raan_deg", "longitude_deg": "true_anomaly_deg"}
_POLAR = 0.01  # an orbit whose cos i is under this has only two longitudes at a time


def check_ltan_and_longitude(ltan_h: Number, longitude_deg: Number) -> None:
    if ltan_h is not None:
        require((ltan_h >= 0) & (ltan_h <= 24), "ltan_h", ltan_h, "give hours from 0 to 24")
    if longitude_deg is not None:
        remedy = "give degrees east, −180 to 360"
        require(abs(longitude_deg) <= 360, "longitude_deg", longitude_deg, remedy)


def node_deg(name: str, ltan_h: Number, setting: Setting) -> Number:
    """Of an orbit that crosses the equator northward at this mean local time."""
    require(setting.body.is_earth, name, ltan_h, "it is the Earth's; give raan_deg")
    return frames.mean_sun_deg(setting.et, setting.equator) + 15 * (ltan_h - 12)


def _anomaly_over(
    longitude_deg: Number, i_deg: Number, raan_deg: Number, argp_deg: Number, setting: Setting
) -> Number:
    """Where the orbit crosses that meridian."""
    axes, turn = frames.to_the_ground(str(setting.body.name), setting.equator, setting.et)
    xp = array_module(longitude_deg, i_deg, raan_deg, turn)
    i, raan, east = xp.radians(i_deg), xp.radians(raan_deg), xp.radians(longitude_deg) + turn
    eastward = stack([-xp.sin(east), xp.cos(east), 0.0])
    eastward = xp.sum(eastward[..., None] * axes, axis=-2)
    node = stack([xp.cos(raan), xp.sin(raan), 0.0])
    northmost = stack([-xp.cos(i) * xp.sin(raan), xp.cos(i) * xp.cos(raan), xp.sin(i)])
    remedy = "a polar orbit does not cross every meridian; give true_anomaly_deg"
    require(abs(xp.cos(i)) > _POLAR, "initial.longitude_deg", longitude_deg, remedy)
    along, across = (xp.sign(xp.cos(i)) * xp.sum(x * eastward, axis=-1) for x in (northmost, node))
    anomaly = (xp.degrees(xp.arctan2(-across, along)) - argp_deg) % 360
    return anomaly.view(Column) if xp is np and np.ndim(anomaly) else anomaly


@dataclass(frozen=True)
class Placement:
    """Each of these that is given stands for an angle, which then follows the date."""

    sun_synchronous: bool = False
    ltan_h: Number = None
    longitude_deg: Number = None

    @classmethod
    def of(cls, sun_synchronous: Any, **numbers: Any) -> "Placement":
        read = {name: None if x is None else number(name, x) for name, x in numbers.items()}
        check_ltan_and_longitude(**read)
        return cls(switch("sun_synchronous", sun_synchronous), **read)

    @property
    def decided(self) -> dict[str, str]:
        """The angles that it sets, each with the key that does."""
        given = [name for name, value in vars(self).items() if value is not None]
        return {STANDS_FOR[name]: name for name in given if getattr(self, name) is not False}

    def refuse(self, angles: dict[str, Any]) -> None:
        for angle, key in self.decided.items():
            if angles.get(angle) is not None:
                raise InputError(f"{key} and {angle} are both given: leave one out")

    def angles(self, orbit: dict[str, Number], setting: Setting) -> dict[str, Number]:
        body, found = setting.body, {}
        if self.sun_synchronous:
            remedy = "it needs J2 about a named body; give a zonal_degree of 2 or more, or i_deg"
            has_j2 = bool(setting.zonal_degree) and body.name is not None
            require(has_j2, "initial.sun_synchronous", True, remedy)
            gravity = body, setting.zonal_degree, setting.j2_squared
            found["i_deg"] = drift.sun_synchronous_deg(
                "initial", orbit["a_km"], orbit["e"], *gravity
            )
        if self.ltan_h is not None:
            found["raan_deg"] = node_deg("initial.ltan_h", self.ltan_h, setting) % 360
        if self.longitude_deg is not None:
            remedy = "it needs a prime meridian; give the body's name"
            require(body.name is not None, "initial.longitude_deg", self.longitude_deg, remedy)
            i, raan, argp = ((orbit | found)[name] for name in ("i_deg", "raan_deg", "argp_deg"))
            found["true_anomaly_deg"] = _anomaly_over(self.longitude_deg, i, raan, argp, setting)
        return found
