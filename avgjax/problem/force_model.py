"""The forces to model: a case's `[model]`, `[body]` and `[ephemeris]`."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from avgjax.astro.air import AP_RANGE, F107_RANGE, MSIS
from avgjax.astro.body import AIR, EARTH, Body
from avgjax.astro.ephemeris import Ephemeris
from avgjax.astro.frames import EQUATORS
from avgjax.astro.geopotential import HIGHEST_ORDER
from avgjax.astro.kernels import Absent
from avgjax.astro.space_weather import BUILT_IN, SpaceWeather, built_in
from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.messages.celestrak import read_space_weather
from avgjax.problem import presets, safe_limits
from avgjax.signatures import File
from avgjax.values import (
    Record,
    choice,
    known,
    number,
    require,
    switch,
)

SWITCHES = (
    "eclipse", "odd_zonals", "sun_gravity", "moon_gravity", "earth_gravity", "tides",
    "solar_pressure", "drag", "radiation", "mean_longitude",
)  # fmt: skip
MODEL_KEYS = (
    "preset", "equator", "zonal_degree", "j2_squared", "gravity_order", *SWITCHES, "atmosphere",
    "f107", "ap", "space_weather", "averaging", "nodes",
)  # fmt: skip
SLOT_KEYS = ("longitude_deg", "phase_deg")
NEED_AN_AREA = ("drag", "solar_pressure")
CHOICES = {
    "objective": ("fuel", "time"),
    "arrive": ("at", "by"),
    "averaging": ("multi-arc", "single-arc"),
    "atmosphere": (*MSIS, "exponential"),
    "preset": presets.PRESETS,
}
ROUNDING_KM = 1e-6
_BY_PRESET: Any = None  # a key that is left out has the preset's value


@dataclass(frozen=True, kw_only=True)
class ForceModel(Record):
    body: Body = EARTH
    preset: Literal["real", "paper"] = "real"
    equator: str = _BY_PRESET
    eclipse: bool = _BY_PRESET
    zonal_degree: int = _BY_PRESET
    j2_squared: bool = _BY_PRESET
    odd_zonals: bool = _BY_PRESET
    gravity_order: int = _BY_PRESET
    sun_gravity: bool = _BY_PRESET
    moon_gravity: bool = _BY_PRESET
    earth_gravity: bool = _BY_PRESET
    tides: bool = _BY_PRESET
    solar_pressure: bool = _BY_PRESET
    drag: bool = _BY_PRESET
    atmosphere: str = _BY_PRESET
    f107: Number = None
    ap: Number = None
    space_weather: File = None
    mean_longitude: bool = _BY_PRESET
    radiation: bool = False
    acceleration: Callable[..., Any] | None = None
    averaging: Literal["multi-arc", "single-arc"] = "multi-arc"
    nodes: int | None = None
    kernels: Sequence[str | os.PathLike] = ()

    def _read_forces(self, usual_equator: str) -> None:
        require(isinstance(self.body, Body), "body", self.body, "give an avgjax.Body")
        self._read_numbers()
        preset = choice("preset", self.preset, presets.PRESETS)
        keys = [key for key in presets.KEYS if hasattr(self, key)]  # a coast has no floor
        given = {key: value for key in keys if (value := getattr(self, key)) is not None}
        defaults = presets.defaults(preset, self.body, given, self.has_a_slot)
        self._set(**{key: given.get(key, defaults[key]) for key in keys})
        self._read_options()
        self._read_equator(usual_equator)
        self._check_the_body()
        self._read_space_weather()

    def _read_options(self) -> None:
        for name in ("averaging", "atmosphere", "preset"):
            self._set(**{name: choice(name, getattr(self, name), CHOICES[name])})
        self._set(**{name: switch(name, getattr(self, name)) for name in SWITCHES})
        self._require_within("f107", *F107_RANGE)
        self._require_within("ap", *AP_RANGE)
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

    def _read_equator(self, usual: str) -> None:
        name, given = self.body.name, self.equator is not None
        only = None if name == "Earth" else "J2000" if name is None else "of-date"
        equator = choice("equator", self.equator, EQUATORS) if given else only or usual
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
        self._set(space_weather=weather)

    def _require_the_earth(self, used: dict[str, Any]) -> None:
        for name in (name for name in used if used[name] and not self.body.is_earth):
            raise InputError(f"{name} is for the Earth alone: leave it out for another body")

    def _check_the_body(self) -> None:
        body = self.body
        if self.acceleration is not None:
            remedy = "give a function of (r_km, v_km_s, seconds, mass_kg)"
            require(callable(self.acceleration), "acceleration", self.acceleration, remedy)
        for name in ("eclipse", "sun_gravity", "solar_pressure"):
            if getattr(self, name) and body.name is None:
                raise InputError(
                    f"{name} needs the Sun: for another body, give its name or set it to false"
                )
        self._require_the_earth({
            **{name: getattr(self, name) for name in ("moon_gravity", "odd_zonals", "tides")},
            "atmosphere": self.atmosphere != "exponential",
            "radiation": self.radiation,
            "gravity_order": self.gravity_order > 0,
        })  # fmt: skip
        if self.earth_gravity and body.name != "Moon":
            raise InputError("earth_gravity is for the Moon alone: leave it out for another body")
        needs = {f"j{n}": "lower zonal_degree" for n in range(2, self.zonal_degree + 1)}
        for name, remedy in (needs | dict.fromkeys(AIR * self.drag, "turn off drag")).items():
            if getattr(body, name) is None:
                raise InputError(f"body.{name} is missing: give it, or {remedy}")

    def require_averageable(self, name: str, apogee_alt_km: Number) -> None:
        if (ceiling := safe_limits.ceiling_alt_km(self)) is not None:
            remedy = (
                f"the {str(self.companion).title()}'s pull cannot be averaged that far out; stay "
                f"under its limit{in_km(ceiling)}, or use a tool that flies each revolution"
            )
            require(apogee_alt_km <= ceiling + ROUNDING_KM, name, apogee_alt_km, remedy)

    @property
    def has_a_slot(self) -> bool:
        """Whether there is a target that gives a place on its orbit."""
        return getattr(getattr(self, "target", None), "has_a_slot", False)

    @property
    def in_thermosphere(self) -> bool:
        """Whether the air depends on the place and the time."""
        return self.drag and self.atmosphere != "exponential"

    @property
    def companion(self) -> str | None:
        """The body that pulls beside the Sun."""
        return "moon" if self.moon_gravity else "earth" if self.earth_gravity else None

    @property
    def preset_keys(self) -> list[str]:
        """The keys that were left out, and so have the preset's values."""
        return [key for key in presets.KEYS if hasattr(self, key) and key not in self.named_keys]

    @property
    def ephemeris(self) -> Ephemeris:
        return Ephemeris.of(self.body.name or "Earth", tuple(os.fspath(x) for x in self.kernels))


def in_km(altitude: Number) -> str:
    return f", {altitude:.3f} km" if known(altitude) else ""
