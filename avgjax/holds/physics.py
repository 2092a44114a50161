"""One hold's spacecraft and forces, for any number of intervals over any years."""

from collections.abc import Iterator
from functools import cache

import jax
import numpy as np
from jaxtyping import Float

from avgjax.compile.batches import each
from avgjax.dynamics.model import Model
from avgjax.holds import rates
from avgjax.holds.box import Box
from avgjax.holds.coordinates import COUNT, SIZE
from avgjax.holds.rates import Burning, Flight, Frame, Intervals, Steering
from avgjax.problem import canonical
from avgjax.problem.coast_case import CoastCase
from avgjax.problem.departure import Departure

_STRETCH_DAYS = 3000  # each has its own tables, which also cover a batch that begins at its end
_INTERVALS, _BURNS = 32, 128  # in a batch
_MOST_THRUSTERS = 8
_DEPTH = 0.005  # of a: forces are evaluated at most twice this, or twice the box, under it


def _padded(rows: np.ndarray, count: int) -> np.ndarray:
    return np.concatenate([rows, np.zeros((count - len(rows), *rows.shape[1:]))])


class Physics:
    def __init__(self, case: Departure, box: Box, thrusters: np.ndarray | None) -> None:
        """`thrusters` has a unit vector in each row."""
        self.case, self._hull = case, CoastCase.of(case)
        if thrusters is not None:  # repeated, so that most sets share one program
            thrusters = np.resize(thrusters, (max(_MOST_THRUSTERS, len(thrusters)), 3))
        self._thrusters, self._models = thrusters, cache(self._models_of)
        widths = [1 / abs(side.row[SIZE]) for side in box.sides if side.row[SIZE]]
        depth = max([_DEPTH * box.first[SIZE], *widths])
        least_size = max(box.first[SIZE] - 2 * depth, (1 + box.first[SIZE]) / 2)
        self._frame = Frame(box.polar, 1.0 * np.isin(range(COUNT), box.held), least_size)
        self._first = box.first

    def _models_of(self, stretch: int) -> tuple[Model, Model]:
        """Two models: the forces with the engine off, and the engine with no other force."""
        case, first_day = self.case, stretch * _STRETCH_DAYS
        days = min((case.days or 0.0) - first_day, 1.3 * _STRETCH_DAYS)
        coasting = canonical.coasting_model(self._hull, days, first_day)
        powered = canonical.with_the_engine(coasting, case)
        burning = rates.engine_alone(powered).replace(thrusters=self._thrusters)
        return coasting.replace(belt=powered.belt), burning

    def _batches(self, times: np.ndarray, size: int) -> Iterator[tuple[slice, tuple[Model, Model]]]:
        stretches = (canonical.days(self.case, times) // _STRETCH_DAYS).astype(int)
        for stretch in np.unique(stretches).tolist():
            first, last = np.searchsorted(stretches, [stretch, stretch + 1])
            for start in range(first, last, size):
                yield slice(start, min(start + size, last)), self._models(stretch)

    def flown(self, intervals: Intervals) -> Flight:
        point, parts = self._first, []
        for some, (model, _) in self._batches(intervals.starts, _INTERVALS):
            batch = Intervals(*(_padded(part[some], _INTERVALS) for part in intervals))
            flight = rates.flown(point, batch, self._frame, model)
            parts.append(Flight(*(part[: some.stop - some.start] for part in flight)))
            point = flight.points[-1, -1]
        return Flight(*map(np.concatenate, zip(*parts, strict=True)))

    def burning(
        self, points: Float[np.ndarray, "n 8"], times: np.ndarray, steering: Steering
    ) -> Burning:
        """`steering` has several ways to burn at each point."""
        count, ways = steering.levels.shape
        times, flat = times.repeat(ways), (points.repeat(ways, axis=0), times.repeat(ways))
        flat += (Steering(steering.costates.reshape(count * ways, -1), steering.levels.ravel()),)
        calls, counts = [], []
        for some, (_, model) in self._batches(times, _BURNS):
            rows = np.minimum(some.start + np.arange(_BURNS), some.stop - 1)
            calls.append(
                (*jax.tree.map(lambda x, rows=rows: x[rows], flat), self._frame.polar, model)
            )
            counts.append(some.stop - some.start)
        found = each(rates.burning, calls)
        whole = (
            np.concatenate([part[:n] for part, n in zip(parts, counts, strict=True)])
            for parts in zip(*found, strict=True)
        )
        return Burning(*(part.reshape(count, ways, *part.shape[1:]) for part in whole))

    def rates_in_a_vacuum(self, time: float) -> np.ndarray:
        """The first orbit's mean rates over this time, with no air and no thrust."""
        model = self._models(0)[0]
        if model.drag is not None:
            model = model.replace(drag=model.drag * np.array([0, 1, 1, 1]))
        rows = [0.0], [time], [self._first], np.zeros((1, COUNT))
        batch = Intervals(*(_padded(np.array(part), _INTERVALS) for part in rows))
        return (
            rates.flown(self._first, batch, self._frame, model).points[0, -1] - self._first
        ) / time
