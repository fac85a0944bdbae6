"""Every shape, on every kind of sample, by every method, against the reference.

A new shape, sample or method is tested by being listed in `SHAPES`, `SAMPLES` or `ORACLES`.
"""

import warnings
from itertools import product
from typing import Any, NamedTuple

import jax
import numpy as np
import pytest

import kmono_jax as km
from kmono_jax import kernels, shapes
from kmono_jax.kernels.methods import METHODS
from kmono_jax.reference import cone, designs, monotonicity
from kmono_jax.reference.shapes import difference_matrix, p_curve

pytestmark = pytest.mark.filterwarnings("ignore::kmono_jax.KMonoWarning")

CELLS, DATA_SETS, CLUSTERS, SIZE, DRAWS = 6, 8, 60, 900, 20_000
LINE = np.arange(CELLS, 0, -1.0)
EDGES = np.linspace(0.01, 0.13, CELLS + 1)


class Case(NamedTuple):
    """A shape; a pmf on or near its boundary; and the order or the rows on counts, written out, for the reference."""

    shape: Any
    pmf: Any
    rows: Any
    ends: dict = {}  # noqa: RUF012


def on_counts(matrix, offset):
    return np.array(matrix, float) - np.array(offset, float)[:, None]


# A first share of at least 0.2, given twice; a falling pair; a row that those imply; and an equality.
MATRIX = [[1, 0, 0, 0, 0, 0], [3, 0, 0, 0, 0, 0], [0, 1, -1, 0, 0, 0], [1, 1, -1, 0, 0, 0]]
MATRIX += [[0, 0, 0, 0.7, -0.7, 0], [0, 0, 0, -1, 1, 0]]
OFFSET = [0.2, 0.6, 0, 0.2, 0, 0]
SHAPES = {
    "decreasing": Case(shapes.KMonotone(1), np.ones(CELLS), 1),
    "convex, lumped": Case(shapes.KMonotone(2), LINE + 1, 2, {"lumped": True}),
    "order 3, truncated": Case(shapes.KMonotone(3), LINE**2 + 30, 3, {"truncated": True}),
    "increasing": Case(shapes.Increasing(), np.ones(CELLS), -difference_matrix(1, CELLS - 1, CELLS)),
    "concave": Case(shapes.Concave(), LINE, -difference_matrix(2, CELLS - 2, CELLS)),
    "linear": Case(shapes.Linear(MATRIX, OFFSET), [20, 15, 15, 10, 10, 30], on_counts(MATRIX, OFFSET)),
    "rare cell": Case(shapes.Linear(np.eye(CELLS)[0], 0.004), [2, *[200] * 5], on_counts([np.eye(CELLS)[0]], [0.004])),
    "p-curve": Case(shapes.PCurve().binned(EDGES, 0.4), LINE + 6, on_counts(*p_curve(EDGES, 0.4))),
}


def multinomial(rng, pmf):
    counts = rng.multinomial(SIZE, pmf, DATA_SETS)
    return counts, list(counts)


def clustered(rng, pmf):
    own = rng.dirichlet(20 * pmf, (DATA_SETS, CLUSTERS))
    totals = rng.multinomial(rng.integers(5, 25, own.shape[:2]), own) * rng.lognormal(0, 0.4, (*own.shape[:2], 1))
    return km.Histogram.from_clusters(totals), [designs.clustered(one) for one in totals]


def given_covariance(rng, pmf):
    known = [designs.Design(*one[:2]) for one in clustered(rng, pmf)[1]]
    return km.Histogram.from_covariance(*map(np.array, list(zip(*known, strict=True))[:2])), known


# Each gives a batch for the package, and the same data sets for the reference.
SAMPLES = {"multinomial": multinomial, "clustered": clustered, "given covariance": given_covariance}


def simulated(literal, draws):
    def check(found, data, rows, scope):
        expected = literal(data, rows, draws=draws, **scope)
        error = np.hypot(found.pvalue_error, np.sqrt(max(expected.pvalue * (1 - expected.pvalue), 1e-3) / draws))
        # P2boot's statistic is itself simulated, and the reference's p-value is about as noisy as ours.
        if literal is monotonicity.p2boot:
            error = np.hypot(error, found.pvalue_error)
        else:
            assert found.statistic == pytest.approx(expected.statistic, rel=1e-9, abs=1e-9)
        assert abs(found.pvalue - expected.pvalue) < 4.5 * error

    return check


def exact(literal):
    def check(found, data, rows, scope):
        expected = literal(data, rows, **scope)
        assert found.statistic == pytest.approx(expected.statistic, rel=1e-6, abs=1e-9)
        assert found.pvalue == pytest.approx(expected.pvalue, rel=1e-6)

    return check


def where_rejection_starts(found, data, rows, scope):
    pvalue = found.pvalue
    assert pvalue < 1e-12 or not cone.combined_rejects(data, rows, min(0.999 * pvalue, 0.49), **scope)
    assert pvalue > 0.49 or cone.combined_rejects(data, rows, 1.001 * pvalue + 1e-12, **scope)


ORACLES = {
    "p1": simulated(monotonicity.p1, DRAWS),
    "p2": simulated(monotonicity.p2, DRAWS),
    "p1boot": simulated(monotonicity.p1boot, 4000),
    "p2boot": simulated(monotonicity.p2boot, 4000),
    "cone": exact(cone.cone_test),
    "combined": where_rejection_starts,
    "cox_shi": exact(cone.cox_shi),
}
# Each pair of a method and a kind of contrasts is a compilation, so only the default's are quick.
EVERYTHING = [
    pytest.param(*names, marks=() if names[2] == "cone" else pytest.mark.slow)
    for names in sorted(product(SHAPES, SAMPLES, ORACLES), key=lambda names: names[2])
]


def drawn(shape, sample):
    pmf = np.array(SHAPES[shape].pmf) / np.sum(SHAPES[shape].pmf)
    return SAMPLES[sample](np.random.default_rng(0), pmf)


def test_nothing_is_left_off_the_lists():
    kinds = [getattr(shapes, name) for name in shapes.__all__]
    with_rows = {kind for kind in kinds if issubclass(kind, shapes.Shape) and kind.has_rows} - {shapes.Shape}
    assert with_rows == {type(case.shape) for case in SHAPES.values()}
    assert {name for name in METHODS if kernels.method_named(name).needs_rows} == set(ORACLES)


@pytest.mark.parametrize(("shape", "sample", "method"), EVERYTHING)
def test_the_result_is_the_references(shape, sample, method):
    case, (batch, data_sets) = SHAPES[shape], drawn(shape, sample)
    if kernels.method_named(method).needs_independence and sample != "multinomial":
        with pytest.raises(ValueError, match=f"Method '{method}' supposes independent observations.*use method 'cone'"):
            km.shape_test(batch, case.shape, method=method, **case.ends)
        return
    result = km.shape_test(batch, case.shape, method=method, **case.ends)
    assert not result.status.any()
    assert result.pvalue.min() < 0.5  # or the comparison would be idle
    side = np.less_equal if kernels.method_named(method).rejects_below else np.greater_equal
    np.testing.assert_array_equal(result.reject, side(result.statistic, result.critical_value))
    scope = {"lumped": CELLS - 1} if "lumped" in case.ends else case.ends
    for found, data in zip(result.to_frame().itertuples(), data_sets, strict=True):
        ORACLES[method](found, data, case.rows, scope)


@pytest.mark.release
@pytest.mark.parametrize("method", ORACLES)
@pytest.mark.parametrize(("shape", "sample"), [("linear", "multinomial"), ("order 3, truncated", "clustered")])
def test_the_kernels_agree_in_float32_under_vmap_and_in_stages(shape, sample, method):
    case, (batch, _) = SHAPES[shape], drawn(shape, sample)
    if sample == "multinomial":
        samples = jax.vmap(kernels.Multinomial.of)(batch)
    else:
        samples = jax.vmap(lambda totals: kernels.Clustered.from_clusters(totals, **case.ends))(batch.design.totals)

    @jax.jit
    def run(keys, samples):
        outcomes = jax.vmap(lambda key, one: kernels.shape_test(key, one, case.shape, method=method, alpha=0.3))
        stacked = kernels.ShapeHypothesis.stack([case.shape], alpha=0.3)
        return outcomes(keys, samples), kernels.decide(keys, samples, stacked, method)[:, 0]

    keys = jax.random.split(jax.random.key(0), DATA_SETS)
    if kernels.method_named(method).needs_independence and sample != "multinomial":
        with pytest.raises(ValueError, match="supposes independent observations"):
            run(keys, samples)
        return
    outcomes, verdicts = jax.device_get(run(keys, samples))
    with warnings.catch_warnings(action="ignore"):
        expected = km.shape_test(batch, case.shape, method=method, **case.ends)
    slack = 5e-3 + 4.5 * np.hypot(outcomes.pvalue_error, expected.pvalue_error)
    assert (abs(outcomes.pvalue - expected.pvalue) <= slack).all()
    clear = abs(expected.pvalue - 0.3) > slack
    np.testing.assert_array_equal(verdicts[clear], expected.pvalue[clear] <= 0.3)
