"""The `no_burn` windows that a plan has been given. Each holds until it is past, or taken back."""

from typing import Any, NamedTuple, Self

from avgjax.astro.dates import to_utc
from avgjax.errors import InputError
from avgjax.problem.days_off import as_windows, joined, read_windows

Spans = list[tuple[float, float]]  # in ET


def _after(spans: Any, et: float) -> Spans:
    return [(start, end) for start, end in joined(spans) if end > et]


def _without(spans: Spans, gap: tuple[float, float]) -> Spans:
    parts = [((start, min(end, gap[0])), (max(start, gap[1]), end)) for start, end in spans]
    return [(start, end) for pair in parts for start, end in pair if start < end]


class Windows(NamedTuple):
    of_the_case: Spans  # a new case replaces these
    added: Spans

    def with_case(self, windows: Any) -> Self:
        return self._replace(of_the_case=list(windows))

    def changed(self, no_burn: Any, may_burn: Any, now: float) -> Self:
        """With the spans of `may_burn` taken out, and then those of `no_burn` added."""
        windows, new = self, read_windows(no_burn)
        for gap in read_windows(may_burn, "may_burn"):
            rest = type(self)(*(_without(spans, gap) for spans in windows))
            if joined(rest.of_the_case + rest.added) == joined(windows.of_the_case + windows.added):
                raise InputError(f"may_burn from {to_utc(gap[0])[0]} is in no window: check it")
            windows = rest
        for start, _ in (window for window in new if window[1] <= now):
            raise InputError(
                f"no_burn from {to_utc(start)[0]} is already past: check its dates, or say what "
                "was burnt with --flown"
            )
        return windows._replace(added=joined([*windows.added, *new]))

    def since(self, et: float) -> Self:
        return type(self)(*(_after(spans, et) for spans in self))

    def in_force(self, now: float) -> tuple[tuple[float, float], ...]:
        return as_windows(_after(self.of_the_case + self.added, now))
