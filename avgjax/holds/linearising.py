"""A flight of the intervals, as the programme takes it: linear, and in m/s about the centre."""

import numpy as np
from jaxtyping import Float

from avgjax.holds.box import Box
from avgjax.holds.coordinates import COUNT, LOG_MASS, OF_THE_ORBIT, SIZE, F, G
from avgjax.holds.programme import Burns, Linear, Wall
from avgjax.holds.rates import STEPS, Burning, Flight, Intervals

_SHARES = np.linspace(0, 1, STEPS + 1)
_SPARE = 0.01  # of the box, for what the linear model misses
_RETURNING_SHARE = 0.25  # of the hold, in which an angle could be brought back to its centre
_LEAST_DELTA_V = 1e-9  # m/s, of a whole interval's burns that count as any


class Linearised:
    def __init__(self, box: Box, intervals: Intervals, flight: Flight, m_s: float) -> None:
        """`m_s` is a metre a second in canonical units."""
        from scipy.linalg import expm

        self.box, self.intervals, self.flight, self.m_s = box, intervals, flight, m_s
        held, durations = box.held, intervals.durations[:, None, None]
        self.units = np.zeros(COUNT)
        self.units[held] = m_s * box.delta_v_units[held]
        for angle in box.angles:  # measured by the box's width, and not by a Δv
            self.units[angle] = 1 / max(abs(side.row[angle]) for side in box.sides)
        units, size = self.units[held], len(held)
        self.slopes = flight.slopes[:, held][:, :, held] * units / units[:, None]
        both = np.zeros((len(durations), 2 * size, 2 * size))
        both[:, :size] = np.dstack([self.slopes * durations, np.eye(size) + 0 * durations])
        self.transitions, means = np.split(expm(both)[:, :size], 2, axis=2)
        self.responses = means * durations / units  # of an interval's end to a steady push
        self.is_an_angle = np.isin(held, box.angles)
        self.bends = self.is_an_angle[:, None] * self.slopes * durations / 4
        self.times = intervals.starts[:, None] + np.outer(intervals.durations, _SHARES)
        self.offsets = box.offsets(flight.points, self.times)
        self.is_boxed = self.times.mean(axis=1) > box.entry

    def _scaled(self, offsets: np.ndarray) -> np.ndarray:
        return offsets[..., self.box.held] / self.units[self.box.held]

    def points_of(self, nodes: Float[np.ndarray, "n+1 d"]) -> Float[np.ndarray, "n+1 8"]:
        points = self.box.centre_at(np.append(self.times[:, 0], self.times[-1, -1]))
        points[:, self.box.held] += nodes * self.units[self.box.held]
        return points

    def _unrest(self) -> tuple[np.ndarray, np.ndarray]:
        box, last = self.box, self._scaled(self.offsets[-1, -1])
        slopes = self.slopes[-1][self.is_an_angle] * ~self.is_an_angle
        rates = self._scaled(self.flight.last_rates[-1] - box.centre_rates)[self.is_an_angle]
        returning = np.eye(len(last))[self.is_an_angle] / (_RETURNING_SHARE * self.times[-1, -1])
        leverage = np.tile(abs(slopes).max(axis=1, initial=0), 2)
        unrest = np.append(rates - slopes @ last, 0 * rates)
        return np.vstack([slopes, returning]) / leverage[:, None], unrest / leverage

    def linear(self) -> Linear:
        starts, ends = (self._scaled(self.offsets[:, n]) for n in (0, -1))
        pushed = np.einsum("nij,nj->ni", self.responses, self.intervals.pushes[:, self.box.held])
        drifts = ends - np.einsum("nij,nj->ni", self.transitions, starts) - pushed
        return Linear(starts[0], self.transitions, drifts, self.bends, *self._unrest())

    def burns(self, burning: Burning, exhaust_speed: float) -> Burns:
        """A burn's cost is its share of the mass, which for one engine is its Δv."""
        rates = burning.delta_v_rates
        most = rates * self.intervals.durations[:, None] / self.m_s
        most *= most > _LEAST_DELTA_V
        inverse = (most > 0) / (most + 1e-300)
        effects = self.responses @ burning.pushes[..., self.box.held].swapaxes(1, 2)
        costs = -exhaust_speed * burning.pushes[..., LOG_MASS] / (rates + 1e-300)
        return Burns(effects * inverse[:, None], np.where(most > 0, costs, 1.0), most)

    def loans(self, changes: Float[np.ndarray, "ways 8"], price: float) -> Burns:
        """Burns that no engine gives: each makes a row of `changes` per m/s, at this price."""
        effects = (
            self.responses @ changes.T[self.box.held] / self.intervals.durations[:, None, None]
        )
        return Burns(effects, *(np.full(effects.shape[::2], x) for x in (price, np.inf)))

    def costates(self, prices: np.ndarray, exhaust_speed: float) -> Float[np.ndarray, "n 6"]:
        """The costates with which the Hamiltonian values a burn as the programme's prices do."""
        costates, mass = np.zeros((len(prices), OF_THE_ORBIT)), np.exp(self.middles[:, LOG_MASS])
        costates[:, self.box.held] = np.einsum("ni,nij->nj", prices, self.responses)
        return costates * (mass * self.m_s / (exhaust_speed * self.intervals.durations))[:, None]

    @property
    def middles(self) -> Float[np.ndarray, "n 8"]:
        return self.flight.points[:, STEPS // 2]

    @property
    def drift_rates(self) -> Float[np.ndarray, "n 8"]:
        """How fast the coordinates that thrust moves directly would drift with the engine off."""
        change = (self.offsets[:, -1] - self.offsets[:, 0]) / self.intervals.durations[:, None]
        is_direct = np.isin(range(COUNT), self.box.direct)
        return (change - self.intervals.pushes) * is_direct

    def _strays(self) -> Float[np.ndarray, "n steps+1 8"]:
        """How far the flight is from the lines and parabolas that join the programme's nodes."""
        first, change = self.offsets[:, :1], self.offsets[:, -1:] - self.offsets[:, :1]
        bent, shares = np.zeros_like(change), _SHARES[:, None]
        bent[:, 0, self.box.held] = np.einsum("nij,nj->ni", self.bends, self._scaled(change[:, 0]))
        return self.offsets - first - shares * (change - 2 * (1 - shares) * bent * self.units)

    def wiggles(self) -> Float[np.ndarray, "sides n"]:
        """The share of each side's room that the flight's strays take up."""
        return np.array([side.reach(self._strays()).max(axis=1) for side in self.box.sides])

    def _sizes_allowed(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most offset of a at each point, by the floor and the ceiling."""
        e, (floor, ceiling) = np.hypot(*self.flight.points.T[[F, G]]).T, self.box.apsides
        return floor / (1 - e) - self.box.centre[SIZE], ceiling / (1 + e) - self.box.centre[SIZE]

    def walls(self, longest_pause: float) -> list[Wall]:
        """The box's sides, moved in by the strays and by the drift in the engine's longest rest."""
        held, swing = self.box.held, self.drift_rates * longest_pause / 2
        walls = []
        for side, wiggles in zip(self.box.sides, self.wiggles(), strict=True):
            rooms = 1 - _SPARE - wiggles - np.maximum(side.reach(swing), side.reach(-swing))
            row, pair = ((part * self.units)[..., held] for part in (side.row, side.pair))
            walls.append(Wall(row, pair, np.where(self.is_boxed, rooms, np.inf)))
        strays, up = self._strays()[..., SIZE], 1.0 * np.equal(held, SIZE)
        for sign, allowed in zip((-1, 1), self._sizes_allowed(), strict=True):
            rooms = np.min(sign * (allowed - strays), axis=1) / self.units[SIZE] - _SPARE
            walls.append(Wall(sign * up, np.zeros((2, len(held))), rooms))
        return walls

    @property
    def is_inside(self) -> bool:
        """Whether every point of the flight is in the box, and keeps the limits."""
        (least, most), sizes = self._sizes_allowed(), self.offsets[..., SIZE]
        reaches = [side.reach(self.offsets[self.is_boxed]) for side in self.box.sides]
        keeps_the_limits = ((least <= sizes) & (sizes <= most)).ravel()[1:]
        return bool(np.max(reaches) <= 1 and keeps_the_limits.all())

    def gaps(self) -> Float[np.ndarray, "n-1 d"]:
        """The jump from each interval's end to the next one's start."""
        return self._scaled(self.offsets[1:, 0] - self.offsets[:-1, -1])
