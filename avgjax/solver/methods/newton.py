"""Damped Newton as one pure JAX function, for a good guess.

optimistix cannot serve: its solvers ask for every evaluation at one accuracy, and check their
arguments through host callbacks.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import either
from avgjax.compile.lockstep import only_if
from avgjax.constants import Number
from avgjax.solver.methods.least_squares import least_squares

_LEAST_DAMPING = 0.03
_FIRST_TOL, _JACOBIAN_TOL = 1e-6, 0.04
_FINER_JACOBIAN, _FINEST_JACOBIAN = 0.3, 0.03  # against the last one, and against the first
_ROUGH_TOL = 3e-4  # of the residual that comes with a Jacobian, against that one's
_MARGIN = 5e-4  # of an evaluation's tolerance, against the residual that it is expected to give
_MILD_GAIN = 30
# A flight's error is mostly under the first of these times its tolerance. Now and then the step
# control overlooks the birth of an arc, and the error is up to the second.
_USUAL_NOISE, _RARE_NOISE = 30, 1e4
_TIGHTEST = 1e-13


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
    differentiate: Callable | None,
    has_time: Callable[[Iterate], Number],
    jacobian: Float[Array, "n n"],
    accuracy: Number,
    detail: Any,
) -> Iterate:
    """From the origin, in scaled unknowns. `jacobian` may be a neighbour's, or NaN.

    `evaluate(point, tol, detail)` gives the weighted residual and a detail like the last one.
    `differentiate(point, tol, jacobian_tol, detail)` gives the Jacobian between those two. With
    None there are only Broyden's updates.
    """

    def going(now: Iterate) -> Array:
        is_sound = (now.damping >= _LEAST_DAMPING) & jnp.isfinite(jnp.sum(now.residual))
        return ~now.is_root(accuracy) & is_sound & has_time(now)

    def tightness(gain: Array) -> Array:
        """Equations that magnify a change of the point magnify their own errors too."""
        return jnp.clip(_MILD_GAIN / gain, 3e-3, 1)

    def is_noise(now: Iterate) -> Array:
        """Within the evaluation's own error, only a tighter one tells anything."""
        is_lost = jnp.linalg.norm(now.residual) < _USUAL_NOISE * now.tol
        return now.is_doubted | is_lost & (now.tol > 1e-2 * accuracy)

    def linearised(differentiate: Callable, now: Iterate) -> Iterate:
        """A Jacobian comes with a rough residual, which is good enough for the first step."""
        # If two have not been enough, their errors may be why.
        finer = jnp.clip(_FINER_JACOBIAN ** (now.jacobians - 1), _FINEST_JACOBIAN, 1)
        tol = _JACOBIAN_TOL * tightness(now.gain) * finer
        residual, jacobian, detail = differentiate(now.point, _ROUGH_TOL * tol, tol, now.detail)
        first = now._replace(residual=residual, detail=detail, tol=_ROUGH_TOL * tol)
        now = either(now.evaluations == 0, first, now)
        return now._replace(jacobian=jacobian, fresh=True, jacobians=now.jacobians + 1)

    def improve(now: Iterate) -> Iterate:
        is_stale = jnp.isnan(now.jacobian[0, 0]) & ((now.evaluations == 0) | ~is_noise(now))
        if differentiate is not None:  # in a batch, a member that has stopped still comes here
            now = only_if(is_stale & going(now), partial(linearised, differentiate, now), now)
        size, jacobian, stays = jnp.linalg.norm(now.residual), now.jacobian, is_noise(now)
        gain = jnp.where(jnp.isnan(jacobian[0, 0]), now.gain, jnp.linalg.norm(jacobian))
        full = jnp.where(stays, 0.0, -least_squares(jacobian, now.residual))
        length = jnp.linalg.norm(full)
        damping = now.damping / jnp.maximum(length, 1)
        is_unknown = (now.evaluations == 0) & (size == 0)
        expected = size * jnp.where(damping == 1, 0.03, 1.0)
        tol = jnp.minimum(jnp.maximum(_MARGIN * expected, 4e-3 * accuracy), now.tol)
        tol = jnp.where(now.is_doubted, now.tol / _USUAL_NOISE, jnp.where(is_unknown, now.tol, tol))
        step = damping * full
        residual, detail = evaluate(now.point + step, tol * tightness(gain), now.detail)

        natural = jnp.linalg.norm(least_squares(jacobian, residual)) / length
        ratio = jnp.minimum(natural, jnp.linalg.norm(residual) / size)
        better, fresh = stays | (ratio < 1 - damping / 5), now.fresh
        broyden = jacobian + jnp.outer(residual - now.residual - jacobian @ step, step) / (
            step @ step
        )
        now = now._replace(gain=gain, evaluations=now.evaluations + 1)
        moved = now._replace(
            point=now.point + step,
            residual=residual,
            detail=detail,
            tol=tol,
            jacobian=jnp.where(stays, jacobian, jnp.where(ratio < 0.6, broyden, jnp.nan)),
            fresh=fresh & stays,
            damping=1.0,
            is_doubted=False,
        )
        is_doubted = (size < _RARE_NOISE * now.tol) & (now.tol > _TIGHTEST)
        stayed = now._replace(
            jacobian=jnp.where(fresh | is_doubted, jacobian, jnp.nan),
            damping=now.damping * jnp.where(fresh & ~is_doubted, 0.35, 1.0),
            is_doubted=is_doubted,
        )
        return either(better, moved, stayed)

    # Its residual of zero is within the noise, so with a Jacobian the first pass evaluates it.
    origin, tol = jnp.zeros(len(jacobian)), jnp.maximum(_FIRST_TOL, 4e-3 * accuracy)
    first = Iterate(origin, origin, detail, tol, jacobian, 1.0, False, 1.0, False, 0.0, 0.0)
    return lax.while_loop(going, improve, first)
