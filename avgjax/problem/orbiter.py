"""A spacecraft in orbit on a date, under the forces of a model. It has no engine and no aim."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

from avgjax.astro.body import SOLAR_PRESSURE_N_M2
from avgjax.astro.dates import either_epoch, to_utc
from avgjax.astro.kernels import Absent
from avgjax.constants import DAY_S, FARTHEST_APOGEE, Number
from avgjax.errors import InputError
from avgjax.problem import safe_limits
from avgjax.problem.force_model import MODEL_KEYS, NEED_AN_AREA, ForceModel
from avgjax.problem.mean_size import Disturbances
from avgjax.problem.orbit import Orbit
from avgjax.problem.sources import Setting
from avgjax.problem.spacecraft import Hull
from avgjax.problem.target import Aim
from avgjax.signatures import Date
from avgjax.values import (
    is_tracer,
    known,
    require,
    switch,
)


@dataclass(frozen=True, kw_only=True)
class Orbiter(ForceModel):
    initial: Orbit
    spacecraft: Hull
    epoch: Date = None
    epoch_et: Number = None
    days: Number = None

    _longest_days: ClassVar[int] = 36_525

    def __post_init__(self) -> None:
        require(isinstance(self.initial, Orbit), "initial", self.initial, "give an avgjax.Orbit")
        remedy = "give an avgjax.Spacecraft"
        require(isinstance(self.spacecraft, Hull), "spacecraft", self.spacecraft, remedy)
        if self.spacecraft.mass_kg is None:
            raise InputError("spacecraft.mass_kg is missing: add it under [spacecraft]")
        for name in (name for name in NEED_AN_AREA if getattr(self, name) is not None):
            if switch(name, getattr(self, name)) and self.spacecraft.area_m2 is None:
                raise InputError(f"spacecraft.area_m2 is missing: {name} needs it")
        self._read_forces(self.initial.equator)
        self._require_within("days", 0, self._longest_days)
        self._read_epoch()
        if (weather := self.space_weather) is not None and self.has_drag and self.in_thermosphere:
            first = weather.date(weather.first_day)
            remedy = f"the space weather starts on {first}; give an older file, or f107 and ap"
            require(self.epoch_et >= (weather.first_day - 1) * DAY_S, "epoch", self.epoch, remedy)
        self._set(initial=self.initial.about(self._setting))
        self._check_orbit("initial", self.initial)

    def _read_epoch(self) -> None:
        et, carried = either_epoch(self.epoch, self.epoch_et), self.initial.epoch_et
        if et is None and carried is None:
            raise InputError("epoch is missing: give a date such as 2008-04-01, or epoch_et")
        if known(et, carried) and abs(et - carried) > 1:
            raise InputError(
                f"epoch differs from {to_utc(carried)[0]}, the date of the initial state: leave "
                "epoch out, or use initial.replace(epoch_et=None) to move the elements as they are"
            )
        et = carried if et is None else et
        if not (is_tracer(et) or any(isinstance(kernel, Absent) for kernel in self.kernels)):
            days = 0 if self.days is None or is_tracer(self.days) else self.days
            self.ephemeris.check(et, et + days * DAY_S)
        self._set(epoch_et=et, epoch=to_utc(et)[0] + "Z" if known(et) else None)

    def _check_orbit(self, name: str, orbit: Orbit | Aim) -> None:
        radius = self.body.radius_km
        if (apsides := safe_limits.apsides_km(orbit, radius)) is None:
            return
        low, high = apsides
        if orbit.a_km is not None:
            bound = high + radius < FARTHEST_APOGEE * radius
            require(bound, f"{name}.a_km", orbit.a_km, "that orbit escapes; give it in km")
        if known(low) and low < 0:
            raise InputError(
                f"{name}.a_km and e put the perigee underground, at an altitude of "
                f"{low:.1f} km: raise a_km, which is measured from the centre, or lower e"
            )

    @property
    def _setting(self) -> Setting:
        orders = self.j2_squared, self.odd_zonals
        setting = Setting(self.body, self.zonal_degree, self.equator, self.epoch_et, *orders)
        if not self.mean_longitude:
            return setting
        craft, bodies = self.spacecraft, ("sun" if self.sun_gravity else None, self.companion)
        sunlight = 0.0
        if self.solar_pressure and not self.lacks_an_area:
            newtons = SOLAR_PRESSURE_N_M2 * craft.reflectivity * craft.area_m2
            sunlight = 1e-3 * newtons / craft.mass_kg
        others = Disturbances(tuple(filter(None, bodies)), self.gravity_order, sunlight)
        return setting._replace(disturbances=others)

    @property
    def lacks_an_area(self) -> bool:
        """Whether drag or solar pressure would act, if the spacecraft had an `area_m2`."""
        return self.spacecraft.area_m2 is None and (self.drag or self.solar_pressure)

    @property
    def has_drag(self) -> bool:
        return self.drag and not self.lacks_an_area

    @property
    def model_keys(self) -> dict[str, Any]:
        """The keys of `[model]` as they are used. One that nothing reads is None."""
        keys = {key: getattr(self, key) for key in MODEL_KEYS}
        keys |= dict.fromkeys(NEED_AN_AREA * self.lacks_an_area, False)
        has_weather, by_day = self.has_drag and self.in_thermosphere, self.space_weather
        keys["space_weather"] = by_day.name if has_weather and by_day else None
        return keys | dict.fromkeys(() if has_weather and not by_day else ("f107", "ap"))

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A new date moves the initial elements with it."""
        changes = dict.fromkeys(self.preset_keys) | changes
        if "epoch" in changes or "epoch_et" in changes:
            changes["initial"] = changes.get("initial") or self.initial.replace(epoch_et=None)
        elif getattr(changes.get("initial"), "epoch_et", None) is None:
            changes["epoch_et"] = self.epoch_et
        return super().replace(**{"epoch": None, "epoch_et": None, **changes})

    def arguments_for(self, kind: type) -> dict[str, Any]:
        """Those that it shares with another kind of case. A key that was left out stays out."""
        names = {item.name for item in fields(self)} & {item.name for item in fields(kind)}
        shared = {name: getattr(self, name) for name in names}
        return shared | dict.fromkeys(names.intersection([*self.preset_keys, "epoch"]))
