"""A sweep as a trade curve or a contour map."""

from typing import Any

import numpy as np
import xarray
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from avgjax.errors import InputError
from avgjax.io.sweep_store import OF_A_COAST
from avgjax.plots.style import new_figure
from avgjax.views.style import BLUE, ORANGE, label

_FAILED = {"infeasible": "#CCCCCC", "not solved": ORANGE}


def _label(table: xarray.Dataset, name: str) -> str:
    return label(name, table[name].attrs.get("units", "1"))


def _failures(table: xarray.Dataset) -> dict[str, np.ndarray]:
    infeasible = table["status"].values == "infeasible"
    is_answered = np.isin(table["status"].values, ("converged", "ok", "re_entered"))
    return dict(zip(_FAILED, (infeasible, ~infeasible & ~is_answered), strict=True))


def _curve(axes: Axes, table: xarray.Dataset, x: str, value: str) -> None:
    axes.plot(table[x], table[value], "o" if x == "case" else "o-", color=BLUE, markersize=4)
    for name, failed in _failures(table).items():
        for place in table[x].values[failed]:
            axes.axvline(place, color=_FAILED[name], linewidth=6, zorder=0)
    if "label" in table.coords and table.sizes[x] <= 30 and x == "case":
        labels = [str(text) for text in table["label"].values]
        axes.set_xticks(table[x], labels, rotation=30, ha="right", parse_math=False, usetex=False)
    axes.set_ylabel(_label(table, value))
    axes.grid(alpha=0.3)


def _map(figure: Figure, axes: Axes, table: xarray.Dataset, x: str, y: str, value: str) -> None:
    table = table.transpose(y, x)
    grid: tuple[Any, Any] = (table[x].values, table[y].values)
    for name, failed in _failures(table).items():
        cells = np.where(failed, 1.0, np.nan)
        axes.pcolormesh(*grid, cells, cmap=ListedColormap([_FAILED[name]]), shading="nearest")
    values = table[value].values
    if np.isfinite(values).any():
        mesh = axes.pcolormesh(*grid, values, cmap="viridis", shading="nearest")
        figure.colorbar(mesh, label=_label(table, value))
    if min(values.shape) > 3 and np.unique(values[np.isfinite(values)]).size > 1:
        axes.clabel(axes.contour(*grid, values, 8, colors="white", linewidths=0.7), fontsize=8)
    axes.set_ylabel(_label(table, y))


def trade(table: xarray.Dataset, value: str | None = None) -> Figure:
    """A curve for one axis, a map for two. Further axes are cut at their middle value."""
    is_of_coasts = table.attrs.get("study") == OF_A_COAST
    value = value or ("years" if is_of_coasts else None)
    value = value or ("flight_days" if table.attrs.get("objective") == "time" else "propellant_kg")
    if value not in table.data_vars or value in ("status", "control"):
        raise InputError(f"value is {value!r}: give a result such as propellant_kg")
    dims = sorted(map(str, table["status"].dims), key=lambda dim: table.sizes[dim] == 1)
    if not dims:
        raise InputError("the sweep has no axis left: select less of it")
    shown = dims[: 2 if len(dims) > 1 and table.sizes[dims[1]] > 1 else 1]
    table = table.isel({dim: table.sizes[dim] // 2 for dim in dims[len(shown) :]})
    table = (
        table.sortby([dim for dim in shown if dim in table.coords]) if shown != ["case"] else table
    )
    cuts = [f"{dim} = {str(table[dim].values)[:10]}" for dim in dims[len(shown) :]]
    figure = new_figure(", ".join(["Coasts" if is_of_coasts else "Optimal transfers", *cuts]))
    axes = figure.subplots()
    shown.sort(key=lambda dim: dim != "epoch")
    if len(shown) == 1:
        _curve(axes, table, shown[0], value)
    else:
        _map(figure, axes, table, shown[0], shown[1], value)
    axes.set_xlabel(_label(table, shown[0]))
    if shown[0] == "epoch":
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(axes.xaxis.get_major_locator()))
    if patches := [
        Patch(color=_FAILED[n], label=n) for n, at in _failures(table).items() if at.any()
    ]:
        figure.legend(handles=patches, loc="outside lower center", ncols=2, frameon=False)
    return figure
