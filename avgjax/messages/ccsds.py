"""The state that an OMM, an OPM or an OEM gives."""

import math
from functools import partial
from itertools import groupby

import numpy as np
from sgp4.api import WGS72, Satrec

from avgjax.astro.dates import julian_utc
from avgjax.errors import InputError
from avgjax.messages import oem
from avgjax.messages.notations import AXES, Segment
from avgjax.messages.records import Entry, Fields, StateVector, require_sgp4, sgp4_state
from avgjax.values import require

_SGP4_ORIGIN = 2433281.5
_THEORIES = ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE")


def _from_omm(fields: Fields, _: float | None) -> StateVector:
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
    *angles, node = (math.radians(fields.number(key, "deg") % 360) for key in keys)
    require(angles[1] <= math.pi, "INCLINATION", fields["INCLINATION"], "give 0 to 180")
    motion = fields.number("MEAN_MOTION", "rev/day") * 2 * math.pi / 1440
    (day, fraction), satellite = julian_utc(et), Satrec()
    days, e = np.asarray(day - _SGP4_ORIGIN + fraction).item(), fields.number("ECCENTRICITY")
    drag = fields.number("BSTAR", "1/er") if fields.get("BSTAR") else 0.0
    satellite.sgp4init(WGS72, "i", 0, days, drag, 0.0, 0.0, e, *angles, motion, node)
    return sgp4_state(satellite, et)


def _from_opm(fields: Fields, _: float | None) -> StateVector:
    values = [fields.number(key, "km/s" if "DOT" in key else "km") for key in AXES]
    state = fields.state(values, fields.time(fields.text("EPOCH")))
    return state._replace(mass_kg=fields.number("MASS", "kg")) if fields.get("MASS") else state


def entries(segments: list[Segment]) -> list[Entry]:
    found = []
    for (kind, _), group in groupby(segments, lambda s: (s.kind, s.fields.names())):
        group = list(group)
        if kind == "OEM":
            found.append(group[0].fields.entry(kind, partial(oem.state_at_epoch, group)))
        else:
            read = _from_omm if kind == "OMM" else _from_opm
            found += [s.fields.entry(kind, partial(read, s.fields)) for s in group]
    return found
