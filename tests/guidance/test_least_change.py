import numpy as np
import pytest

from avgjax.guidance.least_change import Trial, least_change


def searched(errors, count, mild):
    return least_change(errors, Trial(np.zeros(count), errors(np.zeros(count))), mild)


def test_linear_errors_get_the_least_change():
    rng = np.random.default_rng(0)
    slopes, first = 300 * rng.normal(size=(3, 6)), 20 * rng.normal(size=3)
    found = searched(lambda change: first + slopes @ change, 6, list(range(6)))
    assert found.change == pytest.approx(-np.linalg.pinv(slopes) @ first, abs=1e-5)


def test_a_narrow_curved_valley_is_followed():
    def errors(change):
        return np.array([30 * (change[0] - 0.5), 1e4 * (change[1] - change[0] ** 2)])

    assert searched(errors, 2, [0, 1]).change == pytest.approx([0.5, 0.25], abs=4e-3)


def test_errors_that_no_change_removes_are_returned_as_they_are():
    found = searched(
        lambda change: np.array([5 + 100 * change[0] ** 2, change[1] - 0.2]), 2, [0, 1]
    )
    assert 5 <= found.miss <= np.hypot(5, 0.2)
