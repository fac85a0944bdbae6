"""The cone and combined tests in float32, in each layout of a batch, and on other devices."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec

import kmono_jax as km
from kmono_jax.kernels.methods.cone import Cone
from kmono_jax.kernels.methods.cone.combined import Combined
from kmono_jax.kernels.methods.cone.distance import cone_distance
from kmono_jax.kernels.methods.decisions import decide
from kmono_jax.kernels.methods.hypothesis import Hypothesis
from kmono_jax.kernels.status import Status
from kmono_jax.reference import cone as reference
from kmono_jax.runtime.programs import compiled

both_methods = pytest.mark.parametrize("method", [Cone(), Combined()], ids=["cone", "combined"])


def zipf(cells, size, runs):
    weights = 1 / np.arange(1, cells + 1)
    return np.random.default_rng(cells).multinomial(size, weights / weights.sum(), runs).astype(float)


def outcomes_and_verdicts(method, counts, alpha):
    keys, hypotheses = jax.random.split(jax.random.key(0), len(counts)), Hypothesis.stack([2], 2, alpha=alpha[0])
    hypothesis = jax.tree.map(lambda x: x[0], hypotheses)
    outcomes = jax.vmap(method.test, (0, 0, None))(keys, counts, hypothesis)
    return outcomes.pvalue, outcomes.critical_value, decide(keys, counts, hypotheses, method)[:, 0]


def sharded(method, layout):
    mesh = Mesh(np.array(jax.devices()[:1]), "rows")
    return jax.shard_map(
        lambda *arguments: outcomes_and_verdicts(method, *arguments),
        mesh=mesh,
        in_specs=tuple(PartitionSpec(axis) for axis in layout),
        out_specs=PartitionSpec("rows"),
    )


@both_methods
def test_a_method_passed_to_jit_lowers_for_cuda_with_no_64_bit_number_and_no_library(method):
    exported = jax.export.export(
        jax.jit(lambda counts, alpha: jax.jit(outcomes_and_verdicts)(method, counts, alpha)), platforms=["cuda"]
    )
    program = exported(np.ones((4, 8), np.float32), np.full(1, 0.05, np.float32)).mlir_module()
    assert not re.search(r"x[fi]64>|tensor<f64>|custom_call", re.sub(r"dense<.*?> : tensor<\w+>", "", program))


@pytest.mark.slow
@both_methods
def test_inside_shard_map(method):
    counts, alpha = zipf(8, 300, 40).astype(np.float32), np.full(1, 0.3, np.float32)
    pvalues, _, verdicts = compiled(sharded(method, ("rows", None)))(counts, alpha)
    if isinstance(method, Cone):
        expected = np.array([reference.cone_test(row, 2).pvalue for row in counts])
        np.testing.assert_allclose(pvalues, expected, rtol=2e-3, atol=1e-30)
        np.testing.assert_array_equal(verdicts, expected <= 0.3)
    else:
        np.testing.assert_array_equal(verdicts, [reference.combined_rejects(row, 2, 0.3) for row in counts])
    np.testing.assert_array_equal(verdicts, pvalues <= 0.3)
    # The hypothesis may be what differs between the devices.
    assert jax.eval_shape(sharded(method, (None, "rows")), counts, alpha)[0].shape == (40,)


@pytest.mark.slow
@pytest.mark.parametrize(("cells", "lanes"), [(60, (12,)), (60, (3, 2))], ids=["side by side", "nested, in turn"])
def test_a_mapped_batch_of_long_data_sets_matches_the_reference(cells, lanes, x64):
    counts = zipf(cells, 5000, np.prod(lanes))

    def fit(counts):
        return cone_distance(Hypothesis.of(2, 2).contrasts(counts))[:3]

    for _ in lanes:
        fit = jax.vmap(fit)
    found = np.reshape(compiled(fit)(counts.reshape(*lanes, cells)), (3, -1))
    np.testing.assert_allclose(found.T, [reference.cone_test(row, 2)[:3] for row in counts], rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "cells", "k_max"), [(Cone(), 16, 16), (Cone(), 256, 6), (Combined(), 1024, 6)])
def test_a_fit_holds_what_its_stage_says(method, cells, k_max, x64):
    lanes, stage = 32, method.stages[-1]
    hypotheses = Hypothesis.stack([2] * lanes, k_max)
    arguments = jax.random.key(0), jnp.ones((cells, lanes)), hypotheses._replace(stencil=hypotheses.stencil.T)
    with jax.numpy_rank_promotion("allow"):
        memory = jax.jit(stage.decide).lower(*arguments).compile().memory_analysis()
    assert 0.4 < memory.temp_size_in_bytes / (8 * lanes * stage.numbers_held(cells, k_max)) <= 1


@pytest.mark.slow
def test_float32_studies_agree_with_float64_on_the_papers_models():
    models = ["poisson:h=3", "spline1:h=4", "spline2:h=2", "spline2:h=5", "spline3:h=5"]
    options = {"sizes": [1000, 30_000], "ks": range(2, 7), "methods": ["cone", "combined"], "sequential": False}
    wide, narrow = (km.power_study(models, replicates=1000, dtype=dtype, **options) for dtype in ("float64", "float32"))
    assert not wide.failures.any()
    assert narrow.failures.sum() < narrow.failures.size * 1000 / 10_000
    rate = (wide.rejection_rate + narrow.rejection_rate) / 2
    # Four standard errors of a difference, for 100 comparisons.
    assert np.all(abs(narrow.rejection_rate - wide.rejection_rate) <= 4 * np.sqrt(2 * rate * (1 - rate) / 1000))


@pytest.mark.slow
def test_float32_reports_the_long_fits_that_it_cannot_resolve(monkeypatch):
    monkeypatch.setattr(km.kernels.Cone, "max_float32_cells", 128)  # the kernels have no such limit
    counts = zipf(128, 100_000, 200)
    wide = km.monotonicity_test(counts, 4, method="cone")
    alone = jax.jit(jax.vmap(lambda row: Cone().test(jax.random.key(0), row, Hypothesis.of(4, 6)).status))
    assert set(alone(counts.astype(np.float32)).tolist()) == {Status.OK, Status.NOT_CONVERGED}
    narrow = km.monotonicity_test(counts, 4, method="cone", dtype="float32")  # which redoes those in float64
    assert not wide.status.any()
    assert not narrow.status.any()
    np.testing.assert_allclose(narrow.statistic, wide.statistic, rtol=1e-3)
    # The critical value follows the active rows. Unchecked, two fits in five would miscount them; ties remain.
    assert np.mean(abs(narrow.critical_value - wide.critical_value) > 0.1) < 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("ratio", "size", "k"), [(0.7, 10**6, 6), (0.5, 10**7, 3)])
def test_float32_gives_no_wrong_distance_on_a_steep_pmf(ratio, size, k):
    pmf = ratio ** np.arange(32)
    counts = np.random.default_rng(0).multinomial(size, pmf / pmf.sum(), 2000)
    options = {"window": 20, "method": "cone"}
    narrow, wide = (km.monotonicity_test(counts, k, dtype=dtype, **options) for dtype in ("float32", "float64"))
    np.testing.assert_allclose(narrow.statistic, wide.statistic, rtol=0.02, atol=0.02)


@pytest.mark.parametrize("method", ["cone", "combined"])
def test_float32_refuses_orders_past_sixteen(method):
    with pytest.raises(ValueError, match="up to order 16"):
        km.monotonicity_test([90, 50, 10], 17, method=method, dtype="float32")
