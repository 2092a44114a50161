"""The orbit that a transfer aims for."""

import os
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from avgjax.astro import drift, frames
from avgjax.astro.dates import either_epoch
from avgjax.constants import DAY_S, Number
from avgjax.errors import InputError
from avgjax.problem.orbit import Orbit
from avgjax.problem.placement import check_ltan_and_longitude, node_deg
from avgjax.problem.sources import (
    ALTITUDES,
    ELEMENTS,
    Altitudes,
    Setting,
    check_elements,
)
from avgjax.signatures import Date, hides_private_fields
from avgjax.values import Record, array_module, choice, number, require, switch

_AIMS = (*ELEMENTS, *ALTITUDES, "ltan_h")
_MOTIONS = ("coasting", "steady")
_MOST_FROZEN_E = 0.02
LONGEST_YEARS, CONFIDENCES = 100, (0.1, 0.99)


class Aim(NamedTuple):
    """A target in elements, None where free. The angles are at departure, and turn steadily."""

    a_km: Number
    e: Number
    i_deg: Number
    raan_deg: Number
    argp_deg: Number
    perigee_alt_km: Number  # only one of the two is ever given here
    apogee_alt_km: Number
    raan_deg_day: Number = 0.0
    argp_deg_day: Number = 0.0

    def after(self, days: Number) -> "Aim":
        """With its angles as they are so long after departure."""
        raan = None if self.raan_deg is None else self.raan_deg + self.raan_deg_day * days
        argp = None if self.argp_deg is None else self.argp_deg + self.argp_deg_day * days
        return self._replace(raan_deg=raan, argp_deg=argp)


@hides_private_fields
@dataclass(frozen=True, kw_only=True)
class Target(Record):
    """The mean elements to reach. One left out is free, and so is the other altitude.

    With an `epoch`, the elements hold at that date, and move as a coasting spacecraft's would.
    `tle` or `file` gives a satellite's own elements and epoch. `ltan_h` stands for `raan_deg`,
    `sun_synchronous` for `i_deg`, and `frozen` for `e` and `argp_deg`. `lifetime_years` stands
    alone: any orbit that re-enters in that time, with a probability of `confidence`, which is 0.9
    by default. So does `graveyard`: the lowest orbit over GEO that stays clear of it.

    `longitude_deg` is a slot on a synchronous orbit. `phase_deg` is one too, so far ahead of that
    satellite along its orbit.
    """

    a_km: Number = None
    e: Number = None
    i_deg: Number = None
    raan_deg: Number = None
    argp_deg: Number = None
    perigee_alt_km: Number = None
    apogee_alt_km: Number = None
    longitude_deg: Number = None
    phase_deg: Number = None
    ltan_h: Number = None
    sun_synchronous: bool = False
    frozen: bool = False
    lifetime_years: Number = None
    graveyard: bool = False
    confidence: Number = None
    motion: str = "coasting"
    epoch_et: Number = None
    epoch: InitVar[Date] = None
    tle: InitVar[str | Sequence[str] | None] = None
    file: InitVar[str | os.PathLike | None] = None
    satellite: InitVar[str | int | None] = None
    # At the epoch, of the satellite that `phase_deg` counts from.
    true_anomaly_deg: float | None = None
    _orbit: Orbit | None = field(default=None, repr=False, compare=False)

    def __post_init__(self, epoch: Any, tle: Any, file: Any, satellite: Any) -> None:
        self._read_numbers()
        self._set(sun_synchronous=switch("sun_synchronous", self.sun_synchronous))
        self._set(frozen=switch("frozen", self.frozen))
        self._set(motion=choice("motion", self.motion, _MOTIONS))
        self._set(epoch_et=either_epoch(epoch, self.epoch_et))
        if tle is not None or file is not None:
            self._read_satellite(tle, file, satellite)
        elif satellite is not None:
            raise InputError("satellite is given with no file or tle: give one, or leave it out")
        check_elements(self)
        Altitudes(self.perigee_alt_km, self.apogee_alt_km).check(a_km=self.a_km, e=self.e)
        self._refuse("ltan_h", self.ltan_h is not None, "raan_deg", "epoch_et")
        self._refuse("sun_synchronous", self.sun_synchronous, "i_deg")
        check_ltan_and_longitude(self.ltan_h, self.longitude_deg)
        self._refuse("frozen", self.frozen, "e", "argp_deg", *ALTITUDES)
        self._check_phase()
        self._set(graveyard=switch("graveyard", self.graveyard))
        self._require_within("confidence", *CONFIDENCES)
        if self.is_a_disposal:
            self._check_disposal()
        elif self.confidence is not None:
            raise InputError(
                "confidence is given with no lifetime_years: give that, or leave it out"
            )
        elif all(getattr(self, name) is None for name in _AIMS):
            raise InputError(f"every element is free: give at least one of {', '.join(ELEMENTS)}")

    def _refuse(self, key: str, given: bool, *others: str) -> None:
        for other in (other for other in others if given and getattr(self, other) is not None):
            raise InputError(f"{key} and {other.removesuffix('_et')} are both given: leave one out")

    @property
    def is_a_disposal(self) -> bool:
        """Whether its orbit is to be searched for."""
        return self.graveyard or self.lifetime_years is not None

    def _check_disposal(self) -> None:
        key, years = "graveyard" if self.graveyard else "lifetime_years", self.lifetime_years
        self._refuse(
            key, True, *_AIMS, "longitude_deg", "epoch_et", *["lifetime_years"] * self.graveyard
        )
        for flag in (flag for flag in ("frozen", "sun_synchronous") if getattr(self, flag)):
            raise InputError(f"{key} and {flag} are both given: leave one out")
        if years is not None:
            remedy = f"give more than 0, and up to {LONGEST_YEARS}"
            require((years > 0) & (years <= LONGEST_YEARS), key, years, remedy)

    def _check_phase(self) -> None:
        if self.phase_deg is None:
            self._set(true_anomaly_deg=None)
            return
        self._refuse("phase_deg", True, "longitude_deg")
        require(abs(self.phase_deg) <= 360, "phase_deg", self.phase_deg, "give −360 to 360 degrees")
        if self._orbit is not None:
            self._set(true_anomaly_deg=self._orbit.true_anomaly_deg)
        has_shape = self.a_km is not None and (self.e is not None or self.frozen)
        has_shape |= self.perigee_alt_km is not None and self.apogee_alt_km is not None
        has_plane = self.raan_deg is not None and (self.i_deg is not None or self.sun_synchronous)
        if not (has_shape and has_plane and self.epoch_et is not None):
            raise InputError(
                "phase_deg counts from a satellite: give that one's tle or file, or its a_km, e, "
                "i_deg, raan_deg and epoch"
            )
        anomaly = 0.0 if self.true_anomaly_deg is None else self.true_anomaly_deg
        self._set(true_anomaly_deg=number("true_anomaly_deg", anomaly))

    @property
    def has_a_slot(self) -> bool:
        return self.longitude_deg is not None or self.phase_deg is not None

    def without_its_slot(self) -> Self:
        """The same orbit, which moves as it did."""
        motion = self.motion if self.longitude_deg is None else "steady"
        return self.replace(longitude_deg=None, phase_deg=None, motion=motion)

    @property
    def element_set(self) -> tuple[str, str] | None:
        """The two lines of a satellite that `phase_deg` counts from, if SGP4 is to fly it."""
        state = self._orbit and self._orbit._state
        return state.element_set if state and self.phase_deg is not None else None

    def _read_satellite(self, tle: Any, file: Any, satellite: Any) -> None:
        key = "file" if tle is None else "tle"
        self._refuse(key, True, *_AIMS, *["epoch_et"] * (tle is not None))
        if self.sun_synchronous or (tle is not None and file is not None):
            other = "sun_synchronous" if self.sun_synchronous else "file"
            raise InputError(f"{key} and {other} are both given: leave one out")
        if tle is None:
            orbit = Orbit.from_file(file or "", satellite=satellite, epoch_et=self.epoch_et)
        else:
            orbit = Orbit.from_tle(tle, satellite=satellite)
        self._set(**self._fields_of(orbit))

    @staticmethod
    def _fields_of(orbit: Orbit) -> dict[str, Any]:
        return {name: getattr(orbit, name) for name in (*ELEMENTS, "epoch_et")} | {"_orbit": orbit}

    @classmethod
    def about(cls, target: "Self | Orbit", setting: Setting) -> Self:
        """A satellite's elements depend on the body and the equator."""
        if isinstance(target, Orbit):
            for key in target.placement.decided.values():
                raise InputError(f"target is an Orbit with {key}: give an avgjax.Target with it")
            found = cls(**cls._fields_of(target.about(setting)))
            found._set(named_keys=frozenset())
        elif target._orbit is None:
            found = target
        else:
            found = Record.replace(target, **cls._fields_of(target._orbit.about(setting)))
            found._set(named_keys=target.named_keys)
        return found

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed."""
        if "epoch" in changes:
            changes["epoch_et"] = either_epoch(changes.pop("epoch"), changes.get("epoch_et"))
        kept = self._orbit if changes.keys() <= {"longitude_deg", "phase_deg", "motion"} else None
        return super().replace(**changes, _orbit=kept)

    def _frozen(self, aim: Aim, setting: Setting) -> Aim:
        if aim.a_km is None or aim.i_deg is None or setting.zonal_degree < 3:
            raise InputError(
                "target.frozen needs a_km, i_deg and J3: give them, and a zonal_degree of 3 or more"
            )
        cos_i = array_module(aim.i_deg).cos(aim.i_deg * np.pi / 180)
        gravity = setting.body, setting.zonal_degree, setting.j2_squared, setting.odd_zonals
        e_sin = drift.frozen_e_sin(aim.a_km, cos_i, *gravity)
        remedy = "so near the critical inclination no orbit is both frozen and round; give e"
        require(abs(e_sin) < _MOST_FROZEN_E, "target.frozen", True, remedy)
        return aim._replace(e=abs(e_sin), argp_deg=90.0 + 180.0 * (e_sin < 0))

    def aim(self, setting: Setting) -> Aim:
        """With the angles turning at their secular rates. `moving_target` adds all else."""
        body, degree = setting.body, setting.zonal_degree
        aim = Aim(*(getattr(self, name) for name in (*ELEMENTS, *ALTITUDES)))
        if aim.perigee_alt_km is not None and aim.apogee_alt_km is not None:
            shape = Altitudes(aim.perigee_alt_km, aim.apogee_alt_km).size_and_shape(body)
            aim = aim._replace(**shape, perigee_alt_km=None, apogee_alt_km=None)
        e = 0.0 if aim.e is None else aim.e
        if self.sun_synchronous:
            if (
                aim.a_km is None
                or (aim.e is None and not self.frozen)
                or not degree
                or body.name is None
            ):
                raise InputError(
                    "target.sun_synchronous needs a_km and e, or both altitudes, and J2 about a "
                    "named body: give them, with a zonal_degree of 2 or more"
                )
            aim = aim._replace(
                i_deg=drift.sun_synchronous_deg(
                    "target", aim.a_km, e, body, degree, setting.j2_squared
                )
            )
        if self.frozen:
            aim = self._frozen(aim, setting)
            e = aim.e
        if self.ltan_h is not None:
            node = node_deg("target.ltan_h", self.ltan_h, setting)
            sun, later = (frames.mean_sun_deg(t, setting.equator) for t in (0.0, DAY_S))
            return aim._replace(raan_deg=node, raan_deg_day=later - sun)
        if self.epoch_et is None or (aim.raan_deg is None and aim.argp_deg is None):
            return aim
        if aim.a_km is None or aim.i_deg is None:
            raise InputError("target.epoch needs a_km and i_deg, which set the drift: give them")
        cos_i = array_module(aim.i_deg).cos(aim.i_deg * np.pi / 180)
        node, apse = drift.rates_deg_day(aim.a_km, e, cos_i, body, degree, setting.j2_squared)
        apse = apse * (not self.frozen)
        days = (setting.et - self.epoch_et) / DAY_S
        if aim.raan_deg is None:  # on the equator, the perigee counts from a node that stands still
            node, apse = 0.0, apse + node * cos_i * (abs(cos_i) == 1)
        return aim._replace(
            raan_deg=None if aim.raan_deg is None else aim.raan_deg + node * days,
            argp_deg=None if aim.argp_deg is None else aim.argp_deg + apse * days,
            raan_deg_day=node,
            argp_deg_day=apse,
        )
