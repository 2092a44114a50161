"""Write one page to look at and to send, which opens in a browser with no network."""

import argparse

import avgjax
from avgjax.cli import cases
from avgjax.cli.console import DONE, NO_SOLUTION, show

CASE = ("FILE", "a case, a solution, a plan, or a stored sweep or dispersions")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="PAGE", help="an HTML file")


def run(args: argparse.Namespace) -> int:
    cases.check_outputs(args, "out")
    subject = avgjax.load(args.case)
    if isinstance(subject, avgjax.Transfer):
        subject = avgjax.solve(subject, throw=False)

    from avgjax.report import save_report

    save_report(subject, args.out)
    if isinstance(subject, avgjax.Solution) and not subject.converged:
        show(subject.summary() | {"page": args.out}, args.json)
        return NO_SOLUTION
    show({"status": "ok", "page": args.out}, args.json)
    return DONE
