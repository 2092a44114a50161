"""Parse the command line, run the verb, and turn failures into a message and an exit status."""

import argparse
import sys
from collections.abc import Sequence

from avgjax.cli import (
    coast,
    export,
    fly,
    mission,
    plot,
    propagate,
    replan,
    replay,
    report,
    solve,
    sweep,
    verify,
)
from avgjax.cli.console import BAD_INPUT, NO_SOLUTION, progress, say, show
from avgjax.constants import VERSION
from avgjax.errors import InputError, SolveError
from avgjax.text import noting_files

_VERBS = (
    solve,
    mission,
    coast,
    propagate,
    verify,
    replay,
    export,
    fly,
    replan,
    plot,
    report,
    sweep,
)
_INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="avgjax",
        description="Optimal many-revolution low-thrust transfers.",
        epilog="Exit status: 0 done, 1 no solution, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"avgjax {VERSION}")
    verbs = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _VERBS:
        name = module.__name__.rpartition(".")[2]
        verb = verbs.add_parser(name, help=module.__doc__, description=module.__doc__)
        metavar, meaning = getattr(module, "CASE", ("CASE", "a case file, or a stored solution"))
        verb.add_argument("case", metavar=metavar, help=meaning)
        module.add_arguments(verb)
        verb.add_argument("--json", action="store_true", help="print one JSON object")
        verb.add_argument("-v", "--verbose", action="store_true", help="print each stage")
        verb.set_defaults(run=module.run)
    return parser


def _run(args: argparse.Namespace) -> int:
    try:
        with progress(args.verbose), noting_files() as args.files_read:
            return args.run(args)
    except InputError as error:
        say(f"error: {error}")
        return BAD_INPUT
    except SolveError as error:
        show(error.solution.summary(), args.json)
        return NO_SOLUTION
    except OSError as error:
        say(f"error: {error}: check the path and the free space, then run the same command again")
        return BAD_INPUT
    except KeyboardInterrupt:
        say("interrupted")
        return _INTERRUPTED


def main(argv: Sequence[str] | None = None) -> int:
    try:
        args = _parser().parse_args(argv)
    except InputError as error:
        say(f"error: {error}")
        return BAD_INPUT
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")  # a Windows code page has no λ
    return _run(args)
