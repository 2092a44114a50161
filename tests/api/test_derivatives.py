import jax
import numpy as np
import pytest
from conftest import REFERENCE, case, solved

import avgjax as aj
from avgjax.checks import crosscheck, hand_derived
from avgjax.problem.parameters import values_of, vary

SHORT_ECLIPSE = np.array(next(s["y"] for s in REFERENCE if 0 < s["eclipse_rad"] < 0.08))
STEPS = {
    "days": 0.01, "epoch_et": 900, "thrust_n": 1e-5, "isp_s": 1, "mass_kg": 0.05, "initial_a_km": 2,
    "initial_e": 1e-4, "initial_i_deg": 0.02, "initial_raan_deg": 0.02, "initial_argp_deg": 0.02,
    "target_a_km": 5,
}  # fmt: skip


def resolved(solution, name, step):
    value = values_of(solution.transfer)[name]
    return [
        aj.solve(vary(solution.transfer, {name: value + s}), guess=solution) for s in (step, -step)
    ]


@pytest.mark.parametrize(
    ("name", "inputs"), [("paper-48", STEPS), ("paper-486", ["days", "epoch_et"])]
)
def test_sensitivities_match_re_solves(name, inputs):
    table = solved(name).sensitivities()
    for input in inputs:
        more, less = resolved(solved(name), input, STEPS[input])
        key, per = ("epoch", 2 * 900 / 86400) if input == "epoch_et" else (input, 2 * STEPS[input])
        assert table["final_mass_kg"][key] == pytest.approx(
            (more.final_mass_kg - less.final_mass_kg) / per, rel=1e-3
        )
        slopes = (more.costates - less.costates) / per
        np.testing.assert_allclose(table["costates"][key], slopes, atol=3e-3 * abs(slopes).max())


def test_sensitivities_equal_the_costates():
    solution = solved("paper-48")
    cost, day = solution.sensitivities()["propellant_kg"], 86400 / (6378**3 / 398600) ** 0.5
    assert cost["mass_kg"] == pytest.approx(solution.costates[5], rel=1e-5)
    assert cost["initial_a_km"] == pytest.approx(
        solution.costates[0] * (1 - 0.725**2) / 6378, rel=1e-5
    )
    assert cost["epoch"] == pytest.approx(-solution.final[15] * day, rel=1e-5)
    assert cost["days"] == pytest.approx(-(solution.final[15] + solution.final[16]) * day, rel=1e-5)
    assert cost["target_e"] == pytest.approx(-np.hypot(*solution.final[10:12]), rel=1e-5)


def test_minimum_time_sensitivities():
    fastest = aj.solve(case("paper-48").replace(objective="time"))
    more, less = resolved(fastest, "thrust_n", 1e-4)
    assert fastest.sensitivities()["days"]["thrust_n"] == pytest.approx(
        (more.days - less.days) / 2e-4, rel=1e-4
    )


def mass(days, thrust_n=0.2, **options):
    transfer = case("paper-48")
    craft = transfer.spacecraft.replace(thrust_n=thrust_n)
    return aj.solve(transfer.replace(days=days, spacecraft=craft), **options).final_mass_kg


@pytest.mark.slow
def test_solve_under_grad_jacfwd_jit_and_vmap():
    table = solved("paper-48").sensitivities()["final_mass_kg"]
    expected = pytest.approx((table["days"], table["thrust_n"]), rel=1e-5)
    for transform in (jax.grad, jax.jacfwd, lambda *args: jax.jit(jax.grad(*args))):
        assert tuple(map(float, transform(mass, (0, 1))(30.0, 0.2))) == expected
    barely_enough = 1.005 * aj.solve(case("paper-48").replace(objective="time")).days
    masses = jax.jit(jax.vmap(mass))(np.array([26.0, 5.0, barely_enough]))
    assert masses[0] == pytest.approx(93.439842) and np.isnan(masses[1])
    assert masses[2] == pytest.approx(mass(barely_enough), rel=1e-5)


def test_a_deadline_is_searched_under_jit():
    transfer = case("paper-48").replace(arrive="by")
    found = jax.jit(lambda days: aj.solve(transfer.replace(days=days)).final_mass_kg)(26.0)
    assert found == pytest.approx(93.439842)


def test_a_failed_solve_has_no_plausible_gradient():
    with pytest.raises(aj.SolveError):
        jax.grad(mass)(5.0)
    assert np.isnan(jax.grad(mass)(5.0, throw=False))
    with pytest.raises(aj.InputError, match="first derivatives"):
        jax.hessian(mass)(30.0)


def test_the_residual_vanishes_at_the_optimum_only():
    costates = solved("paper-48").costates
    assert abs(aj.residual(costates, case("paper-48"))).max() < 1e-7
    assert abs(aj.residual(1.01 * costates, case("paper-48"))).max() > 1e-3


@pytest.mark.parametrize("name", ["paper-48", "paper-486"])
@pytest.mark.slow
def test_three_methods_agree_along_the_papers_transfers(name):
    result = crosscheck.along(case(name).initial_state(), case(name).model(), steps=8, states=7)
    assert result["jacobian_error"] < 1e-9 and result["stm_error"] < 1e-7
    assert result["status"] == "ok"


def test_three_jacobians_agree_in_a_short_eclipse_and_with_other_engines():
    model = case("paper-48").model()
    engine = {"min_thrust": model.thrust / 9, "shadow_thrust": 0.3}
    for changes in ({}, engine, {"smoothing": 0.1}, {"fuel_weight": 0.0}):
        assert crosscheck.jacobian_error(SHORT_ECLIPSE, model.replace(**changes)) < 1e-9


def test_verify_names_the_classic_mistakes():
    model = case("paper-48").model()

    def omitting(*omit):
        return aj.verify(
            lambda y, model: hand_derived.rates_and_jacobian(y, model, omit=omit)[1],
            SHORT_ECLIPSE,
            model,
        )

    assert omitting().ok
    for mistake in ("leibniz", "floor"):
        assert omitting(mistake).error > 1e-3 and "d λf' / d g" in str(omitting(mistake))
    flipped = np.array(aj.jacobian(SHORT_ECLIPSE, model))
    flipped[10, 2] *= -1
    flipped[0, 0] = np.nan
    assert [m.name for m in aj.verify(flipped, SHORT_ECLIPSE, model).mismatches] == [
        "d p' / d p",
        "d λf' / d g",
    ]
