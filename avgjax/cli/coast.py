"""Fly the mean orbit with the engine off, for some days or until re-entry."""

import argparse
from pathlib import Path

import avgjax
from avgjax.cli import cases
from avgjax.cli.console import DONE, show
from avgjax.errors import InputError
from avgjax.io.own_files import save_picture
from avgjax.io.spreadsheet import write_csv
from avgjax.values import whole

CASE = ("CASE", "a case file, which needs no engine and no target; or a stored solution or budget")
_OF_THE_RUNS = ("lifetime_years", "confidence")
_USUAL_RUNS = object()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--days", type=float, metavar="N", help="default: the case's, or else until re-entry")
    add("--csv", metavar="FILE", help="the history; with --runs, a row for each run")
    add("--plot", metavar="FILE", help="the history, as PNG, SVG or PDF")
    add("--report", metavar="PAGE", help="an HTML file; with --runs, the evidence")
    add = parser.add_argument_group("whether it keeps out of the protected regions").add_argument
    add("--runs", type=int, nargs="?", const=_USUAL_RUNS, metavar="N", help="N is 100 by default")
    add("--seed", type=int, default=1, help="of the runs; default 1")
    add("--lifetime-years", type=float, metavar="X", help="default: the disposal's, or else 5")
    add("--confidence", type=float, metavar="X", help="default: the disposal's, or else 0.9")


def _subject(args: argparse.Namespace) -> object:
    subject = cases.loaded(args)
    if isinstance(subject, avgjax.Mission):
        raise InputError(f"{args.case} is a mission: store its budget with `mission --out`")
    return subject if hasattr(subject, "_afterlife") else cases.read(args, may_coast=True)[0]


def run(args: argparse.Namespace) -> int:
    cases.check_outputs(args, {"csv": "table of a coast", "plot": "picture", "report": "page"})
    if args.plot and Path(args.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot is {args.plot}: end it in .png, .svg or .pdf")
    rule = {name: getattr(args, name) for name in _OF_THE_RUNS}
    for name in (name for name in rule if rule[name] is not None and args.runs is None):
        raise InputError(f"--{name.replace('_', '-')} has no use here: add --runs")
    runs = None if args.runs in (None, _USUAL_RUNS) else whole("--runs", args.runs, 1, 100_000)
    flown = avgjax.coast(_subject(args), args.days)
    verdict = None if args.runs is None else flown.verdict(runs, args.seed, **rule)
    if args.csv:
        table = verdict.runs if verdict else flown.to_dataframe()
        write_csv(Path(args.csv), list(table.columns), table.to_dict("records"))
    if args.plot:
        save_picture(avgjax.plots.coast(flown), Path(args.plot))
    if args.report:
        (verdict or flown).save_report(args.report)
    show((verdict or flown).summary(), args.json)
    return DONE
