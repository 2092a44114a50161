"""From km, kg and days to the dynamics' units: DU is the body's radius, and μ is 1.

It reads a `Transfer`, whose numbers may be plain, traced, or a sweep's columns.
"""

from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np

from avgjax.astro import air, air_series, drift, elements, frames, geopotential
from avgjax.astro import body as constants
from avgjax.astro.ephemeris import SEGMENT_S
from avgjax.compile.kernel import require_x64
from avgjax.constants import (
    AGEING_KEY,
    AIR_ENDS_KM,
    AU_KM,
    COSTATE_KEYS,
    COVERGLASS_UM,
    DAY_S,
    FARTHEST_APOGEE,
    NEVER,
    RESONANCE_ENDS,
    SUN_RADIUS_KM,
    TIDE_K2,
    Number,
)
from avgjax.dynamics.model import (
    LONGITUDE,
    TIME,
    Forces,
    Limits,
    Model,
    Propulsion,
    Quadrature,
    Sky,
)
from avgjax.errors import InputError
from avgjax.problem.case_fields import CaseFields
from avgjax.problem.days_off import working_share
from avgjax.problem.departure import Departure
from avgjax.problem.orbiter import Orbiter
from avgjax.problem.sky import sky_of
from avgjax.problem.users_force import users_force
from avgjax.values import array_module, is_tracer, stack, value_of

RADIAN = np.pi / 180
_DEFAULT_NODES = {"multi-arc": 6, "single-arc": 64}
# The paper's εS and εE.
UNAVERAGED_SMOOTHING = (1e-5, 3e-5)
FLUENCE_UNIT_CM2 = 1e10
_RESONANT_ORDER = 4  # in GEO the next degree's pull is a thousandth of the second's
_WINDOW_EDGE_S, _WINDOW_ROWS = 60.0, 8


def pole(case: Orbiter) -> Number:
    """−1 where h and k would grow without bound, so that the frame must be turned over."""
    aimed = case.aim.i_deg if isinstance(case, CaseFields) else None
    given = (case.initial.i_deg, case.initial.i_deg if aimed is None else aimed)
    values: Any = [value_of(angle) for angle in given]
    first, last = given if None in values else values
    return 1.0 - 2.0 * (((first > 135) | (last > 135)) & (first + last > 180))


def oriented(transfer: Orbiter, i_deg: Number, raan_deg: Number, argp_deg: Number) -> list[Number]:
    """Inclination, node and argument of perigee, in radians, in the elements' frame."""
    angles = [angle * RADIAN for angle in (i_deg, raan_deg, argp_deg)]
    turned = (1 - pole(transfer)) / 2
    pairs = zip(angles, elements.turn_over(*angles), strict=True)
    return [(1 - turned) * upright + turned * over for upright, over in pairs]


def duration(transfer: Orbiter, days: Number) -> Number:
    return days * DAY_S / transfer.body.time_unit_s


def days(transfer: Orbiter, duration: Number) -> Number:
    return duration * transfer.body.time_unit_s / DAY_S


def newton(transfer: Orbiter) -> Number:
    return 1e-3 * transfer.body.time_unit_s**2 / transfer.body.radius_km


def initial_state(
    transfer: Orbiter, costates: dict[str, Number], days: Number, unaveraged: bool = False
) -> Any:
    orbit = transfer.initial
    angles = oriented(transfer, orbit.i_deg, orbit.raan_deg, orbit.argp_deg)
    size, anomaly = orbit.a_km / transfer.body.radius_km, orbit.true_anomaly_deg * RADIAN
    y = elements.to_equinoctial(size, orbit.e, angles[0], angles[1], angles[2], anomaly)
    if transfer.mean_longitude and not unaveraged:
        y[LONGITUDE] = elements.mean_longitude(y[1], y[2], y[LONGITUDE])
    y += [0.0, duration(transfer, days), transfer.spacecraft.mass_kg]
    y += [costates.get(key, 0.0) for key in COSTATE_KEYS]
    return stack([*y, 0.0, costates.get(AGEING_KEY, 0.0)] if transfer.spacecraft.ages else y)


@cache
def _fits(name: str) -> np.ndarray:
    with (files("avgjax.problem") / f"{name}.npy").open("rb") as file:
        return np.load(file)


def _in_time_units(transfer: Orbiter, fit: np.ndarray) -> np.ndarray:
    seconds = value_of(transfer.body.time_unit_s) or constants.EARTH.time_unit_s
    return fit * (seconds / FLUENCE_UNIT_CM2) ** (1 / 8)


def belt(transfer: Orbiter, particle: str) -> np.ndarray:
    """The fit of the flux's fourth root, in `FLUENCE_UNIT_CM2` for each TU."""
    return _in_time_units(transfer, _fits("belts")[("proton", "electron").index(particle)])


def summed_belt(transfer: Departure) -> np.ndarray:
    """Of the fluence that a flight sums: the protons', or its equivalent behind the glass."""
    if (thickness := transfer.spacecraft.coverglass_um) is None:
        return belt(transfer, "proton")
    if is_tracer(thickness):
        raise InputError("coverglass_um cannot be traced: sweep it")
    from scipy.interpolate import CubicSpline

    fits = CubicSpline(np.log(COVERGLASS_UM), _fits("coverglass"))
    return _in_time_units(transfer, fits(np.log(np.asarray(thickness))))


def _each(value: Number, axes: int) -> Any:
    """A number, ready to scale an array that has this many axes for each member."""
    return value if not np.ndim(value) else np.asarray(value).reshape(-1, *[1] * axes)


def with_resonance(model: Model, case: Orbiter, *sizes_km: Number) -> Model:
    """With the pull of the uneven equator, if an orbit of one of these sizes may feel it."""
    if not (case.gravity_order and model.mean_longitude):
        return model
    offsets = [drift.off_synchronous(case.body, size) for size in sizes_km if size is not None]
    offsets = [(value_of(x) or 0.0) if is_tracer(x) else x for x in offsets]
    if all(np.all(abs(x) > RESONANCE_ENDS) for x in offsets):
        return model
    rate = frames.TURN_DEG_DAY["Earth"] * RADIAN * days(case, 1.0)
    angle = frames.meridian_deg("Earth", case.equator, case.epoch_et) * RADIAN
    table = geopotential.harmonics(
        constants.EARTH, _RESONANT_ORDER, min(case.gravity_order, _RESONANT_ORDER)
    )
    meridian = stack([angle + rate * model.table_start, rate])
    return model.replace(tesserals=table, meridian=meridian, synchronous_motion=rate)


def coasting_model(case: Orbiter, span_days: float, from_day: float = 0.0) -> Model:
    """With no thrust. It has the shape of a plain transfer's model, and so shares its programs."""
    return with_resonance(_idle_model(case, span_days, from_day), case, case.initial.a_km)


def _idle_model(case: Orbiter, span_days: float, from_day: float) -> Model:
    require_x64()
    off = Propulsion(
        thrust=0.0, min_thrust=0.0, exhaust_speed=1.0, dry_mass=0.0, shadow_thrust=1.0,
        mean_longitude=case.mean_longitude,
    )  # fmt: skip
    nodes = case.nodes or _DEFAULT_NODES[case.averaging]
    quadrature = Quadrature(
        smoothing=0.0, shadow_smoothing=0.0, averaging=case.averaging, nodes=nodes
    )
    return Model(
        off, _forces(case), _sky(case, span_days, from_day), Limits(fuel_weight=1.0), quadrature
    )


def model(
    transfer: CaseFields,
    *,
    unaveraged: bool = False,
    span_days: float = np.inf,
    from_day: float = 0.0,
) -> Model:
    """The one that a solve works in. With no slot, it takes the equator's mean over all longitudes.

    Its tables start `from_day` after departure, and `span_days` limits what is computed.
    """
    for key in ("max_burn_fraction", "array_w"):
        if unaveraged and getattr(transfer.spacecraft, key) is not None:
            raise InputError(
                f"spacecraft.{key} is for each revolution, which the unaveraged model does "
                "not have: use the averaged solution, or give duty_cycle in its place"
            )
    if unaveraged and transfer.rest_days is not None:
        raise InputError(
            "rest_days is spread evenly, which needs the average: list no_burn windows"
        )
    km, ceiling = transfer.body.radius_km, transfer.ceiling_alt_km
    limits = Limits(
        fuel_weight=float(transfer.objective == "fuel"),
        floor=1 + transfer.floor_alt_km / km,
        ceiling=2 * FARTHEST_APOGEE if ceiling is None else 1 + ceiling / km,
    )
    found = with_the_engine(_idle_model(transfer, span_days, from_day), transfer)
    found = found.replace(limits=limits)
    if unaveraged:
        throttle, shadow = UNAVERAGED_SMOOTHING
        quadrature = Quadrature(
            smoothing=throttle, shadow_smoothing=shadow, averaging="none", nodes=1
        )
        found = found.replace(quadrature=quadrature, mean_longitude=False)
    if transfer.has_a_slot:
        found = with_resonance(found, transfer, transfer.initial.a_km, transfer.aim.a_km)
    return found


def with_the_engine(model: Model, case: Departure) -> Model:
    """And with its windows, and the belts if it sums their fluence."""
    model = model.replace(engine=_engine(case))
    if case.sums_fluence:
        model = model.replace(belt=summed_belt(case))
    if not case.no_burn:
        return model
    origins = case.epoch_et + model.table_start * case.body.time_unit_s  # a sweep's are all one
    origin_et = origins[0] if np.ndim(origins) else origins
    return with_windows(model, case, np.array(case.no_burn) - origin_et)


def with_windows(model: Model, transfer: Departure, seconds: Any) -> Model:
    """The engine is off between each pair of times, which count from the start of the tables."""
    unit = value_of(transfer.body.time_unit_s) or constants.EARTH.time_unit_s
    edges = (seconds + np.array([-0.5, 0.5]) * _WINDOW_EDGE_S) / unit
    # Windows that never begin fill the rows up, so that most cases share one program.
    spare = np.full((-len(edges) % _WINDOW_ROWS, 2), NEVER)
    rows = array_module(edges).vstack([edges, spare])
    return model.replace(no_burn=rows, no_burn_edge=_WINDOW_EDGE_S / unit)


def _engine(transfer: Departure) -> Propulsion:
    craft, body, table = transfer.spacecraft, transfer.body, {}
    if (bands := craft.power_bands) is not None:
        table |= {"bands": bands.starts, "points": bands.points, "power": craft.arrays_w}
    if craft.ages:
        knee = craft.array_knee_cm2 / FLUENCE_UNIT_CM2
        table["ageing"] = stack([craft.array_loss_per_decade, knee])
    if craft.battery_wh is not None:
        table["battery"] = 3600 * craft.battery_wh / body.time_unit_s
    return Propulsion(
        thrust=craft.full_thrust_n * craft.duty_cycle * working_share(transfer) * newton(transfer),
        min_thrust=craft.min_thrust_n * craft.duty_cycle * newton(transfer),
        exhaust_speed=craft.exhaust_speed_km_s * body.time_unit_s / body.radius_km,
        dry_mass=craft.dry_mass_kg,
        shadow_thrust=craft.shadow_thrust_fraction if transfer.eclipse else 1.0,
        horizontal=craft.steering == "horizontal",
        mean_longitude=transfer.mean_longitude,
        burn_cap=craft.max_burn_fraction,
        **table,
        **craft.energy_budget,
    )


def _sky(transfer: Orbiter, span_days: float, from_day: float) -> Sky:
    km, seconds = transfer.body.radius_km, transfer.body.time_unit_s
    sky = sky_of(transfer, span_days, from_day)
    start, *covered = ((time - transfer.epoch_et) / seconds for time in sky.times)
    return Sky(
        sun_radius=SUN_RADIUS_KM / km,
        table_start=start,
        table_step=SEGMENT_S / seconds,
        covered=stack(covered),
        pole=pole(transfer),
        units=stack([km, seconds]),
        axes=sky.axes,
        sun=sky.tables[0] / _each(km, 3),
        moon=sky.tables[1] / _each(km, 3) if transfer.companion else None,
        weather=sky.weather if transfer.in_thermosphere else None,
    )


def steady_activity(transfer: Orbiter) -> Any:
    """The air's variables for `f107` and `ap`; zeros if the space weather has them by the day."""
    steady = air.activity(transfer.f107, transfer.f107, transfer.ap)
    return steady * (transfer.space_weather is None)


def area_forces(transfer: Orbiter, area_m2: Number) -> dict[str, Any]:
    """The numbers of solar pressure and drag. With no area they are zero, so one program serves."""
    body, craft, km = transfer.body, transfer.spacecraft, transfer.body.radius_km
    forces, area = {}, 0.0 if area_m2 is None else area_m2
    if transfer.solar_pressure:
        at_1_au = constants.SOLAR_PRESSURE_N_M2 * craft.reflectivity * area
        forces["solar_force"] = at_1_au * newton(transfer) * (AU_KM / km) ** 2
    if transfer.drag:
        density, altitude, height = body.density_kg_m3, body.density_alt_km, body.scale_height_km
        if transfer.in_thermosphere:
            density, altitude, height = 1.0, 0.0, air.SCALE_HEIGHT_KM
            top = 1 + AIR_ENDS_KM / constants.EARTH.radius_km
            forces["thermosphere"] = air_series.thermosphere(transfer.atmosphere)
            forces["activity"] = steady_activity(transfer)
            forces["air_top"] = 0.0 if area_m2 is None else top
        strength = 0.5 * craft.drag_coefficient * area * density * 1e3 * km
        spin = body.spin_rad_s * body.time_unit_s
        forces["drag"] = stack([strength, 1 + altitude / km, height / km, spin])
    return forces


def _forces(transfer: Orbiter) -> Forces:
    body, forces = transfer.body, area_forces(transfer, transfer.spacecraft.area_m2)
    if transfer.sun_gravity:
        forces["sun_mu"] = constants.SUN_MU_KM3_S2 / body.mu_km3_s2
    if transfer.companion:
        forces["moon_mu"] = constants.COMPANION_MU_KM3_S2[transfer.companion] / body.mu_km3_s2
    zonals = stack(body.zonals(transfer.zonal_degree) or [0.0])
    return Forces(
        zonals=zonals,
        j2_squared=1.0 if transfer.j2_squared else None,
        odd_zonals=geopotential.odd_zonal_push() if transfer.odd_zonals else None,
        love_number=TIDE_K2 if transfer.tides else None,
        **users_force(transfer),
        **forces,
    )


def east_of_deg(transfer: Orbiter, seconds: float, position: np.ndarray) -> float:
    """East, of a position in the equator's frame at so many seconds after departure."""
    name = str(transfer.body.name)
    axes = frames.equator_axes(name, transfer.equator, transfer.epoch_et)
    return frames.east_longitude_deg(name, transfer.epoch_et + seconds, position @ axes)


def with_true_longitude(transfer: Orbiter, y: Any) -> list[Number]:
    """p f g h k L, of an averaged state."""
    p, f, g, h, k, L = y[:6]
    return [p, f, g, h, k, elements.true_longitude(f, g, L) if transfer.mean_longitude else L]


def longitude_deg(transfer: Orbiter, y: np.ndarray, unaveraged: bool = False) -> float:
    """East, of a state."""
    x = y if unaveraged else with_true_longitude(transfer, y)
    position = elements.to_cartesian(x, 1.0, pole(transfer))[0]
    return east_of_deg(transfer, y[TIME] * transfer.body.time_unit_s, position)


def keplerian(transfer: Orbiter, y: Any) -> dict[str, Number]:
    """The orbit of a state, or of states along the last axis, under the case file's names."""
    a, e, *angles = elements.to_keplerian(y, pole(transfer))
    i, raan, argp, _ = (angle / RADIAN for angle in angles)
    a_km = a * transfer.body.radius_km
    return {"a_km": a_km, "e": e, "i_deg": i, "raan_deg": raan, "argp_deg": argp}
