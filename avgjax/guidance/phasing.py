"""Move an averaged optimum's phase at arrival.

An extremal gets a multiplier λL on the mean longitude. A schedule gets one more constraint.
"""

import numpy as np

from avgjax.dynamics.model import LAMBDA_L, LONGITUDE, MASS, TIME
from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import PRIMER, TIMING
from avgjax.solver.conditions.scales import usable_thrust
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.extremal import by_continuation, by_newton, step_scale_of
from avgjax.solver.methods.budget import Budget
from avgjax.solver.neighbours import retargeted, with_phase_multiplier
from avgjax.solver.schedule.constraints import Phase

_NEAR = 0.01  # in radians
_ACCURACY, _MOST_STEPS = 2e-6, 4e4


def phase(solved: Trajectory, spin: float) -> float:
    """At arrival, against a slot that moves at `spin`."""
    return float(solved.final[LONGITUDE] - spin * solved.final[TIME])


def _by_a_drift_orbit(start: Trajectory, shift: float, budget: Budget) -> Trajectory | None:
    """For a flight that hardly thrusts: it burns at the start, drifts, and burns at the end.

    On a circle λp then falls evenly through zero. Each burn fades over two revolutions or more, so
    that it leaves the orbit round.
    """
    problem, duration = start.problem, start.duration
    model, size, mass = problem.model, problem.start[0], problem.start[MASS]
    push, period = usable_thrust(model) / mass, 2 * np.pi * size**1.5
    # Each burn lasts b, and the drift between their middles gains 3 push b (duration − b) / size.
    room = 1 - 4 * abs(shift) * size / (3 * push * duration**2)
    if room < 0 or not shift:
        return None
    burn = duration / 2 * (1 - np.sqrt(room))
    fade = min(max(period, 2.5 * period**2 / burn), duration / 2)
    half_throttle = np.sqrt(2 * burn * fade) - fade / 2 if 2 * burn < fade else burn
    primer = 1 / (1 - 2 * half_throttle / duration)
    guess = np.zeros(len(problem.places))
    guess[0] = np.sign(shift) * primer * mass / (2 * model.exhaust_speed * size**1.5)
    guess[TIMING] = duration
    drifting = with_phase_multiplier(problem, -4 / 3 * guess[0] * size**2.5 / duration)
    drifting = drifting.with_model(smoothing=primer * fade / duration, schedule=None)
    drifting = drifting._replace(
        transfer_scale=max(problem.transfer_scale, 2 * push * burn * size**0.5)
    )
    return by_newton(drifting, guess, budget, accuracy=_ACCURACY) or by_continuation(
        lambda _: drifting, guess, budget, step_scale_of(drifting), accuracy=_ACCURACY
    )


def to_the_slot(
    start: Trajectory, shift: float, spin: float, asked: Request, budget: Budget
) -> Trajectory | None:
    """The optimum that arrives this much further on, at a slot that moves at `spin`."""
    problem = start.problem
    drift_delta_v = 2 / 3 * problem.start[0] * abs(shift) / max(start.duration, 1.0)
    is_mostly_drift = (
        drift_delta_v > problem.model.exhaust_speed * start.propellant / problem.start[MASS]
    )
    may_drift = abs(shift) > _NEAR and is_mostly_drift and not problem.goal.free_time
    if may_drift and (drifting := _by_a_drift_orbit(start, shift, budget)):
        gained = drifting.final[LONGITUDE] - start.final[LONGITUDE]
        start, shift = drifting, shift - gained
    if abs(shift) < _NEAR or not start.propellant:
        return start if abs(shift) < _NEAR else None
    if not start.is_scheduled:
        found = budget.within(_MOST_STEPS, _by_its_multiplier, start, shift, spin, budget)
        if found and found.is_accepted(asked):
            return found
    wanted = Phase(phase(start, spin) + shift, spin)
    return retargeted(start, start.problem, asked, budget, wanted).flight


def _by_its_multiplier(
    start: Trajectory, shift: float, spin: float, budget: Budget
) -> Trajectory | None:
    """The secant rule on λL."""
    wanted, step_scale = phase(start, spin) + shift, step_scale_of(start.problem)
    # λL changes λp by about this share of itself over the flight.
    swept = start.final[LONGITUDE] - start.problem.start[LONGITUDE]
    size = np.linalg.norm(start.unknowns[PRIMER]) * start.problem.start[0] / (1.5 * swept)
    step = longest = 0.02 * size * step_scale
    step *= -np.sign(shift) * min(1, abs(shift))
    for _ in range(20):
        if abs(wanted - phase(start, spin)) < _NEAR:
            return start
        problem, multiplier = start.problem, start.problem.start[LAMBDA_L]
        family = lambda s: with_phase_multiplier(problem, multiplier + s * step)  # noqa: B023, E731
        found = by_continuation(
            family,
            start.unknowns,
            budget,
            step_scale,
            accuracy=_ACCURACY,
            first_step=2.0,
            most_steps=8,
        )
        if found is None:
            step = longest = abs(step) / 3 * np.sign(step)
            continue
        slope = min((phase(found, spin) - phase(start, spin)) / step, -1e-30)
        longest = 4 * max(abs(step), abs(longest))
        start = found
        step = float(np.clip((wanted - phase(found, spin)) / slope, -longest, longest))
    return None
