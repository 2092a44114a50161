"""The orbit that a transfer starts from."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from avgjax.astro.body import EARTH, NAMES, Body
from avgjax.astro.dates import either_epoch
from avgjax.astro.frames import EQUATORS
from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.messages import catalogue
from avgjax.messages.records import Entry, StateVector
from avgjax.problem.placement import Placement
from avgjax.problem.sources import (
    ALTITUDES,
    KEPLERIAN,
    Altitudes,
    Cartesian,
    Setting,
    check_elements,
)
from avgjax.signatures import hides_private_fields
from avgjax.values import Record, choice, is_tracer, number


@hides_private_fields
@dataclass(frozen=True, kw_only=True)
class Orbit(Record):
    """Mean elements about its `equator`. Make one with a `from_` method."""

    a_km: Number
    e: Number
    i_deg: Number = 0.0
    raan_deg: Number = 0.0
    argp_deg: Number = 0.0
    true_anomaly_deg: Number = 0.0
    epoch_et: Number = None
    equator: str = "J2000"
    # For an orbit made from a state: its osculating elements, in the order of the fields above.
    osculating: tuple[float, ...] | None = field(default=None, repr=False)
    # The object's name and international designator, which its OEM will carry.
    names: tuple[str, str] = field(default=("", ""), repr=False, compare=False)
    placement: Placement = field(default=Placement(), repr=False)
    _source: Altitudes | Cartesian | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._read_numbers()
        self._set(equator=choice("equator", self.equator, EQUATORS))
        check_elements(self)

    @classmethod
    def from_keplerian(
        cls,
        *,
        a_km: Number = None,
        e: Number = None,
        i_deg: Number = None,
        raan_deg: Number = None,
        argp_deg: Number = None,
        true_anomaly_deg: Number = None,
        perigee_alt_km: Number = None,
        apogee_alt_km: Number = None,
        sun_synchronous: bool = False,
        ltan_h: Number = None,
        longitude_deg: Number = None,
    ) -> Self:
        """From `a_km` and `e`, or from the two altitudes above the transfer's body.

        An angle left out is 0. `sun_synchronous` stands for `i_deg`, `ltan_h` for `raan_deg`, and
        `longitude_deg` for `true_anomaly_deg`, on the date of the transfer that it is given to.
        """
        angles: dict[str, Any] = {"i_deg": i_deg, "raan_deg": raan_deg, "argp_deg": argp_deg}
        angles["true_anomaly_deg"] = true_anomaly_deg
        placement = Placement.of(sun_synchronous, ltan_h=ltan_h, longitude_deg=longitude_deg)
        placement.refuse(angles)
        angles = {name: x for name, x in angles.items() if x is not None} | {"placement": placement}
        by_altitude = perigee_alt_km is not None or apogee_alt_km is not None
        given = zip(ALTITUDES, (perigee_alt_km, apogee_alt_km), strict=True)
        altitudes = Altitudes(*(None if x is None else number(name, x) for name, x in given))
        altitudes.check(a_km=a_km, e=e)
        needed = vars(altitudes) if by_altitude else {"a_km": a_km, "e": e}
        for name in (name for name, value in needed.items() if value is None):
            raise InputError(f"{name} is missing: give a_km and e, or {' and '.join(ALTITUDES)}")
        if not by_altitude:
            return cls(a_km=a_km, e=e, **angles)
        return cls(**altitudes.size_and_shape(EARTH), **angles, _source=altitudes)

    @classmethod
    def from_cartesian(
        cls,
        position_km: Any,
        velocity_km_s: Any,
        *,
        epoch: Any = None,
        epoch_et: float | None = None,
        frame: str = "J2000",
    ) -> Self:
        """From an osculating state in the frame J2000, GCRF, TEME, MOD, TOD or ITRF."""
        et = either_epoch(epoch, epoch_et)
        return cls._from_state(Cartesian.of(position_km, velocity_km_s, frame, et, et, None))

    @classmethod
    def from_tle(
        cls, tle: str | Sequence[str], line2: str | None = None, *, satellite: Any = None
    ) -> Self:
        """From a two-line element set: one text, with or without its title, or its two lines."""
        return cls._from_message(
            *catalogue.read_tle(tle if line2 is None else [tle, line2], satellite)
        )

    @classmethod
    def from_file(
        cls,
        file: str | os.PathLike,
        *,
        satellite: Any = None,
        epoch: Any = None,
        epoch_et: float | None = None,
    ) -> Self:
        """From TLEs, OMMs, an OPM or an OEM.

        `satellite` picks one of several, by catalogue number, designator or name. An OEM gives its
        state at `epoch`, or else its last.
        """
        et = either_epoch(epoch, epoch_et)
        return cls._from_message(*catalogue.read_file(Path(file).expanduser(), satellite, et))

    @classmethod
    def _from_message(cls, state: StateVector, entry: Entry) -> Self:
        centre = choice("CENTER_NAME", state.centre, NAMES)
        frame_et = state.epoch_et if state.frame_et is None else state.frame_et
        source = Cartesian.of(*state[:2], state.frame, frame_et, state.epoch_et, centre)
        source = replace(source, mass_kg=state.mass_kg, element_set=state.element_set)
        return cls._from_state(source, names=(entry.name, entry.designator))

    @classmethod
    def _from_state(cls, source: Cartesian, **given: Any) -> Self:
        """Its elements are about the Earth with J2, until a transfer says otherwise."""
        equator, body = EQUATORS[source.et is not None], Body(name=source.centre)
        orbit = cls(a_km=1, e=0, epoch_et=source.et, equator=equator, _source=source, **given)
        if source.centre is None and source.escapes(body):  # it may not escape from the real body
            orbit._set(**dict.fromkeys(KEPLERIAN, math.nan))
            return orbit
        return orbit.about(Setting(body, 2, equator, None))

    @property
    def _state(self) -> Cartesian | None:
        return self._source if isinstance(self._source, Cartesian) else None

    def as_osculating(self) -> Self:
        """What the unaveraged model starts from: the state if one was given, else the elements."""
        if self.osculating is None:
            return self
        return self.replace(**dict(zip(KEPLERIAN, self.osculating, strict=True)))

    def about(self, setting: Setting) -> Self:
        """The mean elements there. Typed ones stand as they are, about whichever equator."""
        if self._source is None and self.equator == setting.equator and not self.placement.decided:
            return self
        changes = {} if self._source is None else self._source(setting)
        changes |= self.placement.angles(vars(self) | changes, setting)
        return super().replace(**changes, equator=setting.equator)

    def unplaced(self) -> Self:
        """With its angles as they are now, to keep them on any other date."""
        return super().replace(placement=Placement())

    def replace(self, **changes: Any) -> Self:
        """A copy with some elements or altitudes changed."""
        if changes.keys() <= {"epoch_et", "names"}:
            return super().replace(**changes)
        placed = {name: changes.pop(name, x) for name, x in vars(self.placement).items()}
        changes |= {"osculating": None, "placement": Placement.of(**placed)}
        changes["placement"].refuse(changes)
        # A transfer finds these anew, perhaps after their trace has ended.
        changes |= {x: 0.0 for x in changes["placement"].decided if is_tracer(getattr(self, x))}
        altitudes = {name: changes.pop(name) for name in ALTITUDES if name in changes}
        by_altitude = isinstance(self._source, Altitudes)
        if altitudes:
            now = vars(self._source) if by_altitude else {}
            shape = {name: changes.pop(name, None) for name in ("a_km", "e")}
            orbit = self.from_keplerian(**{**now, **altitudes}, **shape)
            return super().replace(**changes, a_km=orbit.a_km, e=orbit.e, _source=orbit._source)
        keeps = by_altitude and not {"a_km", "e"} & changes.keys()
        return super().replace(**changes, _source=self._source if keeps else None)
