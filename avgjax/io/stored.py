"""Stored solutions, plans and missions: JSON with a format version, the case and a checksum."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax import constants
from avgjax.constants import SETTINGS
from avgjax.errors import InputError
from avgjax.files import atomic_write
from avgjax.io.case import from_stored, to_tables
from avgjax.problem.settings import plain_settings, used_rows
from avgjax.values import Record

if TYPE_CHECKING:
    from avgjax.problem.outcome import Outcome

FORMAT, VERSION = "avgjax-solution", 4
PLAN_FORMAT, PLAN_VERSION = "avgjax-plan", 3
MISSION_FORMAT, MISSION_VERSION = "avgjax-mission", 1
_REMEDIES = {
    MISSION_FORMAT: "restore it, or solve the mission again",
    FORMAT: "restore it, or solve the case again",
    PLAN_FORMAT: "restore it, or replan from the case",
}


def checksum(content: Any) -> str:
    """Of the values, so that reformatting a file does not damage it."""
    plain = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(plain, sort_keys=True).encode()).hexdigest()


def check_version(document: Any, kind: str, newest: int) -> None:
    if not isinstance(document, dict) or document.get("format") != kind:
        raise InputError(f"format is not {kind}: give a file that avgjax wrote")
    version = document.get("format_version")
    if type(version) is not int or version < 1:
        raise InputError("format_version is damaged: restore the file, or make it again")
    if version > newest:
        raise InputError(
            f"format_version is {version}, newer than the {newest} that avgjax {constants.VERSION} "
            "reads: upgrade avgjax"
        )


def write_document(path: Path, kind: str, version: int, content: dict[str, Any]) -> None:
    head = {"format": kind, "format_version": version, "written_by": f"avgjax {constants.VERSION}"}
    document = {**head, "sha256": checksum(content), _part(kind): content}
    with atomic_write(path) as temporary:
        temporary.write_text(json.dumps(document, indent=1, allow_nan=False) + "\n", "utf-8")


def _part(kind: str) -> str:
    return kind.removeprefix("avgjax-")


@contextmanager
def undamaged(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"the stored {_part(kind)} is damaged: {_REMEDIES[kind]}") from None


def read_document(text: str, kind: str, newest: int) -> tuple[dict[str, Any], int]:
    """Its content, and its format's version."""
    with undamaged(kind):
        document = json.loads(text)
        check_version(document, kind, newest)
        if document["sha256"] != checksum(content := document[_part(kind)]):
            raise ValueError
        return content, document["format_version"]


def plain_values(settings: dict[str, Any]) -> dict[str, Any]:
    if settings.get("schedule") is not None:
        settings = settings | {"schedule": used_rows(settings["schedule"])}
    return {name: np.array(value).tolist() for name, value in settings.items()}


def content_of(solution: "Outcome") -> dict[str, Any]:
    return {
        "case": to_tables(solution.transfer),
        "departure": solution.departure.tolist(),
        "final": solution.final.tolist(),
        "settings": plain_values(solution.settings),
        "miss": solution.miss,
        "message": solution.message,
        "other_optima": list(solution.other_optima),
        "warnings": list(solution.warnings),
        "unaveraged": solution.unaveraged,
        "rms_difference": solution.rms_difference,
        "osculating": solution.transfer.initial.osculating,
        "names": solution.transfer.initial.names,
        "strategy": solution.strategy,
        "flights": solution.flights,
        "summed_delta_v": float(solution._summed_delta_v),
    }


def save(solution: "Outcome", path: str | os.PathLike) -> None:
    write_document(Path(path), FORMAT, VERSION, content_of(solution))


def case_from_format_1(case: dict[str, Any]) -> dict[str, Any]:
    """Its elements are about J2000's equator, and a body that is not the Earth has no name."""
    return {**case, "model": {**case["model"], "equator": "J2000"}}


def _from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    case = case_from_format_1(content["case"])
    return {**content, "case": case, "names": ["", ""], "strategy": "", "flights": 0}


def _from_format_2(content: dict[str, Any]) -> dict[str, Any]:
    """Its floor is a wall, and its ceiling's multiplier is a profile alone, with fewer knots."""
    old, case = content["settings"], content["case"]
    settings = SETTINGS | {name: old[name] for name in SETTINGS if name in old}
    if old.get("wall_stiffness"):
        floor = 1 + case["min_perigee_alt_km"] / case["body"]["radius_km"]
        settings["wall"] = [old["perigee_wall"] - floor, old["wall_stiffness"]]
    if old.get("ceiling_prices") is not None:
        profile = {"ceiling_profile": old["ceiling_prices"], "profile_times": old["ceiling_times"]}
        settings |= profile | {"ceiling_price": 1.0}
    return {**content, "settings": settings, "summed_delta_v": 0.0}


def case_from_format_3(case: dict[str, Any]) -> dict[str, Any]:
    """Its air is the global mean, it is of first order in J2, and its target turns steadily."""
    model, target = case["model"] | {"j2_squared": False}, case["target"]
    if model.get("atmosphere") == "nrlmsis":
        model["atmosphere"] = "nrlmsis-mean"
    if {"epoch_et", "tle"} & target.keys():
        target = target | {"motion": "steady"}
    return {**case, "model": model, "target": target}


def _from_format_3(content: dict[str, Any]) -> dict[str, Any]:
    """It is an extremal."""
    settings = content["settings"] | {"schedule": None}
    return {**content, "case": case_from_format_3(content["case"]), "settings": settings}


def fields_of(content: dict[str, Any], version: int, folder: Path) -> dict[str, Any]:
    """Of the Solution."""
    with undamaged(FORMAT):
        for migrate in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
            content = migrate(content)
        transfer, osculating = from_stored(content["case"], folder), content["osculating"]
        size = 20 if transfer.spacecraft.ages else 18
        extras = {"osculating": tuple(osculating or ()) or None, "names": tuple(content["names"])}
        return {
            "transfer": transfer.replace(initial=Record.replace(transfer.initial, **extras)),
            "status": "converged",
            "settings": plain_settings(content["settings"]),
            "miss": float(content["miss"]),
            "_summed_delta_v": float(content["summed_delta_v"]),
            **{end: np.array(content[end], float).reshape(size) for end in ("departure", "final")},
            **{name: tuple(content[name]) for name in ("other_optima", "warnings")},
            **{
                n: content[n]
                for n in ("message", "unaveraged", "rms_difference", "strategy", "flights")
            },
        }
