"""The CCSDS Orbit Comprehensive Message, and Starlink's ITC files. Each is read as an OEM is."""

import datetime as dt
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import compress
from typing import NamedTuple
from xml.etree.ElementTree import Element

from avgjax.astro.dates import to_et, to_utc
from avgjax.errors import InputError
from avgjax.messages import oem
from avgjax.messages.notations import Segment, lines_of, tag_of
from avgjax.messages.records import Entry, Fields, StateVector, finite
from avgjax.values import require

ITC_HEADER = re.compile(r"^\s*ephemeris_start\s*:", re.MULTILINE | re.IGNORECASE)
_NOON_2000 = dt.datetime(2000, 1, 1, 12)
_LONGEST_S = 1e10  # of a relative time
_UNITS = ["km"] * 3 + ["km/s"] * 3


class Block(NamedTuple):
    name: str
    keys: Fields
    lines: list[str]  # of data


def _kvn_blocks(lines: Iterable[str]) -> Iterator[Block]:
    block: Block | None = None
    for line in (line for line in lines if line and not line.upper().startswith("COMMENT")):
        key, equals, value = (part.strip() for part in line.partition("="))
        if not equals and key.upper().endswith("_START"):
            if block:
                break
            block = Block(key.upper().removesuffix("_START"), Fields(), [])
        elif block and not equals and key.upper().endswith("_STOP"):
            yield block
            block = None
        elif block and equals:
            block.keys[key.upper()] = value
        elif block:
            block.lines.append(line)
    if block:
        raise InputError(
            f"the OCM is cut short, with no {block.name:.20}_STOP: copy the whole file again"
        )


def _xml_blocks(message: Element) -> Iterator[Block]:
    for element in message.iter():
        if (name := tag_of(element)) in ("METADATA", "TRAJ", "PHYS"):
            texts = [(tag_of(child), (child.text or "").strip()) for child in element]
            lines = [text for key, text in texts if key == "TRAJLINE"]
            yield Block(name.removesuffix("DATA"), Fields(texts), lines)


def _date(name: str, time: str, meta: Fields) -> str:
    """A time is a date, or the seconds since EPOCH_TZERO."""
    if "T" in time:
        return time
    zero, seconds = meta.text("EPOCH_TZERO"), finite(name, time.removesuffix("[s]"))
    is_utc = meta.word("TIME_SYSTEM", "UTC") == "UTC"
    clock = to_et(zero, "EPOCH_TZERO", "UTC" if is_utc else "TT") + seconds
    require(abs(clock) < _LONGEST_S, name, time, "give the seconds since EPOCH_TZERO")
    if is_utc:
        return to_utc(clock, 6)[0]
    return (_NOON_2000 + dt.timedelta(seconds=clock)).isoformat(timespec="microseconds")


def _dated(line: str, meta: Fields) -> str:
    time, *numbers = line.split() or [""]
    return " ".join([_date("a line's time", time, meta), *numbers])


def _segment(meta: Fields, trajectory: Block) -> Segment:
    _, keys, lines = trajectory
    units = keys.get("TRAJ_UNITS", "").lower().strip("[] ").replace(" ", "")
    if units and units.split(",")[:6] != _UNITS:
        raise InputError(f"TRAJ_UNITS is {units:.40}: give them in km and km/s")
    if not lines:
        raise InputError("a trajectory of the OCM has no lines: copy the whole file again")
    useable = [key for key in keys if key.startswith("USEABLE_") and keys[key]]
    fields = Fields({key: _date(key, keys[key], meta) for key in useable})
    fields |= {
        "TIME_SYSTEM": meta.word("TIME_SYSTEM", "UTC"),
        "CENTER_NAME": keys.word("CENTER_NAME", "EARTH"),
        "REF_FRAME": re.sub(
            r"^(ICRF|GCRF)\d$|_EARTH$", r"\1", keys.word("TRAJ_REF_FRAME", "ICRF3")
        ),
        "REF_FRAME_EPOCH": keys.get("TRAJ_FRAME_EPOCH", ""),
    }
    return Segment("OEM", fields, [_dated(line, meta) for line in lines])


def _cartesian(blocks: list[Block]) -> list[Block]:
    trajectories = [block for block in blocks if block.name == "TRAJ"]
    if not trajectories:
        raise InputError("the OCM has no trajectory: give one with a TRAJ_START block")
    kinds = [block.keys.word("TRAJ_TYPE", "CARTPV") for block in trajectories]
    if not any(is_read := [kind in ("CARTPV", "CARTPVA") for kind in kinds]):
        raise InputError(f"TRAJ_TYPE is {kinds[0]:.20}: give CARTPV, a position and a velocity")
    return list(compress(trajectories, is_read))


def _basis(trajectory: Block) -> str:
    return trajectory.keys.word("TRAJ_BASIS", "PREDICTED")


def _trajectory_state(meta: Fields, trajectories: list[Block], et: float | None) -> StateVector:
    """Where spans overlap, the first of a basis is the master: CCSDS 502.0-B-3, 6.2.5.5.

    A determined one wins over a predicted one, and that over a simulated one.
    """
    ranked = sorted(
        trajectories, key=lambda x: ("DETERMINED" not in _basis(x), _basis(x) == "SIMULATED")
    )
    segments = [_segment(meta, block) for block in ranked]
    spans = list(map(oem.span, segments))
    if et is None:
        real = compress(spans, (_basis(block) != "SIMULATED" for block in ranked))
        et = max(last for _, last in list(real) or spans)
    holding = [first - oem.SAME_TIME_S <= et <= last + oem.SAME_TIME_S for first, last in spans]
    return oem.state_at_epoch(list(compress(segments, holding))[:1] or segments, et)


def _entry(blocks: list[Block]) -> Entry:
    meta, physics = (
        next((block.keys for block in blocks if block.name == name), Fields())
        for name in ("META", "PHYS")
    )

    def read(et: float | None) -> StateVector:
        state = _trajectory_state(meta, _cartesian(blocks), et)
        # The mass is that at EPOCH_TZERO, and says nothing of a state after other burns.
        is_then = "EPOCH_TZERO" in meta and abs(meta.time(meta["EPOCH_TZERO"]) - state.epoch_et) < 1
        has_mass = is_then and physics.get("WET_MASS")
        return state._replace(mass_kg=physics.number("WET_MASS", "kg")) if has_mass else state

    names = ("OBJECT_NAME", "INTERNATIONAL_DESIGNATOR", "OBJECT_DESIGNATOR")
    name, designator, number = (meta.get(key, "") for key in names)
    return Entry("OEM", name, designator, number, read)


def kvn_entry(message: str) -> Entry:
    return _entry(list(_kvn_blocks(lines_of(message))))


def xml_entry(message: Element) -> Entry:
    return _entry(list(_xml_blocks(message)))


def itc_entries(text: str) -> list[Entry]:
    """Its states are in EME2000, and its times are the year, the day of the year, and UTC."""
    pattern = r"^[ \t]*(\d{4})(\d{3})(\d\d)(\d\d)(\d\d(?:\.\d*)?)([ \t].*)$"
    rows = ["{}-{}T{}:{}:{}{}".format(*row) for row in re.findall(pattern, text, re.MULTILINE)]
    fields = Fields(REF_FRAME="EME2000", CENTER_NAME="EARTH", TIME_SYSTEM="UTC")
    if stop := re.search(r"ephemeris_stop\s*:\s*([\d-]+)[ T]([\d:.]+)", text, re.IGNORECASE):
        fields["STOP_TIME"] = "T".join(stop.groups())
    return [fields.entry("OEM", partial(oem.state_at_epoch, [Segment("OEM", fields, rows)]))]
