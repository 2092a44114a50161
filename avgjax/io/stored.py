"""Stored solutions, plans and missions: JSON with a format version, the case and a checksum."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax import constants
from avgjax.errors import InputError
from avgjax.files import atomic_write
from avgjax.io import migrations
from avgjax.io.case import from_stored, to_tables
from avgjax.io.checksums import checksum
from avgjax.io.own_files import kind_of
from avgjax.problem.settings import plain_settings, used_rows
from avgjax.text import read_text
from avgjax.values import Record

if TYPE_CHECKING:
    from avgjax.problem.outcome import Outcome

FORMAT, VERSION = "avgjax-solution", 5
PLAN_FORMAT, PLAN_VERSION = "avgjax-plan", 4
MISSION_FORMAT, MISSION_VERSION = "avgjax-mission", 2
LARGEST = 32 << 20
_REMEDIES = {
    MISSION_FORMAT: "restore it, or solve the mission again",
    FORMAT: "restore it, or solve the case again",
    PLAN_FORMAT: "restore it, or replan from the case",
}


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
    if kind != PLAN_FORMAT:
        require_no_other_plan(path, ())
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


def require_no_other_plan(path: Path, lineage: tuple[str, ...]) -> None:
    """A stored plan is replaced only by one that has it in its lineage."""
    if not path.is_file() or kind_of(path) != "plan":
        return
    content, _ = read_document(read_text(path, LARGEST), PLAN_FORMAT, PLAN_VERSION)
    with undamaged(PLAN_FORMAT):
        if migrations.plan(content)["lineage"][-1] in lineage:
            return
    raise InputError(
        f"{path} holds another plan, or has changed since it was read: go on from that plan, "
        "or use another name"
    )


def plain_values(settings: dict[str, Any]) -> dict[str, Any]:
    if settings.get("schedule") is not None:
        settings = settings | {"schedule": used_rows(settings["schedule"])}
    plain = {name: np.array(value).tolist() for name, value in settings.items()}
    if (term := settings.get("former_term")) is not None:
        plain["former_term"] = plain_values(vars(term))
    return plain


def settings_from(plain: dict[str, Any]) -> dict[str, Any]:
    """The solver's settings, from what `plain_values` made of them."""
    if plain["former_term"] is not None:
        from avgjax.io.former_term import FormerTerm  # it needs JAX

        plain = plain | {"former_term": FormerTerm(**plain["former_term"])}
    return plain_settings(plain)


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
        "rule": solution.rule,
        "summed_delta_v": float(solution._summed_delta_v),
    }


def without_its_model(solution: "Outcome") -> dict[str, Any]:
    """Its content. A fleet's satellites share their model, whose weather is large."""
    content = content_of(solution)
    del content["case"]["model"]
    return content


def with_the_model_of(other: Any, content: dict[str, Any]) -> dict[str, Any]:
    return content | {"case": content["case"] | {"model": other["case"]["model"]}}


def save(solution: "Outcome", path: str | os.PathLike) -> None:
    write_document(Path(path), FORMAT, VERSION, content_of(solution))


def fields_of(content: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Of the Solution."""
    with undamaged(FORMAT):
        transfer, osculating = from_stored(content["case"], folder), content["osculating"]
        size = 20 if transfer.spacecraft.ages else 18
        extras = {"osculating": tuple(osculating or ()) or None, "names": tuple(content["names"])}
        return {
            "transfer": transfer.replace(initial=Record.replace(transfer.initial, **extras)),
            "status": "converged",
            "settings": settings_from(content["settings"]),
            "miss": float(content["miss"]),
            "rule": tuple(content.get("rule") or ()) or None,
            "_summed_delta_v": float(content["summed_delta_v"]),
            **{end: np.array(content[end], float).reshape(size) for end in ("departure", "final")},
            **{name: tuple(content[name]) for name in ("other_optima", "warnings")},
            **{
                n: content[n]
                for n in ("message", "unaveraged", "rms_difference", "strategy", "flights")
            },
        }
