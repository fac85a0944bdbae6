from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from kmono_jax import kernels
from kmono_jax.kernels.status import Status
from kmono_jax.reference import mixtures as reference
from kmono_jax.reference import richness as classical
from kmono_jax.runtime.programs import compiled

CELLS = 24
TAXICABS = [142, 81, 49, 7, 3, 1]
tables = st.lists(st.integers(0, 300), min_size=1, max_size=CELLS).filter(any) | st.builds(
    lambda size, power, noise: [round(size / j**power) + extra for j, extra in enumerate(noise, 1)],
    st.integers(5, 10**6),
    st.floats(0.5, 4),
    st.lists(st.integers(0, 3), min_size=1, max_size=CELLS),
)


def everything(counts, occasions=np.inf, degree=6):
    monotone = kernels.parsimonious_richness(counts, kernels.empirical_richness(counts, 6), degree)
    return {
        "monotone": monotone,
        "averaged": kernels.averaged_richness(counts, monotone, occasions=occasions),
        "chao": kernels.chao1_interval(counts, occasions=occasions),
        **{name: getattr(kernels, name)(counts) for name in ("ace1", "chiu", "sample_coverage")},
        **{name: getattr(kernels, name)(counts, occasions) for name in ("chao2", "jackknife1", "jackknife2")},
    }


program = compiled(everything)


def padded(counts, dtype=float):
    return np.pad(np.asarray(counts, dtype), (0, CELLS - len(counts)))


def run(counts, occasions=None, degree=6):
    with jax.enable_x64(True):
        return jax.device_get(program(padded(counts), float(occasions or np.inf), degree))


@given(tables, st.sampled_from([None, 2, 5, 30]), st.sampled_from([0, 6]))
@example(TAXICABS, None, 6)
@example([700, 600, 100], None, 6)
@example([0, 0, 4], None, 0)
def test_averaged_matches_the_reference_and_lies_within_its_limits(counts, occasions, degree):
    counts = counts[:occasions] if any(counts[:occasions]) else [1]
    results = run(counts, occasions, degree)
    both, monotone = results["averaged"], results["monotone"]
    literal = [
        reference.estimate(counts, occasions),
        reference.lower_limit(counts, 0.025, occasions),
        reference.upper_limit(counts, 0.025, occasions),
        reference.lower_limit(counts, 0.05, occasions),
    ]
    np.testing.assert_allclose(both.mixture[:4], literal, rtol=1e-6)
    # With singletons alone the fitted rate is 0, which the kernel's few Newton steps only approach.
    tolerance = 1e-5 if any(counts[1:]) else 1e-4
    assert both.estimate == pytest.approx(
        reference.averaged(counts, monotone.estimate if degree else None, occasions, both.lower_bound), tolerance
    )
    assert both.lower == np.fmin(both.mixture.lower, monotone.lower)
    assert both.upper == np.fmax(both.mixture.upper, monotone.upper)
    assert sum(counts) <= both.lower <= both.lower_bound <= both.estimate * (1 + 1e-12) <= both.upper * (1 + 1e-12)


@pytest.mark.parametrize(("occasions", "counts"), [(None, stats.poisson(1)), (5, stats.binom(5, 0.2))])
def test_equal_classes_in_a_huge_sample_give_the_true_total(occasions, counts):
    results = run(1e12 * counts.pmf(np.arange(1, CELLS)), occasions)
    assert results["averaged"].lower_bound == pytest.approx(1e12, rel=1e-4)
    assert results["averaged"].estimate == pytest.approx(1e12, rel=0.03)
    assert results["monotone"].lower_bound > 1.04e12


@given(st.lists(st.tuples(st.floats(0.05, 6), st.floats(0.01, 1)), min_size=1, max_size=4))
def test_the_bound_is_below_the_total_of_any_mixture(atoms):
    rates, weights = np.transpose(atoms)
    pmf = stats.poisson.pmf(np.arange(1, CELLS + 1)[:, None], rates) @ weights / weights.sum()
    assert run(1e12 * pmf)["averaged"].mixture.lower_bound <= 1e12


def test_counts_too_regular_for_a_mixture_give_the_k_monotone_estimate():
    regular, spread = run([7000, 3000, 200])["averaged"], run([7000, 1500, 700, 400, 250, 200])["averaged"]
    assert (regular.weight, spread.weight) == pytest.approx((1, 0), abs=1e-6)


@given(tables)
@example([5, 0, 1])
def test_chiu_ace1_and_chaos_interval_match_the_reference(counts):
    results = run(counts)
    assert results["chiu"].estimate == pytest.approx(classical.chiu(counts))
    if any(counts[1:10]):
        assert results["ace1"].estimate == pytest.approx(classical.ace1(counts))
    if counts[0] > 1:
        assert results["chao"][1:3] == pytest.approx(classical.chao1_interval(counts, 0.025))


def test_the_forms_for_occasions_match_inext_and_deleting_occasions():
    # iNEXT's girdled spiders: it corrects Chao1 for 168 individuals as Chao2 does for occasions.
    spiders = run([12, 4, 10], 168)
    assert spiders["chao"][:3] == pytest.approx((43.893, 30.511, 96.971), abs=1e-3)
    assert spiders["chao2"].estimate == pytest.approx(43.893, abs=1e-3)

    found = np.random.default_rng(0).random((60, 5)) < 0.15
    results = run(np.bincount(found.sum(axis=1))[1:], 5)
    seen = found.any(axis=1).sum()
    less_one = np.mean([np.delete(found, i, 1).any(axis=1).sum() for i in range(5)])
    less_two = np.mean([np.delete(found, [i, j], 1).any(axis=1).sum() for i in range(5) for j in range(i)])
    assert results["jackknife1"].estimate == pytest.approx(5 * seen - 4 * less_one)
    assert results["jackknife2"].estimate == pytest.approx((25 * seen - 32 * less_one + 9 * less_two) / 2)


@pytest.mark.parametrize(
    ("counts", "occasions", "status"),
    [
        ([0, 0], None, Status.INVALID_INPUT),
        ([3, -1], None, Status.INVALID_INPUT),
        ([np.nan, 1], None, Status.INVALID_INPUT),
        ([5, 2, 1], 2, Status.INVALID_INPUT),
        ([5], 1, Status.UNDEFINED),
    ],
)
def test_counts_that_allow_no_estimate_set_the_status(counts, occasions, status):
    results = run(counts, occasions)
    for name in ("averaged", "chao", "chao2", "jackknife1", "jackknife2"):
        assert (results[name].status, np.isnan(results[name].estimate)) == (status, True)


def numbers(counts):
    """Every floating output of every estimator."""
    results = everything(counts, 30.0) | {"poisson": kernels.mixture_richness(counts)}
    results |= {name: getattr(kernels, name)(counts) for name in ("chao1", "chao1_bias_corrected", "ichao1", "ace")}
    results["effort"] = kernels.further_effort(counts, 0.99, results["poisson"])
    results["curve"] = jax.vmap(partial(kernels.expected_classes, counts, richness=results["poisson"]))(
        jnp.array([3, 2000])
    )
    floats = [leaf for leaf in jax.tree.leaves(results) if jnp.issubdtype(leaf.dtype, jnp.floating)]
    return jnp.concatenate([leaf.ravel() for leaf in floats])


def test_chao1_has_a_gradient_without_doubletons():
    gradient = jax.jit(jax.grad(lambda counts: kernels.chao1(counts).estimate))(jnp.array([5.0, 0.0, 1.0]))
    assert gradient.tolist() == [1 + 4.5, 1 - 10, 1]  # of D + S_1 (S_1 - 1) / (2 (S_2 + 1))


@pytest.mark.slow
def test_gradients_match_finite_differences_and_are_finite_at_empty_cells(x64):
    values, slopes = compiled(numbers), compiled(jax.jacrev(numbers))
    for counts in ([142.3, 81.6, 49.2, 7.4, 3.3, 1.5], [230.2, 38.7, 14.8, 7.6, 5.1, 3.4]):
        steps = 1e-4 * np.eye(6)
        differences = [(values(counts + step) - values(counts - step)) / 2e-4 for step in steps]
        np.testing.assert_allclose(slopes(np.array(counts)).T, differences, rtol=1e-4, atol=1e-5)
    for counts in np.array([[5, 0, 1, 0, 0, 0], [0, 3, 1, 0, 0, 2], [1, 1, 0, 0, 0, 0], [0, 0, 0, 0, 0, 4]], float):
        assert np.isfinite(np.asarray(slopes(counts))[np.isfinite(values(counts))]).all()


@pytest.mark.slow
def test_float32_inside_a_plain_shard_map_agrees_with_float64():
    batch = np.stack([padded(counts) for counts in (TAXICABS, [1317, 239, 42, 14, 4, 4, 1], [2e6, 9e5, 4e5, 3e5, 2e5])])
    rows = jax.sharding.PartitionSpec("rows")
    mesh = jax.sharding.Mesh(np.array(jax.devices()[:1]), ("rows",))
    sharded = jax.jit(jax.shard_map(jax.vmap(numbers), mesh=mesh, in_specs=rows, out_specs=rows))
    single = sharded(batch.astype(np.float32))
    with jax.enable_x64(True):
        double = np.asarray(compiled(jax.vmap(numbers))(batch))
        assert jax.eval_shape(numbers, batch[0].astype(np.float32)).dtype == single.dtype == np.float32
    np.testing.assert_allclose(single, double, rtol=2e-3, atol=1e-5)
