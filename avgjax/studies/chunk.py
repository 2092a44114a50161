"""Solve one chunk of a sweep, in a few levels from coarse to fine.

A member starts from the answers around it if those are alike: by shooting from exact extremals, or
else as a schedule. Any other member is solved from nothing, and so is one for which that fails.
"""

import threading
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from jaxtyping import Bool, Float

from avgjax import solver
from avgjax.compile import accelerator
from avgjax.compile.batches import Stacked, over
from avgjax.cores import on_cores
from avgjax.dynamics.model import MASS, TIME
from avgjax.flight.integrate import WIDTH
from avgjax.problem import canonical
from avgjax.problem.moving_target import wanders
from avgjax.problem.parameters import vary
from avgjax.problem.transfer import Transfer
from avgjax.solver import OF_A_NEIGHBOUR, PRIMER, TIMING, Answer, Seed, verdict_on
from avgjax.studies.design import as_columns
from avgjax.studies.neighbours import Members, Neighbours
from avgjax.studies.summaries import Extras, Summary, summary_of, summary_of_a_shot

_AROUND = 4  # solved members, which must be alike
_NEAR = 2  # steps along each axis, over which a schedule keeps its narrow ramp
_ALIKE = 0.4  # the most by which their costates and their Δv may differ, as a share
_SURELY_TOO_FEW = 0.995  # of the least days, as a map gives them
_FROM_AFAR = OF_A_NEIGHBOUR._replace(least_improvements=solver.OF_A_SOLVE.least_improvements)


class Chunk:
    """Of valid members alone. A member's `status` is empty until it is known."""

    def __init__(
        self,
        transfer: Transfer,
        names: list[str],
        values: np.ndarray,
        places: np.ndarray,
        batch_size: int | None,
        stop: threading.Event,
    ) -> None:
        self.transfer, self.names, self.values, self.places = transfer, names, values, places
        self.batch_size, self.stop, count = batch_size, stop, len(values)
        self.many, self.first = as_columns(transfer, names, values), self.member(0)
        self.problem, self.one = solver.posed(self.many), solver.posed(self.first)
        self.near, self.table = Neighbours(values, places), self._blank_table()
        self.status, self.min_days = np.full(count, "", "U24"), np.full(count, np.nan)
        self.is_odd = np.zeros(count, bool)  # its answer is a coast, or has another objective
        self.schedules: dict[int, Answer] = {}  # of members that others may start from
        self.jacobians = np.full((count, *self.one.places.shape * 2), np.nan)  # likewise
        self.has_least_days = False

    def _blank_table(self) -> Summary:
        numbers = np.hstack(self.one.numbers()).shape
        shapes = (), (), self.one.start.shape, (WIDTH,), numbers, (2,), ()
        return Summary._make(np.full((len(self.values), *shape), np.nan) for shape in shapes)

    def member(self, index: int) -> Transfer:
        return vary(self.transfer, dict(zip(self.names, self.values[index].tolist(), strict=True)))

    @cached_property
    def _requests(self) -> Stacked:
        """Each member's problem and extras."""
        many, one = self.problem, self.one
        if self.transfer.objective == "fuel":  # a tank that is too small is marked afterward
            many, one = (problem.with_request(dry_mass_kg=0.0) for problem in (many, one))
        extras = Extras.of(self.many, self.first), Extras.of(self.first, self.first)
        return Stacked((many, extras[0]), (one, extras[1]))

    @property
    def can_carry(self) -> bool:
        """Whether a member is a small change of its neighbour, in a form that a batch can pose."""
        transfer = self.transfer
        # A state's mean elements depend on the body, and are computed for one body at a time.
        by_body = transfer.initial.osculating and any(x.startswith("body_") for x in self.names)
        is_met_on_a_found_day = self.many.days is None and wanders(self.many)
        return not (by_body or is_met_on_a_found_day or transfer.arrive == "by")

    @property
    def _solved(self) -> Members:
        return np.flatnonzero(np.isfinite(self.table.cost))

    def _open(self, members: Members) -> Members:
        return members[self.status[members] == ""]

    def _for_each(self, work: Callable[[int], None], members: Members) -> None:
        def unless_stopped(index: int) -> None:
            if self.stop.is_set():
                raise InterruptedError
            work(index)

        on_cores(unless_stopped, members.tolist())

    def _keep(self, members: Members | int, summary: Summary) -> None:
        for column, rows in zip(self.table, summary, strict=True):
            column[members] = rows
        self.status[members] = np.where(np.isfinite(summary.cost), "converged", "")

    def _keep_the_answer(self, index: int, answer: Answer) -> None:
        self._keep(index, summary_of(answer._replace(other_costs=()), self._requests[index][1]))
        if answer.ok and answer.is_scheduled:
            self.schedules[index] = answer

    def _search(self, index: int) -> None:
        """From nothing."""
        member = self.member(index)
        verdict = verdict_on(member)
        answer, is_too_heavy = verdict.answer, verdict.cause == "too_heavy"
        if verdict.cause == "converged" or (is_too_heavy and member.objective == "fuel"):
            self._keep_the_answer(index, answer)
            has_its_objective = answer.problem.model.fuel_weight == self.one.model.fuel_weight
            self.is_odd[index] = not (has_its_objective and answer.propellant)
        found = solver.outcome_of(member, verdict)
        self.status[index], self.min_days[index] = found.status, found.min_days

    def _unknowns(self) -> Float[np.ndarray, "members unknowns"]:
        return solver.in_delta_v(self.problem, self.table.departure[:, self.one.places])

    def _are_alike(self, around: np.ndarray) -> Bool[np.ndarray, " members"]:
        """For each row of solved members, whether they seem to be at one minimum, and near."""
        mass_ratios = self.problem.start[..., MASS] / self.table.final[:, MASS]
        costs = (self.problem.model.exhaust_speed * np.log(mass_ratios))[around]
        primers = self._unknowns()[around][..., PRIMER]
        if self.transfer.objective == "time":  # the costates' scale is free
            primers = primers / (np.linalg.norm(primers, axis=2, keepdims=True) + 1e-300)
        sizes = np.linalg.norm(primers, axis=2).mean(axis=1)
        gaps = np.linalg.norm(primers - primers[:, :1], axis=2).max(axis=1)
        have_near_costs = np.ptp(costs, axis=1) < _ALIKE * costs.max(axis=1)
        return (gaps < _ALIKE * sizes) & have_near_costs & ~self.is_odd[around].any(axis=1)

    def _find_the_jacobian(self, index: int) -> None:
        if np.isnan(self.jacobians[index, 0, 0]):
            unknowns = self.table.departure[index, self.one.places]
            self.jacobians[index] = solver.jacobian_at(self._requests[index][0], unknowns)

    def _shoot(self, members: Members, extremals: Members) -> None:
        """An accelerator takes a large batch of them, and leaves the stubborn ones to the CPU."""
        guesses = np.zeros((len(self.values), len(self.one.places)))
        guesses[members] = self.near.fitted(members, extremals, self._unknowns())
        guesses = solver.from_delta_v(self.problem, guesses)
        if self.transfer.objective == "fuel":
            guesses[:, TIMING] = self.problem.goal.duration
        self._for_each(self._find_the_jacobian, extremals)
        jacobians = np.zeros(self.jacobians.shape)
        jacobians[members] = self.near.fitted(members, extremals, self.jacobians)

        def arguments(rows: Members | int, effort: solver.Effort) -> tuple:
            return *self._requests[rows], guesses[rows], jacobians[rows], effort

        def alone(index: int) -> None:
            self._keep(index, summary_of_a_shot(*arguments(index, OF_A_NEIGHBOUR)))

        if size := self.batch_size or accelerator.batch_size_for(len(members)):
            rows = Stacked(*(arguments(some, solver.IN_A_BATCH) for some in (members, 0)))
            self._keep(members, over(summary_of_a_shot, rows, size))
        self._for_each(alone, self._open(members))

    def _follow_schedules(self, members: Members, scheduled: Members) -> None:
        nearest = self.near.nearest(members, scheduled, 1)[:, 0]
        source_of = dict(zip(members.tolist(), nearest.tolist(), strict=True))

        @cache
        def seed_from(source: int) -> Seed:
            answer = self.schedules[source]
            return solver.from_a_flight(answer.solved, answer.unknowns)

        def follow(index: int) -> None:
            """From further off, or on a second try, it starts on a wider ramp and narrows that."""
            problem, source = self._requests[index][0], source_of[index]
            answer = Answer.none(problem)
            if np.max(abs(self.places[index] - self.places[source])) <= _NEAR:
                (answer,) = solver.optimise([problem], [seed_from(source)], OF_A_NEIGHBOUR)
            if not answer.ok:
                (answer,) = solver.optimise([problem], [seed_from(source).widened()], _FROM_AFAR)
            self._keep_the_answer(index, answer)

        self._for_each(follow, members)

    def _from_neighbours(self, members: Members) -> None:
        if len(solved := self._solved) < 2 or not len(members) or not self.can_carry:
            return
        around = self.near.nearest(members, solved, _AROUND)
        are_alike = self._are_alike(around)
        members, around = members[are_alike], around[are_alike]
        for is_scheduled, carry in ((False, self._shoot), (True, self._follow_schedules)):
            is_source = (self.table.is_scheduled == is_scheduled) & ~self.is_odd
            if len(some := self._open(members[is_source[around].any(axis=1)])):
                carry(some, np.flatnonzero(is_source))

    def _mark_too_few_days(self) -> None:
        """From one map of the least days, for the members that are still unsolved."""
        members, timed = np.flatnonzero(self.status == ""), self.transfer.objective == "time"
        if timed or self.has_least_days or not len(members) or wanders(self.many):
            return
        self.has_least_days, others = True, [name != "days" for name in self.names]
        values, first, owners = np.unique(self.values[members][:, others], True, True, axis=0)
        transfer = self.transfer.replace(objective="time", days=None, arrive="at")
        names = [name for name in self.names if name != "days"]
        places = self.places[members[first]][:, others]
        fastest = Chunk(transfer, names, values, places, self.batch_size, self.stop)
        fastest.solve(is_needed=False)
        least = np.broadcast_to(
            canonical.days(fastest.many, fastest.table.final[:, TIME]), len(values)
        )
        least = least[owners.ravel()]
        is_short = (
            np.broadcast_to(self.many.days, self.status.shape)[members] < _SURELY_TOO_FEW * least
        )
        self.status[members[is_short]] = "infeasible"
        self.min_days[members[is_short]] = least[is_short]

    def solve(self, is_needed: bool = True) -> None:
        """Unless every member `is_needed`, it gives up after the level in which one fails."""
        for level in self.near.levels():
            self._from_neighbours(self._open(level))
            self._for_each(self._search, self._open(level))
            if np.any(np.isfinite(self.min_days) & (self.status == "infeasible")):
                self._mark_too_few_days()
            if not all(self.status):
                self.near.adapt(self._solved, self._unknowns()[:, PRIMER])
            if not is_needed and np.any(self.status[level] != "converged"):
                break
        dry_mass = self.many.spacecraft.dry_mass_kg
        is_too_heavy = solver.overdraws_the_tank(self.table.final[:, MASS], dry_mass)
        self.status[is_too_heavy] = "infeasible"
        for column in self.table:
            column[is_too_heavy] = np.nan
