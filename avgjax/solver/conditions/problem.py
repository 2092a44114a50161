"""The boundary-value problem: seven equations in λp λf λg λh λk λm and the duration.

Arrays that age add one in the fluence's costate, and a slot adds one in λL.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from avgjax.constants import DAY_S, Number, Values
from avgjax.dynamics.model import COSTATES, DURATION, LAMBDA_FLUENCE, LAMBDA_L, MASS, Model
from avgjax.flight.integrate import LANES, state_of
from avgjax.problem import canonical
from avgjax.problem.slot import Slot
from avgjax.problem.target import Aim
from avgjax.problem.transfer import Transfer
from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.goal import Goal, Pair, Phase
from avgjax.values import array_module, stack

# Places among the unknowns: the five costates that make the primer, λm, and the duration.
PRIMER, MASS_COSTATE, TIMING = slice(0, 5), 5, 6

Unknowns = Float[Values, " unknowns"]


class Numbers(NamedTuple):
    """All of a problem that has a derivative, or rows of changes of it."""

    start: Float[Values, "*rows size"]
    model: Float[Values, "*rows parameters"]
    goal: Float[Values, "*rows aims"]


class Problem(NamedTuple):
    """A transfer in canonical units."""

    start: Float[
        Values, " size"
    ]  # the state at departure; the unknowns are filled in for each shot
    model: Model
    goal: Goal
    asked: Request  # the same in the user's terms, for the acceptance check
    transfer_scale: Number = 1.0  # about the transfer's Δv over the orbital speed, up to 1

    def with_model(self, **changes: Any) -> "Problem":
        return self._replace(model=self.model.replace(**changes))

    def with_goal(self, **changes: Any) -> "Problem":
        return self._replace(goal=self.goal._replace(**changes))

    def with_request(self, **changes: Any) -> "Problem":
        return self._replace(asked=self.asked._replace(**changes))

    def with_start(self, place: int, value: Number) -> "Problem":
        is_there = np.arange(len(self.start)) == place
        start = array_module(self.start, value).where(is_there, value, self.start)
        return self._replace(start=start)

    def for_time(self) -> "Problem":
        timed = self.with_model(fuel_weight=0.0).with_goal(free_time=1.0, duration=0.0)
        return timed.with_request(days=np.nan)

    def for_fuel(self, duration: Number) -> "Problem":
        fixed = self.with_model(fuel_weight=1.0).with_goal(free_time=0.0, duration=duration)
        return fixed.with_request(days=duration * self.asked.time_unit_s / DAY_S, is_deadline=0.0)

    def normed(self, unknowns: Unknowns) -> "Problem":
        """With the costates' present size as the one to hold, and to measure their residuals by."""
        return self.with_goal(costate_norm=(unknowns[PRIMER] @ unknowns[PRIMER]) ** 0.5)

    @property
    def places(self) -> np.ndarray:
        """Of the unknowns in the state. Over a fixed span of L, λL meets the duration."""
        places = [*COSTATES, LAMBDA_L if self.model.by_longitude else DURATION]
        places += [LAMBDA_FLUENCE] * (self.model.ageing is not None)
        return np.array(places + [LAMBDA_L] * self.has_a_slot)

    @property
    def has_a_slot(self) -> bool:
        return self.goal.phase is not None

    def with_phase(self, **changes: Number) -> "Problem":
        phase = self.goal.phase
        return self if phase is None else self.with_goal(phase=phase._replace(**changes))

    def without_its_slot(self) -> "Problem":
        return self.with_goal(phase=None).with_request(slot=None)

    @property
    def quick_model(self) -> Model:
        """For the steps of a search, which need the mean longitude only to meet a slot."""
        return self.model if self.has_a_slot else self.model.replace(mean_longitude=False)

    def swept(self, duration: Number) -> Number:
        """About the angle that a flight of this time covers, and at least a radian."""
        x, goal = state_of(self.start), self.goal
        first = x.p / (1 - x.f**2 - x.g**2)
        return 1 + abs(duration) * (first + goal.fix_size * (goal.size - first) / 2) ** -1.5

    def departure(self, unknowns: Unknowns) -> Float[Values, " size"]:
        """The first state, with these unknowns filled in."""
        chosen = np.eye(self.model.size)[self.places]
        return self.start * (1 - chosen.sum(axis=0)) + unknowns @ chosen

    def numbers(self) -> Numbers:
        parts = [jax.tree.leaves(part) for part in (self.start, self.model.parameters(), self.goal)]
        return Numbers(*(array_module(*part).hstack(part) for part in parts))

    def scale(self, unknowns: Unknowns) -> Unknowns:
        """A large change of each unknown: for a costate, one that moves the primer by its size."""
        x, xp = state_of(self.start), array_module(self.start, unknowns)
        tilt = 0.35 * (1 + x.h**2 + x.k**2)
        weights = stack([2 * x.p, 1.6, 1.6, tilt, tilt])
        primer = xp.sqrt(xp.sum((weights * unknowns[PRIMER]) ** 2)) + 1e-150
        mass = xp.maximum(self.model.fuel_weight, abs(unknowns[MASS_COSTATE]) + 1e-9)
        last = abs(unknowns[TIMING]) + 1e-9
        if self.model.by_longitude:  # λL dL/dt is then a good part of the thrust's term in H
            last += self.model.thrust / self.start[MASS] * primer * x.p**2
        scales = [primer / weights, mass, last]
        if self.model.ageing is not None:  # a knee's worth of fluence costs about a percent
            scales.append(
                abs(unknowns[-1]) + 0.01 * primer * self.transfer_scale / self.model.ageing[1]
            )
        if self.has_a_slot:  # on each radian, λL changes 2 p λp by three times itself
            scales.append(primer / (3 * self.swept(unknowns[TIMING])))
        return xp.hstack(scales)

    def weights(self, unknowns: Unknowns) -> Unknowns:
        """Makes each part of the residual a fraction of the whole transfer."""
        rows = self.goal.fixed_rows()
        xp = array_module(rows, unknowns)
        elements = xp.where(rows, 1 / self.transfer_scale, 1.0)
        scale = self.scale(unknowns)
        weights = [elements, 1 / scale[MASS_COSTATE], 1.0]
        if self.model.ageing is not None:
            weights.append(1 / scale[TIMING + 1])
        if self.has_a_slot:
            weights.append(1 / (1.5 * self.swept(unknowns[TIMING]) * self.transfer_scale))
        return xp.hstack(weights)

    def directions(self, scale: Unknowns, count: int | None = None) -> Numbers:
        """Rows of changes: of each unknown by its scale, and zeros up to `count` or full lanes."""
        count = count or len(scale) + -len(scale) % LANES
        rows = (np.eye(count, len(self.places)) * scale) @ np.eye(self.model.size)[self.places]
        sizes = sum(map(np.size, self.model.parameters().values())), len(jax.tree.leaves(self.goal))
        return Numbers(rows, *(np.zeros((count, size)) for size in sizes))


def _pair(length: Number, angle: Number, rate: Number, fix_length: bool, fix_angle: bool) -> Pair:
    """The aim for (f, g) or (h, k). One of zero length has no angle, and is fixed whole."""
    zero = fix_length * (length == 0) * 1.0
    fixed, drifting = (zero + (1 - zero) * flag for flag in (fix_angle, not fix_angle))
    polar = (length > 0.02) * 1.0
    return Pair(length, angle, (1 - zero) * rate, 1.0 * fix_length, fixed, drifting, polar)


def _given(value: Number, default: Number = 0.0) -> Number:
    return default if value is None else value


def phase_of(slot: Slot | None, time_unit_s: Number) -> Phase | None:
    if slot is None:
        return None
    rate = slot.deg_day * canonical.RADIAN * time_unit_s / DAY_S
    return Phase(slot.angle_deg * canonical.RADIAN, rate, slot.is_a_meridian)


def goal_of(transfer: Transfer, aim: Aim, slot: Slot | None) -> Goal:
    """The transfer's target and days, in canonical units."""
    radius = transfer.body.radius_km
    size, side = aim.a_km, 0.0
    for altitude, apsis in ((aim.perigee_alt_km, -1.0), (aim.apogee_alt_km, 1.0)):
        if altitude is not None:
            size, side = radius + altitude, apsis
    angles = _given(aim.i_deg, transfer.initial.i_deg), _given(aim.raan_deg), _given(aim.argp_deg)
    i, raan, argp = canonical.oriented(transfer, *angles)
    per_day = canonical.RADIAN * canonical.days(transfer, 1.0)
    raan_rate = canonical.pole(transfer) * aim.raan_deg_day * per_day
    argp_rate = aim.argp_deg_day * per_day
    tilt = array_module(i).tan(i / 2)
    node = _pair(tilt, raan, raan_rate, aim.i_deg is not None, aim.raan_deg is not None)
    from_node = (aim.argp_deg is not None) * (1 - node.fix_angle) * (_given(aim.e, 1.0) > 0)
    apse_angle = argp + (1 - from_node) * raan, argp_rate + (1 - from_node) * raan_rate
    return Goal(
        size=_given(size, radius) / radius,
        side=side,
        fix_size=float(size is not None),
        apse=_pair(_given(aim.e), *apse_angle, aim.e is not None, aim.argp_deg is not None),
        node=node,
        from_node=from_node,
        duration=canonical.duration(transfer, _given(transfer.days)),
        free_time=float(transfer.objective == "time"),
        costate_norm=1.0,
        deadline=float(transfer.arrive == "by"),
        fluence=_given(transfer.max_proton_fluence_cm2) / canonical.FLUENCE_UNIT_CM2,
        phase=phase_of(slot, transfer.body.time_unit_s),
    )
