"""The files that `export`, `fly` and `replan` write of a flight."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from avgjax.errors import InputError
from avgjax.files import written_together

if TYPE_CHECKING:
    from avgjax.api.flown import Flown
    from avgjax.api.plan import Plan

FLAGS = {"oem": "OEM", "aem": "AEM", "burns": "list of burns", "steering": "steering table"}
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


def paths(args: argparse.Namespace) -> dict[str, Path]:
    return {flag: Path(name) for flag in FLAGS if (name := getattr(args, flag))}


def write_to(args: argparse.Namespace, flown: "Flown | Plan", new: dict[Path, Path]) -> list[str]:
    """`new` has a temporary path for each file. Returns any warnings about the files."""
    to, warnings = {flag: new[path] for flag, path in paths(args).items()}, []
    if args.oem:
        warnings += flown._write_oem(to["oem"], args.oem_version, args.samples)
    if args.aem:
        flown.save_aem(to["aem"], samples=args.samples)
    if args.burns:
        flown._write_burns(to["burns"])
    if args.steering:
        flown._write_steering(to["steering"], args.samples)
    return warnings


def write(args: argparse.Namespace, flown: "Flown") -> dict[str, Any]:
    """The files, if the flight is whole. Returns its summary, with any warnings about them."""
    summary = flown.summary()
    warnings = list(summary.get("warnings", ()))
    if flown.ok:
        with written_together(list(paths(args).values())) as new:
            warnings += write_to(args, flown, new)
    return summary | {"warnings": warnings}
