"""A page's parts and their HTML. Whatever is not our own markup is escaped here."""

import json
import os
import re
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from plotly.offline import get_plotlyjs

from avgjax.astro.dates import to_utc
from avgjax.constants import VERSION
from avgjax.files import atomic_write
from avgjax.io.model_line import model_line

# Nothing can be fetched, whatever the page holds. Plotly's 3-D scenes need eval.
_POLICY = (
    "default-src 'none'; script-src 'unsafe-inline' 'unsafe-eval'; style-src 'unsafe-inline'; "
    "img-src data: blob:"
)
LEGEND = {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom"}
_VERDICTS = {
    "converged": "Solved",
    "infeasible": "It cannot be done as asked",
    "not_converged": "No solution was found",
}


def in_words(status: str) -> str:
    return _VERDICTS.get(status, status.replace("_", " ").capitalize())


def to_the_minute(date: str) -> str:
    return date[:16].replace("T", " ")


def plain(values: Any, digits: int = 6) -> list:
    """Nested lists of rounded numbers, with None for NaN."""
    values = np.asarray(values, float)
    rounded = [float(f"{x:.{digits}g}") if np.isfinite(x) else None for x in values.ravel()]
    return np.array(rounded, object).reshape(values.shape).tolist()


def shown(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _aligned(column: Sequence[Any]) -> list[str]:
    """Its numbers have as many decimals as give the largest six digits."""
    sizes = [abs(x) for x in column if isinstance(x, float) and 0 < abs(x) < np.inf]
    if not 1e-3 <= (largest := max(sizes, default=1.0)) < 1e9:
        return [shown(cell) for cell in column]
    decimals = max(0, 5 - int(np.floor(np.log10(largest))))
    return [f"{x:z.{decimals}f}" if isinstance(x, float) else str(x) for x in column]


def _dated(table: dict[str, Any]) -> dict[str, Any]:
    """With `epoch` for `epoch_et`. Text in its place stays, for a sweep's member to fill."""
    dated = {key: _dated(x) if isinstance(x, dict) else x for key, x in table.items()}
    if (et := dated.pop("epoch_et", None)) is None:
        return dated
    return {"epoch": et if isinstance(et, str) else dates_of(et)[0]} | dated


def dates_of(et: Any) -> list[str]:
    return [date.rstrip("0").rstrip(".") for date in to_utc(et, 6)]


def case_file(tables: dict[str, Any]) -> str:
    tables = {name: value for name, value in tables.items() if name != "costates"}
    if isinstance(weather := tables.get("model", {}).get("space_weather"), dict):
        tables["model"] = tables["model"] | {"space_weather": weather["name"]}
    if kernels := tables.get("ephemeris", {}).get("kernels"):
        tables["ephemeris"] = {"kernels": [kernel["name"] for kernel in kernels]}
    if windows := tables.get("no_burn"):
        tables["no_burn"] = [to_utc(np.array(window)) for window in windows]
    text = tomli_w.dumps(_dated(tables))
    # A row of a throttle table reads best on one line.
    return re.sub(r"\[\n {8}(.*)\n {8}(.*)\n {8}(.*),\n {4}\]", r"[\1 \2 \3]", text)


def _asset(name: str) -> str:
    return (files("avgjax.report") / name).read_text("utf-8")


class Page:
    def __init__(self, title: str, verdict: str, is_good: bool, reason: str = "") -> None:
        self.title, self.data = title, {"figures": {}}
        kind = "good" if is_good else "bad"
        self.parts = [f'<h1>{escape(title)}</h1><p class="verdict {kind}">{escape(verdict)}</p>']
        if reason:
            self.paragraph(reason[0].upper() + reason[1:].rstrip(".") + ".")

    def paragraph(self, text: str) -> None:
        self.parts.append(f"<p>{escape(text)}</p>")

    def model(self, keys: dict[str, Any] | None) -> None:
        if keys:
            self.parts.append(f'<p class="caption">The model is {escape(model_line(keys))}.</p>')

    def heading(self, text: str, caption: str = "") -> None:
        self.parts.append(f'<h2>{escape(text)}</h2><p class="caption">{escape(caption)}</p>')

    def warnings(self, texts: Iterable[str]) -> None:
        found = [f'<p class="warning">{escape(text)}</p>' for text in texts if text]
        self.parts += found or ['<p class="caption">There are no warnings.</p>']

    def key_figures(self, figures: dict[str, Any]) -> None:
        cells = (
            f"<div><dt>{escape(name)}</dt><dd>{escape(shown(value))}</dd></div>"
            for name, value in figures.items()
            if value is not None
        )
        self.parts.append(f'<dl class="figures">{"".join(cells)}</dl>')

    def table(
        self, header: Sequence[str], rows: Iterable[Sequence[Any]], wraps: bool = False
    ) -> None:
        """Each cell names its column, so that a phone can show a row as a list."""
        names = [escape(name) for name in header]
        lines = ["".join(f"<th>{name}</th>" for name in names)]
        for row in zip(*map(_aligned, zip(*rows, strict=True)), strict=True):
            cells = zip(names, map(escape, row), strict=True)
            lines.append("".join(f'<td data-name="{name}">{text}</td>' for name, text in cells))
        table = "".join(f"<tr>{line}</tr>" for line in lines)
        self.parts.append(
            f'<div class="scrolls{" wraps" * wraps}" tabindex="0"><table>{table}</table></div>'
        )

    def figure(
        self, name: str, traces: list[dict], layout: dict, height: str, values: dict[str, list]
    ) -> None:
        """`values` are the columns of its table, which a keyboard can reach."""
        # Pairs, since JavaScript would move keys that look like numbers to the front.
        columns = list(values.items())
        self.data["figures"][name] = {"data": traces, "layout": layout, "columns": columns}
        self.parts.append(
            f'<div id="{name}" class="figure" style="height:{height}"></div>'
            f'<details id="{name}-values"><summary>The values, as a table</summary>'
            '<button type="button">Save as CSV</button><div class="scrolls" tabindex="0"></div>'
            "</details>"
        )

    def case(self, text: str) -> None:
        self.parts.append(
            '<button id="copy" type="button">Copy the case</button> '
            '<span id="copied" role="status"></span>'
            f'<pre id="case" class="scrolls">{escape(text)}</pre>'
        )

    def save(self, path: str | os.PathLike) -> None:
        with atomic_write(Path(path)) as temporary:
            temporary.write_text(self.html(), "utf-8")

    def html(self) -> str:
        # With no "<" in it, no text can end the script that holds it.
        data = json.dumps(self.data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
        return "\n".join([
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<title>{escape(self.title)}</title><link rel="icon" href="data:,">',
            f"<style>{_asset('page.css')}</style></head><body><main>",
            *self.parts,
            f"<footer>Made by avgjax {VERSION}.</footer></main>",
            f'<script id="data" type="application/json">{data}</script>',
            f"<script>{get_plotlyjs()}</script>",
            *(f"<script>{_asset(name)}</script>" for name in ("values.js", "map.js", "page.js")),
            "</body></html>",
        ])  # fmt: skip
