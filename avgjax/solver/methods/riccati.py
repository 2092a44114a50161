"""Linear-quadratic control problems, by Riccati's recursion.

All shapes are fixed, so a batch of problems can be solved together on any device. Stages that are
not used only fill the arrays up, and leave the state as it is.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float

from avgjax.constants import Number

_MOST_ACTIVE_SETS = 16


class Cost(NamedTuple):
    """A quadratic function that is zero at the origin."""

    hessian: Float[Array, "size size"]
    gradient: Float[Array, " size"]


class Stage(NamedTuple):
    """It takes a state x to `transition` (x, u) + `offset`.

    Controls past the last column of `transition` count in the cost alone.
    """

    transition: Float[Array, "x x+u"]
    offset: Float[Array, " x"]
    cost: Cost  # of (x, u)
    end_cost: Cost  # of the state that it ends in


class Factors(NamedTuple):
    """A row for each stage, of all that its problem's offsets and gradients do not change."""

    transition: Float[Array, "n x x+u"]
    to_go: Float[Array, "n x x"]  # the Hessian of the least cost from the stage's end
    gains: Float[Array, "n u x+u"]  # each control's rule, from the state and the controls before it
    pivots: Float[Array, "n u"]


class Forcing(NamedTuple):
    """The offsets and the gradients, in rows."""

    offset: Float[Array, "n x"]
    gradient: Float[Array, "n x+u"]
    end_gradient: Float[Array, "n x"]


class Optimum(NamedTuple):
    states: Float[Array, "n+1 x"]
    controls: Float[Array, "n u"]
    fall: Float[Array, ""]  # with no offsets, twice what the cost has fallen by


def _scan(step: Callable, first: Any, is_used: Array, rows: Any, reverse: bool = False) -> Any:
    """`lax.scan`, which passes over the rows that are not used, and gives zeros for them."""
    step, row = jax.jit(step), jax.tree.map(lambda part: part[0], rows)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(step, first, row)[1])

    def either(carried: Any, row: tuple) -> tuple:
        return lax.cond(row[0], step, lambda same, _: (same, zeros), carried, row[1])

    return lax.scan(either, first, (is_used, rows), reverse=reverse)


def _padded(array: Array, size: int) -> Array:
    return jnp.pad(array, (0, size - len(array)))


def _eliminated(hessian: Array, n: Array) -> tuple[Array, tuple[Array, Array]]:
    """What is left of a quadratic where it is level in one unknown; and its gains and pivot."""
    row = lax.dynamic_index_in_dim(hessian, n, keepdims=False)
    pivot = lax.dynamic_index_in_dim(row, n, keepdims=False)
    return hessian - jnp.outer(row, row / pivot), (-row / pivot, pivot)


def factored(
    stage_of: Callable[[Any], Stage], rows: Any, is_used: Bool[Array, " n"], last_hessian: Array
) -> tuple[Array, tuple[Factors, Forcing]]:
    """Backward, by Gauss's elimination of each stage's controls. First is the start's Hessian."""
    size = len(last_hessian)

    def backward(to_go: Array, row: Any) -> tuple:
        transition, offset, cost, end_cost = stage_of(row)
        to_go += end_cost.hessian
        hessian = cost.hessian + _padded(transition.T @ (to_go @ transition), len(cost.hessian))
        controls = jnp.asarray(np.arange(size, len(hessian)))
        hessian, (gains, pivots) = lax.scan(_eliminated, hessian, controls, reverse=True)
        factors = Factors(transition, to_go, gains, pivots)
        return hessian[:size, :size], (factors, Forcing(offset, cost.gradient, end_cost.gradient))

    return _scan(backward, last_hessian, is_used, rows, reverse=True)


def first_pivot(first_hessian: Array, freedom: Array) -> Array:
    return 1 + jnp.sum(np.eye(len(freedom)) * freedom * first_hessian)


def solved(
    first_hessian: Array,
    factors: Factors,
    forcing: Forcing,
    is_used: Bool[Array, " n"],
    last_gradient: Float[Array, " x"],
    freedom: Float[Array, " x"],
) -> Optimum:
    """The first state is zero, but for one number at most: its cost is its square / 2 `freedom`."""
    size, whole = len(last_gradient), forcing.gradient.shape[1]

    def backward(to_go: Array, row: tuple[Factors, Forcing]) -> tuple:
        own, given = row
        to_go += given.end_gradient + own.to_go @ given.offset
        gradient, shifts = given.gradient + _padded(to_go @ own.transition, whole), []
        for n in reversed(range(whole - size)):
            shifts.insert(0, -gradient[size + n] / own.pivots[n])
            gradient += own.gains[n] * gradient[size + n]
        return gradient[:size], (jnp.stack(shifts), own.pivots @ jnp.stack(shifts) ** 2)

    def forward(state: Array, row: tuple) -> tuple:
        transition, gains, shifts, offset = row
        both = _padded(state, whole)
        for n in range(whole - size):
            both += (gains[n] @ both + shifts[n]) * np.eye(whole)[size + n]
        state = transition @ both[: transition.shape[1]] + offset
        return state, (state, both[size:])

    gradient, (shifts, falls) = _scan(backward, last_gradient, is_used, (factors, forcing), True)
    first = -freedom * gradient / first_pivot(first_hessian, freedom)
    rules = factors.transition, factors.gains, shifts, forcing.offset
    last, (states, controls) = _scan(forward, first, is_used, rules)
    states = jnp.vstack([first, jnp.where(is_used[:, None], states, last)])
    return Optimum(states, controls, jnp.sum(falls) - first @ gradient)


class Linear(NamedTuple):
    """Constraints on a state: `values` + `gradients` x is zero, or under zero."""

    values: Float[Array, "*n rows"]
    gradients: Float[Array, "*n rows x"]
    is_equality: Float[Array, "*n rows"]

    def at(self, state: Array) -> Array:
        return self.values + self.gradients @ state

    def is_active(self, values: Array) -> Array:
        return (self.is_equality > 0) | (values > 0)

    def penalty(self, weight: Number, values: Array) -> Cost:
        """Half the weighted sum of the squares of those that are active at these values."""
        weighted = self.gradients.T * weight * self.is_active(values)
        return Cost(weighted @ self.gradients, weighted @ self.values)


class Constrained(NamedTuple):
    states: Float[Array, "n+1 x"]
    controls: Float[Array, "n u"]
    values: Float[Array, "n rows"]  # of the constraints after each stage
    last_values: Float[Array, " last_rows"]  # of those on the last state alone


def least_cost(
    stage_of: Callable[[Any, Cost], Stage],
    rows: Any,
    is_used: Bool[Array, " n"],
    constraints: tuple[Linear, Linear],
    last_gradient: Float[Array, " x"],
    freedom: Float[Array, " x"],
    weight: Number,
) -> Constrained:
    """The controls of least cost, under `constraints` after each stage and at the end.

    Those are penalties of this `weight`, which `stage_of` is given as its end's cost. An active-set
    iteration finds which inequalities hold the solution.
    """
    each, last = constraints

    def penalised(row: tuple) -> Stage:
        own, limits, values = row
        return stage_of(own, limits.penalty(weight, values))

    def improve(iterate: tuple[Constrained, Array, Array]) -> tuple:
        before, _, passes = iterate
        end = last.penalty(weight, before.last_values)
        hessian, parts = factored(penalised, (rows, each, before.values), is_used, end.hessian)
        found = solved(hessian, *parts, is_used, end.gradient + last_gradient, freedom)
        values = lax.map(lambda row: row[0].at(row[1]), (each, found.states[1:]))
        now = Constrained(found.states, found.controls, values, last.at(found.states[-1]))
        changed = jnp.any(is_used[:, None] & ((now.values > 0) != (before.values > 0)))
        changed |= jnp.any(last.is_active(now.last_values) != last.is_active(before.last_values))
        return now, changed, passes + 1

    def going(iterate: tuple) -> Array:
        return iterate[1] & (iterate[2] < _MOST_ACTIVE_SETS)

    size, row = len(last_gradient), jax.tree.map(lambda part: part[0], (rows, each, each.values))
    count = len(jax.eval_shape(penalised, row).cost.gradient) - size
    states, controls = jnp.zeros((len(is_used) + 1, size)), jnp.zeros((len(is_used), count))
    first = Constrained(states, controls, each.values, last.values)
    return lax.while_loop(going, improve, (first, jnp.array(True), jnp.array(0)))[0]
