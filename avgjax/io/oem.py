"""A CCSDS Orbit FlownEphemeris Message, as KVN or XML."""

import datetime as dt
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.constants import VERSION
from avgjax.files import atomic_write
from avgjax.messages.notations import AXES

VERSIONS = ("1.0", "2.0", "3.0")
# Micrometres, which keeps an orbit as far out as the model goes within the standard's 16 digits.
_DECIMALS = (9, 9, 9, 12, 12, 12)


class FlownEphemeris(NamedTuple):
    segments: list[tuple[np.ndarray, np.ndarray]]  # times in ET, and J2000 states
    names: tuple[str, str]
    centre: str | None
    degree: int | None  # of the Lagrange interpolation that holds, if one does


def plain_text(text: str, default: str) -> str:
    """One line of printable ASCII, with nothing that a reader would take for syntax."""
    return re.sub(r"[^ -~]|[=\[\]]", "_", " ".join(text.split()))[:200] or default


def metadata_of(ephemeris: FlownEphemeris, epochs: list[str]) -> dict[str, str]:
    degree = None if ephemeris.degree is None else min(ephemeris.degree, len(epochs) - 1)
    return {
        "OBJECT_NAME": plain_text(ephemeris.names[0], "SPACECRAFT"),
        "OBJECT_ID": plain_text(ephemeris.names[1], "UNKNOWN"),
        "CENTER_NAME": (ephemeris.centre or "UNKNOWN").upper(),
        "REF_FRAME": "EME2000" if ephemeris.centre in ("Earth", None) else "ICRF",
        "TIME_SYSTEM": "UTC",
        "START_TIME": epochs[0],
        "STOP_TIME": epochs[-1],
    } | (
        {} if degree is None else {"INTERPOLATION": "LAGRANGE", "INTERPOLATION_DEGREE": str(degree)}
    )


def _segments(ephemeris: FlownEphemeris) -> Iterator[tuple[dict[str, str], Iterator[list[str]]]]:
    for times, states in ephemeris.segments:
        epochs = to_utc(times, 6)
        yield (
            metadata_of(ephemeris, epochs),
            (
                [
                    epoch,
                    *(f"{x:.{decimals}f}" for x, decimals in zip(state, _DECIMALS, strict=False)),
                ]
                for epoch, state in zip(epochs, states.tolist(), strict=True)
            ),
        )


def _kvn(ephemeris: FlownEphemeris, version: str, header: dict[str, str]) -> Iterator[str]:
    yield f"CCSDS_OEM_VERS = {version}"
    yield from kvn_lines(header)
    for metadata, rows in _segments(ephemeris):
        yield from ("", "META_START", *kvn_lines(metadata), "META_STOP", "")
        yield from map(" ".join, rows)


def _element(name: str, children: dict[str, str]) -> str:
    return f"<{name}>{''.join(f'<{k}>{escape(v)}</{k}>' for k, v in children.items())}</{name}>"


def _xml(ephemeris: FlownEphemeris, version: str, header: dict[str, str]) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>'
    yield (
        '<oem xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" id="CCSDS_OEM_VERS" '
        f'version="{version}">'
    )
    yield from (_element("header", header), "<body>")
    for metadata, rows in _segments(ephemeris):
        yield from ("<segment>", _element("metadata", metadata), "<data>")
        yield from (
            _element("stateVector", dict(zip(("EPOCH", *AXES), row, strict=True))) for row in rows
        )
        yield from ("</data>", "</segment>")
    yield from ("</body>", "</oem>")


def write_oem(path: Path, ephemeris: FlownEphemeris, version: str) -> None:
    """XML if the name ends in .xml, else KVN."""
    notation = _xml if path.suffix.lower() == ".xml" else _kvn
    write_lines(path, notation(ephemeris, version, new_header()))


def new_header() -> dict[str, str]:
    now = dt.datetime.now(dt.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return {"COMMENT": f"Flown by avgjax {VERSION}", "CREATION_DATE": now, "ORIGINATOR": "AVGJAX"}


def kvn_lines(fields: dict[str, str]) -> list[str]:
    return [f"{key} {'= ' * (key != 'COMMENT')}{value}" for key, value in fields.items()]


def write_lines(path: Path, lines: Iterator[str]) -> None:
    with (
        atomic_write(path) as temporary,
        temporary.open("w", encoding="ascii", newline="\n") as file,
    ):
        file.writelines(line + "\n" for line in lines)
