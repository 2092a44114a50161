"""Rough figures of a problem, good to a factor of about two. They set scales, never results."""

import numpy as np

from avgjax.constants import Number
from avgjax.dynamics.model import MASS, Model
from avgjax.flight.integrate import state_of
from avgjax.problem import canonical
from avgjax.problem.moving_target import aim_at
from avgjax.problem.transfer import Transfer
from avgjax.solver.conditions.acceptance import request_of
from avgjax.solver.conditions.problem import MASS_COSTATE, TIMING, Problem, Unknowns, goal_of
from avgjax.values import array_module, stack

_LONGEST_SEARCH_DAYS = 4000
_CHEAP_SLOT = 0.05
_SUNLIT = 0.8  # of a usual revolution


def delta_v(problem: Problem) -> Number:
    """A rough Δv: Edelbaum's rates for each element, summed in squares."""
    x, goal = state_of(problem.start), problem.goal
    xp = array_module(problem.start, goal.size, *goal.apse, *goal.node)
    e, i = xp.hypot(x.f, x.g), 2 * xp.arctan(xp.hypot(x.h, x.k))
    first = ((1 - xp.where(goal.side == 0, e, goal.side) * e) / x.p) ** 0.5
    last = xp.where(goal.fix_size == 1, goal.size**-0.5, first)
    shape = goal.apse.fix_length * (xp.arcsin(goal.apse.length) - xp.arcsin(e))
    plane = goal.node.fix_length * (2 * xp.arctan(goal.node.length) - i)
    starts = ((goal.apse, e, xp.arctan2(x.g, x.f)), (goal.node, xp.sin(i), xp.arctan2(x.k, x.h)))
    turns = sum(
        pair.fix_angle
        * xp.minimum(length, xp.where(pair.fix_length == 1, 2 * pair.length, length))
        * abs(xp.sin((pair.angle - angle) / 2))
        for pair, length, angle in starts
    )
    across = ((0.65 * shape) ** 2 + (1.3 * plane) ** 2 + turns**2) * ((first + last) / 2) ** 2
    drifting = _to_a_slot(problem) if problem.has_a_slot else 0.0
    return ((first - last) ** 2 + across + drifting**2 + 1e-18) ** 0.5


def _to_a_slot(problem: Problem) -> Number:
    """Of a drift by a quarter of a turn: in the given time, or else with the engine always on."""
    x, goal = state_of(problem.start), problem.goal
    hurried = (2 * x.p * usable_thrust(problem.model) / x.m) ** 0.5
    in_time = x.p**-0.5 / problem.swept(goal.duration)
    return array_module(hurried, in_time).minimum(hurried, in_time)


def is_slot_cheap(problem: Problem, duration: Number) -> bool:
    """Whether in this time a drift to the slot would add next to nothing to the change of orbit."""
    drift = _to_a_slot(problem.with_goal(duration=duration))
    return bool(drift < _CHEAP_SLOT * delta_v(problem.without_its_slot()))


def usable_thrust(model: Model) -> Number:
    """The full thrust, less what the cap and a shortage of power take."""
    thrust = model.thrust * (1.0 if model.burn_cap is None else model.burn_cap)
    if model.power is None:
        return thrust
    xp = array_module(model.power, model.bus, thrust)
    if model.bus is None:
        return thrust * xp.minimum(model.power / model.bands[-1], 1)
    spare = xp.maximum(_SUNLIT * model.power - model.bus, 0.1 * model.power)
    return xp.minimum(thrust, model.thrust * spare / (model.duty_cycle * model.bands[-1]))


def kg_per_delta_v(problem: Problem) -> Number:
    """The descent's costs are in Δv, so that the primer is about 1 where the engine switches."""
    return problem.start[..., MASS] / problem.model.exhaust_speed


def in_delta_v(problem: Problem, unknowns: Unknowns) -> Unknowns:
    """The unknowns in a form that hardly changes with the mass or the exhaust speed.

    For fuel, the costates count against the primer's size at which the engine starts, and λm is
    about the share of the mass that is burnt. In minimum time their scale is free.
    """
    xp, speed = array_module(unknowns), problem.model.exhaust_speed
    weight, mass_costate = problem.model.fuel_weight, unknowns[..., MASS_COSTATE]
    left = 1 - weight * mass_costate.clip(max=1 - 1e-9)
    size = xp.where(weight, kg_per_delta_v(problem) * left, problem.start[..., MASS])
    burn = xp.where(weight, -speed * xp.log(left), mass_costate)
    return _with_costates(unknowns, 1 / size, burn)


def from_delta_v(problem: Problem, unknowns: Unknowns) -> Unknowns:
    """The inverse of `in_delta_v`."""
    xp = array_module(unknowns, problem.start, problem.model.exhaust_speed)
    weight, burn = problem.model.fuel_weight, unknowns[..., MASS_COSTATE]
    left = xp.exp(-weight * burn / problem.model.exhaust_speed)
    size = xp.where(weight, kg_per_delta_v(problem) * left, problem.start[..., MASS])
    return _with_costates(unknowns, size, xp.where(weight, 1 - left, burn))


def _with_costates(unknowns: Unknowns, factor: Number, mass_costate: Number) -> Unknowns:
    """With that λm, and the other costates times the factor."""
    scaled = [factor * unknowns[..., n] for n in range(unknowns.shape[-1])]
    scaled[MASS_COSTATE], scaled[TIMING] = mass_costate, unknowns[..., TIMING]
    return stack(scaled)


def burn_time(problem: Problem) -> Number:
    """The flight time at full thrust, or at the cap."""
    model, speed = problem.model, delta_v(problem)
    propellant = -array_module(speed, model.exhaust_speed).expm1(-speed / model.exhaust_speed)
    return propellant * state_of(problem.start).m * model.exhaust_speed / usable_thrust(model)


def step_scale(problem: Problem) -> Number:
    """The share of the costates' scale over which the shooting stays linear.

    Near a singular arc, a change of the costates by the smoothing turns the engine on or off.
    """
    smoothing = problem.model.smoothing
    xp = array_module(smoothing)
    return xp.where(smoothing > 0, xp.minimum(2 * smoothing, 1), 1)


def with_transfer_scale(problem: Problem) -> Problem:
    transfer_scale = delta_v(problem) * state_of(problem.start).p ** 0.5
    return problem._replace(
        transfer_scale=array_module(transfer_scale).clip(transfer_scale, 1e-4, 1)
    )


def problem_of(transfer: Transfer, span_days: float, meeting_days: Number = None) -> Problem:
    """The transfer in canonical units. The tank is left to the acceptance check.

    `meeting_days` is as for `aim_at`.
    """
    model = canonical.model(transfer, span_days=span_days).replace(dry_mass=0.0)
    start, aim = canonical.initial_state(transfer, {}, 0.0), aim_at(transfer, meeting_days)
    asked = request_of(transfer, meeting_days)
    return with_transfer_scale(Problem(start, model, goal_of(transfer, aim, asked.slot), asked))


def posed(transfer: Transfer, least_days: float = 0.0, meeting_days: Number = None) -> Problem:
    """The problem, with an ephemeris for as long as a search may fly."""
    days = least_days if transfer.days is None else max(least_days, float(np.max(transfer.days)))
    problem = problem_of(transfer, days, meeting_days)
    burn = float(np.max(canonical.days(transfer, burn_time(problem))))
    # The quickest way to a fixed angle may be to wait for it.
    waits = transfer.aim.raan_deg is not None or transfer.aim.argp_deg is not None
    span = _LONGEST_SEARCH_DAYS if waits else min(15 * burn, _LONGEST_SEARCH_DAYS)
    model = canonical.model(transfer, span_days=max(days, span, min(2.5 * burn, 4e4)))
    return problem._replace(model=model.replace(dry_mass=0.0))
