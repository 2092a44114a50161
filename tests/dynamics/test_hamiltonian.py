import jax
import numpy as np
import pytest
from conftest import REFERENCE, case, scaled_error

import avgjax as aj
from avgjax.checks import cuts, integrand
from avgjax.dynamics import trig
from avgjax.dynamics.arcs import find_arcs
from avgjax.dynamics.engine import UNRATIONED, engine_at
from avgjax.dynamics.model import State
from avgjax.dynamics.primer import primer_polynomial
from avgjax.dynamics.roots import find_roots, track
from avgjax.dynamics.shadow import shadow_cone


@pytest.fixture(scope="module")
def model():
    return case("paper-48").model()


@pytest.mark.parametrize("state", REFERENCE, ids=lambda state: f"tau={state['tau']}")
def test_matches_the_independent_implementation(state, model):
    y = np.array(state["y"])
    assert scaled_error(aj.hamiltonian(y, model), state["hamiltonian"]) < 1e-9
    assert scaled_error(aj.rates(y, model), state["rates"]) < 1e-9
    assert scaled_error(aj.jacobian(y, model), state["jacobian"]) < 1e-7


def test_rates_are_the_hamiltonians_slopes(model):
    y = np.array(REFERENCE[1]["y"])
    steps = 1e-6 * np.diag(np.maximum(1, abs(y)))
    slopes = [
        (aj.hamiltonian(y + s, model) - aj.hamiltonian(y - s, model)) / 2 / s.sum() for s in steps
    ]
    np.testing.assert_allclose(
        aj.rates(y, model), [*slopes[9:], *-np.array(slopes[:9])], 1e-6, 1e-6
    )


def test_minimum_thrust_burns_all_around_the_orbit():
    transfer = case("paper-48")
    transfer = transfer.replace(spacecraft=transfer.spacecraft.replace(min_thrust_n=0.05))
    flow = aj.rates(transfer.initial_state({"p": -1e-3}), transfer.model())[8]
    assert flow == pytest.approx(-0.05 / (3100 * 9.80665) * 30 * 86400, rel=1e-10)


def with_sun(model, direction):
    table = np.zeros_like(model.sun)
    table[:, 0] = 23455 * np.array(direction)
    return model.replace(sun=table)


@pytest.mark.parametrize("beyond", [-0.05, -1e-4, -1e-9, -1e-15, 0, 1e-12, 0.3])
@pytest.mark.parametrize("costates", [np.zeros(6), [-3, 0, 0, 0, 0, 0], [-2, -9, 1, 9, -1, 0.1]])
def test_finite_on_an_equatorial_circle_as_its_eclipse_grazes(beyond, costates, model):
    opening = np.arcsin((model.sun_radius + 1) / 23455)
    elevation = np.arcsin(1 / 3) + opening + beyond
    lit = with_sun(model, [np.cos(elevation), 0, np.sin(elevation)])
    for duration in (3000.0, 0.0):
        y = np.array([3, 0, 0, 0, 0, 0, 0, duration, 100, *costates[:5], 0, 0, 0, costates[5]])
        for function in (aj.hamiltonian, aj.rates, aj.jacobian):
            assert np.isfinite(function(y, lit)).all()


def test_polynomial_sine_and_cosine():
    angles = np.random.default_rng(0).uniform(-20, 20, 5000)
    np.testing.assert_allclose(trig.cos_sin(angles), [np.cos(angles), np.sin(angles)], atol=3e-15)


def assert_matches_scan(found, values, grid):
    """The scan brackets each root that was found, and no other."""
    cells = np.flatnonzero(np.sign(values[1:]) != np.sign(values[:-1]))
    assert list(np.sort(np.searchsorted(grid, found % (2 * np.pi)) - 1)) == list(cells)


def test_roots_match_a_dense_scan_up_to_e_095(model):
    rng, grid = np.random.default_rng(1), np.linspace(0, 2 * np.pi, 20001)

    @jax.jit
    def find(y, sun):
        x = State(*y)
        engine, cone = engine_at(x, sun, UNRATIONED, model), shadow_cone(x, sun, model)
        return find_arcs(x, primer_polynomial(x, model), cone, engine, model)

    counts = []
    for _ in range(400):
        e, apse = rng.choice([0, rng.uniform(0, 0.95), 0.95]), rng.uniform(0, 7)
        y = np.zeros(18)
        y[:5] = (
            (1.02 + rng.exponential(1)) * (1 + e),
            e * np.cos(apse),
            e * np.sin(apse),
            *rng.normal(0, 0.4, 2),
        )
        y[8], y[9:14] = 100, rng.normal(size=5) * 10 ** rng.uniform(-2, 0, 5)
        primer = 1 - integrand.switching(cuts.points(y, grid).T, model, np)
        y[9:14] /= np.quantile(primer, rng.uniform(0.02, 0.98))
        sun = rng.normal(size=3)
        sun *= 23455 / np.linalg.norm(sun)
        arcs, u = jax.tree.map(np.asarray, find(y, sun)), cuts.points(y, grid).T
        switches = arcs.switches.angle[arcs.switches.crossing != 0]
        assert_matches_scan(switches, integrand.switching(u, model, np), grid)
        shadow = integrand.shadow(u, np.vstack([sun, np.zeros((3, 3))]), model, np)
        ends = arcs.darks[0].ends
        assert_matches_scan(ends.angle[ends.crossing != 0], shadow, grid)
        counts.append((len(switches), shadow.max() > 0))
    assert {2, 4} <= {count for count, _ in counts} and {True, False} == {
        dark for _, dark in counts
    }


def test_six_roots_and_their_first_two_derivatives():
    def roots(level):  # of cos 3L = level
        polynomial = (np.eye(7)[5] - level * np.eye(7)[0])[:, None]
        return jax.numpy.sort(trig.wrap(track(polynomial[:, :, None], find_roots(polynomial))[0]))

    first = np.arccos(0.3) / 3
    truth = np.sort(
        [(s * first + n * 2 * np.pi / 3) % (2 * np.pi) for s in (1, -1) for n in range(3)]
    )
    np.testing.assert_allclose(roots(0.3), truth, atol=1e-14)
    assert jax.jacfwd(roots)(0.3)[0] == pytest.approx(-1 / 3 / 0.91**0.5, rel=1e-12)
    assert jax.hessian(roots)(0.3)[0] == pytest.approx(-0.1 / 0.91**1.5, rel=1e-12)


def test_a_thorough_search_finds_three_roots_within_one_cell():
    rng, angles = np.random.default_rng(0), trig.samples(3)
    centres, gaps = rng.uniform(0.1, 3, 12), np.geomspace(1e-3, 0.04, 12)
    sines = np.sin(angles[:, None] - centres)
    polynomials = jax.vmap(trig.fit, 1, 1)(sines * (sines**2 - np.sin(gaps) ** 2))
    found = jax.jit(lambda p: find_roots(p, thorough=True))(polynomials)
    for angle, crossing, centre, gap in zip(*found, centres, gaps, strict=True):
        truth = centre + np.add.outer([0, np.pi], [-gap, 0, gap]).ravel()
        np.testing.assert_allclose(np.sort(trig.wrap(angle[crossing != 0])), truth, atol=1e-8)


def test_single_arc_average_nears_the_multi_arc_one_slowly():
    state = REFERENCE[0]
    models = [case("paper-48").replace(averaging="single-arc", nodes=n).model() for n in (32, 1024)]
    coarse, fine = (
        scaled_error(aj.rates(np.array(state["y"]), m)[:5], state["rates"][:5]) for m in models
    )
    assert 1e-5 < fine < 0.02 < coarse
