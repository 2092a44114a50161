"""From the last plan and a new state, write the next plan and the commands to upload."""

import argparse
from pathlib import Path

import avgjax
from avgjax.cli import cases, outputs
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError

CASE = ("PLAN", "a case or a solution the first time, and then the plan that --out last wrote")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--state", required=True, metavar="FILE", help="an OPM, OEM, OMM or TLE")
    add("--for-days", type=float, default=7.0, metavar="X", help="of commands; default 7")
    add("--out", required=True, metavar="NEXT", help="the next plan; it may replace PLAN")
    add("--mass-kg", type=float, metavar="X", help="for a state that has no MASS")
    add("--satellite", metavar="NAME", help="which one, if the state's file has several")
    outputs.add_arguments(parser)


def run(args: argparse.Namespace) -> int:
    outputs.check(args)
    last = avgjax.load(args.case)
    if hasattr(last, "data_vars"):
        raise InputError(f"{args.case} is a sweep: give a case, a solution or a plan")
    is_plan = hasattr(last, "until")
    if is_plan and cases.is_same_file(Path(args.out), Path(args.case)):
        cases.require_writable("--out", Path(args.out))
        cases.check_outputs(args, *outputs.FLAGS, also=("state",))
    else:
        cases.check_outputs(args, "out", *outputs.FLAGS, also=("state",))
    orbit = avgjax.Orbit.from_file(args.state, satellite=args.satellite)
    has_mass = orbit._state is not None and orbit._state.mass_kg is not None
    mass_kg = None if has_mass else args.mass_kg
    plan = avgjax.replan(last, orbit, for_days=args.for_days, mass_kg=mass_kg)
    result = outputs.write(args, plan, plan.status == "under_way")
    if has_mass and args.mass_kg is not None:
        result["warnings"].append("--mass-kg has no effect, since the state has its own MASS")
    # Last, so that a rerun after any failure starts from the same plan.
    if plan.ok:
        plan.save(args.out)
    show(result, args.json)
    return DONE if plan.ok else NO_SOLUTION
