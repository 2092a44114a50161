"""Disposals by a lifetime: their costs, verdicts and warm times."""

import warnings

from timing import ROOT, in_turns, publish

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


def main() -> None:
    warnings.simplefilter("ignore")
    integral = aj.load(ROOT / "tests" / "data" / "faults" / "disposal" / "integral.toml")
    even_odds = aj.Target(lifetime_years=15, confidence=0.5)
    rows = [
        _row("`five-year-rule.toml`", aj.load(ROOT / "examples" / "five-year-rule.toml")),
        _row("INTEGRAL in 15 years, at 0.5", integral.replace(target=even_odds)),
    ]
    publish("disposals", ["case", "Δv", "lifetime", "probability, at least", "time"], rows)


if __name__ == "__main__":
    main()
