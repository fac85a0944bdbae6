"""A method's object goes wherever its name does, and a user's own has the same standing."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kmono_jax as km
from kmono_jax import kernels

COUNTS = [400, 430, 200, 90]
SETTINGS = {"scale": 1.0}


@dataclass(frozen=True)
class FirstRow(kernels.ShapeMethod):
    name = "first row"
    max_cells = 8

    def outcome(self, key, contrasts, alpha, critical=True):
        score = contrasts.scores(True)[0] * SETTINGS["scale"]
        pvalue = jax.scipy.stats.norm.cdf(score)
        return kernels.Outcome.decided(
            score, -1.645 + 0 * score, pvalue, 0 * score, jnp.int32(0), contrasts.valid, alpha
        )


@dataclass
class OnCounts:
    """It follows `kernels.Method`, and cannot be hashed."""

    rejects_below = True
    stages = kernels.P1().stages

    def test(self, key, counts, hypothesis):
        score = (counts[0] - counts[1]) * hypothesis.k.astype(counts.dtype)
        return kernels.Outcome.of(score, 0 * score, 0.5 + 0 * score, 0 * score, jnp.int32(0), counts, hypothesis)


def test_an_object_gives_what_its_name_does():
    by_name, by_object = (km.monotonicity_test(COUNTS, 1, method=method) for method in ("p2", kernels.P2()))
    assert by_object.to_frame().equals(by_name.to_frame())


def test_a_users_method_sees_each_shape_and_todays_globals(monkeypatch):
    score = -30 / np.sqrt(830 - 30**2 / 1120)
    assert km.shape_test(COUNTS, 1, method=FirstRow()).statistic == pytest.approx(score)
    assert km.shape_test(COUNTS, km.shapes.Increasing(), method=FirstRow()).statistic == pytest.approx(-score)
    monkeypatch.setitem(SETTINGS, "scale", 2.0)
    result = km.shape_test(COUNTS, 1, method=FirstRow())
    assert (result.method, result.statistic, result.reject) == ("first row", pytest.approx(2 * score), True)
    with pytest.raises(ValueError, match="at most 8 cells"):
        km.shape_test(np.full(9, 20), 1, method=FirstRow())


def test_a_method_on_counts_serves_orders_and_is_refused_elsewhere():
    assert km.estimate_degree(COUNTS, k_max=3, method=OnCounts()).tests.statistic.tolist() == [-30, -60, -90]
    clusters = km.Histogram.from_clusters([[3, 1], [1, 3]])
    for counts, shape in (COUNTS, km.shapes.Concave()), (clusters, 1):
        with pytest.raises(ValueError, match="'OnCounts' reads counts and an order k"):
            km.shape_test(counts, shape, method=OnCounts())


@pytest.mark.parametrize("method", [kernels.P1(), kernels.Cone()], ids=["p1", "cone"])
@pytest.mark.slow
def test_a_stencil_that_is_not_a_difference_is_invalid(method):
    hypothesis = kernels.Hypothesis.of(1, 1)
    negated = hypothesis._replace(stencil=-hypothesis.stencil)
    test = jax.jit(lambda hypothesis: method.test(jax.random.key(0), jnp.array([20.0, 50, 90]), hypothesis).status)
    assert [test(hypothesis), test(negated)] == [kernels.Status.OK, kernels.Status.INVALID_INPUT]
