"""The flown spacecraft: its engine, arrays, battery and attitude. It shares no code with H."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from avgjax.cartesian.forces import norm
from avgjax.constants import AU_KM, BELT_ORIGIN, BELT_RADII, Number
from avgjax.problem import canonical
from avgjax.problem.transfer import Transfer

# A flight's state is its position in km, its velocity in km/s, and then these. The attitude is the
# direction of the thrust against the stars. The discharge is in J with a `bus`, and is otherwise
# the seconds in shadow.
CRAFT_MASS, CRAFT_DELTA_V, CRAFT_FLUENCE, DISCHARGE = 6, 7, 8, 9
ATTITUDE, STATE_SIZE = slice(10, 13), 13


class Thruster(NamedTuple):
    """What is None is left out of the compiled code."""

    thrust: Number  # in kN
    min_thrust: Number
    exhaust_speed: Number
    in_shadow: Number  # the share of the thrust that is left there
    dry_mass: Number
    lowest: Number = 1.0  # the radius at which a flight ends, in body radii
    bands: Any = None  # a throttle table, as in `Bands`
    points: Any = None
    power: Number = None  # in W, new and at 1 au
    ageing: Any = None  # the loss in a decade, and its knee in protons/cm²
    belt: Any = None
    battery: Number = None  # in J
    turn_rate: Number = None  # in rad/s
    bus: Number = None  # in W; with it the battery's charge is followed
    battery_efficiency: Number = None
    duty_cycle: Number = None  # which scales the power that it draws

    def scaled(self, factor: float) -> "Thruster":
        return self._replace(thrust=factor * self.thrust, min_thrust=factor * self.min_thrust)


class OpenPoints(NamedTuple):
    """The operating points that are open, from the weakest up."""

    thrusts: Array  # as shares of the engine's
    flows: Array
    draws: Array  # in W
    band: Array  # −1 with too little power for any


def engine_of(transfer: Transfer) -> Thruster:
    craft = transfer.spacecraft
    engine = Thruster(
        thrust=1e-3 * craft.duty_cycle * craft.full_thrust_n,
        min_thrust=1e-3 * craft.duty_cycle * craft.min_thrust_n,
        exhaust_speed=craft.exhaust_speed_km_s,
        in_shadow=craft.shadow_thrust_fraction if transfer.eclipse else 1.0,
        dry_mass=max(craft.dry_mass_kg, 1e-3 * craft.mass_kg),
        power=craft.arrays_w,
        battery=None if craft.battery_wh is None else 3600 * craft.battery_wh,
        **craft.energy_budget,
    )
    if (bands := craft.power_bands) is not None:
        engine = engine._replace(bands=bands.starts, points=bands.points)
    if craft.ages:
        engine = engine._replace(ageing=(craft.array_loss_per_decade, craft.array_knee_cm2))
    if craft.ages or transfer.max_proton_fluence_cm2 is not None:
        per_second = canonical.FLUENCE_UNIT_CM2 / transfer.body.time_unit_s
        engine = engine._replace(belt=canonical.summed_belt(transfer) * per_second ** (1 / 8))
    return engine


def power_w(engine: Thruster, fluence: Any, sun: Any) -> Any:
    """The Sun's position has its axes last."""
    new = engine.power * AU_KM**2 / (sun**2).sum(axis=-1)
    if engine.ageing is None:
        return new
    log = jnp.log if isinstance(fluence, Array) else np.log
    return new * (1 - engine.ageing[0] * log(1 + fluence / engine.ageing[1]) / np.log(10))


def engines_power_w(engine: Thruster, fluence: Any, sun: Any) -> Any:
    """The most that it may draw."""
    if engine.power is None or (engine.bus is not None and engine.battery is not None):
        return engine.bands[-1]
    return power_w(engine, fluence, sun) - (0.0 if engine.bus is None else engine.bus)


def discharging(engine: Thruster, state: Array, sun: Array, is_sunlit: Array, draw: Array) -> Array:
    """The rate of the discharge, with the engine drawing so many watts."""
    if engine.bus is None:
        return 1.0 - is_sunlit
    light = jnp.maximum(is_sunlit * 1.0, engine.in_shadow)
    lack = (
        engine.bus + engine.duty_cycle * draw - light * power_w(engine, state[CRAFT_FLUENCE], sun)
    )
    return jnp.where(lack > 0, lack, engine.battery_efficiency * lack)


def settings(engine: Thruster, state: Array, sun: Array) -> OpenPoints:
    if engine.points is None:
        return OpenPoints(jnp.ones(1), jnp.ones(1), jnp.ones(1), jnp.zeros(()))
    watts = engines_power_w(engine, state[CRAFT_FLUENCE], sun)
    band = jnp.sum(engine.bands <= watts) - 1
    lines = engine.points[jnp.maximum(band, 0)]
    thrusts, flows, draws = lines[0] + lines[1] * jnp.maximum(watts, engine.bands[0])
    return OpenPoints(thrusts, flows, draws, band * 1.0)


def thresholds(open_to_it: OpenPoints, level: Array, surcharges: Array) -> Array:
    """For each point, the worth of thrust over which it or a stronger one beats all weaker ones."""
    thrusts = jnp.append(0.0, open_to_it.thrusts)
    costs = jnp.append(0.0, level * open_to_it.flows + surcharges)
    if len(thrusts) == 2:
        return costs[1:] / thrusts[1:]
    gained = thrusts[1:] - thrusts[:-1, None]
    chords = (costs[1:] - costs[:-1, None]) / jnp.where(gained > 1e-9, gained, 1.0)
    chords = jnp.where(gained > 1e-9, chords, -jnp.inf)
    # The worth at which each point beats every weaker one, the engine's being off among them.
    beats_the_weaker = jnp.max(chords, axis=0)
    stronger = np.triu(np.ones(chords.shape, bool))
    return jnp.min(jnp.where(stronger, beats_the_weaker, jnp.inf), axis=1)


def proton_flux(engine: Thruster, r: Array) -> Array:
    """Over 10 MeV, for each cm² and second, at a position in Earth radii."""
    low, high = np.log(np.subtract(BELT_RADII, BELT_ORIGIN))
    height = jnp.log(jnp.clip(norm(r), *BELT_RADII) - BELT_ORIGIN)
    places = jnp.stack([(2 * height - low - high) / (high - low), r[2] / norm(r)])
    factors = jnp.zeros(engine.belt.shape[:2])
    for power in reversed(range(engine.belt.shape[2])):
        factors = factors * places[:, None] + engine.belt[:, :, power]
    return jnp.sum(factors[0] * factors[1]) ** 4


def slew(engine: Thruster, attitude: Array, wanted: Array, wanted_rate: Array, lag: Array) -> Array:
    """The attitude's rate: it follows what is wanted, and makes up any error over `lag` seconds."""
    attitude /= norm(attitude)
    rate = wanted_rate + wanted / lag
    rate -= attitude * (attitude @ rate)
    # A rounded limit, since a corner would cost the integrator many steps.
    return rate / (1 + (rate @ rate / engine.turn_rate**2) ** 4) ** (1 / 8)
