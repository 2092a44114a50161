"""The rows of a sweep whose members are each worked out by themselves."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from avgjax.errors import InputError, MissingInput
from avgjax.studies import results
from avgjax.studies.gathering import Rows


def one_by_one(
    figures_of: Callable[[Any, dict[str, float]], dict[str, Any]],
    units: dict[str, str],
    subject: Any,
    names: list[str],
    values: np.ndarray,
    stop: threading.Event | None = None,
) -> Rows:
    """`figures_of` takes the subject and a member's numbers. One that it refuses is invalid."""
    rows = results.blank(len(values), units)
    for index, numbers in enumerate(values.tolist()):
        if stop and stop.is_set():
            raise InterruptedError
        try:
            figures = figures_of(subject, dict(zip(names, numbers, strict=True)))
        except MissingInput:
            raise
        except InputError:
            rows["status"][index] = "invalid"
            continue
        for name, column in rows.items():
            column[index] = figures.get(name.removeprefix("flight_"), np.nan)
    return rows
