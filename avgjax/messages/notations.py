"""CCSDS messages as KVN, XML, JSON or CSV, each turned into the same keys and values."""

import json
import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from avgjax.errors import InputError
from avgjax.messages.records import Fields, require_unit
from avgjax.sheets import split

AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_COLUMNS = ("MEAN_MOTION", "EPOCH", "ECCENTRICITY", "INCLINATION")
_KINDS = ("OPM", "OMM", "OEM")
# What is read must stand once. Manoeuvres, covariances and comments may repeat.
_MAY_REPEAT = re.compile(r"MAN_|COV_|C[XYZ]_|COMMENT|USER_DEFINED")
_DEEPEST_XML = 32  # the standard's messages nest 7 deep
# No message has so many lines between two states, or two headers. A wrong file may have millions.
MOST_OTHER_LINES = 200_000
_PIECE = 1 << 16  # characters that are parsed at a time


class Segment(NamedTuple):
    kind: str
    fields: Fields
    rows: list[str]  # an OEM's lines: the epoch, then the state


def _put(segment: Segment, key: str, value: str) -> None:
    if key in segment.fields and not _MAY_REPEAT.match(key):
        what = "a second state" if key in ("EPOCH", *AXES) else "a key twice"
        raise InputError(f"the {segment.kind} has {what} ({key:.40}): keep one")
    segment.fields[key] = value


def _kind(name: str) -> str:
    if name not in _KINDS:
        raise InputError(f"it is a CCSDS {name:.10}: give an {', '.join(_KINDS)}, OCM or TLE")
    return name


def lines_of(text: str) -> Iterator[str]:
    """One piece at a time, so that a fault near the start of a long file is found at once."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield from map(str.strip, text[start:end].splitlines())
        start = end


def too_many_lines() -> InputError:
    return InputError(f"it has {MOST_OTHER_LINES:,} lines with no orbit: is it the right file?")


def from_kvn(text: str) -> list[Segment]:
    segments: list[Segment] = []
    in_covariance, other_lines = False, 0
    rows: list[str] | None = None  # the present segment's, if it is of an OEM
    for line in lines_of(text):
        if rows is not None and line[:4].isdigit() and not in_covariance:
            if not rows and len(line.split()) < 7:
                raise InputError(f"the line {line!r:.60} is not an epoch and six numbers: mend it")
            rows.append(line)
            other_lines = 0
            continue
        if (other_lines := other_lines + (not in_covariance)) > MOST_OTHER_LINES:
            raise too_many_lines()
        key, equals, value = line.partition("=")
        key = key.rstrip().upper()
        if key.startswith("CCSDS_") and key.endswith("_VERS"):
            segments.append(Segment(_kind(key[6:-5]), Fields(), []))
            rows, other_lines = None, 0
        elif key.startswith("COVARIANCE_"):
            in_covariance = key == "COVARIANCE_START"
        elif not segments or not line or in_covariance or key.startswith(("COMMENT", "#")):
            continue
        elif key == "META_START" and segments[-1].kind == "OEM":
            if rows is None and "OBJECT_NAME" not in segments[-1].fields:
                segments.pop()  # the header is no segment
            segments.append(Segment("OEM", Fields(), rows := []))
        elif equals:
            _put(segments[-1], key, value.strip())
            rows = segments[-1].rows if segments[-1].kind == "OEM" and key == "REF_FRAME" else rows
        elif key not in ("META_START", "META_STOP"):
            form = "an epoch and six numbers" if segments[-1].kind == "OEM" else "KEY = value"
            raise InputError(f"the line {line!r:.60} is not {form}: mend it")
    return segments


def tag_of(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2].upper()


def _row(vector: ElementTree.Element) -> str:
    words = {tag_of(child): child for child in vector}
    row = []
    for key in ("EPOCH", *AXES):
        if key not in words or not (text := (words[key].text or "").strip()):
            raise InputError(f"{key} is missing or blank in a stateVector: add it")
        if key != "EPOCH" and (unit := words[key].get("units")):
            require_unit(key, unit, "km/s" if "DOT" in key else "km")
        row.append(text)
    row[0] = row[0].replace(" ", "T", 1)
    return " ".join(row)


def _gather(element: ElementTree.Element, segment: Segment, depth: int = 0) -> None:
    if depth > _DEEPEST_XML:
        raise _too_deep()
    for child in element:
        tag = tag_of(child)
        if segment.kind == "OEM" and tag == "STATEVECTOR":
            segment.rows.append(_row(child))
        elif not len(child):
            unit = f" [{child.get('units')}]" if child.get("units") else ""
            _put(segment, tag, (child.text or "").strip() + unit)
        elif tag != "COVARIANCEMATRIX":
            _gather(child, segment, depth + 1)


def _too_deep() -> InputError:
    return InputError(f"the XML is nested over {_DEEPEST_XML} deep: is it a CCSDS message?")


def _segments_in(element: ElementTree.Element, kind: str, depth: int = 0) -> Iterator[Segment]:
    if depth > _DEEPEST_XML:
        raise _too_deep()
    tag = tag_of(element)
    if tag == "SEGMENT" and kind:
        _gather(element, segment := Segment(kind, Fields(), []))
        yield segment
        return
    for child in element:
        yield from _segments_in(child, tag if tag in _KINDS else kind, depth + 1)


def parsed_xml(text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise InputError("the XML declares entities, which no CCSDS message needs: remove them")
    try:
        return ElementTree.fromstring(text.strip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"it is not valid XML ({error}): mend it") from None


def from_xml(root: ElementTree.Element) -> list[Segment]:
    """Of all its messages but OCMs."""
    segments = list(_segments_in(root, ""))
    if not segments and tag_of(root) not in ("NDM", "OCM"):
        _kind(tag_of(root))
    return segments


def _omm(pairs: list[tuple[str, Any]]) -> Segment:
    """What is nested in an OMM is not read."""
    segment = Segment("OMM", Fields(), [])
    for key, value in pairs:
        is_plain = isinstance(value, str | int | float)
        _put(segment, key.strip().upper(), str(value).strip() if is_plain else "")
    return segment


def from_json(text: str) -> list[Segment]:
    flat = "give OMMs as JSON objects that are not nested, each with a MEAN_MOTION"
    try:
        found = json.loads(text, object_pairs_hook=_omm)
    except RecursionError:
        raise InputError(f"the JSON is nested too deep: {flat}") from None
    except ValueError as error:
        raise InputError(f"it is not valid JSON ({error}): mend it") from None
    items = found if isinstance(found, list) else [found]
    segments = [item for item in items if isinstance(item, Segment)]
    if not any("MEAN_MOTION" in segment.fields for segment in segments):
        raise InputError(f"there is no OMM at the top of the JSON: {flat}")
    return segments


def from_csv(text: str) -> list[Segment]:
    delimiter, ((_, header), *rows) = split(text, lambda c: c.upper() in _COLUMNS, _COLUMNS[0])
    rows = [row for _, row in rows if sum(map(bool, row)) > 2]
    if any("".join(row[len(header) :]).strip() for row in rows):
        raise InputError("a row has more cells than the header: write decimals with a point")
    if delimiter != ",":  # where a spreadsheet writes decimal commas
        rows = [[re.sub(r"^(\s*-?\d*),(\d)", r"\1.\2", cell) for cell in row] for row in rows]
    return [_omm([p for p in zip(header, row, strict=False) if p[0].strip()]) for row in rows]
