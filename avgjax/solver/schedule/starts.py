"""A first schedule, from a descent's path or from a flight; and a coast to follow a flight."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.constants import MOST_INTERVALS
from avgjax.dynamics.model import DURATION, LONGITUDE, MASS
from avgjax.dynamics.perturbations import j2_turning
from avgjax.dynamics.schedule import Row, primer_peak, speed_costates
from avgjax.dynamics.trig import turned
from avgjax.flight.integrate import state_of
from avgjax.problem.settings import padded_schedule, used_rows
from avgjax.solver.conditions.goal import Goal
from avgjax.solver.conditions.problem import PRIMER, Problem
from avgjax.solver.conditions.scales import kg_per_delta_v
from avgjax.solver.conditions.shooting import EVEN_TAUS, sampled
from avgjax.solver.conditions.trajectory import Trajectory, rescaled
from avgjax.solver.descent import hand_over, mesh
from avgjax.solver.descent.descending import Descended
from avgjax.solver.descent.first_paths import along_a_flight
from avgjax.solver.descent.mesh import LOG_DURATION, ORBIT, TURNS
from avgjax.solver.schedule.intervals import (
    NODE_LONGITUDE,
    NODE_MASS,
    NODE_WIDTH,
    Schedule,
    node_of,
    peaks,
)

# The descent's throttle has long tails. On a narrower ramp, too many of its intervals would coast.
FIRST_SMOOTHING = 0.06
# A low throttle uses only the ramp's foot, which must be wider than the swing that the weak forces
# give the primer around a round orbit.
_RAMPS_FOOT, _WIDEST_SMOOTHING = 0.02, 0.2
_NEXT_TO_NOTHING = 0.2  # of the mean flow
_LEAST_MARGIN = 1e-7
_NEVER_RESTS = 1e7
_COASTING_THRESHOLD = 3  # times the primer's peak


def _filled_up(problem: Problem, taus: np.ndarray, *rows: np.ndarray) -> Schedule:
    """From the nodes, and the intervals' costates, thresholds and fluence costates in kg."""
    spare, unit = MOST_INTERVALS + 1 - len(taus), kg_per_delta_v(problem)
    taus, nodes, costates, thresholds, fluence_costates = (
        np.concatenate([part, np.repeat(part[-1:], spare, axis=0)]) for part in (taus, *rows)
    )
    smoothing = 0.0 if problem.model.always_on else problem.model.smoothing or FIRST_SMOOTHING
    in_delta_v = costates / unit, thresholds / problem.start[MASS], fluence_costates / unit
    limits = np.full((MOST_INTERVALS, 2), _LEAST_MARGIN), np.full((MOST_INTERVALS, 3), np.nan)
    taus[-1 - spare :] = 1.0
    return Schedule(taus, nodes, *in_delta_v, smoothing, *limits, problem.model.exhaust_speed)


def _keeping_low_throttles(schedule: Schedule, problem: Problem, smoothing: float) -> Schedule:
    """On a ramp, and with costates, at which its peak throttle is that of a descent this smooth.

    A long wait may thrust only in the tail of the descent's throttle, and the ramp has no tail. An
    interval that burns next to nothing is left to coast.
    """
    model, masses = problem.model, schedule.nodes[:, NODE_MASS]
    primers = model.exhaust_speed * kg_per_delta_v(problem) * peaks(schedule, model.engine) + 1e-300
    switching = (masses[0] * schedule.thresholds - primers) / mesh.middles(masses)
    past_the_middle, burnt = switching / np.hypot(switching, smoothing), -np.diff(masses)
    ramp = schedule.smoothing
    if not model.smoothing:
        throttle = np.average((1 - past_the_middle) / 2, weights=burnt + 1e-300)
        ramp = np.clip(_RAMPS_FOOT / (throttle + 1e-300), ramp, _WIDEST_SMOOTHING)
    burns = burnt > _NEXT_TO_NOTHING * burnt.sum() * schedule.widths
    gains = mesh.middles(masses) * (switching - ramp * past_the_middle) * (burns & (switching > 0))
    costates = schedule.costates * (1 + gains / primers)[:, None]
    return schedule._replace(costates=costates, smoothing=float(ramp))


def from_a_descent(found: Descended, problem: Problem) -> Schedule:
    """The descent's nodes and costates, on a wide throttle ramp."""
    path, stage, burns = found.path, found.path.stage, found.at.intervals.mass_fluence_changes[:, 0]
    masses = np.cumsum(np.append(problem.start[MASS], burns))
    nodes = np.column_stack([path.nodes, masses, problem.start[LONGITUDE] + mesh.longitudes(path)])
    mass_costates, fluence_costates = stage.mass_fluence_costates.T
    thresholds = stage.mass_fluence[:, 0] * (problem.model.fuel_weight - mass_costates)
    costates = kg_per_delta_v(problem) * path.costates
    schedule = _filled_up(problem, path.taus, nodes, costates, thresholds, fluence_costates)
    if schedule.smoothing:
        schedule = _keeping_low_throttles(schedule, problem, stage.smoothing)
    multipliers = hand_over.limit_multipliers(found)
    return schedule._replace(
        multipliers=np.pad(multipliers, ((0, MOST_INTERVALS - len(burns)), (0, 0)))
    )


def _mesh_of(flight: Trajectory) -> np.ndarray:
    """A schedule keeps its rows. The part of a flight that is an extremal gets a descent's mesh."""
    problem = flight.problem
    times = used_rows(problem.model.schedule)[:, 0] if flight.is_scheduled else np.zeros(0)
    edges = np.append(times / flight.duration, 1.0)
    if not edges[0]:
        return edges
    path = along_a_flight(
        "", sampled(problem, flight.unknowns, edges[0] * EVEN_TAUS, 1e-8), problem
    )
    count = max(mesh.fine_count(path, problem.model), 4 * mesh.BATCH)
    return np.append(edges[0] * mesh.remeshed(path, problem.model, count).taus[:-1], edges)


def from_a_flight(flight: Trajectory) -> Schedule:
    """Its states and costates. A flight that is bang-bang gets a wide throttle ramp."""
    problem, model, taus = flight.problem, flight.problem.model, _mesh_of(flight)
    both = sampled(problem, flight.unknowns, np.union1d(taus, mesh.middles(taus)), 1e-11)
    states, x, log_duration = both[::2], state_of(both[1::2]), np.log(flight.duration)
    unturned = node_of(states, np.zeros((len(taus), 2)), log_duration)
    turns = mesh.with_turns(taus, unturned, model)[:, TURNS]
    (apse_turn, node_turn), (lam_speed, *apse) = mesh.middles(turns).T, speed_costates(x)
    costates = [lam_speed, *turned(apse, -apse_turn), *turned((x.lam_h, x.lam_k), -node_turn)]
    rows = np.column_stack(costates), x.m * (model.fuel_weight - x.lam_m), x.lam_fluence + 0 * x.m
    return _filled_up(problem, taus, node_of(states, turns, log_duration), *rows)


def widened(schedule: Schedule) -> Schedule:
    """On a ramp that is wide enough for a large correction."""
    return schedule._replace(
        smoothing=np.maximum(schedule.smoothing, FIRST_SMOOTHING) * (schedule.smoothing > 0)
    )


def mean_span(schedule: Schedule) -> float:
    """The time of an interval."""
    return np.exp(schedule.nodes[0, LOG_DURATION]) / np.count_nonzero(schedule.widths)


@Kernel
def moved_to(start: Array, goal: Goal, exhaust_speed: Array, schedule: Schedule) -> Schedule:
    """A neighbour's schedule, made to begin at this state, last as long, and have this engine."""
    nodes = schedule.nodes
    stretch = jnp.where(goal.free_time > 0, 1.0, goal.duration / schedule.duration)
    first = node_of(start, jnp.zeros(2), jnp.log(stretch * schedule.duration))
    scale = jnp.ones(NODE_WIDTH).at[TURNS].set(stretch).at[NODE_LONGITUDE].set(stretch)
    # The shift of the orbit fades, since the target is most likely the same.
    fading = jnp.pad((nodes[0] - first)[ORBIT], (0, NODE_WIDTH - ORBIT.stop))
    moved = first + (nodes - nodes[0]) * scale + jnp.outer(schedule.taus, fading)
    shares = nodes[:, NODE_MASS] / nodes[0, NODE_MASS]
    new_shares = shares ** (schedule.exhaust_speed / exhaust_speed)
    # A unit of Δv costs propellant in proportion to the final mass.
    worth = new_shares[-1] / shares[-1]
    return schedule._replace(
        nodes=moved.at[:, NODE_MASS].set(start[MASS] * new_shares),
        costates=worth * schedule.costates,
        thresholds=worth * schedule.thresholds,
        exhaust_speed=exhaust_speed,
    )


def _weighing_fuel(flight: Trajectory) -> Trajectory:
    """A fastest flight as one for least fuel, with costates so large that it never coasts."""
    scale = _NEVER_RESTS * kg_per_delta_v(flight.problem) / np.linalg.norm(flight.unknowns[PRIMER])
    departure, final, settings = rescaled(flight.problem, flight.departure, flight.final, scale)
    problem = flight.problem.with_model(**settings | {"fuel_weight": 1.0}).with_goal(free_time=0.0)
    return Trajectory(problem, departure[problem.places], flight.path._replace(final=final))


def then_coasting(flight: Trajectory, duration: float) -> Trajectory:
    """The same flight, with one more row that keeps the engine off until this later time."""
    if not flight.problem.model.fuel_weight:
        flight = _weighing_fuel(flight)
    model, x = flight.problem.model, state_of(flight.final)
    peak = primer_peak(x, model)
    threshold = _COASTING_THRESHOLD * max(model.exhaust_speed * peak, x.m)
    rates = j2_turning(((1 - x.f**2 - x.g**2) / x.p) ** 1.5, x.p, x.h**2 + x.k**2, model)
    coast = Row(x.t, *rates, *speed_costates(x), x.lam_h, x.lam_k, peak, threshold, 0.0)
    rows = [*used_rows(model.schedule), coast] if flight.is_scheduled else [coast]
    problem = flight.problem.with_model(schedule=padded_schedule(rows)).with_goal(duration=duration)
    return Trajectory.flown(
        problem, np.where(problem.places == DURATION, duration, flight.unknowns)
    )
