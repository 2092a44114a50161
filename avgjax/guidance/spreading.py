"""Spread a drift's short burns over a whole revolution.

The average takes a burn of hours to act all around the orbit, and a real one acts at one place. On
a ramp of the throttle it lasts long enough to be averaged, and a trim can move it about the orbit.
"""

import numpy as np

from avgjax import solver
from avgjax.dynamics.model import MASS
from avgjax.solver import TIMING, Answer, Seed

_LONG_BURN_TURNS = 2.0  # a burn that lasts longer is left as it is
_WIDEST_RAMP = 0.9
_BISECTIONS = 14


def _ramp(answer: Answer) -> float:
    """The half width at which each burn takes a revolution to fade; or 0 if none is needed.

    In a drift, S changes at a rate of about 2 over the duration.
    """
    problem, x = answer.problem, answer.departure
    period = 2 * np.pi * (x[0] / (1 - x[1] ** 2 - x[2] ** 2)) ** 1.5
    flow = solver.usable_thrust(problem.model) / problem.model.exhaust_speed
    burn = answer.propellant / flow / 2
    if not problem.has_a_slot or problem.goal.free_time or not 0 < burn < _LONG_BURN_TURNS * period:
        return 0.0
    return min(period * max(period / (2 * burn), 1) / answer.duration, _WIDEST_RAMP)


def spread_out(answer: Answer) -> Answer:
    """The optimum on such a ramp, if it needs one and one is found."""
    if not (ramp := _ramp(answer)):
        return answer
    problem = answer.problem.with_model(smoothing=ramp)
    is_a_costate = np.arange(len(answer.unknowns)) != TIMING

    def scaled(factor: float) -> np.ndarray:
        return answer.unknowns * np.where(is_a_costate, factor, 1.0)

    low, high = 0.05, 2.0
    for _ in range(_BISECTIONS):  # for the costates that burn as much
        middle = (low + high) / 2
        mass = solver.sampled(problem, scaled(middle), np.ones(1), 1e-7)[0, MASS]
        low, high = (middle, high) if mass > answer.final[MASS] else (low, middle)
    (found,) = solver.optimise([answer.problem], [Seed(scaled(high), smoothing=ramp)])
    return found if found.ok else answer
