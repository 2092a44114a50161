"""Damped Newton as one pure JAX function, for a good guess.

optimistix cannot serve: its solvers ask for every evaluation at one accuracy, and check their
arguments through host callbacks.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import either
from avgjax.constants import Number

_MOST_JACOBIANS, _MOST_EVALUATIONS, _LEAST_DAMPING = 6, 26, 0.1
_FIRST_TOL, _JACOBIAN_TOL = 1e-6, 0.02
_MILD_GAIN = 30
# A flight's error is mostly under the first of these times its tolerance. Now and then the step
# control overlooks the birth of an arc, and the error is up to the second.
_USUAL_NOISE, _RARE_NOISE = 30, 1e4
_TIGHTEST = 1e-13


def least_squares(matrix: Float[Array, "m n"], right: Float[Array, "m ..."]) -> Array:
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
    point: Float[Array, " n"]
    residual: Float[Array, " n"]
    detail: Any
    tol: Number  # of that evaluation
    jacobian: Float[Array, "n n"]  # NaN when it must be computed afresh
    gain: Number  # the size of the last Jacobian
    fresh: Number
    damping: Number
    is_doubted: Number  # a step from it failed, and that evaluation's error may be why
    jacobians: Number
    evaluations: Number

    def is_root(self, accuracy: Number) -> Array:
        return (jnp.linalg.norm(self.residual) < accuracy) & (self.tol <= 1e-2 * accuracy)


def newton(
    evaluate: Callable,
    differentiate: Callable,
    has_time: Callable[[Iterate], Number],
    jacobian: Float[Array, "n n"],
    accuracy: Number,
    detail: Any,
) -> Iterate:
    """From the origin, in scaled unknowns. `jacobian` may be a neighbour's, or NaN.

    `evaluate(point, tol, detail)` gives the weighted residual and a detail like the last one, and
    `differentiate(point, tol, detail)` the Jacobian.
    """

    def going(now: Iterate) -> Array:
        spent = (now.evaluations >= _MOST_EVALUATIONS) | (now.damping < _LEAST_DAMPING)
        spent |= (now.jacobians >= _MOST_JACOBIANS) & jnp.isnan(now.jacobian[0, 0])
        return ~now.is_root(accuracy) & ~spent & has_time(now) & jnp.isfinite(jnp.sum(now.residual))

    def tightness(gain: Array) -> Array:
        """Equations that magnify a change of the point magnify their own errors too."""
        return jnp.clip(_MILD_GAIN / gain, 3e-3, 1)

    def improve(now: Iterate) -> Iterate:
        size, is_first = jnp.linalg.norm(now.residual), now.evaluations == 0
        # Within the evaluation's own error, only a tighter one tells anything.
        is_noise = now.is_doubted | (size < _USUAL_NOISE * now.tol) & (now.tol > 1e-2 * accuracy)
        stale = jnp.isnan(now.jacobian[0, 0]) & ~is_noise
        jacobian = lax.cond(
            stale,
            lambda: differentiate(now.point, _JACOBIAN_TOL * tightness(now.gain), now.detail),
            lambda: now.jacobian,
        )
        gain = jnp.where(jnp.isnan(jacobian[0, 0]), now.gain, jnp.linalg.norm(jacobian))
        full = jnp.where(is_noise, 0.0, -least_squares(jacobian, now.residual))
        length = jnp.linalg.norm(full)
        damping = now.damping / jnp.maximum(length, 1)
        expected = jnp.where(is_noise, 0.0, size * jnp.where(damping == 1, 0.03, 1.0))
        tol = jnp.minimum(jnp.maximum(2e-4 * expected, 4e-3 * accuracy), now.tol)
        tol = jnp.where(now.is_doubted, now.tol / _USUAL_NOISE, jnp.where(is_first, now.tol, tol))
        step = damping * full
        residual, detail = evaluate(now.point + step, tol * tightness(gain), now.detail)

        natural = jnp.linalg.norm(least_squares(jacobian, residual)) / length
        ratio = jnp.minimum(natural, jnp.linalg.norm(residual) / size)
        better, fresh = is_noise | (ratio < 1 - damping / 5), now.fresh | stale
        broyden = jacobian + jnp.outer(residual - now.residual - jacobian @ step, step) / (
            step @ step
        )
        now = now._replace(
            gain=gain, jacobians=now.jacobians + stale, evaluations=now.evaluations + 1
        )
        moved = now._replace(
            point=now.point + step,
            residual=residual,
            detail=detail,
            tol=tol,
            jacobian=jnp.where(is_noise, jacobian, jnp.where(ratio < 0.6, broyden, jnp.nan)),
            fresh=fresh & is_noise,
            damping=1.0,
            is_doubted=False,
        )
        is_doubted = (size < _RARE_NOISE * now.tol) & (now.tol > _TIGHTEST)
        stayed = now._replace(
            jacobian=jnp.where(fresh | is_doubted, jacobian, jnp.nan),
            fresh=fresh,
            damping=now.damping * jnp.where(fresh & ~is_doubted, 0.35, 1.0),
            is_doubted=is_doubted,
        )
        return either(better, moved, stayed)

    # Its residual of zero is within the noise, so the first pass evaluates the origin.
    origin, tol = jnp.zeros(len(jacobian)), jnp.maximum(_FIRST_TOL, 4e-3 * accuracy)
    first = Iterate(origin, origin, detail, tol, jacobian, 1.0, False, 1.0, False, 0.0, 0.0)
    return lax.while_loop(going, improve, first)
