"""Move an averaged optimum's phase at arrival.

An extremal gets a multiplier λL on the mean longitude. A schedule gets one more constraint.
"""

import numpy as np

from avgjax import solver
from avgjax.dynamics.model import LAMBDA_L, LONGITUDE, MASS, TIME
from avgjax.solver import PRIMER, TIMING, Answer, Phase, Seed

_NEAR = 0.01  # in radians
_MOST_SHOTS = 20


def phase(solved: Answer, spin: float) -> float:
    """At arrival, against a slot that moves at `spin`."""
    return float(solved.final[LONGITUDE] - spin * solved.final[TIME])


def _by_a_drift_orbit(start: Answer, shift: float, spin: float) -> Answer | None:
    """For a flight that hardly thrusts: it burns at the start, drifts, and burns at the end.

    On a circle λp then falls evenly through zero. Each burn fades over two revolutions or more, so
    that it leaves the orbit round.
    """
    problem, duration = start.problem, start.duration
    model, size, mass = problem.model, problem.start[0], problem.start[MASS]
    push, period = solver.usable_thrust(model) / mass, 2 * np.pi * size**1.5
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
    multiplier, smoothing = -4 / 3 * guess[0] * size**2.5 / duration, primer * fade / duration
    scale = max(problem.transfer_scale, 2 * push * burn * size**0.5)
    drifting = problem.with_start(LAMBDA_L, multiplier).with_model(smoothing=smoothing)
    seed = solver.from_a_flight(drifting, guess)._replace(phase_multiplier=multiplier)
    aimed = problem.with_goal(phase=Phase(phase(start, spin) + shift, spin))
    return _solved(aimed._replace(transfer_scale=scale), seed)


def _solved(
    problem: solver.Problem, seed: Seed, effort: solver.Effort = solver.OF_A_SOLVE
) -> Answer | None:
    (found,) = solver.optimise([problem], [seed], effort)
    return found if found.ok else None


def to_the_slot(start: Answer, shift: float, spin: float) -> Answer | None:
    """The optimum that arrives this much further on, at a slot that moves at `spin`."""
    problem, wanted = start.problem, phase(start, spin) + shift
    drift_delta_v = 2 / 3 * problem.start[0] * abs(shift) / max(start.duration, 1.0)
    is_mostly_drift = (
        drift_delta_v > problem.model.exhaust_speed * start.propellant / problem.start[MASS]
    )
    if abs(shift) > _NEAR and is_mostly_drift and not problem.goal.free_time:
        start = _by_a_drift_orbit(start, shift, spin) or start
    if abs(wanted - phase(start, spin)) < _NEAR:
        return start
    if not start.propellant:
        return None
    if not start.is_scheduled and (found := _by_its_multiplier(start, wanted, spin)):
        return found
    seed = solver.from_an_answer(start)._replace(unknowns=None)
    return _solved(start.problem.with_goal(phase=Phase(wanted, spin)), seed)


def _by_its_multiplier(start: Answer, wanted: float, spin: float) -> Answer | None:
    """The secant rule on λL."""
    problem, shift = start.problem, wanted - phase(start, spin)
    # λL changes λp by about this share of itself over the flight.
    swept = start.final[LONGITUDE] - problem.start[LONGITUDE]
    size = np.linalg.norm(start.unknowns[PRIMER]) * problem.start[0] / (1.5 * swept)
    step = longest = 0.02 * size * solver.step_scale(problem)
    step, trend = -step * np.sign(shift) * min(1, abs(shift)), 0.0
    for _ in range(_MOST_SHOTS):
        if abs(wanted - phase(start, spin)) < _NEAR:
            return start
        seed = Seed(
            start.unknowns + step * trend,
            jacobian=start.jacobian,
            smoothing=problem.model.smoothing,
            phase_multiplier=start.departure[LAMBDA_L] + step,
        )
        if (found := _solved(problem, seed, solver.OF_A_NEIGHBOUR)) is None:
            step = longest = step / 3
            continue
        slope = min((phase(found, spin) - phase(start, spin)) / step, -1e-30)
        longest = 4 * max(abs(step), abs(longest))
        start, trend = found, (found.unknowns - start.unknowns) / step
        step = float(np.clip((wanted - phase(found, spin)) / slope, -longest, longest))
    return None
