"""CelesTrak's space weather file, in its text form or as CSV."""

import datetime as dt
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from avgjax.astro.space_weather import SpaceWeather, day_of, mean_cycle
from avgjax.errors import InputError
from avgjax.sheets import plain_name, split
from avgjax.text import read_text

_LARGEST_FILE = 16 << 20
_COLUMNS = ("date", "f10_7_obs", "f10_7_obs_center81", "ap_avg")
_FLARE = 1.25  # a flux of this times the week's median was measured during a flare
_LONGEST_GAP_DAYS = 93
_REMEDY = "give CelesTrak's file as it is, such as SW-All.txt or SW-All.csv"
_RANGES = {"the flux": (30, 3000), "the mean flux": (50, 400), "ap": (0, 400)}


class WeatherRow(NamedTuple):
    line: int
    date: str
    indices: list[str]  # the observed flux, its centred mean, and ap
    is_forecast: bool


def _cut(line: int) -> InputError:
    return InputError(f"line {line} is cut short")


def _text_rows(text: str) -> Iterator[WeatherRow]:
    section, width = "", 0
    for line, words in enumerate(map(str.split, text.split("\n")), start=1):
        if words[:1] in (["BEGIN"], ["END"]):
            section, width = "".join(words[1:2]) if words[0] == "BEGIN" else "", 0
        elif section and words and not words[0].startswith("#"):
            is_monthly = section == "MONTHLY_PREDICTED"
            if len(words) < (width := width or max(len(words), 11 if is_monthly else 32)):
                raise _cut(line)
            indices = [*words[-3:-1], "" if is_monthly else words[22]]
            yield WeatherRow(line, "-".join(words[:3]), indices, section != "OBSERVED")


def _csv_rows(text: str) -> Iterator[WeatherRow]:
    _, ((_, header), *rows) = split(text, lambda cell: plain_name(cell) in _COLUMNS, "F10.7_OBS")
    header = list(map(plain_name, header))
    for name in (name for name in _COLUMNS if name not in header):
        raise InputError(f"it has no column {name.upper().replace('10_7', '10.7')}")
    names = set(filter(None, header))
    for line, row in rows:
        cells = dict(zip(header, row, strict=False))
        if not names <= cells.keys():
            raise _cut(line)
        date, *indices = (cells[name].replace(",", ".") for name in _COLUMNS)
        if date:
            yield WeatherRow(line, date, indices, cells.get("f10_7_data_type", "").startswith("PR"))


def _day(row: WeatherRow, order: tuple[int, int, int]) -> dt.date:
    """`order` has the places of the year, the month and the day."""
    try:
        numbers = re.findall(r"\d+", row.date)
        year, month, day = (int(numbers[n]) for n in order)
        return dt.date(year + 100 * (19 + (year < 57)) * (year < 100), month, day)
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"line {row.line} has the date {row.date!r:.30}") from None


def _days(rows: list[WeatherRow]) -> np.ndarray:
    """A spreadsheet may put the month or the day first. The right reading has the shortest gaps."""
    readings, errors = [], []
    for order in [(0, 1, 2)] if rows[0].date[:4].isdigit() else [(2, 0, 1), (2, 1, 0)]:
        try:
            readings.append(day_of([_day(row, order) for row in rows]))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    return min(readings, key=lambda days: abs(np.diff(days)).max(initial=0))


def _indices(row: WeatherRow) -> list[float]:
    """NaN for one that is not known, which a flux of 0 stands for too."""
    values = []
    for (name, (low, high)), cell in zip(_RANGES.items(), row.indices, strict=True):
        try:
            value = float(cell or 0)
        except ValueError:
            value = np.inf
        is_unknown = not cell or value == 0 < low
        if not (is_unknown or low <= value <= high):
            raise InputError(
                f"line {row.line}, of {row.date:.30}, has {name} {cell!r:.30}, "
                f"which is no number from {low} to {high}"
            )
        values.append(np.nan if is_unknown else value)
    return values


def _without_flares(f107: np.ndarray, mean_f107: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A radio burst does not heat the air as a bright Sun does, so the week's median stands in."""
    from scipy.ndimage import median_filter, uniform_filter1d

    median = median_filter(f107, 7, mode="mirror")
    excess = (f107 - median) * (f107 > _FLARE * median)
    return f107 - excess, mean_f107 - uniform_filter1d(excess, 81, mode="constant")


def daily(name: str, days: np.ndarray, indices: np.ndarray, observed: int) -> SpaceWeather:
    """From rows on increasing days. Monthly forecasts have no ap, and get the mean cycle's."""
    every_day = np.arange(days[0], days[-1] + 1)
    if (is_missing := np.isnan(indices[:, 2])).any():
        indices[is_missing, 2] = mean_cycle(days[is_missing])[:, 2]
    f107, mean_f107, ap = (np.interp(every_day, days, column) for column in indices.T)
    rows = np.column_stack([*_without_flares(f107, mean_f107), ap]).round(1)
    return SpaceWeather(name, int(days[0]), observed, rows)


def _checked(rows: list[WeatherRow]) -> tuple[np.ndarray, np.ndarray, int]:
    indices = np.reshape([_indices(row) for row in rows], (-1, 3))
    if not (has_flux := np.isfinite(indices[:, :2]).all(axis=1)).any():
        raise InputError("it has no row with a flux")
    days = _days(rows)
    observed = days[[not row.is_forecast for row in rows]].max(initial=days.min() - 1)
    days, firsts = np.unique(days[has_flux], return_index=True)
    for n in np.flatnonzero(has_flux)[firsts[1:][np.diff(days) > _LONGEST_GAP_DAYS]]:
        raise InputError(f"line {rows[n].line} follows a gap of over {_LONGEST_GAP_DAYS} days")
    return days, indices[has_flux][firsts], int(observed)


def read_rows(path: Path) -> tuple[np.ndarray, np.ndarray, int]:
    """The days, the indices on each, and the last day that was observed."""
    text = read_text(path, _LARGEST_FILE)
    rows_of = _text_rows if re.search(r"^ *BEGIN ", text, re.MULTILINE) else _csv_rows
    try:
        return _checked(list(rows_of(text)))
    except InputError as error:
        raise InputError(f"space_weather is {path}, and {error}: {_REMEDY}") from None


def read_space_weather(path: Path) -> SpaceWeather:
    return daily(path.name, *read_rows(path))
