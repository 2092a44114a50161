"""Figures of a solution or a sweep. Each function returns a Matplotlib Figure and shows nothing."""

from avgjax.plots.histories import coast, costates, elements
from avgjax.plots.orbits import arcs, engine, spiral, switching
from avgjax.plots.spreads import dispersions
from avgjax.plots.trades import trade

__all__ = [
    "arcs",
    "coast",
    "costates",
    "dispersions",
    "elements",
    "engine",
    "spiral",
    "switching",
    "trade",
]
