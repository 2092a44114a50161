"""Damped Newton as one pure JAX function, for a good guess.

optimistix cannot serve: its solvers ask for every evaluation at one accuracy, and check their
arguments through host callbacks.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

_MOST_JACOBIANS, _MOST_EVALUATIONS = 6, 26


def least_squares(matrix: Array, right: Array) -> Array:
    """By Gram and Schmidt, damped so that a column with no effect gets no step."""
    count = matrix.shape[1]
    both = jnp.column_stack([matrix, right])
    damping = 1e-10 * jnp.max(jnp.abs(matrix)) + 1e-150
    columns, rows = jnp.concatenate([both, damping * jnp.eye(count, both.shape[1])]), []
    for n in range(count):
        pivot = columns[:, n]
        rows.append(pivot @ columns / (pivot @ pivot))
        columns = columns - pivot[:, None] * rows[-1]
    solved: list[Array] = []
    for n in reversed(range(count)):
        known = (rows[n][n + 1 + later] * value for later, value in enumerate(solved))
        solved.insert(0, rows[n][count:] - sum(known))
    return jnp.stack(solved).reshape(count, *right.shape[1:])


class Iterate(NamedTuple):
    point: Array
    miss: Array
    detail: Any
    tol: Array  # of that evaluation
    slopes: Array  # NaN when they must be computed afresh
    fresh: Array
    damping: Array
    jacobians: Array
    evaluations: Array

    def is_root(self, accuracy: Array) -> Array:
        return (jnp.linalg.norm(self.miss) < accuracy) & (self.tol <= 1e-2 * accuracy)


def newton(
    evaluate: Callable, differentiate: Callable, slopes: Array, accuracy: Array, detail: Any
) -> Iterate:
    """From the origin, in scaled unknowns. `slopes` may be a neighbour's, or NaN.

    `evaluate(point, tol, detail)` gives the weighted miss and a new detail, and
    `differentiate(point, detail)` the Jacobian.
    """

    def going(now: Iterate) -> Array:
        spent = (now.evaluations >= _MOST_EVALUATIONS) | (now.damping < 0.1)
        spent |= (now.jacobians >= _MOST_JACOBIANS) & jnp.isnan(now.slopes[0, 0])
        return ~now.is_root(accuracy) & ~spent & jnp.isfinite(jnp.sum(now.miss))

    def improve(now: Iterate) -> Iterate:
        size = jnp.linalg.norm(now.miss)
        # Within the evaluation's own error, only a tighter one tells anything.
        blurred = (size < 30 * now.tol) & (now.tol > 1e-2 * accuracy)
        stale = jnp.isnan(now.slopes[0, 0]) & ~blurred
        slopes = lax.cond(stale, lambda: differentiate(now.point, now.detail), lambda: now.slopes)
        full = jnp.where(blurred, 0.0, -least_squares(slopes, now.miss))
        length = jnp.linalg.norm(full)
        damping = now.damping / jnp.maximum(length, 1)
        expected = jnp.where(blurred, 0.0, size * jnp.where(damping == 1, 0.03, 1.0))
        tol = jnp.minimum(jnp.maximum(2e-4 * expected, 4e-3 * accuracy), now.tol)
        step = damping * full
        miss, detail = evaluate(now.point + step, tol, now.detail)

        natural = jnp.linalg.norm(least_squares(slopes, miss)) / length
        ratio = jnp.minimum(natural, jnp.linalg.norm(miss) / size)
        better, fresh = blurred | (ratio < 1 - damping / 5), now.fresh | stale
        broyden = slopes + jnp.outer(miss - now.miss - slopes @ step, step) / (step @ step)
        trusted = jnp.where(blurred, slopes, jnp.where(ratio < 0.6, broyden, jnp.nan))
        counts = (now.jacobians + stale, now.evaluations + 1)
        moved = Iterate(
            now.point + step, miss, detail, tol, trusted, fresh & blurred, 1.0 + 0 * tol, *counts
        )
        stayed = now._replace(
            slopes=jnp.where(fresh, slopes, jnp.nan),
            fresh=fresh,
            damping=now.damping * jnp.where(fresh, 0.35, 1.0),
            jacobians=counts[0],
            evaluations=counts[1],
        )
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), moved, stayed)

    origin, tol, one = jnp.zeros(len(slopes)), jnp.maximum(1e-6, 4e-3 * accuracy), jnp.ones(())
    miss, detail = evaluate(origin, tol, detail)
    first = Iterate(origin, miss, detail, tol, slopes, jnp.array(False), one, 0 * one, one)
    return lax.while_loop(going, improve, first)
