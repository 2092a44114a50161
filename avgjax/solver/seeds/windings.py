"""First paths to a slot.

A slot may be met after any whole number of revolutions. The cost rises on either side of the phase
at which the best path with no slot arrives, so the best number is one of the two next to that.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.dynamics.trig import TWO_PI, wrap
from avgjax.solver.seeds import mesh
from avgjax.solver.seeds.first_paths import Sketch
from avgjax.solver.seeds.mesh import MeshPath
from avgjax.solver.seeds.nodes import NODE_LONGITUDE, NODE_MASS, ORBIT, SPEED, last_state, middles
from avgjax.solver.seeds.outline import Outline
from avgjax.solver.seeds.seed import GUESS_TAUS, near_a_minimum

_BURNING_SHARE = 1 / 16  # of a drift in a given time, at each end
_LARGEST_BULGE = 0.3  # of the speed


@Kernel
def to_the_slot(outline: Outline, free: MeshPath) -> MeshPath:
    """Two rows: that path, bulged so as to fall back into the slot, and so as to catch it up."""
    orbits = mesh.interpolated(GUESS_TAUS, free.taus, free.nodes[:, ORBIT])
    first, last, is_timed = free.nodes[0], free.nodes[-1], outline.goal.free_time > 0
    swept = (last - first)[NODE_LONGITUDE]
    # A free path may take no time at all.
    extra = (swept - mesh.keplerian_sweeps(free.taus, free.nodes).sum()) / (free.duration + 1)
    lead = wrap(outline.phase.passed_by(last_state(free.nodes)))
    shape = np.minimum(GUESS_TAUS, 1 - GUESS_TAUS)
    shape = jnp.where(is_timed, 2 * shape, np.minimum(shape / _BURNING_SHARE, 1))

    def shifted_by(shift: Array) -> MeshPath:
        push = outline.usable_thrust / first[NODE_MASS]
        drifting = jnp.sqrt(4 * abs(shift) / (3 * push * last[SPEED] ** 2))
        duration = jnp.where(is_timed, jnp.hypot(free.duration, drifting), free.duration)
        motions = middles(orbits[:, SPEED]) ** 3
        by_waiting = (duration - free.duration) * (motions.mean() + extra - outline.phase.rate)
        bulge = (shift - by_waiting) / (3 * duration * jnp.mean(motions * middles(shape)))
        speeds = orbits[:, SPEED] * (1 + shape * bulge.clip(-_LARGEST_BULGE, _LARGEST_BULGE))
        bulged = orbits.at[:, SPEED].set(speeds)
        sketch = Sketch(free.origin, bulged, duration=duration, extra_motion=extra)
        return near_a_minimum(outline, sketch)

    return jax.lax.map(shifted_by, jnp.stack([-lead, TWO_PI - lead]))
