"""Small linear systems, in operations that compile natively."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float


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
