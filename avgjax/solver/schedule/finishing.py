"""From a first schedule to one unbroken flight that passes the acceptance check."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import Kernel, either
from avgjax.constants import PROFILE_KNOTS
from avgjax.dynamics.model import DURATION
from avgjax.dynamics.schedule import Row, steered
from avgjax.flight.integrate import fly, state_of
from avgjax.flight.stepping import Control
from avgjax.solver.answer import Answer, Settings
from avgjax.solver.conditions.flights import GAUSS_TAUS
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.constraints import FLUENCE_ROW
from avgjax.solver.effort import Effort
from avgjax.solver.schedule import correction, improvement
from avgjax.solver.schedule.correction import ROUGH, FlownSchedule, Task, corrected
from avgjax.solver.schedule.intervals import Schedule, scheduled
from avgjax.solver.schedule.starts import first_schedule
from avgjax.solver.seeds.mesh import MeshPath
from avgjax.solver.seeds.nodes import middles
from avgjax.solver.seeds.outline import Outline

_TIGHTER, _MOST_TRIES = 1 / 30, 3


@Kernel
def _profiles(schedule: Schedule, at_nodes: Float[Array, "n 2"]) -> tuple[Array, Array]:
    """The floor's and the ceiling's multipliers, each spread about its node, as splines in time."""
    cells, first = PROFILE_KNOTS - 3, middles(schedule.taus)
    edges = np.clip((np.arange(cells + 2) - 0.5) / cells, 0, 1)
    widths = jnp.append(first[1:], 1.0) - first + 1e-300
    totals = lax.map(lambda edge: jnp.clip((edge - first) / widths, 0, 1) @ at_nodes, edges)
    rates = (totals[1:] - totals[:-1]) / (np.diff(edges)[:, None] * schedule.duration)
    floor, ceiling = jnp.vstack([rates[0], rates, rates[-1]]).T
    return floor, ceiling


def _settings(task: Task, at: FlownSchedule, seed: MeshPath) -> tuple[Settings, Array]:
    """With the limits' multipliers in the Hamiltonian's units: a descent's, or a downhill step's.

    Second is λL. None moves a scheduled flight. Its derivatives and the unaveraged solve need them.
    """
    problem, aims, share = task.problem, task.aims, improvement.DOWNHILL_SHARE
    step = at.step(task, improvement.DOWNHILL_DAMPING, share)
    altitudes, fluence = either(
        seed.is_flown,
        (step.altitude_multipliers / share, step.fluence_multiplier / share),
        (
            seed.altitude_multipliers * (seed.widths > 0)[:, None],
            seed.arrival_multipliers[FLUENCE_ROW],
        ),
    )
    # The constraints are on r^(-1/2), and the Hamiltonian's are on r.
    floor, ceiling = _profiles(at.schedule, aims.kg_per_delta_v * altitudes / aims.bounds**1.5 / 2)
    settings = Settings(
        scheduled(problem, at.schedule).model.schedule,
        at.schedule.smoothing,
        *(1.0 * (jnp.max(floor) > 0), floor, 1.0 * (jnp.max(ceiling) > 0), ceiling),
        jnp.stack([0.0, at.schedule.duration]),
        aims.kg_per_delta_v * fluence * aims.delta_v / (problem.goal.fluence + 1e-300),
    )
    return settings, aims.kg_per_delta_v * step.longitude_costate / share


@Kernel
def _unbroken(task: Task, at: FlownSchedule, seed: MeshPath) -> Answer:
    """The whole flight, with no restart at the nodes."""
    settings, lam_L = _settings(task, at, seed)
    problem = task.problem.with_model(**settings._asdict())
    start = state_of(problem.start.at[DURATION].set(at.schedule.duration))._replace(lam_L=lam_L)
    departure = jnp.stack(
        steered(start, Row(*settings.schedule[0]), problem.model)[: problem.model.size]
    )
    path = fly(departure, problem.model, Control(task.effort.tol), GAUSS_TAUS)
    answer = Answer.of(problem, departure[problem.places], path)
    return answer._replace(problem=None, flights=at.flights + 1)


@Kernel
def _exact(task: Task, start: FlownSchedule, seed: MeshPath) -> Answer:
    """Correct it until the defects are so small that the unbroken flight is accepted.

    The answer has no problem yet, whose tables each pass would copy.
    """

    def tighten(state: tuple) -> tuple:
        now, _, accuracy, tries = state
        now = corrected(task, now, accuracy, correction.MOST_CORRECTIONS)
        tries = jnp.where(now.error > accuracy, _MOST_TRIES, tries + 1)
        # Secant updates suit only their own steps, and would spoil the multipliers.
        answer = _unbroken(task, now._replace(jacobians=start.jacobians), seed)
        return now, answer, _TIGHTER * now.error, tries

    def going(state: tuple) -> Array:
        return ~state[1].ok & (state[3] < _MOST_TRIES) & (start.error <= ROUGH)

    unflown = Answer.none(task.problem)._replace(problem=None, flights=start.flights)
    unflown = jax.tree.map(lambda part: jnp.asarray(part, float), unflown)
    first = start, unflown, task.effort.largest_defect / task.aims.delta_v, 0
    return lax.while_loop(going, tighten, first)[1]


@Kernel
def schedule(problem: Problem, seed: MeshPath, effort: Effort) -> Answer:
    """The seed's costates as a schedule, corrected until its flight arrives, and improved."""
    outline, model = Outline.of(problem), problem.model
    first = first_schedule(outline, seed, model.engine, model.fuel_weight, model.always_on)
    task = Task.of(problem, first, effort)
    start = correction.evaluated(task, first)
    arriving = correction.comparable(task, start, correction.MOST_CORRECTIONS)
    found = improvement.improved(task, arriving)
    best = _exact(task, found.best, seed)
    # A narrow ramp is harder to correct, so the earlier iterates are kept in reserve.
    for steps_back, earlier in enumerate((found.before, arriving), start=1):
        again = partial(_exact, task, earlier._replace(flights=best.flights), seed)
        best = lax.cond(~best.ok & (found.taken >= steps_back), again, lambda best=best: best)
    return best._replace(problem=problem)
