import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import kmono_jax as km


def rejects_near(shares):
    """A test that errs most on one pmf inside the null, which no spline or even pair of splines is near."""

    def test(key, counts, k):
        distance = jnp.sum(abs(counts / counts.sum() - jnp.asarray(shares)))
        return jax.random.uniform(key) * (0.1 + 2 * distance)

    return test


def test_it_finds_a_pmf_inside_the_null():
    target = km.spline_mixture([0.25, 0.3, 0, 0.45], 1)
    found = km.worst_level(rejects_near(target), 1, size=10**6, cells=4, replicates=20_000)
    assert abs(found.pmf - target).sum() < 0.05
    assert (km.nabla(found.pmf, 1) > -1e-15).all()
    np.testing.assert_allclose(km.model(found.where), found.pmf)
    exact = 0.05 / (0.1 + 2 * abs(found.pmf - target).sum())
    assert found.level == pytest.approx(exact, abs=4 * found.standard_error + 0.01)


@pytest.mark.slow
def test_choosing_among_equals_does_not_inflate_the_level():
    def coin(key, counts, k):
        return jax.random.uniform(key)

    levels = [km.worst_level(coin, 1, size=100, cells=4, replicates=1000, seed=seed).level for seed in range(20)]
    assert stats.binomtest(round(1000 * sum(levels)), 20_000, 0.05).pvalue > 1e-3


@pytest.mark.slow
def test_p2_on_ten_observations_is_worst_when_five_cells_are_flat():
    found = km.worst_level("p2", 1, size=10, cells=14)
    assert found.where == "spline:h=1,knot=4"
    outcomes = np.array([one for one in itertools.product(range(11), repeat=5) if sum(one) == 10])
    with pytest.warns(km.KMonoWarning):
        exact = stats.multinomial.pmf(outcomes, 10, [0.2] * 5) @ km.monotonicity_test(outcomes, 1, method="p2").reject
    assert exact == pytest.approx(0.1054, abs=0.001)
    assert found.level == pytest.approx(exact, abs=4 * found.standard_error)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"cells": 1}, "cells must be"), ({"size": [10, 20]}, "size must be"), ({"method": ["p1", "p2"]}, "one method")],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        km.worst_level(**{"method": "p1", "k": 1, "size": 100, "cells": 5} | options)
