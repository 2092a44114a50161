"""The page of a sweep, and of dispersions."""

import json
from collections import Counter
from html import escape
from typing import Any

import numpy as np
import xarray

from avgjax.io.case import TABLES, without_defaults
from avgjax.io.sweep_store import OF_A_COAST, case_of, model_keys_of
from avgjax.problem.parameters import PLACES
from avgjax.problem.sources import ALTITUDES
from avgjax.report.page import Page, case_file, dates_of, in_words, plain
from avgjax.views.style import BLUE, ORANGE, label

_CAUSES = {
    "infeasible": ("infeasible: no transfer meets its days and limits", "#777777"),
    "not_converged": ("no solution was found", ORANGE),
    "invalid": ("its inputs contradict each other", "#CC79A7"),
    "": ("not yet solved", "#BBBBBB"),
}
_DRAWN = {
    "seed": "seed",
    "thrust-sigma": "thrust, 1σ (share)",
    "pointing-sigma-deg": "pointing, 1σ (°)",
    "outages-per-year": "outages a year",
    "density-sigma": "air's density, 1σ (share)",
}
# In the order of `Faults`, with what each is when it is not given. The pointing has no flag.
_FAULTS = {
    "thrust-scale": 1, "": None, "outage": [], "density-scale": 1, "density-sigma": 0,
    "position-sigma-km": 0, "velocity-sigma-m-s": 0,
}  # fmt: skip
_RUNS_FOR_A_PERCENTILE = 300  # which puts three beyond each
_PERCENTILES = {"least": 0, "1%": 1, "10%": 10, "median": 50, "90%": 90, "99%": 99, "most": 100}


def _template(case: dict[str, Any], names: list[str]) -> str:
    """The case file, with "@name" where a member's own number goes."""
    orbit, radius = case["initial"], case["body"]["radius_km"]
    if any(f"initial_{key}" in names for key in ALTITUDES):
        size, e = orbit.pop("a_km"), orbit.pop("e")
        orbit |= {
            "perigee_alt_km": size * (1 - e) - radius,
            "apogee_alt_km": size * (1 + e) - radius,
        }
    for name in names:
        owner, key = PLACES[name]
        owner = owner or ("model" if key in TABLES["model"] else "")
        (case[owner] if owner else case)[key] = f"@{name}"
    return case_file(without_defaults(case))


def _flat(table: xarray.Dataset, name: str) -> np.ndarray:
    shaped = table["status"]
    return table[name].broadcast_like(shaped).transpose(*shaped.dims).values.ravel()


def _cells(values: np.ndarray, digits: int) -> list:
    if values.dtype.kind == "M":
        return [text.replace("T", " ") for text in np.datetime_as_string(values, "s")]
    return plain(values, digits) if values.dtype.kind in "fiu" else list(map(str, values))


def _menu(name: str, text: str, options: dict[str, str], chosen: str) -> str:
    listed = (
        f'<option value="{escape(value)}"{" selected" * (value == chosen)}>{escape(shown)}</option>'
        for value, shown in options.items()
    )
    return f'<label>{escape(text)} <select id="{escape(name)}">{"".join(listed)}</select></label>'


def _counts(table: xarray.Dataset, good: str) -> tuple[int, str]:
    counts = Counter(map(str, table["status"].values.ravel()))
    count = counts.pop(good, 0)
    words = {name: name.replace("re_", "re-").replace("_", " ") for name in counts}
    return count, "".join(f"; {n:,} {words[name]}" for name, n in counts.items())


def of_sweep(table: xarray.Dataset) -> Page:
    is_grid = "case" not in table.dims
    dims = [str(dim) for dim in table["status"].dims]
    table = (
        table.sortby(dims)
        if is_grid
        else table.assign_coords(case=np.arange(table.sizes["case"]) + 1)
    )
    is_of_coasts = table.attrs.get("study") == OF_A_COAST
    count, others = _counts(table, "ok" if is_of_coasts else "converged")
    verdict = (
        f"{count:,} of {table['status'].size:,} {'stay in orbit' if is_of_coasts else 'solved'}"
    )
    page = Page("Trade study", verdict + others, count > 0 or is_of_coasts)
    page.model(model_keys_of(table))
    inputs = [str(name) for name in table.coords if name in PLACES]
    given = [
        str(name) for name in table.coords if name != "epoch_et" or "epoch" not in table.coords
    ]
    results = [
        str(name)
        for name, values in table.data_vars.items()
        if values.dtype.kind == "f"
        and not str(name).startswith("lambda_")
        and values.notnull().any()
    ]
    if "days" in results:  # in minimum time the two are one
        results.remove("flight_days")
    columns = {name: _cells(_flat(table, name), 12) for name in given}
    columns |= {name: _cells(_flat(table, name), 7) for name in ("status", *results)}
    labels = {name: label(name, table[name].attrs.get("units", "1")) for name in columns}
    labels |= {name: name for name in columns if table[name].dtype.kind in "UO"}
    axes = (
        sorted(dims, key=lambda dim: table.sizes[dim] == 1)
        if is_grid
        else [name for name in given if table[name].dtype.kind not in "UO"]
    )
    cost = "days" if table.attrs.get("objective") == "time" else "propellant_kg"
    cost = "years" if is_of_coasts else cost
    choices = {name: labels[name] for name in axes}
    second = axes[1] if is_grid and len(axes) > 1 and table.sizes[axes[1]] > 1 else ""
    menus = [
        _menu("quantity", "Show", {name: labels[name] for name in results or ["status"]}, cost),
        _menu("x", "against", choices, axes[0]),
        _menu("y", "and", {"": "nothing else"} | choices, second),
    ]
    for name in axes if is_grid else ():
        texts = [str(cell) for cell in dict.fromkeys(columns[name])]
        menus.append(
            _menu(f"at-{name}", f"at {labels[name]}", {t: t for t in texts}, texts[len(texts) // 2])
        )
    page.parts.append(f'<div class="controls">{"".join(menus)}</div>')
    page.parts.append('<p id="chosen" role="status"></p>')
    page.figure("map", [], {}, "min(30rem, 110vw)", {})
    page.heading("One member", "Click a member in the plot, or choose it in the table of values.")
    page.parts.append('<dl id="member" class="figures"></dl>')
    case = case_of(table)
    page.data["sweep"] = {
        "columns": columns,
        "labels": labels,
        "grid": axes if is_grid else [],
        "causes": _CAUSES,
        "chosen": int(np.argmin(np.nan_to_num(_flat(table, cost), nan=np.inf))),
        "inputs": {
            name: dates_of(_flat(table, name))
            if name.endswith("_et")
            else _flat(table, name).tolist()
            for name in inputs
        },
        "case": case and _template(case, inputs),
    }
    if case:
        page.case("")
    return page


def _spread(page: Page, name: str, values: np.ndarray) -> None:
    lines = [
        {
            "type": "line",
            **dict.fromkeys(("x0", "x1"), float(np.percentile(values, share))),
            **{"yref": "paper", "y0": 0, "y1": 1, "line": {"color": ORANGE, "dash": "dash"}},
            "label": {
                "text": f"{share}%",
                "textposition": "end",
                "textangle": 0,
                "yanchor": "bottom",
            },
        }
        for share in ((50, 99) if np.ptp(values) > 1e-9 else ())
    ]
    trace = {"type": "histogram", "x": plain(values, 7), "marker": {"color": BLUE}, "nbinsx": 30}
    trace["hovertemplate"] = f"{label(name)} %{{x}}: %{{y}} runs<extra></extra>"
    layout = {"xaxis": {"title": {"text": label(name)}}, "yaxis": {"title": {"text": "runs"}}}
    page.figure(
        name,
        [trace],
        layout | {"shapes": lines, "bargap": 0.05},
        "17rem",
        {label(name): trace["x"]},
    )


def _drawn(table: xarray.Dataset) -> dict[str, Any]:
    """By the command's flags. The study's name lists what its runs were drawn from."""
    numbers = json.loads(str(table.attrs.get("study", "")).removeprefix("dispersions ") or "[]")
    drawn = dict(zip(_DRAWN, numbers[:4], strict=False))
    faults = dict(zip(_FAULTS, numbers[4] if numbers[4:] else (), strict=False))
    return drawn | {flag: x for flag, x in faults.items() if x != _FAULTS[flag] and flag}


def _command(runs: int, drawn: dict[str, Any]) -> str:
    outages = [f"{day!r}:{days!r}" for day, days in drawn.get("outage", ())]
    flags = (
        f"--{flag} {' '.join(outages) if flag == 'outage' else x}" for flag, x in drawn.items()
    )
    return f"avgjax fly case.toml --runs {runs} {' '.join(flags)}"


def _failed_runs(page: Page, table: xarray.Dataset) -> None:
    failed = table.isel(run=~table["arrived"].values)
    names = [name for name in ("thrust_scale", "pointing_deg", "outage_days") if name in failed]
    ends = map(in_words, failed["status"].values.tolist())
    columns = (failed[name].values.tolist() for name in names)
    page.heading("The runs that do not arrive", "With the faults that each drew.")
    rows = zip(failed["run"].values.tolist(), ends, *columns, strict=True)
    page.table(["run", "how it ended", *map(label, names)], rows)


def of_dispersions(table: xarray.Dataset) -> Page:
    count, others = _counts(table, "arrived")
    size = table["status"].size
    page = Page("Dispersions", f"{count:,} of {size:,} runs arrive{others}", count == size)
    page.model(model_keys_of(table))
    if drawn := _drawn(table):
        page.key_figures({text: drawn.get(flag) for flag, text in _DRAWN.items()})
    if count < size:
        _failed_runs(page, table)
    if count:
        names = ("propellant_kg", "days", "final_mass_kg")
        spreads = {name: table[name].values[table["arrived"].values] for name in names}
        page.heading("The spreads", "Of the runs that arrive.")
        if count < _RUNS_FOR_A_PERCENTILE:
            page.warnings([
                f"Only {count} runs arrive, so the 1% and 99% values are little more than the "
                f"least and the most. They need {_RUNS_FOR_A_PERCENTILE} runs or more."
            ])  # fmt: skip
        shares = list(_PERCENTILES.values())
        rows = [[label(name), *np.percentile(values, shares)] for name, values in spreads.items()]
        page.table(["", *_PERCENTILES], rows)
        for name in names[:2]:
            _spread(page, name, spreads[name])
    if case := case_of(table):
        page.heading("The inputs", f"Save this as case.toml, and run: {_command(size, drawn)}")
        page.case(case_file(without_defaults(case)))
    return page
