"""A solution over time, as a DataFrame."""

from typing import TYPE_CHECKING

import numpy as np

from avgjax.dynamics.model import COSTATES, LONGITUDE, MASS
from avgjax.problem import canonical
from avgjax.problem.outcome import Outcome
from avgjax.values import require

if TYPE_CHECKING:
    import pandas


def history(solution: Outcome, samples: int) -> "pandas.DataFrame":
    import pandas

    solution.require()
    require(
        isinstance(samples, int | np.integer) and samples > 1, "samples", samples, "give 2 or more"
    )
    days = np.linspace(0, solution.days, samples)
    y = solution.states(days).T
    orbit = canonical.keplerian(solution.transfer, y)
    return pandas.DataFrame({
        "days": days,
        "revolutions": (y[LONGITUDE] - y[LONGITUDE, 0]) / (2 * np.pi),
        **orbit,
        "perigee_alt_km": orbit["a_km"] * (1 - orbit["e"]) - solution.transfer.body.radius_km,
        "mass_kg": y[MASS],
        **{f"lambda_{name}": y[index] for name, index in zip("pfghkm", COSTATES, strict=True)},
    })  # fmt: skip
