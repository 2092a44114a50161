"""Fly the solution's burns in Cartesian coordinates, and report the miss."""

import argparse

import avgjax
from avgjax.cli import cases
from avgjax.cli.console import DONE, NO_SOLUTION, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cases.add_unaveraged(parser)


def run(args: argparse.Namespace) -> int:
    solution = cases.solved(args)
    flown = avgjax.replay(solution)
    show(flown.summary(), args.json)
    return DONE if flown.ok else NO_SOLUTION
