"""Flights that need no thrust, or none after their first part."""

import numpy as np

from avgjax.dynamics.model import TIME
from avgjax.flight.integrate import LANES, widened
from avgjax.solver.conditions import acceptance, scales
from avgjax.solver.conditions.problem import PRIMER, TIMING, Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS, miss_of, shoot, trial_control
from avgjax.solver.methods.budget import Budget
from avgjax.solver.methods.newton import EXACT, Root
from avgjax.solver.polish.roots import Solved, confirm, continue_along, correct, focus_of

# With so many times the time that its burns need, a transfer's cost may be level, and is level.
_SPARE_BURNS = (7, 16)
_PAST_THE_CUTOFF = 1.05  # by when the engine is off


def _idle(problem: Problem, duration: float) -> tuple[Problem, np.ndarray]:
    idle = problem.with_model(fuel_weight=1.0).with_goal(free_time=0.0, duration=duration)
    return idle, duration * np.eye(len(idle.places))[TIMING]


def coast(problem: Problem, asked: acceptance.Request, duration: float) -> Solved | None:
    """The flight with the engine off, if that arrives."""
    idle, unknowns = _idle(problem, duration)
    if not np.max(abs(shoot(idle, unknowns, trial_control(1e-6)).miss)) < 1e-3:
        return None
    at = shoot(idle, unknowns, trial_control(1e-12))
    root = Root(np.append(unknowns, 1), at, np.zeros((len(unknowns), len(unknowns) + 1)))
    return confirm(Solved(idle, root), asked) if np.max(abs(at.miss)) < 1e-9 else None


def soonest_coast(problem: Problem, asked: acceptance.Request) -> Solved | None:
    """The first time, up to the deadline, at which drag or J2 alone brings it to the target."""
    from scipy.optimize import brentq

    if found := coast(problem, asked, 0.0):
        return found
    idle, unknowns = _idle(problem, problem.goal.duration)
    y0, control = (
        idle.departure(unknowns),
        trial_control(1e-12)._replace(surface=1.0, resolution=1e-6),
    )
    path = shoot(idle, unknowns, control, taus=EVEN_TAUS).detail
    flown = path.samples[np.isfinite(path.samples[:, 0, 0]), 0]
    states = np.vstack([widened(flown), path.final])
    misses = np.array(
        [miss_of(idle, y0, path._replace(final=y, status=0)).miss[PRIMER] for y in states]
    )
    row = np.argmax(np.ptp(misses, axis=0))

    def miss_after(duration: float) -> float:
        return shoot(*_idle(problem, duration), control._replace(surface=0.9)).miss[row]

    for n in np.flatnonzero(np.diff(np.sign(misses[:, row])))[:LANES]:
        before, after = states[n : n + 2, TIME]
        if miss_after(before) * miss_after(after) < 0:
            duration, _ = brentq(miss_after, before, after, xtol=1e-9, full_output=True)
            if found := coast(problem, asked, duration):
                return found
    return None


def stays_on_target(problem: Problem) -> bool:
    """Whether a spacecraft that has arrived can wait there with its engine off."""
    model, goal = problem.model, problem.goal
    forces = (model.sun_mu, model.moon_mu, model.solar_force, model.drag, model.acceleration)
    has_angle = any(
        pair.fix_angle and (pair.length or not pair.fix_length) for pair in (goal.apse, goal.node)
    )
    drifts = np.any(model.zonals[1:]) or (has_angle and model.zonals[0])
    return not (drifts or model.min_thrust or goal.fluence or any(f is not None for f in forces))


def useful_durations(problem: Problem) -> list[float]:
    """With time to spare it is enough to plan the first part, and then to coast."""
    whole = problem.goal.duration
    if not stays_on_target(problem):
        return [whole]
    short, long = np.multiply(_SPARE_BURNS, scales.burn_time(problem))
    parts = (short, long, max(long, scales.perigee_circuit(problem)))
    return sorted({part if 1.5 * part < whole else whole for part in parts})


def then_coast(start: Solved, duration: float, budget: Budget) -> Solved | None:
    """The same transfer, with the engine off from its end until this later one."""
    cut = start.problem.with_model(cutoff=start.duration)
    guess, options = start.unknowns.copy(), {"accuracy": EXACT, "focus": focus_of(cut)}
    guess[TIMING] *= _PAST_THE_CUTOFF
    cut = cut.with_goal(duration=guess[TIMING])
    found = correct(cut, guess, budget, near=True, **options)
    found = found or continue_along(lambda _: cut, guess, budget, **options)
    if found is None:
        return None
    guess = found.unknowns.copy()
    guess[TIMING] = duration
    return correct(cut.with_goal(duration=duration), guess, budget, near=True, **options)
