"""A thruster's datasheet as a CSV: which column is which, and in what unit."""

import logging
import re
from typing import NamedTuple

from avgjax.constants import G0_KM_S2
from avgjax.errors import InputError
from avgjax.sheets import cell_number, decimal_mark, split

log = logging.getLogger("avgjax")

_G0 = 1e3 * G0_KM_S2
_WORDS = {
    "power_w": ("power", "p"),
    "thrust_n": ("thrust", "t", "f"),
    "isp_s": ("isp", "impulse"),
    "flow_kg_s": ("flow", "mdot"),
}
_UNITS = {
    "power_w": {"w": 1.0, "we": 1.0, "watt": 1.0, "watts": 1.0, "kw": 1e3, "kwe": 1e3},
    "thrust_n": {"n": 1.0, "newton": 1.0, "newtons": 1.0, "mn": 1e-3, "un": 1e-6},
    "isp_s": {"s": 1.0, "sec": 1.0, "seconds": 1.0, "m/s": 1 / _G0, "km/s": 1e3 / _G0},
    "flow_kg_s": {"kg/s": 1.0, "g/s": 1e-3, "mg/s": 1e-6, "ug/s": 1e-9},
}
# A header with one of these is about something else, as is the total impulse.
_OTHER = {
    "uncertainty",
    "error",
    "sigma",
    "efficiency",
    "ratio",
    "noise",
    "resolution",
}
_FOOTNOTE_MARKS = "*†‡§ "
_PART_OF_THE_FLOW = {"anode", "cathode", "main", "neutralizer", "neutraliser", "discharge"}
_PLAIN_WORDS = {"specific", "total", "vacuum", "nominal", "mean", "measured", *_WORDS["isp_s"]}


class _Column(NamedTuple):
    name: str
    unit: float | None  # None if it has none that is known
    words: set[str]
    written: str  # its unit


def _column(header: str) -> _Column | None:
    text = re.sub("[µμ]", "u", header.lower()).replace("⁻¹", "-1").replace("−", "-")
    text = re.sub(r"(m|g)[ .·*]?s\^?-1|(?<=[mg])_s\b", lambda found: f"{found[1] or ''}/s", text)
    text = re.sub(r"^([^/(\[]{2,}|[ptf] )/\s*(k?w|[mu]?n|s)$", r"\1 \2", text.strip())
    words = re.findall(r"[a-z]+(?:\s*/\s*[a-z]+)?", text)
    words = [word.replace(" ", "") for word in words]
    name = next((name for name, own in _WORDS.items() if set(words) & set(own)), None)
    is_total_impulse = (
        "impulse" in words and not {"specific", "isp"} & set(words) and "total" in words
    )
    if name is None or is_total_impulse or {"thrust", "power"} <= set(words) or set(words) & _OTHER:
        return None
    bracketed = re.findall(r"[(\[]([^)\]]*)[)\]]", text)
    written = bracketed[-1].replace(" ", "") if bracketed else ""
    unit = _UNITS[name].get(written) or next(
        (_UNITS[name][w] for w in words if w in _UNITS[name] and not written), None
    )
    if name == "isp_s" and set(words) <= _PLAIN_WORDS:
        unit = 1.0
    is_ratio = (
        unit is None and any("/" in word for word in words) and name in ("power_w", "thrust_n")
    )
    return None if is_ratio else _Column(name, unit, set(words), written)


def _chosen(name: str, named: dict[int, _Column]) -> tuple[int, float]:
    """The one column of this quantity, and its unit. Of several powers, it is the input."""
    inputs = {n: column for n, column in named.items() if "input" in column.words}
    for_the_ppu = {n: column for n, column in inputs.items() if "ppu" in column.words}
    if name == "power_w":
        named = for_the_ppu or inputs or named
    usable = [(n, column.unit) for n, column in named.items() if column.unit is not None]
    if len(usable) == 1:
        return usable[0]
    problem = "is given twice" if usable else "has no unit" if named else "is missing"
    for column in (column for column in named.values() if column.written and not usable):
        problem = f"is in {column.written:.20}, which is not a known unit"
    raise InputError(
        f"the column of {_WORDS[name][0]} {problem}: give one, named {name} or with its unit, "
        f"{' or '.join(_UNITS[name])}"
    )


def _places(header: list[str]) -> dict[str, tuple[int, float]]:
    columns = {n: column for n, cell in enumerate(header) if (column := _column(cell))}
    named = {name: {n: c for n, c in columns.items() if c.name == name} for name in _WORDS}
    flows = {n: c for n, c in named.pop("flow_kg_s").items() if not c.words & _PART_OF_THE_FLOW}
    places = {
        name: _chosen(name, some)
        for name, some in named.items()
        if some or name != "isp_s" or not flows
    }
    if any(column.unit for column in flows.values()) or "isp_s" not in places:
        places["flow_kg_s"] = _chosen("flow_kg_s", flows)
        log.warning(
            "the throttle table's Isp is taken from its mass flow, which counts all the gas"
        )
    return places


def _ppu_efficiency(title: str, power_header: str) -> float:
    """Of the power processing unit, from a line over the header."""
    found = re.search(r"PPU[ _]efficiency[^\d\n]*(\d*[.,]?\d+)", title, re.IGNORECASE)
    if not found or "ppu" in power_header.lower():
        return 1.0
    efficiency = float(found[1].replace(",", "."))
    efficiency /= 100 if efficiency > 10 else 1
    if not 0 < efficiency <= 1:
        raise InputError(f"the PPU efficiency is {found[1]}: give a fraction from 0 to 1")
    log.warning("the arrays must give the thruster's power over the PPU's %g", efficiency)
    return efficiency


def _is_footnote(row: list[str], columns: list[int]) -> bool:
    """It has no cell that is a number, and no figures in all of the columns that are read."""
    has_figures = all(n < len(row) and re.search(r"\d", row[n]) for n in columns)
    return not (has_figures or any(re.fullmatch(r"[-+\d.,eE]*\d", cell) for cell in row))


def rows_of_csv(text: str) -> list[list[float]]:
    """Each row's power from the arrays in W, its thrust in N, and its Isp in s."""
    examples = "power (kW), thrust (mN) and Isp (s)"
    delimiter, ((first_line, header), *rows) = split(text, lambda c: bool(_column(c)), examples)
    if rows and not re.search(r"(?<![-^])\d", "".join(rows[0][1])):  # a row of units
        header = [
            f"{a} ({b.strip('()[]')})" if b else a
            for a, b in zip(header, rows.pop(0)[1] + [""] * len(header), strict=False)
        ]
    places = _places(header)
    rows = [(line, [cell.strip(_FOOTNOTE_MARKS) for cell in row]) for line, row in rows]
    while rows and _is_footnote(rows[-1][1], [n for n, _ in places.values()]):
        rows.pop()
    title = "\n".join(text.split("\n")[: first_line - 1])
    efficiency = _ppu_efficiency(title, header[places["power_w"][0]])
    cells = [row[n] for _, row in rows for n, _ in places.values() if n < len(row)]
    mark, numbers = decimal_mark(cells, ";" if delimiter == "\t" else delimiter), []
    for count, (line, row) in enumerate(rows, start=1):
        try:
            if any(row[len(header) :]):
                raise InputError("a cell has no column: remove it, or write decimals with a point")
            row = row + [""] * len(header)
            given = {
                name: unit * cell_number(name, row[n], mark) for name, (n, unit) in places.items()
            }
        except InputError as error:
            raise InputError(f"row {count}, on line {line}: {error}") from None
        if "flow_kg_s" in given:
            given["isp_s"] = given["thrust_n"] / (_G0 * given["flow_kg_s"] or float("inf"))
        jet = given["thrust_n"] * _G0 * given["isp_s"] / 2
        if jet > given["power_w"] > 0:
            raise InputError(
                f"row {count}, on line {line}: its jet power, {jet:.4g} W, is over its electric "
                "power: check the units"
            )
        if given["thrust_n"] or given["isp_s"]:  # a row of zeros is the engine off
            numbers.append([given["power_w"] / efficiency, given["thrust_n"], given["isp_s"]])
    return numbers
