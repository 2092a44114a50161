"""The page of a mission's budget."""

from html import escape
from typing import Any

import numpy as np

from avgjax.io.case import without_defaults
from avgjax.report.page import LEGEND, Page, case_file, in_words, plain
from avgjax.views.style import BLUE, label

_COLUMNS = {
    "name": "leg",
    "kind": "kind",
    "start": "start (UTC)",
    "days": "days",
    "delta_v_m_s": "Δv (m/s)",
    "propellant_kg": "propellant (kg)",
    "dropped_kg": "dropped (kg)",
    "mass_left_kg": "mass left (kg)",
}


_OF_A_SATELLITE = {
    "plane": "plane",
    "slot": "slot",
    "in_service": "in service (UTC)",
    "propellant_kg": "propellant (kg)",
    "raan_deg": "node (°)",
    "phase_deg": "phase (°)",
}


def _planes(page: Page, histories: dict[int, Any]) -> None:
    """Each plane's first satellite, up to its arrival."""
    last = max(histories.values(), key=lambda table: table["days"].iloc[-1])
    turning = np.diff(np.unwrap(last["raan_deg"], period=360))[-1] / np.diff(last["days"])[-1]
    curves = {
        "height (km)": lambda x: (x["perigee_alt_km"] + x["apogee_alt_km"]) / 2,
        "node, less the pattern's turning (°)": lambda x: np.unwrap(
            x["raan_deg"] - turning * x["days"], period=360
        ),
    }
    for (name, curve), title in zip(curves.items(), ("heights", "nodes"), strict=True):
        traces, values = [], {"plane": [], "days": [], name: []}
        for plane, table in histories.items():
            days, figures = plain(table["days"]), plain(curve(table))
            traces.append({"type": "scatter", "name": f"plane {plane}", "x": days, "y": figures})
            for column, more in zip(
                values.values(), ([plane] * len(days), days, figures), strict=True
            ):
                column += more
        axes = {"xaxis": "days into the deploy", "yaxis": name}
        layout = {axis: {"title": {"text": text}} for axis, text in axes.items()}
        page.heading(f"The planes' {title}", "Each line ends when that plane is in service.")
        page.figure(title, traces, layout | {"showlegend": True, "legend": LEGEND}, "22rem", values)


def of_a_budget(
    summary: dict[str, Any],
    rows: list[dict],
    notes: list[str],
    start: dict,
    own: dict,
    planes: dict,
) -> Page:
    """`start` and `own` are the mission's tables, and `planes` a history for each of a deploy's."""
    legs, status = summary["legs"], summary["status"]
    page = Page("Mission budget", in_words(status), status == "converged", summary["message"])
    page.model(summary["model"])
    page.warnings(summary["warnings"])
    launch = {"mass at launch (kg)": "mass_kg", "apogee at launch (km)": "apogee_alt_km"}
    totals = ("days", "propellant_kg", "final_mass_kg", "delta_v_km_s")
    figures = {text: summary["launch"][key] for text, key in launch.items()}
    page.key_figures(figures | {label(name): summary[name] for name in totals})
    page.heading("The legs", "The total propellant includes the margin and the residuals.")
    page.table(list(_COLUMNS.values()), [[row.get(key, "") for key in _COLUMNS] for row in rows])
    for note in notes:
        page.paragraph(note[0].upper() + note[1:] + ".")
    if legs:
        bars = {
            "type": "bar",
            "orientation": "h",
            "marker": {"color": BLUE},
            "hovertemplate": "%{y}: %{x:.4g} kg of propellant<extra></extra>",
        }
        bars |= {
            "y": [escape(f"{n}. {leg['name']:.24}") for n, leg in enumerate(legs, start=1)],
            "x": [leg["propellant_kg"] for leg in legs],
        }
        layout = {
            "xaxis": {"title": {"text": label("propellant_kg")}},
            "yaxis": {
                "type": "category",
                "automargin": True,
                "autorange": "reversed",
                "dtick": 1,
            },
        }
        page.heading("Where the propellant goes")
        values = {"leg": [leg["name"] for leg in legs], label("propellant_kg"): bars["x"]}
        page.figure("legs", [bars], layout, f"{6 + 2 * len(legs)}rem", values)
    if planes:
        _planes(page, planes)
        fleet = [satellite for leg in legs for satellite in leg.get("satellites", ())]
        page.heading("The satellites", "The angles are at the deploy's end.")
        page.table(
            list(_OF_A_SATELLITE.values()), [[x[key] for key in _OF_A_SATELLITE] for x in fleet]
        )
    page.heading("The inputs", "Save this as case.toml, and run: avgjax mission case.toml")
    page.case(case_file(without_defaults(start) | own))
    return page
