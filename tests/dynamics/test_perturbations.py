"""Secular rates against closed forms, and against Gauss's equations on Cartesian forces."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import case
from truth import Forces

import avgjax as aj
from avgjax.astro import elements

CRAFT = aj.Spacecraft(mass_kg=100, thrust_n=0.2, isp_s=3100, area_m2=5)


def push(r_km, v_km_s, seconds, mass_kg):
    return 1e-5 / mass_kg * v_km_s / jnp.linalg.norm(v_km_s) + jnp.array([0, 2e-8, 1e-8])


# One model with every force is compiled once; a force is turned off through its number.
FORCES = {"sun_gravity": True, "moon_gravity": True, "solar_pressure": True, "drag": True}
EVERYTHING = case("paper-48").replace(spacecraft=CRAFT, zonal_degree=6, days=1, **FORCES)
NUMBERS = dict(zip(FORCES, ("sun_mu", "moon_mu", "solar_force", "drag"), strict=True))


def secular(transfer, keep):
    """d(p f g h k)/dt in km and seconds."""
    model = transfer.model()
    off = {
        NUMBERS[name]: getattr(model, NUMBERS[name])
        * np.array([0, 1, 1, 1] if name == "drag" else 0)
        for name in FORCES
        if name != keep and getattr(transfer, name)
    }
    model = model.replace(**off, zonals=model.zonals * (keep == "zonals"))
    model = jax.tree.map(np.asarray, model)  # a Python float and NumPy's would each compile
    return np.asarray(aj.rates(transfer.initial_state({}), model)[:5]) * [6378, 1, 1, 1, 1] / 86400


def cartesian_average(transfer):
    """The elements' response to the Cartesian force, by differences, averaged over the orbit."""
    x, mu = transfer.initial_state({})[:6] * [6378, 1, 1, 1, 1, 1], transfer.body.mu_km3_s2
    forces, pole, count = Forces(transfer, 60), transfer.model().pole, 4000
    orbit = np.tile(x[:, None], count)
    orbit[5] = np.arange(count) * 2 * np.pi / count
    r, v = elements.to_cartesian(orbit, mu, pole)
    lit = forces.shadow(np.zeros(count), r) < 0
    total = [
        forces.acceleration(0.0, np.array([*r[:, n], *v[:, n], 100]), lit[n]) for n in range(count)
    ]
    extra = np.array(total).T + mu * r / np.linalg.norm(r, axis=0) ** 3
    dt = 1e-5 / abs(extra).max()
    change = elements.from_cartesian(r, v + dt * extra, mu, pole) - elements.from_cartesian(
        r, v - dt * extra, mu, pole
    )
    return np.average(change[:5] / (2 * dt), axis=1, weights=np.sum(r * r, axis=0))


@pytest.mark.parametrize("i_deg", [40, 165])
@pytest.mark.parametrize("force", ["zonals", *FORCES, "acceleration"])
def test_secular_rates_match_the_cartesian_force(force, i_deg):
    orbit = aj.Orbit.from_keplerian(
        perigee_alt_km=300, apogee_alt_km=3000, i_deg=i_deg, raan_deg=20, argp_deg=50
    )
    transfer = EVERYTHING.replace(initial=orbit, target=orbit)
    transfer = transfer.replace(body=transfer.body.replace(j2=0))  # it would hide J3 to J6
    alone = transfer.replace(
        **{name: name == force for name in FORCES}, zonal_degree=6 * (force == "zonals")
    )
    if force == "acceleration":
        transfer = alone = alone.replace(acceleration=push)
    truth, scale = cartesian_average(alone), np.array([1 / 7800, 1, 1, 1, 1])
    error = abs((secular(transfer, force) - truth) * scale).max() / abs(truth * scale).max()
    assert error < (2e-3 if force == "solar_pressure" else 1e-5)  # the scan blurs the shadow's edge


def test_the_tides_secular_rates_match_their_cartesian_force():
    orbit = aj.Orbit.from_keplerian(
        perigee_alt_km=300, apogee_alt_km=3000, i_deg=70, raan_deg=20, argp_deg=50
    )
    rigid = EVERYTHING.replace(initial=orbit, target=orbit, solar_pressure=False, drag=False)
    rigid = rigid.replace(zonal_degree=0)
    both = rigid.replace(tides=True), rigid
    found = np.subtract(*(aj.rates(x.initial_state({}), x.model())[1:5] / 86400 for x in both))
    truth = np.subtract(*map(cartesian_average, both))[1:]
    assert found == pytest.approx(truth, abs=1e-3 * abs(truth).max())


def test_j2_turns_the_node_and_the_perigee_at_the_textbook_rates():
    transfer = case("paper-48").replace(days=1)
    _, _, g, _, k = secular(transfer, "zonals")
    p, cos_i = 24505 * (1 - 0.725**2), np.cos(np.radians(28.5))
    rate = 0.00108263 * (6378 / p) ** 2 * np.sqrt(398600 / 24505**3)
    assert k / np.tan(np.radians(14.25)) == pytest.approx(-1.5 * rate * cos_i, rel=1e-12)
    assert g / 0.725 == pytest.approx(rate * (0.75 * (5 * cos_i**2 - 1) - 1.5 * cos_i), rel=1e-12)


def test_drag_lowers_a_polar_circle_at_the_textbook_rate():
    orbit = aj.Orbit.from_keplerian(a_km=6778, e=0, i_deg=90)
    decay = secular(EVERYTHING.replace(initial=orbit), "drag")[0]
    assert decay == pytest.approx(
        -3.725e-12 * 2.2 * 5 / 100 * 1e3 * np.sqrt(398600 * 6778), rel=2e-3
    )


def test_a_users_acceleration_may_call_python():
    masses = []

    def watched(r_km, v_km_s, seconds, mass_kg):
        jax.debug.callback(lambda mass: masses.append(float(mass)), mass_kg)
        return jnp.zeros(3)

    paper = case("paper-48")
    y0, model = paper.initial_state(), paper.replace(acceleration=watched).model()
    final = aj.propagate(y0, model, steps=20).final
    np.testing.assert_allclose(final, aj.propagate(y0, paper.model(), steps=20).final, atol=1e-8)
    assert (max(masses), min(masses)) == pytest.approx((100, float(final[8])), abs=0.01)


@pytest.mark.slow
def test_a_solve_with_every_force_replays():
    orbit = aj.Orbit.from_keplerian(perigee_alt_km=350, apogee_alt_km=360, i_deg=53)
    transfer = EVERYTHING.replace(initial=orbit, target=aj.Target(a_km=6878, e=0), objective="time")
    transfer = transfer.replace(spacecraft=CRAFT.replace(thrust_n=0.05))
    solution = aj.solve(transfer)
    assert (
        solution.days
        > 1.01 * aj.solve(transfer.replace(**dict.fromkeys(FORCES, False), zonal_degree=2)).days
    )
    assert abs(aj.replay(solution).miss["a_km"]) < 2
