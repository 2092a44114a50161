"""A mesh samples a few times, so it takes the weather, the Moon and the windows as means."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from avgjax.compile.kernel import Kernel
from avgjax.constants import DAY_S, WEATHER_ROWS_A_SEGMENT, Number
from avgjax.dynamics.model import Model

_QUARTER_OF_THE_MOONS_SWING_S = 13.66 * DAY_S / 4
_PASSES = 4


@Kernel
def _blurred(rows: Float[Array, "days 3"], deviation: Number) -> Float[Array, "days 3"]:
    """Running means that forget exponentially, forward and back, add up to about a Gaussian."""
    kept = 1 - 2 / (1 + jnp.sqrt(1 + 4 * deviation**2 / _PASSES))

    def onward(mean: Array, row: Array) -> tuple[Array, Array]:
        mean = row + kept * (mean - row)
        return mean, mean

    for _ in range(_PASSES // 2):
        rows = lax.scan(onward, rows[0], rows)[1]
        rows = lax.scan(onward, rows[-1], rows, reverse=True)[1]
    return rows


def averaged_over(model: Model, span: Number) -> dict[str, Array]:
    """The model's fields that change, for intervals of about twice this time."""
    fields = {}
    if model.moon_mu is not None:  # by Gauss's rule of two points, until that cancels its swing
        widest = _QUARTER_OF_THE_MOONS_SWING_S / model.units[1]
        fields["moon_spread"] = jnp.minimum(span / np.sqrt(3), widest)
    if model.no_burn is not None:
        fields["no_burn_edge"] = jnp.maximum(2 * span, model.no_burn_edge)
    if model.weather is not None:
        days = span / model.table_step * WEATHER_ROWS_A_SEGMENT
        fields["weather"] = _blurred(model.weather, days)
    return fields
