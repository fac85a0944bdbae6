from functools import partial

import jax
import numpy as np
import pytest
from scipy import stats

from kmono_jax.study.models.samplers import clustered, contaminated, overdispersed

CLEAN, FOREIGN = np.array([0.7, 0.3, 0]), np.array([0.2, 0, 0.8])
OUTCOMES = np.array([[a, b, 4 - a - b] for a in range(5) for b in range(5 - a)])


def one_stray(counts):
    return sum(FOREIGN[j] * stats.multinomial.pmf(counts - np.eye(3)[j], 3, CLEAN) for j in np.flatnonzero(counts))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "law"),
    [
        (
            overdispersed([0.5, 0.49, 0.01], 0.5),
            lambda x: stats.dirichlet_multinomial.pmf(x, [0.5, 0.49, 0.01], 4),
        ),
        (contaminated(CLEAN[:2], FOREIGN, 0.25), lambda x: stats.multinomial.pmf(x, 4, 0.75 * CLEAN + 0.25 * FOREIGN)),
        (contaminated(CLEAN[:2], FOREIGN, 0.25, fixed=True), one_stray),
    ],
)
def test_a_sampler_has_its_exact_law(sampler, law, x64):
    assert_law(sampler, law)


@pytest.mark.slow
def test_overdispersion_in_float32_leaves_an_empty_cell_empty():
    assert_law(overdispersed(CLEAN, 0.2), lambda x: stats.betabinom.pmf(x[0], 4, 2.8, 1.2) * (x[2] == 0))


@pytest.mark.slow
def test_overdispersion_has_its_law_at_every_correlation(dtype):
    keys = jax.random.split(jax.random.key(0), 50_000)
    for correlation in 0.2, 0.01, 1e-5:
        sampler, total = overdispersed([0.3, 0.7], correlation), 1 / correlation - 1
        firsts = np.asarray(jax.jit(jax.vmap(lambda key, draw=sampler: draw(key, 10**6)[0]))(keys))
        law = stats.betabinom(10**6, 0.3 * total, 0.7 * total)
        ends = np.cumsum(law.pmf(np.arange(10**6 + 1)))
        assert stats.kstest(ends[firsts.astype(int)], "uniform").pvalue > 1e-3


@pytest.mark.slow
def test_a_cluster_is_dirichlet_multinomial(x64):
    sampler = clustered([0.5, 0.4, 0.1], cluster_size=4, correlation=0.25, size_spread=0)
    assert_law(lambda key, _: sampler(key, 8)[1], lambda x: stats.dirichlet_multinomial.pmf(x, [1.5, 1.2, 0.3], 4))


@pytest.mark.slow
def test_clusters_have_the_sizes_and_weights_that_were_asked_for(x64):
    draw = partial(jax.jit(clustered([1.0], cluster_size=10, size_spread=0.5), static_argnums=1), jax.random.key(0))
    sizes = np.asarray(draw(200_000))[:, 0]
    assert (len(sizes), sizes.min() >= 1) == (20_000, True)
    assert stats.ttest_1samp(sizes, 10).pvalue > 1e-3
    assert sizes.var() == pytest.approx(81 * np.expm1(0.25) + 1 / 6, rel=0.08)
    weighted = clustered([1.0], cluster_size=1, correlation=0, weight_spread=0.8)
    weights = np.asarray(jax.jit(weighted, static_argnums=1)(jax.random.key(1), 20_000))[:, 0]
    assert stats.kstest(np.log(weights), stats.norm(-0.32, 0.8).cdf).pvalue > 1e-3


def assert_law(sampler, law):
    draws = np.asarray(jax.jit(jax.vmap(lambda key: sampler(key, 4)))(jax.random.split(jax.random.key(0), 20_000)))
    observed, expected = (draws[:, None] == OUTCOMES).all(axis=2).sum(axis=0), np.array(list(map(law, OUTCOMES)))
    assert stats.chisquare(observed[expected > 0], 20_000 * expected[expected > 0]).pvalue > 1e-3


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: overdispersed(CLEAN, 0), "correlation must lie"),
        (lambda: contaminated(CLEAN, [0.5], 0.1), "contaminant sums to 0.5"),
        (lambda: contaminated(CLEAN, FOREIGN, 10), "share must lie"),
        (lambda: clustered(CLEAN, correlation=1), "correlation must be at least 0 and under 1"),
        (lambda: clustered(CLEAN, cluster_size=0.5), "cluster_size must be at least 1"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises(ValueError, match=message):
        build()
