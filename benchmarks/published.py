"""Each published case, averaged and unaveraged, beside its source's result."""

import warnings

from timing import ROOT, publish

import avgjax as aj

# The source's days or propellant in kg, and what kind of figure that is.
SOURCES = {
    "kepler-10n": (3.527, "optimum"),
    "kepler-5n": (7.092, "local optimum"),
    "kepler-2.5n": (14.167, "local optimum"),
    "kepler-1n": (35.524, "local optimum"),
    "kepler-0.7n": (1214.59 / 24, "local optimum"),
    "kepler-0.14n": (6080 / 24, "a first guess"),
    "kepler-10n-fuel": (1500 - 1378.37, "optimum, with the final longitude fixed"),
    "gto-1": (118.74, "optimum, at second hand"),
    "gto-2": (70.39, "upper bound"),
    "super-gto": (80.87, "upper bound"),
    "betts": (86843 / 86400, "optimum"),
    "qlaw-a": (14.600, "upper bound"),
}


def main() -> None:
    warnings.simplefilter("ignore")
    rows = []
    for name, (published, kind) in SOURCES.items():
        transfer = aj.load(ROOT / "examples" / "published" / f"{name}.toml")
        cost, unit = ("days", "d") if transfer.objective == "time" else ("propellant_kg", "kg")
        averaged, exact = (
            aj.solve(transfer, throw=False, unaveraged=flag) for flag in (False, True)
        )
        ours = [
            f"{getattr(s, cost):.5g} {unit}" if s.converged else s.status for s in (averaged, exact)
        ]
        gap = f"{getattr(exact, cost) / published - 1:+.2%}"
        rows.append(
            [f"`{name}`", f"{exact.revolutions:.1f}", f"{published:.5g} {unit}", kind, *ours, gap]
        )
        print(rows[-1], exact.flights, flush=True)
    publish(
        "published",
        ["case", "revolutions", "source", "which is", "averaged", "unaveraged", "over the source"],
        rows,
    )


if __name__ == "__main__":
    main()
