"""Find the optimal transfer."""

import argparse

from avgjax.cli import cases
from avgjax.cli.console import DONE, show
from avgjax.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cases.add_unaveraged(parser)
    add = parser.add_argument
    add("--out", metavar="FILE", help="store the solution")
    add("--sensitivities", action="store_true", help="add the derivatives of the optimum")
    add("--from-costates", action="store_true", help="try the case's [costates] first")
    add("--method", choices=("newton", "lbfgs"), default="newton", help="default: newton")


def run(args: argparse.Namespace) -> int:
    cases.check_outputs(args, {"out": "solution"})
    if args.sensitivities and args.unaveraged:
        raise InputError("--sensitivities is for the averaged model: leave out --unaveraged")
    options = {"method": args.method}
    if args.from_costates:
        options["guess"] = cases.read(args)[0].costates
        if not options["guess"]:
            raise InputError("[costates] is missing: add it, or leave out --from-costates")
    solution = cases.solved(args, **options)
    if args.out:
        solution.save(args.out)
    result = solution.summary()
    if args.sensitivities:
        result["sensitivities"] = solution.sensitivities()
    show(result, args.json)
    return DONE
