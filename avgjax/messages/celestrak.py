"""CelesTrak's space weather file, in its text form or as CSV."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from avgjax.astro.space_weather import SpaceWeather, day_of, mean_cycle
from avgjax.errors import InputError
from avgjax.text import read_text

_LARGEST_FILE = 16 << 20
_COLUMNS = ("DATE", "F10.7_OBS", "F10.7_OBS_CENTER81", "AP_AVG")
_FLARE = 1.25  # a flux of this times the week's median was measured during a flare
_LONGEST_GAP_DAYS = 93
_REMEDY = "give CelesTrak's file as it is, such as SW-All.txt or SW-All.csv"

# The date, the observed flux, its centred mean, ap, and whether the row is a forecast.
Row = tuple[str, str, str, str, bool]


def _text_rows(lines: list[str]) -> Iterator[Row]:
    section = ""
    for words in map(str.split, lines):
        if words[:1] in (["BEGIN"], ["END"]):
            section = words[1] if words[0] == "BEGIN" else ""
        elif section and words and not words[0].startswith("#"):
            ap = "" if section == "MONTHLY_PREDICTED" else words[22]
            yield "-".join(words[:3]), words[-3], words[-2], ap, section != "OBSERVED"


def _csv_rows(lines: list[str]) -> Iterator[Row]:
    delimiter = max(",;\t", key=lines[0].count)
    reader = csv.DictReader([lines[0].upper().replace(" ", ""), *lines[1:]], delimiter=delimiter)
    for name in (name for name in _COLUMNS if name not in (reader.fieldnames or ())):
        raise InputError(f"space_weather has no column {name}: {_REMEDY}")
    for row in reader:
        date, f107, mean_f107, ap = (row[name].strip().replace(",", ".") for name in _COLUMNS)
        if date:
            yield date, f107, mean_f107, ap, row.get("F10.7_DATA_TYPE", "").strip().startswith("PR")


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


def read_rows(path: Path) -> tuple[np.ndarray, np.ndarray, int]:
    """The days, the indices on each, and the last day that was observed."""
    text = read_text(path, _LARGEST_FILE).strip()
    rows_of = _text_rows if re.search(r"^BEGIN ", text, re.MULTILINE) else _csv_rows
    try:
        dates, *columns, is_forecast = zip(*rows_of(text.split("\n")), strict=True)
        days = day_of(dates)
        indices = np.array([[float(cell or "nan") for cell in column] for column in columns]).T
    except InputError:
        raise
    except (ValueError, IndexError, AttributeError, csv.Error):
        raise InputError(f"space_weather is {path}, whose rows cannot be read: {_REMEDY}") from None
    observed = days[~np.array(is_forecast)].max(initial=days.min() - 1)
    has_flux = (indices[:, :2] > 0).all(axis=1)
    days, firsts = np.unique(days[has_flux], return_index=True)
    indices = indices[has_flux][firsts]
    is_sound = len(days) and not ((indices < 0) | (indices > 3000)).any()
    if not is_sound or np.diff(days).max(initial=0) > _LONGEST_GAP_DAYS:
        raise InputError(f"space_weather is {path}, which has gaps or wild values: {_REMEDY}")
    return days, indices, int(observed)


def read_space_weather(path: Path) -> SpaceWeather:
    return daily(path.name, *read_rows(path))
