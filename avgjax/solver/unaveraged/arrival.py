"""Where on its orbit the unaveraged transfer arrives: at a slot, or where it costs least.

The many local optima, one or two a revolution, are the minima of the cost along the span.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter

import numpy as np

from avgjax.cores import on_cores
from avgjax.solver.answer import Answer
from avgjax.solver.unaveraged.allowance import Allowance
from avgjax.solver.unaveraged.spans import ROUGH, cost_fall, lengthened, span_of

log = logging.getLogger("avgjax")

_SCAN_STEP, _SCAN_FLIGHTS = np.pi / 4, 120
_LONGEST_CLIMB = 5  # steps uphill, after which no ripple will make up the loss
_MOST_FAILURES = 2
_NO_GAIN = 1e-8  # in the cost, against the costates' size
_SLOT_RAD, _FARTHEST_SLOT = 1e-6, 60
_COST = attrgetter("cost")


def _neighbours(
    centre: Answer, step: float, allowance: Allowance, is_wanted: Callable[[Answer], bool]
) -> Iterator[Answer]:
    """Roots along the span. Past one that `is_wanted`, it goes on where Newton alone cannot."""
    trend = 0.0
    while True:
        tries = [(1.0, 0), (0.5, 0), (1.0, 8)] if is_wanted(centre) else [(1.0, 0)]
        for share, most_steps in tries:
            shift = share * step
            if found := lengthened(centre, shift, allowance, 10 * ROUGH, most_steps, shift * trend):
                break
        else:
            return
        trend = (found.unknowns - centre.unknowns) / shift
        yield (centre := found)


class Cheapest:
    def __init__(self, revolutions: float) -> None:
        # The optima differ by a small part of one revolution's cost, and each trial flies them all.
        self.steps = 10 if revolutions < 150 else 3

    def _scan(self, roots: list[Answer], step: float, allowance: Allowance) -> None:
        """Adds to the roots, from the first. Uphill, the spans soon end in a fold."""
        climb, found = 0, _neighbours(roots[0], step, allowance, lambda r: cost_fall(r) * step > 0)
        for count, root in enumerate(found, start=1):
            roots.append(root)
            climb = climb + 1 if cost_fall(root) * step <= 0 else 0
            if climb == _LONGEST_CLIMB or count >= self.steps * (1 if climb else 3):
                break

    def candidates(self, centre: Answer, allowance: Allowance) -> list[Answer]:
        """The roots next to each minimum of the cost nearby, the best first."""
        steps = _SCAN_FLIGHTS * float(centre.path.attempts)

        def scanned(step: float) -> tuple[list[Answer], Allowance]:
            roots, own = [centre], replace(allowance, spent=0, flights=0)
            own.within(steps, self._scan, roots, step, own)
            return roots[1:], own

        (later, first), (sooner, second) = on_cores(scanned, (_SCAN_STEP, -_SCAN_STEP))
        allowance.spend(first.spent + second.spent, False, first.flights + second.flights)
        roots = sorted([*sooner, centre, *later], key=span_of)
        minima = [
            min(pair, key=_COST)
            for pair in pairwise(roots)
            if cost_fall(pair[0]) > 0 >= cost_fall(pair[1])
        ]
        return sorted(minima, key=_COST) or [min(roots, key=_COST)]

    def converge(
        self, start: Answer, allowance: Allowance, accuracy: float, stride: float
    ) -> Answer | None:
        """Move the span downhill until λL is zero at arrival, by the secant rule inside a bracket.

        λL all but jumps at the shadow's edge. A minimum there is bracketed tightly.
        """
        if accuracy < ROUGH:
            on_an_edge = abs(cost_fall(start)) > 0.3 * ROUGH
            if (exact := lengthened(start, 0.0, allowance, accuracy)) is None or on_an_edge:
                return exact
            start = exact
        low, high, shift = -np.inf, np.inf, stride * np.sign(cost_fall(start))
        failures = 0
        for _ in range(40):
            span, before = span_of(start), cost_fall(start)
            low, high = (span, high) if before > 0 else (low, span)
            if abs(before) < 0.3 * accuracy or abs(before) * (high - low) < _NO_GAIN:
                break
            if not low < span + shift < high:
                shift = (low + high) / 2 - span
            if not (moved := lengthened(start, shift, allowance, accuracy, most_steps=0)):
                if (failures := failures + 1) > _MOST_FAILURES:
                    break  # the spans end about here, so this is the best that there is
                low, high = (low, span + shift) if shift > 0 else (span + shift, high)
                shift *= 0.3
                continue
            start, after = moved, cost_fall(moved)
            slope = (after - before) / shift
            shift = float(np.clip(-after / slope if slope < 0 else np.sign(after), -0.5, 0.5))
        return start


class Slot:
    def __init__(self, excess: Callable[[Answer], float]) -> None:
        """`excess` is by what angle a root has passed the slot, from −π to π."""
        self.excess, self.first_span = excess, 0.0

    def _next(self, start: Answer, way: float, allowance: Allowance) -> Answer | None:
        for root in _neighbours(start, way * _SCAN_STEP, allowance, lambda _: True):
            before, after = way * self.excess(start), way * self.excess(root)
            if before < 0 <= after < before + np.pi:  # and not a jump from −π to π
                return root
            if abs(span_of(start := root) - self.first_span) > _FARTHEST_SLOT:
                return None
        return None

    def candidates(self, centre: Answer, allowance: Allowance) -> list[Answer]:
        """Each way, the slot's passages for as long as they get cheaper; the best first."""
        self.first_span, found = span_of(centre), []
        for way in sorted((1.0, -1.0), key=lambda way: way * self.excess(centre)):
            last: Answer | None = centre
            while last and (last := self._next(last, way, allowance)):
                if (converged := self.converge(last, allowance, ROUGH, 0.0)) is None:
                    break
                found.append(converged)
                if converged is not min(found, key=_COST) or way * cost_fall(converged) < 0:
                    break
        return sorted(found, key=_COST)

    def converge(
        self, start: Answer, allowance: Allowance, accuracy: float, stride: float
    ) -> Answer | None:
        slope, found = 1.0, lengthened(start, 0.0, allowance, accuracy)
        for _ in range(15):
            if found is None or abs(before := self.excess(found)) < max(_SLOT_RAD, 30 * accuracy):
                return found
            shift = float(np.clip(-before / slope, -1, 1))
            found = lengthened(found, shift, allowance, accuracy)
            if found is not None:
                slope = float(np.clip((self.excess(found) - before) / shift, 0.1, 10))
        return None
