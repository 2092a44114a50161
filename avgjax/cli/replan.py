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

_ROUNDING_S = 2e-3
CASE = ("PLAN", "a case or a solution the first time, and then the plan that --out last wrote")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--state", required=True, metavar="FILE", help="an OPM, OEM, OCM, OMM, TLE or ITC file")
    add("--epoch", metavar="UTC", help="of the state in an ephemeris; default: the plan's until")
    add("--for-days", type=float, default=7.0, metavar="X", help="of commands; default 7")
    add("--out", required=True, metavar="NEXT", help="the next plan; it may replace PLAN")
    add("--mass-kg", type=float, metavar="X", help="the present mass, in place of the state's")
    add("--case", dest="new_case", metavar="CASE", help="a new target, date, engine or limit")
    add("--no-burn", action="append", default=[], metavar="START/END", help="adds a window")
    burnt = parser.add_mutually_exclusive_group().add_argument
    burnt("--flown", metavar="BURNS.csv", help="what was really burnt; the times are enough")
    burnt("--not-flown", action="store_true", help="nothing was burnt")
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


def _windows(texts: list[str]) -> list[list[str]]:
    for text in (text for text in texts if text.count("/") != 1):
        raise InputError(f"--no-burn is {text!r:.60}: give START/END, as 2027-03-10/2027-03-12")
    return [text.split("/") for text in texts]


def _old_files(args: argparse.Namespace, has_arrived: bool) -> list[str]:
    """Files of an earlier cycle must not be taken for new commands."""
    paths = [Path(name) for flag in outputs.FLAGS if (name := getattr(args, flag))]
    old = [path for path in paths if path.exists()]
    for path in old if has_arrived else ():
        path.unlink()
    fate = "is removed" if has_arrived else "is still the last cycle's: do not upload it again"
    return [f"there are no new commands, and {path} {fate}" for path in old]


def run(args: argparse.Namespace) -> int:
    outputs.check(args)
    last = avgjax.load(args.case)
    if hasattr(last, "data_vars"):
        raise InputError(f"{args.case} is a sweep: give a case, a solution or a plan")
    is_plan = hasattr(last, "until")
    if is_plan and cases.is_same_file(Path(args.out), Path(args.case)):
        cases.require_writable("--out", Path(args.out))
        cases.check_outputs(args, *outputs.FLAGS, also=("state", "flown", "new_case"))
    else:
        cases.check_outputs(args, "out", *outputs.FLAGS, also=("state", "flown", "new_case"))
    plan = avgjax.replan(
        last,
        _state(args, last),
        for_days=args.for_days,
        mass_kg=args.mass_kg,
        case=args.new_case and avgjax.load(args.new_case),
        flown=[] if args.not_flown else args.flown,
        no_burn=_windows(args.no_burn),
    )
    result = outputs.write(args, plan, plan.status == "under_way")
    if plan.status != "under_way":
        result["warnings"] += _old_files(args, plan.ok)
    # Last, so that a rerun after any failure starts from the same plan.
    if plan.ok:
        plan.save(args.out)
    show(result, args.json)
    return DONE if plan.ok else NO_SOLUTION
