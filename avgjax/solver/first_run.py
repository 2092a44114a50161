"""Compile the stages that every solve needs side by side, on a machine that has none of them."""

import numpy as np

from avgjax.solver.conditions.problem import Problem
from avgjax.solver.descent.descending import descend
from avgjax.solver.descent.rivals import NO_TRAIL
from avgjax.solver.effort import OF_A_SOLVE
from avgjax.solver.seeds.mesh import CAPACITIES, MeshPath
from avgjax.solver.seeds.nodes import NODE_WIDTH
from avgjax.solver.shooting import shoot

_COUNT = CAPACITIES[0]
_SHAPES = (_COUNT + 1, (_COUNT + 1, NODE_WIDTH), (_COUNT, 5), (_COUNT, 2), (_COUNT, 2), 8, 2)
_ANY_PATH = MeshPath._make([*map(np.zeros, _SHAPES), *[0.0] * 8])


def prepare(problem: Problem) -> None:
    """The descent goes to another process, and the shot to another thread."""
    descend.prepare(problem, _ANY_PATH, 0.0, 0.0, NO_TRAIL, in_a_helper=True)
    count = len(problem.places)
    shoot.prepare(problem, np.zeros(count), np.zeros((count, count)), OF_A_SOLVE)
