"""Seeded random missions, by family, in the default model or in the paper's."""

from typing import NamedTuple

import numpy as np

import avgjax as aj

GEO_KM = 42164.0
MU, RADIUS = 398600.4418, 6378.137
ORDINARY = (
    "gto-geo", "supersynchronous", "leo-raise", "leo-lower", "leo-geo", "meo", "molniya",
    "disposal", "retrograde",
)  # fmt: skip
FAMILIES = (
    *ORDINARY, "subset", "plane-by-date", "nearby-plane", "drag", "all-forces", "floor",
    "large-plane-change", "seasons", "two-year-leo-geo", "spare-time", "plane-by-waiting",
    "lone-apsis", "gto-with-drag", "re-entry", "deadline",
)  # fmt: skip
FLEETS = ("thick-air", "thick-air-floor", "debris-hop", "near-geo")
SLOTS = (
    "relocation",
    "polar-phasing",
    "inclined-phasing",
    "slot-in-a-drifting-plane",
    "gto-to-a-slot",
)
ELEMENTS = ("a_km", "e", "i_deg", "raan_deg", "argp_deg")
# These are the default model's, and put a mission of the paper's preset in the air.
AIR = {"drag": True, "atmosphere": "nrlmsise-00"}


class Mission(NamedTuple):
    family: str
    transfer: aj.Transfer  # for minimum time, or else the only one to solve
    factor: float  # by which the minimum-fuel transfer is longer; 0 for none


def _orbits(family: str, rng: np.random.Generator) -> tuple[aj.Orbit, aj.Target]:
    draw = rng.uniform

    def orbit(perigee: float, apogee: float, i_deg: float) -> aj.Orbit:
        return aj.Orbit.from_keplerian(
            perigee_alt_km=perigee, apogee_alt_km=apogee, i_deg=i_deg,
            raan_deg=draw(0, 360), argp_deg=draw(0, 360),
        )  # fmt: skip

    def circle(altitude: float, i_deg: float) -> aj.Target:
        return aj.Target(a_km=RADIUS + altitude, e=0, i_deg=i_deg)

    geo, low, high = circle(GEO_KM - RADIUS, 0), draw(300, 600), draw(700, 1300)
    tilt, nudge, coin = draw(20, 100), draw(-1, 1), rng.random() < 0.5
    match family:
        case "gto-with-drag":
            return orbit(draw(200, 300), 35786, draw(0, 30)), geo
        case "re-entry" | "deadline":
            return orbit(low + 50, low + draw(50, 70), tilt), aj.Target(
                perigee_alt_km=draw(120, 250)
            )
        case "lone-apsis":
            altitude = float(rng.choice([high, draw(15_000, 36_000)]))
            start, step = orbit(altitude, altitude + draw(0, 10), draw(0, 60)), draw(150, 400)
            if coin:
                return start, aj.Target(perigee_alt_km=altitude + step)
            return start, aj.Target(apogee_alt_km=altitude - step)
        case "gto-geo" | "seasons":
            return orbit(draw(200, 1000), 35786, draw(0, 30)), geo
        case "supersynchronous":
            return orbit(draw(250, 2000), draw(50_000, 90_000), draw(5, 30)), geo
        case "leo-raise" | "plane-by-date" | "drag":
            return orbit(low, low + draw(0, 40), tilt), circle(high, tilt + nudge)
        case "leo-lower":
            return orbit(high, high + draw(0, 40), tilt), circle(low, tilt + nudge)
        case "leo-geo" | "two-year-leo-geo":
            return orbit(high, high, draw(0, 52)), geo
        case "meo":
            start = orbit(high, draw(high, 20_000), draw(45, 60))
            return start, circle(draw(19_000, 23_500), draw(54, 57))
        case "molniya":
            aim = {"a_km": 26_560, "e": draw(0.65, 0.73), "i_deg": 63.4}
            start = orbit(high, draw(10_000, 36_000), draw(50, 65))
            if coin:
                return start.replace(argp_deg=draw(240, 300)), aj.Target(**aim, argp_deg=270)
            return start, aj.Target(**aim)
        case "disposal" if coin:
            start = orbit(35_786, 35_786 + draw(0, 30), draw(0, 3))
            return start, aj.Target(a_km=GEO_KM + draw(250, 500), e=0)
        case "disposal":
            return orbit(high, high + draw(0, 40), tilt), aj.Target(perigee_alt_km=draw(150, 300))
        case "subset":
            start = orbit(draw(3000, 8000), draw(15_000, 30_000), draw(15, 60))
            steps = (draw(1000, 6000), draw(-0.15, 0.05), draw(-8, 8), draw(-15, 15), draw(-25, 25))
            kept = int(rng.integers(1, 32))
            aims = enumerate(zip(ELEMENTS, steps, strict=True))
            return start, aj.Target(
                **{k: getattr(start, k) + s for n, (k, s) in aims if kept >> n & 1}
            )
        case "nearby-plane" | "plane-by-waiting":
            start = orbit(low, low + draw(0, 20), draw(30, 70))
            return start, circle(low + draw(150, 400), start.i_deg)
        case "floor":
            start = orbit(low, draw(30_000, 45_000), draw(5, 30)).replace(argp_deg=draw(-20, 20))
            return start, aj.Target(a_km=start.a_km, e=start.e, i_deg=start.i_deg + draw(15, 35))
        case "large-plane-change":
            altitude = draw(15_000, 36_000)
            return orbit(draw(0.5, 1) * altitude, altitude, draw(61, 90)), circle(altitude, 0)
        case _ if coin:
            return orbit(high, draw(20_000, 36_000), draw(150, 180)), circle(35_786, 180)
        case _:
            tilt = draw(100, 170)
            return orbit(high, high, tilt), circle(draw(2000, 8000), tilt + 5 * nudge)


def _thrust_for(revolutions: float, start: aj.Orbit, target: aj.Target, mass_kg: float) -> float:
    """About the thrust that takes this many revolutions, from a rough Δv."""
    end_km = target.a_km or start.a_km
    if (altitude := target.perigee_alt_km or target.apogee_alt_km) is not None:
        end_km = (start.a_km + RADIUS + altitude) / 2
    speeds = np.sqrt(MU / np.array([start.a_km, end_km]))
    plane = 0 if target.i_deg is None else np.radians(target.i_deg - start.i_deg)
    shape = 0 if target.e is None else target.e - start.e
    turns = 0.05 * (target.raan_deg is not None or target.argp_deg is not None)
    delta_v = np.linalg.norm(
        [np.ptp(speeds), *speeds.mean() * np.array([plane, 0.7 * shape, turns])]
    )
    period = 2 * np.pi * MU / speeds.mean() ** 3
    return float(1e3 * mass_kg * delta_v / (revolutions * period))


def _area_m2(mass_kg: float, rng: np.random.Generator, preset: str) -> float | None:
    """From a stream of its own, so that both presets get the same orbits."""
    return None if preset == "paper" else rng.spawn(1)[0].uniform(0.004, 0.015) * mass_kg


def _transfer(
    family: str, rng: np.random.Generator, preset: str, fewest: float, most: float
) -> aj.Transfer:
    start, target = _orbits(family, rng)
    mass_kg = float(np.exp(rng.uniform(np.log(50), np.log(4000))))
    # Flights are kept to a few years, which limits the revolutions of the high orbits.
    days = 2 * np.pi * np.sqrt(max(start.a_km, target.a_km or 0) ** 3 / MU) / 86400
    most = most if "leo-geo" in family else min(most, 0.3 * most / days)
    revolutions = np.exp(rng.uniform(np.log(fewest), np.log(max(most, fewest))))
    thrust_n = _thrust_for(revolutions, start, target, mass_kg)
    craft = aj.Spacecraft(mass_kg=mass_kg, thrust_n=thrust_n, isp_s=rng.uniform(1200, 4000))
    craft = craft.replace(area_m2=_area_m2(mass_kg, rng, preset))
    when = {"epoch_et": rng.uniform(7.5e8, 1.2e9), "objective": "time"}
    return aj.Transfer(initial=start, target=target, spacecraft=craft, preset=preset, **when)


def with_craft(transfer: aj.Transfer, **changes: object) -> aj.Transfer:
    return transfer.replace(spacecraft=transfer.spacecraft.replace(**changes))


def _nearby_plane(transfer: aj.Transfer, rng: np.random.Generator) -> aj.Transfer:
    node = transfer.initial.raan_deg + rng.uniform(-20, 3)
    return transfer.replace(
        target=transfer.target.replace(raan_deg=node, epoch_et=transfer.epoch_et)
    )


def rounded(value: float, digits: int = 3) -> float:
    """A figure taken from a solve is rounded, so that any release poses the same mission."""
    return float(f"{value:.{digits}g}")


def _plane_by_waiting(transfer: aj.Transfer, rng: np.random.Generator) -> aj.Transfer:
    """The plane lies as far behind as the lower orbit gains on it in a part of the spare days."""
    start, target, craft = transfer.initial, transfer.target, transfer.spacecraft
    sizes = np.array([start.a_km, target.a_km])
    burn_days = 1e3 * np.ptp(np.sqrt(MU / sizes)) * craft.mass_kg / craft.thrust_n / 86400
    turning = np.sqrt(MU / sizes**3) * (RADIUS / sizes) ** 2 * np.cos(np.radians(start.i_deg))
    gain_deg_day = np.degrees(1.5 * 1.08263e-3 * np.ptp(turning)) * 86400
    spare_days = rng.uniform(20, 200)
    node = start.raan_deg - gain_deg_day * (0.8 * burn_days + rng.uniform(0.1, 0.9) * spare_days)
    target = target.replace(raan_deg=node, epoch_et=transfer.epoch_et)
    return transfer.replace(objective="fuel", days=1.7 * burn_days + spare_days, target=target)


def mission(seed: int, index: int, preset: str = "real") -> Mission:
    rng = np.random.default_rng([seed, index])
    family, factor, draw = FAMILIES[index % len(FAMILIES)], rng.uniform(1.05, 3), rng.uniform
    kinds = {"all-forces": ("gto-geo", "leo-raise", "meo"), "spare-time": ORDINARY}
    turns = {
        "seasons": (400, 400), "two-year-leo-geo": (1700, 2100), "spare-time": (20, 400),
        "nearby-plane": (200, 900), "floor": (20, 300), "subset": (20, 400),
        "plane-by-waiting": (150, 900), "lone-apsis": (20, 400), "gto-with-drag": (50, 400),
        "re-entry": (100, 900), "deadline": (300, 1500),
    }  # fmt: skip
    # Eclipses and plane changes add up to 70% to the revolutions of the rough Δv.
    fewest, most = turns.get(family, (20, 5000 / factor / 1.7))
    transfer = _transfer(str(rng.choice(kinds.get(family, [family]))), rng, preset, fewest, most)
    area = {"area_m2": draw(0.004, 0.015) * transfer.spacecraft.mass_kg}
    match family:
        case "plane-by-date":
            # A weaker engine's fastest transfer shows that this plane can be reached on that date.
            weaker = aj.solve(
                with_craft(transfer, thrust_n=transfer.spacecraft.thrust_n / factor), throw=False
            )
            if weaker.converged:
                aim = transfer.target.replace(raan_deg=round(weaker.final_orbit["raan_deg"], 1))
                days = rounded(weaker.days, 5)
                transfer = transfer.replace(objective="fuel", days=days, target=aim)
        case "plane-by-waiting":
            transfer = _plane_by_waiting(transfer, rng)
            if rng.random() < 0.5:
                transfer = with_craft(transfer, **area).replace(**AIR, f107=70, ap=5)
        case "nearby-plane":
            transfer = _nearby_plane(transfer, rng)
        case "drag" | "gto-with-drag" | "re-entry" | "deadline":
            transfer = with_craft(transfer, **area).replace(**AIR, f107=draw(70, 150))
        case "all-forces" if preset == "paper":
            forces = dict.fromkeys(("sun_gravity", "moon_gravity", "solar_pressure", "drag"), True)
            transfer = with_craft(transfer, **area).replace(
                **forces, zonal_degree=4, equator="of-date"
            )
        case "floor":
            perigee = transfer.initial.a_km * (1 - transfer.initial.e) - RADIUS
            transfer = transfer.replace(min_perigee_alt_km=perigee - draw(10, 100))
        case "two-year-leo-geo":
            transfer = with_craft(
                transfer, duty_cycle=draw(0.8, 0.95), shadow_thrust_fraction=draw(0.2, 0.6)
            )
            factor = draw(1.05, 1.3)
        case "seasons":
            factor = draw(1.05, 1.6)
        case "spare-time":
            factor = float(np.exp(draw(np.log(4), np.log(400))))
    return Mission(family, transfer, factor)


def mission_with_limits(seed: int, index: int, preset: str = "real") -> Mission:
    """Two or three limits at once. A ceiling or a fluence is set under the free optimum's."""
    rng = np.random.default_rng([seed, index, 1])
    draw = rng.uniform
    family = ("gto-geo", "meo", "nearby-plane", "gto-geo", "leo-raise")[index % 5]
    transfer = _transfer(
        family, rng, preset, *((200, 600) if family == "nearby-plane" else (30, 600))
    )
    low = family in ("nearby-plane", "leo-raise")
    chosen = rng.permutation(["cap", "horizontal", *(["plane"] if low else ["ceiling", "fluence"])])
    chosen = list(chosen[: rng.integers(2, 4)])
    if family == "nearby-plane":
        transfer = _nearby_plane(transfer, rng)
    elif "plane" in chosen:
        start = transfer.initial.replace(i_deg=draw(97, 99))
        transfer = transfer.replace(
            initial=start, target=transfer.target.replace(i_deg=None, sun_synchronous=True)
        )
    if "cap" in chosen:
        transfer = with_craft(transfer, max_burn_fraction=draw(0.3, 0.8))
    if "horizontal" in chosen:
        transfer = with_craft(transfer, steering="horizontal")
    if index % 2 and (fastest := aj.solve(transfer, throw=False)).converged:
        transfer = transfer.replace(objective="fuel", days=rounded(draw(1.2, 2) * fastest.days))
    if "ceiling" in chosen and (free := aj.solve(transfer, throw=False)).converged:
        ends = (
            max(orbit.a_km * (1 + orbit.e) for orbit in (transfer.initial, transfer.aim)) - RADIUS
        )
        excess = max(free.summary()["max_apogee_alt_km"] - ends, 0)
        transfer = transfer.replace(max_apogee_alt_km=rounded(ends + 100 + draw(0.3, 0.9) * excess))
    if (
        "fluence" in chosen
        and (free := aj.solve(transfer.replace(radiation=True), throw=False)).converged
    ):
        fluence = free.summary()["proton_fluence_cm2"]
        transfer = transfer.replace(max_proton_fluence_cm2=rounded(draw(0.9, 0.99) * fluence))
    return Mission(family, transfer, 0.0)


def mission_with_table(seed: int, index: int, preset: str = "real") -> Mission:
    """An ordinary mission with a five-row throttle table, and by turns ageing and a battery."""
    rng = np.random.default_rng([seed, index, 2])
    draw, family = rng.uniform, ORDINARY[index % len(ORDINARY)]
    transfer = _transfer(family, rng, preset, 20, 1000)
    thrust, isp = transfer.spacecraft.thrust_n, transfer.spacecraft.isp_s
    watts = thrust * isp * 9.80665 / (2 * 0.55)  # at a Hall thruster's efficiency
    shares = [(1, 1), (1, draw(1.1, 1.5)), (0.7, draw(0.9, 1)), (0.7, 1.15), (0.4, draw(0.8, 1))]
    table = [[watts * p, thrust * p / s * draw(0.95, 1), isp * s] for p, s in shares]
    engine = {"thrust_n": None, "isp_s": None, "throttle_table": table}
    if index % 4 > 0:
        engine |= {"array_loss_per_decade": draw(0.03, 0.15), "array_knee_cm2": 2e10}
        engine["power_w"] = watts * draw(0.9, 1.15)
    if index % 4 == 3:
        engine["battery_wh"] = watts * draw(0.1, 0.8)
    return Mission(family, with_craft(transfer, **engine), draw(1.05, 2))


def _node_rate_deg_day(a_km: float, i_deg: float) -> float:
    turning = np.sqrt(MU / a_km**3) * (RADIUS / a_km) ** 2 * np.cos(np.radians(i_deg))
    return float(np.degrees(-1.5 * 1.08263e-3 * turning) * 86400)


def _to_a_drifting_plane(family: str, rng: np.random.Generator) -> dict:
    """A small satellite in air. It can gain the target's node by waiting at its first height."""
    draw, mass_kg = rng.uniform, rng.uniform(150, 600)
    if family == "debris-hop":
        low, high, tilt = draw(430, 600), draw(700, 900), draw(97.5, 99)
        spreads, turn_deg, spare_days = (draw(0, 15), draw(0, 40)), draw(-0.3, 0.3), draw(100, 500)
    else:
        low, high, tilt = draw(290, 380), draw(520, 800), float(rng.choice([43, 53, 70]))
        spreads, turn_deg, spare_days = (draw(0, 12), 0.0), 0.0, draw(30, 250)
    craft = aj.Spacecraft(
        mass_kg=mass_kg,
        thrust_n=draw(1e-4, 2.5e-4) * mass_kg,
        isp_s=draw(1200, 1900),
        area_m2=draw(0.008, 0.022) * mass_kg,
    )
    start = aj.Orbit.from_keplerian(
        perigee_alt_km=low, apogee_alt_km=low + spreads[0], i_deg=tilt, raan_deg=draw(0, 360)
    )
    sizes = np.array([start.a_km, RADIUS + high + spreads[1] / 2])
    burn_days = 1e3 * np.ptp(np.sqrt(MU / sizes)) * mass_kg / craft.thrust_n / 86400
    gain = _node_rate_deg_day(sizes[0], tilt) - _node_rate_deg_day(sizes[1], tilt + turn_deg)
    epoch_et = draw(8.5e8, 1e9)
    target = aj.Target(
        perigee_alt_km=high,
        apogee_alt_km=high + spreads[1],
        i_deg=tilt + turn_deg,
        raan_deg=start.raan_deg + gain * (burn_days + draw(0.1, 0.9) * spare_days),
        epoch_et=epoch_et,
    )
    floor = {"min_perigee_alt_km": low - draw(5, 30)} if family == "thick-air-floor" else {}
    return {
        "initial": start, "target": target, "spacecraft": craft, "epoch_et": epoch_et,
        "days": min(2.2 * burn_days + spare_days, 600), "f107": draw(70, 150), **AIR, **floor,
    }  # fmt: skip


def _near_geo(rng: np.random.Generator, preset: str) -> dict:
    """A tug moves by a few hundred km, and a tenth of a degree."""
    draw, mass_kg = rng.uniform, rng.uniform(1000, 4000)
    sizes = rng.permutation([GEO_KM + draw(0, 3), GEO_KM + draw(100, 400)])
    plane = {"i_deg": draw(0.02, 0.15), "raan_deg": draw(0, 360)} if rng.random() < 0.7 else {}
    return {
        "initial": aj.Orbit(a_km=sizes[0], e=0, i_deg=0),
        "target": aj.Target(a_km=sizes[1], e=0, **plane),
        "spacecraft": aj.Spacecraft(
            mass_kg=mass_kg,
            thrust_n=draw(1e-4, 2e-4) * mass_kg,
            isp_s=draw(1500, 3000),
            area_m2=_area_m2(mass_kg, rng, preset),
        ),
        "epoch_et": draw(8.5e8, 1e9),
        "days": draw(15, 100),
        "sun_gravity": True,
        "moon_gravity": True,
    }


def fleet_mission(seed: int, index: int, preset: str = "real") -> Mission:
    """What fleets fly, for fuel: long waits in air, hops between debris, small moves near GEO."""
    rng, family = np.random.default_rng([seed, index, 3]), FLEETS[index % len(FLEETS)]
    case = _near_geo(rng, preset) if family == "near-geo" else _to_a_drifting_plane(family, rng)
    return Mission(family, aj.Transfer(**case, equator="of-date", preset=preset), 0.0)


def _low_pair(rng: np.random.Generator) -> dict:
    draw, tilt = rng.uniform, rng.uniform(20, 100)
    size, e = draw(7000, 7600), draw(0, 0.02)
    start = aj.Orbit(a_km=size, e=e, i_deg=tilt, raan_deg=draw(0, 360), argp_deg=draw(0, 360))
    target = aj.Target(a_km=size + draw(-100, 200), e=draw(0, 0.02), i_deg=tilt + draw(-0.5, 0.5))
    return {"initial": start, "target": target}


def _far_plane(rng: np.random.Generator, epoch_et: float) -> dict:
    draw, tilt, node = rng.uniform, rng.uniform(30, 70), rng.uniform(0, 360)
    low, high = RADIUS + draw(400, 600), RADIUS + draw(800, 1300)
    plane = {"i_deg": tilt, "raan_deg": node + draw(-180, 180), "epoch_et": epoch_et}
    start = aj.Orbit(a_km=low, e=0, i_deg=tilt, raan_deg=node)
    return {"initial": start, "target": aj.Target(a_km=high, e=0, **plane)}


def low_mission(seed: int, index: int, preset: str = "real") -> Mission:
    """By turns: two nearly round orbits, in up to ten times their least days; and a far plane."""
    rng, is_pair = np.random.default_rng([seed, index, 5]), index % 2 == 0
    mass_kg, epoch_et = rng.uniform(100, 600), rng.uniform(8.5e8, 1e9)
    craft = aj.Spacecraft(
        mass_kg=mass_kg,
        thrust_n=mass_kg * (rng.uniform(1e-4, 7e-4) if is_pair else rng.uniform(5e-5, 2e-4)),
        isp_s=rng.uniform(1200, 2000),
        area_m2=_area_m2(mass_kg, rng, preset),
    )
    orbits = _low_pair(rng) if is_pair else _far_plane(rng, epoch_et)
    when = {"epoch_et": epoch_et, "objective": "time"}
    transfer = aj.Transfer(**orbits, **when, spacecraft=craft, preset=preset)
    return Mission("low-pair" if is_pair else "far-plane", transfer, is_pair * rng.uniform(1.1, 10))


def _relocation(rng: np.random.Generator) -> dict:
    draw, east = rng.uniform, rng.uniform(-180, 180)
    move = rng.choice([-1, 1]) * 10 ** draw(0, np.log10(180))
    start = aj.Orbit.from_keplerian(
        a_km=GEO_KM + draw(-3, 3), e=draw(0, 3e-4), i_deg=draw(0, 0.05), raan_deg=draw(0, 360),
        argp_deg=draw(0, 360), longitude_deg=east,
    )  # fmt: skip
    slot = (east + move + 180) % 360 - 180
    return {"initial": start, "target": aj.Target(a_km=42164.2, e=0, i_deg=0, longitude_deg=slot)}


def _ahead_of_another(family: str, rng: np.random.Generator, epoch_et: float) -> dict:
    draw, size = rng.uniform, RADIUS + rng.uniform(550, 1200)
    tilt, node, climb, gap = 90.0, draw(0, 360), 0.0, 0.0
    if family != "polar-phasing":
        tilt = draw(30, 100)
    if family == "slot-in-a-drifting-plane":
        size, climb = size - 100, draw(80, 250)
        rates = [_node_rate_deg_day(each, tilt) for each in (size, size + climb)]
        gap = (rates[0] - rates[1]) * draw(12, 30)
    start = aj.Orbit(a_km=size, e=0, i_deg=tilt, raan_deg=node, true_anomaly_deg=draw(0, 360))
    leader = {"i_deg": tilt, "raan_deg": node + gap, "true_anomaly_deg": draw(0, 360)}
    target = aj.Target(a_km=size + climb, e=0, **leader, epoch_et=epoch_et, phase_deg=draw(0, 30))
    return {"initial": start, "target": target}


def slot_mission(seed: int, index: int, preset: str = "real") -> Mission:
    """To a place on the orbit."""
    rng, family = np.random.default_rng([seed, index, 6]), SLOTS[index % len(SLOTS)]
    mass_kg, epoch_et = rng.uniform(200, 3000), rng.uniform(8.5e8, 1e9)
    if family == "gto-to-a-slot":
        transfer = _transfer("gto-geo", rng, preset, 100, 600)
        target = transfer.target.replace(longitude_deg=rng.uniform(-180, 180))
        return Mission(family, transfer.replace(target=target), rng.uniform(1.1, 2))
    craft = aj.Spacecraft(
        mass_kg=mass_kg,
        thrust_n=mass_kg * rng.uniform(4e-5, 3e-4),
        isp_s=rng.uniform(1200, 2000),
        area_m2=_area_m2(mass_kg, rng, preset),
    )
    is_in_geo = family == "relocation"
    orbits = _relocation(rng) if is_in_geo else _ahead_of_another(family, rng, epoch_et)
    when = {"epoch_et": epoch_et, "objective": "time"}
    transfer = aj.Transfer(**orbits, **when, spacecraft=craft, preset=preset)
    return Mission(family, transfer, rng.uniform(1.1, 3 if "drifting" in family else 8))


KINDS = {
    "plain": mission,
    "limits": mission_with_limits,
    "engines": mission_with_table,
    "fleets": fleet_mission,
    "low": low_mission,
    "slots": slot_mission,
}


def mission_with_rules(seed: int, index: int, preset: str = "real") -> Mission:
    """Two or three of an operator's rules at once, and a slot for most that go to GEO."""
    rng = np.random.default_rng([seed, index, 4])
    draw = rng.uniform
    family = ("gto-geo", "leo-raise", "leo-geo", "meo", "leo-lower", "nearby-plane")[index % 6]
    transfer = _transfer(family, rng, preset, 150, 600).replace(j2_squared=True)
    if family == "nearby-plane":
        transfer = _nearby_plane(transfer, rng)
    if "geo" in family and rng.random() < 0.7:
        transfer = transfer.replace(target=transfer.target.replace(longitude_deg=draw(-180, 180)))
    rules = {
        "duty_cycle": draw(0.5, 0.98), "max_burn_fraction": draw(0.3, 0.9),
        "min_burn_s": draw(60, 600), "max_turn_rate_deg_s": draw(0.1, 0.5),
        "shadow_thrust_fraction": draw(0.2, 1), "rest_days": draw(0.3, 1),
    }  # fmt: skip
    chosen = {str(key): rules[key] for key in rng.permutation(list(rules))[: rng.integers(2, 4)]}
    if rest_days := chosen.pop("rest_days", None):
        transfer = transfer.replace(rest_every_days=7, rest_days=rest_days)
    return Mission(family, with_craft(transfer, **chosen), draw(1.15, 2))
