"""Solve a mission of several legs, and print its propellant budget."""

import argparse
from pathlib import Path

import avgjax
from avgjax.cli import cases
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError
from avgjax.io.spreadsheet import write_csv
from avgjax.io.tables import as_text
from avgjax.values import whole

CASE = ("CASE", "a case file with legs, or a stored budget")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--csv", metavar="FILE", help="the budget's table")
    parser.add_argument("--out", metavar="FILE", help="store the budget, with each transfer")
    parser.add_argument("--runs", type=int, metavar="N", help="add the tank for 99%% of the draws")
    parser.add_argument("--seed", type=int, default=1, help="of the runs; default 1")


def run(args: argparse.Namespace) -> int:
    cases.check_outputs(args, {"csv": "table of a budget", "out": "budget"})
    if args.runs is not None:
        whole("--runs", args.runs, 1, 100_000)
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
    result, text = budget.summary(), f"{budget.status}; {launch.format(**budget.launch)}\n{budget}"
    if args.runs is not None and budget.converged:
        runs = avgjax.spread_mission(budget, args.runs, args.seed)
        spread = {"runs": len(runs), "runs_converged": list(runs["status"]).count("converged")}
        spread["tank_kg"] = runs.attrs["tank_kg"]
        result, text = result | spread, f"{text}\n{as_text(spread)}"
    show(result, args.json, text)
    return DONE if budget.converged else NO_SOLUTION
