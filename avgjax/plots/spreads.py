"""Dispersed flights: what each spent, and when it arrived."""

import numpy as np
import xarray
from matplotlib.figure import Figure

from avgjax.plots.style import new_figure
from avgjax.views.style import BLUE, ORANGE


def dispersions(table: xarray.Dataset) -> Figure:
    """Each run's propellant against its days, with their 99th percentiles."""
    arrived = table["arrived"].values
    days, spent = (table[name].values[arrived] for name in ("days", "propellant_kg"))
    figure = new_figure(f"{arrived.sum()} of {arrived.size} runs arrive", 10, 4.2)
    cloud, curve = figure.subplots(1, 2)
    cloud.plot(days, spent, "o", color=BLUE, markersize=4, alpha=0.7)
    cloud.set(xlabel="flight time (days)", ylabel="propellant (kg)")
    curve.step(
        np.sort(spent), np.arange(1, len(spent) + 1) / max(len(spent), 1), color=BLUE, where="post"
    )
    curve.set(xlabel="propellant (kg)", ylabel="share of the runs that need no more (–)")
    if len(spent):
        line = {"color": ORANGE, "linestyle": "--", "linewidth": 1}
        cloud.axvline(np.percentile(days, 99), **line)
        cloud.axhline(most := np.percentile(spent, 99), **line)
        curve.axvline(most, label=f"99th percentile: {most:.4g} kg", **line)
        curve.legend(frameon=False, loc="lower right")
    for axes in (cloud, curve):
        axes.ticklabel_format(useOffset=False)
        axes.grid(alpha=0.3)
    return figure
