"""What the solver has set in a model."""

from typing import Any

import numpy as np

from avgjax.constants import NEVER, SCHEDULE_SHAPE, SETTINGS


def settings_of(model: Any) -> dict[str, Any]:
    return {name: getattr(model, name) for name in SETTINGS}


def padded_schedule(rows: Any) -> np.ndarray:
    """Filled up with rows that never begin, so that every schedule shares one compiled program."""
    table = np.zeros(SCHEDULE_SHAPE)
    table[:, 0] = NEVER
    table[: len(rows)] = np.reshape(rows, (-1, SCHEDULE_SHAPE[1]))
    return table


def used_rows(schedule: np.ndarray) -> np.ndarray:
    return schedule[schedule[:, 0] < NEVER]


def plain_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Each of the numbers of `SETTINGS` as a float, an array or None."""

    def plain(value: Any) -> Any:
        return np.array(value, float) if np.ndim(value) else None if value is None else float(value)

    settings = {name: plain(given[name]) for name in SETTINGS if name != "former_term"}
    settings["former_term"] = given["former_term"]
    if settings["schedule"] is not None:
        settings["schedule"] = padded_schedule(settings["schedule"])
    return settings
