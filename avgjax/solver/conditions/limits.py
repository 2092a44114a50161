"""The limits that hold along a transfer. A limit is one row of `LIMITS`."""

from collections.abc import Callable
from typing import NamedTuple

from avgjax.constants import Number
from avgjax.dynamics.model import FLUENCE
from avgjax.flight.integrate import Path
from avgjax.solver.conditions.problem import Problem


class Limit(NamedTuple):
    key: str  # in a case
    sense: float  # 1 for an upper bound, and −1 for a lower one
    bound: Callable[[Problem], Number]  # in canonical units
    on_a_flight: Callable[[Path], Number]  # the most extreme value, in those units
    multiplier: str  # the model's field that holds its Lagrange multiplier
    profile: str | None  # and the field with that multiplier's shape in time, if it has one
    message: str  # for a solve that fails on it

    def excess(self, problem: Problem, path: Path) -> Number:
        """By what share of its bound a flight passes the limit."""
        return self.sense * (self.on_a_flight(path) / self.bound(problem) - 1)


FLOOR = Limit(
    key="min_perigee_alt_km",
    sense=-1.0,
    bound=lambda problem: problem.model.floor,
    on_a_flight=lambda path: path.lowest_perigee,
    multiplier="floor_price",
    profile="floor_profile",
    message="the optimum dips under min_perigee_alt_km, and none was found above it: "
    "lower the floor, give fewer days, or leave an angle of the target free",
)
CEILING = Limit(
    key="max_apogee_alt_km",
    sense=1.0,
    bound=lambda problem: problem.model.ceiling,
    on_a_flight=lambda path: path.highest_apogee,
    multiplier="ceiling_price",
    profile="ceiling_profile",
    message="the optimum rises over max_apogee_alt_km, and none was found under it: "
    "raise the ceiling, or give more days",
)
PROTON_FLUENCE = Limit(
    key="max_proton_fluence_cm2",
    sense=1.0,
    bound=lambda problem: problem.goal.fluence or float("inf"),
    on_a_flight=lambda path: path.final[FLUENCE],
    multiplier="fluence_price",
    profile=None,
    message="no optimum was found at max_proton_fluence_cm2: raise the limit",
)
ALTITUDE_LIMITS = (FLOOR, CEILING)
LIMITS = (*ALTITUDE_LIMITS, PROTON_FLUENCE)


def altitude_constraint(limit: Limit, speed: Number, e: Number, bound: Number) -> Number:
    """Under zero where the apsis keeps the limit. It is in r^(-1/2), which is a speed, as Δv is."""
    return limit.sense * (bound**-0.5 - speed / (1 + limit.sense * e) ** 0.5)
