"""Roots of the unaveraged problem over a fixed span of longitude, and the ways between them.

Shooting in time fails because a small change of the costates moves the last revolution's phase by
radians. Over a fixed span of longitude the equations are about as mild as the averaged ones.
"""

import logging

import numpy as np

from avgjax.constants import Number
from avgjax.dynamics.model import ALL_STATES, DURATION, LAMBDA_L, LONGITUDE, Model
from avgjax.problem.canonical import UNAVERAGED_SMOOTHING
from avgjax.solver.answer import Answer
from avgjax.solver.conditions.problem import PRIMER, Problem
from avgjax.solver.conditions.scales import step_scale
from avgjax.solver.unaveraged.allowance import Allowance
from avgjax.solver.unaveraged.extremal import Shooting, at_a_root, by_continuation, by_newton
from avgjax.solver.unaveraged.newton import is_usable, newton
from avgjax.solver.unaveraged.short_period import osculating_less_mean

log = logging.getLogger("avgjax")

LAST_SMOOTHING, _LAST_SHADOW_SMOOTHING = UNAVERAGED_SMOOTHING
SCAN_SMOOTHING, _WIDE_SMOOTHING = 2e-3, 0.1
ROUGH = 1e-5


def smoothed(problem: Problem, smoothing: float) -> Problem:
    """With this smoothing of the throttle, and that of the shadow in proportion."""
    shadow = smoothing * _LAST_SHADOW_SMOOTHING / LAST_SMOOTHING
    return problem.with_model(smoothing=smoothing, shadow_smoothing=min(shadow, 0.03))


def spanning(problem: Problem, span: float) -> Problem:
    return problem.with_start(DURATION, span)


def span_of(solved: Answer) -> float:
    return float(solved.problem.start[DURATION])


def cost_fall(solved: Answer) -> float:
    """How fast the cost falls along the span: λL at arrival, against the costates' size."""
    return float(solved.final[LAMBDA_L] / np.linalg.norm(solved.unknowns[PRIMER]))


def _states_alone(y: np.ndarray) -> np.ndarray:
    return np.pad(y[ALL_STATES], (0, len(y) - ALL_STATES.stop))


def first_guess(
    start: np.ndarray, final: np.ndarray, mean: Problem, model: Model
) -> tuple[Problem, np.ndarray]:
    """The unaveraged problem, and a guess from the averaged one.

    `start` has the osculating elements and the mean costates, so the average is posed anew.
    """
    y = start - osculating_less_mean(start, model)
    shifted, guess = mean._replace(start=_states_alone(y)), start[mean.places]
    again = by_newton(shifted, guess, Allowance(), accuracy=ROUGH) or by_continuation(
        lambda _: shifted, guess, Allowance(), float(step_scale(mean)), accuracy=ROUGH
    )
    if again:
        y, final = again.problem.departure(again.unknowns), again.final
    problem = mean._replace(start=_states_alone(start), model=model.replace(by_longitude=True))
    problem = problem.without_its_slot()  # the span meets it
    guess = (y + osculating_less_mean(y, model))[problem.places]
    return spanning(problem, final[LONGITUDE] - y[LONGITUDE]), guess


def _from_wide_switches(problem: Problem, guess: np.ndarray, allowance: Allowance) -> Answer | None:
    wide = smoothed(problem, _WIDE_SMOOTHING)
    found = by_continuation(lambda _: wide, guess, allowance, most_steps=30)
    return None if found is None else narrowed(found, SCAN_SMOOTHING, allowance)


def _directly(problem: Problem, guess: np.ndarray, allowance: Allowance) -> Answer | None:
    """The span moves too, by the least change.

    A fast spiral's duration hardly depends on its costates, so a step at a fixed span is wild.
    """
    scanned, point = smoothed(problem, SCAN_SMOOTHING).normed(guess), np.append(guess, 0.0)
    equations = Shooting(lambda s: spanning(scanned, problem.start[DURATION] + s), allowance)
    if not is_usable(at := equations.evaluate(point, 1e-4, 0.2)):
        return None
    scaled = equations.weights(point)[:, None] * at.jacobian * equations.scale(point)
    root = newton(equations, point, normal=np.linalg.svd(scaled)[2][-1], jacobian=at.jacobian)
    return None if root is None else at_a_root(equations.problem(root.point), root)


def first_root(problem: Problem, guess: np.ndarray, allowance: Allowance) -> Answer | None:
    """An unaveraged extremal near the averaged one.

    Few revolutions of strong thrust may not reach the target in the averaged span.
    """
    for way, added_turns in ((_directly, (0, 0.5)), (_from_wide_switches, (0, 0.25, -0.25, 1, 2))):
        for turns in added_turns:
            span = problem.start[DURATION] + 2 * np.pi * turns
            if found := way(spanning(problem, span), guess, allowance):
                return found
    return None


def _less_smooth(
    start: Answer, smoothing: float, trend: Number, allowance: Allowance
) -> Answer | None:
    """`trend` is the derivative of the unknowns by the smoothing, as far as it is known."""
    log.info("narrowing the smoothing to %.0e", smoothing)
    now, end = start.problem.model.smoothing, smoothed(start.problem, smoothing)
    guess, accuracy = start.unknowns + trend * (smoothing - now), 10 * ROUGH
    options = {"jacobian": start.jacobian, "most_jacobians": 2, "shortest": 0.1}
    family = lambda s: smoothed(start.problem, now + s * (smoothing - now))  # noqa: E731
    found = by_newton(end, guess, allowance, accuracy=accuracy, **options) or by_continuation(
        family, start.unknowns, allowance, 0.1, accuracy=accuracy, first_step=0.7
    )
    return None if found is None else found._replace(problem=smoothed(found.problem, smoothing))


def narrowed(start: Answer, last: float, allowance: Allowance) -> Answer | None:
    """The same extremal, with its smoothing narrowed in stages to `last`."""
    model, trend = start.problem.model, 0.0
    if model.always_on and model.shadow_thrust == 1 and model.solar_force is None:
        return start._replace(problem=smoothed(start.problem, last))  # nothing switches
    while (now := start.problem.model.smoothing) > last:
        following = max(now / 6, last)
        if (found := _less_smooth(start, following, trend, allowance)) is None:
            return None
        start, trend = found, (found.unknowns - start.unknowns) / (following - now)
    return start


def lengthened(
    start: Answer,
    shift: float,
    allowance: Allowance,
    accuracy: float = ROUGH,
    most_steps: int = 20,
    trend: Number = 0.0,
) -> Answer | None:
    """The extremal over a span that is longer by `shift`.

    `trend` is a guess at the change of the unknowns.
    """
    family = lambda s: spanning(start.problem, span_of(start) + s * shift)  # noqa: E731
    options = {"jacobian": start.jacobian, "near": abs(shift) < 0.01, "shortest": 0.3}
    options |= {"accuracy": accuracy, "most_jacobians": 3 if most_steps else 2}
    guess = start.unknowns + trend
    if not start.problem.model.fuel_weight:  # the costates' free scale is the multipliers' unit
        guess *= np.linalg.norm(start.unknowns[PRIMER]) / np.linalg.norm(guess[PRIMER])
    found = by_newton(family(1.0), guess, allowance, **options)
    if found or not most_steps or (not shift and accuracy < ROUGH):
        return found
    return by_continuation(
        family, start.unknowns, allowance, accuracy=accuracy, most_steps=most_steps
    )
