"""What the user should know about a converged answer: its notes and its warnings."""

import numpy as np

from avgjax.dynamics.geometry import apogee, perigee
from avgjax.flight import survey
from avgjax.flight.integrate import state_of
from avgjax.problem import canonical
from avgjax.problem.doubts import model_doubts
from avgjax.problem.outcome import figures
from avgjax.problem.transfer import Transfer
from avgjax.solver.answer import Answer
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.flights import EVEN_TAUS, sampled
from avgjax.solver.conditions.problem import Problem

_GRAZING = 1.001  # body radii
_WASTED_TIME = 1e-3  # the share of the cost that the days add, over which a note says so
_FEWEST_REVOLUTIONS = 10
_STRONGEST_THRUST = 0.02  # against gravity at apogee


def meaningless_angles(transfer: Transfer, final: np.ndarray) -> list[str]:
    """A note for each angle of the target that the final orbit does not have."""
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
    """Reasons for which averaging may be poor on this transfer."""
    ends, reasons = state_of(np.array([departure, final])), []
    if not np.ptp(ends.m):  # a coast is averaged well, however short
        return []
    revolutions = figures(transfer, departure, final, 0.0)["revolutions"]
    ratio = np.max(problem.model.thrust / ends.m * apogee(ends) ** 2)
    if revolutions < _FEWEST_REVOLUTIONS:
        reasons.append(f"the transfer has only {revolutions:.1f} revolutions")
    if ratio > _STRONGEST_THRUST:
        reasons.append(f"the thrust is {ratio:.1%} of gravity at apogee")
    return [f"averaging is doubtful: {reason}; check it with replay" for reason in reasons]


def _grazing(answer: Answer) -> list[str]:
    """A warning if nothing but the ground holds the perigee up on the way."""
    lowest_end = min(float(perigee(state_of(y))) for y in (answer.departure, answer.final))
    if not answer.path.lowest_perigee < _GRAZING < lowest_end:
        return []
    return ["the perigee sinks to the surface on the way: set min_perigee_alt_km"]


def _fast_turns(transfer: Transfer, answer: Answer) -> list[str]:
    """A warning if the steering turns faster than the spacecraft can."""
    if (limit := transfer.spacecraft.max_turn_rate_deg_s) is None or not answer.propellant:
        return []
    model = answer.solved.model
    states = sampled(answer.solved, answer.unknowns, EVEN_TAUS, 1e-8)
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


def _limits_of_our_own(transfer: Transfer, answer: Answer) -> list[str]:
    """A note for a floor or a ceiling that binds, and that the user did not give."""
    model, notes = answer.solved.model, []
    if model.floor_price and transfer.min_perigee_alt_km is None:
        notes.append(
            f"the perigee is kept over {transfer.floor_alt_km:.0f} km, from where the engine can "
            "climb out: min_perigee_alt_km gives another floor"
        )
    if model.ceiling_price and transfer.ceiling_alt_km != transfer.max_apogee_alt_km:
        notes.append(
            f"the apogee is kept under {transfer.ceiling_alt_km:.0f} km, where the average holds"
        )
    return notes


def notes_on(transfer: Transfer, answer: Answer) -> str:
    """The message of a converged answer."""
    notes = []
    if np.isfinite(answer.other_costs).any():
        notes.append("there are several local optima, and this is the best that was found")
    has_a_date = transfer.arrive == "at" and transfer.days and answer.propellant
    if has_a_date and answer.cost_rate * answer.duration > _WASTED_TIME * answer.propellant:
        notes.append('fewer days would cost less: set arrive = "by" to find how many')
    if np.isfinite(answer.coasts_from):
        day = canonical.days(transfer, answer.coasts_from)
        notes.append(f"there is time to spare, so the engine is off from day {day:.4g}")
    notes += _limits_of_our_own(transfer, answer)
    return "; ".join(notes)


def warnings_on(transfer: Transfer, answer: Answer, departure: np.ndarray) -> list[str]:
    final = answer.final[: len(departure)]
    warnings = _doubts(transfer, answer.solved, departure, final)
    warnings += meaningless_angles(transfer, final) + _fast_turns(transfer, answer)
    warnings += _grazing(answer)
    lowest_km = transfer.body.radius_km * (answer.path.lowest_perigee - 1)
    warnings += model_doubts(transfer, canonical.days(transfer, answer.duration), lowest_km)
    if transfer.has_a_slot and not transfer.mean_longitude:
        warnings.append("with mean_longitude = false the slot is met only by the paper's rate of L")
    if excess := float(answer.excess):
        warnings.append(f"this costs {excess:.1%} more than a path that no flight followed")
    return warnings
