"""Tell the kinds of file apart, and pick one satellite out of several."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from avgjax.errors import InputError
from avgjax.messages import ccsds, notations, ocm, tle
from avgjax.messages.records import Entry, StateVector
from avgjax.text import read_start, read_text

log = logging.getLogger("avgjax")

_LARGEST = 256 << 20
_START = 1 << 20
_HEADER = 1 << 12
_LISTED = 20
_KVN_HEADER = re.compile(r"^[ \t]*CCSDS_\w{1,9}_VERS[ \t]*=", re.MULTILINE | re.IGNORECASE)
_NEXT_MESSAGE = re.compile(r"\n(?=[ \t]*CCSDS_\w{1,9}_VERS[ \t]*=)", re.IGNORECASE)
_OCM_HEADER = re.compile(r"[ \t]*CCSDS_OCM_VERS", re.IGNORECASE)


def _from_xml(text: str) -> list[Entry]:
    root = notations.parsed_xml(text)
    messages = (each for each in (root, *root) if notations.tag_of(each) == "OCM")
    return [*ccsds.entries(notations.from_xml(root)), *map(ocm.xml_entry, messages)]


def _from_kvn(text: str) -> list[Entry]:
    ocms, segments = [], []
    for message in _NEXT_MESSAGE.split(text):
        if _OCM_HEADER.match(message):
            ocms.append(ocm.kvn_entry(message))
        else:
            segments += notations.from_kvn(message)
    return [*ccsds.entries(segments), *ocms]


def _reader(start: str) -> Callable[[str], list[Entry]]:
    """By the start of the file alone, so that a long wrong one is not read to its end."""
    first = start.lstrip()[:1]
    has_omm, is_long = "MEAN_MOTION" in start.upper(), len(start) > _START // 8
    if ocm.ITC_HEADER.search(start[:_HEADER]):
        return ocm.itc_entries
    if first == "<":
        if is_long and "EPOCH" not in start.upper():
            raise InputError("the XML has no EPOCH in its first MiB: is it a CCSDS message?")
        return _from_xml
    if first in ("[", "{"):
        if is_long and not has_omm:
            raise InputError("the JSON has no MEAN_MOTION: give OMMs, or another kind of file")
        return lambda text: ccsds.entries(notations.from_json(text))
    if _KVN_HEADER.search(start):
        return _from_kvn
    if has_omm:
        return lambda text: ccsds.entries(notations.from_csv(text))
    if not tle.FIRST_LINE.search(start):
        raise tle.none_found()
    return tle.entries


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


def _choose(entries: list[Entry], satellite: Any, et: float | None) -> tuple[StateVector, Entry]:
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


def read_tle(lines: Any, satellite: Any) -> tuple[StateVector, Entry]:
    text = "\n".join(map(str, lines)) if isinstance(lines, list | tuple) else str(lines)
    try:
        return _choose(tle.entries(text), satellite, None)
    except InputError as error:
        raise InputError(f"tle cannot be read: {error}") from None


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"file {path}: {error}") from None


def read_file(path: Path, satellite: Any, et: float | None) -> tuple[StateVector, Entry]:
    start = read_start(path, _START)
    with _naming(path):
        entries_of = _reader(start)
    text = read_text(path, _LARGEST)
    with _naming(path):
        return _choose(entries_of(text), satellite, et)
