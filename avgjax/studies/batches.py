"""Many members' problems as arrays, solved from their neighbours in batches on every device."""

from collections.abc import Callable
from functools import cache
from itertools import cycle
from operator import itemgetter
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.solver import refinement, report
from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import GAUSS_WEIGHTS
from avgjax.solver.derivatives.envelope import result_gradient
from avgjax.solver.schedule.constraints import NO_PHASE
from avgjax.solver.schedule.finishing import OF_A_NEIGHBOUR, finished
from avgjax.solver.schedule.intervals import Schedule

ACCURACY = 1e-7


class Shared(NamedTuple):
    """What is known of every member before it is solved."""

    problem: Problem
    asked: Request
    averaged: dict  # as a schedule's correction takes it


class Answer(NamedTuple):
    is_accepted: Any
    departure: Any
    final: Any  # with the flight's sums
    samples: Any
    gradient: Any


class Shot(NamedTuple):
    answer: Answer
    jacobian: Any


class Corrected(NamedTuple):
    answer: Answer
    schedule: Schedule


def _answer(problem: Problem, asked: Request, is_accepted: Array, *flight: Array) -> Answer:
    """From the flight's first and last states, and its samples."""
    departure, final, samples = flight
    gradient = jax.lax.cond(
        is_accepted,
        lambda: result_gradient(problem, asked, *flight, GAUSS_WEIGHTS),
        lambda: np.full(sum(part.size for part in problem.numbers()), np.nan),
    )
    departure = report.normalised(problem, departure, final)[0]
    return Answer(is_accepted, departure, final, samples, gradient)


@Kernel
def shot_member(shared: Shared, guess: Array, jacobian: Array) -> Shot:
    """The extremal near the guess."""
    problem, asked, _ = shared
    found = refinement.refined(problem, asked, guess, jacobian, ACCURACY)
    flight = found.departure, found.final, found.samples
    return Shot(_answer(problem, asked, found.code == 0, *flight), found.jacobian)


@Kernel
def scheduled_member(shared: Shared, neighbour: Schedule) -> Corrected:
    """The neighbour's schedule, corrected and improved."""
    problem, asked, averaged = shared
    found = finished(problem, averaged, neighbour, asked, NO_PHASE, OF_A_NEIGHBOUR)
    flight = found.departure, found.path.final, found.path.samples[: len(GAUSS_WEIGHTS), 0]
    problem = found.problem(problem).with_model(schedule=None)
    return Corrected(_answer(problem, asked, found.is_accepted > 0, *flight), found.schedule)


def default_size() -> int:
    return 16 if jax.default_backend() == "cpu" else 256


@cache
def batch_program(member: Kernel, structure: Any, varying: tuple[bool, ...]) -> Callable:
    """Of the leaves of what the members share, and of a tuple of their own starts."""

    def one(leaves: list, start: tuple) -> Any:
        return member(structure.unflatten(leaves), *start)

    return jax.jit(jax.vmap(one, ([0 if varies else None for varies in varying], 0)))


class Stacked:
    """A pytree whose leaves have a leading axis where the members differ."""

    def __init__(self, many: Any, one: Any) -> None:
        """`one` is a single member's, for the leaves' own shapes."""
        leaves, self.structure = jax.tree.flatten(many)
        self.leaves = [np.asarray(leaf, float) for leaf in leaves]
        pairs = zip(self.leaves, jax.tree.leaves(one), strict=True)
        self.varying = tuple(leaf.ndim > np.ndim(single) for leaf, single in pairs)

    def member(self, index: int) -> Any:
        pairs = zip(self.leaves, self.varying, strict=True)
        return self.structure.unflatten([x[index] if varies else x for x, varies in pairs])

    def as_rows(self, count: int) -> np.ndarray:
        """All of each member's numbers in a row."""
        pairs = zip(self.leaves, self.varying, strict=True)
        return np.hstack(
            [x.reshape(count, -1) if v else np.tile(x.ravel(), (count, 1)) for x, v in pairs]
        )


class Batches:
    """Dealt to the devices in turn. Members share nothing, so no device need wait for another."""

    def __init__(self, stacked: Stacked, size: int | None) -> None:
        self.size, self.varying = size or default_size(), stacked.varying
        self.structure = stacked.structure
        # What the members share goes to each device once, and places its batches there.
        pairs = list(zip(stacked.leaves, self.varying, strict=True))
        self.placed = cycle(
            [[x if v else jax.device_put(x, on) for x, v in pairs] for on in jax.local_devices()]
        )

    def solved(self, member: Kernel, rows: np.ndarray, *start: Any) -> Any:
        """The results of these rows' members. The arrays of `start` have a row for each."""
        program, count = batch_program(member, self.structure, self.varying), len(rows)
        spare, batches = -count % self.size, []

        def filled_up(x: np.ndarray) -> np.ndarray:
            """A spare place starts from NaN, which ends at once."""
            return np.concatenate([x, np.full((spare, *x.shape[1:]), np.nan)])

        rows, start = np.pad(rows, (0, spare)), jax.tree.map(filled_up, start)
        for at in np.arange(len(rows)).reshape(-1, self.size):
            pairs = zip(next(self.placed), self.varying, strict=True)
            leaves = [x[rows[at]] if varies else x for x, varies in pairs]
            batches.append(program(leaves, jax.tree.map(itemgetter(at), start)))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *batches)
