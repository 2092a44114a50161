"""Case files: TOML to a Transfer, and a Transfer back to the same tables."""

import os
import re
import tomllib
import zlib
from collections.abc import Callable, Iterable
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from avgjax.astro import body, kernels
from avgjax.astro.dates import to_et
from avgjax.astro.space_weather import BUILT_IN, SpaceWeather, built_in
from avgjax.constants import AGEING_KEY, COSTATE_KEYS
from avgjax.errors import InputError
from avgjax.problem import presets
from avgjax.problem.coast_case import HULL_KEYS, CoastCase
from avgjax.problem.days_off import as_windows
from avgjax.problem.force_model import CHOICES, MODEL_KEYS, NEED_AN_AREA, SLOT_KEYS, SWITCHES
from avgjax.problem.orbit import Orbit
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.placement import STANDS_FOR
from avgjax.problem.sources import ALTITUDES, KEPLERIAN
from avgjax.problem.spacecraft import Hull, Spacecraft
from avgjax.problem.target import Target
from avgjax.problem.throttle_table import OperatingPoint
from avgjax.problem.transfer import Transfer
from avgjax.text import to_number
from avgjax.values import suggestion

_DATES = ("epoch", "epoch_et")
TOP = (
    *_DATES,
    "days",
    "objective",
    "arrive",
    "min_perigee_alt_km",
    "max_apogee_alt_km",
    "max_proton_fluence_cm2",
    "no_burn",
    "rest_every_days",
    "rest_days",
)
_CARTESIAN, _MESSAGES = ("position_km", "velocity_km_s", "frame"), ("tle", "file", "satellite")
TABLES = {
    "spacecraft": tuple(item.name for item in fields(Spacecraft)),
    "initial": (*KEPLERIAN, *ALTITUDES, *STANDS_FOR, *_CARTESIAN, *_MESSAGES),
    "target": (
        *KEPLERIAN,
        *ALTITUDES,
        "longitude_deg",
        "phase_deg",
        "ltan_h",
        "sun_synchronous",
        "frozen",
        "lifetime_years",
        "graveyard",
        "confidence",
        "motion",
        *_DATES,
        *_MESSAGES,
    ),
    "body": body.KEYS,
    "model": MODEL_KEYS,
    "ephemeris": ("kernels",),
    "costates": (*COSTATE_KEYS, AGEING_KEY),
}
_TEXT = (
    "epoch",
    "kernels",
    "no_burn",
    "frame",
    "name",
    "equator",
    "steering",
    "throttle_table",
    "space_weather",
    "motion",
    "order",
    *_MESSAGES,
    *CHOICES,
)
_SWITCHES = (*SWITCHES, "sun_synchronous", "frozen", "j2_squared", "north_south", "graveyard")


def parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        key, _, value = (part.strip() for part in line.partition("#")[0].partition("="))
        if key.lower() == "epoch" and "overwrite" not in str(error):
            # TOML has no literal for most ways of writing a date, nor for a leap second.
            bare = value.strip("\"'“”‘’")
            to_et(bare)
            if line != (quoted := f'epoch = "{bare}"'):
                return parse_toml(text.replace(line, quoted, 1))
        if re.fullmatch(r"[-+\d.]+,[\d,.]+", value):
            to_number(key, value)
        if "\\" in value:
            raise InputError(
                f"{key:.60} has a backslash: put a Windows path in 'single quotes'"
            ) from None
        raise InputError(
            f"{error}, in {line.strip()!r:.80}: write each key once, as key = value, with a digit "
            "on each side of a decimal point and text in straight quotes"
        ) from None


def _value(name: str, key: str, value: Any) -> Any:
    if isinstance(value, list) and key in ("position_km", "velocity_km_s"):
        return [_value(name, key, item) for item in value]
    if not isinstance(value, str) or key in _TEXT:
        return value
    truth = {"true": True, "false": False}.get(value.strip().lower(), value)
    if key in _SWITCHES or (key == "within_min" and truth is not value):
        return truth
    return to_number(name, value)


def read_table(
    table: Any, keys: Iterable[str], name: str = "", homes: bool = True
) -> dict[str, Any]:
    """With its keys in their proper case, and its numbers out of their quotes.

    With `homes`, an unknown key that belongs in another table is said to.
    """
    if not isinstance(table, dict):
        raise InputError(f"{name} is not a table: write [{name}] on a line, with its keys below")
    proper, prefix, result = {key.lower(): key for key in keys}, name and name + ".", {}
    for written, value in table.items():
        word = written.strip().lower()
        if word not in proper:
            places = [f"under [{home}]" for home, keys in TABLES.items() if word in keys]
            places += ["at the top, above every [table]"] * (word in TOP)
            has_home = homes and places
            remedy = (
                f"it belongs {' or '.join(places)}"
                if has_home
                else suggestion(word, proper.values())
            )
            raise InputError(f"{prefix}{written:.60} is an unknown key: {remedy}")
        key = proper[word]
        if key in result:
            raise InputError(f"{prefix}{key} is given twice, in different cases: remove one")
        result[key] = value if key in TABLES else _value(prefix + key, key, value)
    return result


def _build(name: str, make: Callable[..., Any], values: dict[str, Any]) -> Any:
    try:
        return make(**values)
    except InputError as error:
        named = str(error).split()[0] in TABLES[name]
        raise InputError(f"{name}.{error}" if named else f"[{name}]: {error}") from None


def _initial(values: dict[str, Any], top: dict[str, Any]) -> Orbit:
    given = [
        key for key in ("position_km", "velocity_km_s", "tle", "file", "frame") if key in values
    ]
    if not given and "satellite" not in values:
        return _build("initial", Orbit.from_keplerian, values)
    by_message = not given or given[0] in _MESSAGES
    allowed = {*given[:1], *["satellite"] * bool(given)} if by_message else set(_CARTESIAN)
    for key in sorted(values.keys() - allowed):
        raise InputError(
            f"initial.{key} does not go with the other keys: give elements, or position_km and "
            "velocity_km_s with their frame, or tle or file with a satellite"
        )
    if "tle" in values:
        return _build("initial", Orbit.from_tle, values)
    dates = {key: top[key] for key in _DATES if key in top}
    if "file" in values:
        return _build("initial", Orbit.from_file, values | dates)
    for key in (key for key in _CARTESIAN[:2] if key not in values):
        raise InputError(f"initial.{key} is missing: give three numbers")
    return _build("initial", Orbit.from_cartesian, values | dates)


def _check_epoch_and_place_file(table: dict[str, Any], folder: Path) -> None:
    if isinstance(table.get("epoch"), float):
        to_et(table["epoch"])
    if "file" in table:
        table["file"] = folder / Path(str(table["file"])).expanduser()


def read_target(table: dict[str, Any], folder: Path) -> Target:
    _check_epoch_and_place_file(table, folder)
    return _build("target", Target, table)


def read_spacecraft(given: Any, folder: Path) -> dict[str, Any]:
    table = read_table(given, TABLES["spacecraft"], "spacecraft")
    if isinstance(name := table.get("throttle_table"), str):
        table["throttle_table"] = folder / Path(name).expanduser()
    return table


def _space_weather(given: Any, folder: Path) -> Any:
    if isinstance(given, str) and given.strip().lower() != BUILT_IN:
        return folder / Path(given).expanduser()
    try:
        return SpaceWeather.unpacked(given) if isinstance(given, dict) else given
    except (KeyError, TypeError, ValueError, zlib.error):
        raise InputError(f'space_weather is damaged: give "{BUILT_IN}" or a file\'s name') from None


def _kernel(given: Any, folder: Path) -> Any:
    if isinstance(given, dict):
        return kernels.from_stored(given, folder)
    return folder / Path(given).expanduser() if isinstance(given, str) else given


def from_tables(case: Any, folder: Path, kind: type[Orbiter] | None = None) -> Any:
    """`folder` is where the case's relative paths start.

    By default it is a `Transfer`, or with no target a `CoastCase`, which takes the keys it can use.
    """
    top = read_table(case, (*TOP, *TABLES))
    kind = kind or (Transfer if "target" in top else CoastCase)
    for name, keys in {
        "spacecraft": "mass_kg, area_m2" if kind is CoastCase else "mass_kg, thrust_n, isp_s",
        "initial": "a_km, e, i_deg",
    }.items():
        if name not in top:
            raise InputError(f"[{name}] is missing: add it, with {keys}")
    has_costates = "costates" in top
    tables = {name: read_table(top.pop(name, {}), keys, name) for name, keys in TABLES.items()}
    tables["spacecraft"] = read_spacecraft(tables["spacecraft"], folder)
    make_the_craft = Hull if kind is CoastCase else Spacecraft
    if kind is CoastCase:
        tables["spacecraft"] = {
            key: x for key, x in tables["spacecraft"].items() if key in HULL_KEYS
        }
        top = {key: x for key, x in top.items() if key in (*_DATES, "days")}
    for table in (top, tables["initial"]):
        _check_epoch_and_place_file(table, folder)
    if (weather := tables["model"].get("space_weather")) is not None:
        tables["model"]["space_weather"] = _space_weather(weather, folder)
    if kind is Transfer:
        top["target"] = read_target(tables["target"], folder)
        top["costates"] = tables["costates"] if has_costates else None
    listed = tables["ephemeris"].get("kernels", [])
    return kind(
        **top,
        **tables["model"],
        spacecraft=_build("spacecraft", make_the_craft, tables["spacecraft"]),
        body=_build("body", body.Body, tables["body"]),
        initial=_initial(tables["initial"], top),
        kernels=[
            _kernel(each, folder) for each in (listed if isinstance(listed, list) else [listed])
        ],
    )


def _tell_by_being_given(preset: str, centre: body.Body) -> tuple[str, ...]:
    """The keys that say something even at their default values, and are written only if given."""
    if preset == "paper":
        return ()
    return ("f107", "ap") if centre.is_earth else ("zonal_degree", "drag")


def _model_table(transfer: Orbiter) -> dict[str, Any]:
    model = {key: getattr(transfer, key) for key in MODEL_KEYS}
    unsaid = [*_tell_by_being_given(transfer.preset, transfer.body)]
    if transfer.lacks_an_area:  # given, they would ask for one
        unsaid += NEED_AN_AREA
    if not (transfer.has_drag and transfer.in_thermosphere):
        unsaid += ["space_weather"]
    if transfer.space_weather is not None:
        model["space_weather"] = transfer.space_weather.packed
    model |= dict.fromkeys(set(unsaid) - transfer.named_keys)
    return {key: value for key, value in model.items() if value is not None}


def without_defaults(case: dict[str, Any]) -> dict[str, Any]:
    """Of tables that `to_tables` wrote: the same case, with only the keys that it needs."""

    def defaults(record: Any) -> dict[str, Any]:
        return {item.name: item.default for item in fields(record)}

    def pruned(table: dict[str, Any], usual: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in table.items() if value != usual.get(key, MISSING)}

    model, name = dict(case["model"]), case["body"].get("name")
    if model.get("space_weather") == built_in().packed:
        model["space_weather"] = BUILT_IN
    known = body.Body(name=name) if name else body.Body(mu_km3_s2=1, radius_km=1)
    has_a_slot = any(key in case.get("target", {}) for key in SLOT_KEYS)
    by_preset = defaults(Transfer) | presets.defaults(model["preset"], known, model, has_a_slot)
    if by_preset["j2_squared"] is None:
        by_preset["j2_squared"] = model["equator"] == "of-date"
    by_preset |= dict.fromkeys(_tell_by_being_given(model["preset"], known), MISSING)
    usual = {"model": by_preset, "spacecraft": defaults(Spacecraft)}
    usual |= {"target": defaults(Target), "ephemeris": {"kernels": []}}
    if name:
        usual["body"] = vars(known) | {"name": "Earth"}
    tables = {name: pruned((case | {"model": model}).get(name, {}), usual[name]) for name in usual}
    return pruned(pruned(case | tables, by_preset), dict.fromkeys(usual, {}))


def from_stored(case: dict[str, Any], folder: Path, kind: type[Orbiter] = Transfer) -> Any:
    """A default that was written out is not a key that the user gave."""
    case = without_defaults(case)
    if rows := case["spacecraft"].get("throttle_table"):  # a later release checks more
        case["spacecraft"]["throttle_table"] = [OperatingPoint(*map(float, row)) for row in rows]
    return from_tables(case | {"no_burn": as_windows(case.get("no_burn", ()))}, folder, kind)


def to_tables(transfer: Orbiter) -> dict[str, Any]:
    """The whole case with every default written out, as plain values."""
    if transfer.acceleration is not None:
        raise InputError("acceleration is a function, which no file can hold: keep the costates")

    def given(source: Any, keys: Iterable[str]) -> dict[str, Any]:
        return {key: value for key in keys if (value := getattr(source, key, None)) is not None}

    case = given(transfer, TOP[1:])
    if windows := case.pop("no_burn", ()):
        case["no_burn"] = [list(window) for window in windows]
    for name in ("spacecraft", "initial", "target", "body"):
        if hasattr(transfer, name):
            case[name] = given(getattr(transfer, name), TABLES[name])
    for angle, key in (placement := transfer.initial.placement).decided.items():
        del case["initial"][angle]
        case["initial"][key] = getattr(placement, key)
    if table := case["spacecraft"].get("throttle_table"):
        case["spacecraft"]["throttle_table"] = [list(row) for row in table]
    if lines := getattr(target := getattr(transfer, "target", None), "element_set", None):
        case["target"] = {"tle": list(lines), **given(target, ("phase_deg", "motion"))}
    case["model"] = _model_table(transfer)
    case["ephemeris"] = {
        "kernels": [kernels.as_stored(os.fspath(each)) for each in transfer.kernels]
    }
    return case | {key: dict(value) for key, value in given(transfer, ["costates"]).items()}
