"""Coasts, lifetimes, and disposal by a lifetime."""

import csv
from functools import cache

import jax
import numpy as np
import pytest
from conftest import EXAMPLES, case, with_craft

import avgjax as aj

SATELLITE = case("lifetime")


@cache
def disposed():
    return aj.solve(case("five-year-rule"))


# Each day's decay, averaged around the orbit through pymsis, under the observed weather.
@pytest.mark.parametrize(("year", "years"), [(2000, 1.89), (2005, 9.37), (2016, 8.26)])
def test_lifetimes_by_launch_date(year, years):
    flown = aj.coast(SATELLITE.replace(epoch=f"{year}-01-01"))
    assert flown.status == "re_entered" and flown.days / 365.25 == pytest.approx(years, rel=0.1)
    assert flown.summary()["min_perigee_alt_km"] < 90  # by then it falls kilometres in a minute


@pytest.mark.parametrize("days", [None, 400])
@pytest.mark.slow
def test_a_coast_is_differentiable(days):
    def result(area_m2):
        flown = aj.coast(with_craft(SATELLITE.replace(epoch="2000-01-01"), area_m2=area_m2), days)
        return flown.final_orbit["a_km"] if days else flown.days

    assert jax.grad(result)(2.0) == pytest.approx((result(2.002) - result(1.998)) / 0.004, rel=0.01)
    if days:
        assert jax.jit(result)(2.0) == pytest.approx(result(2.0), abs=1e-3)


def test_a_graveyard_stays_clear_for_a_century():
    orbit = aj.Orbit(a_km=42464, e=0.001, i_deg=0.1)
    forces = {"sun_gravity": True, "moon_gravity": True, "equator": "of-date"}
    transfer = case("graveyard").replace(initial=orbit, epoch="2040-01-01", **forces)
    flown = aj.coast(transfer, 36_525)
    assert flown.status == "ok" and flown.summary()["min_perigee_alt_km"] > 35_786 + 200
    # Its plane swings about the Laplace plane, which is 7.4° from the equator.
    assert flown.to_dataframe(200)["i_deg"].max() == pytest.approx(15, abs=0.7)


def test_the_command_writes_a_history_a_plot_and_a_spread(command, tmp_path):
    files = "--csv", tmp_path / "c.csv", "--plot", tmp_path / "c.png"
    code, result, _ = command("coast", EXAMPLES / "lifetime.toml", "--days", 100, *files)
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    assert (code, result["status"], result["days"], result["re_entry"]) == (0, "ok", 100, None)
    assert float(rows[-1]["a_km"]) == pytest.approx(result["final_orbit"]["a_km"], abs=1e-3)
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")
    _, result, _ = command("coast", EXAMPLES / "lifetime.toml", "--runs", 12)
    low, _, high = result["days_percentiles"].values()
    assert result["runs_re_entered"] == 12 and low < result["days"] < high
    assert high > 1.1 * low  # a narrow spread: they re-enter as the next solar cycle rises
    code, _, error = command("solve", EXAMPLES / "lifetime.toml")
    assert code == 2 and "[target] is missing" in error


def lifetime_after(solution):
    transfer = solution.transfer
    later = transfer.replace(
        initial=aj.Orbit(**solution.final_orbit),
        epoch_et=transfer.epoch_et + 86400 * solution.days,
        objective="time",
    )
    return aj.coast(with_craft(later, mass_kg=solution.final_mass_kg)).days / 365.25


def test_a_disposal_re_enters_in_time_and_beats_a_circle():
    assert 3 < (years := lifetime_after(disposed())) < 5
    orbit = disposed().final_orbit
    height = orbit["a_km"] * (1 - orbit["e"] / 4) - 6378.137
    circle = aj.Target(perigee_alt_km=height, apogee_alt_km=height)
    rounder = aj.solve(disposed().transfer.replace(target=circle))
    assert lifetime_after(rounder) > years and rounder.propellant_kg > disposed().propellant_kg


@pytest.mark.slow
def test_an_orbit_that_decays_in_time_needs_no_burn(tmp_path):
    low = case("five-year-rule").replace(initial=aj.Orbit(a_km=6800, e=0, i_deg=97))
    for transfer in (low, low.replace(objective="time"), low.replace(arrive="by")):
        aj.solve(transfer).save(tmp_path / "s.json")
        solution = aj.load(tmp_path / "s.json")
        assert solution.propellant_kg == 0 and "no burn" in solution.message
    swept = aj.sweep(low, target_lifetime_years=[10, 25], progress=False)
    assert np.all(swept["propellant_kg"] == 0)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: aj.Target(lifetime_years=5, a_km=7000), "lifetime_years and a_km"),
        (lambda: aj.Target(lifetime_years=0), "lifetime_years is 0"),
        (lambda: case("five-year-rule").replace(drag=False), "needs air"),
        (lambda: aj.Target(a_km=7000, e=0, frozen=True), "frozen and e"),
        (lambda: aj.coast(SATELLITE, -1), "days is -1"),
    ],
)
def test_contradictions(make, words):
    with pytest.raises(aj.InputError, match=words):
        make()
