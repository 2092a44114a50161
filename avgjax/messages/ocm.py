"""The CCSDS Orbit Comprehensive Message, and Starlink's ITC files. Each is read as an OEM is."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from functools import partial
from xml.etree.ElementTree import Element

from avgjax.astro.dates import to_et, to_utc
from avgjax.errors import InputError
from avgjax.messages import oem
from avgjax.messages.notations import Segment, lines_of, parsed_xml
from avgjax.messages.records import Entry, Fields, State, finite

ITC_HEADER = re.compile(r"^\s*ephemeris_start\s*:", re.MULTILINE | re.IGNORECASE)
OCM_HEADER = re.compile(r"CCSDS_OCM_VERS", re.IGNORECASE)
_NOON_2000 = dt.datetime(2000, 1, 1, 12)
_UNITS = ["km"] * 3 + ["km/s"] * 3

Block = tuple[str, Fields, list[str]]  # its name, its keys, and its lines of data


def _kvn_blocks(lines: Iterable[str]) -> Iterator[Block]:
    block: Block | None = None
    for line in lines:
        key, equals, value = (part.strip() for part in line.partition("="))
        if not equals and key.upper().endswith("_START"):
            block = key.upper().removesuffix("_START"), Fields(), []
        elif block and not equals and key.upper().endswith("_STOP"):
            yield block
            block = None
        elif block and line and not key.upper().startswith("COMMENT"):
            if equals:
                block[1][key.upper()] = value
            else:
                block[2].append(line)
    if block:
        raise InputError(
            f"the OCM is cut short, with no {block[0]}_STOP: copy the whole file again"
        )


def _xml_blocks(root: Element) -> Iterator[Block]:
    def tag(element: Element) -> str:
        return element.tag.rpartition("}")[2].upper()

    for element in (each for each in root.iter() if tag(each) in ("METADATA", "TRAJ", "PHYS")):
        texts = [(tag(child), (child.text or "").strip()) for child in element]
        lines = [text for key, text in texts if key == "TRAJLINE"]
        yield tag(element).removesuffix("DATA"), Fields(texts), lines


def _dated(line: str, meta: Fields) -> str:
    """A line's time is a date, or the seconds since EPOCH_TZERO."""
    time, *numbers = line.split()
    if "T" not in time:
        zero, seconds = meta.text("EPOCH_TZERO"), finite("a line's time", time)
        if meta.word("TIME_SYSTEM", "UTC") == "UTC":
            time = to_utc(to_et(zero, "EPOCH_TZERO") + seconds, 6)[0]
        else:
            clock = to_et(zero, "EPOCH_TZERO", scale="TT") + seconds
            time = (_NOON_2000 + dt.timedelta(seconds=clock)).isoformat(timespec="microseconds")
    return " ".join([time, *numbers])


def _trajectory(meta: Fields, keys: Fields, lines: list[str]) -> Segment:
    if (kind := keys.word("TRAJ_TYPE", "CARTPV")) not in ("CARTPV", "CARTPVA"):
        raise InputError(f"TRAJ_TYPE is {kind:.20}: give CARTPV, which is position and velocity")
    units = keys.get("TRAJ_UNITS", "").lower().strip("[] ").replace(" ", "")
    if units and units.split(",")[:6] != _UNITS:
        raise InputError(f"TRAJ_UNITS is {units:.40}: give them in km and km/s")
    fields = Fields({key: keys[key] for key in keys if key.startswith("USEABLE_")})
    fields |= {
        "OBJECT_NAME": meta.get("OBJECT_NAME", ""),
        "OBJECT_ID": meta.get("INTERNATIONAL_DESIGNATOR", ""),
        "NORAD_CAT_ID": meta.get("OBJECT_DESIGNATOR", ""),
        "TIME_SYSTEM": meta.word("TIME_SYSTEM", "UTC"),
        "CENTER_NAME": keys.word("CENTER_NAME", "EARTH"),
        "REF_FRAME": re.sub(
            r"^(ICRF|GCRF)\d$|_EARTH$", r"\1", keys.word("TRAJ_REF_FRAME", "ICRF3")
        ),
        "REF_FRAME_EPOCH": keys.get("TRAJ_FRAME_EPOCH", ""),
    }
    return Segment("OEM", fields, [_dated(line, meta) for line in lines])


def ocm_entries(text: str) -> list[Entry]:
    is_xml = text.lstrip().startswith("<")
    blocks = list(_xml_blocks(parsed_xml(text)) if is_xml else _kvn_blocks(lines_of(text)))
    meta, physics = (next((b[1] for b in blocks if b[0] == n), Fields()) for n in ("META", "PHYS"))
    segments = [_trajectory(meta, keys, lines) for name, keys, lines in blocks if name == "TRAJ"]
    if not segments:
        raise InputError("the OCM has no trajectory: give one with a TRAJ_START block")

    def read(et: float | None) -> State:
        state = oem.state_at_epoch(segments, et)
        # The mass is that at EPOCH_TZERO, and says nothing of a state after other burns.
        is_then = "EPOCH_TZERO" in meta and abs(meta.time(meta["EPOCH_TZERO"]) - state.epoch_et) < 1
        has_mass = is_then and physics.get("WET_MASS")
        return state._replace(mass_kg=physics.number("WET_MASS", "kg")) if has_mass else state

    return [segments[0].fields.entry("OEM", read)]


def itc_entries(text: str) -> list[Entry]:
    """Its states are in EME2000, and its times are the year, the day of the year, and UTC."""
    pattern = r"^[ \t]*(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)([ \t].*)$"
    rows = ["{}-{}T{}:{}:{}{}".format(*row) for row in re.findall(pattern, text, re.MULTILINE)]
    fields = Fields(REF_FRAME="EME2000", CENTER_NAME="EARTH", TIME_SYSTEM="UTC")
    if stop := re.search(r"ephemeris_stop\s*:\s*([\d-]+)[ T]([\d:.]+)", text, re.IGNORECASE):
        fields["STOP_TIME"] = "T".join(stop.groups())
    return [fields.entry("OEM", partial(oem.state_at_epoch, [Segment("OEM", fields, rows)]))]
