"""The plain values of each earlier format, as today's. No code above this knows of the others.

A sweep's case has the format of the solutions of the same number.
"""

import json
from pathlib import PureWindowsPath
from typing import Any

from avgjax.astro.dates import to_et, to_utc
from avgjax.constants import DAY_S, NEVER, SETTINGS
from avgjax.io.checksums import checksum

Plain = dict[str, Any]
_MEAN_AIR = "nrlmsis-mean"


def _case_from_1(case: Plain) -> Plain:
    """Its elements are about J2000's equator, and a body that is not the Earth has no name."""
    return {**case, "model": {**case["model"], "equator": "J2000"}}


def _case_from_3(case: Plain) -> Plain:
    """Its air is the global mean, it is of first order in J2, and its target turns steadily."""
    model, target = case["model"] | {"j2_squared": False}, case["target"]
    if model.get("atmosphere") == "nrlmsis":
        model["atmosphere"] = _MEAN_AIR
    if {"epoch_et", "tle"} & target.keys():
        target = target | {"motion": "steady"}
    return {**case, "model": model, "target": target}


def _case_from_4(case: Plain) -> Plain:
    """It has the paper's preset, also for L at a slot, and its kernels' paths with no checksums.

    The nearest to its mean air is NRLMSIS in the same weather.
    """
    model = case["model"] | {"preset": "paper", "mean_longitude": False}
    if model.get("atmosphere") == _MEAN_AIR:
        model["atmosphere"] = "nrlmsis"
        model.pop("space_weather", None)
    kernels = [
        {"name": PureWindowsPath(path).name, "sha256": None, "path": path}
        for path in case["ephemeris"]["kernels"]
    ]
    return {**case, "model": model, "ephemeris": {"kernels": kernels}}


def case(stored: Plain, version: int) -> Plain:
    for migrate in (_case_from_1, dict, _case_from_3, _case_from_4)[version - 1 :]:
        stored = migrate(stored)
    return stored


def had_mean_air(stored: Plain, version: int) -> bool:
    """Whether a case was solved in air that no key gives today."""
    model = stored["model"]
    return bool(model["drag"]) and model.get("atmosphere") == (
        "nrlmsis" if version < 4 else _MEAN_AIR
    )


def _settings_from_2(old: Plain, stored_case: Plain) -> Plain:
    """Its floor is a wall, and its ceiling's multiplier is a profile alone, with fewer knots."""
    settings = {name: old[name] for name in (*SETTINGS, "cutoff") if name in old}
    if old.get("wall_stiffness"):
        floor = 1 + stored_case["min_perigee_alt_km"] / stored_case["body"]["radius_km"]
        settings["wall"] = [old["perigee_wall"] - floor, old["wall_stiffness"]]
    if old.get("ceiling_prices") is not None:
        profile = {"ceiling_profile": old["ceiling_prices"], "profile_times": old["ceiling_times"]}
        settings |= profile | {"ceiling_price": 1.0}
    return settings


def _cutoff_weight(craft: Plain) -> float:
    """The cost was on the engine's time, and is now on its flow: that of the last row to go off."""
    if not (rows := craft.get("throttle_table")):
        return 1.0
    _, thrust, isp = max(rows, key=lambda row: row[1:])
    _, frugal_thrust, frugal_isp = max(rows, key=lambda row: row[2])
    return thrust / isp / (frugal_thrust / frugal_isp)


def _settings_from_4(old: Plain, stored_case: Plain, version: int) -> Plain:
    """The wall, the cutoff and the mean air become the `FormerTerm`."""
    settings = SETTINGS | old
    wall, cutoff = settings.pop("wall", None), settings.pop("cutoff", NEVER)
    term = {
        "wall": wall,
        "cutoff": [cutoff, _cutoff_weight(stored_case["spacecraft"])] if cutoff < NEVER else None,
        "has_mean_air": had_mean_air(stored_case, version),
    }
    return settings | {"former_term": term if any(term.values()) else None}


def solution(stored: Plain, version: int) -> Plain:
    if version >= 5:
        return stored
    settings = stored["settings"]
    if version <= 1:
        stored = {**stored, "names": ["", ""], "strategy": "", "flights": 0}
    if version <= 2:
        stored, settings = (
            {**stored, "summed_delta_v": 0.0},
            _settings_from_2(settings, stored["case"]),
        )
    settings = _settings_from_4(settings, stored["case"], version)
    if had_mean_air(stored["case"], version):
        note = "it was solved in the mean of its air over the globe and the year"
        stored = {**stored, "message": "; ".join(filter(None, (stored["message"], note)))}
    return {**stored, "case": case(stored["case"], version), "settings": settings}


def _cycle(stored: Plain, first_case: Plain, version: int) -> Plain:
    """Plans of format 1 have no case or margins, and fly a part throttle as it is.

    Those of formats 1 and 2 have no recent burns, and none has a tolerance of its own.
    """
    cycle = {"case": None, "margins": [0.0, 0.0], "recent_burns": [], "tolerance": 1.0} | stored
    course, changed = {"whole_burns": False} | stored["course"], cycle["case"]
    course["model"] = _settings_from_4(course["model"], changed or first_case, version)
    return cycle | {"course": course, "case": changed and case(changed, version)}


def plan(stored: Plain) -> Plain:
    if (version := stored["solution_version"]) >= 5:
        return stored
    first_case, stored = stored["solution"]["case"], {"earlier": [], "refusal": ""} | stored
    earlier = [_cycle(cycle, first_case, version) for cycle in stored["earlier"]]
    # Which windows came by `--no-burn` was not kept, so all but the first case's are taken to.
    windows, first = (
        (stored.get("case") or first_case).get("no_burn", []),
        first_case.get("no_burn", []),
    )
    return _cycle(stored, first_case, version) | {
        "earlier": [cycle | {"told": {"burnt": None, "mass_kg": None}} for cycle in earlier],
        "solution": solution(stored["solution"], version),
        "windows": {
            "of_the_case": [window for window in windows if window in first],
            "added": [window for window in windows if window not in first],
        },
        "lineage": [checksum(stored)[:16]],
    }


def _legs_from_1(legs: list[Plain], is_decided: bool = False) -> list[Plain]:
    """A burn that no later transfer decides is prograde."""
    found = []
    for leg in reversed(legs):
        if leg["kind"] == "burn" and not is_decided:
            leg = {"delta_v_m_s": 0.0, "direction": [0, 1, 0]} | leg
        if leg["kind"] == "tour":
            leg = leg | {"after_each": _legs_from_1(leg["after_each"], is_decided)}
        is_decided |= leg["kind"] in ("transfer", "tour")
        found.insert(0, leg)
    return found


def _rows_from_1(rows: list[Plain], mass_kg: float) -> list[Plain]:
    """They have no end, and no mass that was dropped."""
    found = []
    for row in rows:
        end = to_utc(to_et(row["start"]) + row["days"] * DAY_S)[0] + "Z"
        dropped = round(mass_kg - row["propellant_kg"] - row["final_mass_kg"], 9)
        found.append({"end": end, "dropped_kg": dropped} | row)
        mass_kg = row["final_mass_kg"]
    return found


def mission(stored: Plain) -> Plain:
    version, (start, own) = stored["solution_version"], stored["mission"]
    solutions = [each and solution(each, version) for each in stored["solutions"]]
    # A start was stored as a transfer, to a target that nothing read.
    start = case(start, version)
    start = {key: start[key] for key in start.keys() - {"target", "objective", "arrive"}}
    own = own | {"leg": _legs_from_1(own["leg"])}
    rows = _rows_from_1(stored["legs"], stored["launch"]["mass_kg"])
    return (
        {"satellites": []}
        | stored
        | {"mission": (start, own), "legs": rows, "solutions": solutions}
    )


def study(name: str, version: int) -> str:
    """Dispersions in the model's air and with exact states left those faults out of their name."""
    if version >= 5 or not name:
        return name
    kind, numbers = name.split(" ", 1)
    *drawn, known = json.loads(numbers)
    if len(known) == 3:
        known += [1.0, 0.0, 0.0, 0.0, drawn[:1]]
    return f"{kind} {json.dumps([*drawn, known])}"
