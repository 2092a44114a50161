"""An initial orbit's angles, as the Sun or the ground sets them on the day of departure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from avgjax.astro import drift, frames
from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.problem.sources import Setting
from avgjax.values import known, number, require, switch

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
    longitude_deg: float, i_deg: float, raan_deg: float, argp_deg: float, setting: Setting
) -> float:
    """Where the orbit crosses that meridian."""
    name, et = str(setting.body.name), setting.et
    to_the_ground = frames.fixed_axes(name, et) @ frames.equator_axes(name, setting.equator, et).T
    i, raan, east = np.radians([i_deg, raan_deg, longitude_deg])
    node = to_the_ground @ [np.cos(raan), np.sin(raan), 0.0]
    normal = to_the_ground @ [np.sin(i) * np.sin(raan), -np.sin(i) * np.cos(raan), np.cos(i)]
    remedy = "a polar orbit does not cross every meridian; give true_anomaly_deg"
    require(abs(normal[2]) > _POLAR, "initial.longitude_deg", longitude_deg, remedy)
    over = np.array([np.cos(east), np.sin(east), 0.0])
    over[2] = -(normal @ over) / normal[2]
    from_the_node = np.degrees(np.arctan2(np.cross(normal, node) @ over, node @ over))
    return float(from_the_node - argp_deg) % 360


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
            # No averaged figure depends on the anomaly, so it stays as it is while those vary.
            if known(self.longitude_deg, setting.et, i, raan, argp):
                found["true_anomaly_deg"] = _anomaly_over(
                    self.longitude_deg, i, raan, argp, setting
                )
        return found
