"""What `verify` found: the entries that differ, and the classic mistake that explains them."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_SHOWN = 12


def relative_error(found: Any, truth: Any) -> np.ndarray:
    """The paper's measure: each entry against the largest in its row or column, or 1.

    A rate is held against itself, or 1.
    """
    size = abs(np.asarray(truth))
    if size.ndim == 2:
        size = np.maximum(size.max(axis=1, keepdims=True), size.max(axis=0))
    return np.nan_to_num(
        abs(np.asarray(found) - truth) / np.maximum(1, size), nan=np.inf, posinf=np.inf
    )


class Mismatch(NamedTuple):
    name: str
    yours: float
    expected: float
    error: float


@dataclass(frozen=True)
class Verification:
    """True when every entry agrees. Print it for the worst ones."""

    error: float  # the largest, by the paper's measure
    mismatches: tuple[Mismatch, ...]  # the worst first
    entries: int = 324
    explanation: str = ""

    @property
    def ok(self) -> bool:
        return not self.mismatches

    def __bool__(self) -> bool:
        return self.ok

    def __repr__(self) -> str:
        if self.ok:
            return f"All {self.entries} entries agree, to {self.error:.1e}."
        lines = [f"{len(self.mismatches)} of {self.entries} entries disagree:"]
        lines += [
            f"  {name:14} yours {yours:< 15.8g} expected {expected:< 15.8g} error {error:.1e}"
            for name, yours, expected, error in self.mismatches[:_SHOWN]
        ]
        rest = [mismatch.name for mismatch in self.mismatches[_SHOWN:]]
        lines += [f"  and {', '.join(rest)}"] * bool(rest)
        return "\n".join(lines + [f"Likely cause: {self.explanation}."] * bool(self.explanation))
