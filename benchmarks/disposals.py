"""Disposals by a lifetime: their costs, verdicts and warm times. And a sweep of coasts."""

import warnings
from itertools import product

import numpy as np
from timing import ROOT, in_turns, publish, seconds

import avgjax as aj


def _row(name: str, transfer: aj.Transfer) -> list:
    found = []
    (elapsed,) = in_turns(1, lambda: found.append(aj.solve(transfer)))
    coast = aj.coast(found[0])
    return [
        name,
        f"{1e3 * found[0].delta_v_km_s:.1f} m/s",
        f"{coast.years:.1f} years",
        f"{coast.verdict().probability_low:.2f}",
        f"{elapsed:.0f} s",
    ]


def _swept() -> list:
    """The loop takes every eighth member."""
    case, days = aj.load(ROOT / "examples" / "lifetime.toml"), 25 * 365.25
    case = case.replace(initial=case.initial.replace(a_km=7178), days=days)
    nodes, areas = np.linspace(0, 351, 40), np.linspace(0.5, 2, 25)
    members = [
        case.replace(
            initial=case.initial.replace(raan_deg=node),
            spacecraft=case.spacecraft.replace(area_m2=area),
        )
        for node, area in list(product(nodes, areas))[3::8]
    ]
    aj.coast(case)
    loop = 8 * seconds(lambda: [aj.coast(member).summary() for member in members])
    swept = seconds(lambda: aj.sweep(case, initial_raan_deg=nodes, area_m2=areas, progress=False))
    return ["1,000 of 25 years, at 800 km", f"{swept:.0f} s", f"{swept / loop:.2f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    integral = aj.load(ROOT / "tests" / "data" / "faults" / "disposal" / "integral.toml")
    even_odds = aj.Target(lifetime_years=15, confidence=0.5)
    rows = [
        _row("`five-year-rule.toml`", aj.load(ROOT / "examples" / "five-year-rule.toml")),
        _row("INTEGRAL in 15 years, at 0.5", integral.replace(target=even_odds)),
    ]
    publish("disposals", ["case", "Δv", "lifetime", "probability, at least", "time"], rows)
    publish("coasts", ["coasts", "a sweep", "over a loop"], [_swept()])


if __name__ == "__main__":
    main()
