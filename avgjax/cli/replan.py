"""From the last plan and a new state, write the next plan and the commands to upload."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import avgjax
from avgjax.astro.dates import to_et, to_utc
from avgjax.cli import cases, outputs
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError
from avgjax.files import require_writable, written_together
from avgjax.io.stored import require_no_other_plan

_ROUNDING_S = 2e-3
CASE = ("PLAN", "a case or a solution the first time, and then the plan that --out last wrote")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--state", required=True, metavar="FILE", help="an OPM, OEM, OCM, OMM, TLE or ITC file")
    add("--epoch", metavar="UTC", help="of the state in an ephemeris; default: the plan's until")
    add("--for-days", type=float, default=7.0, metavar="X", help="of commands; default 7")
    add("--out", required=True, metavar="NEXT", help="the next plan; it may replace PLAN")
    add("--mass-kg", type=float, metavar="X", help="the present mass, in place of the state's")
    new_case = {"dest": "new_case", "action": cases.Once, "metavar": "CASE"}
    add("--case", **new_case, help="a new target, date, engine or limit")
    add("--no-burn", action="append", default=[], metavar="START/END", help="adds a window")
    add("--may-burn", action="append", default=[], metavar="START/END", help="takes one back")
    burnt = parser.add_mutually_exclusive_group().add_argument
    burnt("--flown", action=cases.Once, metavar="BURNS.csv", help="the burns that were flown")
    burnt("--not-flown", action="store_true", help="nothing was burnt")
    burnt("--all-flown", action="store_true", help="takes those two back, in a correction")
    add("--rewind", action="store_true", help="the state may be of two or three cycles ago")
    add("--satellite", metavar="NAME", help="which one, if the state's file has several")
    outputs.add_arguments(parser)


def _state(args: argparse.Namespace, last: Any) -> Any:
    """An ephemeris may run on into a prediction, so it is read where the last commands ended."""
    read = partial(avgjax.Orbit.from_file, args.state, satellite=args.satellite)
    if args.epoch:
        return read(epoch=args.epoch)
    orbit = read()
    wanted = (
        to_et(last.until) if hasattr(last, "until") else getattr(last, "transfer", last).epoch_et
    )
    if orbit.epoch_et < wanted + _ROUNDING_S:
        return orbit
    try:
        return read(epoch_et=wanted)
    except InputError as error:
        raise InputError(f"{error}; it is read at {to_utc(wanted)[0]}: give --epoch") from None


def _windows(flag: str, texts: list[str]) -> list[list[str]]:
    for text in (text for text in texts if text.count("/") != 1):
        raise InputError(f"{flag} is {text!r:.60}: give START/END, as 2027-03-10/2027-03-12")
    return [text.split("/") for text in texts]


def _check_outputs(args: argparse.Namespace, last: Any) -> None:
    out, others, is_plan = Path(args.out), ("state", "flown", "new_case"), hasattr(last, "until")
    if is_plan and cases.is_same_file(out, Path(args.case)):
        require_writable("--out", out)
        cases.check_outputs(args, outputs.FLAGS, also=others)
    else:
        cases.check_outputs(args, {"out": "plan", **outputs.FLAGS}, also=others)
        require_no_other_plan(out, last._lineage if is_plan else ())


def _write(args: argparse.Namespace, plan: Any) -> list[str]:
    """The upload's files and the plan appear together. Returns any warnings about the files.

    Files of an earlier cycle must not be taken for new commands.
    """
    out, upload = Path(args.out), list(outputs.paths(args).values())
    if plan.status == "under_way":
        with plan._replacing(out), written_together([*upload, out]) as new:
            plan._write(new[out])
            return outputs.write_to(args, plan, new)
    old, fate = [path for path in upload if path.exists()], "is removed"
    if plan.ok:
        plan.save(out)
        for path in old:
            path.unlink()
    else:
        fate = "is still the last cycle's: do not upload it again"
    return [f"there are no new commands, and {path} {fate}" for path in old]


def run(args: argparse.Namespace) -> int:
    outputs.check(args)
    if (kind := cases.kind_of(last := cases.loaded(args))) in ("sweep", "mission"):
        raise InputError(f"{args.case} is a {kind}: give a transfer's case, a solution or a plan")
    new_case = args.new_case and avgjax.load(args.new_case)
    _check_outputs(args, last)
    plan = avgjax.replan(
        last,
        _state(args, last),
        for_days=args.for_days,
        mass_kg=args.mass_kg,
        case=new_case,
        flown=[] if args.not_flown else args.all_flown or args.flown,
        no_burn=_windows("--no-burn", args.no_burn),
        may_burn=_windows("--may-burn", args.may_burn),
        rewind=args.rewind,
    )
    result = plan.summary()
    result["warnings"] += _write(args, plan)
    show(result, args.json)
    return DONE if plan.ok else NO_SOLUTION
