import logging

import jax
import numpy as np
import pytest
from conftest import case, python, scaled_error

import avgjax as aj
from avgjax.checks.crosscheck import symplectic_error
from avgjax.checks.report import relative_error

GEO = [42165 / 6378, 0, 0, 0, 0]


@pytest.fixture(scope="module")
def paper():
    return case("paper-48").initial_state(), case("paper-48").model()


@pytest.mark.parametrize(("name", "mass"), [("paper-48", 93.645224), ("paper-486", 91.945522)])
def test_the_papers_costates_reach_geo(name, mass):
    flight = aj.propagate(case(name).initial_state(), case(name).model(), tol=1e-13)
    assert flight.status == "ok"
    np.testing.assert_allclose(flight.final[:5], GEO, atol=2e-5)
    assert flight.final[8] == pytest.approx(mass, abs=5e-6)  # the paper prints three decimals


def test_samples_come_in_the_order_asked_and_match_shorter_flights(paper):
    y0, model = paper
    states = aj.propagate(y0, model, tau=[1, 0, 0.37]).states
    shorter = aj.propagate(case("paper-48").initial_state(days=0.37 * 30), model).final
    np.testing.assert_allclose(states[1], y0)
    np.testing.assert_allclose(states[0, :5], GEO, atol=2e-5)
    np.testing.assert_allclose(states[2, :7], shorter[:7], rtol=1e-8)


def test_zero_duration_goes_nowhere(paper):
    y0 = case("paper-48").initial_state(days=0)
    flight = aj.propagate(y0, paper[1], stm=True)
    np.testing.assert_array_equal(flight.final[:16], y0[:16])
    assert np.isfinite(flight.stm).all()


@pytest.mark.parametrize(
    ("status", "costates", "changes"),
    [
        ("impact", {"p": 50}, {}),
        (
            "escaped",
            {"p": -50},
            {"days": 300, "initial": aj.Orbit(a_km=42165, e=0), "eclipse": False},
        ),
        (
            "out_of_mass",
            {"h": 50},
            {"spacecraft": aj.Spacecraft(mass_kg=100, thrust_n=0.2, isp_s=3100, dry_mass_kg=99)},
        ),
    ],
)
def test_a_flight_stops_with_its_cause(status, costates, changes):
    transfer = case("paper-48").replace(**changes)
    flight = aj.propagate(transfer.initial_state(costates), transfer.model(), stm=True, tau=[0, 1])
    assert flight.status == status and np.isfinite(flight.final).all()
    assert np.isnan(flight.stm).any() and np.isnan(flight.states[1]).all()
    if status == "out_of_mass":
        assert flight.final[8] == pytest.approx(99, abs=1e-7)


def test_a_nan_state_is_invalid(paper):
    assert aj.propagate(paper[0] * np.nan, paper[1]).status == "invalid"


@pytest.mark.parametrize("name", ["paper-48", "paper-486"])
def test_adaptive_stm_matches_central_differences(name):
    y0, model = case(name).initial_state(), case(name).model()
    steps = np.diag([*[1e-6] * 6, 1e-2, 1e-2, 1e-4, *[1e-5] * 5, 1e-5, 1, 1, 1e-6])

    def end(y):
        return np.asarray(aj.propagate(y, model, tol=1e-14).final)

    truth = np.array([(end(y0 + s) - end(y0 - s)) / (2 * s.sum()) for s in steps]).T
    stm = np.asarray(aj.propagate(y0, model, stm=True).stm)
    assert relative_error(stm, truth).max() < 1e-4
    assert symplectic_error(stm) < 1e-4


def test_grad_by_the_state_and_every_parameter(paper):
    y0, model = paper

    def mass(y, model):
        return aj.propagate(y, model, tol=1e-13).final[8]

    by_state, by_model = jax.grad(mass, (0, 1))(y0, model)
    assert scaled_error(by_state, np.asarray(aj.propagate(y0, model, stm=True).stm[8])) < 1e-4
    for name in ("thrust", "exhaust_speed", "sun_radius", "zonals", "table_start"):
        value = getattr(model, name)
        ends = [float(mass(y0, model.replace(**{name: value * (1 + s)}))) for s in (1e-5, -1e-5)]
        assert np.asarray(getattr(by_model, name)) == pytest.approx(
            (ends[0] - ends[1]) / (2e-5 * value), rel=1e-3
        )


def test_jit_vmap_and_jacfwd_agree_with_plain_calls(paper):
    y0, model = paper
    starts = np.array([y0, y0 * (1 - 1e-3 * np.eye(18)[9])])

    def end(thrust, y):
        final = aj.propagate(y, model.replace(thrust=thrust)).final
        return final, final

    slopes, finals = jax.jit(jax.vmap(jax.jacfwd(end, has_aux=True), (None, 0)))(
        model.thrust, starts
    )
    for y, slope, final in zip(starts, slopes, finals, strict=True):
        np.testing.assert_allclose(final, aj.propagate(y, model).final, rtol=1e-7, atol=1e-7)
        assert (
            scaled_error(slope, np.asarray(jax.jacfwd(end, has_aux=True)(model.thrust, y)[0]))
            < 1e-4
        )


def test_other_numbers_do_not_compile_again(paper, caplog):
    aj.propagate(*paper)
    other = case("kepler").replace(objective="fuel", days=900, epoch="2031-07-07")
    with caplog.at_level(logging.INFO, "avgjax"):
        assert aj.propagate(other.initial_state({}), other.model(), tol=1e-8, tau=[0.5]).ok
    assert "compiling" not in caplog.text


def test_a_flight_and_its_gradient_export_for_cuda_with_no_callback(paper):
    y0, model = paper
    function = jax.jit(jax.vmap(jax.value_and_grad(lambda y: aj.propagate(y, model).final[8])))
    exported = jax.export.export(function, platforms=["cuda"])(np.array([y0] * 4))
    assert "custom_call" not in exported.mlir_module()


def test_plain_jax_flies_as_native_code_does(paper, monkeypatch):
    native = aj.propagate(*paper, tau=[0.3])
    monkeypatch.setenv("AVGJAX_TUNING", "0")
    plain = aj.propagate(*paper, tau=[0.3])
    np.testing.assert_allclose(
        [plain.final, *plain.states], [native.final, *native.states], 1e-7, 1e-7
    )


def test_the_users_jit_compiles_nothing_again(paper, caplog):
    y0, model = paper
    final = aj.propagate(y0, model).final
    with caplog.at_level(logging.INFO, "avgjax"):
        both = jax.jit(jax.vmap(lambda y: aj.propagate(y, model).final))(np.array([y0, y0]))
    assert "compiling" not in caplog.text and np.array_equal(both, [final, final])


@pytest.mark.parametrize("imports", ["avgjax, jax", "jax, avgjax"])
def test_float64_whatever_was_imported_first(imports):
    assert python("-c", f"import {imports}; print(jax.numpy.ones(1).dtype)").stdout == "float64\n"
