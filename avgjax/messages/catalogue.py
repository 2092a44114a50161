"""Tell the kinds of file apart, and pick one satellite out of several."""

import logging
import re
from pathlib import Path
from typing import Any

from avgjax.errors import InputError
from avgjax.messages import ccsds, notations, tle
from avgjax.messages.records import Entry, State
from avgjax.text import read_text

log = logging.getLogger("avgjax")

_LARGEST = 256 << 20
_LISTED = 20


def _entries(text: str) -> list[Entry]:
    start = text.lstrip()[:1]
    if start == "<":
        return ccsds.entries(notations.from_xml(text))
    if start in ("[", "{"):
        return ccsds.entries(notations.from_json(text))
    if re.search(r"^\s*CCSDS_\w+_VERS\s*=", text, re.MULTILINE | re.IGNORECASE):
        return ccsds.entries(notations.from_kvn(text))
    if "MEAN_MOTION" in text[:10_000].upper():
        return ccsds.entries(notations.from_csv(text))
    return tle.entries(text)


def _key(text: Any) -> str:
    """Without what people vary: letter case, spaces, leading zeros, a designator's century."""
    key = " ".join(str(text).upper().split()).removesuffix(".0")
    if alpha_5 := re.fullmatch(r"([A-HJ-NP-Z])(\d{4})", key):
        return f"{10 + 'ABCDEFGHJKLMNPQRSTUVWXYZ'.index(alpha_5[1])}{alpha_5[2]}"
    return re.sub(r"^\d\d(\d\d)-(\d{3}[A-Z]+)$", r"\1\2", key).lstrip("0")


def _listing(entries: list[Entry]) -> str:
    names = list(
        dict.fromkeys(" ".join(filter(None, (e.number, e.designator, e.name))) for e in entries)
    )
    more = f", and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(name[:60] for name in names[:_LISTED]) + more


def _choose(entries: list[Entry], satellite: Any, et: float | None) -> tuple[State, Entry]:
    if not entries:
        raise InputError("there is no orbit in it: give a TLE, an OMM, an OPM or an OEM")
    chosen = entries
    if satellite is not None:
        wanted = _key(satellite)
        chosen = [
            e for e in entries if wanted and wanted in map(_key, (e.number, e.designator, e.name))
        ]
        if not chosen:
            raise InputError(
                f"satellite {satellite!r:.60} is not in it: use one of {_listing(entries)}"
            )
    if len({_key(e.number) or (e.designator, e.name) for e in chosen}) > 1:
        raise InputError(f"it has several satellites: set satellite to one of {_listing(chosen)}")
    if len(chosen) > 1 and any(entry.kind in ("OPM", "OEM") for entry in chosen):
        raise InputError("it has a second state of the same object: keep one message")
    found = [(entry.read(et), entry) for entry in chosen]
    if len({state.epoch_et for state, _ in found}) > 1:
        which = "latest" if et is None else "one nearest the epoch"
        log.warning("the satellite has %d element sets, and the %s is used", len(found), which)
    return min(found, key=lambda pair: abs((1e11 if et is None else et) - pair[0].epoch_et))


def read_tle(lines: Any, satellite: Any) -> tuple[State, Entry]:
    text = "\n".join(map(str, lines)) if isinstance(lines, list | tuple) else str(lines)
    try:
        return _choose(tle.entries(text), satellite, None)
    except InputError as error:
        raise InputError(f"tle cannot be read: {error}") from None


def read_file(path: Path, satellite: Any, et: float | None) -> tuple[State, Entry]:
    text = read_text(path, _LARGEST)
    try:
        return _choose(_entries(text), satellite, et)
    except InputError as error:
        raise InputError(f"file {path}: {error}") from None
