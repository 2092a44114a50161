"""CCSDS messages as KVN, XML, JSON or CSV, each turned into the same keys and values."""

import csv
import io
import json
import re
from typing import NamedTuple
from xml.etree import ElementTree

from avgjax.errors import InputError
from avgjax.messages.records import Fields

AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_KINDS = ("OPM", "OMM", "OEM")
# What is read must stand once. Manoeuvres, covariances and comments may repeat.
_MAY_REPEAT = re.compile(r"MAN_|COV_|C[XYZ]_|COMMENT|USER_DEFINED")


class Segment(NamedTuple):
    kind: str
    fields: Fields
    rows: list[list[str]]  # an OEM's: the epoch, then the state


def _put(segment: Segment, key: str, value: str) -> None:
    if key in segment.fields and not _MAY_REPEAT.match(key):
        what = "a second state" if key in ("EPOCH", *AXES) else "a key twice"
        raise InputError(f"the {segment.kind} has {what} ({key:.40}): keep one")
    segment.fields[key] = value


def _kind(name: str) -> str:
    if name not in _KINDS:
        raise InputError(f"it is a CCSDS {name:.10}: give an {', '.join(_KINDS)} or TLE")
    return name


def from_kvn(text: str) -> list[Segment]:
    segments: list[Segment] = []
    in_covariance = False
    for line in map(str.strip, text.splitlines()):
        key, equals, value = (part.strip() for part in line.partition("="))
        key = key.upper()
        if header := re.fullmatch(r"CCSDS_(\w+)_VERS", key):
            segments.append(Segment(_kind(header[1]), Fields(), []))
        elif key.startswith("COVARIANCE_"):
            in_covariance = key == "COVARIANCE_START"
        elif not segments or not line or in_covariance or key.startswith(("COMMENT", "#")):
            continue
        elif key == "META_START" and segments[-1].kind == "OEM":
            segments.append(Segment("OEM", Fields(), []))
        elif equals:
            _put(segments[-1], key, value)
        elif segments[-1].kind == "OEM" and key != "META_STOP":
            segments[-1].rows.append(line.split())
        elif key not in ("META_START", "META_STOP"):
            raise InputError(f"the line {line!r:.60} is not KEY = value: mend it")
    return [segment for segment in segments if segment.kind != "OEM" or segment.rows]


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2].upper()


def _gather(element: ElementTree.Element, segment: Segment) -> None:
    for child in element:
        if segment.kind == "OEM" and _tag(child) == "STATEVECTOR":
            row = Segment("OEM", Fields(), [])
            _gather(child, row)
            units = ["km"] * 3 + ["km/s"] * 3
            numbers = map(repr, map(row.fields.number, AXES, units))
            segment.rows.append([row.fields.text("EPOCH"), *numbers])
        elif not len(child):
            unit = f" [{child.get('units')}]" if child.get("units") else ""
            _put(segment, _tag(child), (child.text or "").strip() + unit)
        elif _tag(child) != "COVARIANCEMATRIX":
            _gather(child, segment)


def from_xml(text: str) -> list[Segment]:
    if "<!ENTITY" in text:
        raise InputError("the XML declares entities, which no CCSDS message needs: remove them")
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.strip()))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML ({error}): mend it") from None
    segments = []
    for message in [e for e in root.iter() if _tag(e) in _KINDS] or [root]:
        kind = _kind(_tag(message))
        for element in (element for element in message.iter() if _tag(element) == "SEGMENT"):
            segments.append(Segment(kind, Fields(), []))
            _gather(element, segments[-1])
    return segments


def _omm(pairs: list[tuple]) -> Segment:
    segment = Segment("OMM", Fields(), [])
    for key, value in pairs:
        _put(segment, key.strip().upper(), "" if value is None else str(value).strip())
    return segment


def from_json(text: str) -> list[Segment]:
    try:
        found = json.loads(text, object_pairs_hook=_omm)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON ({error}): mend it") from None
    return [
        item
        for item in (found if isinstance(found, list) else [found])
        if isinstance(item, Segment)
    ]


def from_csv(text: str) -> list[Segment]:
    text = text[text.rfind("\n", 0, text.upper().index("MEAN_MOTION")) + 1 :]
    delimiter = max(",;\t|", key=text.partition("\n")[0].count)
    try:
        header, *rows = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise InputError(f"it is not valid CSV ({error}): save it again") from None
    rows = [row for row in rows if sum(bool(cell.strip()) for cell in row) > 2]
    if any("".join(row[len(header) :]).strip() for row in rows):
        raise InputError("a row has more cells than the header: write decimals with a point")
    if delimiter != ",":  # where a spreadsheet writes decimal commas
        rows = [[re.sub(r"^(\s*-?\d*),(\d)", r"\1.\2", cell) for cell in row] for row in rows]
    return [_omm([p for p in zip(header, row, strict=False) if p[0].strip()]) for row in rows]
