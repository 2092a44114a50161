"""The orders in which a tour's targets may be visited, with a guess at the days of each hop.

A hop is estimated as Edelbaum's transfer through a drift orbit, in which J2 closes the gap between
the two nodes. The estimates only rank the orders, and share out their days.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np

from avgjax.astro import drift, elements
from avgjax.missions.legs import Tour
from avgjax.missions.mission import Mission
from avgjax.missions.state import Waypoint
from avgjax.problem.transfer import transfer_after

EVERY_ORDER_UP_TO, _BEST_FEW = 4, 4
_SLOTS_A_HOP, _BEAM = 5, 400
_SIZES, _TILTS_DEG = (
    np.linspace(-0.08, 0.12, 17),
    np.array([-3, -1.5, -0.7, -0.3, 0, 0.3, 0.7, 1.5, 3]),
)
_LOWEST_KM = 300
_BURNING_SHARE = 0.55  # of a hop's days, at most
_TOO_SHORT = 20  # the cost of a hop that lacks the days, for each km/s that it lacks
_OPEN_HOP_DAYS = 200.0  # where no days are given
_NO_NODE = np.nan


class Order(NamedTuple):
    targets: tuple[int, ...]
    days: tuple[float, ...]
    delta_v_km_s: float


class _Plane(NamedTuple):
    a_km: float
    i_deg: float
    raan_deg: float  # as the tour begins


def _planes(mission: Mission, start: Waypoint, tour: Tour) -> list[_Plane]:
    """Of each target, and last of the start."""
    orbit, planes = start.orbit, []
    for _, target in tour.targets:
        aim = transfer_after(start.case(mission), target=target, objective="time").aim
        given = zip(
            (aim.a_km, aim.i_deg, aim.raan_deg), (orbit.a_km, orbit.i_deg, _NO_NODE), strict=True
        )
        planes.append(_Plane(*(usual if value is None else value for value, usual in given)))
    return [*planes, _Plane(orbit.a_km, orbit.i_deg, orbit.raan_deg)]


def _hop_costs(
    mission: Mission, start: Waypoint, ends: tuple[_Plane, _Plane], days: np.ndarray, stay: float
) -> np.ndarray:
    """In km/s, by the day on which the last hop ended and that on which this one ends."""
    body, craft = mission.start.body, mission.start.spacecraft
    sizes = np.maximum(
        np.mean([end.a_km for end in ends]) * (1 + _SIZES), body.radius_km + _LOWEST_KM
    )
    tilts = np.mean([end.i_deg for end in ends]) + _TILTS_DEG
    size, tilt = (
        part.ravel() for part in np.meshgrid([*sizes, *(end.a_km for end in ends)], tilts)
    )

    def turning(a_km: object, i_deg: object) -> np.ndarray:
        degree = min(mission.start.zonal_degree, 2)
        return drift.rates_deg_day(a_km, 0.0, np.cos(np.radians(i_deg)), body, degree)[0]  # pyright: ignore

    speed, to_drift = np.sqrt(body.mu_km3_s2 / size), 0.0
    for end in ends:
        change = np.sqrt(body.mu_km3_s2 / end.a_km) - speed
        to_drift = to_drift + np.hypot(change, np.pi / 2 * speed * np.radians(end.i_deg - tilt))
    thrust = 86.4 * craft.full_thrust_n * craft.duty_cycle / start.mass_kg  # km/s in a day
    leaving, arriving = days[:, None, None], days[None, :, None] - stay
    first, last = (turning(end.a_km, end.i_deg) for end in ends)
    lasting, burning = arriving - leaving, to_drift / thrust / _BURNING_SHARE
    node = ends[0].raan_deg + first * leaving + turning(size, tilt) * (lasting - burning / 2)
    gap = node + (first + last) / 2 * burning / 2 - ends[1].raan_deg - last * arriving
    by_thrust = (
        np.pi
        / 2
        * speed
        * np.sin(np.radians(tilt))
        * np.radians(np.nan_to_num(elements.nearest(gap)))
    )
    # The drift orbits are few, and one between them would close a small gap.
    by_thrust = np.maximum(abs(by_thrust) - 0.5 * np.diff(_SIZES)[0] * speed, 0) + 0.1 * abs(
        by_thrust
    )
    cost = np.hypot(to_drift, by_thrust)
    cost += _TOO_SHORT * np.maximum(cost - _BURNING_SHARE * thrust * lasting, 0)
    return np.where(lasting[..., 0] > 0, cost.min(axis=2), np.inf)


def orders_to_try(mission: Mission, start: Waypoint, tour: Tour, days: float | None) -> list[Order]:
    """The cheapest first: every order of a few targets, or the best few of many."""
    count, planes = len(tour.targets), _planes(mission, start, tour)
    stay = sum(getattr(leg, "days", None) or 0.0 for leg in tour.after_each)
    times = np.linspace(0, days or count * (_OPEN_HOP_DAYS + stay), _SLOTS_A_HOP * count + 1)
    pairs = permutations(range(count + 1), 2)
    costs = {
        (a, b): _hop_costs(mission, start, (planes[a], planes[b]), times, stay) for a, b in pairs
    }
    # Each path has its least cost to end on each day, and for each hop the day on which it began.
    paths = [((count,), np.where(times == 0, 0.0, np.inf), [])]
    for hop in range(1, count + 1):
        longer = []
        for path, least, starts in paths:
            wanted = [hop - 1] if tour.order == "given" else set(range(count)) - set(path)
            for target in wanted:
                totals = least[:, None] + costs[path[-1], target]
                longer.append(
                    ((*path, target), totals.min(axis=0), [*starts, totals.argmin(axis=0)])
                )
        paths = sorted(longer, key=lambda each: each[1][_SLOTS_A_HOP * hop])[:_BEAM]
    orders = []
    for path, least, starts in paths[: None if count <= EVERY_ORDER_UP_TO else _BEST_FEW]:
        slots = [len(times) - 1]
        for began in reversed(starts):
            slots.insert(0, began[slots[0]])
        hops = np.maximum(np.diff(times[slots]) - stay, 1e-3)
        orders.append(Order(path[1:], tuple(hops), float(least[-1])))
    return orders
