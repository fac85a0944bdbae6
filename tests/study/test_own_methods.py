"""Studies of the user's own tests and models, against exact results."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from kmono_jax import kernels
from kmono_jax.kernels.methods.hypothesis import Outcome, Stage, verdict
from tests.study.own import SHARES, coin, die, poisson_counts, sign_test


def test_a_users_test_on_a_users_generator_has_its_exact_power():
    first, second = np.ogrid[:250, :250]
    law = stats.poisson.pmf(first, 200 * SHARES[0]) * stats.poisson.pmf(second, 200 * SHARES[1])
    exact = law[stats.binom.cdf(first, first + second, 0.5) <= 0.05].sum()
    found = km.power_study(poisson_counts, methods=sign_test, sizes=200, ks=1, precision=0.0025)
    assert (found.models, found.methods) == (("poisson_counts",), ("sign_test",))
    assert abs(found.rejection_rate.item() - exact) < 4 * found.standard_error.item() <= 0.01


@pytest.mark.slow
def test_p1_as_a_plain_function_agrees_with_ours():
    def p1(key, counts, k):
        shares, cell = counts / counts.sum(), jnp.arange(len(counts))
        tested = cell < jnp.max(jnp.where(counts > 0, cell, 0))
        normals = jax.random.normal(key, (999, len(counts))) * jnp.sqrt(shares)[None]
        limits = kernels.nabla(normals - shares[None] * normals.sum(axis=1, keepdims=True), k)
        statistic = jnp.min(kernels.nabla(shares, k), where=tested, initial=jnp.inf) * jnp.sqrt(counts.sum())
        hits = jnp.min(limits, axis=1, where=tested[None], initial=jnp.inf) <= statistic
        return (hits.sum(dtype=float) + 1) / 1000

    models = {"null": "spline:h=2,knot=4", "alternative": [0.35, 0.29, 0.2, 0.11, 0.05]}
    options = {"ks": [2, 3], "sequential": False, "replicates": 8000, "paired": True}
    found = km.power_study(models, methods={"ours": "p1", "mine": p1}, **options)
    difference, error, unpaired = found.difference("mine", "ours")
    assert (abs(difference) < 4 * error).all()
    assert (error < unpaired / 2).all()
    assert found.rejection_rate[1].min() > 0.1


def test_a_function_sees_the_models_own_cells_and_is_told_of_a_window():
    seen = set()

    def last_cell(key, counts, k, window=None):
        seen.add((counts.shape, k, window))
        return jnp.where(counts[-2] == 1000, 0.0, 1.0)

    found = km.power_study({"late": [0] * 28 + [1, 0]}, methods=last_cell, window=3, replicates=10)
    assert seen == {((30,), 1, 3), ((30,), 2, 3)}
    assert (found.rejection_rate == 1).all()


def test_our_methods_take_a_functions_counts_as_they_take_a_pmfs():
    def rising_late(key, size):
        return jnp.array([900, 700, 500, 300, 100, *[10] * 10, 2000])

    options = {"methods": ["p1", "p2"], "ks": range(1, 7), "replicates": 10}
    assert (km.power_study(rising_late, **options, window=4).rejection_rate[..., 0] == 0).all()
    assert (km.power_study(rising_late, **options).rejection_rate[..., 0] == 1).all()


def test_nan_and_what_is_no_pvalue_or_no_count_are_counted_failures():
    def faulty(key, size):
        return jnp.array([[1, 2.0], [2, 2], [3, 2], [4, 2], [5, -1], [5, 0.5], [5, jnp.nan], [0, 0]])[
            jax.random.randint(key, (), 0, 8)
        ]

    def by_first_cell(key, counts, k):
        return jnp.array([0, 0.01, jnp.nan, 1.5, -0.1, 0.01])[counts[0].astype(int)]

    with pytest.warns(km.KMonoWarning, match="tests failed.*NaN"):
        found = km.power_study(faulty, methods=by_first_cell, ks=1, replicates=8000)
    assert found.rejections.item() + found.failures.item() == 8000
    assert stats.binomtest(found.rejections.item(), 8000, 1 / 8).pvalue > 1e-3


def test_a_pvalue_equal_to_the_level_rejects():
    found = km.power_study(die, methods=lambda key, counts, k: jnp.float32(0.05), ks=1, replicates=10)
    assert found.rejection_rate.item() == 1


def test_the_degree_by_a_function():
    found = km.degree_study(die, methods=lambda key, counts, k: 1.0 if k < 3 else coin(key, counts, k) / 10, k_max=4)
    assert found.counts[0, 0, 0, [0, 1, 3]].sum() == 0
    assert stats.binomtest(found.counts[0, 0, 0, 2], 10_000, 0.5).pvalue > 1e-3


@dataclass
class FirstRow:
    """A method in stages that is neither registered nor hashable."""

    cut: float
    rejects_below = True

    @property
    def stages(self):
        return (Stage(lambda key, counts, _: verdict(counts[0] < self.cut, counts[0] >= self.cut)),)

    def test(self, key, counts, hypothesis):
        pvalue = jnp.where(counts[0] < self.cut, 0.0, 1.0)
        return Outcome.of(counts[0], counts[0], pvalue, 0 * pvalue, jnp.int32(0), counts, hypothesis)


def test_a_users_method_object_needs_no_registering(tmp_path):
    options = {"models": {"even": [0.5, 0.5]}, "sizes": 100, "ks": 1, "checkpoint": tmp_path / "c.json"}
    found = km.power_study(**options, methods=FirstRow(45))
    assert stats.binomtest(found.rejections.item(), 10_000, stats.binom.cdf(44, 100, 0.5)).pvalue > 1e-3
    with pytest.raises(ValueError, match="method 'FirstRow' has changed"):
        km.power_study(**options, methods=FirstRow(46))


def test_a_configured_object_is_kept_as_its_options(tmp_path):
    options = {"models": "poisson:h=3", "ks": range(1, 7), "replicates": 500, "checkpoint": tmp_path / "c.json"}
    found = km.power_study(**options, methods=[kernels.P1(), kernels.P2()])
    named = km.power_study(**options | {"checkpoint": None}, methods=["p1", "p2"])
    assert found.to_frame().equals(named.to_frame())
    with pytest.raises(ValueError, match=r"differ in methods.*'draws': 500"):
        km.power_study(**options, methods={"p1": kernels.P1(500), "p2": kernels.P2()})

    study = type(found.specification)(models="poisson:h=3", sizes=100, methods=kernels.Combined(share=0.5))
    study.result(named.tallies).save(tmp_path / "saved.json")
    loaded = km.load_study(tmp_path / "saved.json")
    assert loaded.methods == ("combined(share=0.5)",)
    assert loaded.specification.methods["combined(share=0.5)"]["share"] == 0.5


def branching(key, counts, k):
    return 0.0 if counts[0] < counts[1] else 1.0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": branching}, r"'branching' cannot be traced.*test_own_methods.py, line \d+.*key, counts, k"),
        ({"methods": {"a": lambda counts: 0.5}}, r"'a' cannot be traced.*def my_test\(key, counts, k\)"),
        ({"methods": {"a": lambda key, c, k: np.sum(np.asarray(c))}}, "'a' cannot be traced"),
        ({"methods": {"a": lambda key, c, k: c / 2}}, r"'a' returns float64 of shape \(3,\).*def my_test"),
        ({"methods": {"a": lambda key, c, k: c[0] > 2}}, "'a' returns bool"),
        ({"methods": {"a": lambda key, c, k: (c[0], c[1])}}, "'a' returns a tuple"),
        ({"methods": {"a": lambda key, c, k: None}}, "'a' returns nothing"),
        ({"methods": {"a": lambda *_: np.random.default_rng().random()}}, "'a' computes something else each time"),
        ({"methods": [lambda *_: 0.5, lambda *_: 0.6]}, "each once"),
        ({"methods": {"a": 3}}, "A method is a name"),
        ({"methods": {"a": {"method": "combined", "shar": 0.5}}}, "did you mean 'share'"),
        (
            {"models": {"m": lambda key, size: jnp.ones((2, 2, 2))}},
            r"'m' returns .*\(2, 2, 2\).*def my_model\(key,",
        ),
        ({"models": {"m": lambda key, size: jnp.ones(size)}, "sizes": [60, 70]}, r"'m' returns the shapes"),
    ],
)
def test_a_faulty_function_fails_before_the_work(options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        km.power_study(**{"models": die} | options, checkpoint=tmp_path / "c.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("wrap", [lambda function: function, jax.jit])
def test_a_numpy_constant_has_the_precision_of_each_study_whatever_ran_before(wrap):
    large = np.array([2.0**24 + 1, 1])

    @wrap
    def model(key, size):
        return jnp.ones(2) * large - jnp.array([2.0**24 - 8, 0])

    def first_cell(dtype):
        study = km.power_study(model, methods=sign_test, sizes=100, ks=1, replicates=4, dtype=dtype)
        return study, study.replicate("model", 100, 0).counts[0]

    jax.jit(model)(jax.random.key(0), 100)  # a trial in JAX's own precision
    (double, *found), (_, *rounded) = first_cell("float64"), first_cell("float32")
    assert (*found, *rounded, double.replicate("model", 100, 0).counts[0]) == (9, 8, 9)
