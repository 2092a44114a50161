"""Elements, mass and costates over time."""

import numpy as np
from matplotlib.figure import Figure

from avgjax.api.solution import Solution
from avgjax.plots.style import BLUE, TIME_LABEL, new_figure


def _panels(solution: Solution, title: str, labels: dict[str, str]) -> Figure:
    table = solution.to_dataframe(4000 if solution.unaveraged else 256)
    # An angle means nothing where the orbit has no node or no perigee.
    no_node = np.sin(np.radians(table["i_deg"])) < 1e-4
    for name, undefined in (("raan_deg", no_node), ("argp_deg", no_node | (table["e"] < 1e-4))):
        table.loc[undefined, name] = np.nan
        table.loc[~undefined, name] = np.unwrap(table.loc[~undefined, name], period=360)
    figure = new_figure(title, 10, 5.5)
    for axes, (name, label) in zip(
        figure.subplots(2, 3, sharex=True).flat, labels.items(), strict=True
    ):
        axes.plot(table["days"], table[name], color=BLUE, linewidth=1.4)
        axes.set_ylabel(label)
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.3)
    figure.supxlabel(TIME_LABEL, fontsize="medium")
    return figure


def elements(solution: Solution) -> Figure:
    """The Keplerian elements and the mass."""
    labels = {
        "a_km": "semi-major axis (km)",
        "e": "eccentricity (–)",
        "i_deg": "inclination (deg)",
        "raan_deg": "right ascension of the node (deg)",
        "argp_deg": "argument of perigee (deg)",
        "mass_kg": "mass (kg)",
    }
    kind = "Osculating" if solution.unaveraged else "Mean"
    return _panels(solution, f"{kind} elements and mass", labels)


def costates(solution: Solution) -> Figure:
    """The six costates."""
    units = {"p": "kg/DU", **dict.fromkeys("fghk", "kg"), "m": "–"}
    if not solution.settings.get("fuel_weight"):
        units = dict.fromkeys(units, "normalised")
    labels = {f"lambda_{name}": rf"$\lambda_{name}$ ({unit})" for name, unit in units.items()}
    return _panels(solution, "Costates", labels)
