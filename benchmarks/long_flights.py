"""Two half-year flights with no fault, in closed loop. Each should be on time, and within 3%."""

import sys
import warnings

from timing import ROOT, publish

import avgjax as aj


def main() -> int:
    warnings.simplefilter("ignore")
    to_geo = aj.load(ROOT / "examples" / "gto-to-slot.toml")
    transfers = {
        "to a slot in low orbit": aj.load(ROOT / "tests/data/faults/late-to-a-slot.toml"),
        "to GEO, with a day off each week": to_geo.replace(
            days=180, rest_every_days=7, rest_days=1
        ),
    }
    rows, are_good = [], True
    for name, transfer in transfers.items():
        solution = aj.solve(transfer)
        flown = aj.fly(solution)
        extra = flown.propellant_kg / solution.propellant_kg - 1
        rows.append([name, flown.status, f"{flown.days_late:.2f}", f"{extra:+.1%}"])
        are_good = are_good and flown.days_late == 0 and abs(extra) < 0.03
    publish("long-flights", ["flight", "status", "days late", "propellant, over the solve's"], rows)
    return 0 if are_good else 1


if __name__ == "__main__":
    sys.exit(main())
