"""A flight of the costates, cut into the tables that steer a Cartesian one."""

from bisect import bisect_right
from typing import Any

import numpy as np

from avgjax.astro import elements
from avgjax.cartesian import gate
from avgjax.cartesian.steering import KNOTS, Law, SteeringRow, costates_of, primer
from avgjax.cartesian.tracks import SKY_SIZE, Surroundings, Tracks
from avgjax.constants import DAY_S
from avgjax.dynamics.model import DURATION, TIME, Model, State
from avgjax.flight import survey
from avgjax.flight.integrate import fly, state_of
from avgjax.flight.stepping import Control
from avgjax.problem.days_off import spans_between

_LONGEST_DAYS = 60
_ROUNDING = 1e-10  # of a time
_AROUND = np.arange(24)[:, None] * 2 * np.pi / 24


class Course:
    """`start` is the time, in seconds after departure, at which the costates' flight begins.

    Under a ration the engine is either off or at its full thrust. With `whole_burns` that also
    holds for a duty cycle, which otherwise scales the thrust.
    """

    def __init__(
        self,
        y0: np.ndarray,
        model: Model,
        tracks: Tracks,
        start: float = 0.0,
        tol: float = 1e-12,
        whole_burns: bool = False,
    ) -> None:
        self.model, self.tracks, self.tol, self.unit = model, tracks, tol, float(model.units[1])
        self.departure, self.start, self.end = y0, start, start + y0[DURATION] * self.unit
        self.whole_burns = whole_burns
        self.duty_cycle = tracks.transfer.spacecraft.duty_cycle if whole_burns else 1.0
        self.starts, self.laws, self._y = [start], [], y0
        self.width = np.inf if model.always_on else float(model.smoothing)
        if model.averaging == "none" and not model.always_on:
            # The paper's smoothing stands for bang-bang, unless the flight dwells inside it.
            x = self._rows(
                fly(y0, model, Control(1e-10), np.linspace(0, 1, KNOTS) ** 1.1).samples[:, 0]
            )
            self.width *= np.mean(abs(self._switching(x, x.L)) < 10 * self.width) > 0.02

    def _switching(self, x: SteeringRow, longitude: np.ndarray) -> np.ndarray:
        radial, *others = primer(x, np.cos(longitude), np.sin(longitude), costates_of(x))
        return x.level - x.gain * np.sqrt(
            (not self.model.horizontal) * radial**2 + others[0] ** 2 + others[1] ** 2
        )

    def _steering_costates(self, x: State) -> tuple:
        """Gauss's row for the mean longitude is a sum of the other rows, and a radial lag."""
        lam_L = x.lam_L * (self.model.schedule is None)
        if not self.model.mean_longitude:
            return x.lam_p, x.lam_f, x.lam_g, x.lam_h, x.lam_k, lam_L, 0 * lam_L
        roundness = np.sqrt(1 - x.f**2 - x.g**2)
        share, rest = lam_L / (1 + roundness), lam_L * roundness
        apse = x.lam_f - share * x.g, x.lam_g + share * x.f
        return x.lam_p, *apse, x.lam_h, x.lam_k, rest, 2 * rest

    def _rows(self, states: np.ndarray) -> SteeringRow:
        model, x = self.model, state_of(states)
        level = model.fuel_weight - x.lam_m
        costates, gain = self._steering_costates(x), model.exhaust_speed / x.m
        rows = SteeringRow._make([*x[:6], *costates, level, gain, *[0 * level] * 6])
        return rows._replace(
            spread=np.ptp(self._switching(rows, _AROUND), axis=0) / 2 + model.smoothing
        )

    def _gate(self, states: np.ndarray, rows: SteeringRow, sun: np.ndarray) -> np.ndarray:
        """Its coefficients at each knot. They change slowly, so they are found at a few."""
        model, knots = self.model, np.arange(len(states))
        some = knots[:: 8 if model.schedule is None else 85].tolist()
        some = [*some[:-1], knots[-1]]
        x, angles = SteeringRow(*(np.asarray(part)[some, None] for part in rows)), gate.ANGLES
        worths = x.level - self._switching(x, angles)
        S = x.level - worths + survey.survey(states[some], model).offsets[:, :1]
        throttles = np.clip(0.5 - S / (2 * self.width + 1e-150), 0, 1)
        throttles = np.ones(S.shape) if np.isinf(self.width) else throttles
        position = elements.to_cartesian(
            np.array(np.broadcast_arrays(*x[:5], angles)), 1.0, model.pole
        )[0]
        to_sun = sun[some] / np.linalg.norm(sun[some], axis=1, keepdims=True)
        along, squares = np.einsum("akn,ka->kn", position, to_sun), np.sum(position**2, axis=0)
        is_dark = (along < 0) & (squares - along**2 < 1)
        weights = squares * np.where(is_dark, model.shadow_thrust, 1.0)
        series = gate.gate_series(throttles, weights, worths, self.duty_cycle)
        return np.array([np.interp(knots, some, column) for column in series.T])

    def _knots(self) -> np.ndarray:
        """The next table's times from its start, in TU."""
        x, model = state_of(self._y), self.model
        left = (self.end - self.starts[-1]) / self.unit
        period = 2 * np.pi * (x.p / (1 - x.f**2 - x.g**2)) ** 1.5
        if model.averaging != "none":
            drift_time = period * x.p**2 / (3 * model.zonals[0] + 1e-30)  # about half a turn
            longest = min(
                drift_time, _LONGEST_DAYS * DAY_S / self.unit, self.departure[DURATION] / 3.9
            )
            if model.schedule is not None:  # a table cannot be interpolated across a jump
                times = model.schedule[:, 0] - x.t
                left = min(left, times[times > _ROUNDING * (x.t + left)][0])
            return np.linspace(0, left if left < 1.2 * longest else longest, KNOTS)
        # Half even in longitude, for perigee, and half in time, for apogee.
        angles = x.L + np.linspace(0, 4 * np.pi, 2048)
        times = (
            (elements.mean_longitude(x.f, x.g, angles) - elements.mean_longitude(x.f, x.g, x.L))
            * period
            / (2 * np.pi)
        )
        times, places = times - times[0], (angles - x.L) / (2 * np.pi) + times / period
        span = left if left < 1.1 * period else 0.9 * period
        return np.interp(np.linspace(0, np.interp(span, times, places), KNOTS), places, times)

    def _extend(self) -> None:
        knots, y, model = self._knots(), self._y.copy(), self.model
        y[DURATION] = knots[-1]
        taus = knots / knots[-1]
        if model.schedule is not None:  # the last knot is sampled before the next row begins
            taus[-1] -= _ROUNDING * (1 + y[TIME] / knots[-1])
        path = fly(y, model.replace(dry_mass=0.0), Control(self.tol, surface=0.5), taus)
        seconds = self.starts[-1] + knots * self.unit
        states, sky = path.samples[:, 0], self.tracks(seconds)
        rows, is_unaveraged = self._rows(states), model.averaging == "none"
        is_part = 0 < self.width < np.inf or self.duty_cycle < 1
        is_gated = is_part and (self.duty_cycle < 1 or model.is_rationed)
        if is_gated:
            rows = SteeringRow(*rows[:-5], *self._gate(states, rows, Surroundings.of(sky).sun))
        surcharges = survey.survey(states, model).surcharges if model.is_rationed else 0 * knots
        table, radial = np.column_stack([*rows, surcharges, sky]), not model.horizontal
        self.laws.append(
            Law(seconds, table, is_unaveraged, self.width, is_gated, radial, model.pole)
        )
        self._y = path.final[: model.size]
        self.starts.append(np.inf if seconds[-1] > self.end - 1e-4 else seconds[-1])

    def _beyond(self, seconds: float) -> Law:
        """Past its end a course holds its last costates, and the Sun moves on."""
        first = self.end + (seconds - self.end) // DAY_S * DAY_S
        knots, last = np.linspace(first, first + DAY_S, KNOTS), self.laws[-1]
        held = np.tile(last.table[-1, :-SKY_SIZE], (KNOTS, 1))
        return last._replace(knots=knots, table=np.hstack([held, self.tracks(knots)]))

    def law_at(self, seconds: float) -> tuple[Law, float]:
        """The law, and the time up to which it holds."""
        law, until = self._steering_at(seconds)
        for start, end in spans_between(self.tracks.transfer, seconds, until)[:1]:
            if start <= seconds:
                return law._replace(is_resting=1.0), min(end, until)
            until = start
        return law, until

    def _steering_at(self, seconds: float) -> tuple[Law, float]:
        while self.starts[-1] <= seconds:
            self._extend()
        if seconds >= self.end:
            law = self._beyond(seconds + 1e-6)
            return law, float(law.knots[-1])
        index = max(bisect_right(self.starts, seconds) - 1, 0)
        return self.laws[index], min(self.starts[index + 1], self.end)

    def state_at(self, seconds: Any) -> np.ndarray:
        """The state at up to `KNOTS` increasing times."""
        taus = np.clip((np.atleast_1d(seconds) - self.start) / (self.end - self.start), 0, 1)
        padded = np.pad(taus, (0, KNOTS - len(taus)), constant_values=np.inf)
        return fly(
            self.departure, self.model.replace(dry_mass=0.0), Control(1e-9, surface=0.5), padded
        ).samples[: len(taus), 0]
