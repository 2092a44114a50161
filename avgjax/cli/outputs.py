"""The files that `export`, `fly` and `replan` write of a flight."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from avgjax.errors import InputError

if TYPE_CHECKING:
    from avgjax.api.flown import Flown
    from avgjax.api.plan import Plan

FLAGS = ("oem", "aem", "burns", "steering")
_MOST_SAMPLES = 5_000_000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--oem", metavar="FILE", help="the ephemeris; XML if FILE ends in .xml")
    add("--oem-version", choices=("1.0", "2.0", "3.0"), default="3.0", help="GMAT needs 1.0")
    add("--aem", metavar="FILE", help="the attitude, as quaternions")
    add("--burns", metavar="FILE", help="each thrust arc and eclipse")
    add("--steering", metavar="FILE", help="pitch and yaw at each time of the ephemeris")
    add("--samples", type=int, metavar="N", help="even times; default: as interpolation needs")


def check(args: argparse.Namespace) -> None:
    if args.samples is not None and not 2 <= args.samples <= _MOST_SAMPLES:
        raise InputError(f"--samples is {args.samples}: give 2 to {_MOST_SAMPLES:,}")
    if args.aem and args.aem.lower().endswith(".xml"):
        raise InputError(f"--aem is {args.aem}, but it is written as KVN: end it in .aem")


def write(args: argparse.Namespace, flown: "Flown | Plan", has_files: bool) -> dict[str, Any]:
    """Returns the flight's summary, with any warnings about the files."""
    summary = flown.summary()
    warnings = list(summary.get("warnings", ()))
    if has_files and args.oem:
        warnings += flown._write_oem(Path(args.oem), args.oem_version, args.samples)
    if has_files and args.aem:
        flown.save_aem(args.aem, samples=args.samples)
    if has_files and args.burns:
        flown._write_burns(Path(args.burns))
    if has_files and args.steering:
        flown._write_steering(Path(args.steering), args.samples)
    return summary | {"warnings": warnings}
