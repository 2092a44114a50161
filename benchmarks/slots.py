"""How well the averaged mean longitude keeps step with heyoka, and what a slot adds to a solve."""

import warnings
from functools import partial

import numpy as np
from judge import MU, Judge
from missions import SLOTS, rounded, slot_mission
from timing import in_turns, publish

import avgjax as aj
from avgjax.astro import elements

_EPOCH, _END, _DAYS = "2024-03-01T00:00:00", "2024-03-31T00:00:00", 30
_COASTS, _MISSIONS = 12, 4
# Each has its ranges of a in km, of e, and of i in degrees.
_ORBITS = {
    "GEO": [(42_150, 42_180), (0, 1e-3), (0, 3)],
    "inclined and synchronous": [(42_150, 42_180), (0, 0.25), (20, 60)],
    "low": [(6800, 7600), (0, 0.01), (0, 100)],
    "GTO": [(24_400, 24_600), (0.7, 0.72), (0, 30)],
}


def _coast_of(state: np.ndarray, epoch: str, is_mean: bool) -> aj.Transfer:
    """In the judge's forces."""
    orbit = aj.Orbit.from_cartesian(state[:3], state[3:6], epoch=epoch)
    off = dict.fromkeys(("sun_gravity", "moon_gravity", "drag", "solar_pressure"), False)
    craft, target = aj.Spacecraft(mass_kg=100, thrust_n=0.01, isp_s=1500), aj.Target(e=0)
    return aj.Transfer(
        initial=orbit, target=target, spacecraft=craft, days=_DAYS, mean_longitude=is_mean, **off
    )


def _errors_deg(ranges: list, rng: np.random.Generator) -> list[float]:
    """With the mean longitude, and with the paper's L."""
    a, e, i_deg = (rng.uniform(*ends) for ends in ranges)
    x = elements.to_equinoctial(a, e, np.radians(i_deg), *rng.uniform(0, 2 * np.pi, 3))
    first = np.hstack(elements.to_cartesian(np.array(x), MU))
    judge = Judge(_EPOCH, [*first, 100.0], 1500)
    judge.coast(_DAYS * 86400.0)
    ends = ((first, _EPOCH), (judge.state, _END))
    start, end = (_coast_of(*each, True).initial_state()[5] for each in ends)
    errors = []
    for transfer in (_coast_of(first, _EPOCH, is_mean) for is_mean in (True, False)):
        y0 = transfer.initial_state()
        gain = float(aj.propagate(y0, transfer.model()).final[5] - y0[5])
        errors.append(abs(elements.nearest(np.degrees(start + gain - end))))
    return errors


def _coasts_row(name: str, rng: np.random.Generator) -> list:
    mean, papers = np.transpose([_errors_deg(_ORBITS[name], rng) for _ in range(_COASTS)])
    return [name, f"{np.median(mean):.2g}°", f"{mean.max():.2g}°", f"{np.median(papers):.2g}°"]


def _times_row(family: str) -> list:
    times = []
    for index in SLOTS.index(family) + len(SLOTS) * np.arange(_MISSIONS):
        _, fastest, factor = slot_mission(1402, int(index))
        transfer = fastest.replace(objective="fuel", days=rounded(factor * aj.solve(fastest).days))
        free = transfer.replace(target=transfer.target.without_its_slot())
        times.append(in_turns(2, partial(aj.solve, transfer), partial(aj.solve, free)))
    bound, ratios = np.array(times)[:, 0], np.divide(*np.transpose(times))
    return [family, f"{np.median(bound):.2f} s", f"{np.median(ratios):.2f}", f"{ratios.max():.2f}"]


def main() -> None:
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(1402)
    header = ["orbits", "median error", "worst", "with the paper's L, median"]
    publish("mean-longitude", header, [_coasts_row(name, rng) for name in _ORBITS])
    header = ["missions", "median time", "over that with no slot: median", "most"]
    publish("slot-times", header, [_times_row(family) for family in SLOTS])


if __name__ == "__main__":
    main()
