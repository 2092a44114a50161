"""A seed: what is known of a nearby answer, or what a user has guessed."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.constants import MOST_INTERVALS, Number, Values
from avgjax.dynamics.model import DURATION, TIME
from avgjax.dynamics.schedule import speed_costates
from avgjax.dynamics.trig import turned
from avgjax.flight.integrate import state_of
from avgjax.problem.settings import used_rows
from avgjax.solver.answer import ORIGINS, Answer
from avgjax.solver.conditions.flights import sampled
from avgjax.solver.conditions.problem import TIMING, Problem
from avgjax.solver.seeds import mesh
from avgjax.solver.seeds.first_paths import DRIFTING_INVERSE_PENALTY, Sketch, path_of
from avgjax.solver.seeds.mesh import CAPACITIES, MeshPath
from avgjax.solver.seeds.nodes import ORBIT, TURNS, Nodes, middles, node_of, state_at
from avgjax.solver.seeds.outline import Outline
from avgjax.values import array_module, stack

GUESS_TAUS = np.linspace(0, 1, CAPACITIES[0] + 1)
# The descent's throttle has long tails. On a narrower ramp, too many of its intervals would coast.
WIDE_RAMP = 0.06
_GUESS_SMOOTHING = 0.1  # a wider one would let a path leave its minimum
_FROM_THE_GUESS = ORIGINS.index("from the guess")


class Seed(NamedTuple):
    """A search shoots from its unknowns, and where that fails goes on from its path."""

    unknowns: Float[Values, " unknowns"] | None = None
    path: MeshPath | None = None
    is_near: bool = False  # to a minimum, so that its path is flown with no descent
    jacobian: Float[Values, "unknowns unknowns"] | None = None  # a neighbour's, scaled
    smoothing: Number = 0.0  # of the extremal that the unknowns belong to

    def widened(self) -> "Seed":
        """On a ramp that is wide enough for a large correction."""
        assert self.path is not None
        return self._replace(path=self.path._replace(smoothing=max(self.path.smoothing, WIDE_RAMP)))


def _nodes_along(outline: Outline, taus: Array, states: Float[Array, "n+1 size"]) -> Nodes:
    log_duration = jnp.log(states[-1, TIME] - states[0, TIME])

    def in_frames(turns: Array) -> Nodes:
        return lax.map(lambda row: node_of(row[0], row[1], log_duration), (states, turns))

    # Halfway between two pairs that point apart, e and i would seem smaller than at either.
    x = state_of(states)
    aligned = in_frames(jnp.stack([jnp.arctan2(x.g, x.f), jnp.arctan2(x.k, x.h)], 1))
    return in_frames(mesh.with_turns(taus, aligned.at[0, TURNS].set(0.0), outline.j2)[:, TURNS])


def near_a_minimum(outline: Outline, sketch: Sketch) -> MeshPath:
    """A path whose penalty and smoothing keep it from wandering off."""
    path = path_of(outline, sketch._replace(inverse_penalty=DRIFTING_INVERSE_PENALTY))
    return path._replace(smoothing=_GUESS_SMOOTHING)


@Kernel
def _guessed_path(outline: Outline, states: Float[Array, "n+1 size"]) -> MeshPath:
    orbits = _nodes_along(outline, jnp.asarray(GUESS_TAUS), states)[:, ORBIT]
    orbits += jnp.outer(1 - GUESS_TAUS, outline.first[ORBIT] - orbits[0])
    duration = states[-1, TIME] - states[0, TIME]
    return near_a_minimum(outline, Sketch(_FROM_THE_GUESS, orbits, duration=duration))


def along_a_guess(problem: Problem, states: Float[Values, "n+1 size"]) -> MeshPath | None:
    """The path through a flight's states at `GUESS_TAUS`, moved to this problem's start."""
    is_usable = np.isfinite(states).all() and states[-1, TIME] > states[0, TIME]
    return _guessed_path(Outline.of(problem), states) if is_usable else None


def guess_from(answer: Answer, duration: float) -> Seed:
    """The same path over this time, for a problem whose minimum may be some way off."""
    states = np.array(sampled(answer.solved, answer.unknowns, GUESS_TAUS, 1e-8))
    states[:, TIME] *= duration / answer.duration
    unknowns = np.where(answer.problem.places == DURATION, duration, answer.unknowns)
    return Seed(None if answer.is_scheduled else unknowns, along_a_guess(answer.problem, states))


@Kernel
def _flown_path(outline: Outline, taus: Array, at_nodes: Array, at_middles: Array) -> MeshPath:
    def costates(row: tuple[Array, Array]) -> tuple[Array, Array]:
        x, (apse_turn, node_turn) = state_of(row[0]), row[1]
        lam_speed, *apse = speed_costates(x)
        pairs = turned(apse, -apse_turn) + turned((x.lam_h, x.lam_k), -node_turn)
        return stack([lam_speed, *pairs]) / outline.kg_per_delta_v, stack([x.lam_m, x.lam_fluence])

    nodes = _nodes_along(outline, taus, at_nodes)
    of_the_orbit, others = lax.map(costates, (at_middles, middles(nodes[:, TURNS])))
    return MeshPath(
        *(taus, nodes, of_the_orbit, others, jnp.zeros_like(others), jnp.zeros(8), jnp.zeros(2)),
        longitude_costate=state_of(at_nodes[0]).lam_L / outline.kg_per_delta_v,
        origin=_FROM_THE_GUESS,
        coarse_count=mesh.coarse_count(outline, taus, nodes),
        delta_v=mesh.lengths(nodes).sum(),
        exhaust_speed=outline.exhaust_speed,
        inverse_penalty=0.0,
        smoothing=0.0,
        shadow_smoothing=0.0,
    )


def _mesh_of(problem: Problem, duration: float) -> Float[Values, " n+1"]:
    """A schedule keeps its rows. The part of a flight that is an extremal gets even intervals."""
    table = problem.model.schedule
    edges = np.append([] if table is None else used_rows(table)[:, 0] / duration, 1.0)
    if edges[0]:
        count = MOST_INTERVALS if table is None else CAPACITIES[0]
        edges = np.append(np.linspace(0, edges[0], count, endpoint=False), edges)
    starts = edges[:-1][:MOST_INTERVALS]
    return np.pad(starts, (0, MOST_INTERVALS + 1 - len(starts)), constant_values=1.0)


def from_a_flight(problem: Problem, unknowns: Float[Values, " unknowns"]) -> Seed:
    """Of an answer's flight, in its model with the solver's settings."""
    outline, taus = Outline.of(problem), _mesh_of(problem, float(unknowns[TIMING]))
    at_nodes, at_middles = (sampled(problem, unknowns, x, 1e-10) for x in (taus[1:], middles(taus)))
    at_nodes = np.vstack([problem.departure(unknowns), at_nodes])
    path = _flown_path(outline, taus, at_nodes, at_middles)
    path = path._replace(smoothing=float(problem.model.smoothing))
    if problem.model.schedule is not None:
        return Seed(path=path, is_near=True)
    path = mesh.remeshed(outline, path, max(2 * path.coarse_count, CAPACITIES[0]))
    return Seed(unknowns, path, True, smoothing=problem.model.smoothing)


def from_an_answer(answer: Answer) -> Seed:
    """For a small change of its problem. It has none of the limits' multipliers."""
    return from_a_flight(answer.solved, answer.unknowns).widened()


def end_state(problem: Problem, path: MeshPath, end: int = 0) -> Float[Values, " size"]:
    """The first state, or the one at the end of that many intervals, with its costates.

    A path has those at the middles of its intervals, so they are carried on from the nearest two.
    """
    near, far = (end - 1, end - 2) if end else (0, 1)
    times = middles(path.taus)
    share = (path.taus[end] - times[near]) / (times[far] - times[near])
    costates, others = (
        rows[near] + share * (rows[far] - rows[near])
        for rows in (path.costates, path.mass_fluence_costates)
    )
    unit = state_of(problem.start).m / problem.model.exhaust_speed
    others = *others, unit * path.longitude_costate
    state = state_at(path.nodes[end], unit * costates, path.taus[end], others)
    state[DURATION] = array_module(share).exp(path.nodes[0, mesh.LOG_DURATION])
    return stack(state[: problem.model.size])
