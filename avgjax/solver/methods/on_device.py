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
# A flight's error is mostly under the first of these times its tolerance. Now and then the step
# control overlooks the birth of an arc, and the error is up to the second.
_USUAL_NOISE, _RARE_NOISE = 30, 1e4
_TIGHTEST = 1e-13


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
    residual: Array
    detail: Any
    tol: Array  # of that evaluation
    jacobian: Array  # NaN when it must be computed afresh
    fresh: Array
    damping: Array
    is_doubted: Array  # a step from it failed, and that evaluation's error may be why
    jacobians: Array
    evaluations: Array

    def is_root(self, accuracy: Array) -> Array:
        return (jnp.linalg.norm(self.residual) < accuracy) & (self.tol <= 1e-2 * accuracy)


def newton(
    evaluate: Callable, differentiate: Callable, jacobian: Array, accuracy: Array, detail: Any
) -> Iterate:
    """From the origin, in scaled unknowns. `jacobian` may be a neighbour's, or NaN.

    `evaluate(point, tol, detail)` gives the weighted residual and a new detail, and
    `differentiate(point, detail)` the Jacobian.
    """

    def going(now: Iterate) -> Array:
        spent = (now.evaluations >= _MOST_EVALUATIONS) | (now.damping < 0.1)
        spent |= (now.jacobians >= _MOST_JACOBIANS) & jnp.isnan(now.jacobian[0, 0])
        return ~now.is_root(accuracy) & ~spent & jnp.isfinite(jnp.sum(now.residual))

    def improve(now: Iterate) -> Iterate:
        size = jnp.linalg.norm(now.residual)
        # Within the evaluation's own error, only a tighter one tells anything.
        is_noise = now.is_doubted | (size < _USUAL_NOISE * now.tol) & (now.tol > 1e-2 * accuracy)
        stale = jnp.isnan(now.jacobian[0, 0]) & ~is_noise
        jacobian = lax.cond(
            stale, lambda: differentiate(now.point, now.detail), lambda: now.jacobian
        )
        full = jnp.where(is_noise, 0.0, -least_squares(jacobian, now.residual))
        length = jnp.linalg.norm(full)
        damping = now.damping / jnp.maximum(length, 1)
        expected = jnp.where(is_noise, 0.0, size * jnp.where(damping == 1, 0.03, 1.0))
        tol = jnp.minimum(jnp.maximum(2e-4 * expected, 4e-3 * accuracy), now.tol)
        tol = jnp.where(now.is_doubted, now.tol / _USUAL_NOISE, tol)
        step = damping * full
        residual, detail = evaluate(now.point + step, tol, now.detail)

        natural = jnp.linalg.norm(least_squares(jacobian, residual)) / length
        ratio = jnp.minimum(natural, jnp.linalg.norm(residual) / size)
        better, fresh = is_noise | (ratio < 1 - damping / 5), now.fresh | stale
        broyden = jacobian + jnp.outer(residual - now.residual - jacobian @ step, step) / (
            step @ step
        )
        trusted = jnp.where(is_noise, jacobian, jnp.where(ratio < 0.6, broyden, jnp.nan))
        counts = (now.jacobians + stale, now.evaluations + 1)
        moved = Iterate(
            now.point + step,
            residual,
            detail,
            tol,
            trusted,
            fresh & is_noise,
            1.0 + 0 * tol,
            jnp.array(False),
            *counts,
        )
        is_doubted = (size < _RARE_NOISE * now.tol) & (now.tol > _TIGHTEST)
        stayed = now._replace(
            jacobian=jnp.where(fresh | is_doubted, jacobian, jnp.nan),
            fresh=fresh,
            damping=now.damping * jnp.where(fresh & ~is_doubted, 0.35, 1.0),
            is_doubted=is_doubted,
            jacobians=counts[0],
            evaluations=counts[1],
        )
        return jax.tree.map(lambda a, b: jnp.where(better, a, b), moved, stayed)

    origin, tol, one = jnp.zeros(len(jacobian)), jnp.maximum(1e-6, 4e-3 * accuracy), jnp.ones(())
    residual, detail = evaluate(origin, tol, detail)
    no = jnp.array(False)
    first = Iterate(origin, residual, detail, tol, jacobian, no, one, no, 0 * one, one)
    return lax.while_loop(going, improve, first)
