"""Solve a mission of several legs, and print its propellant budget."""

import argparse
from pathlib import Path

import avgjax
from avgjax.cli import cases
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError
from avgjax.io.spreadsheet import write_csv

CASE = ("CASE", "a case file with legs, or a stored budget")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--csv", metavar="FILE", help="the budget's table")
    parser.add_argument("--out", metavar="FILE", help="store the budget, with each transfer")


def run(args: argparse.Namespace) -> int:
    cases.check_outputs(args, {"csv": "table of a budget", "out": "budget"})
    budget = cases.loaded(args)
    if isinstance(budget, avgjax.Mission):
        budget = avgjax.solve_mission(budget, throw=False)
    elif not hasattr(budget, "legs"):
        raise InputError(f"{args.case} has no [[leg]]: add some in place of [target], or use solve")
    if args.csv:
        write_csv(Path(args.csv), list(budget.to_dataframe().columns), budget.table())
    if args.out:
        budget.save(args.out)
    launch = "launched with {mass_kg:.6g} kg, to an apogee of {apogee_alt_km:.6g} km"
    show(
        budget.summary(), args.json, f"{budget.status}; {launch.format(**budget.launch)}\n{budget}"
    )
    return DONE if budget.converged else NO_SOLUTION
