"""What an Orbit was made from. Each gives other mean elements about another body or equator."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from avgjax.astro import elements, frames
from avgjax.astro.body import Body
from avgjax.astro.mean_elements import mean_of
from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.problem.mean_size import Disturbances, resized
from avgjax.values import known, number, require, varies, without_unit

ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg")
KEPLERIAN = (*ELEMENTS, "true_anomaly_deg")
ALTITUDES = ("perigee_alt_km", "apogee_alt_km")
_FASTEST_KM_S = 620  # enough to escape from the Sun's surface


class Setting(NamedTuple):
    body: Body
    zonal_degree: int
    equator: str
    et: Number  # for a state with no date of its own
    j2_squared: bool = False
    odd_zonals: bool = False
    disturbances: Disturbances | None = None  # in a model that follows the mean longitude
    seconds: float = 0.0  # after that date, at which a flown state is

    def with_disturbances(self, **changes: Any) -> "Setting":
        others = self.disturbances
        return self if others is None else self._replace(disturbances=others._replace(**changes))

    def undisturbed(self) -> "Setting":
        return self.with_disturbances(**Disturbances()._asdict())


def check_elements(orbit: Any) -> None:
    orbit._require_positive("a_km")
    if orbit.e is not None:
        closed = (orbit.e >= 0) & (orbit.e < 1)
        require(closed, "e", orbit.e, "give an eccentricity from 0 to below 1")
    if orbit.i_deg is not None:
        inside = (orbit.i_deg >= 0) & (orbit.i_deg <= 180)
        require(inside, "i_deg", orbit.i_deg, "give an inclination from 0 to 180 degrees")


@dataclass(frozen=True)
class Altitudes:
    perigee_alt_km: Number
    apogee_alt_km: Number

    def check(self, **others: Number) -> None:
        for name, value in vars(self).items():
            if value is None:
                continue
            require(value >= 0, name, value, "that is underground; give an altitude of 0 or more")
            for other in (other for other, given in others.items() if given is not None):
                raise InputError(
                    f"{other} and {name} are both given: use a_km and e, or the two altitudes"
                )
        perigee, apogee = self.perigee_alt_km, self.apogee_alt_km
        if perigee is not None and apogee is not None:
            require(apogee >= perigee, "apogee_alt_km", apogee, "give at least perigee_alt_km")

    def size_and_shape(self, body: Body) -> dict[str, Number]:
        a_km = body.radius_km + (self.perigee_alt_km + self.apogee_alt_km) / 2
        return {"a_km": a_km, "e": (self.apogee_alt_km - self.perigee_alt_km) / (2 * a_km)}

    def __call__(self, setting: Setting) -> dict[str, Number]:
        return self.size_and_shape(setting.body)


def _vector(name: str, value: Any) -> np.ndarray:
    value = without_unit(name, value)
    if isinstance(value, str) or not hasattr(value, "__len__") or len(value) != 3:
        raise InputError(f"{name} is {value!r:.60}: give three numbers")
    return np.array([number(name, item) for item in value])


def named(x: np.ndarray, pole: float) -> dict[str, float]:
    a, e, *angles = elements.to_keplerian(x, pole)
    return dict(zip(KEPLERIAN, map(float, (a, e, *np.degrees(angles))), strict=True))


def _escapes() -> InputError:
    return InputError(
        "velocity_km_s is enough to escape: give a closed orbit, in km and km/s, and the body"
    )


@dataclass(frozen=True)
class Cartesian:
    """A state in J2000."""

    position: tuple
    velocity: tuple
    et: float | None
    centre: str | None  # if its frame or its file says
    mass_kg: float | None = None
    element_set: tuple[str, str] | None = None

    @classmethod
    def of(
        cls, r: Any, v: Any, frame: Any, frame_et: Any, et: Any, centre: str | None
    ) -> "Cartesian":
        r, v = frames.to_j2000(
            _vector("position_km", r), _vector("velocity_km_s", v), frame, frame_et
        )
        if not np.any(np.cross(r, v)):
            raise InputError(
                "velocity_km_s is along position_km, or one is zero: give a closed orbit"
            )
        if np.linalg.norm(v) > _FASTEST_KM_S:
            raise _escapes()
        if str(frame).strip().upper() not in frames.INERTIAL:
            require(
                centre in (None, "Earth"),
                "frame",
                frame,
                f"it is the Earth's; use J2000 for {centre}",
            )
            centre = "Earth"
        return cls(tuple(r), tuple(v), et, centre)

    def escapes(self, body: Body) -> bool:
        return bool(
            np.dot(self.velocity, self.velocity) * np.linalg.norm(self.position)
            >= 2 * body.mu_km3_s2
        )

    def __call__(self, setting: Setting) -> dict[str, Any]:
        body, et = setting.body, setting.et if self.et is None else self.et
        if self.centre not in (None, body.name):
            raise InputError(
                f"body is not the orbit's centre: set the body's name = \"{self.centre}\""
            )
        if self.element_set:  # SGP4's states have no such swings
            setting = setting.undisturbed()
        others = setting.disturbances or ()
        if any(map(varies, (*vars(body).values(), *others))):
            return {}  # the mean elements stay as they are while those vary
        needs_a_date = setting.equator != "J2000" or any(others)
        if needs_a_date and not known(et):
            return {}
        if self.escapes(body):
            raise _escapes()
        return _mean(self, setting._replace(et=et if needs_a_date else 0.0))


@lru_cache(maxsize=64)
def _zonal_mean(r: tuple, v: tuple, body: Body, zonal_degree: int, pole: float) -> np.ndarray:
    return mean_of(np.array(r), np.array(v), body, zonal_degree, pole)


def mean_elements(r: np.ndarray, v: np.ndarray, pole: float, setting: Setting) -> np.ndarray:
    """p in km, f, g, h, k and the true longitude, of a state in the equator's frame."""
    now = elements.from_cartesian(r, v, setting.body.mu_km3_s2, pole)
    # An orbit through the body is not flown; the transfer refuses it.
    if now[0] / (1 + np.hypot(now[1], now[2])) < 0.9 * setting.body.radius_km:
        return now
    mean = _zonal_mean(tuple(r), tuple(v), setting.body, setting.zonal_degree, pole)
    return resized(mean, r, v, pole, setting)


@lru_cache(maxsize=64)
def _mean(state: Cartesian, setting: Setting) -> dict[str, Any]:
    body = setting.body
    axes = frames.equator_axes(body.name, setting.equator, setting.et)
    r, v = axes @ state.position, axes @ state.velocity
    pole = 1.0 if np.cross(r, v)[2] >= 0 else -1.0
    now = elements.from_cartesian(r, v, body.mu_km3_s2, pole)
    mean = mean_elements(r, v, pole, setting)
    return {**named(mean, pole), "osculating": tuple(named(now, pole).values())}
