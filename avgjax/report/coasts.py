"""The page of a coast."""

from typing import TYPE_CHECKING, Any

from avgjax.io.case import to_tables, without_defaults
from avgjax.problem.coast_case import CoastCase
from avgjax.report.histories import draw_history, orbit_in_words
from avgjax.report.page import Page, case_file
from avgjax.views.histories import with_drawable_angles

if TYPE_CHECKING:
    import pandas


def of_a_coast(case: CoastCase, summary: dict[str, Any], history: "pandas.DataFrame") -> Page:
    date = summary["re_entry"]
    verdict = f"It re-enters on {date[:10]}" if date else "It is still in orbit at the end"
    page = Page(f"{case.initial.names[0] or 'Coast'}: from {case.epoch[:10]}", verdict, True)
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
    })  # fmt: skip
    draw_history(page, with_drawable_angles(history), case, "Mean")
    if case.acceleration is None:
        page.heading("The inputs", "Save this as case.toml, and run: avgjax coast case.toml")
        page.case(case_file(without_defaults(to_tables(case))))
    return page
