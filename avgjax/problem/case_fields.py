"""A whole request: two orbits, a spacecraft, a date, its limits, and the forces to model."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from avgjax.astro.air import AP_RANGE, F107_RANGE, MSIS
from avgjax.astro.body import AIR, EARTH, Body
from avgjax.astro.dates import either_epoch, to_utc
from avgjax.astro.ephemeris import Ephemeris
from avgjax.astro.frames import EQUATORS
from avgjax.astro.geopotential import HIGHEST_ORDER
from avgjax.astro.kernels import Absent
from avgjax.astro.space_weather import BUILT_IN, SpaceWeather, built_in
from avgjax.constants import AGEING_KEY, COSTATE_KEYS, DAY_S, FARTHEST_APOGEE, Number
from avgjax.errors import InputError
from avgjax.messages.celestrak import read_space_weather
from avgjax.problem import presets, safe_limits
from avgjax.problem.days_off import read_windows
from avgjax.problem.orbit import Orbit
from avgjax.problem.sources import Setting
from avgjax.problem.spacecraft import Spacecraft
from avgjax.problem.target import Aim, Target
from avgjax.values import (
    Record,
    array_module,
    choice,
    is_tracer,
    known,
    number,
    require,
    suggestion,
    switch,
)

SWITCHES = (
    "eclipse", "odd_zonals", "sun_gravity", "moon_gravity", "earth_gravity", "tides",
    "solar_pressure", "drag", "radiation",
)  # fmt: skip
MODEL_KEYS = (
    "preset", "equator", "zonal_degree", "j2_squared", "gravity_order", *SWITCHES, "atmosphere",
    "f107", "ap", "space_weather", "averaging", "nodes",
)  # fmt: skip
NEED_AN_AREA = ("drag", "solar_pressure")
CHOICES = {
    "objective": ("fuel", "time"),
    "arrive": ("at", "by"),
    "averaging": ("multi-arc", "single-arc"),
    "atmosphere": (*MSIS, "exponential"),
    "preset": presets.PRESETS,
}
_ROUNDING_KM = 1e-6


@dataclass(frozen=True, kw_only=True)
class CaseFields(Record):
    """A request's fields and their checks, which need no JAX. Users know it as `Transfer`."""

    initial: Orbit
    target: Target | Orbit
    spacecraft: Spacecraft
    epoch: Any = None
    epoch_et: Number = None
    days: Number = None
    objective: Literal["fuel", "time"] = "fuel"
    arrive: Literal["at", "by"] = "at"
    min_perigee_alt_km: Number = None
    max_apogee_alt_km: Number = None
    max_proton_fluence_cm2: Number = None
    no_burn: Any = ()
    rest_every_days: Number = None
    rest_days: Number = None
    body: Body = EARTH
    preset: Literal["real", "paper"] = "real"
    # Of these, one that is left out has the preset's value.
    equator: Any = None
    eclipse: Any = None
    zonal_degree: Any = None
    j2_squared: Any = None
    odd_zonals: Any = None
    gravity_order: Any = None
    sun_gravity: Any = None
    moon_gravity: Any = None
    earth_gravity: Any = None
    tides: Any = None
    solar_pressure: Any = None
    drag: Any = None
    atmosphere: Any = None
    f107: Number = None
    ap: Number = None
    space_weather: Any = None
    radiation: bool = False
    acceleration: Callable[..., Any] | None = None
    averaging: Literal["multi-arc", "single-arc"] = "multi-arc"
    nodes: int | None = None
    kernels: Sequence[str | os.PathLike] = ()
    costates: Mapping[str, float] | None = None

    _longest_days: ClassVar[int] = 36_525

    def __post_init__(self) -> None:
        kinds = {"initial": Orbit, "target": Target | Orbit, "spacecraft": Spacecraft, "body": Body}
        for name, kind in kinds.items():
            value = getattr(self, name)
            wanted = getattr(kind, "__name__", "Target")
            require(isinstance(value, kind), name, value, f"give an avgjax.{wanted}")
        self._read_numbers()
        self._read_preset()
        self._read_options()
        self._read_days_off()
        self._read_equator()
        self._check_forces()
        self._read_epoch()
        self._read_space_weather()
        self._set(initial=self.initial.about(self._setting))
        self._set(target=Target.about(self.target, self._setting))
        for name, orbit in (("initial", self.initial), ("target", self.aim)):
            self._check_limits(name, orbit)
        if self.costates is not None:
            self._set(costates=named_costates(self.costates))

    def _read_preset(self) -> None:
        preset = choice("preset", self.preset, presets.PRESETS)
        given = {key: value for key in presets.KEYS if (value := getattr(self, key)) is not None}
        self._set(**presets.defaults(preset, self.body, given) | given)
        for name in (name for name in NEED_AN_AREA if name in given):
            if switch(name, given[name]) and self.spacecraft.area_m2 is None:
                raise InputError(f"spacecraft.area_m2 is missing: {name} needs it")

    def _read_options(self) -> None:
        self._set(**{name: choice(name, getattr(self, name), CHOICES[name]) for name in CHOICES})
        self._set(**{name: switch(name, getattr(self, name)) for name in SWITCHES})
        if self.objective == "fuel" and self.days is None:
            raise InputError('days is missing: give the flight time, or set objective = "time"')
        if self.objective == "time" and self.days is not None:
            raise InputError('days is given with objective = "time": leave one of them out')
        if self.objective == "time" and self.arrive == "by":
            raise InputError('arrive is "by" with objective = "time": a deadline needs days')
        ranges = {"days": (0, self._longest_days), "f107": F107_RANGE, "ap": AP_RANGE}
        for name, (low, high) in ranges.items():
            if (value := getattr(self, name)) is not None:
                inside = (value >= low) & (value <= high)
                require(inside, name, value, f"give a value from {low:g} to {high:g}")
        if (floor := self.min_perigee_alt_km) is not None:
            require(floor >= 0, "min_perigee_alt_km", floor, "give an altitude of 0 or more")
        self._require_positive("max_apogee_alt_km", "max_proton_fluence_cm2")
        degree = number("zonal_degree", self.zonal_degree)
        require(degree in (0, 2, 3, 4, 5, 6), "zonal_degree", degree, "use 0 for none, or 2 to 6")
        order = number("gravity_order", self.gravity_order)
        remedy = f"use 0 for none, or 2 to {HIGHEST_ORDER}"
        require(order in (0, *range(2, HIGHEST_ORDER + 1)), "gravity_order", order, remedy)
        if self.nodes is not None:
            nodes = number("nodes", self.nodes)
            require(nodes in range(2, 2049), "nodes", nodes, "give a whole number from 2 to 2048")
            self._set(nodes=int(nodes))
        kernels = [self.kernels] if isinstance(self.kernels, str | os.PathLike) else self.kernels
        paths = isinstance(kernels, Sequence) and all(
            isinstance(path, str | os.PathLike) for path in kernels
        )
        require(paths, "kernels", kernels, "give a list of paths")
        kernels = tuple(
            path if isinstance(path, Absent) else os.path.abspath(os.path.expanduser(path))
            for path in kernels
        )
        self._set(zonal_degree=int(degree), gravity_order=int(order), kernels=kernels)

    def _read_days_off(self) -> None:
        self._set(no_burn=read_windows(self.no_burn))
        every, rest = self.rest_every_days, self.rest_days
        if (every is None) != (rest is None):
            missing = "rest_days" if rest is None else "rest_every_days"
            raise InputError(f"{missing} is missing: give both rest_days and rest_every_days")
        if every is not None:
            require(every >= 0.5, "rest_every_days", every, "give 0.5 or more, or a duty_cycle")
            remedy = "give more than 0, and less than rest_every_days"
            require((rest > 0) & (rest < every), "rest_days", rest, remedy)
        least = self.spacecraft.min_thrust_n
        if (self.no_burn or every is not None) and known(least) and least:
            raise InputError("min_thrust_n is given with no_burn or rest_days: leave one out")

    def _read_equator(self) -> None:
        name, given = self.body.name, self.equator is not None
        only = None if name == "Earth" else "J2000" if name is None else "of-date"
        equator = (
            choice("equator", self.equator, EQUATORS) if given else only or self.initial.equator
        )
        remedy = f"{name or 'a body with no name'} has only one equator here; leave it out"
        require(only in (None, equator), "equator", equator, remedy)
        is_squared = equator == "of-date" if self.j2_squared is None else self.j2_squared
        self._set(equator=equator, j2_squared=switch("j2_squared", is_squared))

    def _read_space_weather(self) -> None:
        if (weather := self.space_weather) is None:
            return
        if isinstance(weather, str) and weather.strip().lower() == BUILT_IN:
            weather = built_in()
        elif isinstance(weather, str | os.PathLike):
            weather = read_space_weather(Path(weather).expanduser())
        remedy = f'give "{BUILT_IN}", or the name of CelesTrak\'s file'
        require(isinstance(weather, SpaceWeather), "space_weather", weather, remedy)
        if self.has_drag and self.in_thermosphere:
            first = weather.date(weather.first_day)
            remedy = f"the space weather starts on {first}; give an older file, or f107 and ap"
            require(self.epoch_et >= (weather.first_day - 1) * DAY_S, "epoch", self.epoch, remedy)
        self._set(space_weather=weather)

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

    def _check_limits(self, name: str, orbit: Orbit | Aim) -> None:
        radius, floor, ceiling = (
            self.body.radius_km,
            self.min_perigee_alt_km,
            self.max_apogee_alt_km,
        )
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
        remedy = f"lower it to the {name} orbit's perigee altitude{_in_km(low)}"
        require(
            low >= (0.0 if floor is None else floor) - _ROUNDING_KM,
            "min_perigee_alt_km",
            floor,
            remedy,
        )
        if ceiling is not None:
            remedy = f"raise it to the {name} orbit's apogee altitude{_in_km(high)}"
            require(high <= ceiling + _ROUNDING_KM, "max_apogee_alt_km", ceiling, remedy)

    def _check_forces(self) -> None:
        body = self.body
        if self.acceleration is not None:
            remedy = "give a function of (r_km, v_km_s, seconds, mass_kg)"
            require(callable(self.acceleration), "acceleration", self.acceleration, remedy)
        for name in ("eclipse", "sun_gravity", "solar_pressure"):
            if getattr(self, name) and body.name is None:
                raise InputError(
                    f"{name} needs the Sun: for another body, give its name or set it to false"
                )
        if self.spacecraft.power_w is not None and body.name is None:
            raise InputError("spacecraft.power_w needs the Sun: give the body's name")
        if self.spacecraft.coverglass_um is not None and self.max_proton_fluence_cm2 is not None:
            raise InputError(
                "coverglass_um and max_proton_fluence_cm2 are both given, and a flight sums only "
                "one fluence: leave one out"
            )
        earths = {
            **{name: getattr(self, name) for name in ("moon_gravity", "odd_zonals", "tides")},
            "atmosphere": self.atmosphere != "exponential",
            "radiation": self.radiation,
            "max_proton_fluence_cm2": self.max_proton_fluence_cm2 is not None,
            "spacecraft.array_loss_per_decade": self.spacecraft.ages,
            "gravity_order": self.gravity_order > 0,
        }
        for name in (name for name, used in earths.items() if used and not body.is_earth):
            raise InputError(f"{name} is for the Earth alone: leave it out for another body")
        if self.earth_gravity and body.name != "Moon":
            raise InputError("earth_gravity is for the Moon alone: leave it out for another body")
        needs = {f"j{n}": "lower zonal_degree" for n in range(2, self.zonal_degree + 1)}
        for name, remedy in (needs | dict.fromkeys(AIR * self.drag, "turn off drag")).items():
            if getattr(body, name) is None:
                raise InputError(f"body.{name} is missing: give it, or {remedy}")
        if self.lifetime_years is not None and not self.drag:
            raise InputError("target.lifetime_years needs air: set drag = true under [model]")
        if self.lifetime_years is not None and not self.has_drag:
            raise InputError("spacecraft.area_m2 is missing: target.lifetime_years needs it")
        if body.name is None and getattr(self.target, "longitude_deg", None) is not None:
            raise InputError("target.longitude_deg needs a prime meridian: give the body's name")

    def require_solvable(self) -> None:
        remedy = 'that average has no Leibniz terms for Newton to use; solve with "multi-arc"'
        require(self.averaging == "multi-arc", "averaging", self.averaging, remedy)
        for name, orbit in (("initial", self.initial), ("target", self.aim)):
            if apsides := safe_limits.apsides_km(orbit, self.body.radius_km):
                self.require_averageable(f"the {name} orbit's apogee_alt_km", apsides[1])

    def require_averageable(self, name: str, apogee_alt_km: Number) -> None:
        if (ceiling := safe_limits.ceiling_alt_km(self)) is not None:
            remedy = (
                f"the {str(self.companion).title()}'s pull cannot be averaged that far out; stay "
                f"under its limit{_in_km(ceiling)}, or use a tool that flies each revolution"
            )
            require(apogee_alt_km <= ceiling + _ROUNDING_KM, name, apogee_alt_km, remedy)

    @property
    def _setting(self) -> Setting:
        orders = self.j2_squared, self.odd_zonals
        return Setting(self.body, self.zonal_degree, self.equator, self.epoch_et, *orders)

    @cached_property
    def aim(self) -> Aim:
        """The target as elements at departure, and the rates of its angles."""
        assert isinstance(self.target, Target)
        return self.target.aim(self._setting)

    @property
    def longitude_deg(self) -> Number:
        """The target's slot, or None."""
        return getattr(self.target, "longitude_deg", None)

    @property
    def phase_deg(self) -> Number:
        """The target's slot ahead of another satellite, or None."""
        return getattr(self.target, "phase_deg", None)

    @property
    def lifetime_years(self) -> Number:
        """The target's, or None."""
        return getattr(self.target, "lifetime_years", None)

    @cached_property
    def floor_alt_km(self) -> Number:
        """`min_perigee_alt_km`, or else the floor that holds without it."""
        given = self.min_perigee_alt_km
        return safe_limits.floor_alt_km(self) if given is None else given

    @property
    def ceiling_alt_km(self) -> Number:
        """The lower of `max_apogee_alt_km` and of where the average fails; or None."""
        given, safe = self.max_apogee_alt_km, safe_limits.ceiling_alt_km(self)
        if given is None or safe is None:
            return safe if given is None else given
        return array_module(given, safe).minimum(given, safe)

    @property
    def lacks_an_area(self) -> bool:
        """Whether drag or solar pressure would act, if the spacecraft had an `area_m2`."""
        return self.spacecraft.area_m2 is None and (self.drag or self.solar_pressure)

    @property
    def has_drag(self) -> bool:
        return self.drag and not self.lacks_an_area

    @property
    def in_thermosphere(self) -> bool:
        """Whether the air depends on the place and the time."""
        return self.drag and self.atmosphere != "exponential"

    @property
    def companion(self) -> str | None:
        """The body that pulls beside the Sun."""
        return "moon" if self.moon_gravity else "earth" if self.earth_gravity else None

    @property
    def model_keys(self) -> dict[str, Any]:
        """The keys of `[model]` as they are used. One that nothing reads is None."""
        keys = {key: getattr(self, key) for key in MODEL_KEYS}
        keys |= dict.fromkeys(NEED_AN_AREA * self.lacks_an_area, False)
        has_weather, by_day = self.has_drag and self.in_thermosphere, self.space_weather
        keys["space_weather"] = by_day.name if has_weather and by_day else None
        return keys | dict.fromkeys(() if has_weather and not by_day else ("f107", "ap"))

    @property
    def preset_keys(self) -> list[str]:
        """The keys that were left out, and so have the preset's values."""
        return [key for key in presets.KEYS if key not in self.named_keys]

    @property
    def summed_fluence_key(self) -> str:
        """The name of the fluence that a flight sums, and that ages the arrays."""
        has_glass = self.spacecraft.coverglass_um is not None
        return "equivalent_fluence_cm2" if has_glass else "proton_fluence_cm2"

    @property
    def has_radiation(self) -> bool:
        return self.radiation or self.max_proton_fluence_cm2 is not None or self.spacecraft.ages

    @property
    def ephemeris(self) -> Ephemeris:
        return Ephemeris.of(self.body.name or "Earth", tuple(map(os.fspath, self.kernels)))

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A new date moves the initial elements with it."""
        if changes.get("objective") == "time":
            changes.setdefault("days", None)
            changes.setdefault("arrive", "at")
        changes = dict.fromkeys(self.preset_keys) | changes
        if "epoch" in changes or "epoch_et" in changes:
            changes.setdefault("initial", self.initial.replace(epoch_et=None))
        elif getattr(changes.get("initial"), "epoch_et", None) is None:
            changes["epoch_et"] = self.epoch_et
        return super().replace(**{"epoch": None, "epoch_et": None, **changes})


def _in_km(altitude: Number) -> str:
    return f", {altitude:.3f} km" if known(altitude) else ""


def named_costates(costates: Any) -> dict[str, Number]:
    if not isinstance(costates, Mapping):
        layouts = {6: "pfghkm", 7: "pfghkLm", 9: COSTATE_KEYS}
        count = len(costates) if hasattr(costates, "__len__") else 0
        require(count in layouts, "costates", costates, "give six numbers: λp λf λg λh λk λm")
        costates = dict(zip(layouts[count], costates, strict=True))
    for key in costates.keys() - {*COSTATE_KEYS, AGEING_KEY}:
        raise InputError(f"costates.{key} is unknown: {suggestion(key, COSTATE_KEYS)}")
    return {key: number(f"costates.{key}", value) for key, value in costates.items()}
