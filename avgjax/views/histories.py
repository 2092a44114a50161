"""A solution over time, fit to be drawn."""

from typing import TYPE_CHECKING

import numpy as np

from avgjax.io import history as io_history
from avgjax.problem.outcome import Outcome

if TYPE_CHECKING:
    import pandas


def history(solution: Outcome) -> "pandas.DataFrame":
    return with_drawable_angles(io_history.history(solution, 4000 if solution.unaveraged else 256))


def with_drawable_angles(table: "pandas.DataFrame") -> "pandas.DataFrame":
    """Its angles are unwrapped, and missing where the orbit has no node or no perigee."""
    no_node = np.sin(np.radians(table["i_deg"])) < 1e-4
    for name, undefined in (("raan_deg", no_node), ("argp_deg", no_node | (table["e"] < 1e-4))):
        table.loc[undefined, name] = np.nan
        table.loc[~undefined, name] = np.unwrap(table.loc[~undefined, name], period=360)
    return table
