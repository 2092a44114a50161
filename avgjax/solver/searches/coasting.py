"""Flights that need no thrust, or none after their first part."""

from collections.abc import Iterator

import numpy as np

from avgjax.dynamics.model import DURATION, TIME
from avgjax.dynamics.perturbations import j2_turning
from avgjax.dynamics.schedule import Row, primer_peak, speed_costates
from avgjax.flight.integrate import LANES, state_of, widened
from avgjax.problem.settings import padded_schedule, used_rows
from avgjax.solver.answer import ORIGINS, Answer, rescaled
from avgjax.solver.conditions import scales
from avgjax.solver.conditions.flights import EVEN_TAUS, residual_of, trial, trial_control
from avgjax.solver.conditions.problem import PRIMER, TIMING, Problem, Unknowns

# In burn times. A mesh cannot follow a burn that is a small part of its flight, so such a flight
# has these shorter ones as rivals.
_SHORTER_FLIGHTS = 7 * 4 ** np.arange(4)
_NEVER_RESTS = 1e7  # times the costates at which the engine starts
_COASTING_THRESHOLD = 3  # times the primer's peak


def _idle(problem: Problem, duration: float) -> tuple[Problem, Unknowns]:
    """A problem, and its unknowns, in which the engine stays off."""
    return problem.for_fuel(duration), duration * np.eye(len(problem.places))[TIMING]


def coast(problem: Problem, duration: float) -> Answer:
    return Answer.flown(*_idle(problem, duration))._replace(origin=ORIGINS.index("coasting"))


def _passages(problem: Problem) -> Iterator[float]:
    """The times, up to the deadline, at which drag or J2 carries an element through its aim."""
    from scipy.optimize import brentq

    yield 0.0
    fixed, unknowns = _idle(problem, problem.goal.duration)
    control = trial_control(1e-12)._replace(surface=1.0, resolution=1e-6)
    y0, path = fixed.departure(unknowns), trial(fixed, unknowns, control, EVEN_TAUS).path
    flown = path.samples[np.isfinite(path.samples[:, 0, 0]), 0]
    states = np.vstack([widened(flown), path.final])
    ends = (path._replace(final=y, status=0) for y in states)
    residuals = np.array([residual_of(fixed, y0, end)[PRIMER] for end in ends])
    row = np.argmax(np.ptp(residuals, axis=0))

    def residual_after(duration: float) -> float:
        return trial(*_idle(problem, duration), control._replace(surface=0.9)).residual[row]

    for n in np.flatnonzero(np.diff(np.sign(residuals[:, row])))[:LANES]:
        before, after = states[n : n + 2, TIME]
        if residual_after(before) * residual_after(after) < 0:
            yield brentq(residual_after, before, after, xtol=1e-9, full_output=True)[0]


def arriving_coast(problem: Problem) -> Answer | None:
    """The flight with the engine off, if that arrives; before a deadline, the soonest."""
    for duration in _passages(problem) if problem.goal.deadline else [problem.goal.duration]:
        # A loose flight rules most out.
        trials = (trial(*_idle(problem, duration), trial_control(tol)) for tol in (1e-6, 1e-12))
        misses = zip(trials, (1e-3, 1e-9), strict=True)
        if (
            all(np.max(abs(x.residual)) < most for x, most in misses)
            and (found := coast(problem, duration)).ok
        ):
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
    drifts = drifts or problem.has_a_slot
    return not (drifts or model.min_thrust or goal.fluence or any(f is not None for f in forces))


def shorter_durations(problem: Problem) -> list[float]:
    """Of flights that are worth following with a wait on the target."""
    durations = _SHORTER_FLIGHTS * scales.burn_time(problem)
    durations = durations[1.5 * durations < problem.goal.duration]
    can_wait = len(durations) and stays_on_target(problem) and problem.model.no_burn is None
    return durations.tolist() if can_wait else []


def then_coasting(found: Answer, duration: float) -> Answer:
    """The same flight, with one more row that keeps the engine off until this later time.

    A fastest flight becomes one for least fuel, with costates so large that it never coasts.
    """
    problem, factor = found.solved, 1.0
    if not problem.model.fuel_weight:
        factor = (
            _NEVER_RESTS * scales.kg_per_delta_v(problem) / np.linalg.norm(found.unknowns[PRIMER])
        )
    departure, final, settings = rescaled(problem, found.departure, found.final, factor)
    problem = problem.with_model(**settings).for_fuel(duration)
    model, x = problem.model, state_of(final)
    peak = primer_peak(x, model)
    threshold = _COASTING_THRESHOLD * max(model.exhaust_speed * peak, x.m)
    motion = ((1 - x.f**2 - x.g**2) / x.p) ** 1.5
    rates = j2_turning(motion, x.p, x.h**2 + x.k**2, model.zonals[0])
    rows = [] if model.schedule is None else list(used_rows(model.schedule))
    rows.append(Row(x.t, *rates, *speed_costates(x), x.lam_h, x.lam_k, peak, threshold, 0.0))
    departure[DURATION] = duration
    longer = Answer.flown(
        problem.with_model(schedule=padded_schedule(rows)), departure[problem.places]
    )
    return longer._replace(origin=found.origin, coasts_from=found.duration)
