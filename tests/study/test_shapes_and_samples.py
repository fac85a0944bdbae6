"""Studies of truncated data, of other shapes, and of clusters."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import ndtr
from scipy import stats

import kmono_jax as km
from kmono_jax import kernels, shapes

START = np.array([500, 400, 320, 260, 220, 200]) / 1900  # convex, with a well-filled last cell
RUNS = 4000
AT_MOST = 0.05 + 4 * np.sqrt(0.05 * 0.95 / RUNS)


def test_a_truncated_range_is_no_cliff(tmp_path):
    options = {"models": {"start": START}, "ks": [1, 2], "methods": ["p1", "p2"], "replicates": RUNS}
    assert km.power_study(**options).rejection_rate[..., 1].min() > 0.8
    found = km.power_study(**options, truncated=True, checkpoint=tmp_path / "c.json")
    assert found.rejection_rate.max() < AT_MOST
    with pytest.raises(ValueError, match=r"differ in truncated \(True there, False here\)"):
        km.power_study(**options, checkpoint=tmp_path / "c.json")


@pytest.mark.slow
def test_an_empty_last_cell_of_truncated_data_is_a_real_one():
    models = {"with": [0.4, 0.35, 0.25, 0], "without": [0.4, 0.35, 0.25]}
    found = km.power_study(models, ks=[1, 2], methods=["p1", "p2"], replicates=RUNS, truncated=True, sizes=400)
    assert found.rejection_rate[1, 0, 1, 1] < 0.3 < 0.8 < found.rejection_rate[0, 0, 1, 1]


@pytest.mark.slow
def test_the_degree_of_truncated_data():
    found = km.degree_study({"start": START}, k_max=2, methods="p1", replicates=RUNS, truncated=True)
    assert found.histogram[0, 0, 0, 2] > 1 - AT_MOST


def test_increasing_on_two_cells_has_its_exact_power(tmp_path):
    second = np.arange(201)
    mean = (2 * second - 200) / 200
    exact = stats.binom(200, 0.45).pmf(second)[200**0.5 * mean <= stats.norm.ppf(0.05) * np.sqrt(1 - mean**2)].sum()
    found = km.power_study({"falling": [0.55, 0.45]}, shape=shapes.Increasing(), sizes=200, replicates=40_000)
    assert abs(found.rejection_rate.item() - exact) < 4 * found.standard_error.item()
    assert found.to_frame()[["model", "shape"]].values.tolist() == [["falling", "Increasing"]]

    (tmp_path / "study.toml").write_text(
        "version = 1\nsizes = [200]\nreplicates = 40_000\nshape = { shape = 'linear', A = [[-1, 1]] }\n"
        "[models]\nfalling = [0.55, 0.45]"
    )
    km.run_study(tmp_path / "study.toml", checkpoint=tmp_path / "c.json")
    assert km.load_study(tmp_path / "c.json").rejections.item() == found.rejections.item()


@dataclass(frozen=True)
class FirstIsAThird(shapes.Shape):
    label = "at least a third on the first cell"

    def inequalities(self, cells, dtype=float):
        return shapes.Inequalities(jnp.eye(1, cells, dtype=dtype), jnp.full(1, 1 / 3, dtype))


@pytest.mark.slow
def test_a_users_own_shape_with_an_offset():
    models = {"edge": [1 / 3, 2 / 3], "under": [0.2, 0.8]}
    edge, under = km.power_study(models, shape=FirstIsAThird(), replicates=RUNS).rejection_rate.ravel()
    assert 0.03 < edge < AT_MOST < 0.99 < under


def test_a_function_is_given_the_shape_and_is_told_of_truncation():
    seen = set()

    def mine(key, counts, shape, truncated):
        seen.add((shape, truncated))
        return 0.5

    km.power_study({"start": START}, methods=mine, shape="concave", truncated=True, replicates=10)
    assert seen == {(shapes.Concave(), True)}


def test_k_monotone_as_a_shape_is_its_order():
    options = {"models": {"start": START}, "methods": ["p1", "p2"], "replicates": 100, "truncated": True}
    by_shape, by_order = km.power_study(**options, shape=shapes.KMonotone(2)), km.power_study(**options, ks=2)
    assert by_shape.to_frame().equals(by_order.to_frame())


def first_row(key, counts, k):
    return ndtr((counts[0] - counts[1]) / jnp.sqrt(counts[0] + counts[1]))


def first_row_by_clusters(key, counts, k, clusters):
    if clusters is None:
        return first_row(key, counts, k)
    gaps = clusters[:, 0] - clusters[:, 1]
    return ndtr(gaps.sum() / jnp.sqrt(jnp.sum(gaps**2)))


@pytest.mark.slow
def test_clusters_break_a_test_that_ignores_them_and_not_one_that_reads_them():
    households = km.clustered([0.5, 0.5], cluster_size=10, correlation=0.2, size_spread=0)
    methods = [first_row, first_row_by_clusters, "p2"]
    found = km.power_study({"households": households, "people": [0.5, 0.5]}, ks=1, methods=methods, sizes=4000)
    ignoring, reading, ours = found.rejection_rate[0, 0, :, 0]
    assert ignoring == pytest.approx(stats.norm.cdf(stats.norm.ppf(0.05) / np.sqrt(1 + 9 * 0.2)), abs=0.015)
    assert (reading, ours) == pytest.approx((0.05, 0.05), abs=0.009)
    assert found.rejection_rate[1] == pytest.approx(0.05, abs=0.009)
    assert not found.failures.any()


@pytest.mark.slow
def test_a_replicate_of_weighted_clusters_has_the_pvalue_of_the_single_test(x64):
    survey = km.clustered(START, cluster_size=5, weight_spread=0.5)
    found = km.power_study({"survey": survey}, ks=2, methods="cone", sizes=[200, 300], truncated=True, replicates=10)
    one = found.replicate("survey", 300, 7)
    assert one.counts.shape == (60, 6)
    sample = kernels.Clustered.from_clusters(one.counts, truncated=True)
    hypothesis = kernels.ShapeHypothesis(shapes.KMonotone(2), jnp.asarray(0.05))
    single = jax.jit(kernels.Cone().test)(jax.random.key(0), sample, hypothesis)
    assert one.pvalues[0, 1] == pytest.approx(float(single.pvalue), rel=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": "wavy"}, "shape must be an order k, or one of"),
        ({"shape": "increasing", "ks": 2}, "either ks.*not both"),
        ({"shape": "increasing", "window": 3}, "window applies to k-monotonicity"),
        ({"shape": shapes.Linear([[1, -1]])}, "A has 2 columns, and there are 6 cells"),
        ({"shape": shapes.PCurve()}, "depend on its bins"),
        ({"truncated": "yes"}, "truncated must be True or False"),
        ({"models": km.clustered(START), "sizes": 25}, "size counts observations, and 25 make under 2 clusters of 20"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        km.power_study(**{"models": {"start": START}} | options)
