"""A first schedule, from a descent's path or from a flight; and a coast to follow a flight."""

import numpy as np

from avgjax.dynamics.model import DURATION, LONGITUDE, MASS
from avgjax.dynamics.perturbations import j2_turning
from avgjax.dynamics.schedule import Row, primer_peak, speed_costates
from avgjax.dynamics.trig import turned
from avgjax.flight.integrate import state_of
from avgjax.problem.settings import padded_schedule, used_rows
from avgjax.solver.conditions.problem import PRIMER, Problem
from avgjax.solver.conditions.scales import kg_per_delta_v
from avgjax.solver.conditions.shooting import sampled
from avgjax.solver.conditions.trajectory import Trajectory, rescaled
from avgjax.solver.descent import mesh
from avgjax.solver.descent.descending import Descended
from avgjax.solver.descent.mesh import TURNS
from avgjax.solver.schedule.constraints import LEAST_MARGIN
from avgjax.solver.schedule.intervals import Schedule, nodes_of

# The descent's throttle has long tails. On a narrower ramp, too many of its intervals would coast.
FIRST_SMOOTHING = 0.06
_INTERVALS_OF_AN_EXTREMAL = 64
_NEVER_RESTS = 1e7
_COASTING_THRESHOLD = 3  # times the primer's peak


def _margins(taus: np.ndarray) -> np.ndarray:
    return np.full((len(taus), 2), LEAST_MARGIN)


def from_a_descent(found: Descended, problem: Problem) -> Schedule:
    """The descent's nodes and costates, on a wide throttle ramp."""
    path, stage = found.path, found.path.stage
    masses = np.cumsum(
        np.append(problem.start[MASS], found.at.intervals.mass_fluence_changes[:, 0])
    )
    longitudes = problem.start[LONGITUDE] + mesh.longitudes(path)
    mass_costates, fluence_costates = stage.mass_fluence_costates.T
    return Schedule(
        taus=path.taus,
        nodes=np.column_stack([path.nodes, masses, longitudes]),
        costates=path.costates,
        thresholds=stage.mass_fluence[:, 0] * (problem.model.fuel_weight - mass_costates),
        fluence_costates=fluence_costates,
        smoothing=0.0 if problem.model.always_on else FIRST_SMOOTHING,
        margins=_margins(path.taus),
    )


def from_a_flight(flight: Trajectory, duration: float) -> Schedule:
    """Stretched to this duration, unless that is 0. It keeps the intervals that the flight has."""
    problem, model = flight.problem, flight.problem.model
    times = used_rows(model.schedule)[:, 0] if flight.is_scheduled else np.zeros(0)
    edges = np.append(times / flight.duration, 1.0)
    before = np.linspace(0, edges[0], _INTERVALS_OF_AN_EXTREMAL * bool(edges[0]), endpoint=False)
    taus = np.append(before, edges)
    states, middles = (
        sampled(problem, flight.unknowns, at, 1e-11) for at in (taus, mesh.middles(taus))
    )
    unturned = nodes_of(states, np.zeros((len(taus), 2)), flight.duration)
    turns = mesh.with_turns(taus, unturned, model)[:, TURNS]
    x, (apse_turn, node_turn) = state_of(middles), mesh.middles(turns).T
    lam_speed, *apse = speed_costates(x)
    costates = [lam_speed, *turned(apse, -apse_turn), *turned((x.lam_h, x.lam_k), -node_turn)]
    return Schedule(
        taus=taus,
        nodes=nodes_of(states, turns, duration or flight.duration),
        costates=np.column_stack(costates) / kg_per_delta_v(problem),
        thresholds=x.m * (model.fuel_weight - x.lam_m),
        fluence_costates=x.lam_fluence + 0 * x.m,
        smoothing=0.0 if model.always_on else max(model.smoothing, FIRST_SMOOTHING),
        margins=_margins(taus),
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
