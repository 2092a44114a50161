"""A flight's fluence of trapped protons, against its limit and its price."""

import numpy as np

from avgjax.flight.integrate import FLUENCE
from avgjax.solver.search.stages import Solved

_FIRST_SHARE, _ROUGH_MARGIN, _PATIENCE = 0.05, 1e-2, 10


class Fluence:
    def __init__(self, solved: Solved) -> None:
        self.value, limit = float(solved.final[FLUENCE]), solved.problem.goal.fluence
        self.price = float(solved.problem.model.fluence_price)
        self.excess = float(np.log(self.value / limit)) if limit and self.value else -np.inf
        self.binds = bool(limit) and (self.price > 0 or self.excess > 0)
        self.is_well_over = self.excess > _ROUGH_MARGIN
        self.share = self.price * self.value / solved.worth  # of the cost
        # The price changes by factors, but for near zero.
        self.unit = self.price + _FIRST_SHARE * solved.worth / self.value if self.binds else 0.0
        self.weight = self.unit * self.value / solved.worth

    def price_at(self, step: float) -> float:
        return self.price + self.unit * float(np.expm1(step))

    @property
    def step_to_no_price(self) -> float:
        return float(np.log1p(-self.price / self.unit))

    def _margin(self, rough: bool) -> float:
        return _ROUGH_MARGIN if rough else min(2e-5 / (self.share + 1e-100), 1e-3)

    def is_held(self, rough: bool) -> bool:
        margin = self._margin(rough)
        at_the_limit = -margin <= self.excess <= rough * margin and self.price >= 0
        return (
            not self.binds or at_the_limit or (self.excess < 0 <= self.price and self.share < 1e-5)
        )

    def wanted_change(self, rough: bool) -> float:
        """Of its logarithm."""
        return -self.excess - self._margin(rough) / 2 * (not rough) if self.binds else 0.0

    def has_levelled(self, earlier: list["Fluence"]) -> bool:
        """Whether it has far more left to fall than the last steps, or a high price, gained."""
        excesses = [other.excess for other in earlier]
        if min(excesses) > 5 * (min(excesses[:-_PATIENCE], default=np.inf) - min(excesses)):
            return True
        cheaper = [other.excess for other in earlier if other.share < self.share / 3]
        return self.share > 3 and bool(cheaper) and self.excess > 3 * abs(cheaper[-1] - self.excess)
