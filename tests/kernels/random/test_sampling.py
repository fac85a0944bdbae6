from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from kmono_jax.kernels import Status, multinomial, resample
from kmono_jax.kernels.random import sampling, series
from kmono_jax.kernels.random.binomial import SERIES_FROM, binomial
from tests.kernels.random.derivation import binomial_series, normal_series

DRAWS = 200_000
LEVEL = 1e-4  # for each of some forty comparisons


@jax.jit
def sample(seed, size, pmf):
    return jax.vmap(multinomial, (0, None, None))(jax.random.split(jax.random.key(seed), DRAWS), size, pmf)


def chi_squared_pvalue(draws, law):
    edges = np.unique(law.ppf(np.concatenate([[1e-4, 1e-3], np.linspace(0.01, 0.99, 99), [0.999, 0.9999]])))
    edges = edges[law.sf(edges) > 5 / len(draws)]
    expected = np.diff([0, *law.cdf(edges), 1]) * len(draws)
    return stats.chisquare(np.bincount(np.searchsorted(edges, draws), minlength=len(expected)), expected).pvalue


@pytest.mark.parametrize(
    ("size", "p"),
    [
        (1, 0.3),
        (7, 0.5),
        (2 * SERIES_FROM - 1, 0.5),
        (2 * SERIES_FROM, 0.5),
        (1000, SERIES_FROM / 1001),
        (1000, SERIES_FROM / 999),
        (5000, 0.9),
        (10**7, 2e-6),
        (10**7, 0.4),
    ],
)
def test_a_cell_follows_scipys_binomial(size, p, dtype):
    counts = np.asarray(sample(size, size, np.array([p, 1 - p], dtype)).counts)
    assert chi_squared_pvalue(counts[:, 0], stats.binom(size, p)) > LEVEL


@pytest.mark.parametrize(("size", "p"), [(10**12, 0.3), (10**12, 1e-11), (2**52, 1e-13)])
def test_totals_past_32_bits_are_exact(size, p, x64):
    counts = np.asarray(sample(1, size, np.array([p, 1 - p])).counts)
    assert (counts.astype(np.int64).sum(axis=1) == size).all()
    # SciPy's quantiles lose digits at these sizes, where the limiting laws are closer than the test can see.
    law = stats.poisson(size * p) if p < 0.1 else stats.norm(size * p, (size * p * (1 - p)) ** 0.5)
    assert chi_squared_pvalue(counts[:, 0], law) > LEVEL


def test_cells_follow_scipys_multinomial_jointly(dtype):
    pmf = np.array([0.5, 0.0, 0.3, 0.2], dtype)
    for size in (6, 300):
        drawn = sample(2, size, pmf)
        chex.assert_type(drawn.counts, np.dtype(dtype))
        outcomes, times = np.unique(np.asarray(drawn.counts), axis=0, return_counts=True)
        expected = DRAWS * stats.multinomial(size, [0.5, 0, 0.3, 0.2]).pmf(outcomes)
        assert (expected > 0).all()
        common = expected > 40
        rest = [DRAWS - times[common].sum()], [DRAWS - expected[common].sum()]
        assert stats.chisquare(np.append(times[common], rest[0]), np.append(expected[common], rest[1])).pvalue > LEVEL


def test_the_words_that_give_each_value_have_its_probability_tails_included(dtype):
    rng = np.random.default_rng(0)
    means = np.concatenate([[SERIES_FROM - 0.01, SERIES_FROM + 0.01] * 50, 10 ** rng.uniform(-3, 4, 200)])
    p = (0.5 * rng.random(len(means)) ** 4 + 1e-4).astype(dtype)
    n = np.minimum(np.ceil(means / p), 2**24 - 1)
    law = stats.binom(n, p.astype(float))
    values = np.clip(np.round(law.mean() + law.std() * np.linspace(-7, 9, 65)[:, None]), 0, n)
    draw = jax.jit(jax.vmap(lambda words: jax.vmap(binomial)(words, n.astype(dtype), p, 1 - p)))
    low, high = np.full(values.shape, -1), np.full(values.shape, 2**32)
    for _ in range(33):
        middle = np.maximum((low + high) // 2, 0)
        above = np.asarray(draw(middle.astype(np.uint32))) > values
        low, high = np.where(above, low, middle), np.where(above, middle, high)
    assert abs((low + 1) / 2**32 - law.cdf(values)).max() < {"float64": 4e-10, "float32": 5e-6}[np.dtype(dtype).name]


def test_an_accelerator_draws_the_same_with_no_conditional_and_no_loop_of_unknown_length(dtype, monkeypatch):
    keys, pmf = jax.random.split(jax.random.key(2), DRAWS)[:1000], np.array([0.5, 0.0, 0.45, 0.05], dtype)
    with monkeypatch.context() as patch:
        patch.setattr(jax.lax, "platform_dependent", lambda cpu, default: default())
        patch.setattr(sampling, "_multinomial", sampling._multinomial.__wrapped__)  # which JAX has not traced yet
        traced = jax.jit(jax.vmap(lambda key: multinomial(key, 300, pmf).counts)).trace(keys)
    assert not any(word in str(traced.jaxpr) for word in ("while[", "cond["))
    np.testing.assert_array_equal(traced.lower().compile()(keys), sample(2, 300, pmf).counts[:1000])


def test_draws_have_no_gradient():
    def first_cells(counts, key):
        drawn = (
            resample(key, counts, lambda c: c[0], 4).values.mean(),
            multinomial(key, counts.sum(), counts).counts[-1],
        )
        return sum(drawn)

    assert not jax.jit(jax.grad(first_cells))(np.array([50.0, 30.0, 20.0]), jax.random.key(0)).any()


def test_a_draw_depends_neither_on_its_batch_nor_on_padding(x64):
    keys, pmf = jax.random.split(jax.random.key(2), DRAWS), np.array([0.5, 0.0, 0.3, 0.2])
    alone = jax.jit(multinomial)(keys[17], 300, np.pad(pmf, (0, 3))).counts
    np.testing.assert_array_equal(alone, np.pad(sample(2, 300, pmf).counts[17], (0, 3)))


def test_bad_values_give_a_status_and_do_not_hang():
    pmfs = jnp.array([[1, -0.0], [0.5, -0.5], [jnp.nan, 1], [0, 0], [jnp.inf, 1], [1, 1], [1, 1], [1, 1], [1, 1]])
    sizes = jnp.array([10, 10, 10, 10, 10, -1, 2.5, 2**24, jnp.nan])
    drawn = jax.jit(jax.vmap(partial(multinomial, jax.random.PRNGKey(0))))(sizes, pmfs)
    assert drawn.status.tolist() == [Status.OK] + [Status.INVALID_INPUT] * 8
    assert drawn.counts[0].tolist() == [10, 0]
    assert np.isnan(drawn.counts[1:]).all()


@pytest.mark.slow
def test_resamples_do_not_depend_on_how_many_are_held_at_once(dtype):
    def run(batch):
        one = partial(resample, statistic=lambda c: {"ends": c[::2]}, resamples=50, batch=batch)
        return jax.jit(jax.vmap(one, (None, 0)))(jax.random.key(0), np.array([[60, 30, 10], [1, 1, 900]], dtype))

    whole, pieces = run(50), run(7)
    chex.assert_shape(whole.values["ends"], (2, 50, 2))
    chex.assert_trees_all_equal(whole, pieces)
    assert len(np.unique(whole.values["ends"][0], axis=0)) > 25


@pytest.mark.slow
@pytest.mark.parametrize("split", ["keys", "counts"])
def test_resampling_works_inside_shard_map(split):
    def draw(keys, counts):
        return jax.vmap(lambda key, row: resample(key, row, jnp.max, 8).values)(keys, counts)

    rows, whole = jax.P("rows"), jax.P()
    specs = (rows, whole) if split == "keys" else (whole, rows)
    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), "rows")
    arguments = jax.random.split(jax.random.key(0), 2), jnp.array([[600.0, 300, 10], [5, 5, 5]])
    sharded = jax.jit(jax.shard_map(draw, mesh=mesh, in_specs=specs, out_specs=rows))(*arguments)
    np.testing.assert_array_equal(sharded, jax.jit(draw)(*arguments))


def test_the_series_have_the_coefficients_that_are_derived():
    for dtype, found in series.NORMAL.items():
        derived = normal_series(len(found) - 1)
        np.testing.assert_allclose(series.ROOTS, derived.domain)
        np.testing.assert_allclose(found, derived.coef, atol={"float64": 1e-7, "float32": 1e-8}[dtype])
    derived = binomial_series(12)[:, 1:]
    found = np.zeros_like(derived)
    for (j, a), factor in series.BINOMIAL.items():
        found[j % 2 : j + 1 : 2, j - 1, a] = factor
    np.testing.assert_allclose(found, derived, atol=1e-8)
