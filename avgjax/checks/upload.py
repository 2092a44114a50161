"""The check that every upload passes, on the tables that are to be written.

It shares no code with the guidance, so that a fault in that cannot vouch for itself.
"""

from collections.abc import Iterator
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from avgjax.astro.dates import to_et
from avgjax.constants import AU_KM, DAY_S
from avgjax.problem.transfer import Transfer

CAP_MARGIN, ALTITUDE_MARGIN = 0.01, 0.002  # of a revolution; of the radius
_ROUNDING_S, _ROUNDING_KM, _ROUNDING = 0.01, 0.01, 1.01
_LEAST_PROGRESS = 0.6  # of the propellant that the plan expects
_SHORT_BURNS = 2  # an expectation of no more than so many revolutions' burns may be rounded away


class OverTheTank(str):
    """The fault of commands that burn more than is aboard."""


class Upload(NamedTuple):
    burns: list[dict[str, Any]]  # as `--burns` writes them
    states: dict[str, Any]  # the columns of the predicted ephemeris and the steering
    expected_kg: float  # what the averaged plan burns in that time
    earlier: Any = ()  # the last burns before them: each one's start, end and share of the thrust
    discharge_wh: float = 0.0  # of the battery, as they begin
    fluence_cm2: float = 0.0  # that has aged the arrays by then


def _spans(upload: Upload, kind: str, transfer: Transfer) -> np.ndarray:
    """The start and the end of each, in seconds after departure."""
    rows = [row for row in upload.burns if row["kind"] == kind]
    starts = np.array([to_et(row["start_utc"]) for row in rows]) - transfer.epoch_et
    return np.column_stack([starts, starts + [row["duration_s"] for row in rows]])


def _overlaps(spans: np.ndarray, others: Any) -> np.ndarray:
    """In seconds: a row for each of `others`, and a column for each span."""
    others = np.reshape(others, (-1, 2))
    common = np.minimum(others[:, 1:], spans[:, 1]) - np.maximum(others[:, :1], spans[:, 0])
    return np.maximum(common, 0)


class _Check:
    def __init__(self, upload: Upload, transfer: Transfer) -> None:
        self.upload, self.transfer, self.craft = upload, transfer, transfer.spacecraft
        self.burns, states = _spans(upload, "thrust", transfer), upload.states
        self.rows = [row for row in upload.burns if row["kind"] == "thrust"]
        thrusts = np.array([row["mean_thrust_n"] for row in self.rows])
        self.shares = np.minimum(thrusts / self.craft.full_thrust_n, 1)
        self.times = np.asarray(states["days"]) * DAY_S
        self.r = np.column_stack([states[f"{axis}_km"] for axis in "xyz"])
        self.v = np.column_stack([states[f"v{axis}_km_s"] for axis in "xyz"])
        self.radii, mu = np.linalg.norm(self.r, axis=1), transfer.body.mu_km3_s2
        self.periods = 2 * np.pi * mu / (2 * mu / self.radii - np.sum(self.v**2, axis=1)) ** 1.5

    def _most_burnt(self, shares: np.ndarray) -> float:
        """Of any one revolution, with each burn counted by its share."""
        periods = np.interp(self.burns[:, 1], self.times, self.periods)
        windows = np.column_stack([self.burns[:, 1] - periods, self.burns[:, 1]])
        earlier = np.reshape(self.upload.earlier, (-1, 3))
        burnt = _overlaps(self.burns, windows) @ shares
        return np.max((burnt + _overlaps(earlier[:, :2], windows) @ earlier[:, 2]) / periods)

    def cap(self) -> Iterator[str]:
        if (cap := self.craft.max_burn_fraction) is None or not self.rows:
            return
        # A burn that the shadow derates counts in proportion.
        shares = self.shares if self.craft.shadow_thrust_fraction else np.ones(len(self.rows))
        if (most := self._most_burnt(shares)) > cap + CAP_MARGIN:
            yield f"they burn for {most:.3f} of a revolution, over max_burn_fraction"

    def duty_cycle(self) -> Iterator[str]:
        if self.craft.duty_cycle == 1 or not self.rows:
            return
        if (most := self._most_burnt(self.shares)) > self.craft.duty_cycle + CAP_MARGIN:
            yield f"they burn for {most:.3f} of a revolution, over duty_cycle"

    def shortest_burn(self) -> Iterator[str]:
        if not (self.craft.min_burn_s and self.rows):
            return
        # A change of the operating point does not end a burn.
        is_gap = self.burns[1:, 0] - self.burns[:-1, 1] > _ROUNDING_S
        lengths = self.burns[np.append(is_gap, True), 1] - self.burns[np.append(True, is_gap), 0]
        if lengths.min() < self.craft.min_burn_s - _ROUNDING_S:
            yield f"a burn lasts {lengths.min():.4g} s, under min_burn_s"

    def _arrays_w(self, seconds: np.ndarray) -> np.ndarray:
        craft, transfer = self.craft, self.transfer
        sun = transfer.ephemeris.positions("sun", transfer.epoch_et + seconds)
        watts = craft.array_w * AU_KM**2 / np.sum(sun**2, axis=1)
        if not craft.ages:
            return watts
        decades = np.log10(1 + self.upload.fluence_cm2 / craft.array_knee_cm2)
        return watts * (1 - craft.array_loss_per_decade * decades)

    def _deepest_discharge_wh(self) -> float:
        """Between any two edges of the burns and the eclipses, the power is steady."""
        eclipses = _spans(self.upload, "eclipse", self.transfer)
        edges = np.unique(np.hstack([self.times[[0, -1]], self.burns.ravel(), eclipses.ravel()]))
        middles, budget = (edges[1:] + edges[:-1]) / 2, self.craft.energy_budget

        def during(spans: np.ndarray, values: Any) -> np.ndarray:
            last = np.searchsorted(spans[:, 0], middles) - 1
            return np.append(values, 0.0)[last] * (middles < np.append(spans[:, 1], 0.0)[last])

        light = 1 - self.transfer.eclipse * during(eclipses, np.ones(len(eclipses)))
        draws = during(self.burns, [row["power_w"] for row in self.rows])
        lacks = (budget["bus"] + draws - light * self._arrays_w(middles)) * np.diff(edges) / 3600
        changes = np.where(lacks > 0, lacks, budget["battery_efficiency"] * lacks)
        at_first = max(self.upload.discharge_wh, 0.0)
        return max(accumulate([at_first, *changes], lambda x, y: max(x + y, 0.0)))

    def battery(self) -> Iterator[str]:
        if self.craft.array_w is not None and self.craft.battery_wh is not None:
            if (depth := self._deepest_discharge_wh()) > _ROUNDING * self.craft.battery_wh:
                yield f"they would draw {depth:.4g} Wh from the battery, over battery_wh"
            return
        if (
            not self.transfer.eclipse
            or self.craft.shadow_thrust_fraction
            or self.craft.min_thrust_n
        ):
            return
        in_shadow = _overlaps(self.burns, _spans(self.upload, "eclipse", self.transfer))
        watts = np.array([row.get("power_w", 1.0) for row in self.rows])
        drawn = np.max(np.maximum(in_shadow - _ROUNDING_S, 0) @ watts, initial=0) / 3600
        if drawn > _ROUNDING * (self.craft.battery_wh or 0):
            yield "they burn for longer in an eclipse than the battery allows"

    def turn_rate(self) -> Iterator[str]:
        if (limit := self.craft.max_turn_rate_deg_s) is None:
            return
        pitch, yaw = (np.radians(self.upload.states[name]) for name in ("pitch_deg", "yaw_deg"))
        up, normal = self.r / self.radii[:, None], np.cross(self.r, self.v)
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        level = np.sin(pitch)[:, None] * up + np.cos(pitch)[:, None] * np.cross(normal, up)
        aims = np.cos(yaw)[:, None] * level + np.sin(yaw)[:, None] * normal
        turns = np.degrees(np.arccos(np.clip(np.sum(aims[1:] * aims[:-1], axis=1), -1, 1)))
        if (
            most := np.max((turns - 0.01) / (np.diff(self.times) + _ROUNDING_S))
        ) > _ROUNDING * limit:
            yield f"they turn at {most:.3g} deg/s, over max_turn_rate_deg_s"

    def days_off(self) -> Iterator[str]:
        transfer = self.transfer
        windows = [np.subtract(window, transfer.epoch_et) for window in transfer.no_burn]
        if transfer.rest_days is not None:
            days = np.arange(0, self.times[-1] / DAY_S, transfer.rest_every_days)
            ends = (days + transfer.rest_every_days) * DAY_S
            windows += [(end - transfer.rest_days * DAY_S, end) for end in ends]
        if np.any(_overlaps(self.burns, windows) > _ROUNDING_S):
            yield "they burn in a no_burn window, or on a day of rest"

    def altitudes(self) -> Iterator[str]:
        """An orbit that is already past a limit may stay as far past it."""
        transfer, first = self.transfer, self.radii[self.times < self.times[0] + self.periods[0]]
        radius = transfer.body.radius_km
        floor = min(radius + transfer.floor_alt_km, first.min())
        ceiling = max(radius + (transfer.max_apogee_alt_km or np.inf), first.max())
        if self.radii.min() < radius + _ROUNDING_KM:
            yield "the path hits the body: raise min_perigee_alt_km"
        elif self.radii.min() < floor * (1 - ALTITUDE_MARGIN):
            yield f"the path sinks to {self.radii.min() - radius:.0f} km, under min_perigee_alt_km"
        if self.radii.max() > ceiling * (1 + ALTITUDE_MARGIN):
            yield f"the path rises to {self.radii.max() - radius:.0f} km, over max_apogee_alt_km"

    def propellant(self) -> Iterator[str]:
        burnt, expected = sum(row["propellant_kg"] for row in self.rows), self.upload.expected_kg
        if burnt > (aboard := self.upload.states["mass_kg"][0] - self.craft.dry_mass_kg):
            yield OverTheTank(
                f"they burn {burnt:.4g} kg, and only {aboard:.4g} kg is left over dry_mass_kg"
            )
        flow = 1e-3 * self.craft.full_thrust_n / self.craft.exhaust_speed_km_s
        rounding = _SHORT_BURNS * self.periods[0] * flow * (self.craft.max_burn_fraction or 1)
        if burnt < _LEAST_PROGRESS * expected - rounding:
            yield (
                f"they burn {burnt:.3g} kg where the plan needs {expected:.3g} kg, since "
                "min_burn_s or max_turn_rate_deg_s rules out its burns"
            )


def faults_of(upload: Upload, transfer: Transfer) -> list[str]:
    """A clause for each limit that the commands break."""
    check = _Check(upload, transfer)
    of_burns = check.propellant, check.cap, check.duty_cycle, check.shortest_burn, check.battery
    others = check.turn_rate, check.days_off, check.altitudes
    return [fault for part in (*of_burns, *others) for fault in part()]
