"""The stages of an unaveraged solve, and its acceptance."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from avgjax.astro import elements
from avgjax.dynamics.model import DELTA_V, DURATION, LONGITUDE, TIME
from avgjax.flight.integrate import UNUSED_SAMPLES, fly
from avgjax.flight.stepping import Control
from avgjax.problem import canonical
from avgjax.problem.outcome import Outcome, named_costates_of
from avgjax.problem.settings import plain_settings, settings_of
from avgjax.problem.slot import slot_at
from avgjax.problem.transfer import Transfer
from avgjax.progress import progress_bar
from avgjax.solver.answer import Answer, accepts
from avgjax.solver.conditions import acceptance
from avgjax.solver.conditions.flights import residual_of
from avgjax.solver.conditions.problem import PRIMER
from avgjax.solver.conditions.scales import posed
from avgjax.solver.derivatives.solved import as_solved
from avgjax.solver.reporting import caveats
from avgjax.solver.unaveraged import spans
from avgjax.solver.unaveraged.allowance import Allowance, Exhausted
from avgjax.solver.unaveraged.arrival import Cheapest, Slot
from avgjax.solver.unaveraged.limits import within_limits

log = logging.getLogger("avgjax")

_SLOT_DEG = 1e-3
_TOLERANCES = (1e-12, 1e-13)  # the second takes up to twice the steps, and is seldom needed
_STAGES = ("a first root", "the revolution counts", "the arrival", "narrowing", "the exact root")


def _past_the_slot_deg(transfer: Transfer, final: np.ndarray) -> float:
    """Along the orbit."""
    days = canonical.days(transfer, final[TIME])
    if transfer.longitude_deg is not None:
        eastward = np.sign(90 - canonical.keplerian(transfer, final)["i_deg"])
        east = canonical.longitude_deg(transfer, final, unaveraged=True)
        return eastward * elements.nearest(east - transfer.longitude_deg)
    slot = slot_at(transfer, transfer.days or days)
    assert slot is not None
    mean = elements.mean_longitude(final[1], final[2], final[LONGITUDE])
    return elements.nearest(np.degrees(mean) - slot.after(days).angle_deg)


def rms_difference(averaged: Outcome, unaveraged: Outcome) -> float:
    """The paper's measure of the gap between the two flights, at 256 even times."""
    mean, true = (
        s.states(np.linspace(0, s.days, len(UNUSED_SAMPLES))) for s in (averaged, unaveraged)
    )
    gaps = (mean - true) / np.maximum(1, np.max(abs(true), axis=0))
    return float(np.sqrt(np.mean(np.sum(gaps**2, axis=1))))


def _accepted(transfer: Transfer, solved: Answer, others: list[Answer]) -> Outcome | None:
    """The answer, if one more flight, in time, passes the acceptance check."""
    problem = solved.problem.with_model(by_longitude=False)
    y0 = solved.problem.departure(solved.unknowns)
    y0[DURATION] = solved.final[TIME] if problem.goal.free_time else problem.goal.duration
    path = fly(y0, problem.model, Control(1e-13), UNUSED_SAMPLES)
    on_slot = not transfer.has_a_slot or abs(_past_the_slot_deg(transfer, path.final)) < _SLOT_DEG
    days = canonical.days(transfer, y0[DURATION])
    asked = acceptance.request_of(transfer, days)._replace(slot=None)
    if not (accepts(problem._replace(asked=asked), y0, path) and on_slot):
        log.debug(
            "the root fails the acceptance check: %s",
            acceptance.errors(asked, path),
        )
        return None
    unit = canonical.days(transfer, 1.0) if problem.goal.free_time else 1.0
    return Outcome(
        transfer,
        "converged",
        "the best of the neighbouring revolution counts",
        y0,
        path.final[: len(y0)].copy(),
        plain_settings(settings_of(problem.model)),
        float(np.max(abs(residual_of(problem, y0, path)[PRIMER]))),
        other_optima=tuple(unit * other.cost for other in others),
        warnings=tuple(caveats.meaningless_angles(transfer, path.final)),
        unaveraged=True,
        _summed_delta_v=float(path.final[DELTA_V]),
    )


def _exact(
    start: Answer, arrival: Cheapest | Slot, transfer: Transfer, allowance: Allowance
) -> Answer | None:
    """The extremal, within its limits, as accurate as the flights' own noise allows."""
    accuracy = float(np.clip(5e-11 * spans.span_of(start), 2e-8, 3e-7))

    found = arrival.converge(start, allowance, accuracy, 1e-3) or start
    held = within_limits(found, accuracy, allowance)
    if held is None or held is found or not transfer.has_a_slot:
        return held
    return arrival.converge(held, allowance, accuracy, 0.0)


def _stages(averaged: Outcome, transfer: Transfer, allowance: Allowance) -> Iterator[int | Outcome]:
    """Yields the number of each stage as it begins, and at last the answer."""
    turns, mean = max(averaged.revolutions, 20), posed(averaged.transfer, 0.0, averaged.days)
    mean = mean.with_model(**averaged.settings | {"schedule": None})
    if not (mean.model.floor_price or mean.model.ceiling_price):
        mean = mean.with_model(profile_times=np.array([0.0, averaged.final[TIME]]))
    solved = as_solved(mean, averaged.departure, averaged.final).goal
    mean = mean.normed(averaged.costates).with_goal(
        final_mass=solved.final_mass, duration=solved.duration
    )
    costates, final = named_costates_of(averaged.departure), averaged.final
    model = canonical.model(transfer, unaveraged=True, span_days=2 * averaged.days + 10)
    start = transfer.initial_state(costates, days=averaged.days, unaveraged=True)
    settings = settings_of(mean.model)
    problem, guess = spans.first_guess(start, final, mean, model.replace(**settings, dry_mass=0.0))
    yield 0
    if not (centre := spans.first_root(problem, guess, allowance)):
        return
    yield 1
    to_the_slot = Slot(lambda root: np.radians(_past_the_slot_deg(transfer, root.final)))
    arrival = to_the_slot if transfer.has_a_slot else Cheapest(turns)
    candidates = arrival.candidates(centre, allowance)
    allowance.tightness *= 0.03  # narrow switches make a loose flight noisy, and hardly cheaper
    # A limit may need more revolutions than the cheapest have, as many as the average had.
    for candidate in [*candidates[:3], centre]:
        yield 2
        if (found := arrival.converge(candidate, allowance, 10 * spans.ROUGH, 0.1)) is None:
            continue
        yield 3
        if (found := spans.narrowed(found, spans.LAST_SMOOTHING, allowance)) is None:
            continue
        yield 4
        found = arrival.converge(found, allowance, spans.ROUGH, 5e-3)
        others = [other for other in candidates if other is not candidate]
        for tolerance in _TOLERANCES:
            allowance.tightest = tolerance
            if found is None or (found := _exact(found, arrival, transfer, allowance)) is None:
                break
            if outcome := _accepted(transfer, found, others):
                yield outcome
                return


def solve_unaveraged(averaged: Outcome, progress: bool | None) -> Outcome:
    """Go on from an averaged answer to the smoothed unaveraged extremal."""
    if not averaged.converged:
        return averaged
    log.info("solving the unaveraged model")
    transfer = averaged.transfer.replace(initial=averaged.transfer.initial.as_osculating())
    turns, stage = max(averaged.revolutions, 20), 0
    allowance = Allowance(
        2e5 * turns,
        most_steps=3e3 * turns,
        tightness=0.05 / turns,
        tightest=_TOLERANCES[0],
        tightest_jacobian=1e-6,
    )
    bar = progress_bar(
        progress,
        total=len(_STAGES),
        bar_format="{l_bar}{bar}| {elapsed}",
        leave=False,
    )
    with bar, suppress(Exhausted):
        for step in _stages(averaged, transfer, allowance) if averaged.propellant_kg else ():
            if isinstance(step, Outcome):
                search = {
                    "strategy": f"{averaged.strategy}, then unaveraged",
                    "flights": averaged.flights + round(allowance.flights),
                }
                return replace(step, rms_difference=rms_difference(averaged, step), **search)
            log.debug("unaveraged: %s, after %d flights", _STAGES[stage := step], allowance.flights)
            bar.n = step
            bar.set_description(_STAGES[step])
    message = (
        f"the unaveraged solve failed at {_STAGES[stage]}: fly the averaged solution in closed loop"
    )
    return Outcome(
        averaged.transfer,
        "not_converged",
        message,
        unaveraged=True,
        flights=round(allowance.flights),
    )
