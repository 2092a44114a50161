"""The orders in which a tour's targets are best visited, with a guess at the days of each hop.

Each hop's cost is found for a few dates and durations, and is interpolated between those. A search
then extends the cheapest partial orders, one target at a time. The best few are ranked by their
hops' own costs.
"""

from collections.abc import Callable
from itertools import permutations, product
from typing import Any, NamedTuple

import numpy as np

from avgjax.missions.hops import Hop, Hops
from avgjax.missions.legs import Tour
from avgjax.missions.mission import Mission
from avgjax.missions.state import Waypoint

_SHORTLIST, _BEAM = 16, 720
_DATES = 4  # at which a hop may begin
_STRETCHES = np.array([0.4, 1.0, 2.2])  # of a hop's days, against an even share
_STEPS_A_HOP = 10  # of the grid on which the days are shared out
_OUT_OF_REACH = 10  # times the dearest hop that has a path

# For each origin and target: a row for each date, and a column for each duration.
Tables = dict[tuple[int | None, int], np.ndarray]


class Order(NamedTuple):
    targets: tuple[int, ...]
    days: tuple[float, ...]


def _tabulated(hops: Hops, dates: np.ndarray, durations: list, shared_days: float) -> Tables:
    targets = range(len(hops.targets))
    pairs = [*product([None], targets), *permutations(targets, 2)]
    wanted = {
        (origin, target): [
            Hop(origin, target, 0.0 if origin is None else float(date), days)
            for date, days in product(dates, durations)
        ]
        for origin, target in pairs
    }
    distinct = list(dict.fromkeys(hop for some in wanted.values() for hop in some))
    costs = hops.costs(distinct, shared_days, is_rough=True)
    dearest = np.max(costs, initial=1e-9, where=np.isfinite(costs))
    cost_of = dict(zip(distinct, np.minimum(costs, _OUT_OF_REACH * dearest), strict=True))
    return {
        pair: np.reshape([cost_of[hop] for hop in some], (len(dates), -1))
        for pair, some in wanted.items()
    }


def _cheapest(count: int, first: Any, onward: Callable, rank: Callable) -> list[tuple[tuple, Any]]:
    """Whole orders, the best first, each with what `onward` has made of `first` along it."""
    orders: list[tuple[tuple, Any]] = [((), first)]
    for hop in range(1, count + 1):
        longer = [
            ((*order, target), onward(so_far, order[-1] if order else None, target))
            for order, so_far in orders
            for target in range(count)
            if target not in order
        ]
        orders = sorted(longer, key=lambda each: rank(each[1], hop))[:_BEAM]
    return orders[:_SHORTLIST]


def _ranked(hops: Hops, orders: list[Order], days: float, stay: float) -> list[Order]:
    def hops_of(order: Order) -> list[Hop]:
        begins = np.cumsum([0.0, *np.add(order.days, stay)]).round(9).tolist()
        return list(map(Hop, (None, *order.targets), order.targets, begins, order.days))

    distinct = list(dict.fromkeys(hop for order in orders for hop in hops_of(order)))
    cost_of = dict(zip(distinct, hops.costs(distinct, days), strict=True))
    return sorted(orders, key=lambda order: sum(map(cost_of.__getitem__, hops_of(order))))


def _for_least_fuel(hops: Hops, days: float, stay: float) -> list[Order]:
    from scipy.interpolate import RegularGridInterpolator

    count = len(hops.targets)
    durations = max(days / count - stay, 1e-3) * _STRETCHES[::-1]
    dates = np.linspace(0.5, count - 0.5, min(count, _DATES)) * days / count
    times = np.linspace(0, days, _STEPS_A_HOP * count + 1)
    begins, lasting = np.broadcast_arrays(times[:, None], times - times[:, None] - stay)
    # A drift costs about one over its days.
    places = np.stack([begins.clip(*dates[[0, -1]]), 1 / np.maximum(lasting, 1e-9)], -1)

    def by_both_days(table: np.ndarray) -> np.ndarray:
        extrapolating: dict[str, Any] = {"bounds_error": False, "fill_value": None}
        between = RegularGridInterpolator((dates, 1 / durations), table, **extrapolating)
        costs = np.maximum(between(places), table.min() / 2)
        return np.where(lasting > 0.8 * durations[-1], costs, np.inf)

    tables = _tabulated(hops, dates, durations.tolist(), days)
    costs = {pair: by_both_days(table) for pair, table in tables.items()}

    def onward(so_far: tuple, origin: int | None, target: int) -> tuple:
        """The least cost to end on each day; and for each hop and day, when that hop began."""
        totals = so_far[0][:, None] + costs[origin, target]
        return totals.min(axis=0), [*so_far[1], totals.argmin(axis=0)]

    first, orders = (np.where(times == 0, 0.0, np.inf), []), []
    for order, (_, began) in _cheapest(count, first, onward, lambda x, n: x[0][_STEPS_A_HOP * n]):
        ends = [len(times) - 1]
        for each in reversed(began):
            ends.insert(0, each[ends[0]])
        orders.append(Order(order, tuple(np.maximum(np.diff(times[ends]) - stay, 1e-3))))
    return _ranked(hops, orders, days, stay)


def _for_least_time(hops: Hops, stay: float) -> list[Order]:
    count = len(hops.targets)
    firsts = hops.costs([Hop(None, target, 0.0, None) for target in range(count)], 1.0)
    usual = stay + (np.median(firsts[np.isfinite(firsts)]) if np.isfinite(firsts).any() else 1.0)
    dates = np.linspace(0.5, count - 0.5, min(count, _DATES)) * usual
    tables = _tabulated(hops, dates, [None], usual * count)

    def onward(day: float, origin: int | None, target: int) -> float:
        return day + np.interp(day, dates, tables[origin, target][:, 0]) + stay

    orders = _cheapest(count, 0.0, onward, lambda day, _: day)
    return [Order(order, (1.0,) * count) for order, _ in orders]


def orders_to_try(mission: Mission, start: Waypoint, tour: Tour, days: float | None) -> list[Order]:
    """The best few, the cheapest first. With no days they are the quickest."""
    hops = Hops(mission, start, tour)
    stay = sum(getattr(leg, "days", None) or 0.0 for leg in tour.after_each)
    return _for_least_time(hops, stay) if days is None else _for_least_fuel(hops, days, stay)
