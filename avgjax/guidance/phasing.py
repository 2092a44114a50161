"""Move an averaged optimum's phase at arrival, by putting a price λL on the mean longitude."""

import numpy as np

from avgjax.constants import NEVER
from avgjax.dynamics.model import LAMBDA_L, LONGITUDE, MASS, TIME
from avgjax.solver.conditions.problem import PRIMER, TIMING, Problem
from avgjax.solver.conditions.scales import usable_thrust
from avgjax.solver.methods.budget import Budget
from avgjax.solver.extremal import Extremal, by_continuation, by_newton, step_scale_of

_NEAR = 0.01  # in radians
_SOFT, _SOFTENING_STEPS = 0.04, 2e4


def with_phase_price(problem: Problem, price: float) -> Problem:
    start = problem.start.copy()
    start[LAMBDA_L] = price
    return problem._replace(start=start)


def phase(solved: Extremal, spin: float) -> float:
    """At arrival, against a slot that moves at `spin`."""
    return float(solved.final[LONGITUDE] - spin * solved.final[TIME])


def softened(solved: Extremal, budget: Budget) -> Extremal:
    """A singular arc's narrow ramp saves next to nothing, and makes every change of aim slow."""
    if not 0 < solved.problem.model.smoothing < _SOFT:
        return solved
    soft = solved.problem.with_model(smoothing=_SOFT)
    options = {"accuracy": 2e-6, "first_step": 2.0, "most_steps": 12}
    return budget.within(_SOFTENING_STEPS, continue_to, solved, soft, budget, **options) or solved


def _by_a_drift_orbit(start: Extremal, shift: float, budget: Budget) -> Extremal | None:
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
    drifting = with_phase_price(problem, -4 / 3 * guess[0] * size**2.5 / duration)
    drifting = drifting.with_model(smoothing=primer * fade / duration, cutoff=NEVER)
    drifting = drifting._replace(
        transfer_scale=max(problem.transfer_scale, 2 * push * burn * size**0.5)
    )
    options = {"accuracy": 2e-6, "step_scale": step_scale_of(drifting)}
    return correct(drifting, guess, budget, **options) or continue_along(
        lambda _: drifting, guess, budget, **options
    )


def to_the_slot(start: Extremal, shift: float, spin: float, budget: Budget) -> Extremal | None:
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
    return _shifted(start, shift, spin, budget) if start.propellant or abs(shift) < _NEAR else None


def _shifted(start: Extremal, shift: float, spin: float, budget: Budget) -> Extremal | None:
    wanted, step_scale = phase(start, spin) + shift, step_scale_of(start.problem)
    # λL changes λp by about this share of itself over the flight.
    swept = start.final[LONGITUDE] - start.problem.start[LONGITUDE]
    size = np.linalg.norm(start.unknowns[PRIMER]) * start.problem.start[0] / (1.5 * swept)
    step = longest = 0.02 * size * step_scale
    step *= -np.sign(shift) * min(1, abs(shift))
    for _ in range(20):
        if abs(wanted - phase(start, spin)) < _NEAR:
            return start
        problem, price = start.problem, start.problem.start[LAMBDA_L]
        family = lambda s: with_phase_price(problem, price + s * step)  # noqa: B023, E731
        found = continue_along(
            family, start.unknowns, budget, step_scale, accuracy=2e-6, first_step=2.0, most_steps=8
        )
        if found is None:
            step = longest = abs(step) / 3 * np.sign(step)
            continue
        slope = min((phase(found, spin) - phase(start, spin)) / step, -1e-30)
        longest = 4 * max(abs(step), abs(longest))
        start = found
        step = float(np.clip((wanted - phase(found, spin)) / slope, -longest, longest))
    return None
