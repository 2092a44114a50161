"""The Sun, the Moon, the equator and the space weather over a flight, as arrays."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from avgjax.astro.ephemeris import CHEBYSHEV_NODES, SEGMENT_S, TERMS, Ephemeris
from avgjax.astro.frames import SOME_DAY_ET, equator_axes
from avgjax.astro.space_weather import SpaceWeather
from avgjax.constants import DAY_S, WEATHER_ROWS_A_SEGMENT
from avgjax.values import is_tracer, value_of

# One shape of table serves every flight of up to eleven years, so none of those recompiles.
_SEGMENTS = 256
_TRACED_DATES = -50 * 365.25 * DAY_S, 100 * 365.25 * DAY_S  # 1950 to 2100


class SkyTables(NamedTuple):
    times: Any  # in ET: where the tables start, and the first and last times for which they hold
    tables: Any  # the Sun's and the companion's polynomials, in km
    axes: Any  # the equator at departure
    weather: Any  # the coefficients of a cubic B-spline through each day's activity


@lru_cache(maxsize=32)
def _tables(
    ephemeris: Ephemeris, companion: str | None, first: float, last: float, segments: int
) -> np.ndarray:
    tables = np.zeros((2, segments, TERMS, 3))
    for table, body in zip(tables, filter(None, ("sun", companion)), strict=False):
        filled = ephemeris.table(body, first, last)
        table[: len(filled)] = filled
        table[len(filled) :, 0] = filled[-1].sum(axis=0)  # a stage may look past the end
    return tables


@lru_cache(maxsize=32)
def _weather(
    weather: SpaceWeather | None, atmosphere: str, origin: float, segments: int
) -> np.ndarray:
    days = round(origin / DAY_S) + np.arange(segments * WEATHER_ROWS_A_SEGMENT)
    if weather is None:
        return np.zeros((len(days), 3))
    from scipy.ndimage import spline_filter1d

    return spline_filter1d(weather.activity_on(days, atmosphere), axis=0)


def _sky(transfer: Any, epochs: Any, segments: int, from_day: float, span_days: float) -> SkyTables:
    """Several epochs share one table."""
    ephemeris, earliest = transfer.ephemeris, float(np.min(epochs)) + from_day * DAY_S
    start, end = ephemeris.coverage(earliest)
    first = max(start, (earliest // SEGMENT_S - 1) * SEGMENT_S)
    origin = first // SEGMENT_S * SEGMENT_S
    needed = min(float(np.max(epochs)) + (from_day + span_days) * DAY_S, end) // SEGMENT_S + 2
    last = max(first, min(end, needed * SEGMENT_S - 1, origin + segments * SEGMENT_S - 1))
    weather = transfer.space_weather if transfer.in_thermosphere else None
    return SkyTables(
        np.array([origin, first, last]),
        _tables(ephemeris, transfer.companion, first, last, segments),
        equator_axes(transfer.body.name, transfer.equator, epochs),
        _weather(weather, transfer.atmosphere, origin, segments),
    )


@lru_cache(maxsize=4)
def _axes(body: str | None, equator: str, origin: float, segments: int) -> np.ndarray:
    """Polynomials through the equator's axes: segment, power, and the nine numbers."""
    times = origin + SEGMENT_S * (np.arange(segments)[:, None] + (1 + CHEBYSHEV_NODES) / 2)
    axes = np.broadcast_to(equator_axes(body, equator, times), (*times.shape, 3, 3))
    return np.linalg.solve(np.vander(CHEBYSHEV_NODES, TERMS, True), axes.reshape(*times.shape, 9))


def _cut_out(transfer: Any, et: jax.Array, segments: int, from_day: float) -> SkyTables:
    """For an epoch with no value yet, from tables of every date that it may take."""
    ephemeris, weather = transfer.ephemeris, transfer.space_weather
    start, end = np.clip(ephemeris.coverage(SOME_DAY_ET), *_TRACED_DATES).tolist()
    origin = start // SEGMENT_S * SEGMENT_S
    count = int((end - origin) // SEGMENT_S) + 1
    whole = _tables(ephemeris, transfer.companion, start, end, count + segments)
    weather = weather if transfer.in_thermosphere else None
    daily = _weather(weather, transfer.atmosphere, origin, count + segments)

    def segment_of(et: jax.Array) -> jax.Array:
        return jnp.clip((et - origin) // SEGMENT_S, 0, count - 1).astype(int)

    first, own = segment_of(et + from_day * DAY_S - SEGMENT_S), segment_of(et)
    opens, rows = origin + first * SEGMENT_S, WEATHER_ROWS_A_SEGMENT
    times = opens, jnp.maximum(start, opens), jnp.minimum(end, opens + segments * SEGMENT_S - 1)
    polynomial = jnp.asarray(_axes(transfer.body.name, transfer.equator, origin, count))[own]
    axes = jnp.polyval(polynomial[::-1], 2 * ((et - origin) / SEGMENT_S - own) - 1)
    return SkyTables(
        jnp.stack(times),
        jax.lax.dynamic_slice_in_dim(whole, first, segments, axis=1),
        axes.reshape(3, 3),
        jax.lax.dynamic_slice_in_dim(daily, first * rows, segments * rows),
    )


def sky_of(transfer: Any, span_days: float, from_day: float = 0.0) -> SkyTables:
    """The tables start so many days after departure. `span_days` limits what is computed."""
    epochs = transfer.epoch_et
    known = value_of(epochs) if is_tracer(epochs) else np.asarray(epochs)
    longest = span_days if np.isfinite(span_days) else value_of(transfer.days) or 0
    seconds = longest * DAY_S + (0 if known is None else np.ptp(known))
    segments = _SEGMENTS * int((seconds / SEGMENT_S + 4) // _SEGMENTS + 1)
    if known is not None:
        return _sky(transfer, known, segments, from_day, span_days)
    return _cut_out(transfer, jax.lax.stop_gradient(epochs), segments, from_day)
