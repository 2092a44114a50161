"""The Sun, the Moon, the pole and the space weather, by seconds after departure."""

from typing import Any, NamedTuple

import numpy as np

from avgjax.astro import air, frames
from avgjax.constants import DAY_S
from avgjax.problem.transfer import Transfer

_DAYS = np.arange(8)  # through which one polynomial runs
_APART = _DAYS[:, None] - _DAYS + np.eye(len(_DAYS))


class Surroundings(NamedTuple):
    sun: Any
    moon: Any
    pole: Any
    activity: Any  # the air's three variables

    @staticmethod
    def of(numbers: Any) -> "Surroundings":
        return Surroundings(*(numbers[..., n : n + 3] for n in range(0, SKY_SIZE, 3)))


SKY_SIZE = 12


class Tracks:
    def __init__(self, transfer: Transfer) -> None:
        self.transfer, self.known = transfer, {}
        self.axes = frames.equator_axes(transfer.body.name, transfer.equator, transfer.epoch_et)

    def _activity(self, days: np.ndarray) -> np.ndarray:
        transfer = self.transfer
        if (weather := transfer.space_weather) is None or not transfer.in_thermosphere:
            return np.tile(air.activity(transfer.f107, transfer.f107, transfer.ap), (len(days), 1))
        noons = np.floor(days).astype(int)
        before, after = (weather.activity_on(noons + n, transfer.atmosphere) for n in (0, 1))
        return before + (days - noons)[:, None] * (after - before)

    def _block(self, number: int) -> np.ndarray:
        if number not in self.known:
            transfer = self.transfer
            ephemeris, et = transfer.ephemeris, transfer.epoch_et
            times = np.clip(et + (len(_DAYS) * number + _DAYS) * DAY_S, *ephemeris.coverage(et))
            sun = ephemeris.positions("sun", times)
            moon = ephemeris.positions(transfer.companion, times) if transfer.companion else sun
            pole = np.tile(self.axes[2], (len(times), 1))
            if transfer.gravity_order:
                pole = frames.equator_axes("Earth", "of-date", times)[:, 2]
            directions = [track @ self.axes.T for track in (sun, moon, pole)]
            self.known[number] = np.hstack([*directions, self._activity(times / DAY_S)])
        return self.known[number]

    def __call__(self, seconds: np.ndarray) -> np.ndarray:
        """A row of a `Surroundings`'s numbers for each time, by Lagrange's polynomial."""
        days, count = seconds / DAY_S, len(_DAYS)
        first = np.floor(days).astype(int) - 3
        low, high = first.min() // count, (first.max() + count - 1) // count
        daily = np.vstack([self._block(number) for number in range(low, high + 1)])
        factors = np.where(np.eye(count), 1, ((days - first)[:, None, None] - _DAYS) / _APART)
        nearest = daily[first[:, None] - count * low + _DAYS]
        return np.einsum("tn,tnc->tc", factors.prod(axis=2), nearest)
