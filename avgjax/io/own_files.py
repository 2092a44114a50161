"""The kinds of file that avgjax writes, and the mark by which each is known as its own."""

import re
from pathlib import Path
from typing import TYPE_CHECKING

from avgjax.errors import InputError
from avgjax.files import atomic_write

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PICTURE = "Drawn by avgjax"
_MARKED_BYTES = 1 << 18  # at each end of a file
_MARKS = {
    "plan": r'"format"\s*:\s*"avgjax-plan"',
    "budget": r'"format"\s*:\s*"avgjax-mission"',
    "solution": r'"format"\s*:\s*"avgjax-solution"',
    "list of states": r'"format"\s*:\s*"avgjax-states"',
    "OEM": r"(?s)CCSDS_OEM_VERS.{0,600}Flown by avgjax",
    "AEM": r"(?s)CCSDS_AEM_VERS.{0,600}Flown by avgjax",
    "list of burns": r"\Akind,start_utc,end_utc,duration_s,mean_thrust_n,.*,yaw_end_deg",
    "steering table": r"\Autc,thrusting,pitch_deg,yaw_deg,mass_kg\r",
    "table of a study": r"\A(?=.*\bstatus\b)(?=.*\b(converged|arrived)\b).*\bpropellant_kg\b"
    r"|\A.*\bstatus,flight_days,years,",
    "table of a budget": r"\Aname,kind,start,days,delta_v_km_s,propellant_kg,final_mass_kg,",
    "table of a coast": r"\A(days,a_km,.*,apogee_alt_km\r|run,drag_coefficient,(status|area_m2),)",
    "page": r'\A<!doctype html><html lang="en">.*\s*.*img-src data: blob:"',
    "picture": _PICTURE,
}


def kind_of(path: Path) -> str | None:
    """None if avgjax did not write it."""
    with path.open("rb") as file:
        ends = file.read(_MARKED_BYTES)
        file.seek(max(file.tell(), path.stat().st_size - _MARKED_BYTES))
        ends += file.read()
    return next((kind for kind, mark in _MARKS.items() if re.search(mark.encode(), ends)), None)


def require_replaceable(name: str, path: Path, kind: str) -> None:
    """An output replaces only an empty file, or an earlier one of its own kind."""
    if not path.exists() or (path.is_file() and not path.stat().st_size):
        return
    if (found := kind_of(path) if path.is_file() else None) != kind:
        what = f"a stored {found}" if found else "a file that avgjax did not write"
        raise InputError(f"{name} would overwrite {path}, {what}: use another name, or remove it")


def save_picture(figure: "Figure", path: Path) -> None:
    with atomic_write(path) as temporary:
        figure.savefig(temporary, dpi=150, metadata={"Creator": _PICTURE})
