"""`replan`: from the last plan and a new orbit determination, the commands to upload next."""

import logging
import os
from typing import Any

import numpy as np

from avgjax.api.plan import Plan
from avgjax.api.solution import Solution
from avgjax.api.solving import solve
from avgjax.astro import frames
from avgjax.cartesian.burn_time import burns_of
from avgjax.cartesian.replay import cartesian_state, require_flight
from avgjax.constants import DAY_S
from avgjax.errors import InputError
from avgjax.guidance import saving
from avgjax.guidance.cycle import Cycle, Surprise
from avgjax.guidance.prediction import is_bound
from avgjax.guidance.windows import Windows
from avgjax.io.flown_burns import read_burnt
from avgjax.io.oem import plain_text
from avgjax.problem.doubts import weather_doubts
from avgjax.problem.idle_keys import warn_of
from avgjax.problem.orbit import Orbit
from avgjax.problem.transfer import Transfer
from avgjax.signatures import Spans
from avgjax.values import number, require

log = logging.getLogger("avgjax")

_UNNAMED = ("", "UNKNOWN", "TBD", "SPACECRAFT", "N/A", "NONE")
_SAME_TIME_S = 2e-3  # dates are written to the millisecond
_AT_LAUNCH_S = 3600.0  # a first state that is later than this must bring its mass
_KEPT_CYCLES = 3
# No engine that works is further than this from its rating.
_LEAST_THRUST, _MOST_THRUST, _MOST_POINTING_DEG = 0.5, 1.5, 20.0


def _first_plan(start: Any) -> Plan:
    remedy = "give a Transfer or its Solution, and from then on what replan returns"
    require(isinstance(start, Transfer | Solution), "plan", start, remedy)
    if isinstance(start, Transfer) or start.unaveraged:
        start = solve(start if isinstance(start, Transfer) else start.transfer)
    require_flight(start)
    transfer = start.transfer
    return Plan(start, Cycle.first(start), transfer.initial.names, Windows([*transfer.no_burn], []))


def _key(name: str) -> str:
    """As an OEM would write it, which has only ASCII."""
    return "".join(plain_text(name, "").upper().split())


def _same_object(known: tuple[str, str], given: tuple[str, str]) -> tuple[str, str]:
    """The designators decide if both have one, and else the names."""
    for ours, theirs in reversed(list(zip(known, given, strict=True))):
        keys = [_key(text) for text in (ours, theirs)]
        if keys[0] in _UNNAMED or keys[1] in _UNNAMED:
            continue
        if keys[0] != keys[1]:
            raise InputError(
                f"the state is of another object, {theirs!r:.60}: give one of {ours!r:.60}"
            )
        break
    name, designator = (
        theirs if _key(ours) in _UNNAMED else ours
        for ours, theirs in zip(known, given, strict=True)
    )
    return name, designator


def _motion(orbit: Orbit, transfer: Transfer) -> np.ndarray:
    """Position and velocity in the frame of the transfer's equator."""
    if (state := orbit._state) is None:
        placed = orbit.about(transfer._setting._replace(et=orbit.epoch_et))
        return cartesian_state(placed, transfer)
    name = transfer.body.name
    require(state.centre in (None, name), "the state's centre", state.centre, f"give {name}'s")
    axes = frames.equator_axes(name, transfer.equator, transfer.epoch_et)
    return np.append(axes @ state.position, axes @ state.velocity)


def _cycle_before(plan: Plan, seconds: float) -> tuple[Cycle, tuple[dict[str, Any], ...]]:
    """The cycle that a state of this time follows, and those before it.

    A state that is no later than the plan's own corrects that one, so the plan goes back a cycle.
    """
    cycle, earlier = plan._cycle, plan._earlier
    for count in reversed(range(len(earlier))):
        if seconds > cycle.now.seconds + _SAME_TIME_S:
            break
        start, is_first = earlier[count]["seconds"], earlier[count]["replans"] == 0
        if seconds > start + _SAME_TIME_S or (is_first and len(plan._earlier) == 1):
            return saving.cycle_of(earlier[count], plan.solution), earlier[:count]
    return cycle, earlier


def _on_the_clock(seconds: float, cycle: Cycle, plan: Plan) -> float:
    """The time of a state, which a rounded date may have moved off the cycle's start or end."""
    if seconds < cycle.now.seconds - _SAME_TIME_S:
        raise InputError(
            f"the state, of {plan._utc(seconds)}, is older than the plan, which starts at "
            f"{plan._utc(cycle.now.seconds)}: give the newest orbit determination"
        )
    if seconds > cycle.orders.end + 366 * DAY_S:
        raise InputError(
            f"the state, of {plan._utc(seconds)}, is over a year past the plan's arrival: "
            "check its epoch, or start from a case with that date"
        )
    times = (cycle.now.seconds, cycle.until)
    return next((time for time in times if abs(seconds - time) < _SAME_TIME_S), seconds)


def _mass(orbit: Orbit, given: Any, earlier: float | None, is_needed: bool) -> float | None:
    """`earlier` came with a state of the same time, which this one corrects."""
    if given is None and orbit._state is not None:
        given = orbit._state.mass_kg
    if (given := earlier if given is None else given) is None and is_needed:
        raise InputError(
            "mass_kg is missing: the state is later than the case's epoch, so the launch mass may "
            "be wrong; give the present mass, or go on from the last plan"
        )
    if given is not None:
        require((given := number("mass_kg", given)) > 0, "mass_kg", given, "give a mass above 0")
    return given


def _burnt(flown: Any, cycle: Cycle, seconds: float, plan: Plan) -> list | None:
    """The spans of `flown` in seconds after departure, or None if all was flown as commanded."""
    if flown is True:
        return None
    burnt = read_burnt(flown) - cycle.transfer.epoch_et
    start = cycle.now.seconds + _SAME_TIME_S
    inside = burnt[(burnt[:, 1] > start) & (burnt[:, 0] < seconds - _SAME_TIME_S)]
    says_nothing_was = not len(burnt) and not isinstance(flown, str | os.PathLike)
    if not (len(inside) or says_nothing_was) and np.any(burns_of(cycle.predicted)[:, 0] < seconds):
        raise InputError(
            f"flown has no burn from {plan._utc(cycle.now.seconds)} to {plan._utc(seconds)}: give "
            "this cycle's, or say that nothing was burnt with --not-flown"
        )
    return inside.tolist()


def _told_before(plan: Plan, kept: int, seconds: float, rewind: bool) -> dict[str, Any]:
    """What came with the state that this one replaces, if the plan keeps so many earlier cycles."""
    if not (replaced := plan._earlier[kept:]):
        return {"burnt": None, "mass_kg": None}
    if len(replaced) > 1 and not rewind:
        raise InputError(
            f"the state, of {plan._utc(seconds)}, would take the plan back by {len(replaced)} "
            "cycles: give the newest orbit determination, or add --rewind if that is meant"
        )
    then = replaced[1]["seconds"] if len(replaced) > 1 else plan._cycle.now.seconds
    told = next(iter(replaced))["told"]
    return told if abs(seconds - then) < _SAME_TIME_S else told | {"mass_kg": None}


def _asked_for(cycle: Cycle, last: Transfer, case: Transfer | None, windows: Windows) -> Cycle:
    """With the plan's latest request, which a correction keeps, and with what is new in it."""
    if cycle.transfer != last:
        cycle = cycle.asked_for(last)
    now = last.epoch_et + cycle.now.seconds
    in_force = windows.in_force(now)
    if case is None and in_force == Windows([*last.no_burn], []).in_force(now):
        return cycle
    return cycle.asked_for(_changed(cycle, case, in_force))


def _changed(cycle: Cycle, case: Transfer | None, windows: tuple) -> Transfer:
    """The case's request, from the plan's own departure and in its frame."""
    old = cycle.transfer
    if case is None:
        return old.replace(no_burn=windows)
    case.require_solvable()
    for name in ("body", "equator"):
        same = getattr(case, name) == getattr(old, name)
        require(
            same, f"case.{name}", getattr(case, name), "a plan keeps the one that it began with"
        )
    remedy = "solve that case from the present orbit, and give its answer's target"
    key = "lifetime_years" if case.lifetime_years else "graveyard"
    require(not case.is_a_disposal, f"target.{key}", case.lifetime_years or True, remedy)
    days = None if case.days is None else case.days + (case.epoch_et - old.epoch_et) / DAY_S
    is_ahead = days is None or days * DAY_S > cycle.now.seconds
    require(is_ahead, "case.days", case.days, "that arrival is already past; give more days")
    # The departure only anchors the frame and the clock, so it is put where no new limit is broken.
    return case.replace(
        initial=_within_the_limits(old.initial, case),
        epoch_et=old.epoch_et,
        days=days,
        no_burn=windows,
    )


def _within_the_limits(orbit: Orbit, case: Transfer) -> Orbit:
    low, high = (orbit.a_km * (1 + side * orbit.e) - case.body.radius_km for side in (-1, 1))
    low, high = np.clip([low, high], case.min_perigee_alt_km or 0.0, case.max_apogee_alt_km)
    return orbit.replace(perigee_alt_km=low, apogee_alt_km=high, epoch_et=None)


def _notes(surprise: Surprise, mass_kg: float | None) -> list[str]:
    notes = []
    if distance := surprise.distance_km_s:
        size = f", by {1e3 * distance:.3g} m/s of Δv" if np.isfinite(distance) else ""
        notes.append(
            f"the state is far from its prediction{size}: check that it is the right one, and if "
            "the last commands were not all flown, say what was with --flown or --not-flown"
        )
    if surprise.mass_kg and mass_kg:
        notes.append(
            f"the mass, {mass_kg:.6g} kg, disagrees with the plan's account of "
            f"{mass_kg - surprise.mass_kg:.6g} kg: it is taken as given, so check it"
        )
    return notes


def _implausible(cycle: Cycle) -> str:
    scale, pointing = (
        cycle.estimate.thrust_scale,
        np.degrees(np.linalg.norm(cycle.estimate.pointing)),
    )
    if _LEAST_THRUST <= scale <= _MOST_THRUST and pointing <= _MOST_POINTING_DEG:
        return ""
    return (
        f"the states imply {scale:.0%} of the thrust, pointed {pointing:.0f}° off, which no "
        "working engine has: check them, say what was burnt with --flown, or give a new --case"
    )


def replan(
    plan: Any,
    orbit: Orbit,
    *,
    for_days: float = 7.0,
    mass_kg: float | None = None,
    case: Transfer | None = None,
    flown: Any = None,
    no_burn: Spans = (),
    may_burn: Spans = (),
    rewind: bool = False,
) -> Plan:
    """The next commands, from the state `orbit`, for at most `for_days`.

    `plan` is a Transfer or its Solution the first time, and then the last Plan. The mass is
    `mass_kg`, or else an OPM's own, or else the plan's account of it. `case` gives the plan a new
    target, date, engine or limits, `no_burn` adds windows, and `may_burn` takes them back. `flown`
    is what was really burnt: the name of a CSV, pairs of dates, `[]` for nothing, or True for all.
    With `rewind`, the state may take the plan back by more than one cycle.
    """
    for_days = number("for_days", for_days)
    require(1e-3 <= for_days <= 3650, "for_days", for_days, "give 0.001 to 3650 days")
    require(isinstance(orbit, Orbit), "orbit", orbit, "give an avgjax.Orbit, such as from_file's")
    if orbit.epoch_et is None:
        raise InputError("the state has no epoch: give an orbit file, or an orbit with its date")
    require(isinstance(case, Transfer | None), "case", case, "give an avgjax.Transfer")
    last = plan if isinstance(plan, Plan) else _first_plan(plan)
    transfer, notes = last._transfer, []
    cycle, earlier = _cycle_before(last, orbit.epoch_et - transfer.epoch_et)
    seconds = _on_the_clock(orbit.epoch_et - transfer.epoch_et, cycle, last)
    if cycle is not last._cycle:
        replaced = last._utc(last._cycle.now.seconds)
        notes.append(f"this state replaces that of {replaced}, and all that was learned from it")
    names, motion = _same_object(last._object, orbit.names), _motion(orbit, transfer)
    is_aloft = np.linalg.norm(motion[:3]) > transfer.body.radius_km
    is_closed = is_aloft and is_bound(motion, transfer.body.mu_km3_s2)
    require(is_closed, "the state", motion.tolist(), "give a closed orbit, in km and km/s")
    before = _told_before(last, len(earlier), seconds, rewind)
    is_needed = cycle.replans == 0 and seconds > _AT_LAUNCH_S
    is_given, mass_kg = mass_kg is not None, _mass(orbit, mass_kg, before["mass_kg"], is_needed)
    burnt = before["burnt"] if flown is None else _burnt(flown, cycle, seconds, last)
    told = {"burnt": burnt, "mass_kg": mass_kg if is_given or before["mass_kg"] else None}
    windows = last._windows if case is None else last._windows.with_case(case.no_burn)
    windows = windows.changed(no_burn, may_burn, orbit.epoch_et)

    log.info("planning from the new state")
    earlier = (*earlier, saving.content_of(cycle) | {"told": told})[-_KEPT_CYCLES:]
    spans = None if burnt is None else np.reshape(burnt, (-1, 2))
    cycle, surprise = cycle.observed(seconds, motion, mass_kg, spans)
    if cycle.replans == 0:  # there is no account of the mass yet
        surprise = surprise._replace(mass_kg=0.0)
    last_target, cycle = cycle.transfer.target, _asked_for(cycle, transfer, case, windows)
    if cycle.replans == 0 or cycle.transfer.target != last_target:
        cycle = cycle.held_to_its_change()
    notes += _notes(surprise, mass_kg)
    height = float(np.linalg.norm(motion[:3])) - transfer.body.radius_km
    notes += weather_doubts(cycle.transfer, cycle.orders.end / DAY_S, height)
    warn_of(notes)
    windows = windows.since(transfer.epoch_et + earlier[0]["seconds"])
    new = Plan(last.solution, cycle, names, windows, tuple(notes), earlier)
    return new._commanded(for_days * DAY_S, _implausible(cycle))._following(last)
