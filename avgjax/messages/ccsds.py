"""The state that an OMM, an OPM or an OEM gives."""

import math
from functools import partial
from itertools import groupby

import numpy as np
from sgp4.api import WGS72, Satrec

from avgjax.astro.dates import J2000, to_utc
from avgjax.constants import DAY_S
from avgjax.errors import InputError
from avgjax.messages.notations import AXES, Segment
from avgjax.messages.records import Entry, Fields, State, finite, require_sgp4, sgp4_state

_SGP4_ORIGIN = 2433281.5
_THEORIES = ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE")
_WORST_INTERPOLATION_KM = 1.0


def _from_omm(fields: Fields, _: float | None) -> State:
    theory = fields.word("MEAN_ELEMENT_THEORY", "SGP4")
    if theory not in _THEORIES or "MEAN_MOTION" not in fields:
        raise InputError(
            f"MEAN_ELEMENT_THEORY is {theory:.20}: give SGP4 elements with a MEAN_MOTION, "
            "or write the mean elements in the case"
        )
    for key, only in (("REF_FRAME", "TEME"), ("CENTER_NAME", "EARTH")):
        if fields.word(key, only) != only:
            raise InputError(f"{key} is {fields[key]:.20}, but SGP4's is {only}: check the OMM")
    require_sgp4(fields.word("EPHEMERIS_TYPE", "0"))
    et = fields.time(fields.text("EPOCH"))
    keys = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
    *angles, node = (math.radians(fields.number(key, "deg")) for key in keys)
    motion = fields.number("MEAN_MOTION", "rev/day") * 2 * math.pi / 1440
    # The date serves only the Sun's and Moon's terms, and drag has no effect at the epoch itself.
    days, satellite = (et - 69.184) / DAY_S + J2000 - _SGP4_ORIGIN, Satrec()
    e = fields.number("ECCENTRICITY")
    satellite.sgp4init(WGS72, "i", 0, days, 0.0, 0.0, 0.0, e, *angles, motion, node)
    return sgp4_state(satellite, et)


def _state(fields: Fields, values: list[float] | np.ndarray, et: float) -> State:
    frame, dated = fields.word("REF_FRAME"), fields.get("REF_FRAME_EPOCH")
    frozen = dated and not frame.startswith("ITRF")
    frame_et = fields.time(dated, "REF_FRAME_EPOCH") if dated and frozen else None
    return State(values[:3], values[3:], et, frame, fields.word("CENTER_NAME"), frame_et)


def _from_opm(fields: Fields, _: float | None) -> State:
    values = [fields.number(key, "km/s" if "DOT" in key else "km") for key in AXES]
    return _state(fields, values, fields.time(fields.text("EPOCH")))


def _row(row: list[str]) -> list[float]:
    if len(row) not in (7, 10):
        raise InputError(f"the line at {row[0]:.40} is not an epoch and six numbers: mend it")
    return [finite(key, text) for key, text in zip(AXES, row[1:], strict=False)]


def _interpolate(times: np.ndarray, rows: list[list[str]], et: float) -> np.ndarray:
    """Hermite's polynomial through the nearest states, checked against one of a lower degree."""
    from scipy.interpolate import KroghInterpolator

    near = np.argsort(abs(times - et), kind="stable")[:5]
    states = np.array([_row(rows[n]) for n in near])
    if abs(times[near[0]] - et) < 1e-4:
        return states[0]
    fine, coarse = (
        KroghInterpolator(
            np.repeat(times[near[:n]] - et, 2), states[:n].reshape(-1, 3)
        ).derivatives(0, 2)
        for n in (len(near), len(near) - 1)
    )
    if np.linalg.norm(fine[0] - coarse[0]) > _WORST_INTERPOLATION_KM:
        raise InputError("the OEM is too sparse to interpolate at epoch: use one of its own times")
    return fine.ravel()


def _from_oem(segments: list[Segment], et: float | None) -> State:
    spans = []
    for _, fields, rows in segments:
        ends = [fields.time(rows[n][0]) for n in (0, -1)]
        for n, (key, inner) in enumerate((("USEABLE_START_TIME", max), ("USEABLE_STOP_TIME", min))):
            ends[n] = inner(ends[n], fields.time(fields[key], key)) if fields.get(key) else ends[n]
        spans.append(ends)
    et = float(np.max(spans)) if et is None else et
    for (_, fields, rows), (first, last) in reversed(list(zip(segments, spans, strict=True))):
        if first - 1e-4 <= et <= last + 1e-4:
            times = np.array([fields.time(row[0]) for row in rows])
            if np.any(np.diff(times) <= 0):
                raise InputError("the OEM's times do not increase: put its lines in order")
            return _state(fields, _interpolate(times, rows, et), et)
    first, last = to_utc([np.min(spans), np.max(spans)])
    raise InputError(f"epoch is in no segment of the OEM, which runs from {first} to {last}")


def entries(segments: list[Segment]) -> list[Entry]:
    found = []
    for (kind, _), group in groupby(segments, lambda s: (s.kind, s.fields.names())):
        group = list(group)
        if kind == "OEM":
            found.append(group[0].fields.entry(kind, partial(_from_oem, group)))
        else:
            read = _from_omm if kind == "OMM" else _from_opm
            found += [s.fields.entry(kind, partial(read, s.fields)) for s in group]
    return found
