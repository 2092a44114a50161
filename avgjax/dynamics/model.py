"""The numbers that the dynamics read, and the layout of the state."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self, TypeVar, cast, dataclass_transform

import jax
from jax import Array

from avgjax.constants import FARTHEST_APOGEE, SETTINGS, Number

# Cosines or sines of the longitude: traced, or fixed samples.
Wave = Any
T = TypeVar("T")

STATE_NAMES = ("p", "f", "g", "h", "k", "L", "t", "α", "m")
NAMES = STATE_NAMES + tuple("λ" + name for name in STATE_NAMES)
LONGITUDE, TIME, DURATION, MASS = 5, 6, 7, 8
# Where λp λf λg λh λk λm sit in the state.
COSTATES = (9, 10, 11, 12, 13, 17)
LAMBDA_L, LAMBDA_T, LAMBDA_ALPHA, LAMBDA_M = 14, 15, 16, 17
SIZE = len(NAMES)
# Arrays that age add the fluence and its costate. A flight also sums the Δv, as a state whose
# costate is zero.
FLUENCE, LAMBDA_FLUENCE, DELTA_V, LAMBDA_DELTA_V, LONGEST = range(SIZE, SIZE + 5)
ELEMENTS, ELEMENT_COSTATES = slice(0, 5), slice(9, 14)
ALL_STATES, ALL_COSTATES = slice(0, 9), slice(9, SIZE)


class State(NamedTuple):
    """The numbers of `y`, by name. It may end after the first 18, or 20."""

    p: Array
    f: Array
    g: Array
    h: Array
    k: Array
    L: Array
    t: Array
    alpha: Array
    m: Array
    lam_p: Array
    lam_f: Array
    lam_g: Array
    lam_h: Array
    lam_k: Array
    lam_L: Array
    lam_t: Array
    lam_alpha: Array
    lam_m: Array
    fluence: Number = 0.0
    lam_fluence: Number = 0.0
    delta_v: Number = 0.0
    lam_delta_v: Number = 0.0


def _static(default: Any) -> Any:
    return field(default=default, metadata={"static": True})


def _constant(**default: Any) -> Any:
    return field(metadata={"constant": True}, **default)


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
def _pytree(cls: type[T]) -> type[T]:
    return jax.tree_util.register_dataclass(dataclass(frozen=True)(cls))


@_pytree
class Propulsion:
    thrust: Number
    min_thrust: Number
    exhaust_speed: Number
    dry_mass: Number
    shadow_thrust: Number  # k_e in a long eclipse; 1 ignores the shadow
    burn_cap: Number = None  # the share of a revolution that the engine may be on
    # A throttle table: the power at which each band starts, and that band's operating points.
    bands: Number = _constant(default=None)
    points: Number = _constant(default=None)
    power: Number = None  # of new arrays at 1 au, in W
    ageing: Number = None  # the share that they lose in a decade of fluence, and its knee
    battery: Number = None  # in W TU
    # With these three the engine has only the energy that the bus leaves in each revolution.
    bus: Number = None  # in W
    battery_efficiency: Number = None
    duty_cycle: Number = None  # which `thrust` has already been scaled by
    # The times of the tables at which the engine goes off and on again, and how long that takes.
    no_burn: Number = _constant(default=None)
    no_burn_edge: Number = _constant(default=None)
    # Rows of the only directions of thrust: radial, along, normal. They need a sampled average.
    thrusters: Number = _constant(default=None)
    horizontal: bool = _static(False)  # drops the radial column of B
    # An averaged L is the mean longitude, with Gauss's whole row of B. Else it has the paper's row.
    mean_longitude: bool = _static(False)


@_pytree
class Forces:
    """One whose number is None is left out of the compiled code."""

    zonals: Number  # J2, J3, ...
    j2_squared: Number = _constant(default=None)  # 1 adds the average's second order in J2
    odd_zonals: Number = _constant(default=None)  # those past J6: `geopotential.odd_zonal_push`
    sun_mu: Number = None
    moon_mu: Number = None  # at the Moon, this and `Sky.moon` are the Earth's
    moon_spread: Number = _constant(
        default=None
    )  # its pull is the mean of this much before and after
    love_number: Number = _constant(default=None)  # k2, of the tides that those two raise
    tesserals: Number = _constant(default=None)  # normalised C and S, for `resonance`
    meridian: Number = _constant(default=None)  # its angle at `table_start`, and its rate
    synchronous_motion: Number = _constant(default=None)
    solar_force: Number = None  # force times squared distance to the Sun
    drag: Number = None  # ½ Cd A ρ0, the radius of ρ0, the scale height, the body's spin
    # A series that is added to the logarithm of that density; and the space weather's steady part.
    thermosphere: Any = _constant(default=None)
    activity: Number = None
    air_top: Number = _constant(default=None)  # the radius at which that air ends
    air_floor: Number = _constant(default=-1.0)  # the height under which it gets no denser
    local_air: Any = _constant(default=None)  # see `thermosphere.with_local_air`
    # The rates are exact, and their derivatives are only good enough for Newton's method.
    is_rough: bool = _static(False)
    acceleration: Callable[..., Array] | None = _static(None)
    acceleration_numbers: Number = None  # which it takes first


@_pytree
class Sky:
    """The frame, and where the Sun, the Moon and the belts are in it."""

    sun_radius: Number
    table_start: Number  # the time at which the ephemeris tables start
    table_step: Number = _constant()
    covered: Number = _constant()  # the first and last times for which the tables hold
    pole: Number = _constant()  # −1 when the elements' frame is turned over about x
    units: Number = _constant()  # DU in km and TU in s
    axes: Number = _constant()  # rows: the x, y and z of the equator's frame, in J2000
    sun: Number = _constant()  # in J2000, as polynomial coefficients: segment, power, axis
    moon: Number = _constant(default=None)
    weather: Number = _constant(default=None)  # a spline's coefficients, a row for each day
    belt: Number = _constant(default=None)  # the trapped protons' fit


@_pytree
class Limits:
    """What is to be least, and what must hold, with the multipliers that the solver has chosen."""

    fuel_weight: Number  # 1 for minimum fuel, 0 for minimum time
    floor: Number = 1.0  # of the perigee's radius
    ceiling: Number = 2 * FARTHEST_APOGEE
    # Each of those has a multiplier: a number, times a profile that is a spline between two times.
    floor_price: Number = 0.0
    ceiling_price: Number = 0.0
    floor_profile: Number = _constant(default_factory=SETTINGS["floor_profile"].copy)
    ceiling_profile: Number = _constant(default_factory=SETTINGS["ceiling_profile"].copy)
    profile_times: Number = _constant(default_factory=SETTINGS["profile_times"].copy)
    fluence_price: Number = SETTINGS["fluence_price"]
    former_term: Any = _constant(default=None)  # one more term of H, which a stored file may bring
    schedule: Number = _constant(default=None)  # rows of costates, as `dynamics.schedule` has them


@_pytree
class Quadrature:
    """How the average is taken, and how sharp its switches are."""

    smoothing: Number  # εS; 0 is bang-bang
    shadow_smoothing: Number  # εE, read by the unaveraged and the blurred models
    short_eclipse: Number = 0.08  # k_e rises to 1 in an eclipse shorter than this, in radians
    averaging: Literal["multi-arc", "single-arc", "blurred", "none"] = _static("multi-arc")
    nodes: int = _static(6)
    first_node: Number = _constant(default=None)  # the longitude of the blurred model's first
    sliver_nodes: int = _static(2)  # H̃'s derivatives are exact up to twice this order
    # The flight runs over a span of L, which stands in α's place, and not over a span of time.
    by_longitude: bool = _static(False)


if TYPE_CHECKING:

    class _PartsFields(Propulsion, Forces, Sky, Limits, Quadrature):
        """Tells a type checker of the fields that a Model reads from its parts."""

else:

    class _PartsFields:
        def __getattr__(self, name: str) -> Any:
            if name not in _PART_OF:
                raise AttributeError(f"a Model has no {name}")
            return getattr(getattr(self, _PART_OF[name]), name)


@_pytree
class Model(_PartsFields):
    """A pytree in canonical units. Changing a number does not recompile; a static field does.

    Each part's fields can also be read and replaced as the model's own, such as `model.thrust`.
    """

    engine: Propulsion
    forces: Forces
    sky: Sky
    limits: Limits
    quadrature: Quadrature

    if TYPE_CHECKING:

        def __init__(
            self,
            engine: Propulsion,
            forces: Forces,
            sky: Sky,
            limits: Limits,
            quadrature: Quadrature,
        ) -> None: ...

    def replace(self, **changes: Any) -> Self:
        """A copy with some parts, or some of their fields, changed."""
        parts = vars(self) | {name: changes.pop(name) for name in vars(self) if name in changes}
        for name in changes.keys() - _PART_OF.keys():
            raise TypeError(f"a Model has no {name}")
        for part in {_PART_OF[name] for name in changes}:
            own = {name: value for name, value in changes.items() if _PART_OF[name] == part}
            parts[part] = type(parts[part])(**vars(parts[part]) | own)
        return type(self)(**parts)

    def parameters(self) -> dict[str, Number]:
        """The fields that have derivatives: all the numbers but the tables and the frame."""
        values = {name: getattr(getattr(self, _PART_OF[name]), name) for name in _VARYING}
        return {name: value for name, value in values.items() if value is not None}

    @property
    def has_small_forces(self) -> bool:
        """Whether anything but the zonals and the thrust acts."""
        forces = self.j2_squared, self.odd_zonals, self.sun_mu, self.moon_mu, self.solar_force
        others = self.tesserals, self.drag, self.acceleration
        return any(force is not None for force in (*forces, *others))

    def roughened(self) -> Self:
        """With `is_rough`, unless that would change nothing but the compiled program."""
        return self.replace(is_rough=self.has_small_forces)

    @property
    def size(self) -> int:
        """Of `y`."""
        return SIZE if self.ageing is None else DELTA_V

    @property
    def degree(self) -> int:
        """Of w² ‖Bᵀλ‖² in L. The radial and transverse parts' fourth harmonics cancel."""
        return 4 if self.horizontal else 3

    @property
    def is_smooth(self) -> bool:
        """Whether the throttle is a smooth step, which never quite reaches 0 or 1."""
        return self.averaging in ("none", "blurred")

    @property
    def is_rationed(self) -> bool:
        """Whether a cap, or the energy, limits each revolution's burns."""
        return self.burn_cap is not None or self.bus is not None

    def unrationed(self) -> Self:
        return self.replace(burn_cap=None, bus=None, battery_efficiency=None, duty_cycle=None)

    @property
    def always_on(self) -> Any:
        """In minimum time, unless a ration makes the engine choose."""
        return False if self.is_rationed else self.fuel_weight == 0


_FIELDS = [(part.name, item) for part in fields(Model) for item in fields(cast(Any, part.type))]
_PART_OF = {item.name: part for part, item in _FIELDS}
_VARYING = [item.name for _, item in _FIELDS if not item.metadata]
