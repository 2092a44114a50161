"""Two ways to spare the work of a term: where it is zero, and where its curvature is of no use."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _guarded(term: Callable, is_needed: Array, *leaves: Any) -> Array:
    return lax.cond(is_needed, lambda: term(*leaves), lambda: jnp.zeros(()))


@partial(_guarded.defjvp, symbolic_zeros=True)
def _guarded_jvp(term: Callable, primals: tuple, tangents: tuple) -> tuple[Array, Any]:
    (is_needed, *leaves), changes = primals, tangents[1:]
    moving = [n for n, change in enumerate(changes) if not isinstance(change, SymbolicZero)]
    value, slopes = lax.cond(
        is_needed,
        lambda: jax.value_and_grad(term, moving)(*leaves),
        lambda: (jnp.zeros(()), tuple(jnp.zeros(jnp.shape(leaves[n])) for n in moving)),
    )
    return value, sum(jnp.sum(slope * changes[n]) for slope, n in zip(slopes, moving, strict=True))


def zero_unless(is_needed: Array, term: Callable[..., Array], *args: Any) -> Array:
    """`term(*args)`, which is one number. Its whole gradient is found inside the branch.

    The gradient of a plain `lax.cond` would carry every intermediate value out of it.
    """
    leaves, structure = jax.tree.flatten(args)
    return _guarded(lambda *leaves: term(*structure.unflatten(leaves)), is_needed, *leaves)


def to_first_order(term: Callable[..., Any], *args: Any) -> Array:
    """`term(*args)`, which is one number, with its exact gradient and no second derivatives."""
    held = lax.stop_gradient(args)
    value, slopes = jax.value_and_grad(lambda args: jnp.asarray(term(*args), float))(held)
    leaves = zip(*map(jax.tree.leaves, (slopes, args, held)), strict=True)
    return value + sum(jnp.sum(slope * (arg - at)) for slope, arg, at in leaves)
