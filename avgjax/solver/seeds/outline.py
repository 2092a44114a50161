"""The few numbers of a problem that a path's geometry needs.

They have one shape in every model, so the kernels that take only them compile once.
"""

from typing import NamedTuple

import numpy as np

from avgjax.constants import Number
from avgjax.solver.conditions.goal import Goal, Phase
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.scales import usable_thrust
from avgjax.solver.seeds.nodes import NODE_MASS, Node, node_of

_SUN_RAD_S = 2e-7


class Outline(NamedTuple):
    first: Node  # at departure, with a duration of 1
    goal: Goal  # always with a phase, which may be free
    j2: Number
    sun_rate: Number  # at which the Sun goes round the orbit's pole
    has_eclipses: Number
    has_windows: Number
    thrust: Number
    usable_thrust: Number
    exhaust_speed: Number
    floor: Number
    last_time: Number  # of the ephemeris
    transfer_scale: Number

    @classmethod
    def of(cls, problem: Problem) -> "Outline":
        model = problem.model
        return cls(
            first=node_of(problem.start, np.zeros(2), 0.0),
            goal=problem.goal._replace(phase=problem.goal.phase or Phase(is_fixed=0.0)),
            j2=model.zonals[0],
            sun_rate=model.pole * _SUN_RAD_S * model.units[1],
            has_eclipses=model.shadow_thrust < 1,
            has_windows=model.no_burn is not None,
            thrust=model.thrust,
            usable_thrust=usable_thrust(model),
            exhaust_speed=model.exhaust_speed,
            floor=model.floor,
            last_time=model.covered[1],
            transfer_scale=problem.transfer_scale,
        )

    @property
    def phase(self) -> Phase:
        assert self.goal.phase is not None
        return self.goal.phase

    @property
    def kg_per_delta_v(self) -> Number:
        """A path's costs are in Δv, so that the primer is about 1 where the engine switches."""
        return self.first[NODE_MASS] / self.exhaust_speed

    @property
    def duration_weight(self) -> Number:
        """The cost of a unit of time, in Δv: the engine's acceleration if time is free, else 0."""
        return self.goal.free_time * self.usable_thrust / self.first[NODE_MASS]
