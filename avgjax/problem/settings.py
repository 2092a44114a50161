"""What the solver has set in a model."""

from typing import Any

import numpy as np

from avgjax.constants import SETTINGS


def settings_of(model: Any) -> dict[str, Any]:
    return {name: getattr(model, name) for name in SETTINGS}


def plain_settings(given: dict[str, Any]) -> dict[str, Any]:
    """Each of `SETTINGS` as a float, an array or None."""

    def plain(value: Any) -> Any:
        return np.array(value, float) if np.ndim(value) else None if value is None else float(value)

    return {name: plain(given[name]) for name in SETTINGS}
