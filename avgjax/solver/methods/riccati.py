"""A linear-quadratic control problem with constraints on its states, by Riccati's recursion.

The constraints are stiff penalties, and an active-set iteration finds which inequalities hold the
solution. All shapes are fixed, so a batch of problems can be solved together on any device.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_MOST_ACTIVE_SETS = 16


class Stages(NamedTuple):
    """A row for each. A stage takes x to `transition` (x, u) + `offset`, at a cost in u."""

    is_used: Any  # the others only fill up the arrays, and leave the state as it is
    transition: Any
    offset: Any
    hessian: Any
    gradient: Any


class Linear(NamedTuple):
    """Constraints on a state: `values` + `gradients` x is zero, or under zero."""

    values: Any
    gradients: Any
    is_equality: Any

    def at(self, state: Array) -> Array:
        return self.values + self.gradients @ state

    def is_active(self, values: Array) -> Array:
        return (self.is_equality > 0) | (values > 0)

    def penalty(self, weights: Array) -> tuple[Array, Array]:
        """The Hessian and the gradient of half the weighted sum of their squares."""
        weighted = self.gradients.T * weights
        return weighted @ self.gradients, weighted @ self.values


class Solved(NamedTuple):
    states: Array  # with the first
    controls: Array
    values: Array  # of the constraints after each stage
    last_values: Array  # of those on the last state alone


def _eliminated(hessian: Array, gradient: Array, size: int) -> tuple[Array, Array, Array, Array]:
    """Minimise over all but the first `size` unknowns, by Gauss's elimination from the last.

    It gives the quadratic that is left, and the rule for each eliminated unknown.
    """
    gains, shifts = [], []
    for n in reversed(range(size, len(gradient))):
        row = hessian[n]
        gains.insert(0, -row / row[n])
        shifts.insert(0, -gradient[n] / row[n])
        hessian, gradient = hessian + jnp.outer(row, gains[0]), gradient + row * shifts[0]
    return hessian[:size, :size], gradient[:size], jnp.stack(gains), jnp.stack(shifts)


def _scan(
    step: Callable, first: Any, is_used: Array, rows: Any, unused: Any, **options: Any
) -> Any:
    """`lax.scan`, which passes over the rows that are not used. `unused` gives their results."""

    def either(carried: Any, row: tuple) -> tuple:
        return lax.cond(row[0] > 0, step, lambda same, _: (same, unused(same)), carried, row[1])

    return lax.scan(either, first, (is_used, rows), **options)


def _with_penalties(
    stages: Stages, each: Linear, weights: Array, last_cost: tuple, freedom: Array
) -> tuple[Array, Array, Array]:
    """The states, the controls and the constraints' values, for one active set."""
    size, count = stages.offset.shape[1], stages.gradient.shape[1]

    def backward(cost_to_go: tuple, row: tuple) -> tuple:
        stage, rows, row_weights = row
        hessian, gradient = map(jnp.add, cost_to_go, rows.penalty(row_weights))
        gradient = (stage.offset @ hessian + gradient) @ stage.transition
        hessian = stage.transition.T @ (hessian @ stage.transition)
        hessian += jnp.pad(stage.hessian, (size, 0))
        *earlier, gains, shifts = _eliminated(
            hessian, gradient + jnp.pad(stage.gradient, (size, 0)), size
        )
        return tuple(earlier), (gains, shifts)

    def forward(state: Array, row: tuple) -> tuple:
        stage, rows, (gains, shifts) = row
        both = jnp.pad(state, (0, count))
        for n in range(count):
            both += (gains[n] @ both + shifts[n]) * np.eye(size + count)[size + n]
        state = stage.transition @ both + stage.offset
        return state, (state, both[size:], rows.at(state))

    no_rule = jnp.zeros((count, size + count)), jnp.zeros(count)
    (hessian, gradient), rules = _scan(
        backward,
        last_cost,
        stages.is_used,
        (stages, each, weights),
        lambda _: no_rule,
        reverse=True,
    )
    first = -freedom * gradient / (1 + jnp.sum(np.eye(size) * freedom * hessian))
    idle = jnp.zeros(count), -jnp.ones(weights.shape[1])
    states, controls, values = _scan(
        forward, first, stages.is_used, (stages, each, rules), lambda state: (state, *idle)
    )[1]
    return jnp.vstack([first, states]), controls, values


def least_cost(
    stages: Stages, each: Linear, last: Linear, last_gradient: Array, freedom: Array, weight: Array
) -> Solved:
    """The controls of least cost. `each` has constraints after each stage, and `last` at the end.

    The last state costs `last_gradient` times itself. The first is zero, but for at most one
    number, which costs half its square over its `freedom`. `weight` is the penalties'.
    """

    def solved(before: Solved) -> Solved:
        hessian, gradient = last.penalty(weight * last.is_active(before.last_values))
        weights = weight * each.is_active(before.values)
        found = _with_penalties(stages, each, weights, (hessian, gradient + last_gradient), freedom)
        return Solved(*found, last.at(found[0][-1]))

    def improve(iterate: tuple) -> tuple:
        before, _, passes = iterate
        now = solved(before)
        changed = jnp.any(each.is_active(now.values) != each.is_active(before.values))
        changed |= jnp.any(last.is_active(now.last_values) != last.is_active(before.last_values))
        return now, changed, passes + 1

    states = jnp.zeros((len(stages.offset) + 1, len(last_gradient)))
    first = Solved(states, jnp.zeros_like(stages.gradient), each.values, last.values)
    going = lambda iterate: iterate[1] & (iterate[2] < _MOST_ACTIVE_SETS)  # noqa: E731
    return jax.lax.while_loop(going, improve, (first, jnp.array(True), 0))[0]
