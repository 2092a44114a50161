"""The search for what a mission leaves open: days, burns and the injection's apogee.

SciPy's SLSQP makes the choices. Each of its trials solves the legs in turn. Its gradients are
differences through the legs' linear models, which for a transfer come from that solve's costates.
"""

from contextlib import suppress
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from avgjax.missions.attempts import Attempt, Pool, days_of
from avgjax.missions.burns import open_fields
from avgjax.missions.legs import Burn, Leg, TransferLeg
from avgjax.missions.state import LegFailed, Waypoint

if TYPE_CHECKING:
    from avgjax.missions.choosing import Chooser

_LEAST_SLACK, _FIRST_SLACK = 0.04, 0.3
_MOST_STRETCH, _SAME_DAYS = 4.0, 0.05  # the second is a share of the days
_LEAST_CURVATURE = 0.1
_DIFFERENCE = 1e-5
_MOST_ITERATIONS, _MOST_TRIALS, _NO_GAIN = 25, 45, 1e-4
_FAIR_TRIALS, _FAR_AHEAD = 4, 0.2  # the second is a share of the propellant, or of the days
_DAYS_WEIGHT = 10  # of a pool's error against the cost, when the best trial is picked
_FILLED = 1e-9  # the error of a pool whose days need no stretching
_FAILED = 1e3  # the cost of a trial that cannot be flown, against the first one's


class ChoiceSearch:
    """The choices as one vector: each leg's own, and then the apogee's place on the curve."""

    def __init__(self, chooser: "Chooser", plain: Attempt, rival: "ChoiceSearch | None") -> None:
        self.rival = rival
        self.chooser, self.pools, self.trials = chooser, list(chooser.pools), {}
        is_moved = chooser.apogees is not None
        for n, leg in enumerate(chooser.legs):
            # Given days may be too few for some choice of a burn.
            if isinstance(leg, TransferLeg) and leg.days is not None and is_moved:
                self.pools.append(Pool(leg.days, [n], [n]))
            is_moved = isinstance(leg, Burn) or (is_moved and not isinstance(leg, TransferLeg))
        self.open_legs = [n for pool in self.pools for n in pool.open]
        self.day_units = self._day_units(plain)
        self.slack_legs = [n for n in self.open_legs if n not in self.day_units]
        self.places, guess, self.bounds = [], [], []
        for n, leg in enumerate(chooser.legs):
            own = self._choices(n, leg, plain)
            self.places.append(slice(len(guess), len(guess) + len(own)))
            guess += [value for value, _ in own]
            self.bounds += [bounds for _, bounds in own]
        self.guess, self.bounds = np.array([*guess, 0.0]), [*self.bounds, (0.0, 1.0)]
        self.first = self._trial(self.guess)
        spent = sum(step.propellant_kg for step in self.first.steps)
        self.scale = (chooser.cost(self.first.states) if chooser.is_timed else spent) or 1.0

    def _day_units(self, plain: Attempt) -> dict[int, float]:
        """For the legs with days to spare, which are chosen directly and need no fastest flight.

        In these units a cost that falls as one over the days has the curvature that SLSQP expects.
        """
        chooser, units = self.chooser, {}
        if plain.failure or chooser.open_burns or chooser.apogees is not None:
            return units
        spent = sum(step.propellant_kg for step in plain.steps) or 1.0
        for n in self.open_legs:
            linear = plain.steps[n].cost_nearby
            if linear.has_days_to_spare:
                days = linear.solution.days
                units[n] = (
                    days / max(2 * abs(linear.by_days) * days / spent, _LEAST_CURVATURE) ** 0.5
                )
        return units

    def _choices(self, n: int, leg: Leg, plain: Attempt) -> list[tuple[float, tuple]]:
        """Each of a leg's choices: a first value, and its bounds."""
        if isinstance(leg, Burn) and n in self.chooser.open_burns:
            impulse = self.chooser.impulses[n]._asdict()
            least = {"delta_v_km_s": 0.0}
            return [(impulse[name], (least.get(name), None)) for name in open_fields(leg)]
        if unit := self.day_units.get(n):
            linear = plain.steps[n].cost_nearby
            days = linear.solution.days
            least = max(2 * linear.burning_days, days / _MOST_STRETCH)
            return [(days / unit, (least / unit, _MOST_STRETCH * days / unit))]
        if not isinstance(leg, TransferLeg) or n not in self.slack_legs:
            return []
        slack = _FIRST_SLACK
        with suppress(LegFailed, IndexError):
            days = days_of(plain.states, [n])
            shared = self.chooser.shared_days(n) or leg.days
            fastest = self.chooser.solver.solved(leg, plain.states[n], None, shared).solution.days
            slack = np.sqrt(max(days / max(fastest, 0.01) - 1, _LEAST_SLACK**2))
        return [(slack, (_LEAST_SLACK, None))]

    def _apogee(self, x: np.ndarray) -> float | None:
        ends = self.chooser.apogees
        return None if ends is None else float(ends[0] + np.ptp(ends) * x[-1])

    def _choose(self, x: np.ndarray) -> None:
        chooser = self.chooser
        chooser.apogee = self._apogee(x)
        for n, leg in enumerate(chooser.legs):
            if isinstance(leg, Burn):
                chooser.impulses[n] = chooser.impulses[n].chosen(leg, x[self.places[n]])

    def _days(self, x: np.ndarray) -> dict[int, float]:
        """They are rounded, so that a leg that is flown as before is known."""
        return {n: round(unit * x[self.places[n]][0], 9) for n, unit in self.day_units.items()}

    def _was_all_but_tried(self, x: np.ndarray) -> bool:
        """Whether a past trial was nearly this one. The cost is flat in days that are spare."""
        tried = [np.frombuffer(key) for key in self.trials]
        has_only_days = bool(self.day_units) and not self.slack_legs
        return has_only_days and any(np.allclose(x, each, _SAME_DAYS) for each in tried)

    def is_outrun(self) -> bool:
        """Whether the search from another start was far ahead after as many trials."""
        count, rival = len(self.trials), self.rival
        if rival is None or count < _FAIR_TRIALS or not rival.trials:
            return False
        own, its = (min(map(self._merit, list(x.trials.values())[:count])) for x in (self, rival))
        return own > its + _FAR_AHEAD

    def _merit(self, trial: Attempt) -> float:
        cost, *passed = self._results(trial.states)
        return cost + _DAYS_WEIGHT * np.abs(passed).sum()

    def _trial(self, x: np.ndarray) -> Attempt:
        if (key := x.tobytes()) not in self.trials:
            if len(self.trials) == _MOST_TRIALS or self._was_all_but_tried(x) or self.is_outrun():
                raise StopIteration
            self._choose(x)
            slacks = {n: x[self.places[n]][0] for n in self.slack_legs}
            self.trials[key] = self.chooser.flown(self._days(x), slacks, "trial")
        return self.trials[key]

    def _results(self, states: list[Waypoint]) -> np.ndarray:
        """The cost, and by what share each pool's days are passed."""
        if len(states) <= len(self.chooser.legs):
            return np.append(
                self.chooser.cost(self.first.states) / self.scale + _FAILED,
                np.zeros(len(self.pools)),
            )
        passed = [days_of(states, pool.legs) / pool.days - 1 for pool in self.pools]
        return np.array([self.chooser.cost(states) / self.scale, *passed])

    def values(self, x: np.ndarray) -> np.ndarray:
        return self._results(self._trial(x).states)

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        flown = self._trial(x)

        def nearby(moved: np.ndarray) -> np.ndarray:
            states = [Waypoint.at_launch(self.chooser.mission, self._apogee(moved))]
            for n, step in enumerate(flown.steps):
                states.append(
                    step.nearby(states[-1], self.day_units.get(n, 1) * moved[self.places[n]])
                )
            return self._results(states)

        # At the top of the launcher's curve, the difference is taken downward.
        steps = np.append(np.full(len(x) - 1, _DIFFERENCE), _DIFFERENCE * (1 - 2 * (x[-1] > 0.999)))
        # Each row is contiguous, since SLSQP reads a gradient's memory without its strides.
        here = nearby(x)
        return np.column_stack([nearby(x + step) - here for step in np.diag(steps)]) / steps

    def run(self) -> dict[int, float] | None:
        """The days of the best trial, stretched to fill their pools. Its other choices are set."""
        from scipy.optimize import minimize

        if self.first.failure:
            return None
        jacobian = lru_cache(maxsize=1)(lambda key: self.jacobian(np.frombuffer(key)))
        pools = {
            "type": "eq",
            "fun": lambda x: self.values(x)[1:],
            "jac": lambda x: jacobian(x.tobytes())[1:],
        }
        with suppress(StopIteration, LegFailed):
            minimize(
                lambda x: self.values(x)[0],
                self.guess,
                jac=lambda x: jacobian(x.tobytes())[0],
                method="SLSQP",
                bounds=self.bounds,
                constraints=[pools] if self.pools else [],
                options={"maxiter": _MOST_ITERATIONS, "ftol": _NO_GAIN},
            )
        best = min(self.trials, key=lambda key: self._merit(self.trials[key]))
        self._choose(np.frombuffer(best))
        states = self.trials[best].states
        if not self.slack_legs and np.all(abs(self._results(states)[1:]) < _FILLED):
            return self._days(np.frombuffer(best))
        return self.chooser.shared_out({n: days_of(states, [n]) for n in self.open_legs}, states)
