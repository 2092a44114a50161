"""Burns under `min_burn_s` are gathered into burns of that length, on fewer revolutions."""

import numpy as np

from avgjax.cartesian.burns import burn_spans
from avgjax.cartesian.path import Laws, Trajectory
from avgjax.cartesian.steering import Law

_MARGIN_S = 0.05


def _sunlit_span(path: Trajectory, seconds: float) -> tuple[float, float]:
    """From the shadow before this time to the one after it."""
    steps = path.steps
    is_dark = (steps.share == 0) & (steps.sunlit == 0)
    first = np.max(steps.end[is_dark & (steps.end <= seconds)], initial=-np.inf)
    return first + _MARGIN_S, np.min(
        steps.start[is_dark & (steps.start >= seconds)], initial=np.inf
    ) - _MARGIN_S


class ShortBurns:
    """Each side of the orbit has its own account of the time that it has left unburnt.

    So a pair of burns that keeps the orbit round is still flown as a pair.
    """

    def __init__(self, laws: Laws, shortest_s: float, end: float) -> None:
        self._laws, self._length, self._end = laws, shortest_s + _MARGIN_S, end
        self._owed_s, self._first_place = [0.0, 0.0], None
        self._lengthened = -np.inf, -np.inf  # the span of the last such burn

    def law_at(self, seconds: float) -> tuple[Law, float]:
        (law, until), (start, stop) = self._laws(seconds), self._lengthened
        if start <= seconds < stop:
            return law._replace(width=np.inf, is_gated=0.0), min(until, stop)
        return law, min(until, start) if seconds < start else until

    def in_place_of(
        self, rest: tuple[float, float], ahead: Trajectory, now: float
    ) -> tuple[float, float]:
        """The rest; or, if the short burn that it drops is to be lengthened, none until that."""
        starts, stops = burn_spans(ahead)
        is_dropped = (starts >= max(rest[0], self._lengthened[1])) & (stops <= rest[1])
        if not is_dropped.any():
            return rest
        start, stop = starts[is_dropped][0], stops[is_dropped][0]
        place = ahead.states([(start + stop) / 2])[0, :3]
        self._first_place = place if self._first_place is None else self._first_place
        side = int(place @ self._first_place < 0)
        self._owed_s[side] += stop - start
        sunrise, sunset = _sunlit_span(ahead, (start + stop) / 2)
        earliest, latest = max(now, sunrise), min(self._end, sunset) - self._length
        if self._owed_s[side] < self._length or stop - start >= self._length or latest < earliest:
            return rest
        self._owed_s[side] -= self._length
        start = float(np.clip((start + stop - self._length) / 2, earliest, latest))
        self._lengthened = start, start + self._length
        return start, start
