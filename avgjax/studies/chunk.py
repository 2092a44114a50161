"""Solve one chunk of a sweep: a few members from nothing, and the rest from their neighbours.

Each whole solve is carried outward for as far as it is the cheapest answer known: by shooting
where that converges, and otherwise as a schedule.
"""

import threading
from collections.abc import Callable
from functools import cached_property

import jax
import numpy as np

from avgjax.dynamics.model import MASS, SIZE, TIME
from avgjax.flight.integrate import DRIFTS, WIDTH, state_of
from avgjax.problem import canonical
from avgjax.problem.moving_target import wanders
from avgjax.problem.parameters import vary
from avgjax.problem.transfer import Transfer
from avgjax.solver import report
from avgjax.solver.conditions import scales
from avgjax.solver.conditions.acceptance import request_of
from avgjax.solver.conditions.problem import TIMING
from avgjax.solver.conditions.shooting import GAUSS_TAUS, GAUSS_WEIGHTS, sampled
from avgjax.solver.conditions.trajectory import Trajectory
from avgjax.solver.derivatives.envelope import gradient_along
from avgjax.solver.descent import mesh
from avgjax.solver.meeting import verdict_on
from avgjax.solver.schedule import starts
from avgjax.solver.schedule.intervals import Schedule
from avgjax.studies.batches import Answer, Batches, Shared, Stacked, scheduled_member, shot_member
from avgjax.studies.design import as_columns
from avgjax.studies.neighbours import Front, Neighbours

_SAME_COST = 1e-3  # an answer that gains less than this share is at the same minimum
_FEW_SEARCHES = 4
_MEMBERS_A_CHECK = 40  # where minima compete, one member in so many is also solved from nothing
_SURELY_TOO_FEW = 0.995  # of the least days, as a map gives them
_MEAN_INTERVALS = 64


def _turns_far(departure: np.ndarray, final: np.ndarray) -> np.ndarray:
    """Whether J2 turns each orbit far enough for eclipses or the perigee to come round again."""
    x = state_of(np.maximum(abs(departure[:, :SIZE]), abs(final[:, :SIZE])))
    has_direction = np.hypot(x.f, x.g) + np.hypot(x.h, x.k) > 0.01
    return (np.max(abs(final[:, DRIFTS]), axis=1) > np.pi) & has_direction


class Chunk:
    """Of valid members alone. A member's `status` is empty until it is known."""

    def __init__(
        self, transfer: Transfer, names: list[str], values: np.ndarray, places: np.ndarray
    ) -> None:
        self.transfer, self.names, self.values, self.places = transfer, names, values, places
        self.many, self.first = as_columns(transfer, names, values), self.member(0)
        self.problem, self.one = scales.posed(self.many), scales.posed(self.first)
        self.near, count, size = Neighbours(values, places), len(values), self.one.model.size
        shapes = (size,), (WIDTH,), (len(GAUSS_WEIGHTS), size), np.hstack(self.one.numbers()).shape
        self.answers = Answer(np.zeros(count), *(np.full((count, *x), np.nan) for x in shapes))
        self.status, self.min_days = np.full(count, "", "U24"), np.full(count, np.nan)
        self.jacobians = np.full((count, *[len(self.one.places)] * 2), np.nan)
        self.schedules: dict[int, Schedule] = {}
        self.gaps = Front(self.near)  # from all that was carried, to the members that it left
        self.searched: list[int] = []  # the members that were solved from nothing
        self.has_rivals = self.has_least_days = False
        self.batch_size: int | None = None
        self.stop = threading.Event()

    def member(self, index: int) -> Transfer:
        return vary(self.transfer, dict(zip(self.names, self.values[index].tolist(), strict=True)))

    @cached_property
    def _batches(self) -> Batches:
        asked, one_asked = request_of(self.many), request_of(self.first)
        if self.transfer.objective == "fuel":  # a tank that is too small is marked afterward
            asked, one_asked = (each._replace(dry_mass_kg=0.0) for each in (asked, one_asked))
        span = np.nanmedian(self.answers.final[:, TIME]) / _MEAN_INTERVALS
        averaged = mesh.averaged_over(self.one.model, span)
        averaged |= (
            {"weather": mesh.averaged_over(self.problem.model, span)["weather"]}
            if "weather" in averaged
            else {}
        )
        shared = Shared(self.problem, asked, averaged), Shared(self.one, one_asked, averaged)
        return Batches(Stacked(*shared), self.batch_size)

    @property
    def _can_carry(self) -> bool:
        """Whether a member is a small change of its neighbour, in a form that a batch can pose."""
        transfer = self.transfer
        # A state's mean elements depend on the body, and are computed for one body at a time.
        by_body = transfer.initial.osculating and any(x.startswith("body_") for x in self.names)
        is_met_on_a_found_day = self.many.days is None and wanders(self.many)
        return not (by_body or is_met_on_a_found_day or transfer.arrive == "by")

    def _costs(self, answers: Answer) -> np.ndarray:
        if self.transfer.objective == "time":
            return np.where(answers.is_accepted, answers.final[:, TIME], np.inf)
        burnt = answers.departure[:, MASS] - answers.final[:, MASS]
        return np.where(answers.is_accepted, burnt, np.inf)

    def _keep(self, members: np.ndarray, found: Answer) -> np.ndarray:
        """Those that are cheaper are kept. It returns which of them are at another minimum."""
        costs, known = self._costs(found), self._costs(self.answers)[members]
        is_cheaper = costs < known
        for column, new in zip(self.answers, found, strict=True):
            column[members[is_cheaper]] = new[is_cheaper]
        self.status[members[is_cheaper]] = "converged"
        return costs < known * (1 - _SAME_COST)

    def _search(self, index: int) -> None:
        """From nothing; and if that finds a new minimum, on from there."""
        member = self.member(index)
        verdict = verdict_on(member)
        self.searched.append(index)
        self.has_rivals |= bool(verdict.optimum.other_costs)
        if not self.status[index]:
            found = report.outcome_of(member, verdict)
            self.status[index], self.min_days[index] = found.status, found.min_days
        if verdict.cause == "too_short":
            self._mark_too_few_days()
        flight = verdict.optimum.flight
        is_too_heavy = verdict.cause == "too_heavy" and member.objective == "fuel"
        if flight is None or not (verdict.cause == "converged" or is_too_heavy):
            return
        departure = report.normalised(flight.problem, flight.departure, flight.final)[0]
        samples = sampled(flight.problem, flight.unknowns, GAUSS_TAUS[: len(GAUSS_WEIGHTS)], 1e-9)
        answer = 1.0, departure, flight.final, samples, gradient_along(flight, request_of(member))
        is_new = self._keep(np.array([index]), Answer(*(np.array([x]) for x in answer)))[0]
        is_usual = flight.problem.model.fuel_weight == self.one.model.fuel_weight
        if is_new and is_usual and flight.propellant and self._can_carry:
            self.schedules.pop(index, None)
            if flight.is_scheduled:
                self.schedules[index] = starts.from_a_flight(flight)
            front = Front(self.near)
            front.is_source[index] = True
            self._spread(
                front, self._correct if flight.is_scheduled else self._shoot, ("", "converged")
            )
            self.gaps.is_source |= front.is_source

    def _schedule(self, index: int) -> Schedule:
        """Of a solved member. An extremal's is made when it is first wanted."""
        if index not in self.schedules:
            problem = scales.posed(self.member(index))
            flight = Trajectory.flown(problem, self.answers.departure[index, problem.places])
            self.schedules[index] = starts.from_a_flight(flight)
        return self.schedules[index]

    def _shoot(self, front: Front, wave: np.ndarray) -> Answer:
        known = scales.in_delta_v(self.problem, self.answers.departure[:, self.one.places])
        guesses = np.zeros(known.shape)
        guesses[wave], nearest = front.guesses(wave, known)
        guesses = scales.from_delta_v(self.problem, guesses)
        if self.transfer.objective == "fuel":
            guesses[:, TIMING] = self.problem.goal.duration
        found = self._batches.solved(shot_member, wave, guesses[wave], self.jacobians[nearest])
        self.jacobians[wave] = found.jacobian
        for index in wave[self._costs(found.answer) < self._costs(self.answers)[wave]]:
            self.schedules.pop(index, None)
        return found.answer

    def _correct(self, front: Front, wave: np.ndarray) -> Answer:
        """A second try starts on a wider throttle ramp."""
        tries = zip(map(self._schedule, front.nearest(wave)), front.tries[wave], strict=True)
        firsts = (starts.widened(first) if count > 1 else first for first, count in tries)
        first = jax.tree.map(lambda *parts: np.stack(parts), *firsts)
        answers, schedules = self._batches.solved(scheduled_member, wave, first)
        for n in np.flatnonzero(self._costs(answers) < self._costs(self.answers)[wave]):
            self.schedules[wave[n]] = Schedule(*(part[n] for part in schedules))
        return answers

    def _spread(self, front: Front, solve: Callable, statuses: tuple[str, ...]) -> None:
        """Outward over the members of these statuses, for as far as it finds new minima."""
        is_open = ~front.is_source & ~np.isin(np.arange(len(self.status)), self.searched)
        while len(wave := front.wave(is_open & np.isin(self.status, statuses))):
            if self.stop.is_set():
                raise InterruptedError
            answers = solve(front, wave)
            front.is_source[wave[self._keep(wave, answers)]] = True
            is_open[wave[answers.is_accepted > 0]] = False
            if not all(self.status[wave]):
                self._mark_too_few_days()

    def _mark_too_few_days(self) -> None:
        """From one map of the least days, for the members that are still unsolved."""
        members, timed = np.flatnonzero(self.status == ""), self.transfer.objective == "time"
        if timed or self.has_least_days or not len(members) or wanders(self.many):
            return
        self.has_least_days, others = True, [name != "days" for name in self.names]
        values, first, owners = np.unique(self.values[members][:, others], True, True, axis=0)
        transfer = self.transfer.replace(objective="time", days=None, arrive="at")
        names = [name for name in self.names if name != "days"]
        fastest = Chunk(transfer, names, values, self.places[members[first]][:, others])
        fastest.solve(self.batch_size, self.stop, is_needed=False)
        least = np.broadcast_to(
            canonical.days(fastest.many, fastest.answers.final[:, TIME]), len(values)
        )
        least = least[owners.ravel()]
        is_short = (
            np.broadcast_to(self.many.days, self.status.shape)[members] < _SURELY_TOO_FEW * least
        )
        self.status[members[is_short]] = "infeasible"
        self.min_days[members[is_short]] = least[is_short]

    def _next_to_search(self) -> int | None:
        """An unsolved member; or else, where minima compete, one that is far from the searches."""
        if len(self.searched) >= _FEW_SEARCHES:  # until then, exact extremals are worth a search
            self._spread(self.gaps, self._correct, ("",))
        if len(unsolved := np.flatnonzero(self.status == "")):
            return self.near.most_central(unsolved)
        carried = np.setdiff1d(np.flatnonzero(self.status == "converged"), self.searched)
        competes = self.has_rivals or _turns_far(*(x[carried] for x in self.answers[1:3])).any()
        is_due = len(self.searched) <= len(self.status) / _MEMBERS_A_CHECK + 0.5
        return (
            self.near.farthest(carried, self.searched)
            if len(carried) and competes and is_due
            else None
        )

    def solve(
        self, batch_size: int | None, stop: threading.Event | None, is_needed: bool = True
    ) -> None:
        """Unless every member `is_needed`, it gives up at the first that has no answer."""
        self.batch_size, self.stop = batch_size, stop or self.stop
        while (index := self._next_to_search()) is not None:
            self._search(index)
            if self.stop.is_set():
                raise InterruptedError
            if not is_needed and self.status[index] != "converged":
                break
        is_too_heavy = self.answers.final[:, MASS] < self.many.spacecraft.dry_mass_kg * (1 - 2e-8)
        self.status[is_too_heavy] = "infeasible"
        for column in self.answers[1:]:
            column[is_too_heavy] = np.nan
