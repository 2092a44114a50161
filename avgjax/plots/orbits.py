"""Where around each orbit the engine thrusts, coasts or is in shadow."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from avgjax.api.solution import Solution
from avgjax.plots.style import new_figure
from avgjax.views import orbits
from avgjax.views.histories import history
from avgjax.views.orbits import MODES, MOST_TURNS
from avgjax.views.style import BLACK, BLUE, MODE_COLOURS, TIME_LABEL


def _legend(figure: Figure, mode: np.ndarray) -> None:
    patches = [Patch(color=MODE_COLOURS[n], label=MODES[n]) for n in orbits.shown_modes(mode)]
    figure.legend(handles=patches, loc="outside lower center", ncols=len(patches), frameon=False)


def spiral(solution: Solution) -> Figure:
    """The transfer in three dimensions. A long one is drawn with fewer turns than it has."""
    solution.require()
    position, _, mode, _ = orbits.spiral(solution, 360)
    drawn = f" ({MOST_TURNS} drawn)" if solution.revolutions > MOST_TURNS else ""
    figure = new_figure(f"{solution.revolutions:.0f} revolutions{drawn}, {solution.days:.4g} days, "
                        f"{solution.propellant_kg:.4g} kg of propellant", 8, 6)  # fmt: skip
    axes = figure.add_subplot(projection="3d", computed_zorder=False)
    assert isinstance(axes, Axes3D)
    points, radius = position.T / 1e3, solution.transfer.body.radius_km / 1e3
    cuts = [0, *(np.flatnonzero(np.diff(mode)) + 1), len(mode) - 1]
    lines = [points[start : end + 1] for start, end in zip(cuts, cuts[1:], strict=False)]
    colours = np.array(MODE_COLOURS)[mode[cuts[:-1]]]
    axes.plot_surface(*orbits.globe(radius), color=BLUE, alpha=0.6, linewidth=0)
    axes.add_collection(Line3DCollection(lines, colors=colours, linewidths=0.8), autolim=False)
    low, high = np.minimum(points.min(0), -radius), np.maximum(points.max(0), radius)
    for axis, name, ends in zip(
        (axes.xaxis, axes.yaxis, axes.zaxis), "xyz", zip(low, high, strict=True), strict=True
    ):
        axes.set(
            **{f"{name}lim": ends, f"{name}label": f"{solution.transfer.equator} {name} (1000 km)"}
        )
        axis.labelpad = 12
        axis.set_major_locator(MaxNLocator(3 if name == "z" else 6))
    axes.set_box_aspect(high - low, zoom=0.9)  # pyright: ignore[reportArgumentType]
    axes.view_init(28, -125)
    _legend(figure, mode)
    return figure


def arcs(solution: Solution) -> Figure:
    """Thrust, coast and eclipse, by true longitude against time."""
    solution.require()
    days, degrees = np.linspace(0, solution.days, 512), np.arange(0.25, 360, 0.5)
    mode = orbits.around(solution, days, degrees).mode
    figure = new_figure("Thrust, coast and eclipse arcs")
    axes = figure.subplots()
    colours = ListedColormap(MODE_COLOURS)
    extent = (0, solution.days or 1, 0, 360)
    axes.imshow(mode.T, colours, vmin=0, vmax=len(MODES) - 1, origin="lower",
                extent=extent, aspect="auto", interpolation_stage="rgba")  # fmt: skip
    axes.set(xlabel=TIME_LABEL, ylabel="true longitude (deg)", yticks=range(0, 361, 90))
    _legend(figure, mode)
    return figure


def engine(solution: Solution) -> Figure:
    """The thrust of the operating point around each revolution, and the arrays' power."""
    solution.require()
    days, degrees = np.linspace(0, solution.days, 512), np.arange(0.25, 360, 0.5)
    thrust, table = orbits.around(solution, days, degrees).thrust_n, history(solution)
    figure = new_figure("The engine's operating point", 8, 6)
    panels = figure.subplots(1 + ("power_w" in table), sharex=True, squeeze=False)[:, 0]
    image = panels[0].imshow(
        np.where(thrust > 0, thrust, np.nan).T,
        origin="lower",
        extent=(0, solution.days or 1, 0, 360),
        aspect="auto",
        interpolation_stage="rgba",
    )
    figure.colorbar(image, label="thrust (N); white is off")
    panels[0].set(ylabel="true longitude (deg)", yticks=range(0, 361, 90))
    for axes in panels[1:]:
        axes.plot(table["days"], table["power_w"], color=BLUE)
        axes.set_ylabel("power from the arrays (W)")
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel(TIME_LABEL)
    return figure


def switching(solution: Solution, days: float | list[float] | None = None) -> Figure:
    """S around one orbit on each of these days; by default at the start, middle and end."""
    solution.require()
    times = np.linspace(0, solution.days, 3) if days is None else np.atleast_1d(days)
    degrees = np.linspace(0, 360, 1441)
    _, S, mode, _ = orbits.around(solution, times, degrees)
    figure = new_figure("Switching function: the engine is on below zero, in sunlight", 10, 3.8)
    panels = figure.subplots(1, len(times), sharey=True, squeeze=False)[0]
    for axes, day, values, modes in zip(panels, times, S, mode, strict=True):
        for index, colour in enumerate(MODE_COLOURS):
            axes.fill_between(degrees, values, where=modes == index, color=colour, linewidth=0)
        axes.plot(degrees, values, color=BLACK, linewidth=1)
        axes.set(title=f"day {day:.4g}", xlabel="true longitude (deg)", xticks=range(0, 361, 90))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("S (–)")
    _legend(figure, mode)
    return figure
