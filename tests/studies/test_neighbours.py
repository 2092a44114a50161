from itertools import product

import numpy as np
import pytest

from avgjax.studies.neighbours import Neighbours


def grid(*sizes):
    places = np.array(list(product(*map(range, sizes))))
    return Neighbours(1.5 * places + 7, places), places


@pytest.mark.parametrize("sizes", [(1,), (3,), (2, 2, 2), (17, 9), (90, 60)])
def test_the_levels_hold_each_member_once(sizes):
    levels = list(grid(*sizes)[0].levels())
    assert sorted(np.concatenate(levels)) == list(range(np.prod(sizes)))
    assert len(levels[-1]) >= np.prod(sizes) / 2


def test_equal_members_are_each_in_a_level():
    near = Neighbours(np.zeros((9, 1)), np.zeros((9, 1), int))
    assert sorted(np.concatenate(list(near.levels()))) == list(range(9))


def test_the_first_level_spans_the_map():
    near, places = grid(20, 20)
    corners = {(0, 0), (0, 19), (19, 0), (19, 19)}
    assert corners <= set(map(tuple, places[next(near.levels())].tolist()))


def test_a_parabola_is_fitted_from_a_few_members():
    near, places = grid(12, 12)
    x, y = places.T
    known = np.stack([1 + x - y + 0.1 * x * y, 0.2 * y**2], axis=1)
    sources = np.flatnonzero((x % 3 == 0) & (y % 3 == 0))
    members = np.setdiff1d(np.flatnonzero((x < 9) & (y < 9)), sources)
    assert near.fitted(members, sources, known) == pytest.approx(known[members], abs=2e-3)


def test_neighbours_come_to_lie_along_the_smooth_axis():
    near, places = grid(30, 4)
    x, kind = places.T
    known = (np.sin(x / 9) + np.random.default_rng(1).normal(size=4)[kind])[:, None]
    sources, members = np.flatnonzero((x + kind) % 2), np.flatnonzero((x + kind + 1) % 2)
    before = abs(near.fitted(members, sources, known) - known[members]).mean()
    for _ in range(2):
        near.adapt(sources, known)
    assert (kind[near.nearest(members, sources, 1)] == kind[members, None]).all()
    assert abs(near.fitted(members, sources, known) - known[members]).mean() < before / 10
