"""The kinds of leg, as users give them. Reading them needs no JAX."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from avgjax.constants import Number
from avgjax.errors import InputError
from avgjax.io.case import TABLES, TOP, read_table, read_target
from avgjax.problem.orbit import Orbit
from avgjax.problem.target import Target
from avgjax.values import Record, choice, require

MOST_TARGETS = 12
_LIMITS = tuple(key for key in TOP if key.startswith(("min_", "max_")))


@dataclass(frozen=True, kw_only=True)
class Leg(Record):
    name: str = ""

    def __post_init__(self) -> None:
        self._read_numbers()
        self._require_positive(*(key for key in ("days", "years") if hasattr(self, key)))
        self._set(name=str(self.name))

    @property
    def kind(self) -> str:
        return type(self).__name__.lower().removesuffix("leg")

    def _require_given(self, *names: str) -> None:
        for name in (name for name in names if getattr(self, name) is None):
            raise InputError(f"{name} is missing: a {self.kind} needs it")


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
        if self.objective is not None:
            self._set(objective=choice("objective", self.objective, ("fuel", "time")))
        if self.objective == "time" and self.days is not None:
            raise InputError('days is given with objective = "time": leave one of them out')
        self._set(arrive=choice("arrive", self.arrive, ("at", "by")))

    @property
    def limits(self) -> dict[str, Number]:
        return {key: value for key in _LIMITS if (value := getattr(self, key)) is not None}


@dataclass(frozen=True, kw_only=True)
class Burn(Leg):
    delta_v_m_s: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.delta_v_m_s is not None:
            require(self.delta_v_m_s >= 0, "delta_v_m_s", self.delta_v_m_s, "give 0 or more")


@dataclass(frozen=True, kw_only=True)
class Stay(Leg):
    days: Number = 0.0
    mass_change_kg: Number = 0.0
    area_m2: Number = None

    def __post_init__(self) -> None:
        self._read_numbers()
        self._set(name=str(self.name))
        self._require_positive("area_m2")
        require(0 <= self.days <= 36_525, "days", self.days, "give 0 to 36,525")


@dataclass(frozen=True, kw_only=True)
class Hold(Leg):
    years: Number = None
    within_deg: Number = None
    within_km: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_given("years")
        require(self.years <= 100, "years", self.years, "give at most 100")
        self._require_positive("within_deg", "within_km")
        if (self.within_deg is None) == (self.within_km is None):
            raise InputError("the box is unclear: give within_deg in GEO, or else within_km")


@dataclass(frozen=True, kw_only=True)
class Tour(Leg):
    targets: Any = None
    order: str = "best"
    after_each: Any = ()
    days: Number = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(order=choice("order", self.order, ("best", "given")))
        count = len(self.targets or ())
        most = MOST_TARGETS if self.order == "best" else 100
        require(0 < count <= most, "the count of targets", count, f"give 1 to {most}")

    def visits(self, order: tuple[int, ...]) -> list[Leg]:
        """Its legs, with the targets in this order."""
        pool, legs = None if self.days is None else self, []
        for name, target in (self.targets[n] for n in order):
            legs += [TransferLeg(name=name, target=target, _tour=pool), *self.after_each]
        return legs


KINDS = {"transfer": TransferLeg, "burn": Burn, "stay": Stay, "hold": Hold, "tour": Tour}


def keys_of(kind: type[Leg]) -> list[str]:
    return [item.name for item in fields(kind) if not item.name.startswith("_")]


def _target(given: Any, folder: Path) -> Target | Orbit:
    if isinstance(given, Target | Orbit):
        return given
    return read_target(read_table(given, TABLES["target"], "target"), folder)


def _named_target(given: Any, number: int, folder: Path) -> tuple[str, Target | Orbit]:
    """Its name is its own `name`, or the object's, or its file's, or its place in the list."""
    plain = dict(given) if isinstance(given, Mapping) else {}
    name = plain.pop("name", "")
    target = _target(plain if isinstance(given, Mapping) else given, folder)
    orbit = target if isinstance(target, Orbit) else target._orbit
    name = name or (orbit and orbit.names[0]) or Path(str(plain.get("file", ""))).stem
    return str(name or f"target {number}"), target


def _listed(name: str, value: Any) -> list:
    require(isinstance(value, list | tuple), name, value, "give a list")
    return list(value)


def _leg(given: Any, folder: Path) -> Leg:
    require(isinstance(given, Mapping), "it", given, "give a table of keys, with a kind")
    written = {str(key).strip().lower(): value for key, value in given.items()}
    kind = KINDS[choice("kind", written.pop("kind", None), KINDS)]
    values = read_table(written, keys_of(kind), "", homes=False)
    if "target" in values:
        values["target"] = _target(values["target"], folder)
    if "targets" in values:
        targets = enumerate(_listed("targets", values["targets"]), start=1)
        values["targets"] = tuple(_named_target(each, n, folder) for n, each in targets)
    if "after_each" in values:
        values["after_each"] = read_legs(_listed("after_each", values["after_each"]), folder)
        if any(isinstance(leg, Tour) for leg in values["after_each"]):
            raise InputError("after_each has a tour: make that a leg of its own")
    return kind(**values)


def read_legs(given: Any, folder: Path) -> tuple[Leg, ...]:
    """An error names its leg."""
    legs = []
    for number, each in enumerate(_listed("leg", given), start=1):
        try:
            legs.append(each if isinstance(each, Leg) else _leg(each, folder))
        except InputError as error:
            name = each.get("name") if isinstance(each, Mapping) else None
            raise InputError(f"{title(number, name)}: {error}") from None
    return tuple(legs)


def title(number: int, name: Any) -> str:
    return f"leg {number} ({name!s:.60})" if name else f"leg {number}"
