"""Fly to the target in closed loop, once or with dispersions."""

import argparse
from collections import Counter
from pathlib import Path

import avgjax
from avgjax.cli import cases, outputs
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError
from avgjax.files import require_writable
from avgjax.io.own_files import save_picture
from avgjax.io.sweep_store import model_keys_of
from avgjax.text import to_number

_SCATTER = (
    "seed",
    "thrust_sigma",
    "pointing_sigma_deg",
    "outages_per_year",
    "density_sigma",
    "out",
    "scheduler",
)
_FAULTS = ("thrust_scale", "density_scale", "position_sigma_km", "velocity_sigma_m_s")
_TABLES = {"csv": "table of a study", "plot": "picture"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--thrust-scale",
        type=float,
        default=1.0,
        metavar="X",
        help="the true thrust over the case's",
    )
    add(
        "--outage",
        action="extend",
        nargs="+",
        default=[],
        metavar="DAY:DAYS",
        help="a time with no thrust",
    )
    add("--density-scale", type=float, default=1.0, metavar="X", help="the air over the model's")
    add("--position-sigma-km", type=float, default=0.0, metavar="X", help="navigation's error")
    add("--velocity-sigma-m-s", type=float, default=0.0, metavar="X", help="the same, in speed")
    outputs.add_arguments(parser)
    add = parser.add_argument_group("dispersions").add_argument
    add("--runs", type=int, metavar="N", help="fly this many, each with its own faults")
    add("--seed", type=int, help="default 1")
    add("--thrust-sigma", type=float, metavar="X", help="default 0.02")
    add("--pointing-sigma-deg", type=float, metavar="X", help="about each axis; default 0.5")
    add("--outages-per-year", type=float, metavar="X", help="of a day on average; default 6")
    add("--density-sigma", type=float, metavar="X", help="of the air, in time; default 0")
    add("--csv", metavar="FILE", help="a row for each run")
    add("--plot", metavar="FILE", help="propellant against days, as PNG, SVG or PDF")
    add("--out", metavar="STORE", help="netCDF, or Zarr if it ends in .zarr; a rerun resumes it")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler")


def _outage(text: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError(f"--outage is {text!r:.60}: give the first day and the days, as 10:2.5")
    day, days = (to_number("--outage", part) for part in text.split(":"))
    return day, days


def _dispersions(args: argparse.Namespace, solution: object, faults: dict) -> int:
    from avgjax.studies import dispersions, results

    given = {name: value for name in _SCATTER if (value := getattr(args, name)) is not None}
    table = avgjax.disperse(solution, args.runs, **faults, **given)  # pyright: ignore[reportArgumentType]
    if args.csv:
        results.save_csv(table, Path(args.csv))
    if args.plot:
        save_picture(avgjax.plots.dispersions(table), Path(args.plot))
    counts, result = Counter(map(str, table["status"].values)), dispersions.summary(table)
    result["model"] = model_keys_of(table)
    show({"status": "ok" if result["arrived"] else "no_arrival", **result, **counts}, args.json)
    return DONE if result["arrived"] else NO_SOLUTION


def run(args: argparse.Namespace) -> int:
    unused = (*_SCATTER, *_TABLES) if args.runs is None else (*outputs.FLAGS, "samples")
    for name in (name for name in unused if getattr(args, name) is not None):
        remedy = "add --runs" if args.runs is None else "it is for one flight, so leave out --runs"
        raise InputError(f"--{name.replace('_', '-')} has no use here: {remedy}")
    if args.plot and Path(args.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot is {args.plot}: give a name that ends in .png, .svg or .pdf")
    outputs.check(args)
    cases.check_outputs(args, outputs.FLAGS | _TABLES, also=("out",))
    if args.out:
        require_writable("--out", Path(args.out), may_be_folder=True)
    faults = {name: getattr(args, name) for name in _FAULTS}
    faults["outages"] = list(map(_outage, args.outage))
    solution = cases.solved(args)
    if args.runs is not None:
        return _dispersions(args, solution, faults)
    flown = avgjax.fly(solution, **faults)
    show(outputs.write(args, flown), args.json)
    return DONE if flown.ok else NO_SOLUTION
