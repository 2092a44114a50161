"""Compare autodiff with the hand-derived equations, or with your own code's."""

import argparse
import math
from pathlib import Path
from typing import Any

from avgjax.cli import cases
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError

_SHOWN = 12

# The hand-derived equations lack these, so that check leaves them out.
_NOT_DERIVED = {"j2_squared": None, "mean_longitude": False, "tesserals": None}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--steps", type=int, default=16, help="fixed steps of the STMs; default 16")
    add("--write-states", metavar="FILE", help="states, with their Sun, for your code to read")
    add("--against", metavar="FILE", help="your code's rates, Jacobians or STMs at those states")


def _as_result(report: Any, everything: bool) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        return None if isinstance(value, float) and not math.isfinite(value) else value

    rows = [{key: plain(value) for key, value in m._asdict().items()} for m in report.mismatches]
    message = (
        f"{len(rows)} of {report.entries} entries differ, most of all {rows[0]['name']}"
        if rows
        else ""
    )
    return {
        "status": "ok" if report.ok else "disagree",
        "message": "; ".join(filter(None, (message, report.explanation))),
        "entries": report.entries,
        "error": plain(report.error),
        "explanation": report.explanation or None,
        **({"mismatches": rows} if everything else {row.pop("name"): row for row in rows[:_SHOWN]}),
    }


def run(args: argparse.Namespace) -> int:
    if args.steps < 1:
        raise InputError(f"--steps is {args.steps}: give 1 or more")
    if args.write_states and args.against:
        raise InputError("--write-states and --against are both given: run your code between them")
    cases.check_outputs(args, {"write_states": "list of states"}, also=("against",))
    transfer, stored = cases.read(args)

    from avgjax.checks import crosscheck, exchange, hand_derived

    if not (args.write_states or args.against):
        hand_derived.check_model(transfer.model().replace(**_NOT_DERIVED))
    if stored is None and transfer.costates and transfer.days is not None:
        y0, model = transfer.initial_state(), transfer.model()
    else:
        solution = cases.solved(args)
        y0, model = solution.departure, solution.model()
    if args.write_states:
        result = {
            "status": "ok",
            "states": exchange.write_states(Path(args.write_states), y0, model),
        }
    elif args.against:
        result = _as_result(exchange.check_against(Path(args.against), y0, model), args.json)
    else:
        result = crosscheck.along(y0, model.replace(**_NOT_DERIVED), args.steps)
    show(result, args.json)
    return DONE if result["status"] == "ok" else NO_SOLUTION
