"""A part throttle or a duty cycle becomes burns at full thrust that do the same to the orbit."""

import numpy as np
import pytest
from conftest import case, with_craft

import avgjax as aj
from avgjax.cartesian import resting
from avgjax.cartesian.burn_time import burn_fractions, burns_of
from avgjax.cartesian.gate import ANGLES, gate_series
from avgjax.cartesian.path import Trajectory
from avgjax.cartesian.steering import GATE_GAIN
from avgjax.guidance.cycle import Cycle

HARMONICS = np.array([ANGLES**0, *(f(n * ANGLES) for n in (1, 2) for f in (np.cos, np.sin))])


def throttles_of(kind, draw):
    if kind == "full":
        return np.ones((20, len(ANGLES)))
    lean = np.cos(ANGLES - draw(0, 7))
    if kind == "low":
        return draw(0.02, 0.1) * (1 + draw(0, 1) * lean)
    if kind == "one arc":
        return 1.0 * (lean > draw(0, 0.9))
    return np.clip(draw(0, 1) + draw(0, 3) * lean + draw(0, 1) * np.cos(2 * ANGLES), 0, 1)


@pytest.mark.parametrize("duty_cycle", [0.4, 0.9])
@pytest.mark.parametrize("kind", ["full", "low", "one arc", "ramp"])
def test_the_burns_have_the_throttles_mean_and_first_harmonics(kind, duty_cycle):
    rng = np.random.default_rng(1)

    def draw(low, high):
        return rng.uniform(low, high, (20, 1))

    throttles = throttles_of(kind, draw)
    times = (1 + draw(0, 0.5) * np.cos(ANGLES - draw(0, 7))) ** -2
    times *= np.where(np.cos(ANGLES - draw(0, 7)) > draw(0.4, 1.4), 0.25, 1)
    times /= times.sum(axis=1, keepdims=True)
    series = gate_series(throttles, times, np.ones(times.shape), duty_cycle)
    gate = GATE_GAIN * throttles + series @ HARMONICS
    errors = (((gate > 0) & (throttles > 0)) - duty_cycle * throttles) * times @ HARMONICS[:3].T
    assert abs(errors[:, 0]).max() < 0.015 and abs(errors).max() < 0.05
    assert np.hypot(series[:, 1], series[:, 2]).max() < 3.5  # at 4 a lone arc has no edges


@pytest.mark.parametrize("duty_cycle", [0.55, 0.88])
@pytest.mark.slow
def test_a_fastest_transfer_flies_its_duty_cycle(duty_cycle):
    paper = with_craft(case("paper-48"), duty_cycle=duty_cycle)
    solution = aj.solve(paper.replace(objective="time", days=None, eclipse=False))
    flown = aj.fly(solution)
    assert flown.status == "arrived" and flown.days < solution.days + 1  # one last revolution
    assert flown.summary()["max_burn_fraction"] == pytest.approx(duty_cycle, abs=0.01)


def test_an_engine_that_never_stops_rests_about_once_a_revolution_under_a_cap():
    fastest = case("paper-48").replace(objective="time", days=None, eclipse=False)
    cycle = Cycle.first(aj.solve(fastest))
    world, engine = cycle.predictor.world, cycle.predictor.engine
    rule = resting.within_the_cap(0.98, world.mu)
    path = resting.flown_by(rule, Trajectory(cycle.now), world, cycle.orders.law_at, engine, 4e5)
    assert 0.98 < burn_fractions(path, world.mu).max() < 0.98501
    assert len(burns_of(path)) < 15 and np.diff(burns_of(path)[:, :2]).sum() > 0.96 * 4e5
