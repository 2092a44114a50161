"""A path on a mesh of times, with the multipliers that go with it."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from avgjax.astro.body import EARTH
from avgjax.constants import DAY_S, WEATHER_ROWS_A_SEGMENT
from avgjax.cores import on_cores
from avgjax.dynamics.model import Model, State
from avgjax.dynamics.perturbations import j2_turning
from avgjax.dynamics.trig import turned
from avgjax.values import array_module, value_of

# A node is the orbit, the two turns, the logarithm of the duration, and the fluence so far.
# The orbit is a^(-1/2), which thrust changes about linearly, and the pairs (f, g) and (h, k). Each
# pair is in a frame that turns with J2, where a spiral whose node goes round is nearly straight.
# The turns are the angles of those two frames.
SPEED, APSE, NODE, ORBIT = 0, slice(1, 3), slice(3, 5), slice(0, 5)
TURNS, LOG_DURATION, NODE_FLUENCE, NODE_SIZE = slice(5, 7), 7, 8, 9
SUMS = [5, 6, NODE_FLUENCE]  # these are no unknowns, but sums along the path
BATCH = 16  # intervals in one call of a kernel; every mesh has a multiple

_COARSE_TURN = 0.8  # radians by which the geometry may change within an interval of the first mesh
_MOST_COARSE_INTERVALS = 128
_TIME_SHARE = 0.5  # of the nodes that are even in time; the rest go where the orbit changes
_SUN_RAD_S = 2e-7
_QUARTER_OF_THE_MOONS_SWING_S = 13.66 * DAY_S / 4
_LARGEST_E = 0.985
_SLOWEST = 0.04  # a^(-1/2) of an orbit that reaches past where a flight counts as escaped


class Stage(NamedTuple):
    """One outer iteration of the augmented Lagrangian: what is held while the path descends."""

    mass_fluence: Any  # the mass and the fluence, at the middle of each interval
    mass_fluence_costates: Any
    proximal_centres: Any  # the costates of the last update, at which the virtual control is off
    metric: Any  # of the virtual control; if it followed the path, the descent would exploit it
    altitude_multipliers: Any  # at the end of each interval: the floor's and the ceiling's
    arrival_multipliers: Any
    delta_v: float  # the scale of the merit function
    inverse_penalty: float  # 1/ρ of the augmented Lagrangian, in units of `delta_v`
    smoothing: float  # the width of the throttle's step, in the switching function
    shadow_smoothing: float  # the width of the shadow's edge, in radians


class MeshPath(NamedTuple):
    name: str  # of the first path that it came from
    taus: np.ndarray  # each node's share of the duration
    nodes: np.ndarray
    costates: np.ndarray  # of the orbit, at the middle of each interval, in Δv
    phases: np.ndarray  # the residuals of the target's two angles, not wrapped
    stage: Stage

    @property
    def duration(self) -> float:
        return float(np.exp(self.nodes[0, LOG_DURATION]))

    def with_stage(self, **changes: Any) -> Self:
        return self._replace(stage=self.stage._replace(**changes))


def middles(values: np.ndarray) -> np.ndarray:
    return (values[1:] + values[:-1]) / 2


def squares(pairs: Any) -> Any:
    return pairs[..., 0] ** 2 + pairs[..., 1] ** 2


def is_closed(nodes: Any) -> Any:
    """Whether every node is an ellipse that a spacecraft could be on."""
    return (nodes[:, SPEED].min() > _SLOWEST) & (squares(nodes[:, APSE]).max() < _LARGEST_E**2)


def orbit_of(x: State, turns: Any) -> tuple:
    """The five numbers of a node's orbit, at a state whose frames have turned by these angles."""
    apse, node = turned((x.f, x.g), -turns[..., 0]), turned((x.h, x.k), -turns[..., 1])
    return ((1 - x.f**2 - x.g**2) / x.p) ** 0.5, *apse, *node


def in_batches(kernel: Callable, intervals: tuple, *shared: Any) -> Any:
    """Call a kernel on `BATCH` intervals at a time, so that one program serves every mesh."""

    def batch(first: int) -> Any:
        return kernel(*(part[first : first + BATCH] for part in intervals), *shared)

    firsts = range(0, len(intervals[0]), BATCH)
    first, *others = on_cores(batch, firsts) if len(firsts) > 2 else map(batch, firsts)
    return type(first)(*map(np.concatenate, zip(first, *others, strict=True))) if others else first


def thrust_metric(orbits: Any) -> Any:
    """About the mean square of each element's change for a unit of Δv."""
    p = (1 - squares(orbits[..., APSE])) / orbits[..., SPEED] ** 2
    plane = (1 + squares(orbits[..., NODE])) ** 2 / 8 / (p * orbits[..., SPEED] ** 4)
    return array_module(p).stack([1 + 0 * p, 2.5 * p, 2.5 * p, plane, plane], -1)


def lengths(nodes: Any) -> Any:
    """About the Δv of each interval's change."""
    changes = nodes[1:, ORBIT] - nodes[:-1, ORBIT]
    return (changes**2 / thrust_metric(middles(nodes))).sum(axis=1) ** 0.5


def with_turns(taus: np.ndarray, nodes: np.ndarray, model: Model) -> np.ndarray:
    """The nodes, with the turns that J2 gives along them."""
    mid = middles(nodes)
    roundness, tilt = 1 - squares(mid[:, APSE]), squares(mid[:, NODE])
    rates = j2_turning(mid[:, SPEED] ** 3, roundness / mid[:, SPEED] ** 2, tilt, model)
    steps = np.column_stack(rates) * (np.diff(taus) * np.exp(mid[:, LOG_DURATION]))[:, None]
    nodes = nodes.copy()
    nodes[1:, TURNS] = np.cumsum(steps, axis=0)
    return nodes


def longitudes(path: MeshPath) -> np.ndarray:
    """The angle that the mean motion has swept by each node."""
    angles = middles(path.nodes[:, SPEED]) ** 3 * np.diff(path.taus) * path.duration
    return np.cumsum(np.append(0.0, angles))


def averaged_over(model: Model, span: float) -> dict[str, Any]:
    """A mesh samples a few times, so it takes the weather, the Moon and the windows as means."""
    fields = {}
    if model.moon_mu is not None:  # by Gauss's rule of two points, until that cancels its swing
        widest = _QUARTER_OF_THE_MOONS_SWING_S / (
            value_of(model.units[..., 1]) or EARTH.time_unit_s
        )
        fields["moon_spread"] = array_module(span).minimum(span / np.sqrt(3), widest)
    if model.no_burn is not None:
        fields["no_burn_edge"] = array_module(model.no_burn_edge).maximum(
            2 * span, model.no_burn_edge
        )
    if model.weather is not None:
        fields["weather"] = model.weather
    if isinstance(model.weather, np.ndarray) and model.weather.any():
        from scipy.ndimage import gaussian_filter1d

        rows = span / (value_of(model.table_step) or np.inf) * WEATHER_ROWS_A_SEGMENT
        fields["weather"] = gaussian_filter1d(model.weather, max(rows, 0.1), axis=0)
    return fields


def turning(path: MeshPath, model: Model) -> np.ndarray:
    """By what angle each interval's geometry changes: the orbit's against itself and the Sun."""
    apse, node = np.diff(path.nodes[:, TURNS], axis=0).T
    mid = middles(path.nodes)
    eccentric, inclined = (np.minimum(10 * np.sqrt(squares(mid[:, at])), 1) for at in (APSE, NODE))
    angle = 2 * abs(apse - node) * eccentric * inclined
    if model.shadow_thrust < 1:
        sun = model.pole * _SUN_RAD_S * model.units[1] * path.duration * np.diff(path.taus)
        against_the_sun = np.maximum(abs(node - sun) * inclined, abs(apse - sun) * eccentric)
        angle = np.maximum(angle, against_the_sun + 2 * abs(sun))
    return angle


def coarse_count(path: MeshPath, model: Model) -> int:
    """How many intervals the first mesh needs, to follow the turning of the orbit."""
    count = max(turning(path, model).sum() / _COARSE_TURN, 2 * BATCH * (model.no_burn is not None))
    return BATCH * int(np.ceil(np.clip(count, 1, _MOST_COARSE_INTERVALS) / BATCH))


def fine_count(path: MeshPath, model: Model) -> int:
    return 2 * coarse_count(path, model)


def interpolated(at: np.ndarray, taus: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Linear between the rows, and beyond the two ends."""
    before = np.clip(np.searchsorted(taus, at) - 1, 0, len(taus) - 2)
    share = ((at - taus[before]) / np.diff(taus)[before]).reshape(-1, *[1] * (rows.ndim - 1))
    return rows[before] + share * (rows[before + 1] - rows[before])


def summed_between(edges: np.ndarray, taus: np.ndarray, multipliers: np.ndarray) -> np.ndarray:
    """The multipliers of the nodes after the first, each spread about its node, in new cells."""
    totals = np.vstack([np.zeros(multipliers.shape[1]), np.cumsum(multipliers, axis=0)])
    cells = np.append(middles(taus), 1.0)
    return np.diff([np.interp(edges, cells, column) for column in totals.T]).T


def distance(path: MeshPath, other: MeshPath) -> float:
    """The most that the two orbits differ at one τ, as a share of the Δv; or the durations."""
    apart = path.nodes - interpolated(path.taus, other.taus, other.nodes)
    orbits = np.sqrt(np.sum(apart[:, ORBIT] ** 2 / thrust_metric(path.nodes), axis=1))
    turns = abs(apart[:, TURNS]).max() / (2 * np.pi)
    return float(max(orbits.max() / other.stage.delta_v, abs(apart[0, LOG_DURATION]), turns))


def remeshed(path: MeshPath, model: Model, count: int) -> MeshPath:
    """The same path on this many intervals, which are short where much changes."""
    widths, moved, angles = np.diff(path.taus), lengths(path.nodes), turning(path, model)
    work = moved / (moved.sum() + 1e-300) + angles / max(angles.sum(), 2 * np.pi)
    shares = _TIME_SHARE * widths + (1 - _TIME_SHARE) * work
    places = np.append(0, np.cumsum(shares)) / shares.sum()
    taus = np.interp(np.linspace(0, 1, count + 1), places, path.taus)

    def carried(rows: np.ndarray) -> np.ndarray:
        old = middles(path.taus)
        return interpolated(np.clip(middles(taus), old[0], old[-1]), old, rows)

    stage = path.stage
    held = ("mass_fluence", "mass_fluence_costates", "proximal_centres", "metric")
    edges = np.append(middles(taus), 1.0)
    return path._replace(
        taus=taus,
        nodes=with_turns(taus, interpolated(taus, path.taus, path.nodes), model),
        costates=carried(path.costates),
    ).with_stage(
        **{name: carried(getattr(stage, name)) for name in held},
        altitude_multipliers=summed_between(edges, path.taus, stage.altitude_multipliers),
    )
