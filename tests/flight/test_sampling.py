import jax
import jax.numpy as jnp
import numpy as np
import pytest

from avgjax.flight import sampling


def parabola(sample, taus, step, end):
    """A flight along y = τ², in equal steps, that stops at `end`. Its state is the last step."""
    flight = sampling.Stepper(
        advance=lambda now: jnp.stack([now[1], jnp.minimum(now[1] + step, end)]),
        goes_on=lambda now, tau: (now[1] <= tau) & (now[1] < end),
        spans=lambda now, tau: (now[0] <= tau) & (tau <= now[1]) & (now[1] > 0),
        between=lambda now, tau: jnp.stack([jnp.clip(tau, *now) ** 2, tau])[None],
        reported=lambda rows: 3 * rows[:, :1],
    )
    return sample(flight, jnp.zeros(2), taus, jnp.full((1, 1), np.nan))


@pytest.mark.parametrize("sample", [sampling.one_by_one, sampling.in_blocks])
@pytest.mark.parametrize("count", [1, 256, 600])
def test_each_member_of_a_batch_is_sampled_up_to_its_own_end(sample, count):
    taus, ends = np.linspace(0, 0.9, count), np.array([1.0, 1.0, 0.45])
    batch = jax.vmap(lambda step, end: parabola(sample, jnp.asarray(taus), step, end))
    last, samples = batch(np.array([0.7, 0.013, 0.1]), ends)
    assert last[:, 1].tolist() == ends.tolist()
    np.testing.assert_allclose(
        samples[..., 0, 0], np.where(taus <= ends[:, None], 3 * taus**2, np.nan)
    )
