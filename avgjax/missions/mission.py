"""A mission: a spacecraft, a start, and a list of legs."""

import re
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import fields
from pathlib import Path
from typing import Any, Self

import numpy as np

from avgjax.errors import InputError
from avgjax.io.case import from_stored, from_tables, read_spacecraft, read_table, to_tables
from avgjax.missions.legs import (
    ROUND_E,
    Burn,
    Deploy,
    Leg,
    Tour,
    TransferLeg,
    keys_of,
    read_legs,
    require_few_enough,
    title,
)
from avgjax.missions.places import client_of
from avgjax.problem.departure import Departure
from avgjax.problem.parameters import PLACES, values_of, vary
from avgjax.problem.spacecraft import Spacecraft
from avgjax.problem.transfer import Transfer, transfer_after
from avgjax.values import is_tracer, number, require, suggestion

_OWN_KEYS = ("leg", "days", "margin", "residuals", "launcher")
_OWN_NUMBERS = ("days", "margin", "residuals")
_HINTS = {"direction": "give one such as [0, -1, 0], which brakes", "delta_v_m_s": "give it"}
_UNFOUND_LOAD = 2.0  # times the dry mass: what stands for a mass that is to be found


def _curve(launcher: Any) -> np.ndarray | None:
    """A row for each apogee in km, with the mass in kg that the launcher takes there."""
    if launcher is None:
        return None
    rows = read_table(launcher, ["mass_by_apogee"], "launcher").get("mass_by_apogee")
    remedy = "give rows of an apogee altitude and a mass, with the apogees rising"
    try:
        curve = np.array(rows, float).reshape(len(rows or ()), 2)
    except (TypeError, ValueError):
        curve = np.zeros((0, 2))
    is_curve = len(curve) and np.all(np.isfinite(curve) & (curve > 0))
    require(is_curve and np.all(np.diff(curve[:, 0]) > 0), "launcher.mass_by_apogee", rows, remedy)
    return curve


def _parts(leg: Leg) -> list[Leg]:
    return leg.visits(tuple(range(len(leg.targets)))) if isinstance(leg, Tour) else [leg]


def _with_its_clients(start: Departure, leg: Leg) -> Leg:
    if not isinstance(leg, Tour):
        return leg
    return leg.replace(targets=tuple((name, client_of(start, x)) for name, x in leg.targets))


class Mission:
    """The arguments are those of a `Transfer`, with `legs` in place of its target.

    Each leg is a dict with the keys of a case file's `[[leg]]`. `days` are shared by the transfers
    that give none. `margin` is a share of the propellant that is burnt, and `residuals` one of what
    is loaded. `launcher` is `{"mass_by_apogee": rows}`.
    """

    def __init__(
        self,
        *,
        legs: Sequence[Mapping[str, Any] | Leg] | None = None,
        days: float | None = None,
        margin: float = 0.0,
        residuals: float = 0.0,
        launcher: Mapping[str, Any] | None = None,
        **start: Any,
    ) -> None:
        legs = start.pop("leg", legs)
        known = [item.name for item in fields(Transfer) if item.init]
        for key in start.keys() - {item.name for item in fields(Departure)}:
            remedy = "give it in a leg" if key in known else suggestion(key, known)
            raise InputError(f"{key} is not a key of a mission: {remedy}")
        for key in {"initial", "spacecraft"} - start.keys():
            raise InputError(f"{key} is missing: a mission needs it")
        craft = start["spacecraft"]
        if has_no_mass := isinstance(craft, Spacecraft) and craft.mass_kg is None:
            start["spacecraft"] = craft.replace(mass_kg=_UNFOUND_LOAD * craft.dry_mass_kg)
        own = {"leg": legs, "days": days, "margin": margin, "residuals": residuals}
        self._read(Departure(**start), own | {"launcher": launcher}, has_no_mass, Path())

    def _read(self, start: Departure, own: dict[str, Any], has_no_mass: bool, folder: Path) -> Self:
        legs = read_legs(own.get("leg") or [], folder)
        self.start, self.legs = start, tuple(_with_its_clients(start, leg) for leg in legs)
        self.launcher = _curve(own.get("launcher"))
        self.finds_its_load = has_no_mass and self.launcher is None
        self.days = None if own.get("days") is None else number("days", own["days"])
        self.margin = number("margin", own.get("margin", 0.0))
        self.residuals = number("residuals", own.get("residuals", 0.0))
        return self._checked()

    def parts(self) -> list[Leg]:
        """Its legs, with a tour's visits in their given order."""
        return [part for leg in self.legs for part in _parts(leg)]

    def _checked(self) -> Self:
        legs = self.parts()
        parts = [
            self,
            *legs,
            *(leg.target for leg in legs if isinstance(leg, TransferLeg | Deploy)),
        ]
        numbers = [
            *values_of(self.start).values(),
            *(x for part in parts for x in vars(part).values()),
        ]
        if any(map(is_tracer, numbers)):
            raise InputError(
                "a mission cannot be traced: sweep it, or differentiate one leg's solve"
            )
        require(self.legs, "leg", [], "give at least one")
        require_few_enough(len(legs))
        require(0 <= self.residuals <= 0.5, "residuals", self.residuals, "give 0 to 0.5")
        require(self.days is None or self.days > 0, "days", self.days, "give a value above 0")
        require(0 <= self.margin <= 1, "margin", self.margin, "give a fraction from 0 to 1")
        if self.launcher is not None:
            perigee, lowest = self.perigee_alt_km, self.launcher[0, 0]
            require(
                lowest >= perigee, "launcher.mass_by_apogee", lowest, "that is under the perigee"
            )
        transfers_left = sum(isinstance(leg, TransferLeg) for leg in legs)
        for count, leg in enumerate(self.legs, start=1):
            try:
                for part in _parts(leg):
                    transfers_left -= isinstance(part, TransferLeg)
                    self._check_leg(part, transfers_left > 0)
            except InputError as error:
                raise InputError(f"{title(count, leg.name)}: {error}") from None
        deploys = [leg for leg in legs if isinstance(leg, Deploy)]
        require(len(deploys) < 2, "the count of deploy legs", len(deploys), "give one for a launch")
        self.deploy = deploys[0] if deploys else None
        self.has_a_slot = bool(deploys) or any(getattr(x, "has_a_slot", False) for x in parts[1:])
        return self

    def _check_leg(self, leg: Leg, is_before_a_transfer: bool) -> None:
        start, craft = self.start, leg.craft_from(self.start.spacecraft)
        start = start.replace(spacecraft=craft) if leg.spacecraft else start
        if isinstance(leg, Burn):
            if craft.chemical_isp_s is None:
                raise InputError("spacecraft.chemical_isp_s is missing: a burn needs it")
            for key in ("direction", "delta_v_m_s"):
                if getattr(leg, key) is None and not is_before_a_transfer:
                    raise InputError(
                        f"{key} is missing, and no later transfer decides it: {_HINTS[key]}"
                    )
        if isinstance(leg, Deploy):
            self._check_the_deploy(leg, transfer_after(start, target=leg.target, objective="time"))
        if isinstance(leg, TransferLeg):
            transfer_after(start, target=leg.target, objective="time")
            has_days = leg.days or leg._tour or self.days
            if not has_days and (leg.objective == "fuel" or leg.arrive == "by"):
                raise InputError("days is missing: give the leg's, or the mission's")

    def _check_the_deploy(self, leg: Deploy, transfer: Transfer) -> None:
        aim = transfer.aim
        if aim.a_km is None:
            raise InputError("target.a_km is missing: a deploy needs it, or both altitudes")
        require((aim.e or 0) <= ROUND_E, "target.e", aim.e, f"a deploy is for up to {ROUND_E}")
        remedy = "an equatorial pattern has one plane"
        require(leg.planes == 1 or aim.i_deg not in (0, 180), "planes", leg.planes, remedy)
        if leg.objective != "time":
            remedy = 'give the leg its own, or objective = "time"'
            require((self.days_of(leg) or 0) > 0, "days", leg.days, remedy)

    def days_of(self, leg: Deploy) -> float | None:
        """Its own, or else what the other legs leave of the mission's."""
        others = [getattr(other, "days", 0.0) for other in self.legs if other is not leg]
        if leg.days or leg.objective == "time" or self.days is None or None in others:
            return leg.days
        return self.days - sum(others)

    @property
    def perigee_alt_km(self) -> float:
        """At the start."""
        return self.start.initial.a_km * (1 - self.start.initial.e) - self.start.body.radius_km

    @property
    def is_for_the_fewest_days(self) -> bool:
        """Whether some transfer has no days, and there are none to share."""
        days = [leg.days for leg in self.legs if isinstance(leg, TransferLeg | Tour | Deploy)]
        tours = [leg for leg in self.legs if isinstance(leg, Tour) and leg.days is not None]
        return self.days is None and None in days and not tours

    def varied(self, values: Mapping[str, float]) -> Self:
        """A copy with other numbers: its own, a case's, or a leg's, as `leg_2_years`."""
        mission, legs, others = copy(self), list(self.legs), {}
        for name, value in values.items():
            if name == "days" and self.days is None and self.deploy in legs:
                place = legs.index(self.deploy)
                legs[place] = legs[place].replace(days=value, objective=None)
            elif name in _OWN_NUMBERS:
                setattr(mission, name, number(name, value))
            elif (of_a_leg := re.fullmatch(r"leg_([1-9]\d*)_(\w+)", name)) and int(
                of_a_leg[1]
            ) <= len(legs):
                leg, key = legs[place := int(of_a_leg[1]) - 1], of_a_leg[2]
                if key.startswith("target_") and isinstance(leg, TransferLeg | Deploy):
                    key, value = (
                        "target",
                        leg.target.replace(**{key.removeprefix("target_"): value}),
                    )
                if key.startswith("spacecraft_"):
                    own = {key.removeprefix("spacecraft_"): value}
                    key, value = "spacecraft", (leg.spacecraft or {}) | own
                legs[place] = leg.replace(**{key: value})
            elif name in PLACES and not name.startswith("target_"):
                others[name] = value
            else:
                raise InputError(
                    f"{name} is not a number of this mission: use a case's, or leg_N_KEY"
                )
        mission.finds_its_load &= "mass_kg" not in others
        if mission.finds_its_load and "dry_mass_kg" in others:
            others["mass_kg"] = _UNFOUND_LOAD * others["dry_mass_kg"]
        mission.start, mission.legs = vary(self.start, others), tuple(legs)
        return mission._checked()

    def _leg_table(self, leg: Leg) -> dict[str, Any]:
        def plain(target: Any) -> dict[str, Any]:
            return to_tables(transfer_after(self.start, target=target, objective="time"))["target"]

        table = {
            key: value for key in keys_of(type(leg)) if (value := getattr(leg, key)) is not None
        }
        if "throttle_table" in table.get("spacecraft", ()):
            rows = leg.craft_from(self.start.spacecraft).throttle_table
            table["spacecraft"] = table["spacecraft"] | {"throttle_table": list(map(list, rows))}
        if isinstance(leg, TransferLeg | Deploy):
            table["target"] = plain(leg.target)
        if isinstance(leg, Tour):
            table["targets"] = [{"name": name, **plain(target)} for name, target in leg.targets]
            table["after_each"] = list(map(self._leg_table, leg.after_each))
        return {"kind": leg.kind, **table}

    def to_tables(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """As plain values: the tables of its start, and its own keys."""
        own = {"margin": self.margin, "leg": list(map(self._leg_table, self.legs))}
        own |= {"residuals": self.residuals} if self.residuals else {}
        own |= {} if self.days is None else {"days": self.days}
        if self.launcher is not None:
            own["launcher"] = {"mass_by_apogee": self.launcher.tolist()}
        start = to_tables(self.start)
        if self.finds_its_load:
            del start["spacecraft"]["mass_kg"]
        return start, own

    @classmethod
    def _of(cls, read: Callable, case: dict[str, Any], own: dict[str, Any], folder: Path) -> Self:
        """A launcher, or the load that is found, will take the place of a mass that is left out."""
        craft, orbit = read_spacecraft(case.get("spacecraft", {}), folder), case.get("initial")
        has_no_mass, curve = "mass_kg" not in craft, _curve(own.get("launcher"))
        if has_no_mass and (curve is not None or craft.get("dry_mass_kg")):
            unfound = _UNFOUND_LOAD * number("dry_mass_kg", craft.get("dry_mass_kg", 0.0))
            craft["mass_kg"] = unfound if curve is None else curve[:, 1].max()
            case = case | {"spacecraft": craft}
        if curve is not None and isinstance(orbit, dict) and "perigee_alt_km" in orbit:
            orbit.setdefault("apogee_alt_km", curve[0, 0])
        return cls.__new__(cls)._read(read(case, folder, Departure), own, has_no_mass, folder)

    @classmethod
    def from_stored(cls, start: dict[str, Any], own: dict[str, Any], folder: Path) -> Self:
        return cls._of(from_stored, start, own, folder)

    @classmethod
    def from_tables(cls, case: dict[str, Any], folder: Path) -> Self:
        case = {key.strip().lower(): value for key, value in case.items()}
        own = read_table({key: case.pop(key) for key in _OWN_KEYS if key in case}, _OWN_KEYS)
        for key in case.keys() & {"target", "objective", "arrive"}:
            raise InputError(f"{key} and [[leg]] are both given: give it in a leg")
        return cls._of(from_tables, case, own, folder)

    def __repr__(self) -> str:
        return f"Mission({', '.join(leg.name or leg.kind for leg in self.legs)})"
