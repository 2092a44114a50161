"""Solve the averaged problem again from a flown state."""

import logging
from typing import Any

import numpy as np

from avgjax import solver
from avgjax.astro.elements import mean_longitude
from avgjax.cartesian import spacecraft
from avgjax.cartesian.course import Course
from avgjax.cartesian.path import Point
from avgjax.cartesian.replay import elements_of
from avgjax.constants import DAY_S
from avgjax.dynamics.geometry import apogee, perigee
from avgjax.dynamics.model import FLUENCE, LONGITUDE, MASS, TIME, Model
from avgjax.flight.integrate import state_of
from avgjax.guidance.prediction import Orders, Predictor
from avgjax.guidance.spreading import spread_out
from avgjax.problem import canonical, days_off
from avgjax.problem.slot import Slot
from avgjax.problem.transfer import Transfer
from avgjax.solver import TIMING, Answer, Problem, Seed, Verdict

log = logging.getLogger("avgjax")

_FEW_RESTS = 4
_FLUENCE_STEPS = (0.005, 0.025, 0.1, np.inf)  # of its limit
_OVER_THE_LEAST = 1.02  # the least fluence itself takes a very long flight


def from_then_on(model: Model, seconds: float) -> Model:
    """With its clock starting so long after departure."""
    elapsed = seconds / model.units[1]
    return model.replace(table_start=model.table_start - elapsed, covered=model.covered - elapsed)


def _with_the_last_rests(model: Model, transfer: Transfer, now: float, end: float) -> Model:
    """A recurring rest is spread evenly until few are left, when it matters where they fall."""
    if transfer.rest_days is None or end - now > _FEW_RESTS * transfer.rest_every_days * DAY_S:
        return model
    spans = days_off.spans_between(transfer, now, end + 2 * transfer.rest_every_days * DAY_S)
    model = model.replace(thrust=model.thrust / days_off.working_share(transfer))
    return canonical.with_windows(
        model, transfer, np.array(spans) - model.table_start * model.units[1]
    )


def _with_the_slot(problem: Problem, slot: Slot) -> Problem:
    phase = solver.phase_of(slot, problem.asked.time_unit_s)
    return problem.with_goal(phase=phase).with_request(slot=slot)


class Planner:
    def __init__(
        self, predictor: Predictor, now: Point, last: Course, date: float | None, margins: Any
    ) -> None:
        """Its clock starts at `now`, in the frame and on the tables of the whole flight.

        A target that wanders is taken as it is on the `date`, or else at the last course's end.
        `margins` are by what the floor and the ceiling are tightened.
        """
        transfer = predictor.transfer
        self.predictor, self.now, self.last, self.unit = predictor, now, last, last.unit
        self._verdicts: dict[float | None, Verdict] = {}  # by their ends
        meeting_days = max(date or last.end, now.seconds) / DAY_S
        problem = solver.posed(transfer, 2 * max(last.end, now.seconds) / DAY_S + 60, meeting_days)
        elapsed, model, goal = now.seconds / self.unit, problem.model, problem.goal
        start, self._nominal_thrust = np.zeros(model.size), model.thrust
        start[: LONGITUDE + 1], start[MASS] = (
            elements_of(now.state, transfer, seconds=now.seconds),
            now.state[spacecraft.CRAFT_MASS],
        )
        if model.mean_longitude:
            start[LONGITUDE] = mean_longitude(start[1], start[2], start[LONGITUDE])
        fluence = now.state[spacecraft.CRAFT_FLUENCE] / canonical.FLUENCE_UNIT_CM2
        if model.ageing is not None:
            start[FLUENCE] = fluence
        # Where the fluence is no state, a flight sums it from zero.
        allowed = max(goal.fluence - fluence * (model.ageing is None), 0.0)
        if model.drag is not None:
            model = model.replace(drag=model.drag * [predictor.density_scale, 1, 1, 1])
        pairs = {
            name: pair._replace(angle=pair.angle + pair.rate * elapsed)
            for name, pair in (("apse", goal.apse), ("node", goal.node))
        }
        x, floor, ceiling = state_of(start), model.floor + margins[0], model.ceiling - margins[1]
        if goal.fix_size:  # the target itself may lie on a limit
            floor = min(floor, max(goal.size * (1 - goal.apse.length), model.floor))
            ceiling = max(ceiling, min(goal.size * (1 + goal.apse.length), model.ceiling))
        model = _with_the_last_rests(model, transfer, now.seconds, meeting_days * DAY_S)
        model = from_then_on(model, now.seconds).replace(
            floor=min(floor, float(perigee(x))),
            ceiling=max(ceiling, float(apogee(x))),
            thrust=predictor.thrust_scale * model.thrust,
            min_thrust=predictor.thrust_scale * model.min_thrust,
        )
        goal = goal._replace(**pairs, fluence=allowed, deadline=0.0)
        problem = Problem(start, model, goal, problem.asked)
        if (slot := problem.asked.slot) is not None:
            problem = _with_the_slot(problem, slot.after(now.seconds / DAY_S))
        self.problem = solver.with_transfer_scale(problem)

    def _asked_from_now(self, problem: Problem) -> Problem:
        asked, x = problem.asked, state_of(problem.start)
        days = self.now.seconds / DAY_S
        low, high = (asked.radius_km * (float(radius(x)) - 1) for radius in (perigee, apogee))
        return problem.with_request(
            raan_deg=asked.raan_deg + asked.raan_deg_day * days,
            argp_deg=asked.argp_deg + asked.argp_deg_day * days,
            min_perigee_alt_km=min(asked.min_perigee_alt_km, low - 1),
            max_apogee_alt_km=np.maximum(asked.max_apogee_alt_km, high + 1),
            max_proton_fluence_cm2=problem.goal.fluence * canonical.FLUENCE_UNIT_CM2 or np.nan,
            no_burn_days=None if asked.no_burn_days is None else asked.no_burn_days - days,
            mass_kg=x.m,
            most_kg_day=asked.most_kg_day * problem.model.thrust / self._nominal_thrust,
            dry_mass_kg=0.0,
        )

    def _seed(self, problem: Problem) -> Seed | None:
        """What is left of the last plan."""
        last = self.last
        is_other = last.tracks.transfer is not self.predictor.transfer
        if is_other or last.model.fuel_weight != problem.model.fuel_weight:
            return None
        # After an outage the spacecraft is where the plan was earlier.
        times = np.linspace(last.start, min(self.now.seconds, last.end), 64)
        states = last.state_at(times)
        lags = abs(states[:, MASS] - problem.start[MASS])
        y = states[np.nanargmin(lags - 1e-12 * np.arange(len(times)))]  # the latest of equals
        if abs(y[MASS] - states[-1, MASS]) <= 0.1 * abs(states[0, MASS] - states[-1, MASS]):
            y = states[-1]
        since = last.start + y[TIME] * self.unit
        if not since < last.end:
            return None
        states = last.state_at(since + solver.GUESS_TAUS * (last.end - since))
        seed = Seed(path=solver.along_a_guess(problem, states))
        if last.model.schedule is not None:
            return seed
        unknowns = y[problem.places]
        unknowns[TIMING] = problem.goal.duration or (last.end - since) / self.unit
        return seed._replace(unknowns=unknowns, smoothing=last.model.smoothing)

    def _verdict(self, end: float | None) -> Verdict:
        if end not in self._verdicts:
            problem = self._asked_from_now(self.problem).for_time()
            if end is not None:
                problem = problem.for_fuel((end - self.now.seconds) / self.unit)
            self._verdicts[end] = solver.decide(problem, self._seed(problem))
        return self._verdicts[end]

    def cause(self, end: float | None) -> str:
        """The solver's: "converged", or why there is no course."""
        return self._verdict(end).cause

    def soonest_end(self) -> float:
        """Of the quickest path that was found, though it may have no flight with so little time."""
        answer = self._verdict(None).answer
        return self.now.seconds + self.unit * float(answer.duration / (1 + answer.excess))

    def is_stuck(self, end: float | None) -> bool:
        """Whether there is no course, and neither the date nor the air is why."""
        return self.cause(end) not in ("converged", "too_short", "drag_wins")

    def give_way(self, end: float | None) -> None:
        """Loosen any fluence limit in steps, and at last wholly, until there is a course."""
        whole = (self.predictor.transfer.max_proton_fluence_cm2 or 0) / canonical.FLUENCE_UNIT_CM2
        strict, verdicts = self.problem, self._verdicts
        for share in _FLUENCE_STEPS if strict.goal.fluence else ():
            least = _OVER_THE_LEAST * (self._verdict(end).least_fluence or 0)
            allowed = max(self.problem.goal.fluence + share * whole, least)
            self.problem = strict.with_goal(fluence=allowed if share < np.inf else 0.0)
            self._verdicts = {}
            if self.cause(end) in ("converged", "too_short"):
                return
        self.problem, self._verdicts = strict, verdicts  # the limit was not the cause

    def _orders(self, answer: Answer) -> Orders:
        model, tracks = answer.solved.model, self.predictor.tracks
        plan = Course(answer.departure, model, tracks, self.now.seconds, 1e-9, True)
        return Orders(plan, plan.end)

    def _biased(self, answer: Answer) -> Answer | None:
        """The average lacks what thrust and J2 do together, which adds up in the node and phase.

        So an unaveraged flight of the plan says how far the average must bias its target.
        """
        aimed, node = answer.problem, answer.problem.goal.node
        has_node = node.fix_angle and not node.drifting and np.any(aimed.model.zonals)
        if not has_node and not aimed.has_a_slot:
            return answer
        if (arrival := self.predictor.arrival(self._orders(answer), self.now)) is None:
            return None
        if has_node and (bias := arrival.miss().get("raan_deg")):
            asked = aimed.asked  # the perigee stays where it is, and counts from the node
            aimed = aimed.with_goal(
                node=node._replace(angle=node.angle - asked.pole * np.radians(bias))
            )
            argp_deg = asked.argp_deg + asked.pole * bias
            aimed = aimed.with_request(raan_deg=asked.raan_deg - bias, argp_deg=argp_deg)
        if (slot := aimed.asked.slot) is not None:
            aimed = _with_the_slot(
                aimed, slot._replace(angle_deg=slot.angle_deg - arrival.slot_lead_deg())
            )
        seed = solver.from_an_answer(answer) if answer.propellant else None
        (biased,) = solver.optimise([aimed], [seed])
        if not biased.ok and slot is not None and seed is not None:
            (biased,) = solver.optimise([aimed])
        return biased if biased.ok else answer if slot is None else None

    def orders(self, end: float | None, is_biased: bool = True) -> Orders | None:
        """For the least fuel by that time, or with None for the least time."""
        answer = self._verdict(end).answer if self.cause(end) == "converged" else None
        if answer is not None and is_biased:
            answer = self._biased(spread_out(answer))
        if answer is None:
            return None
        log.debug("the course from day %.3f costs %.6g", self.now.seconds / DAY_S, answer.cost)
        return self._orders(answer)
