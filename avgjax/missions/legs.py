"""The kinds of leg, as users give them. Reading them needs no JAX."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.io.case import TABLES, TOP, read_spacecraft, read_table, read_target
from avgjax.problem.orbit import Orbit
from avgjax.problem.spacecraft import Spacecraft
from avgjax.problem.target import Target
from avgjax.values import Record, choice, number, require, switch, whole

MOST_TARGETS, MOST_LEGS, MOST_SATELLITES, _MOST_THRUSTERS = 12, 1000, 300, 24
ROUND_E = 0.05  # the greatest eccentricity that can be held
_LIMITS = tuple(key for key in TOP if key.startswith(("min_", "max_")))
_OF_A_PLAIN_ENGINE = ("thrust_n", "isp_s")
_OF_A_TABLE = (
    "throttle_table", "power_w", "battery_wh", "array_loss_per_decade", "array_knee_cm2",
    "coverglass_um", "array_w", "bus_w", "battery_efficiency",
)  # fmt: skip


def _direction(name: str, given: Any) -> tuple[float, ...]:
    """As a unit vector."""
    remedy = "give three numbers, radial, along and normal, which are not all zero"
    is_three = isinstance(given, list | tuple | np.ndarray) and len(given) == 3
    require(is_three, name, given, remedy)
    parts = np.array([number(name, part) for part in given])
    require(parts.any(), name, given, remedy)
    return tuple((parts / np.linalg.norm(parts)).tolist())


@dataclass(frozen=True, kw_only=True)
class Leg(Record):
    name: str = ""
    spacecraft: dict[str, Any] | None = None  # the keys that it has for this leg alone
    delta_v_margin: Number = None

    def __post_init__(self) -> None:
        self._read_numbers()
        self._set(name=str(self.name))
        self._require_within("delta_v_margin", 0, 10)
        for key in {"mass_kg", "dry_mass_kg"} & (self.spacecraft or {}).keys():
            raise InputError(f"spacecraft.{key} is the mission's: use a stay's mass_change_kg")

    @property
    def kind(self) -> str:
        return type(self).__name__.lower().removesuffix("leg")

    def craft_from(self, craft: Spacecraft) -> Spacecraft:
        """The spacecraft with this leg's keys. Its engine replaces the mission's, of any kind."""
        if not (own := self.spacecraft):
            return craft
        replaced = _OF_A_TABLE if own.keys() & _OF_A_PLAIN_ENGINE else ()
        replaced = _OF_A_PLAIN_ENGINE if "throttle_table" in own else replaced
        return craft.replace(**dict.fromkeys(replaced) | own)

    def _require_given(self, *names: str) -> None:
        for name in (name for name in names if getattr(self, name) is None):
            raise InputError(f"{name} is missing: a {self.kind} needs it")

    def _require_not_negative(self, *names: str) -> None:
        for name in (name for name in names if getattr(self, name) is not None):
            require(getattr(self, name) >= 0, name, getattr(self, name), "give 0 or more")


def _read_the_objective(leg: "TransferLeg | Deploy") -> None:
    if leg.objective is not None:
        leg._set(objective=choice("objective", leg.objective, ("fuel", "time")))
    if leg.objective == "time" and leg.days is not None:
        raise InputError('days is given with objective = "time": leave one of them out')


@dataclass(frozen=True, kw_only=True)
class TransferLeg(Leg):
    target: Any = None
    days: Number = None
    objective: Any = None  # by default "fuel", if the leg or the mission has days
    arrive: str = "at"
    min_perigee_alt_km: Number = None
    max_apogee_alt_km: Number = None
    max_proton_fluence_cm2: Number = None
    _tour: Any = field(default=None, compare=False)  # whose days it shares, if that has its own

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_given("target")
        self._require_positive("days")
        _read_the_objective(self)
        self._set(arrive=choice("arrive", self.arrive, ("at", "by")))

    @property
    def limits(self) -> dict[str, Number]:
        return {key: value for key in _LIMITS if (value := getattr(self, key)) is not None}


@dataclass(frozen=True, kw_only=True)
class Burn(Leg):
    delta_v_m_s: Number = None
    direction: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_not_negative("delta_v_m_s")
        if self.direction is not None:
            self._set(direction=_direction("direction", self.direction))


@dataclass(frozen=True, kw_only=True)
class Allowance(Leg):
    delta_v_m_s: Number = None
    propellant_kg: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_not_negative("delta_v_m_s", "propellant_kg")
        if (self.delta_v_m_s is None) == (self.propellant_kg is None):
            raise InputError("an allowance needs delta_v_m_s or propellant_kg: give one of them")


@dataclass(frozen=True, kw_only=True)
class Stay(Leg):
    days: Number = 0.0
    mass_change_kg: Number = 0.0
    area_m2: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("area_m2")
        require(0 <= self.days <= 36_525, "days", self.days, "give 0 to 36,525")


@dataclass(frozen=True, kw_only=True)
class Hold(Leg):
    years: Number = None
    within_deg: Number = None
    within_km: Number = None
    within_min: float | bool | None = None
    north_south: bool = True
    thrusters: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_given("years")
        self._require_positive("years", "within_deg", "within_km")
        require(self.years <= 100, "years", self.years, "give at most 100")
        self._require_within("within_deg", 0, 20)
        self._require_within("within_km", 0, 10_000)
        self._set(north_south=switch("north_south", self.north_south))
        if not isinstance(self.within_min, bool | None):
            self._set(within_min=number("within_min", self.within_min))
            remedy = "give more than 0 and up to 120, or false"
            require(0 < (self.within_min or 0) <= 120, "within_min", self.within_min, remedy)
        if self.within_deg is None and self.within_km is None:
            raise InputError("the box is missing: give within_deg in GEO, or else within_km")
        if self.thrusters is not None:
            count = len(_listed("thrusters", self.thrusters))
            remedy = f"give 1 to {_MOST_THRUSTERS}"
            require(0 < count <= _MOST_THRUSTERS, "the count of thrusters", count, remedy)
            self._set(thrusters=tuple(_direction("thrusters", row) for row in self.thrusters))


@dataclass(frozen=True, kw_only=True)
class Tour(Leg):
    targets: Any = None
    order: str = "best"
    after_each: Any = ()
    days: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("days")
        self._set(order=choice("order", self.order, ("best", "given")))
        count = len(self.targets or ())
        most = MOST_TARGETS if self.order == "best" else 100
        require(0 < count <= most, "the count of targets", count, f"give 1 to {most}")

    def visits(self, order: tuple[int, ...]) -> list[Leg]:
        """Its legs, with the targets in this order."""
        pool, legs = None if self.days is None else self, []
        own = {"spacecraft": self.spacecraft, "delta_v_margin": self.delta_v_margin}
        for name, target in (self.targets[n] for n in order):
            legs += [TransferLeg(name=name, target=target, _tour=pool, **own), *self.after_each]
        return legs


@dataclass(frozen=True, kw_only=True)
class Deploy(Leg):
    planes: Any = None
    per_plane: Any = None
    phasing: Any = 0
    spread_deg: Number = 360.0
    target: Any = None
    days: Number = None
    objective: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_given("planes", "per_plane", "target")
        for name in ("planes", "per_plane", "phasing"):  # a sweep's axis has floats
            if isinstance(value := getattr(self, name), float) and value.is_integer():
                self._set(**{name: int(value)})
        for name in ("planes", "per_plane"):
            self._set(**{name: whole(name, getattr(self, name), 1, MOST_SATELLITES)})
        count, remedy = self.planes * self.per_plane, f"give at most {MOST_SATELLITES} in a launch"
        require(count <= MOST_SATELLITES, "planes times per_plane", count, remedy)
        self._set(phasing=whole("phasing", self.phasing, 0, self.planes - 1))
        self._require_positive("days", "spread_deg")
        self._require_within("spread_deg", 0, 360)
        _read_the_objective(self)


KINDS = {
    "transfer": TransferLeg,
    "burn": Burn,
    "stay": Stay,
    "hold": Hold,
    "allowance": Allowance,
    "tour": Tour,
    "deploy": Deploy,
}


def keys_of(kind: type[Leg]) -> list[str]:
    return [item.name for item in fields(kind) if not item.name.startswith("_")]


def _target(given: Any, folder: Path) -> Target | Orbit:
    if isinstance(given, Target | Orbit):
        return given
    return read_target(read_table(given, TABLES["target"], "target"), folder)


def _named_target(given: Any, count: int, folder: Path) -> tuple[str, Target | Orbit]:
    """Its name is its own `name`, or the object's, or its file's, or its place in the list."""
    plain = dict(given) if isinstance(given, Mapping) else {}
    name = plain.pop("name", "")
    target = _target(plain if isinstance(given, Mapping) else given, folder)
    orbit = target if isinstance(target, Orbit) else target._orbit
    name = name or (orbit and orbit.names[0]) or Path(str(plain.get("file", ""))).stem
    return str(name or f"target {count}"), target


def _listed(name: str, value: Any) -> list:
    require(isinstance(value, list | tuple | np.ndarray), name, value, "give a list")
    return list(value)


def _leg(given: Any, folder: Path) -> Leg:
    require(isinstance(given, Mapping), "it", given, "give a table of keys, with a kind")
    written = {str(key).strip().lower(): value for key, value in given.items()}
    kind = KINDS[choice("kind", written.pop("kind", None), KINDS)]
    values = read_table(written, keys_of(kind), "", homes=False)
    if "target" in values:
        values["target"] = _target(values["target"], folder)
    if "spacecraft" in values:
        values["spacecraft"] = read_spacecraft(values["spacecraft"], folder)
    if "targets" in values:
        targets = enumerate(_listed("targets", values["targets"]), start=1)
        values["targets"] = tuple(_named_target(each, n, folder) for n, each in targets)
    if "after_each" in values:
        values["after_each"] = read_legs(_listed("after_each", values["after_each"]), folder)
        if any(isinstance(leg, Tour) for leg in values["after_each"]):
            raise InputError("after_each has a tour: make that a leg of its own")
    return kind(**values)


def require_few_enough(count: int) -> None:
    remedy = f"give at most {MOST_LEGS:,}, with a tour's visits"
    require(count <= MOST_LEGS, "the count of legs", count, remedy)


def read_legs(given: Any, folder: Path) -> tuple[Leg, ...]:
    """An error names its leg."""
    legs, given = [], _listed("leg", given)
    require_few_enough(len(given))
    for count, each in enumerate(given, start=1):
        try:
            legs.append(each if isinstance(each, Leg) else _leg(each, folder))
        except InputError as error:
            name = each.get("name") if isinstance(each, Mapping) else None
            raise InputError(f"{title(count, name)}: {error}") from None
    return tuple(legs)


def title(count: int, name: Any) -> str:
    return f"leg {count} ({name!s:.60})" if name else f"leg {count}"
