"""Write the replayed burns as CSV, and the trajectory as a CCSDS OEM."""

import argparse

import avgjax
from avgjax.cli import cases, outputs
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cases.add_unaveraged(parser)
    outputs.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if not any(getattr(args, flag) for flag in outputs.FLAGS):
        raise InputError("there is nothing to write: give --oem, --aem, --burns or --steering")
    outputs.check(args)
    cases.check_outputs(args, outputs.FLAGS)
    solution = cases.solved(args)
    flown = avgjax.replay(solution)
    show(outputs.write(args, flown), args.json)
    return DONE if flown.ok else NO_SOLUTION
