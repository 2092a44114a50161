"""A flight's heights over the apogee's ceiling, as its prices over time weigh them.

A penalty wall cannot serve. The optimum rides along the ceiling, where a wall that is stiff enough
makes one shot diverge exponentially. A price that is a function of time alone has no such feedback.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from avgjax.dynamics.geometry import apogee
from avgjax.dynamics.limits import KNOTS, spline_basis
from avgjax.dynamics.model import TIME
from avgjax.flight.integrate import state_of
from avgjax.solver.conditions.problem import Problem
from avgjax.solver.conditions.shooting import EVEN_TAUS
from avgjax.solver.search.stages import MOST_LOSS, Solved

_AIMED_ROOM = 1e-4  # what the clearance under the ceiling may cost, as a share of the whole
_MOST_NARROWINGS, _NUDGE = 3, 1e-7


def with_spline(solved: Solved, limit: float) -> Problem:
    """The problem, with knots that span its flight. The same object if it has them already."""
    problem, duration = solved.problem, float(solved.final[TIME])
    times, prices = problem.model.ceiling_times, problem.model.ceiling_prices
    if prices is None:
        prices = np.zeros(KNOTS)
    elif 0.8 < duration / times[1] < 1.05 and not times[0]:
        return problem
    else:
        places = (np.arange(KNOTS) - 1) / (KNOTS - 3)
        prices = np.interp(places * duration, times[0] + places * np.ptp(times), prices)
    return problem.with_model(
        apogee_wall=limit, ceiling_times=np.array([0, duration]), ceiling_prices=prices
    )


def complementary(matrix: np.ndarray, excess: np.ndarray, prices: np.ndarray) -> np.ndarray:
    """The prices c ≥ 0 at which excess − matrix (c − prices) ≤ 0, with equality where c > 0."""
    right, active = excess + matrix @ prices, (prices > 0) | (excess > 0)
    found = prices
    for _ in range(4 * len(prices)):
        found = np.zeros(len(prices))
        found[active] = np.linalg.solve(matrix[np.ix_(active, active)], right[active])
        wrong = np.where(active, found < 0, right > matrix @ found)
        if not wrong.any():
            break
        active[np.argmax(wrong)] ^= True
    return np.maximum(found, 0)


class Ceiling:
    """Of a root whose flight has its even samples. With no spline, it has no knots."""

    def __init__(self, solved: Solved) -> None:
        model, x = solved.problem.model, state_of(solved.path.samples[:, 0])
        self.limit, self.reach = float(model.apogee_wall), float(solved.problem.reach)
        self.heights: np.ndarray = np.asarray(apogee(x)) - self.limit
        self.highest = float(solved.path.highest_apogee) - self.limit
        self.prices, basis = np.zeros(0), np.zeros((len(EVEN_TAUS), 0))
        if model.ceiling_prices is not None:
            self.prices = np.asarray(model.ceiling_prices)
            basis = spline_basis(x.t, model.ceiling_times) * np.gradient(x.t)[:, None]
        # What a unit of each knot's price charges for the heights, as a share of the whole cost.
        self.charges: np.ndarray = basis.T / solved.worth
        self.pushes: np.ndarray = self.prices @ self.charges
        # By duality, the price of the room that is left is what holding the limit costs in excess.
        self.loss = float(self.pushes @ abs(self.heights))

    def excess(self, room: np.ndarray) -> np.ndarray:
        return self.charges @ (self.heights + room)

    def live_knots(self) -> np.ndarray:
        """Those that have a price, or may get one."""
        close = self.heights > -max(abs(self.highest), 1e-3 * self.limit * self.reach)
        return (self.prices > 0) | (self.charges @ close > 0)

    def is_near(self) -> bool:
        """Whether it is passed by little enough to show how far the fluence can fall."""
        return self.highest < 2e-2 * self.limit * self.reach

    def is_roughly_under(self) -> bool:
        return self.highest < 5e-3 * self.limit * self.reach

    def is_roughly_held(self) -> bool:
        return self.is_roughly_under() and self.loss < 3 * MOST_LOSS

    def slopes(self, samples: np.ndarray) -> np.ndarray:
        """Of the excesses, along each tangent of these samples, at the knots' fixed times."""
        x, moved = state_of(samples[:, :1]), state_of(samples[:, :1] + _NUDGE * samples[:, 1:])
        climb = np.gradient(self.heights, x.t[:, 0])[:, None]
        rises = np.asarray(apogee(moved) - apogee(x) - climb * (moved.t - x.t)) / _NUDGE
        return self.charges @ rises


def _highest_about(values: np.ndarray) -> np.ndarray:
    """Over two knots' lengths each way."""
    reach = len(values) // KNOTS * 2
    return sliding_window_view(np.pad(values, reach, "edge"), 2 * reach + 1).max(axis=1)


class Room:
    """The clearance that the prices aim for, since the path ripples between the knots."""

    def __init__(self) -> None:
        self.heights, self._narrowings = np.zeros(len(EVEN_TAUS)), 0
        self._highest: list[float] = []  # of each flight since the last change

    def _is_settled(self, ceiling: Ceiling) -> bool:
        """Whether better prices would change less than the ripples do, or come too slowly."""
        excess = ceiling.excess(self.heights)
        left = np.linalg.norm(excess[(ceiling.prices > 0) | (excess > 0)])
        left /= ceiling.charges.sum(axis=1).max()
        if ceiling.highest < 0:
            return left * ceiling.pushes.sum() < MOST_LOSS / 3
        is_slow = len(self._highest) > 3 and ceiling.highest > self._highest[-4] / 2
        return is_slow or left < ceiling.highest / 2

    def suits(self, ceiling: Ceiling) -> bool:
        """Whether a flight that keeps under the ceiling does so as cheaply as it can."""
        can_narrow = self.heights.any() and self._narrowings < _MOST_NARROWINGS
        return ceiling.loss < MOST_LOSS or (self._is_settled(ceiling) and not can_narrow)

    def _over(self, ceiling: Ceiling) -> np.ndarray:
        """By how much the ripples pass the clearance that costs next to nothing."""
        clearance = min(_AIMED_ROOM / (ceiling.pushes.sum() + 1e-100), 1e-4 * ceiling.limit)
        return _highest_about(ceiling.heights - ceiling.heights.max() + ceiling.highest + clearance)

    def note(self, ceiling: Ceiling) -> None:
        self._highest.append(ceiling.highest)

    def has_stalled(self, ceiling: Ceiling) -> bool:
        """Whether the last eight flights have all been far over, and come no nearer."""
        last = self._highest[-8:]
        return len(last) == 8 and not ceiling.is_near() and min(last) > 0.7 * last[0] > 0

    def widen(self, ceiling: Ceiling) -> bool:
        if ceiling.highest > 0:
            self.heights, self._highest = self.heights + np.maximum(self._over(ceiling), 0), []
        return ceiling.highest > 0

    def fit(self, ceiling: Ceiling) -> None:
        if not len(ceiling.prices) or not self._is_settled(ceiling) or self.widen(ceiling):
            return
        if ceiling.loss > MOST_LOSS:
            self.heights = np.maximum(self.heights + 0.8 * self._over(ceiling), 0)
            self._narrowings, self._highest = self._narrowings + 1, []
