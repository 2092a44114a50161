"""The solver's verdict, as an outcome in the user's words."""

from decimal import ROUND_UP, Context

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.constants import Number
from avgjax.dynamics.model import DELTA_V
from avgjax.problem import canonical
from avgjax.problem.outcome import Outcome
from avgjax.problem.settings import plain_settings
from avgjax.problem.transfer import Transfer
from avgjax.solver.answer import ORIGINS, Answer, normalised
from avgjax.solver.conditions.flights import residual_of
from avgjax.solver.conditions.limits import LIMITS
from avgjax.solver.conditions.problem import PRIMER
from avgjax.solver.reporting import area, caveats
from avgjax.solver.searches import obstacles
from avgjax.solver.searches.verdict import Verdict

BLACKOUT = (
    "on {date} the bus alone needs more in a revolution than the arrays give, or in an eclipse "
    "than the battery holds: raise array_w or battery_wh, or lower bus_w"
)
_INFEASIBLE = {
    "too_short": "{days:.6g} days is too short: the target takes at least {min_days:.6g}; "
    "give more days or more thrust",
    "too_heavy": "the transfer needs {needed:.6g} kg of propellant and there is {carried:.6g} kg: "
    "lower dry_mass_kg, or give more days or a higher isp_s",
    "too_slow_an_exhaust": "the transfer would burn all of the mass: give a higher isp_s",
    "drag_wins": "the mean drag at departure is {drag:.3g} mN and the mean thrust {thrust:.3g} mN "
    "(of {engine:.3g} mN), so the orbit cannot be raised: give more thrust, less area_m2, or a "
    "higher start",
    "too_little_power": "on the way, the arrays give less than the {lowest_w:.6g} W that the "
    "throttle table's lowest row needs: raise {power_key}, or add a lower row",
    "blackout": BLACKOUT,
    "too_much_fluence": "the least proton fluence that was found is {fluence:.4g} per cm²: "
    "raise max_proton_fluence_cm2, or give more thrust",
}
_NOT_CONVERGED = {
    **{limit.key: limit.message for limit in LIMITS},
    "outside_ephemeris": (
        "the flight would outlast the ephemeris: give more thrust or an earlier epoch"
    ),
    "lbfgs_stalled": 'L-BFGS did not reach the target within its limits: use method "newton"',
    "not_converged": "no flight was found near the best path: solve a nearby case and pass "
    "it as the guess",
    "out_of_reach": "no path was found that the engine can fly to the target: give more days or "
    'thrust, leave an angle of the target free, or set arrive = "by" if J2 carries one past',
}


def _failure(transfer: Transfer, verdict: Verdict) -> Outcome:
    """The status and the message for a verdict with no answer."""
    craft, answer = transfer.spacecraft, verdict.answer
    min_days, fluence = verdict.least_duration, verdict.least_fluence
    min_days = None if min_days is None else float(canonical.days(transfer, min_days))
    fluence = None if fluence is None else float(fluence * canonical.FLUENCE_UNIT_CM2)
    # Rounded up, so that the figure in the message is enough.
    enough = (
        None if min_days is None else Context(prec=6, rounding=ROUND_UP).create_decimal(min_days)
    )
    figures = {"days": transfer.days, "min_days": enough and float(enough), "fluence": fluence}
    figures |= {"needed": answer.propellant, "carried": craft.mass_kg - craft.dry_mass_kg}
    if craft.power_bands is not None:
        figures["lowest_w"] = craft.power_bands.starts[0]
        figures["power_key"] = "power_w" if craft.array_w is None else "array_w"
        figures["date"] = to_utc(transfer.epoch_et + verdict.blackout * transfer.body.time_unit_s)[
            0
        ][:10]
    if verdict.cause == "drag_wins":
        problem = answer.problem
        millinewtons = 1e3 / canonical.newton(transfer)
        drag, thrust = millinewtons * np.array(obstacles.drag_and_thrust(problem))
        figures |= {"drag": drag, "thrust": thrust, "engine": millinewtons * problem.model.thrust}
    return Outcome(
        transfer,
        "infeasible" if verdict.cause in _INFEASIBLE else "not_converged",
        (_INFEASIBLE | _NOT_CONVERGED)[verdict.cause].format(**figures),
        min_days=min_days,
        min_proton_fluence_cm2=fluence,
        flights=verdict.flights,
    )


def miss_of(answer: Answer) -> Number:
    """The largest residual at arrival. A schedule has no conditions on its costates."""
    residual = residual_of(answer.problem, answer.departure, answer.path)[PRIMER]
    return abs(residual * (answer.problem.goal.fixed_rows() | ~answer.is_scheduled)).max()


def outcome_of(transfer: Transfer, verdict: Verdict) -> Outcome:
    """The verdict in the user's terms."""
    if verdict.cause != "converged":
        return _failure(transfer, verdict)
    answer = verdict.answer
    area.check_area(transfer, answer)
    departure, final, settings = normalised(answer.solved, answer.departure, answer.final)
    unit = canonical.days(transfer, 1.0) if transfer.objective == "time" else 1.0
    return Outcome(
        transfer,
        "converged",
        caveats.notes_on(transfer, answer),
        departure,
        final,
        plain_settings(settings),
        miss=float(miss_of(answer)),
        other_optima=tuple(sorted(float(unit * x) for x in answer.other_costs if x < np.inf)),
        warnings=tuple(caveats.warnings_on(transfer, answer, departure)),
        strategy=ORIGINS[int(answer.origin)],
        flights=verdict.flights,
        _summed_delta_v=float(answer.final[DELTA_V]),
    )
