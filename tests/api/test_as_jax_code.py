"""What a JAX user expects of batches, of a schedule's equations, and of their own force."""

import inspect
from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from conftest import case, solved
from scipy.integrate import solve_ivp

import avgjax as aj
from avgjax import solver
from avgjax.problem.parameters import values_of, vary

PAPER = case("paper-48")


@cache
def forced(name):
    """As a schedule, by a solve that may not shoot."""
    no_shot = solver.OF_A_SOLVE._replace(most_flights=0)
    (answer,) = solver.optimise([solver.posed(case(name))], None, no_shot)
    return aj.Solution._of(solver.outcome_of(case(name), solver.Verdict("converged", answer)))


@pytest.mark.parametrize("name", ["paper-48", "shadowed-raise"])
def test_a_schedules_derivatives_are_the_extremals(name):
    cost = "days" if case(name).objective == "time" else "propellant_kg"
    found, truth = (each.sensitivities()[cost] for each in (forced(name), solved(name)))
    assert forced(name).control == "scheduled" and solved(name).control == "extremal"
    for key in truth.keys() & {"days", "thrust_n", "isp_s", "mass_kg"}:
        nothing = 1e-3 * getattr(solved(name), cost) / values_of(case(name))[key]
        assert found[key] == pytest.approx(truth[key], rel=0.03, abs=nothing)


def test_rates_are_the_equations_that_a_schedule_is_flown_by():
    solution = forced("paper-48")
    model, y = solution.model(), solution.departure
    starts = model.schedule[:, 0] / y[7]
    edges = [*starts[starts < 1], 1.0]
    for span in zip(edges, edges[1:], strict=False):
        y = solve_ivp(lambda _, y: aj.rates(y, model), span, y, rtol=1e-9, atol=1e-9).y[:, -1]
    assert y[:9] == pytest.approx(solution.final[:9], abs=1e-4)


def test_the_stm_at_each_tau_is_that_of_a_shorter_flight():
    y0, model = solved("paper-48").departure, PAPER.model()
    flight = aj.propagate(y0, model, stm=True, tau=[1.0, 0.0, 0.4])
    shorter = aj.propagate(y0 * np.where(np.arange(18) == 7, 0.4, 1), model, stm=True).stm
    assert isinstance(model, aj.Model) and flight.stms[1] == pytest.approx(np.eye(18), abs=1e-12)
    assert flight.stms[0] == pytest.approx(np.array(flight.stm), rel=1e-6, abs=1e-6)
    by_the_orbit = np.ix_(range(5), range(5))
    assert flight.stms[2][by_the_orbit] == pytest.approx(
        np.array(shorter[by_the_orbit]), rel=1e-3, abs=1e-3
    )


@pytest.mark.parametrize("how", ["refine", "solve", "propagate"])
@pytest.mark.slow
def test_a_failed_member_that_is_masked_leaves_the_gradient_alone(how):
    start = solved("paper-48")

    def member(thrust_n, days):
        transfer = vary(PAPER, {"thrust_n": thrust_n, "days": days})
        if how == "propagate":
            flight = aj.propagate(transfer.initial_state(start.costates), transfer.model())
            return flight.final[8], flight.ok
        found = (
            aj.refine(start.costates, transfer)
            if how == "refine"
            else aj.solve(transfer, throw=False)
        )
        return found.delta_v_km_s, found.ok

    def total(thrust_n, is_masked):
        days = jnp.array([30.0, 3000.0 if how == "propagate" else 5.0])
        values, ok = jax.vmap(member, (None, 0))(thrust_n, days)
        return jnp.sum(jnp.where(ok | (not is_masked), values, 0.0))

    alone = jax.grad(lambda thrust_n: member(thrust_n, 30.0)[0])(0.2)
    assert jax.grad(total)(0.2, True) == pytest.approx(float(alone), rel=1e-4)
    assert np.isnan(jax.grad(total)(0.2, False))


def tether(size, r_km, v_km_s, seconds, mass_kg):
    return size * v_km_s / jnp.linalg.norm(v_km_s)


@pytest.mark.slow
def test_a_forces_numbers_have_derivatives_and_stay_native(caplog):
    y0 = solved("paper-48").departure

    def final_p(size):
        return aj.propagate(
            y0, PAPER.replace(acceleration=jax.tree_util.Partial(tether, size)).model()
        ).final[0]

    difference = float(final_p(1.001e-8) - final_p(0.999e-8)) / 2e-11
    assert jax.grad(final_p)(1e-8) == pytest.approx(difference, rel=1e-3)
    first, second = (
        PAPER.replace(acceleration=jax.tree_util.Partial(tether, x)) for x in (1e-8, 2e-8)
    )
    assert jax.tree.structure(first.model()) == jax.tree.structure(second.model())
    assert "plain JAX" not in caplog.text

    def propellant_kg(size):
        return aj.solve(
            PAPER.replace(acceleration=jax.tree_util.Partial(tether, size)),
            guess=solved("paper-48"),
        ).propellant_kg

    difference = (propellant_kg(1.1e-8) - propellant_kg(0.9e-8)) / 2e-9
    assert jax.grad(propellant_kg)(1e-8) == pytest.approx(difference, rel=1e-3)


def test_a_changed_attribute_counts():
    class Push:
        size = 1e-8

        def __call__(self, r_km, v_km_s, seconds, mass_kg):
            return self.size * v_km_s

    transfer, y = PAPER.replace(acceleration=Push()), PAPER.initial_state(np.zeros(6))
    weak = float(aj.rates(y, transfer.model())[0])
    transfer.acceleration.size = 3e-8
    assert aj.rates(y, transfer.model())[0] == pytest.approx(3 * weak, rel=1e-6)


@pytest.mark.parametrize(
    ("force", "message"),
    [
        (lambda r, v, t, m: jnp.where(jnp.linalg.norm(r) < 7878, -1e-9, 0) * v, "at 7878 km"),
        (lambda r, v, t, m: 1e-9 * jnp.sign(r[2]) * v, "make the step smooth"),
        (lambda r, v, t, m: 1e-9 * v[:2], r"shape \(2,\)"),
    ],
)
def test_a_force_that_jumps_or_has_the_wrong_shape_is_refused(force, message):
    with pytest.raises(aj.InputError, match=message):
        PAPER.replace(acceleration=force).model()


def test_a_steep_step_and_a_kink_are_taken():
    def force(r, v, t, m):
        height = jnp.linalg.norm(r) - 7878
        return -1e-9 * (jax.nn.sigmoid(-height / 0.1) + jnp.maximum(r[2], 0) / 1e4) * v

    assert PAPER.replace(acceleration=force).model().acceleration is not None


def test_a_traced_closure_and_a_wrong_state_are_named():
    with pytest.raises(aj.InputError, match="closes over a traced value"):
        jax.jit(lambda k: PAPER.replace(acceleration=lambda r, v, t, m: k * v).model().thrust)(1.0)
    with pytest.raises(aj.InputError, match=r"y has shape \(2, 18\)"):
        aj.rates(np.ones((2, 18)), PAPER.model())


def test_transfers_stack_and_solve_under_jit_and_vmap():
    each = [
        vary(PAPER, {"days": days, "initial_i_deg": i_deg, "epoch_et": PAPER.epoch_et + 9e4 * days})
        for days, i_deg in ((30, 27), (34, 20), (5, 27))
    ]
    batch = jax.tree.map(lambda *numbers: jnp.stack(numbers), *each)
    traced = jax.jit(jax.vmap(aj.solve)).trace(batch)
    assert "callback" not in str(traced.jaxpr)
    found = traced.lower().compile()(batch)
    assert isinstance(found, aj.Solution) and found.ok.tolist() == [True, True, False]
    truth = [aj.solve(transfer).propellant_kg for transfer in each[:2]]
    assert np.array(found.propellant_kg[:2]) == pytest.approx(truth, rel=1e-6)
    assert np.array(found.final_orbit["a_km"][:2]) == pytest.approx(PAPER.aim.a_km)
    with pytest.raises(aj.InputError, match="use jax.vmap for a batch"):
        aj.solve(batch)


@pytest.mark.parametrize("date", ["1958-03-04", "2024-05-10", "2099-06-01"])
def test_a_traced_date_has_the_sky_of_that_day(date):
    orbit = aj.Orbit.from_keplerian(a_km=6900, e=0.01, i_deg=51)
    craft = aj.Spacecraft(mass_kg=100, thrust_n=0.01, isp_s=1500, area_m2=2)
    target = aj.Target(a_km=7000)
    transfer = aj.Transfer(initial=orbit, target=target, spacecraft=craft, days=30, epoch=date)
    truth = transfer.model()
    found = jax.jit(lambda et: transfer.replace(epoch_et=et).model())(transfer.epoch_et)
    assert np.array(found.axes) == pytest.approx(truth.axes, abs=1e-9)  # 4 cm in GEO
    assert float(found.table_start) == pytest.approx(truth.table_start)
    assert np.array(found.moon[:8]) == pytest.approx(truth.moon[:8])
    assert np.array(found.sun[:8]) == pytest.approx(truth.sun[:8])
    assert np.array(found.weather[16:99]) == pytest.approx(truth.weather[16:99], abs=1e-7)


def test_a_gradient_by_a_transfer_is_a_transfer():
    slopes = jax.grad(lambda transfer: aj.solve(transfer).propellant_kg)(PAPER)
    truth = solved("paper-48").sensitivities()["propellant_kg"]
    found = slopes.days, slopes.spacecraft.thrust_n, slopes.initial.a_km, slopes.epoch_et * 86400
    names = "days", "thrust_n", "initial_a_km", "epoch"
    assert found == pytest.approx([truth[name] for name in names], rel=1e-3)


@pytest.mark.parametrize("name", ["paper-48", "constellation", "leo-geo"])
def test_a_transfer_comes_through_a_tree_map_whole(name):
    again = jax.tree.map(jnp.asarray, case(name))
    assert (
        again == case(name)
        and again.replace(days=50.0, objective="fuel").model_keys == case(name).model_keys
    )


def test_a_traced_mission_is_refused():
    start = {name: getattr(PAPER, name) for name in ("initial", "spacecraft", "epoch_et")}
    with pytest.raises(aj.InputError, match="a mission cannot be traced"):
        jax.grad(lambda days: aj.Mission(**start, legs=[{"kind": "stay", "days": days}]).margin)(
            3.0
        )


@pytest.mark.parametrize("name", ["Transfer", "Orbit", "Target", "Spacecraft", "Body"])
def test_help_shows_a_type_for_each_key(name):
    keys = inspect.signature(getattr(aj, name)).parameters.values()
    assert [key.name for key in keys if "Any" in str(key) and key.name != "acceleration"] == []


@pytest.mark.parametrize("name", ["Transfer", "Orbit", "Target", "Solution", "Plan", "Flown"])
def test_help_shows_no_private_field(name):
    keys = inspect.signature(getattr(aj, name)).parameters
    assert keys
    assert [key for key in keys if key.startswith("_")] == []
