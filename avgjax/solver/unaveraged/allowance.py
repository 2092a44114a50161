"""How much work an unaveraged solve may do, in steps, so that no result hangs on the clock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from avgjax.flight.stepping import Control
from avgjax.solver.conditions.flights import trial_control

T = TypeVar("T")

# The cost of a step with tangents, and of a call, in plain steps.
_TANGENT_COST = 5
_CALL_COST = 8


class Exhausted(Exception):
    """The allowance has run out."""


@dataclass
class Allowance:
    limit: float = 1.2e6
    most_steps: float = 6000  # in one flight
    tightness: float = 1.0  # on the tolerances: an unaveraged flight adds up many more errors
    tightest: float = 1e-14  # a tolerance under the rates' rounding adds steps, but no accuracy
    tightest_jacobian: float = 0.0
    spent: float = 0
    flights: float = 0

    def control(self, tol: float, jacobian_tol: float) -> Control:
        tol, jacobian_tol = self.tightness * tol, self.tightness * jacobian_tol
        tolerances = max(tol, self.tightest), max(jacobian_tol, self.tightest_jacobian)
        return trial_control(*tolerances, self.most_steps)

    def spend(self, steps: float, has_tangents: bool, share: float = 1.0) -> None:
        """`share` is how much of a whole flight these steps were."""
        self.spent += steps * (_TANGENT_COST if has_tangents else 1) + _CALL_COST
        self.flights += share
        if self.spent > self.limit:
            raise Exhausted

    def within(self, steps: float, work: Callable[..., T], *args: Any, **options: Any) -> T | None:
        """Give up on `work` after this many steps, so that other ways get their turn."""
        limit, self.limit = self.limit, min(self.limit, self.spent + steps)
        try:
            return work(*args, **options)
        except Exhausted:
            if self.spent > limit:
                raise
            return None
        finally:
            self.limit = limit
