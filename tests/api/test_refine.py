import jax
import numpy as np
import pytest
from conftest import FAULTS, case, solved, with_craft

import avgjax as aj


def near(days, thrust_n=0.2):
    transfer = with_craft(case("paper-48").replace(days=days), thrust_n=thrust_n)
    return aj.refine(solved("paper-48").costates, transfer)


def test_it_finds_the_single_solves_optimum_and_a_hopeless_member_ends_with_a_status():
    solved("paper-48")
    batch = jax.jit(jax.vmap(near))(np.array([26.0, 5.0, 30.0]))
    assert batch.status.tolist() == ["converged", "not_converged", "converged"]
    assert batch.final_mass_kg[::2] == pytest.approx(np.array([93.439842, 93.645218]), abs=1e-6)
    assert np.isnan(batch.final_mass_kg[1]) and batch.flights[1] < 35


def test_minimum_time_needs_no_guess_of_the_days():
    transfer = case("paper-48").replace(objective="time")
    stronger = with_craft(transfer, thrust_n=0.21)
    found = aj.refine(aj.solve(transfer).costates, stronger)
    assert found.days == pytest.approx(aj.solve(stronger).days, rel=1e-7)


def test_a_root_that_breaks_a_limit_is_rejected():
    costates, paper = solved("paper-48").costates, case("paper-48")
    for transfer in (paper.replace(max_apogee_alt_km=38_000), with_craft(paper, dry_mass_kg=94)):
        assert aj.refine(costates, transfer).status == "rejected"


def test_first_and_second_derivatives():
    def mass(x):
        return near(*x).final_mass_kg

    x, table = np.array([30.0, 0.2]), solved("paper-48").sensitivities()["final_mass_kg"]
    assert jax.jit(jax.grad(mass))(x) == pytest.approx(
        np.array([table["days"], table["thrust_n"]]), rel=1e-4
    )
    hessian = jax.jit(jax.hessian(mass))(x)
    assert float(hessian[0, 0]) == pytest.approx(
        float(mass([30.3, 0.2]) - 2 * mass(x) + mass([29.7, 0.2])) / 0.09, rel=3e-3
    )
    assert hessian[0, 1] == pytest.approx(float(hessian[1, 0]), rel=2e-3)


@pytest.mark.slow
def test_the_shot_and_the_schedule_lower_for_cuda_with_no_callback():
    def mass(days):
        return aj.refine(start, case("paper-48").replace(days=days)).final_mass_kg

    start = solved("paper-48")
    exported = jax.export.export(jax.jit(jax.vmap(mass)), platforms=["cuda"])
    assert "custom_call" not in exported(np.ones(4)).mlir_module()


def test_strict_rank_promotion():
    paper, y0 = case("paper-48"), case("paper-48").initial_state()
    with jax.numpy_rank_promotion("raise"):
        assert aj.solve(paper).sensitivities()["final_mass_kg"]["days"] == pytest.approx(
            0.04106, abs=1e-5
        )
        assert jax.grad(lambda days: near(days).final_mass_kg)(30.0) == pytest.approx(
            0.04106, abs=1e-5
        )
        assert np.isfinite(jax.grad(lambda y: aj.propagate(y, paper.model()).final[8])(y0)).all()
        assert np.isfinite(jax.grad(aj.hamiltonian)(y0, paper.model())).all()


def test_from_a_solution_a_limit_is_kept_by_a_schedule():
    def under(ceiling, days):
        transfer = case("paper-48").replace(max_apogee_alt_km=ceiling, days=days)
        return aj.refine(solved("paper-48"), transfer)

    ceilings, days = np.array([36_500.0, 60_000.0, 36_500.0]), np.array([30.0, 30.0, 5.0])
    batch = jax.jit(jax.vmap(under))(ceilings, days)
    assert batch.ok.tolist() == [True, True, False]
    assert batch.is_scheduled.tolist() == [True, False, False]
    own = aj.solve(case("paper-48").replace(max_apogee_alt_km=36_500))
    assert batch.propellant_kg[0] == pytest.approx(own.propellant_kg, rel=1e-3)
    assert batch.final_mass_kg[1] == pytest.approx(93.645218) and np.isnan(batch.days[2])

    by_days = jax.grad(lambda days: under(36_500.0, days).propellant_kg)(30.0)
    assert by_days == pytest.approx(own.sensitivities()["propellant_kg"]["days"], rel=0.02)
    assert np.isnan(jax.grad(lambda days: under(36_500.0, days).revolutions)(30.0))


def test_from_the_middle_of_a_low_orbits_map_it_reaches_the_corners():
    transfer = aj.load(FAULTS / "map-in-low-orbit.toml")
    middle = aj.solve(with_craft(transfer, isp_s=1600, thrust_n=0.0675))
    for isp_s, thrust_n in ((1200, 0.045), (2000, 0.045), (1200, 0.09), (2000, 0.09)):
        corner = with_craft(transfer, isp_s=isp_s, thrust_n=thrust_n)
        own = aj.solve(corner).propellant_kg
        assert aj.refine(middle, corner).propellant_kg == pytest.approx(own, rel=2e-3)


def test_a_traced_status_says_what_to_use():
    with pytest.raises(aj.InputError, match="use ok, or code"):
        jax.make_jaxpr(lambda days: near(days).status == "converged")(30.0)
