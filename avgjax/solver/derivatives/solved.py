"""The equations that an optimum solves, posed so that they can be differentiated by any input."""

from avgjax.constants import Number, Values
from avgjax.flight.integrate import state_of
from avgjax.problem.transfer import Transfer
from avgjax.solver.conditions import scales
from avgjax.solver.conditions.goal import Pair
from avgjax.solver.conditions.problem import Problem
from avgjax.values import array_module

_NO_E = 1e-7  # a lone perigee or apogee that ends so near a circle was solved as that circle


def _opened(pair: Pair, angle_is_free: Number, costate: tuple[Number, Number]) -> Pair:
    """A length of 0 can only grow, and with its angle free it grows the cheapest way."""
    zero = pair.fix_length * (pair.length == 0)
    best = array_module(*costate).arctan2(costate[1], costate[0])
    angle = pair.angle + zero * angle_is_free * (best - pair.angle)
    return pair._replace(angle=angle, drifting=pair.drifting * (1 - zero))


def as_solved(problem: Problem, departure: Values, final: Values) -> Problem:
    """The problem with the choices that its optimum has made, held fixed."""
    asked = problem.asked
    is_free = array_module(asked.argp_deg, asked.raan_deg).isnan
    x = state_of(final)
    goal = problem.goal.circular((problem.goal.side != 0) * (x.f**2 + x.g**2 < _NO_E**2) * 1.0)
    is_early = goal.deadline * (x.t < goal.duration * (1 - 1e-9))
    return (
        problem._replace(goal=goal)
        .normed(departure[problem.places])
        .with_goal(
            # Before a deadline the cost is level in the days, so they are held as found.
            duration=goal.duration + is_early * (x.t - goal.duration),
            apse=_opened(goal.apse, is_free(asked.argp_deg), (x.lam_f, x.lam_g)),
            node=_opened(goal.node, is_free(asked.raan_deg), (x.lam_h, x.lam_k)),
            # A minimum time that still weighs the fuel is one that empties the tank.
            final_mass=goal.free_time * problem.model.fuel_weight * asked.dry_mass_kg,
        )
    )


def with_settings(transfer: Transfer, settings: dict[str, Number], span_days: float) -> Problem:
    """Unless the days are given, a target is met at the end of `span_days`, if that is finite."""
    is_found = (transfer.days is None or transfer.arrive == "by") and span_days < float("inf")
    problem = scales.problem_of(transfer, span_days, span_days if is_found else None)
    return problem.with_model(**settings)
