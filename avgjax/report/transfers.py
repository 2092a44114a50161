"""The page of a transfer, and of a plan for one."""

from typing import Any

import numpy as np

from avgjax.io.case import to_tables, without_defaults
from avgjax.problem.outcome import Outcome
from avgjax.report.page import Page, case_file, plain
from avgjax.views import orbits
from avgjax.views.histories import history
from avgjax.views.orbits import MODES, MOST_TURNS
from avgjax.views.style import BLACK, BLUE, MODE_COLOURS, ORANGE, TIME_LABEL, label

_SLIDER_STOPS = 101
_FIGURES = (
    "days", "propellant_kg", "final_mass_kg", "delta_v_km_s", "revolutions", "final_power_w",
    "proton_fluence_cm2",
)  # fmt: skip
# Each panel of the history, with the limit that is drawn in it.
_PANELS = {
    "perigee_alt_km": ("perigee (km)", "min_perigee_alt_km"),
    "apogee_alt_km": ("apogee (km)", "max_apogee_alt_km"),
    "a_km": ("a (km)", ""),
    "e": ("eccentricity", ""),
    "i_deg": ("inclination (°)", ""),
    "raan_deg": ("node (°)", ""),
    "argp_deg": ("perigee's arg. (°)", ""),
    "mass_kg": ("mass (kg)", "dry_mass_kg"),
    "power_w": ("power (W)", ""),
    "proton_fluence_cm2": ("protons (1/cm²)", "max_proton_fluence_cm2"),
}
_LEGEND = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}


def _line(points: np.ndarray, name: str, colour: str, width: float) -> dict:
    axes = dict(zip("xyz", plain(points, 5), strict=True))
    line = {"color": colour, "width": width}
    return {"type": "scatter3d", "mode": "lines", **axes, "name": name, "line": line}


def _spiral(page: Page, solution: Outcome) -> None:
    days = np.linspace(0, solution.days, _SLIDER_STOPS)
    daily = orbits.around(solution, days, np.linspace(0, 360, 121)).position_km.swapaxes(0, 1)
    position, _, mode, _ = orbits.spiral(solution, 120)
    traces = [_line(daily[0], "that day's orbit", BLUE, 7)]
    for index, (name, colour) in enumerate(zip(MODES, MODE_COLOURS, strict=True)):
        is_drawn = (mode == index) | np.append(False, mode[:-1] == index)
        traces.append(_line(np.where(is_drawn, position, np.nan), name, colour, 2))
    globe = plain(orbits.globe(solution.transfer.body.radius_km), 4)
    colours = {"colorscale": [[0, "#6f8fa8"], [1, "#6f8fa8"]], "showscale": False}
    traces.append({"type": "surface", **dict(zip("xyz", globe, strict=True)), **colours})
    reach = 1.02 * np.maximum(np.max(abs(daily), axis=(0, 2)), solution.transfer.body.radius_km)
    scene = {
        f"{name}axis": {"title": {"text": f"{name} (km)"}, "range": [-end, end], "nticks": 4}
        for name, end in zip("xyz", reach.tolist(), strict=True)
    }
    ratios = dict(zip("xyz", (1.25 * reach / reach.max()).tolist(), strict=True))
    scene |= {"aspectratio": ratios, "camera": {"eye": {"x": -0.95, "y": -1.3, "z": 1.0}}}
    thinned = f"{MOST_TURNS} of its {solution.revolutions:.0f} revolutions are drawn. "
    page.heading(
        "The spiral", thinned * bool(solution.revolutions > MOST_TURNS) + "Drag to turn it."
    )
    layout = {"scene": scene, "legend": _LEGEND, "hovermode": False, "uirevision": "kept"}
    page.figure(
        "spiral",
        traces,
        layout | {"margin": dict.fromkeys("lrb", 0) | {"t": 30}},
        "min(32rem, 105vw)",
    )
    page.parts.append(
        '<label class="controls"><output id="day-shown">day 0</output><input id="day" '
        f'type="range" min="0" max="{_SLIDER_STOPS - 1}" value="0" aria-label="day"></label>'
    )
    page.data["slider"] = {"days": plain(days, 4), "orbits": plain(daily, 5)}


def _history(page: Page, solution: Outcome) -> None:
    table, transfer = history(solution), solution.transfer
    names = [name for name in _PANELS if name in table and table[name].notna().to_numpy().any()]
    days, traces = plain(table["days"]), []
    cursor = {"type": "line", "x0": 0, "x1": 0, "yref": "paper", "y0": 0, "y1": 1}
    layout: dict = {"shapes": [cursor | {"line": {"color": BLUE, "width": 1, "dash": "dot"}}]}
    for place, name in enumerate(names, start=1):
        title, key = _PANELS[name]
        axis = str(place) if place > 1 else ""
        trace = {"x": days, "yaxis": f"y{axis}", "mode": "lines"}
        traces.append(trace | {"y": plain(table[name], 7), "name": title, "line": {"color": BLUE}})
        if limit := getattr(transfer, key, None) or getattr(transfer.spacecraft, key, None):
            dashed = {"color": ORANGE, "dash": "dash", "width": 1.5}
            traces.append(trace | {"y": [limit] * len(days), "name": key, "line": dashed})
        titled = {
            "title": {"text": title, "font": {"size": 12}},
            "exponentformat": "e",
            "minexponent": 6,
        }
        layout[f"yaxis{axis}"] = titled | {
            "automargin": True,
            "zeroline": False,
            "fixedrange": True,
        }
    spikes = {"showspikes": True, "spikemode": "across", "spikethickness": 1, "spikecolor": BLACK}
    layout |= {
        "grid": {"rows": len(names), "columns": 1, "ygap": 0.15},
        "xaxis": {"title": {"text": TIME_LABEL}, **spikes},
        "hovermode": "x",
        "hoversubplots": "axis",
        "showlegend": False,
    }
    kind = "Osculating" if solution.unaveraged else "Mean"
    page.heading("Over time", f"{kind} elements. A dashed line is a limit.")
    page.figure("history", traces, layout, f"{5 + 7.5 * len(names)}rem")


def _burns(page: Page, solution: Outcome) -> None:
    days, degrees = np.linspace(0, solution.days, 240), np.arange(1.0, 360, 2)
    found = orbits.around(solution, days, degrees)
    grid = {"type": "heatmap", "x": plain(days), "y": plain(degrees)}
    bands = [[(n + end) / 3, colour] for n, colour in enumerate(MODE_COLOURS) for end in (0, 1)]
    scale = {"colorscale": bands, "zmin": -0.5, "zmax": 2.5, "showscale": False}
    traces = [grid | scale | {"z": found.mode.T.tolist(), "hoverinfo": "x+y"}]
    has_table = solution.transfer.spacecraft.throttle_table is not None
    if has_table:
        thrust = plain(np.where(found.mode == 0, found.thrust_n, np.nan).T, 3)
        bar = {"title": {"text": "thrust (N)", "side": "right"}, "thickness": 14}
        warm = [[0, "#FFD98A"], [1, ORANGE]]
        hover = {"hovertemplate": "day %{x}, %{y}°: %{z} N<extra></extra>", "hoverongaps": False}
        traces.append(grid | hover | {"z": thrust, "colorscale": warm, "colorbar": bar})
    for name, colour in list(zip(MODES, MODE_COLOURS, strict=True))[has_table:]:
        marker = {"color": colour, "symbol": "square", "size": 12}
        traces.append({"x": [None], "y": [None], "mode": "markers", "name": name, "marker": marker})
    layout = {
        "xaxis": {"title": {"text": TIME_LABEL}},
        "yaxis": {"title": {"text": "true longitude (°)"}, "dtick": 90, "range": [0, 360]},
        "legend": _LEGEND,
        "showlegend": True,
    }
    page.heading("Where the engine burns", "Each vertical line goes once around that day's orbit.")
    page.figure("burns", traces, layout, "24rem")


def _transfer(page: Page, solution: Outcome, summary: dict[str, Any]) -> None:
    page.key_figures({label(name): summary.get(name) for name in _FIGURES})
    if solution.converged and solution.days:
        for draw in (_spiral, _history, _burns):
            draw(page, solution)
    if solution.transfer.acceleration is not None:
        page.heading("The inputs", "They hold a Python function, so no case file can give them.")
        return
    page.heading("The inputs", "Save this as case.toml, and run: avgjax solve case.toml")
    page.case(case_file(without_defaults(to_tables(solution.transfer))))


def of_a_plan(
    name: str, summary: dict[str, Any], burns: Any, solution: Outcome, solved: dict[str, Any]
) -> Page:
    """`summary` is the plan's, and `solved` the solution's. `burns` is a table, or None."""
    status = summary["status"]
    verdict = ": ".join(filter(None, (status.replace("_", " "), summary["message"])))
    page = Page(f"Plan for {name or 'a transfer'}", verdict, status in ("under_way", "arrived"))
    page.warnings(summary["warnings"])
    keys = {"commands from": "from", "until": "until", "arrival": "arrival"}
    dates = {text: summary[key] for text, key in keys.items()}
    page.key_figures({
        **{f"{text} (UTC)": date[:16].replace("T", " ") for text, date in dates.items() if date},
        "mass (kg)": summary["mass_kg"],
        "propellant to go (kg)": summary["propellant_to_go_kg"],
        "thrust, of the commanded": summary["thrust_scale"],
        "air, of the model's": summary["density_scale"],
    })  # fmt: skip
    if burns is not None:
        columns = ["start_utc", "end_utc", "duration_s", "mean_thrust_n", "delta_v_m_s"]
        page.heading("The burns to upload")
        page.table(columns, burns.query("kind == 'thrust'")[columns].to_numpy().tolist())
    page.heading("The whole transfer", "As it was first solved.")
    _transfer(page, solution, solved)
    return page


def of_a_solution(solution: Outcome, summary: dict[str, Any]) -> Page:
    transfer = solution.transfer
    name, least = transfer.initial.names[0], transfer.objective.replace("fuel", "propellant")
    title = f"{name or 'Transfer'}: least {least}, from {transfer.epoch[:10]}"
    status = solution.status.replace("_", " ")
    page = Page(title, ": ".join(filter(None, (status, solution.message))), solution.converged)
    page.warnings(solution.warnings)
    _transfer(page, solution, summary)
    return page
