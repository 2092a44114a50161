"""The first schedule, from a descent's path or a neighbour's flight."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from avgjax.compile.kernel import Kernel, either
from avgjax.constants import Number
from avgjax.dynamics.geometry import radius_ratio
from avgjax.dynamics.model import Propulsion, State
from avgjax.dynamics.primer import primer_square
from avgjax.solver.schedule.intervals import Schedule
from avgjax.solver.seeds.mesh import MeshPath, each_interval, engine_share
from avgjax.solver.seeds.nodes import (
    LOG_DURATION,
    NODE_LONGITUDE,
    NODE_MASS,
    NODE_WIDTH,
    ORBIT,
    TURNS,
    Node,
    middles,
    state_at,
)
from avgjax.solver.seeds.outline import Outline
from avgjax.solver.seeds.seed import WIDE_RAMP

# A low throttle uses only the ramp's foot, which must be wider than the swing that the weak forces
# give the primer around a round orbit.
_RAMPS_FOOT, _WIDEST_RAMP = 0.04, 0.2
_NEXT_TO_NOTHING = 0.2  # of the mean flow
_LEAST_MARGIN = 1e-7
_ANGLES = np.linspace(0, 2 * np.pi, 64, endpoint=False)


def _keeping_low_throttles(
    schedule: Schedule, engine: Propulsion, path: MeshPath, strength: Number
) -> Schedule:
    """On a ramp, and with costates, at which it burns as much as the descent's path.

    A long wait may thrust only in the tail of the descent's throttle, and the ramp has no tail. An
    interval that burns next to nothing is left to coast. `strength` is its `engine_share`.
    """
    nodes, widths = middles(schedule.nodes), schedule.widths
    burnt = -jnp.diff(schedule.nodes[:, NODE_MASS])

    def switching(node: Node, costates: Array, threshold: Array) -> tuple[Array, Array]:
        """Around the orbit it is the first of these, less the second."""
        x, cos, sin = State(*state_at(node, costates, 0.0)), np.cos(_ANGLES), np.sin(_ANGLES)
        primer = primer_square(x, cos, sin, engine) ** 0.5 / radius_ratio(x, cos, sin)  # pyright: ignore
        share = schedule.nodes[0, NODE_MASS] / x.m
        return share * threshold, share * primer

    def smooth(level: Array, primer: Array) -> Array:
        return strength * (1 - (level - primer) / jnp.hypot(level - primer, path.smoothing)) / 2

    def factor(level: Array, primer: Array) -> Array:
        """By bisection, between costates whose peak is at the ramp's foot and at its top."""

        def halved(_: int, ends: Array) -> Array:
            flow = jnp.mean(jnp.clip(0.5 - (level - ends.mean() * primer) / (2 * ramp), 0, 1))
            return jnp.where((flow < wanted) == np.array([True, False]), ends.mean(), ends)

        wanted, top = jnp.mean(smooth(level, primer)), jnp.max(primer) + 1e-300
        ends = lax.fori_loop(0, 24, halved, jnp.stack([level - ramp, level + ramp]) / top)
        return jnp.where((level > top) | (strength < 1), ends.mean(), 1)

    rows = each_interval(switching, widths, nodes, schedule.costates, schedule.thresholds)
    peak_throttles = each_interval(lambda *row: jnp.max(smooth(*row)), widths, *rows)
    throttle = peak_throttles @ burnt / (burnt.sum() + 1e-300)
    ramp = jnp.clip(_RAMPS_FOOT / (throttle + 1e-300), WIDE_RAMP, _WIDEST_RAMP)
    burns = (burnt > _NEXT_TO_NOTHING * burnt.sum() * widths) & (widths > 0)
    factors = jnp.where(burns, each_interval(factor, widths, *rows), 1)
    return schedule._replace(costates=schedule.costates * factors[:, None], smoothing=ramp)


def moved_to(outline: Outline, schedule: Schedule, exhaust_speed: Array) -> Schedule:
    """One that was found with that exhaust speed, made to fit this start, duration and engine."""
    nodes, goal = schedule.nodes, outline.goal
    stretch = jnp.where(goal.free_time > 0, 1.0, goal.duration / schedule.duration)
    first = outline.first.at[LOG_DURATION].set(jnp.log(stretch * schedule.duration))
    scale = jnp.ones(NODE_WIDTH).at[TURNS].set(stretch).at[NODE_LONGITUDE].set(stretch)
    # The shift of the orbit fades, since the target is most likely the same.
    fading = jnp.pad((nodes[0] - first)[ORBIT], (0, NODE_WIDTH - ORBIT.stop))
    moved = first + (nodes - nodes[0]) * scale + jnp.outer(schedule.taus, fading)
    shares = nodes[:, NODE_MASS] / nodes[0, NODE_MASS]
    new_shares = shares ** (exhaust_speed / outline.exhaust_speed)
    # A unit of Δv costs propellant in proportion to the final mass.
    worth = new_shares[-1] / shares[-1]
    return schedule._replace(
        nodes=moved.at[:, NODE_MASS].set(first[NODE_MASS] * new_shares),
        costates=worth * schedule.costates,
        thresholds=worth * schedule.thresholds,
    )


@Kernel
def first_schedule(
    outline: Outline, path: MeshPath, engine: Propulsion, fuel_weight: Number, always_on: Number
) -> Schedule:
    """A flight that was bang-bang, and a descent's path, get a wide ramp."""
    masses = path.nodes[:, NODE_MASS]
    mass_costates, fluence_costates = path.mass_fluence_costates.T
    schedule = Schedule(
        path.taus,
        path.nodes,
        path.costates,
        thresholds=middles(masses) / masses[0] * (fuel_weight - mass_costates),
        fluence_costates=fluence_costates * path.exhaust_speed / masses[0],
        smoothing=jnp.where(always_on, 0.0, jnp.where(path.smoothing, path.smoothing, WIDE_RAMP)),
        margins=jnp.asarray(np.full((len(path.widths), 2), _LEAST_MARGIN)),
    )
    on_a_ramp = _keeping_low_throttles(schedule, engine, path, engine_share(outline, path))
    schedule = either(path.is_flown | (always_on > 0), schedule, on_a_ramp)
    return moved_to(outline, schedule, path.exhaust_speed)
