"""Solve over a grid or a table of cases, for a trade study."""

import argparse
import re
from collections import Counter
from pathlib import Path
from typing import Any

import avgjax
from avgjax.cli import cases
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError
from avgjax.io.sweep_store import model_keys_of
from avgjax.problem.parameters import PLACES

_AXES = ("epoch", *PLACES)
_OPTIONS = ("cases", "out", "scheduler", "batch_size")
_LISTED = ("days", "epoch", "thrust_n", "isp_s", "mass_kg", "initial_a_km", "target_i_deg")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="STORE", help="netCDF, or Zarr if it ends in .zarr; a rerun resumes it")
    add("--csv", metavar="FILE", help="a row for each member")
    add("--cases", action=cases.Once, metavar="FILE", help="a CSV table of cases, in place of axes")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler")
    add("--batch-size", type=int, metavar="N", help="members refined at once")
    axes = parser.add_argument_group(
        "axes",
        "Each is a list a,b,c or a range first:last:count. "
        "Any other number of a case is an axis too, in the same spelling.",
    )
    axes.add_argument(
        "--axis",
        action="append",
        default=[],
        metavar="NAME=AXIS",
        help="such as a mission's leg_2_years",
    )
    for name in _AXES:
        axes.add_argument(
            _flag(name),
            action=cases.Once,
            metavar="AXIS",
            help=None if name in _LISTED else argparse.SUPPRESS,
        )


def _axis(name: str, text: str) -> Any:
    import numpy as np

    from avgjax.astro.dates import to_datetime64, to_et
    from avgjax.studies.design import check_size
    from avgjax.text import to_number

    flag = _flag(name)
    if name != "epoch":
        parts = text.split(":")
    elif match := re.fullmatch(r"(.+):(\d{4}\D.+):(\d+)", text):  # a date has colons of its own
        parts = list(match.groups())
    else:
        return text.split(",")
    if len(parts) == 1:
        return [to_number(flag, part) for part in text.split(",")]
    if len(parts) != 3 or not re.fullmatch(r"\s*[1-9]\d{0,17}\s*", parts[2]):
        raise InputError(f"{flag} is {text}: give a list a,b,c or first:last:count")
    check_size(int(parts[2]))
    ends = [to_et(part, flag) if name == "epoch" else to_number(flag, part) for part in parts[:2]]
    if not np.isfinite(ends).all():
        raise InputError(f"{flag} is {text}: give finite numbers")
    if name == "epoch":  # even by the clock, so that whole days stay whole
        first, last = to_datetime64(ends)
        return first + (last - first) * np.linspace(0, 1, int(parts[2]))
    return np.linspace(ends[0], ends[1], int(parts[2]))


def _axes(args: argparse.Namespace) -> dict[str, Any]:
    given = [(name, text) for name in _AXES if (text := getattr(args, name)) is not None]
    given += [each.partition("=")[::2] for each in args.axis]
    axes = {}
    for name, text in given:
        if name in axes:
            raise InputError(f"the axis {name} is given twice: list all of its values in one")
        if name in (*_OPTIONS, "transfer", "client", "progress"):
            raise InputError(f"--axis names {name}, which is no number of a case: give one that is")
        axes[name] = _axis(name, text)
    return axes


def run(args: argparse.Namespace) -> int:
    if not (args.out or args.csv):
        raise InputError("there is nowhere to put the results: give --out or --csv")
    cases.check_outputs(args, {"csv": "table of a study"}, also=("out", "cases"))
    loaded = cases.loaded(args)
    transfer = loaded if isinstance(loaded, avgjax.Mission) else cases.read(args, may_coast=True)[0]
    axes = _axes(args)

    from avgjax.studies.results import save_csv
    from avgjax.sweeping import sweep

    options = {name: getattr(args, name) for name in _OPTIONS}
    table = sweep(transfer, **options, **axes)
    if args.csv:
        save_csv(table, Path(args.csv))
    counts = Counter(map(str, table["status"].values.ravel()))
    is_ok, none = bool(table["ok"].any()), {"converged": 0} if "converged" in table else {}
    result = {
        "status": "ok" if is_ok else "no_solution",
        "members": counts.total(),
        **none,
        **counts,
    }
    show(result | {"model": model_keys_of(table)}, args.json)
    return DONE if is_ok else NO_SOLUTION
