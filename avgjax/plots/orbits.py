"""Where around each orbit the engine thrusts, coasts or is in shadow."""

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from avgjax.api.solution import Solution
from avgjax.astro import elements
from avgjax.cartesian.course import Tracks
from avgjax.dynamics import primer
from avgjax.dynamics.geometry import radius_ratio
from avgjax.dynamics.model import LONGITUDE, TIME, State
from avgjax.dynamics.shadow import shadow_function
from avgjax.flight.survey import survey
from avgjax.plots.style import BLACK, BLUE, MODES, TIME_LABEL, new_figure

_MOST_TURNS = 60  # more would fill the picture


def _along(solution: Solution, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Position in km, S, and an index into `MODES`, for states that have their 18 numbers first."""
    transfer, model, x = solution.transfer, solution.model(), State(*y)
    cos, sin = np.cos(y[LONGITUDE]), np.sin(y[LONGITUDE])
    inverse_w = 1 / radius_ratio(x, cos, sin)
    S = np.asarray(primer.switching(x, primer.primer_square(x, cos, sin, model), inverse_w, model))
    if not solution.unaveraged:
        states = solution.states(np.linspace(0, solution.days, 256))
        S = S + np.interp(y[TIME], states[:, TIME], survey(states, model).surcharge)
    position, km = elements.to_cartesian(y, 1.0, model.pole)[0], transfer.body.radius_km
    sun = Tracks(transfer, model.axes)(y[TIME] * transfer.body.time_unit_s)[:, :3].T / km
    dark = transfer.eclipse & (np.asarray(shadow_function(position, sun, model)) > 0)
    return position * km, S, np.where(dark, 2, (model.smoothing < S) & (not model.always_on))


def _around(solution: Solution, days: np.ndarray, longitudes: np.ndarray) -> np.ndarray:
    """Each day's state at each longitude, the longitudes varying fastest."""
    y = np.repeat(solution.states(days), len(longitudes), axis=0).T
    y[LONGITUDE] = np.tile(longitudes, len(days))
    return y


def _legend(figure: Figure) -> None:
    patches = [Patch(color=colour, label=name) for name, colour in MODES.items()]
    figure.legend(handles=patches, loc="outside lower center", ncols=3, frameon=False)


def spiral(solution: Solution) -> Figure:
    """The transfer in three dimensions. A long one is drawn with fewer turns than it has."""
    solution.require()
    states = solution.states(np.linspace(0, solution.days, 256))
    L, turns = states[:, LONGITUDE], min(solution.revolutions, _MOST_TURNS)
    even = np.linspace(L[0], L[-1], int(360 * turns) + 2)
    y = np.array([np.interp(even, L, column) for column in states.T])
    y[LONGITUDE] = L[0] + np.linspace(0, 2 * np.pi * turns, len(even))
    position, _, mode = _along(solution, y)
    drawn = f" ({_MOST_TURNS} drawn)" if turns < solution.revolutions else ""
    figure = new_figure(f"{solution.revolutions:.0f} revolutions{drawn}, {solution.days:.4g} days, "
                        f"{solution.propellant_kg:.4g} kg of propellant", 8, 6)  # fmt: skip
    axes = figure.add_subplot(projection="3d", computed_zorder=False)
    assert isinstance(axes, Axes3D)
    points, radius = position.T / 1e3, solution.transfer.body.radius_km / 1e3
    cuts = [0, *(np.flatnonzero(np.diff(mode)) + 1), len(mode) - 1]
    lines = [points[start : end + 1] for start, end in zip(cuts, cuts[1:], strict=False)]
    colours = np.array(list(MODES.values()))[mode[cuts[:-1]]]
    east, down = np.meshgrid(np.linspace(0, 2 * np.pi, 37), np.linspace(0, np.pi, 19))
    globe = radius * np.array(
        [np.cos(east) * np.sin(down), np.sin(east) * np.sin(down), np.cos(down)]
    )
    axes.plot_surface(*globe, color=BLUE, alpha=0.6, linewidth=0)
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
    _legend(figure)
    return figure


def arcs(solution: Solution) -> Figure:
    """Thrust, coast and eclipse, by true longitude against time."""
    solution.require()
    days, degrees = np.linspace(0, solution.days, 512), np.arange(0.25, 360, 0.5)
    mode = _along(solution, _around(solution, days, np.radians(degrees)))[2]
    figure = new_figure("Thrust, coast and eclipse arcs")
    axes = figure.subplots()
    colours = ListedColormap(list(MODES.values()))
    extent = (0, solution.days or 1, 0, 360)
    axes.imshow(mode.reshape(len(days), -1).T, colours, vmin=0, vmax=2, origin="lower",
                extent=extent, aspect="auto", interpolation_stage="rgba")  # fmt: skip
    axes.set(xlabel=TIME_LABEL, ylabel="true longitude (deg)", yticks=range(0, 361, 90))
    _legend(figure)
    return figure


def switching(solution: Solution, days: float | list[float] | None = None) -> Figure:
    """S around one orbit on each of these days; by default at the start, middle and end."""
    solution.require()
    times = np.linspace(0, solution.days, 3) if days is None else np.atleast_1d(days)
    degrees = np.linspace(0, 360, 1441)
    _, S, mode = _along(solution, _around(solution, times, np.radians(degrees)))
    figure = new_figure("Switching function: the engine is on below zero, in sunlight", 10, 3.8)
    panels = figure.subplots(1, len(times), sharey=True, squeeze=False)[0]
    for axes, day, values, modes in zip(
        panels, times, *(np.split(a, len(times)) for a in (S, mode)), strict=True
    ):
        for index, colour in enumerate(MODES.values()):
            axes.fill_between(degrees, values, where=modes == index, color=colour, linewidth=0)
        axes.plot(degrees, values, color=BLACK, linewidth=1)
        axes.set(title=f"day {day:.4g}", xlabel="true longitude (deg)", xticks=range(0, 361, 90))
        axes.grid(alpha=0.3)
    panels[0].set_ylabel("S (–)")
    _legend(figure)
    return figure
