"""The page of a mission's budget."""

from typing import Any

from avgjax.io.case import without_defaults
from avgjax.report.page import Page, case_file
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


def of_a_budget(
    summary: dict[str, Any], rows: list[dict], notes: list[str], start: dict, own: dict
) -> Page:
    """`start` and `own` are the mission's tables."""
    legs, status = summary["legs"], summary["status"].replace("_", " ")
    verdict = ": ".join(filter(None, (status, summary["message"])))
    page = Page("Mission budget", verdict, summary["status"] == "converged")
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
            "name": "propellant (kg)",
        }
        bars |= {"y": list(range(1, len(legs) + 1)), "x": [leg["propellant_kg"] for leg in legs]}
        layout = {
            "xaxis": {"title": {"text": label("propellant_kg")}},
            "yaxis": {
                "title": {"text": "leg, in the order flown"},
                "autorange": "reversed",
                "dtick": 1,
            },
        }
        page.heading("Where the propellant goes")
        values = {"leg": [leg["name"] for leg in legs], label("propellant_kg"): bars["x"]}
        page.figure("legs", [bars], layout, f"{6 + 2 * len(legs)}rem", values)
    page.heading("The inputs", "Save this as case.toml, and run: avgjax mission case.toml")
    page.case(case_file(without_defaults(start) | own))
    return page
