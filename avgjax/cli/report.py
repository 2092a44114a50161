"""Write one page to look at and to send, which opens in a browser with no network."""

import argparse

import avgjax
from avgjax.cli import cases
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.problem.coast_case import CoastCase

CASE = ("FILE", "a case, a mission, a solution, a plan, or a stored sweep or dispersions")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="PAGE", help="an HTML file")


def run(args: argparse.Namespace) -> int:
    cases.check_outputs(args, {"out": "page"})
    subject = cases.loaded(args)
    if isinstance(subject, CoastCase):
        subject = avgjax.coast(subject)
    elif isinstance(subject, avgjax.Transfer):
        subject = avgjax.solve(subject, throw=False)
    elif isinstance(subject, avgjax.Mission):
        subject = avgjax.solve_mission(subject, throw=False)

    avgjax.save_report(subject, args.out)
    if not hasattr(subject, "data_vars") and not getattr(subject, "converged", True):
        show(subject.summary() | {"page": args.out}, args.json)
        return NO_SOLUTION
    show({"status": "ok", "page": args.out}, args.json)
    return DONE
