"""Pose a transfer for the solver, and put its verdict in the user's words."""

from typing import Any

import numpy as np

from avgjax.constants import NEVER
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.dynamics.model import ALL_COSTATES, DELTA_V, ELEMENT_COSTATES, FLUENCE
from avgjax.flight import survey
from avgjax.flight.integrate import state_of
from avgjax.problem import canonical
from avgjax.problem.outcome import Outcome, figures
from avgjax.problem.settings import plain_settings, settings_of
from avgjax.problem.transfer import Transfer
from avgjax.solver import obstacles
from avgjax.solver.conditions import acceptance, scales
from avgjax.solver.conditions.problem import PRIMER, Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS, miss_of, sampled
from avgjax.solver.polish import limits
from avgjax.solver.polish.roots import Solved
from avgjax.solver.verdict import Verdict

MOST_LOSS = 1e-3  # what holding the limits may add to the cost without a warning
_WASTED_TIME = 1e-3  # the share of the cost that the days add, over which a note says so
_FEWEST_REVOLUTIONS = 10
_STRONGEST_THRUST = 0.02  # against gravity at apogee
_LONGEST_SEARCH_DAYS = 4000
# In minimum time these scale with the costates.
_PRICES = ("smoothing", "floor_price", "ceiling_price", "fluence_price")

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
    "throttle table's lowest row needs: raise power_w, or add a lower row",
    "too_much_fluence": "the least proton fluence that was found is {fluence:.4g} per cm²: "
    "raise max_proton_fluence_cm2, or give more thrust",
}
_NOT_CONVERGED = {
    "min_perigee_alt_km": "the optimum dips under min_perigee_alt_km, and none was found above it: "
    "lower the floor, give fewer days, or leave an angle of the target free",
    "max_apogee_alt_km": "the optimum rises over max_apogee_alt_km, and none was found under it: "
    "raise the ceiling, or give more days",
    "max_proton_fluence_cm2": "no optimum was found at max_proton_fluence_cm2: raise the limit",
    "outside_ephemeris": (
        "the flight would outlast the ephemeris: give more thrust or an earlier epoch"
    ),
    "lbfgs_stalled": 'L-BFGS did not reach the target within its limits: use method "newton"',
    "not_converged": "no exact flight was found near the best path: solve a nearby case and pass "
    "it as the guess",
    "out_of_reach": "no path was found that the engine can fly to the target: give more days or "
    "thrust, or leave an angle of the target free",
}


def posed(transfer: Transfer, least_days: float = 0.0) -> Problem:
    """The problem, with an ephemeris for as long as a search may fly."""
    days = least_days if transfer.days is None else max(least_days, float(np.max(transfer.days)))
    burn = float(
        np.max(canonical.days(transfer, scales.burn_time(scales.problem_of(transfer, days))))
    )
    # The quickest way to a fixed angle may be to wait for it.
    waits = transfer.aim.raan_deg is not None or transfer.aim.argp_deg is not None
    span = _LONGEST_SEARCH_DAYS if waits else min(15 * burn, _LONGEST_SEARCH_DAYS)
    return scales.problem_of(transfer, max(days, span, min(2.5 * burn, 4e4)))


def meaningless_angles(transfer: Transfer, final: np.ndarray) -> list[str]:
    aim, orbit = transfer.aim, canonical.keplerian(transfer, final)
    notes, flat = [], np.sin(np.radians(orbit["i_deg"])) < acceptance.NO_ANGLE
    if aim.argp_deg is not None and aim.e is None and orbit["e"] < acceptance.NO_ANGLE:
        notes.append("the best orbit has e = 0, where argp_deg has no meaning: give e to hold it")
    counted = {"raan_deg": aim.raan_deg, "argp_deg": aim.argp_deg if aim.raan_deg is None else None}
    for name in (name for name, angle in counted.items() if angle is not None):
        if aim.i_deg is None and flat:
            notes.append(
                f"the best orbit has i = {orbit['i_deg']:.0f}, where {name} has no meaning: "
                "give i_deg to hold it"
            )
    return notes


def _doubts(
    transfer: Transfer, problem: Problem, departure: np.ndarray, final: np.ndarray
) -> list[str]:
    ends, reasons = state_of(np.array([departure, final])), []
    revolutions = figures(transfer, departure, final, 0.0)["revolutions"]
    ratio = np.max(problem.model.thrust / ends.m * apogee(ends) ** 2)
    if revolutions < _FEWEST_REVOLUTIONS:
        reasons.append(f"the transfer has only {revolutions:.1f} revolutions")
    if ratio > _STRONGEST_THRUST:
        reasons.append(f"the thrust is {ratio:.1%} of gravity at apogee")
    return [f"averaging is doubtful: {reason}; check it with replay" for reason in reasons] * bool(
        np.ptp(ends.m)
    )


def air_doubts(transfer: Transfer, lowest_perigee: float, final: np.ndarray) -> list[str]:
    body = transfer.body
    if not transfer.drag or transfer.atmosphere == "nrlmsis":
        return []
    ends = (
        lowest_perigee,
        transfer.initial.a_km * (1 - transfer.initial.e) / body.radius_km,
        perigee(state_of(final)),
    )
    low, high = (body.radius_km * (pick(map(float, ends)) - 1) for pick in (min, max))
    # Far above the layer matters only if the flight never comes down to it.
    if (
        abs(low - body.density_alt_km) < 1.7 * body.scale_height_km
        or low > 20 * body.density_alt_km
    ):
        return []
    remedy = 'use atmosphere = "nrlmsis", or ' * body.is_earth + "give the layer that fits"
    return [
        f"the exponential atmosphere is for {body.density_alt_km:g} km, "
        f"and the perigee is at {low:.0f} to {high:.0f} km: {remedy}"
    ]


def _fast_turns(transfer: Transfer, solved: Solved) -> list[str]:
    if (limit := transfer.spacecraft.max_turn_rate_deg_s) is None or not solved.propellant:
        return []
    model = solved.problem.model
    states = sampled(solved.problem, solved.unknowns, EVEN_TAUS, 1e-8)
    rates = survey.turn_rates(states, survey.survey(states, model).offsets[:, 0], model)
    rates = np.degrees(rates) / transfer.body.time_unit_s
    if rates.max() <= limit:
        return []
    days = canonical.days(transfer, state_of(states).t)
    first, last = days[rates.max(axis=1) > limit][[0, -1]]
    worst, place = np.unravel_index(np.argmax(rates), rates.shape)
    return [
        f"the steering turns faster than max_turn_rate_deg_s between days {first:.4g} and "
        f"{last:.4g}, at up to {rates.max():.3g} deg/s on day {days[worst]:.4g} at a true "
        f"longitude of {360 * place / rates.shape[1]:.0f}°: fly shows what the limit costs"
    ]


def _notes(transfer: Transfer, solved: Solved, has_others: bool) -> str:
    notes = []
    if has_others:
        notes.append("there are several local optima, and this is the best that was found")
    has_a_date = transfer.arrive == "at" and transfer.days and solved.propellant
    if has_a_date and solved.time_slope * solved.duration > _WASTED_TIME * solved.propellant:
        notes.append('fewer days would cost less: set arrive = "by" to find how many')
    if (cutoff := solved.problem.model.cutoff) < NEVER:
        day = canonical.days(transfer, cutoff)
        notes.append(f"there is time to spare, so the engine is off from day {day:.4g}")
    if transfer.longitude_deg is not None:
        notes.append(
            "an averaged solve has no phase: longitude_deg binds only an unaveraged one, and fly"
        )
    if transfer.phase_deg is not None:
        notes.append("a solve has no phase: phase_deg binds only fly and replan")
    return "; ".join(notes)


def normalised(problem: Problem, departure: Any, final: Any) -> tuple[Any, Any, dict[str, Any]]:
    """The two states and the settings. In minimum time the costates' free scale is set to 1."""
    settings = settings_of(problem.model)
    norm = (departure[ELEMENT_COSTATES] @ departure[ELEMENT_COSTATES]) ** 0.5
    weight = problem.model.fuel_weight
    unit = 1 / (weight + (1 - weight) * norm)
    places = np.arange(len(departure))
    scale = 1 + (unit - 1) * ((places >= ALL_COSTATES.start) & (places != FLUENCE))
    return (
        departure * scale,
        final[: len(departure)] * scale,
        settings | {name: settings[name] * unit for name in _PRICES},
    )


def _failure(transfer: Transfer, verdict: Verdict) -> Outcome:
    craft, solved = transfer.spacecraft, verdict.optimum.solved
    min_days, fluence = verdict.least_duration, verdict.least_fluence
    min_days = None if min_days is None else float(canonical.days(transfer, min_days))
    fluence = None if fluence is None else float(fluence * canonical.FLUENCE_UNIT_CM2)
    figures = {"days": transfer.days, "min_days": min_days, "fluence": fluence}
    if solved is not None:
        figures |= {"needed": solved.propellant, "carried": craft.mass_kg - craft.dry_mass_kg}
    if craft.power_bands is not None:
        figures["lowest_w"] = craft.power_bands.starts[0]
    if verdict.cause == "drag_wins":
        problem = posed(transfer)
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


def outcome_of(transfer: Transfer, verdict: Verdict) -> Outcome:
    solved, other_costs = verdict.optimum.solved, verdict.optimum.other_costs
    if verdict.cause != "converged" or solved is None:
        return _failure(transfer, verdict)
    problem, path = solved.problem, solved.path
    y0 = problem.departure(solved.unknowns)
    departure, final, settings = normalised(problem, y0, path.final)
    unit = canonical.days(transfer, 1.0) if transfer.objective == "time" else 1.0
    warnings = _doubts(transfer, problem, departure, final) + meaningless_angles(transfer, final)
    warnings += _fast_turns(transfer, solved)
    if (loss := limits.loss(solved)) > MOST_LOSS:
        warnings.append(f"the limits are kept, but the best way to do so may cost {loss:.2%} less")
    if excess := verdict.optimum.excess:
        warnings.append(f"this costs {excess:.1%} more than a path that no exact flight followed")
    return Outcome(
        transfer,
        "converged",
        _notes(transfer, solved, bool(other_costs)),
        departure,
        final,
        plain_settings(settings),
        miss=float(np.max(abs(miss_of(problem, y0, path).miss[PRIMER]))),
        other_optima=tuple(float(unit * cost) for cost in other_costs),
        warnings=(*warnings, *air_doubts(transfer, float(path.lowest_perigee), final)),
        strategy=verdict.optimum.first_path,
        flights=verdict.flights,
        _summed_delta_v=float(path.final[DELTA_V]),
    )
