"""Solve one chunk of a sweep: a few members from nothing, and the rest from their neighbours.

Each whole solve is carried outward for as far as it is the cheapest answer known: by shooting
where that converges, and otherwise as a schedule.
"""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from avgjax import solver
from avgjax.compile.batches import each
from avgjax.cores import on_cores
from avgjax.dynamics.model import MASS, SIZE, TIME
from avgjax.flight.integrate import DRIFTS, WIDTH, state_of
from avgjax.problem import canonical
from avgjax.problem.moving_target import wanders
from avgjax.problem.parameters import vary
from avgjax.problem.transfer import Transfer
from avgjax.solver import GAUSS_WEIGHTS, TIMING, Answer, Seed, verdict_on
from avgjax.studies.design import as_columns
from avgjax.studies.neighbours import Front, Neighbours
from avgjax.studies.stacked import Stacked

_SAME_COST = 1e-3  # an answer that gains less than this share is at the same minimum
_FEW_SEARCHES = 4
_MEMBERS_A_CHECK = 40  # where minima compete, one member in so many is also solved from nothing
_SURELY_TOO_FEW = 0.995  # of the least days, as a map gives them


class Table(NamedTuple):
    """What a sweep reads from its answers: a row for each member, of NaN where it has none."""

    departure: Float[np.ndarray, "members size"]
    final: Float[np.ndarray, "members width"]  # with the flight's sums
    samples: Float[np.ndarray, "members 128 size"]
    gradient: Float[np.ndarray, "members numbers"]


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
        self.problem, self.one = solver.posed(self.many), solver.posed(self.first)
        self.near, count, size = Neighbours(values, places), len(values), self.one.model.size
        shapes = (size,), (WIDTH,), (len(GAUSS_WEIGHTS), size), np.hstack(self.one.numbers()).shape
        self.table = Table(*(np.full((count, *shape), np.nan) for shape in shapes))
        self.answers: dict[int, Answer] = {}
        self.status, self.min_days = np.full(count, "", "U24"), np.full(count, np.nan)
        self.seeds: dict[int, Seed] = {}  # of solved members, made when they are first wanted
        self.gaps = Front(self.near)  # from all that was carried, to the members that it left
        self.searched: list[int] = []  # the members that were solved from nothing
        self.has_rivals = self.has_least_days = False
        self.batch_size: int | None = None
        self.stop = threading.Event()

    def member(self, index: int) -> Transfer:
        return vary(self.transfer, dict(zip(self.names, self.values[index].tolist(), strict=True)))

    @cached_property
    def _problems(self) -> Stacked:
        pair = self.problem, self.one
        if self.transfer.objective == "fuel":  # a tank that is too small is marked afterward
            pair = (problem.with_request(dry_mass_kg=0.0) for problem in pair)
        return Stacked(*pair)

    @property
    def _can_carry(self) -> bool:
        """Whether a member is a small change of its neighbour, in a form that a batch can pose."""
        transfer = self.transfer
        # A state's mean elements depend on the body, and are computed for one body at a time.
        by_body = transfer.initial.osculating and any(x.startswith("body_") for x in self.names)
        is_met_on_a_found_day = self.many.days is None and wanders(self.many)
        return not (by_body or is_met_on_a_found_day or transfer.arrive == "by")

    def _keep(self, members: np.ndarray, answers: list[Answer]) -> np.ndarray:
        """Those that are cheaper are kept. It returns which of them are at another minimum."""
        is_new = np.zeros(len(members), bool)
        for n, (index, answer) in enumerate(zip(members.tolist(), answers, strict=True)):
            known = self.answers[index].cost if index in self.answers else np.inf
            if answer.cost < known:
                is_new[n] = answer.cost < known * (1 - _SAME_COST)
                self.answers[index], self.status[index] = answer, "converged"
                self.seeds.pop(index, None)
                departure = solver.normalised(answer.problem, answer.departure, answer.final)[0]
                self.table.departure[index], self.table.final[index] = departure, answer.final
        return is_new

    def _search(self, index: int) -> None:
        """From nothing; and if that finds a new minimum, on from there."""
        member = self.member(index)
        verdict = verdict_on(member)
        self.searched.append(index)
        self.has_rivals |= bool(np.isfinite(verdict.answer.other_costs).any())
        if not self.status[index]:
            found = solver.outcome_of(member, verdict)
            self.status[index], self.min_days[index] = found.status, found.min_days
        if verdict.cause == "too_short":
            self._mark_too_few_days()
        answer, is_too_heavy = verdict.answer, verdict.cause == "too_heavy"
        if not (verdict.cause == "converged" or (is_too_heavy and member.objective == "fuel")):
            return
        (is_new,) = self._keep(np.array([index]), [answer])
        is_usual = answer.problem.model.fuel_weight == self.one.model.fuel_weight
        if is_new and is_usual and answer.propellant and self._can_carry:
            front = Front(self.near)
            front.is_source[index] = True
            seeds = self._along_the_paths if answer.is_scheduled else self._from_the_costates
            self._spread(front, seeds, ("", "converged"))
            self.gaps.is_source |= front.is_source

    def _from_the_costates(self, front: Front, wave: np.ndarray) -> list[Seed]:
        known = solver.in_delta_v(self.problem, self.table.departure[:, self.one.places])
        guesses = np.zeros(known.shape)
        guesses[wave], nearest = front.guesses(wave, known)
        guesses = solver.from_delta_v(self.problem, guesses)
        if self.transfer.objective == "fuel":
            guesses[:, TIMING] = self.problem.goal.duration
        pairs = zip(guesses[wave], nearest.tolist(), strict=True)
        return [Seed(guess, jacobian=self.answers[n].jacobian) for guess, n in pairs]

    def _along_the_paths(self, front: Front, wave: np.ndarray) -> list[Seed]:
        """A second try starts on a wider throttle ramp."""

        def seed_of(index: int) -> Seed:
            answer = self.answers[index]
            return solver.from_a_flight(answer.solved, answer.unknowns)._replace(unknowns=None)

        nearest = front.nearest(wave).tolist()
        missing = list(set(nearest) - self.seeds.keys())
        self.seeds |= zip(missing, on_cores(seed_of, missing), strict=True)
        tries = zip(nearest, front.tries[wave], strict=True)
        return [self.seeds[n].widened() if count > 1 else self.seeds[n] for n, count in tries]

    def _spread(self, front: Front, seeds_of: Callable, statuses: tuple[str, ...]) -> None:
        """Outward over the members of these statuses, for as far as it finds new minima."""
        is_open = ~front.is_source & ~np.isin(np.arange(len(self.status)), self.searched)
        while len(wave := front.wave(is_open & np.isin(self.status, statuses))):
            if self.stop.is_set():
                raise InterruptedError
            problems, seeds = list(map(self._problems.member, wave)), seeds_of(front, wave)
            answers = solver.optimise(problems, seeds, solver.OF_A_NEIGHBOUR, self.batch_size)
            front.is_source[wave[self._keep(wave, answers)]] = True
            is_open[wave[[answer.ok for answer in answers]]] = False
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
            canonical.days(fastest.many, fastest.table.final[:, TIME]), len(values)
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
            self._spread(self.gaps, self._along_the_paths, ("",))
        if len(unsolved := np.flatnonzero(self.status == "")):
            return self.near.most_central(unsolved)
        carried = np.setdiff1d(np.flatnonzero(self.status == "converged"), self.searched)
        competes = self.has_rivals or _turns_far(*(x[carried] for x in self.table[:2])).any()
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
        dry_mass = self.many.spacecraft.dry_mass_kg
        is_too_heavy = solver.overdraws_the_tank(self.table.final[:, MASS], dry_mass)
        self.status[is_too_heavy] = "infeasible"
        self.table.departure[is_too_heavy] = self.table.final[is_too_heavy] = np.nan
        self.answers = {n: answer for n, answer in self.answers.items() if not is_too_heavy[n]}

    def fill_the_table(self) -> None:
        """With what only the answers that were kept need."""
        rows = [(answer._replace(other_costs=()),) for answer in self.answers.values()]
        gradients = each(solver.cost_gradient, rows, self.batch_size)
        for (index, answer), gradient in zip(self.answers.items(), gradients, strict=True):
            self.table.samples[index], self.table.gradient[index] = answer.samples, gradient
