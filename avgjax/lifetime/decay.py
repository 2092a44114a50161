"""A disposal into the air: the highest perigee from which enough runs re-enter in time.

The orbits that last just so long lie on a curve in perigee and apogee, and each point of it is an
ordinary target. The search follows the one run that decides the verdict. It starts from the point
that leaves the apogee free, and then tries rounder orbits, which are better when there is little
time to burn only near apogee.
"""

from functools import cache

import numpy as np

from avgjax.lifetime.coasting import re_entry_km
from avgjax.lifetime.fates import Arrival, Fates, cost_of
from avgjax.problem.outcome import Outcome
from avgjax.problem.target import Target
from avgjax.solver import outcome_of, verdict_on

_EARLY = 0.01  # a lifetime may fall short of what is allowed by this share, and never pass it
_LONGEST = 3.0  # times the allowed lifetime, after which a coast is not followed
_MOST_SOLVES, _MOST_VERDICTS = 8, 6
_ROUNDER = (0.7, 0.35, 0.0)  # of the height of a free apogee over the perigee
_WORTH_A_TRY = 1.01  # a burn this much over the impulse's Δv may gain by a rounder orbit
_SAFE = 0.85  # of the deciding run's lifetime; in low orbit a run under this stays shorter
_LOW_KM, _FIRST_BRACKET_KM = 5000.0, 10.0


class Decay:
    def __init__(self, fates: Fates, idle: Arrival) -> None:
        """`idle` is where the spacecraft would be with no burn."""
        self.fates, self.transfer, self.idle = fates, fates.transfer, idle
        self.run: int | None = None  # the run that decides the verdict
        self.suspects, self.last_perigee = list(fates.runs), None

    def _on_the_curve(self, arrival: Arrival, spread: float | None) -> Arrival:
        """The orbit that lasts just long enough, with its own apogee or one `spread` km higher."""
        from scipy.optimize import brentq

        def with_its(perigee: float) -> Arrival:
            return arrival.on(perigee, arrival.apogee_km if spread is None else perigee + spread)

        @cache
        def excess(perigee: float) -> float:
            lifetime = self.fates.lifetime(with_its(perigee), self.run, _LONGEST)
            return np.log((lifetime + 1e-3) / ((1 - _EARLY / 2) * self.fates.allowed))

        low, high = re_entry_km(self.transfer), self.idle.perigee_km
        if (last := self.last_perigee) is not None:
            near = max(last - _FIRST_BRACKET_KM, low), min(last + _FIRST_BRACKET_KM, high)
            low, high = near if excess(near[0]) < 0 < excess(near[1]) else (low, high)
        if excess(high) > 0:
            high = brentq(excess, low, high, xtol=0.05, full_output=True)[0]
        self.last_perigee = high
        return with_its(high)

    def _rank(self, arrival: Arrival) -> float:
        """Finds the run that decides there, and gives its lifetime."""
        lifetimes = self.fates.lifetimes(arrival, self.suspects, _LONGEST)
        deciding = np.argsort(-lifetimes, kind="stable")[self.fates.rule.most_failures]
        self.run = self.suspects[deciding]
        if arrival.apogee_km < _LOW_KM:
            self.suspects = np.compress(
                lifetimes > _SAFE * lifetimes[deciding], self.suspects
            ).tolist()
        return float(lifetimes[deciding])

    def _solved(self, arrival: Arrival, spread: float | None) -> Outcome:
        """Each solve tells the next when, how heavy and at what angles the spacecraft arrives."""
        transfer, allowed = self.transfer, self.fates.allowed
        best = Outcome(transfer, "not_converged", "no orbit with that lifetime was reached")
        for _ in range(_MOST_SOLVES):
            perigee = self._on_the_curve(arrival, spread).perigee_km
            if perigee < (transfer.min_perigee_alt_km or 0.0):
                needs = f"that lifetime needs a perigee at {perigee:.0f} km"
                return Outcome(transfer, "infeasible", f"{needs}: lower min_perigee_alt_km")
            apogee = None if spread is None else perigee + spread
            aimed = transfer.replace(target=Target(perigee_alt_km=perigee, apogee_alt_km=apogee))
            if not (found := outcome_of(aimed, verdict_on(aimed))).converged:
                return best if best.converged else found
            lifetime = self.fates.lifetime(arrival := Arrival.of(found), self.run)
            best = min(best, found, key=cost_of) if lifetime <= allowed else best
            if (1 - _EARLY) * allowed <= lifetime <= allowed:
                break
        return best

    def _impulse(self, arrival: Arrival) -> float:
        """The Δv of one burn at apogee that lowers the perigee as far."""
        body, apogee = self.transfer.body, self.idle.apogee_km + self.transfer.body.radius_km
        sizes = (apogee + body.radius_km + np.array([self.idle.perigee_km, arrival.perigee_km])) / 2
        return float(np.ptp(np.sqrt(body.mu_km3_s2 * (2 / apogee - 1 / sizes))))

    def _roundest(self, free: Outcome) -> tuple[Outcome, float | None]:
        """The best of it and some rounder orbits, and its `spread`: None for a free apogee."""
        arrival, best = Arrival.of(free), (free, None)
        height = arrival.apogee_km - arrival.perigee_km
        if free.delta_v_km_s > _WORTH_A_TRY * self._impulse(arrival) and height > 1:
            for share in _ROUNDER:
                if cost_of(rounder := self._solved(arrival, share * height)) >= cost_of(best[0]):
                    break
                best = rounder, share * height
        return best

    def cheapest(self) -> Outcome:
        self._rank(self._on_the_curve(self.idle, None))
        if not (found := self._solved(self.idle, None)).converged:
            return found
        found, spread = self._roundest(found)
        for _ in range(_MOST_VERDICTS):
            if not found.converged or self._rank(Arrival.of(found)) <= self.fates.allowed:
                return found
            found = self._solved(Arrival.of(found), spread)
        return Outcome(self.transfer, "not_converged", "no orbit was found that complies")
