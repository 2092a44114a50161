"""Derivatives of a result that may have failed, in a batch whose other members have not.

A failed member's Jacobian is NaN. In reverse mode a member that is masked out has a cotangent of
zero, and zero times NaN would spoil the gradient of the whole batch.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

# A product with NaN in which zero stays zero. JAX takes it as linear, and as its own transpose.
_spoilt = Primitive("avgjax_spoilt")


def _spoil(change: Array, has_failed: Array) -> Array:
    return jnp.where(has_failed & (abs(change) > 0), jnp.nan, 0.0)


def _transposed(cotangent: Any, _: Any, has_failed: Array) -> list:
    return [_spoilt.bind(ad.instantiate_zeros(cotangent), has_failed), None]


def _batched(args: tuple, axes: tuple) -> tuple[Array, int]:
    pairs = list(zip(args, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    return _spoilt.bind(*(batching.bdim_at_front(x, axis, size) for x, axis in pairs)), 0


_spoilt.def_impl(_spoil)
_spoilt.def_abstract_eval(lambda change, _: change)
mlir.register_lowering(_spoilt, mlir.lower_fun(_spoil, multiple_results=False))
ad.defjvp(_spoilt, lambda change, _, has_failed: _spoilt.bind(change, has_failed), None)
ad.primitive_transposes[_spoilt] = _transposed
batching.primitive_batchers[_spoilt] = _batched


def times(jacobian: Any, change: Array) -> Array:
    """`jacobian @ change`. A row that has a NaN gives NaN, unless nothing moves it or uses it."""
    has_failed = ~jnp.isfinite(jacobian).all(axis=-1)
    product = jnp.where(has_failed[..., None], 0.0, jacobian) @ change
    # The weights are uneven, so that no ordinary changes cancel.
    any_change = jnp.broadcast_to(jnp.sqrt(2.0 + jnp.arange(len(change))) @ change, product.shape)
    return jnp.where(has_failed, _spoilt.bind(any_change, has_failed), product)
