"""A target with an epoch moves as a coasting spacecraft would, under the case's gravity.

The solver knows a target whose angles turn steadily. So the target is flown to the day of the
meeting, and the steady one is moved to pass through that orbit on that day.
"""

from collections.abc import Callable
from dataclasses import fields
from typing import Any

import numpy as np

from avgjax.astro import elements, frames
from avgjax.constants import DAY_S, Number, Values
from avgjax.errors import InputError
from avgjax.flight.propagation import propagate
from avgjax.problem import canonical
from avgjax.problem.case_fields import CaseFields
from avgjax.problem.sources import ELEMENTS, mean_elements
from avgjax.problem.target import Aim, Target
from avgjax.values import Column, Record, is_tracer, stack, value_of

_TOL = 1e-11
_MOMENT_DAYS = 0.02
# Under this size SGP4 gives a leader's plane, as it knows that satellite's drag. Over it the model
# does: near the equator SGP4 leaves out much of the Sun's and the Moon's turning of the plane.
_DEEP_SPACE_KM = 12254.0


def wanders(transfer: CaseFields) -> bool:
    """Whether the target's motion is more than a steady turning of its angles."""
    return transfer.phase_deg is not None or _orbit_wanders(transfer)


def _orbit_wanders(transfer: CaseFields) -> bool:
    target = transfer.target
    assert isinstance(target, Target)
    if target.element_set:
        return True
    if target.epoch_et is None or target.motion == "steady" or target.longitude_deg is not None:
        return False
    has_perigee = target.argp_deg is not None and transfer.aim.e is not None
    if transfer.sun_gravity or transfer.companion:
        return target.raan_deg is not None
    degree = transfer.zonal_degree
    return has_perigee and (degree > 2 or (degree == 2 and transfer.j2_squared))


def coasted_target(transfer: CaseFields, days: Number) -> Values:
    """The target's state so long after departure. Its own epoch may be before or after that."""
    aim, first_day = transfer.aim, (transfer.target.epoch_et - transfer.epoch_et) / DAY_S
    aim = aim.after(first_day)
    raan, argp = (0.0 if angle is None else angle for angle in (aim.raan_deg, aim.argp_deg))
    i, raan, argp = canonical.oriented(transfer, aim.i_deg, raan, argp)
    size, e = aim.a_km / transfer.body.radius_km, 0.0 if aim.e is None else aim.e
    times = [canonical.duration(transfer, day) for day in (first_day, days - first_day)]
    anomaly = getattr(transfer.target, "true_anomaly_deg", None)
    anomaly = 0.0 if anomaly is None else anomaly * canonical.RADIAN
    p, f, g, h, k, L = elements.to_equinoctial(size, e, i, raan, argp, anomaly)
    y = [p, f, g, h, k, elements.mean_longitude(f, g, L), *times, transfer.spacecraft.mass_kg]

    ends = [value_of(day) for day in (first_day, days)]
    from_day = min(ends[0] or 0.0, 0.0)
    span_days = np.inf if None in ends else max(day or 0.0 for day in ends) - from_day
    model = canonical.model(transfer, span_days=span_days, from_day=from_day)
    # The other forces are set to zero, and not left out, so that the solve's program serves.
    model = model.replace(fuel_weight=1.0, min_thrust=0.0, dry_mass=0.0)
    model = model.replace(acceleration=None, acceleration_numbers=None)
    if model.drag is not None:
        model = model.replace(drag=model.drag * np.array([0, 1, 1, 1]))
    if model.air_top is not None:
        model = model.replace(air_top=0.0)
    is_steady = getattr(transfer.target, "motion", None) == "steady"
    unfelt = ("solar_force", *("sun_mu", "moon_mu", "tesserals") * is_steady)
    model = model.replace(**{x: 0 * n for x in unfelt if (n := getattr(model, x)) is not None})
    flight = propagate(stack([*y, *[0.0] * (model.size - len(y))]), model, tol=_TOL)
    if value_of(flight.code):
        raise InputError(
            f"the target's own coast ends as {flight.status} before the meeting: give a newer "
            "target.epoch, or fewer days"
        )
    return flight.final if is_tracer(flight.final) else np.asarray(flight.final)


def by_sgp4(transfer: CaseFields, et: float) -> np.ndarray:
    """The position and velocity of the satellite that `phase_deg` counts from."""
    from sgp4.api import SGP4_ERRORS, Satrec

    target = transfer.target
    assert isinstance(target, Target) and target.element_set
    error, r, v = Satrec.twoline2rv(*target.element_set).sgp4_tsince((et - target.epoch_et) / 60)
    if error:
        raise InputError(
            f"target.phase_deg counts from a satellite that SGP4 cannot fly to the arrival "
            f"({SGP4_ERRORS[error]}): give a newer element set"
        )
    axes = frames.equator_axes("Earth", transfer.equator, value_of(transfer.epoch_et))
    return np.hstack([axes @ x for x in frames.to_j2000(np.array(r), np.array(v), "TEME", et)])


def elements_by_sgp4(transfer: CaseFields, days: Number) -> list[float]:
    """That satellite's mean p, f, g, h and k, and its true longitude, so long after departure."""
    if (et := value_of(transfer.epoch_et + days * DAY_S)) is None:
        raise InputError(
            "SGP4 cannot be traced, so with target.phase_deg the days and the date must be known: "
            "give the target's elements, true_anomaly_deg and epoch in place of its tle"
        )
    r, v = np.split(by_sgp4(transfer, et), 2)
    p, *others = mean_elements(r, v, canonical.pole(transfer), transfer._setting.undisturbed())
    return [p / transfer.body.radius_km, *others]


def _member(value: Any, index: int) -> Any:
    """Of a record whose numbers may be a sweep's columns, without its checks."""
    if isinstance(value, Column):
        return float(value[index])
    if not isinstance(value, Record):
        return value
    member = object.__new__(type(value))
    names = [item.name for item in fields(value)]  # pyright: ignore[reportArgumentType]
    member._set(**{name: _member(getattr(value, name), index) for name in names})
    return member


def for_each_member(function: Callable, transfer: CaseFields, days: Number) -> list[Column | None]:
    """Each of its results as a column, if the arguments have a sweep's columns; or else nothing."""
    members = range(_members(transfer, days))
    each = [function(_member(transfer, n), _member(days, n)) for n in members]
    return [None if x[0] is None else np.array(x).view(Column) for x in zip(*each, strict=True)]


def aim_at(transfer: CaseFields, days: Number = None) -> Aim:
    """The steady target that is where the real one is on that day, by default the last."""
    aim, days = transfer.aim, transfer.days if days is None else days
    if days is None or not _orbit_wanders(transfer):
        return aim
    if columns := for_each_member(aim_at, transfer, days):
        return Aim(*columns)
    y, target = coasted_target(transfer, days), transfer.target
    is_by_sgp4 = getattr(target, "element_set", None) is not None
    if is_by_sgp4 and aim.a_km < _DEEP_SPACE_KM:
        y = stack([*y[:3], *elements_by_sgp4(transfer, days)[3:5], *y[5:]])
    orbit = canonical.keplerian(transfer, y)
    moved = {"i_deg": orbit["i_deg"]}
    if transfer.has_a_slot and not is_by_sgp4:  # it may feel a resonance
        moved["a_km"] = orbit["a_km"]
    if target.raan_deg is not None:
        moved["raan_deg"] = orbit["raan_deg"] - aim.raan_deg_day * days
    if target.argp_deg is not None and aim.e is not None:
        moved |= {"e": orbit["e"], "argp_deg": orbit["argp_deg"] - aim.argp_deg_day * days}
    return aim._replace(**moved)


def wandering_rates(transfer: CaseFields, days: float) -> dict[str, float]:
    """By how much each element of the target changes in a day then, past its steady turning."""
    if not _orbit_wanders(transfer):
        return {}
    before, after = (aim_at(transfer, days + step)._asdict() for step in (0.0, _MOMENT_DAYS))
    names = [name for name in ELEMENTS if before[name] is not None]
    return {name: elements.nearest(after[name] - before[name]) / _MOMENT_DAYS for name in names}


def _members(*values: Any) -> int:
    """How many members a sweep's columns have, in these values and records; or else 0."""
    records = (vars(value).values() for value in values if isinstance(value, Record))
    counts = [len(value) for value in values if isinstance(value, Column)]
    return max([0, *counts, *(_members(*inner) for inner in records)])
