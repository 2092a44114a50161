"""Two-line element sets."""

import re
from functools import partial

from sgp4.api import Satrec
from sgp4.io import verify_checksum

from avgjax.astro.dates import clock_to_et
from avgjax.errors import InputError
from avgjax.messages.notations import MOST_OTHER_LINES, lines_of, too_many_lines
from avgjax.messages.records import Entry, StateVector, require_sgp4, sgp4_state

_LENGTH = 69
_LONGEST_LINE = 400  # of which more is not read
_SHAPE = "give its two lines of 69 characters, as they are"
FIRST_LINE = re.compile(r"[12]\s[\s\w]{4}\d")


def _state(first: str, second: str, _: float | None) -> StateVector:
    pair = (first[:_LENGTH], second[:_LENGTH])
    aligned = first[23:24] + second[11:12] + second[54:55] == "..."
    if min(map(len, pair)) < _LENGTH or not aligned or first[2:7] != second[2:7]:
        raise InputError(f"the element set is cut or shifted: {_SHAPE}")
    require_sgp4(first[62])
    try:
        verify_checksum(*pair)
        satellite = Satrec.twoline2rv(*pair)
    except ValueError:
        raise InputError("the element set fails its checksum: copy the two lines again") from None
    return sgp4_state(satellite, clock_to_et(satellite.jdsatepoch, satellite.jdsatepochF), pair)


def _designator(text: str) -> str:
    """98067A as 1998-067A."""
    match = re.fullmatch(r"(\d\d)(\d{3})([A-Z]{1,3})", text.strip())
    return f"{19 + (match[1] < '57')}{match[1]}-{match[2]}{match[3]}" if match else text.strip()


def none_found() -> InputError:
    return InputError(f"there is no TLE, OMM, OPM or OEM in it; for a TLE, {_SHAPE}")


def entries(text: str) -> list[Entry]:
    found, name, other_lines = [], "", 0
    lines = (re.sub(r"\s", " ", line[:_LONGEST_LINE]) for line in lines_of(text))
    for line in lines:
        if (other_lines := other_lines + 1) > MOST_OTHER_LINES:
            raise too_many_lines()
        if re.match(r"[12] [ \w]{4}\d.{40}", line):
            second = next((later for later in lines if later and later[0] != "#"), "")
            if not (line.startswith("1 ") and second.startswith("2 ")):
                raise InputError(f"an element set has a line missing, at {line!r:.20}: {_SHAPE}")
            read = partial(_state, line, second)
            found.append(Entry("TLE", name, _designator(line[9:17]), line[2:7].strip(), read))
            name, other_lines = "", 0
        elif line and line[0] != "#":
            name = line.removeprefix("0 ")
    if not found:
        raise none_found()
    return found
