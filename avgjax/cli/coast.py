"""Fly the mean orbit with the engine off, for some days or until re-entry."""

import argparse
from pathlib import Path

import numpy as np

import avgjax
from avgjax.cli import cases
from avgjax.cli.console import DONE, show
from avgjax.errors import InputError
from avgjax.io.own_files import save_picture
from avgjax.io.spreadsheet import write_csv
from avgjax.values import whole

CASE = ("CASE", "a case file, which needs no engine and no target")
_PERCENTILES = (5, 50, 95)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--days", type=float, metavar="N", help="default: the case's, or else until re-entry")
    add("--runs", type=int, metavar="N", help="add the spread over solar cycles and Cd")
    add("--seed", type=int, default=1, help="of the runs; default 1")
    add("--csv", metavar="FILE", help="the history; with --runs, a row for each run")
    add("--plot", metavar="FILE", help="the history, as PNG, SVG or PDF")


def run(args: argparse.Namespace) -> int:
    cases.check_outputs(args, {"csv": "table of a coast", "plot": "picture"})
    if args.plot and Path(args.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot is {args.plot}: end it in .png, .svg or .pdf")
    if args.runs is not None:
        whole("--runs", args.runs, 1, 100_000)
    flown = avgjax.coast(cases.read(args, may_coast=True)[0], args.days)
    result, runs = flown.summary(), None
    if args.runs is not None:
        runs = flown.spread(args.runs, args.seed)
        spread = {f"{n}%": float(np.percentile(runs["days"].to_numpy(), n)) for n in _PERCENTILES}
        re_entered = list(runs["status"]).count("re_entered")
        result |= {"runs": len(runs), "runs_re_entered": re_entered, "days_percentiles": spread}
    if args.csv:
        table = flown.to_dataframe() if runs is None else runs
        write_csv(Path(args.csv), list(table.columns), table.to_dict("records"))
    if args.plot:
        save_picture(avgjax.plots.coast(flown), Path(args.plot))
    show(result, args.json)
    return DONE
