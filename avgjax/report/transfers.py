"""The page of a transfer, and of a plan for one."""

from typing import Any, NamedTuple

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.constants import DAY_S
from avgjax.dynamics.model import MASS
from avgjax.io.case import to_tables, without_defaults
from avgjax.problem import canonical
from avgjax.problem.outcome import Outcome
from avgjax.problem.parameters import values_of
from avgjax.problem.transfer import Transfer
from avgjax.report.histories import draw_history, orbit_in_words
from avgjax.report.page import LEGEND, Page, case_file, in_words, plain, to_the_minute
from avgjax.views import orbits
from avgjax.views.histories import history
from avgjax.views.orbits import MODES, MOST_TURNS, THRUST
from avgjax.views.style import BLUE, MODE_COLOURS, ORANGE, TIME_LABEL, label

_MOST_SLIDER_STOPS = 200
_GLOBE = "#6f8fa8"
_FIGURES = (
    "days", "propellant_kg", "final_mass_kg", "delta_v_km_s", "revolutions", "final_power_w",
    "proton_fluence_cm2",
)  # fmt: skip


def _line(points: np.ndarray, name: str, colour: str, width: float) -> dict:
    axes = dict(zip("xyz", plain(points, 5), strict=True))
    line = {"color": colour, "width": width}
    return {"type": "scatter3d", "mode": "lines", **axes, "name": name, "line": line}


def _daily_values(solution: Outcome, days: np.ndarray) -> dict[str, list]:
    transfer, y = solution.transfer, solution.states(days).T
    orbit, radius = canonical.keplerian(transfer, y), transfer.body.radius_km
    times = transfer.epoch_et + days * DAY_S + 30  # so that cutting off the seconds rounds them
    dates = [to_the_minute(to_utc(et)[0]) for et in times]
    return {
        "day": plain(days),
        "date (UTC)": dates,
        "perigee (km)": np.round(orbit["a_km"] * (1 - orbit["e"]) - radius).tolist(),
        "apogee (km)": np.round(orbit["a_km"] * (1 + orbit["e"]) - radius).tolist(),
        "inclination (°)": np.round(orbit["i_deg"], 2).tolist(),
        "mass (kg)": plain(y[MASS]),
    }


def _printed_spiral(position: np.ndarray, mode: np.ndarray, radius_km: float) -> str:
    """From the north, as SVG: a browser prints WebGL's canvas blank."""
    scale = 500 / np.max(abs(position[:2]))
    points = [f"{scale * x:.1f} {-scale * y:.1f}" for x, y in position[:2].T]
    shapes = [f'<circle r="{scale * radius_km:.1f}" fill="{_GLOBE}"/>']
    for index, colour in enumerate(MODE_COLOURS):
        steps = (f"M{points[n]}L{points[n + 1]}" for n in np.flatnonzero(mode[:-1] == index))
        shapes.append(f'<path d="{"".join(steps)}" stroke="{colour}" fill="none"/>')
    return (
        f'<figure class="printed"><svg viewBox="-510 -510 1020 1020">{"".join(shapes)}</svg>'
        "<figcaption>From the north: thrust is orange, or pink on battery; coast is blue, "
        "eclipse black, and a no-burn window grey.</figcaption>"
        "</figure>"
    )


def _spiral(page: Page, solution: Outcome) -> None:
    step = np.ceil(solution.days / _MOST_SLIDER_STOPS)
    days = np.append(np.arange(0, solution.days * (1 - 1e-9), step), solution.days)
    daily = orbits.around(solution, days, np.linspace(0, 360, 121)).position_km.swapaxes(0, 1)
    position, _, mode, _ = orbits.spiral(solution, 120)
    traces = [_line(daily[0], "that day's orbit", BLUE, 7)]
    for n in orbits.shown_modes(mode):
        is_drawn = (mode == n) | np.append(False, mode[:-1] == n)
        traces.append(_line(np.where(is_drawn, position, np.nan), MODES[n], MODE_COLOURS[n], 2))
    globe = plain(orbits.globe(solution.transfer.body.radius_km), 4)
    colours = {"colorscale": [[0, _GLOBE], [1, _GLOBE]], "showscale": False}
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
    layout = {"scene": scene, "legend": LEGEND, "hovermode": False, "uirevision": "kept"}
    page.figure(
        "spiral",
        traces,
        layout | {"margin": dict.fromkeys("lrb", 0) | {"t": 30}},
        "min(32rem, 105vw)",
        _daily_values(solution, days),
    )
    page.parts.append(_printed_spiral(position, mode, solution.transfer.body.radius_km))
    page.parts.append(
        '<label class="controls slider">day <input id="day" type="range" min="0" '
        f'max="{len(days) - 1}" value="0"></label><dl id="day-shown" class="figures slider"></dl>'
    )
    page.data["slider"] = {"days": plain(days), "orbits": plain(daily, 5)}


def _burns(page: Page, solution: Outcome) -> None:
    days, degrees = np.linspace(0, solution.days, 240), np.arange(1.0, 360, 2)
    # A cell on each side of a window's edge puts that edge where it is, however short the window.
    edges = np.add.outer(orbits.days_off(solution).ravel(), [-1e-4, 1e-4]).ravel()
    days = np.unique(
        np.clip(np.append(days, edges), 0, solution.days).round(5).clip(0, solution.days)
    )
    found = orbits.around(solution, days, degrees)
    modes = orbits.shown_modes(found.mode)
    grid = {"type": "heatmap", "x": plain(days, 9), "y": plain(degrees)}
    bands = [[(n + end) / len(MODES), MODE_COLOURS[n]] for n in range(len(MODES)) for end in (0, 1)]
    scale = {"colorscale": bands, "zmin": -0.5, "zmax": len(MODES) - 0.5, "showscale": False}
    where = "day %{x:.2f}, true longitude %{y}°"
    traces = [
        grid | scale | {"z": found.mode.T.tolist(), "hovertemplate": f"{where}<extra></extra>"}
    ]
    has_table = solution.transfer.spacecraft.throttle_table is not None
    if has_table:
        thrust = plain(np.where(found.mode == THRUST, found.thrust_n, np.nan).T, 3)
        bar = {"title": {"text": "thrust (N)", "side": "right"}, "thickness": 14}
        warm = [[0, "#FFD98A"], [1, ORANGE]]
        hover = {"hovertemplate": where + ": %{z} N<extra></extra>", "hoverongaps": False}
        traces.append(grid | hover | {"z": thrust, "colorscale": warm, "colorbar": bar})
    for n in modes[has_table:]:
        marker = {"color": MODE_COLOURS[n], "symbol": "square", "size": 12}
        traces.append(
            {"x": [None], "y": [None], "mode": "markers", "name": MODES[n], "marker": marker}
        )
    layout = {
        "xaxis": {"title": {"text": TIME_LABEL}},
        "yaxis": {"title": {"text": "true longitude (°)"}, "dtick": 90, "range": [0, 360]},
        "legend": LEGEND,
        "showlegend": True,
    }
    page.heading("Where the engine burns", "Each vertical line goes once around that day's orbit.")
    shares = {
        f"share of the longitudes in {MODES[n]}": plain(np.mean(found.mode == n, axis=1), 3)
        for n in modes
    }
    page.figure("burns", traces, layout, "24rem", {"day": plain(days), **shares})


def _windows(page: Page, transfer: Transfer) -> None:
    if transfer.no_burn:
        page.heading("No-burn windows", "The engine must be off in each.")
        rows = ([to_the_minute(date) for date in to_utc(np.array(x))] for x in transfer.no_burn)
        page.table(["from (UTC)", "until (UTC)"], rows)


def _inputs(page: Page, transfer: Transfer, caption: str) -> None:
    if transfer.acceleration is not None:
        page.heading("The inputs", "They hold a Python function, so no case file can give them.")
        return
    page.heading("The inputs", caption)
    page.case(case_file(without_defaults(to_tables(transfer))))


def _transfer(page: Page, solution: Outcome, summary: dict[str, Any]) -> None:
    page.key_figures({label(name): summary.get(name) for name in _FIGURES})
    if solution.converged and solution.days:
        _spiral(page, solution)
        kind = "Osculating" if solution.unaveraged else "Mean"
        draw_history(page, history(solution), solution.transfer, kind)
        _burns(page, solution)


def _target_in_words(transfer: Transfer) -> str:
    return ", ".join(
        f"{label(name.removeprefix('target_'))} {value:.6g}"
        for name, value in values_of(transfer).items()
        if name.startswith("target_") and not name.endswith("_et")
    )


def _from_and_to(solution: Outcome) -> str:
    transfer = solution.transfer
    start = orbit_in_words(vars(transfer.initial), transfer.body.radius_km)
    if solution.converged:
        return f"From {start} to {orbit_in_words(solution.final_orbit, transfer.body.radius_km)}."
    return f"From {start} to: {_target_in_words(transfer)}."


def _misses(page: Page, summary: dict[str, Any]) -> None:
    predicted = summary["predicted_miss"] or {}
    page.heading("How far it is from the target", "The prediction is with no later correction.")
    rows = [[label(key), miss, predicted.get(key, "")] for key, miss in summary["miss"].items()]
    page.table(["", "now", "predicted at the arrival"], rows)


class Present(NamedTuple):
    """What a plan now works from."""

    transfer: Transfer  # with its latest target and windows
    orbit: dict[str, float]
    burns: Any  # a table, or None


def of_a_plan(
    name: str, summary: dict[str, Any], now: Present, solution: Outcome, solved: dict[str, Any]
) -> Page:
    """`summary` is the plan's, and `solved` the solution's."""
    status, transfer, burns = summary["status"], now.transfer, now.burns
    is_good = status in ("under_way", "arrived")
    page = Page(f"Plan for {name or 'a transfer'}", in_words(status), is_good, summary["message"])
    orbit = orbit_in_words(now.orbit, transfer.body.radius_km)
    page.paragraph(f"It is now on {orbit}. Its target is: {_target_in_words(transfer)}.")
    page.model(summary["model"])
    page.warnings(summary["warnings"])
    keys = {"commands from": "state_epoch", "until": "until", "arrival": "arrival"}
    dates = {text: summary[key] for text, key in keys.items()}
    page.key_figures({
        **{f"{text} (UTC)": to_the_minute(date) for text, date in dates.items() if date},
        "mass (kg)": summary["mass_kg"],
        "propellant to go (kg)": summary["propellant_to_go_kg"],
        "thrust, of the commanded": summary["thrust_scale"],
        "air, of the model's": summary["density_scale"],
    })  # fmt: skip
    if burns is not None:
        columns = ["start_utc", "end_utc", "duration_s", "mean_thrust_n", "delta_v_m_s"]
        page.heading("The burns to upload")
        rows = burns.query("kind == 'thrust'")[columns].to_numpy().tolist()
        page.table([label(name) for name in columns], rows)
    _misses(page, summary)
    _windows(page, transfer)
    if transfer.replace(no_burn=solution.transfer.no_burn) == solution.transfer:
        page.heading("The whole transfer", "As it was first solved, before any later window.")
        _transfer(page, solution, solved)
    _inputs(page, transfer, "The case that is now in force, from the first departure.")
    return page


def of_a_solution(solution: Outcome, summary: dict[str, Any]) -> Page:
    transfer = solution.transfer
    name, least = transfer.initial.names[0], transfer.objective.replace("fuel", "propellant")
    title = f"{name or 'Transfer'}: least {least}, from {transfer.epoch[:10]}"
    page = Page(title, in_words(solution.status), solution.converged, solution.message)
    page.paragraph(_from_and_to(solution))
    page.model(summary["model"])
    page.warnings(solution.warnings)
    _transfer(page, solution, summary)
    _windows(page, transfer)
    _inputs(page, transfer, "Save this as case.toml, and run: avgjax solve case.toml")
    return page
