"""A solution over time, as a DataFrame."""

from typing import TYPE_CHECKING

import numpy as np

from avgjax.dynamics.model import COSTATES, FLUENCE, LONGITUDE, MASS, TIME
from avgjax.flight import survey
from avgjax.problem import canonical
from avgjax.problem.outcome import Outcome
from avgjax.values import require

if TYPE_CHECKING:
    import pandas


def history(solution: Outcome, samples: int) -> "pandas.DataFrame":
    import pandas
    from scipy.integrate import cumulative_trapezoid

    solution.require()
    require(
        isinstance(samples, int | np.integer) and samples > 1, "samples", samples, "give 2 or more"
    )
    days = np.linspace(0, solution.days, samples)
    y = solution.states(days).T
    orbit = canonical.keplerian(solution.transfer, y)
    engine = {}
    if (model := solution.model()).power is not None:
        engine["power_w"] = survey.power_w(y.T, model)
    if model.ageing is not None:
        engine[solution.transfer.summed_fluence_key] = y[FLUENCE] * canonical.FLUENCE_UNIT_CM2
    if solution.transfer.has_radiation and "proton_fluence_cm2" not in engine:
        protons = model.replace(belt=canonical.belt(solution.transfer, "proton"))
        total = cumulative_trapezoid(survey.flux(y.T, protons), y[TIME], initial=0)
        engine["proton_fluence_cm2"] = total * canonical.FLUENCE_UNIT_CM2
    return pandas.DataFrame({
        "days": days,
        "revolutions": (y[LONGITUDE] - y[LONGITUDE, 0]) / (2 * np.pi),
        **orbit,
        "perigee_alt_km": orbit["a_km"] * (1 - orbit["e"]) - solution.transfer.body.radius_km,
        "mass_kg": y[MASS],
        **{f"lambda_{name}": y[index] for name, index in zip("pfghkm", COSTATES, strict=True)},
        "apogee_alt_km": orbit["a_km"] * (1 + orbit["e"]) - solution.transfer.body.radius_km,
        **engine,
    })  # fmt: skip
