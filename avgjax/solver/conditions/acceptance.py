"""The check that every answer passes: the flown orbit against the request, in the user's terms.

It must share no code with `goal`, so that an error in the conditions cannot vouch for itself.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from avgjax.astro import elements
from avgjax.compile.kernel import Kernel
from avgjax.constants import DAY_S, NEVER, Number, Values
from avgjax.flight.integrate import UNUSED_SAMPLES, Path, state_of
from avgjax.problem import canonical
from avgjax.problem.days_off import MOST_WINDOWS
from avgjax.problem.moving_target import aim_at
from avgjax.problem.slot import Slot, slot_at
from avgjax.problem.transfer import Transfer
from avgjax.values import array_module, stack

# Of e, of an angle's arc in radians, and of a length or a time against itself.
TOLERANCE = 1e-6
# Under this e, or sine of i, the perigee or the node is no direction that a mission could use.
NO_ANGLE = 1e-5
_ROUNDING = 2e-8  # of a limit
_SLIP = 0.1  # times `TOLERANCE`, by which each radian that is flown widens a slot


class Request(NamedTuple):
    """NaN is free, or no limit."""

    a_km: Number
    e: Number
    i_deg: Number
    raan_deg: Number
    argp_deg: Number
    perigee_alt_km: Number
    apogee_alt_km: Number
    raan_deg_day: Number
    argp_deg_day: Number
    days: Number
    is_deadline: Number
    min_perigee_alt_km: Number
    max_apogee_alt_km: Number
    max_proton_fluence_cm2: Number
    dry_mass_kg: Number
    mass_kg: Number
    most_kg_day: Number  # the flow at the burn cap
    radius_km: Number
    time_unit_s: Number
    pole: Number
    no_burn_days: Float[Values, "windows 2"] | None  # after departure
    slot: Slot | None


def _windows(transfer: Transfer) -> Float[Values, "windows 2"] | None:
    """Windows that never begin fill the rows up, so that every case shares one program."""
    if not transfer.no_burn:
        return None
    spare = np.full((MOST_WINDOWS - len(transfer.no_burn), 2), NEVER)
    epoch_et = array_module(transfer.epoch_et).asarray(transfer.epoch_et)
    return (np.vstack([transfer.no_burn, spare]) - epoch_et[..., None, None]) / DAY_S


def request_of(transfer: Transfer, meeting_days: Number = None) -> Request:
    """What the user asked for, in the user's units. `meeting_days` is as for `aim_at`."""
    craft, body = transfer.spacecraft, transfer.body
    if craft.throttle_table is None:
        flow = 1e-3 * craft.thrust_n / craft.exhaust_speed_km_s
    else:
        flow = max(point.flow_kg_s for point in craft.throttle_table)
    flow = flow * craft.duty_cycle * DAY_S
    values = (
        *aim_at(transfer, meeting_days), transfer.days, float(transfer.arrive == "by"),
        transfer.floor_alt_km, transfer.ceiling_alt_km, transfer.max_proton_fluence_cm2,
        craft.dry_mass_kg, craft.mass_kg,
        None if craft.max_burn_fraction is None else flow * craft.max_burn_fraction,
        body.radius_km, body.time_unit_s, canonical.pole(transfer),
    )  # fmt: skip
    slot = slot_at(transfer, meeting_days)
    return Request._make([*(np.nan if x is None else x for x in values), _windows(transfer), slot])


def _directions(xp: Any, i: Number, raan: Number, argp: Number) -> tuple[Values, Values]:
    """Of the perigee, and of the orbit's normal."""
    node = stack([xp.cos(raan), xp.sin(raan), 0.0])
    normal = stack([xp.sin(i) * xp.sin(raan), -xp.sin(i) * xp.cos(raan), xp.cos(i)])
    return xp.cos(argp) * node + xp.sin(argp) * xp.cross(normal, node), normal


def _past_the_slot(slot: Slot, final: Float[Values, " size"], days: Number) -> Number:
    """In radians: of the mean longitude, or of the meridian that the spacecraft is over."""
    x, xp = state_of(final), array_module(final, *slot)
    node, cos_i = xp.arctan2(x.k, x.h), xp.cos(2 * xp.arctan(xp.hypot(x.h, x.k)))
    from_the_node = elements.true_longitude(x.f, x.g, x.L) - node
    over = node + xp.arctan2(cos_i * xp.sin(from_the_node), xp.cos(from_the_node))
    past = xp.where(slot.is_a_meridian, over, x.L) - xp.radians(slot.after(days).angle_deg)
    return xp.arctan2(xp.sin(past), xp.cos(past))


def target_errors(asked: Request, final: Float[Values, " size"]) -> dict[str, Number]:
    """Each key's error over what is allowed, so over 1 fails. It is NaN for a key not given."""
    x, xp = state_of(final), array_module(final, *asked)
    e, days = xp.hypot(x.f, x.g), x.t * asked.time_unit_s / DAY_S
    a_km, turned = x.p / (1 - e * e) * asked.radius_km, xp.arctan2(x.k, x.h)
    flown = _directions(
        xp, 2 * xp.arctan(xp.hypot(x.h, x.k)), turned, xp.arctan2(x.g, x.f) - turned
    )
    perigee, normal = (vector * stack([1.0, asked.pole, asked.pole]) for vector in flown)
    sine = xp.hypot(normal[0], normal[1])
    i, node = xp.arctan2(sine, normal[2]), xp.arctan2(normal[0], -normal[1])

    raan = xp.radians(asked.raan_deg + asked.raan_deg_day * days)
    argp = xp.radians(asked.argp_deg + asked.argp_deg_day * days)
    equatorial = (asked.i_deg == 0) | (asked.i_deg == 180)
    # A free node is the flown one, and on the equator by choice there is none to count from.
    free = xp.where(equatorial, 0.0, xp.where(sine < NO_ANGLE, np.nan, node))
    wanted = _directions(xp, i, xp.where(xp.isnan(raan), free, raan), argp)[0]
    late = (days - asked.days) / (1 + days)
    errors = {
        "a_km": a_km / asked.a_km - 1,
        "e": e - asked.e,
        "i_deg": i - xp.radians(asked.i_deg),
        "raan_deg": xp.linalg.norm(normal - _directions(xp, i, raan, 0.0)[1]),
        "argp_deg": e * xp.linalg.norm(perigee - wanted),
        "perigee_alt_km": a_km * (1 - e) / (asked.radius_km + asked.perigee_alt_km) - 1,
        "apogee_alt_km": a_km * (1 + e) / (asked.radius_km + asked.apogee_alt_km) - 1,
        "days": xp.maximum(late, (asked.is_deadline - 1) * late),
    }
    if asked.slot is not None:
        errors["the slot"] = _past_the_slot(asked.slot, final, days) / (10 + _SLIP * abs(x.L))
    return {name: abs(error) / TOLERANCE for name, error in errors.items()}


def _past_the_cap(asked: Request, path: Path) -> Number:
    """The most mass that is burnt over the cap: in the whole flight, or between two samples."""
    xp, last, along = array_module(path.final), state_of(path.final), state_of(path.samples[:, 0])
    burnt = xp.append(along.m[:-1] - along.m[1:], asked.mass_kg - last.m)
    days = xp.append(along.t[1:] - along.t[:-1], last.t) * asked.time_unit_s / DAY_S
    over = burnt - asked.most_kg_day * days
    return xp.max(xp.where(xp.isnan(over), -np.inf, over))


def limit_errors(asked: Request, path: Path) -> dict[str, Number]:
    """The same for the limits. An end that lies on one may pass it by that end's own error."""
    x, radius = state_of(path.final), asked.radius_km
    xp = array_module(path.final)
    e = xp.hypot(x.f, x.g)
    floor, ceiling = 1 + asked.min_perigee_alt_km / radius, 1 + asked.max_apogee_alt_km / radius
    under, over = 1 - path.lowest_perigee / floor, path.highest_apogee / ceiling - 1
    last_under, last_over = 1 - x.p / (1 + e) / floor, x.p / (1 - e) / ceiling - 1
    fluence = x.fluence * canonical.FLUENCE_UNIT_CM2
    return {
        "min_perigee_alt_km": (under - xp.clip(last_under, 0, TOLERANCE)) / _ROUNDING,
        "max_apogee_alt_km": (over - xp.clip(last_over, 0, TOLERANCE)) / _ROUNDING,
        "max_proton_fluence_cm2": (fluence / asked.max_proton_fluence_cm2 - 1) / TOLERANCE,
        "max_burn_fraction": _past_the_cap(asked, path) / x.m / TOLERANCE,
        "dry_mass_kg": (asked.dry_mass_kg - x.m) / x.m / _ROUNDING,
    }


def errors(asked: Request, path: Path) -> dict[str, Number]:
    """Of the target and of the limits, each over what is allowed."""
    return target_errors(asked, path.final) | limit_errors(asked, path)


@Kernel
def passes(asked: Request, path: Path) -> Number:
    """Whether the flight ran to its end, arrived, and kept every limit."""
    found = stack(errors(asked, path).values())
    xp = array_module(found)
    return (path.status == 0) & xp.isfinite(xp.sum(path.final)) & ~xp.any(found > 1)


def window_edges(asked: Request, duration: Number) -> Float[Values, " samples"]:
    """The shares of the flight at which each window begins and ends, as `fly` takes them."""
    assert asked.no_burn_days is not None
    taus = asked.no_burn_days.ravel() * DAY_S / asked.time_unit_s / (duration + 1e-30)
    return array_module(taus).append(taus.clip(0, 1), UNUSED_SAMPLES[len(taus) :])


def rests_in_the_windows(asked: Request, at_the_edges: Path) -> Number:
    """Whether a flight that is sampled at `window_edges` burns nothing between them."""
    masses = state_of(at_the_edges.samples[: 2 * MOST_WINDOWS, 0]).m
    return ~(masses[::2] - masses[1::2] > _ROUNDING * asked.mass_kg).any()


def failed_keys(errors: dict[str, Number]) -> list[str]:
    return [name for name, error in errors.items() if error > 1]
