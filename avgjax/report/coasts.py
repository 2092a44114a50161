"""The page of a coast, and the evidence that it keeps out of the protected regions."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from avgjax.astro.space_weather import YEAR_DAYS
from avgjax.io.case import to_tables, without_defaults
from avgjax.lifetime import rules, spread
from avgjax.lifetime.coasting import re_entry_km
from avgjax.problem.coast_case import CoastCase
from avgjax.report.histories import draw_history, orbit_in_words
from avgjax.report.page import Page, case_file, plain
from avgjax.views.histories import with_drawable_angles
from avgjax.views.style import BLUE, ORANGE

if TYPE_CHECKING:
    import pandas


class Evidence(NamedTuple):
    runs: "pandas.DataFrame"
    seed: int
    steady: dict[str, Any] | None  # the summary of the same coast in a steady flux


def _lifetime(summary: dict[str, Any]) -> str:
    return f"{'' if summary['re_entry'] else 'over '}{summary['years']:.2f}"


def _verdict(summary: dict[str, Any]) -> str:
    if "complies" not in summary:
        date = summary["re_entry"]
        return f"It re-enters on {date[:10]}" if date else "It is still in orbit at the end"
    return "It complies" if summary["complies"] else "It is not shown to comply"


def _probability(page: Page, case: CoastCase, summary: dict[str, Any], evidence: Evidence) -> None:
    runs, years = evidence.runs, summary["lifetime_years"]
    page.paragraph(
        f"{round(summary['probability'] * len(runs))} of {len(runs)} runs keep the rule, so its "
        f"probability is at least {summary['probability_low']:.1%} (Wilson's lower bound, at 95%). "
        f"The confidence that is asked for is {summary['confidence']:.0%}."
    )
    page.heading("The lifetime, in years")
    figures = {"in the case's own weather": _lifetime(summary)}
    if evidence.steady:
        figures[f"in a steady F10.7 of {case.f107:g} and ap of {case.ap:g}"] = _lifetime(
            evidence.steady
        )
    lifetimes = np.where(
        runs["status"] == "re_entered", runs["days"].to_numpy() / YEAR_DAYS, np.inf
    )
    for share in (5, 50, 95):
        found = np.percentile(lifetimes, share, method="higher")
        figures[f"in {share}% of the runs, at most"] = (
            f"{found:.2f}" if found < np.inf else "in orbit"
        )
    page.key_figures(figures)
    if len(ended := np.sort(lifetimes[lifetimes < np.inf])):
        x, y = plain(ended), plain(100 * np.arange(1, len(ended) + 1) / len(runs))
        curve = {"x": x, "y": y, "name": "re-entered (%)", "line": {"color": BLUE, "shape": "hv"}}
        limit = {"type": "line", "x0": years, "x1": years, "yref": "paper", "y0": 0, "y1": 1}
        layout = {
            "xaxis": {"title": {"text": "years; the dashed line is the rule's"}},
            "yaxis": {"title": {"text": "runs that have re-entered (%)"}, "range": [0, 102]},
            "shapes": [limit | {"line": {"color": ORANGE, "dash": "dash"}}],
        }
        page.figure("lifetimes", [curve], layout, "18rem", {"years": x, "re-entered (%)": y})


def _assumptions(page: Page, case: CoastCase, summary: dict[str, Any], evidence: Evidence) -> None:
    craft, years = case.spacecraft, f"{summary['lifetime_years']:g} years"
    hull = f"sigma {spread.HULL_SIGMA:.0%}"
    rows = {
        "the rule": f"it re-enters within {years}; or for {rules.CLEAR_YEARS} years it never "
        f"reaches into the GEO region, and reaches into the low one for at most {years}",
        "the low region": f"under {rules.LEO_TOP_KM:,.0f} km",
        "the GEO region": f"within {rules.GEO_HALF_HEIGHT_KM:.0f} km of {rules.GEO_KM:,.0f} km, "
        f"and {rules.GEO_LATITUDE_DEG:.0f}° of the equator",
        "a re-entry": f"the mean perigee falls to {re_entry_km(case):.0f} km",
        "mass": f"{craft.mass_kg:.6g} kg",
        "mean area": "none" if craft.area_m2 is None else f"{craft.area_m2:.6g} m², {hull}",
        "drag coefficient": f"{craft.drag_coefficient:g}, sigma {spread.DRAG_SIGMA:.0%}",
        "reflectivity": f"{craft.reflectivity:g}, {hull}",
        "date": f"{case.epoch}, sigma {spread.DATE_SIGMA_DAYS:g} days",
        "runs": f"{len(evidence.runs)}, with seed {evidence.seed}",
    }
    if evidence.steady:
        rows["solar cycles"] = (
            f"as observed to {case.space_weather.date(case.space_weather.last_observed_day)}; then "
            f"each one's strength has a sigma of {spread.STRENGTH_SIGMA:.0%}, and its length "
            f"one of {12 * spread.TIMING_SIGMA_YEARS:g} months"
        )
    page.heading("The assumptions", "The orbit is the mean one, with the engine off.")
    page.table(["what", "as taken"], rows.items(), wraps=True)
    page.paragraph("The risks of collision and of casualty on the ground are not assessed.")


def of_a_coast(
    case: CoastCase,
    summary: dict[str, Any],
    history: "pandas.DataFrame",
    evidence: Evidence | None = None,
) -> Page:
    title = f"{case.initial.names[0] or 'Coast'}: from {case.epoch[:10]}"
    page = Page(title, _verdict(summary), summary.get("complies", True))
    start, end = (
        orbit_in_words(orbit, case.body.radius_km)
        for orbit in (vars(case.initial), summary["final_orbit"])
    )
    page.paragraph(f"From {start} to {end}, with the engine off.")
    page.model(summary["model"])
    page.warnings(summary["warnings"])
    page.key_figures({
        "time coasted (days)": summary["days"],
        "lowest perigee (km)": summary["min_perigee_alt_km"],
        "highest apogee (km)": summary["max_apogee_alt_km"],
        "in the low region (years)": summary.get("years_in_leo"),
        "in the GEO region (years)": summary.get("years_in_geo"),
    })  # fmt: skip
    flags = ""
    if evidence:
        _probability(page, case, summary, evidence)
        _assumptions(page, case, summary, evidence)
        flags = f" --runs {len(evidence.runs)} --seed {evidence.seed}"
        flags += " --lifetime-years {lifetime_years:g} --confidence {confidence:g}".format(
            **summary
        )
    draw_history(page, with_drawable_angles(history), case, "Mean", is_dated=True)
    if case.acceleration is None:
        page.heading(
            "The inputs", f"Save this as case.toml, and run: avgjax coast case.toml{flags}"
        )
        page.case(case_file(without_defaults(to_tables(case))))
    return page
