"""Step a flight to its end, and take its samples on the way.

Both functions here give the same numbers. `advance` takes one step, `goes_on` says whether the
flight has still to pass a τ, and `between` interpolates the last step at one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import either
from avgjax.compile.lockstep import for_any, only_if

Now = TypeVar("Now")
_BLOCK = 256


class Stepper(NamedTuple):
    advance: Callable[[Any], Any]
    goes_on: Callable[[Any, Any], Array]
    spans: Callable[[Any, Array], Array]  # whether the last step holds that τ
    between: Callable[[Any, Array], Float[Array, "rows width"]]
    reported: Callable[[Float[Array, "rows width"]], Float[Array, "rows size"]]


def one_by_one(
    flight: Stepper, now: Now, taus: Float[Array, " n"], unreached: Array
) -> tuple[Now, Float[Array, "n rows size"]]:
    """It pauses at each sample, which is the least work for a flight that runs by itself."""

    def fly_past(now: Now, tau: Array) -> tuple[Now, Array]:
        now = lax.while_loop(lambda now: flight.goes_on(now, tau), flight.advance, now)
        return now, lax.cond(
            flight.spans(now, tau),
            lambda: flight.reported(flight.between(now, tau)),
            lambda: unreached,
        )

    now, samples = lax.scan(fly_past, now, jnp.append(taus, np.inf))
    return now, samples[:-1]


def in_blocks(
    flight: Stepper, now: Now, taus: Float[Array, " n"], unreached: Array
) -> tuple[Now, Float[Array, "n rows size"]]:
    """Each step fills in all its samples. In a batch, every pause would wait for the slowest."""
    size = min(len(taus), _BLOCK)
    blank = jnp.full((size, *jax.eval_shape(flight.between, now, taus[0]).shape), np.nan)

    def fly_past(now: Now, block: Array) -> tuple[Now, Array]:
        def filled(now: Now, rows: Array) -> Array:
            is_inside = flight.spans(now, block)

            def with_the_new() -> Array:
                new = jax.vmap(flight.between, (None, 0))(now, block)
                return jnp.where(is_inside[:, None, None], new, rows)

            return only_if(is_inside.any(), with_the_new, rows)

        def onward(state: tuple[Now, Array]) -> tuple[Now, Array]:
            now = state[0]
            return either(flight.goes_on(now, block[-1]), flight.advance(now), now), filled(*state)

        now, rows = lax.while_loop(
            lambda state: for_any(flight.goes_on(state[0], block[-1])), onward, (now, blank)
        )
        return now, filled(now, rows)

    # At least one τ of infinity ends the last block, so that the flight goes on to its end.
    blocks = jnp.pad(taus, (0, size - len(taus) % size), constant_values=np.inf)
    now, rows = lax.scan(fly_past, now, blocks.reshape(-1, size))
    rows = rows.reshape(-1, *blank.shape[1:])[: len(taus)]
    return now, jnp.where(jnp.isnan(rows[:, :1, :1]), unreached, jax.vmap(flight.reported)(rows))
