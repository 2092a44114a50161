"""Elements, mass and costates over time."""

from typing import Any

from matplotlib.figure import Figure

from avgjax.api.coasting import Coast
from avgjax.api.solution import Solution
from avgjax.plots.style import new_figure
from avgjax.views.histories import history, with_drawable_angles
from avgjax.views.style import BLUE, TIME_LABEL


def _panels(table: Any, title: str, labels: dict[str, str]) -> Figure:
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
    return _panels(history(solution), f"{kind} elements and mass", labels)


def costates(solution: Solution) -> Figure:
    """The six costates."""
    units = {"p": "kg/DU", **dict.fromkeys("fghk", "kg"), "m": "–"}
    if not solution.settings.get("fuel_weight"):
        units = dict.fromkeys(units, "normalised")
    labels = {f"lambda_{name}": rf"$\lambda_{name}$ ({unit})" for name, unit in units.items()}
    return _panels(history(solution), "Costates", labels)


def coast(flown: Coast) -> Figure:
    """The mean elements of a coast."""
    labels = {
        "perigee_alt_km": "perigee altitude (km)",
        "apogee_alt_km": "apogee altitude (km)",
        "e": "eccentricity (–)",
        "i_deg": "inclination (deg)",
        "raan_deg": "right ascension of the node (deg)",
        "argp_deg": "argument of perigee (deg)",
    }
    title = f"A coast, to re-entry on {flown.re_entry[:10]}" if flown.re_entry else "A coast"
    # The angles of a low orbit turn some degrees a day, and must be sampled often to be unwrapped.
    table = flown.to_dataframe(max(500, int(flown.days / 8)))
    return _panels(with_drawable_angles(table), title, labels)
