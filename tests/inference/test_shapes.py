import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kmono_jax as km

weights = st.lists(st.sampled_from([0, 0, 0.1, 0.5, 1]), min_size=1, max_size=16).filter(any)


@given(weights, st.sampled_from([1, 2, 5]))
def test_a_mixture_gives_back_its_weights_and_knots(weights, k):
    pmf = km.spline_mixture(weights, k)
    assert pmf.sum() == pytest.approx(sum(weights))
    np.testing.assert_allclose(km.spline_weights(pmf, k), weights, atol=1e-10)
    assert km.knots(pmf, k).tolist() == np.flatnonzero(weights).tolist()


def test_thresholds_are_the_papers_and_bound_monotonicity():
    printed = [2, 1, 0.5857, 0.4157, 0.3225, 0.2635, 0.2228, 0.193, 0.1703, 0.1523, 0.1377]
    np.testing.assert_allclose([km.poisson_threshold(h) for h in range(11)], printed, atol=1.01e-4)
    assert km.nabla(km.model("poisson:h=2"), 2)[0] == pytest.approx(0, abs=1e-12)
    assert km.nabla(km.model("poisson:rate=0.59"), 2)[0] < 0


def test_batch_axes_are_kept():
    assert km.nabla([[[6, 3, 1]], [[1, 1, 1]]], 1).tolist() == [[[3, 2, 1]], [[0, 0, 1]]]
    assert km.tabulate([[0, 2, 2], [1, 1, 1]]).tolist() == [[1, 0, 2], [0, 3, 0]]


def test_resample_gives_the_multinomials_moments():
    counts, resamples = np.array([[600, 300, 100], [5, 0, 45]]), 20_000
    found = km.resample(counts, lambda c: {"first": c[0], "total": jnp.sum(c)}, resamples=resamples)
    assert (found["total"] == counts.sum(axis=1, keepdims=True)).all()
    variance = np.array([240, 4.5])
    assert (abs(found["first"].mean(axis=1) - counts[:, 0]) < 4 * np.sqrt(variance / resamples)).all()
    np.testing.assert_allclose(found["first"].var(axis=1), variance, rtol=4.5 * np.sqrt(2 / resamples))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: km.tabulate([1, -2]), r"observations\[1\] is -2"),
        (lambda: km.tabulate([10**12]), "largest observation"),
        (lambda: km.spline(2, -1), "knot.*got -1"),
        (lambda: km.knots([[1, 0]], 1), "one pmf"),
        (lambda: km.sample_counts([0.5, 0.4], 10), "sums to 0.9"),
        (lambda: km.resample([5, 1], "mean"), "function"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
