"""Flights that need no thrust, or none after their first part."""

from collections.abc import Iterator

import numpy as np

from avgjax.dynamics.model import TIME
from avgjax.flight.integrate import LANES, widened
from avgjax.solver.conditions import acceptance, scales
from avgjax.solver.conditions.problem import PRIMER, TIMING, Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS, residual_of, shoot, trial_control
from avgjax.solver.conditions.trajectory import Trajectory

# With so many times the time that its burns need, a transfer's cost may be level, and is level.
_SPARE_BURNS = (7, 16)


def idle(problem: Problem, duration: float) -> tuple[Problem, np.ndarray]:
    """A problem, and its unknowns, in which the engine stays off."""
    fixed = problem.with_model(fuel_weight=1.0).with_goal(free_time=0.0, duration=duration)
    return fixed, duration * np.eye(len(fixed.places))[TIMING]


def _arrives_after(problem: Problem, duration: float) -> bool:
    """Whether a coast of this duration ends on the target. A loose flight rules most out."""
    return all(
        np.max(abs(shoot(*idle(problem, duration), trial_control(tol)).residual)) < most
        for tol, most in ((1e-6, 1e-3), (1e-12, 1e-9))
    )


def _passages(problem: Problem) -> Iterator[float]:
    """The times, up to the deadline, at which drag or J2 carries an element through its aim."""
    from scipy.optimize import brentq

    yield 0.0
    fixed, unknowns = idle(problem, problem.goal.duration)
    control = trial_control(1e-12)._replace(surface=1.0, resolution=1e-6)
    y0, path = fixed.departure(unknowns), shoot(fixed, unknowns, control, taus=EVEN_TAUS).detail
    flown = path.samples[np.isfinite(path.samples[:, 0, 0]), 0]
    states = np.vstack([widened(flown), path.final])
    ends = (path._replace(final=y, status=0) for y in states)
    residuals = np.array([residual_of(fixed, y0, end).residual[PRIMER] for end in ends])
    row = np.argmax(np.ptp(residuals, axis=0))

    def residual_after(duration: float) -> float:
        return shoot(*idle(problem, duration), control._replace(surface=0.9)).residual[row]

    for n in np.flatnonzero(np.diff(np.sign(residuals[:, row])))[:LANES]:
        before, after = states[n : n + 2, TIME]
        if residual_after(before) * residual_after(after) < 0:
            yield brentq(residual_after, before, after, xtol=1e-9, full_output=True)[0]


def arriving_coast(problem: Problem, asked: acceptance.Request) -> Trajectory | None:
    """The flight with the engine off, if that arrives; before a deadline, the soonest."""
    for duration in _passages(problem) if problem.goal.deadline else [problem.goal.duration]:
        if _arrives_after(problem, duration):
            coast = Trajectory.flown(*idle(problem, duration))
            if coast.is_accepted(asked):
                return coast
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
    if not stays_on_target(problem) or problem.model.no_burn is not None:
        return [whole]
    short, long = np.multiply(_SPARE_BURNS, scales.burn_time(problem))
    parts = (short, long, max(long, scales.perigee_circuit(problem)))
    return sorted({part if 1.5 * part < whole else whole for part in parts})
