"""The panels of elements over time, which the pages of a transfer and of a coast share."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from avgjax.astro.dates import to_utc
from avgjax.constants import DAY_S
from avgjax.problem.orbiter import Orbiter
from avgjax.report.page import LEGEND, Page, plain
from avgjax.views.style import BLUE, ORANGE, TIME_LABEL, label

if TYPE_CHECKING:
    import pandas

# Each panel's title, and the limit that is drawn in it.
_PANELS = {
    "perigee_alt_km": ("perigee (km)", "min_perigee_alt_km"),
    "apogee_alt_km": ("apogee (km)", "max_apogee_alt_km"),
    "a_km": ("a (km)", ""),
    "e": ("eccentricity", ""),
    "i_deg": ("inclination (°)", ""),
    "raan_deg": ("node (°)", ""),
    "argp_deg": ("perigee's arg. (°)", ""),
    "mass_kg": ("mass (kg)", "dry_mass_kg"),
    "power_w": ("arrays' power (W)", ""),
    "proton_fluence_cm2": ("protons (1/cm²)", "max_proton_fluence_cm2"),
    "equivalent_fluence_cm2": ("equivalent protons (1/cm²)", ""),
}


def orbit_in_words(orbit: Mapping[str, Any], radius_km: float) -> str:
    low, high = (orbit["a_km"] * (1 + side * orbit["e"]) - radius_km for side in (-1, 1))
    return f"{low:,.0f} × {high:,.0f} km at {orbit['i_deg']:.1f}°"


def _dates(case: Orbiter, days: list[float]) -> list[str]:
    return [date[:16] for date in to_utc(case.epoch_et + DAY_S * np.array(days))]


def draw_history(
    page: Page, table: "pandas.DataFrame", case: Orbiter, kind: str, is_dated: bool = False
) -> None:
    """`kind` says whether the elements are mean or osculating."""
    names = [name for name in _PANELS if name in table and table[name].notna().to_numpy().any()]
    days, traces = plain(table["days"]), []
    times = _dates(case, days) if is_dated else days
    values = {"day": days} | ({"date (UTC)": times} if is_dated else {})
    cursor = {"type": "line", "x0": times[0], "x1": times[0], "yref": "paper", "y0": 0, "y1": 1}
    layout: dict = {"shapes": [cursor | {"line": {"color": BLUE, "width": 1, "dash": "dot"}}]}
    for place, name in enumerate(names, start=1):
        title, key = _PANELS[name]
        axis = str(place) if place > 1 else ""
        figures, mode = table[name].to_numpy(), "lines"
        if name in ("raan_deg", "argp_deg") and np.nanmax(abs(figures)) > 360:
            figures, mode = figures % 360, "markers"  # a line would cross the panel at each turn
        values[title] = plain(figures, 7)
        trace = {"x": times, "xaxis": f"x{axis}", "yaxis": f"y{axis}", "mode": "lines"}
        line = {"y": values[title], "name": title, "line": {"color": BLUE}, "showlegend": False}
        line |= {"mode": mode, "marker": {"color": BLUE, "size": 3}}
        line["hovertemplate"] = (
            f"{'' if is_dated else 'day '}%{{x}}<br>{title}: %{{y}}<extra></extra>"
        )
        layout[f"xaxis{axis}"] = {"matches": "x"} if axis else {}
        traces.append(trace | line)
        if limit := getattr(case, key, None) or getattr(case.spacecraft, key, None):
            dashed = {"color": ORANGE, "dash": "dash", "width": 1.5}
            traces.append(trace | {"y": [limit] * len(days), "name": label(key), "line": dashed})
        layout[f"yaxis{axis}"] = {
            "title": {"text": title, "font": {"size": 12}},
            "exponentformat": "e",
            "minexponent": 6,
            "automargin": True,
            "zeroline": False,
        }
    layout[f"xaxis{len(names)}"]["title"] = {"text": "date (UTC)" if is_dated else TIME_LABEL}
    layout |= {
        "grid": {"rows": len(names), "columns": 1, "ygap": 0.3, "pattern": "independent"},
        "hovermode": "x",
        "showlegend": True,
        "legend": LEGEND,
    }
    page.heading("Over time", f"{kind} elements. A dashed line is a limit.")
    page.figure("history", traces, layout, f"{5 + 8.5 * len(names)}rem", values)
