"""Write the replayed burns as CSV, and the trajectory as a CCSDS OEM."""

import argparse
from pathlib import Path

from avgjax.cli import cases
from avgjax.cli.console import DONE, NO_SOLUTION, show
from avgjax.errors import InputError

_OUTPUTS = ("oem", "burns", "steering")
_MOST_SAMPLES = 5_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    cases.add_unaveraged(parser)
    add = parser.add_argument
    add("--oem", metavar="FILE", help="the ephemeris; XML if FILE ends in .xml")
    add("--burns", metavar="FILE", help="each thrust arc and eclipse")
    add("--steering", metavar="FILE", help="pitch and yaw at each time of the ephemeris")
    add("--samples", type=int, metavar="N", help="even times; default: denser near perigee")


def run(args: argparse.Namespace) -> int:
    if not any(getattr(args, flag) for flag in _OUTPUTS):
        raise InputError("there is nothing to write: give --oem, --burns or --steering")
    if args.samples is not None and not 2 <= args.samples <= _MOST_SAMPLES:
        raise InputError(f"--samples is {args.samples}: give 2 to {_MOST_SAMPLES:,}")
    cases.check_outputs(args, *_OUTPUTS)
    solution = cases.solved(args)

    import numpy as np

    from avgjax.cartesian import burns
    from avgjax.cartesian.flight import replay
    from avgjax.io.oem import write_oem
    from avgjax.io.spreadsheet import write_csv
    from avgjax.constants import DAY_S

    seconds = np.linspace(0, float(solution.days) * DAY_S, args.samples or 0)
    flown = replay(solution, seconds)
    if flown.status == "ok":
        states = flown.samples
        if not args.samples:
            # A very short step next to long ones would spoil a reader's interpolation.
            keep = np.diff(flown.seconds, append=np.inf) > 5
            keep[0] = True
            seconds, states = flown.seconds[keep], flown.states[keep]
        transfer = solution.transfer
        if args.oem:
            write_oem(Path(args.oem), transfer.epoch_et + seconds, states, transfer.body.is_earth)
        if args.burns:
            write_csv(Path(args.burns), burns.BURN_COLUMNS, burns.burn_rows(flown))
        if args.steering:
            rows = burns.steering_rows(flown, seconds, states)
            write_csv(Path(args.steering), burns.STEERING_COLUMNS, rows)
    show(flown.summary(), args.json)
    return DONE if flown.status == "ok" else NO_SOLUTION
