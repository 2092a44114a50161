"""Many members' problems as arrays, refined in fixed-size batches on every device."""

from collections.abc import Callable
from functools import cache, partial
from itertools import cycle
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from avgjax.compile.kernel import Kernel
from avgjax.solver import refinement, report
from avgjax.solver.conditions.acceptance import Request
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.derivatives.envelope import result_gradient

ACCURACY = 1e-7


class Member(NamedTuple):
    code: Array
    departure: Array
    final: Array  # with the flight's sums
    samples: Array
    jacobian: Array
    gradient: Array
    flights: Array


@partial(Kernel, returns=Member)
def refine_member(problem: Problem, asked: Request, guess: Array, jacobian: Array) -> Member:
    found = refinement.refined(problem, asked, guess, jacobian, ACCURACY)
    gradient = jax.lax.cond(
        found.code == 0,
        lambda: result_gradient(
            problem, asked, found.departure, found.final, found.samples, refinement.SAMPLE_WEIGHTS
        ),
        lambda: np.full(sum(part.size for part in problem.numbers()), np.nan),
    )
    departure = report.normalised(problem, found.departure, found.final)[0]
    return Member(
        found.code, departure, found.final, found.samples, found.jacobian, gradient, found.flights
    )


def default_size() -> int:
    return 16 if jax.default_backend() == "cpu" else 256


@cache
def batch_program(structure: Any, varying: tuple[bool, ...]) -> Callable:
    """Of a problem's and a request's leaves, the guesses and the Jacobians."""
    axes = [*(0 if varies else None for varies in varying), 0, 0]

    def member(*leaves: Array) -> Member:
        return refine_member(*structure.unflatten(leaves[:-2]), *leaves[-2:])

    return jax.jit(jax.vmap(member, axes))


class Stacked:
    """A pytree whose leaves have a leading axis where the members differ."""

    def __init__(self, many: Any, one: Any) -> None:
        """`one` is a single member's, for the leaves' own shapes."""
        leaves, self.structure = jax.tree.flatten(many)
        self.leaves = [np.asarray(leaf, float) for leaf in leaves]
        pairs = zip(self.leaves, jax.tree.leaves(one), strict=True)
        self.varying = tuple(leaf.ndim > np.ndim(single) for leaf, single in pairs)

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
        self.program = batch_program(stacked.structure, stacked.varying)
        # What the members share goes to each device once, and places its batches there.
        pairs = list(zip(stacked.leaves, self.varying, strict=True))
        self.placed = cycle(
            [[x if v else jax.device_put(x, on) for x, v in pairs] for on in jax.local_devices()]
        )

    def refine(self, members: np.ndarray, guesses: np.ndarray, jacobian: np.ndarray) -> Member:
        # A spare place has a guess of NaN, which ends at once.
        spare = -len(members) % self.size
        rows, jacobian = np.pad(members, (0, spare)), np.pad(jacobian, ((0, spare), (0, 0), (0, 0)))
        guesses, batches = np.pad(guesses, ((0, spare), (0, 0)), constant_values=np.nan), []
        for at in np.arange(len(rows)).reshape(-1, self.size):
            leaves = (
                x[rows[at]] if v else x
                for x, v in zip(next(self.placed), self.varying, strict=True)
            )
            batches.append(self.program(*leaves, guesses[at], jacobian[at]))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[: len(members)], *batches)
