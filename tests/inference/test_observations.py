"""Raw observations, and the Series that pandas makes of them."""

import inspect
import warnings

import numpy as np
import pandas as pd
import pytest

import kmono_jax as km
from kmono_jax.inference.datasets import as_datasets
from kmono_jax.inference.diagnostics import shape_rows
from kmono_jax.inference.validation import check_counts

COUNTS = [20, 50, 0, 90, 140, 200]
RAW = pd.Series(np.random.default_rng(0).permutation(np.repeat(np.arange(6), COUNTS)), name="claims")
TAKE_COUNTS = {
    "shape_test": lambda counts: km.shape_test(counts, 2, method="p1").statistic,
    "monotonicity_test": lambda counts: km.monotonicity_test(counts, 1).statistic,
    "estimate_degree": lambda counts: km.estimate_degree(counts, method="p1").pvalues,
    "shape_rows": lambda counts: shape_rows(counts, 1).scores,
    "fit_monotone": lambda counts: km.fit_monotone(counts, 1).pmf,
    "fit_shape": lambda counts: km.fit_shape(counts, 1).pmf,
    "confidence_band": lambda counts: km.confidence_band(counts, km.shapes.Linear(np.eye(6))).upper,
    "bootstrap": lambda counts: km.bootstrap(counts, lambda cells: cells[0], resamples=99, method="basic").estimate,
    "poisson_test": lambda counts: km.poisson_test(counts, 1).statistic,
    "resample": lambda counts: km.resample(counts, lambda cells: cells[0], resamples=2),
    "nabla": lambda counts: km.nabla(counts, 1),
}


@pytest.mark.parametrize("name", TAKE_COUNTS)
def test_a_series_is_read_by_its_index(name):
    np.testing.assert_array_equal(TAKE_COUNTS[name](RAW.value_counts()), TAKE_COUNTS[name](COUNTS))


def test_no_function_that_takes_counts_is_missed():
    functions = {name: getattr(km, name) for name in km.__all__ if inspect.isfunction(getattr(km, name))}
    assert {name for name, one in functions.items() if "counts" in inspect.signature(one).parameters} <= {*TAKE_COUNTS}


@pytest.mark.parametrize(
    "series",
    [
        RAW.value_counts(),
        RAW.astype(float).value_counts(),
        RAW.astype("Int64").value_counts(),
        RAW.astype(str).value_counts(),
        RAW.astype("category").value_counts(),
        RAW.to_frame().value_counts(),
        RAW.groupby(RAW).size(),
        pd.cut(RAW, np.arange(7) - 0.5).value_counts(),
        pd.Series(COUNTS),
        pd.Series(COUNTS, name="count"),
    ],
)
def test_the_ways_to_count_agree(series):
    with warnings.catch_warnings(action="error"):
        assert check_counts(series).tolist() == COUNTS


def test_batches():
    table = pd.crosstab(RAW.index % 2, RAW)
    assert check_counts(table).sum(axis=0).tolist() == COUNTS
    assert as_datasets([RAW.value_counts()] * 2).groups[0].counts[:, :6].tolist() == [COUNTS] * 2


def test_cell_zero_is_the_least_value():
    positive = RAW[RAW > 0]
    with pytest.warns(km.KMonoWarning, match="cell 0 is the value 1"):
        assert check_counts(positive.value_counts()).tolist() == COUNTS[1:]


@pytest.mark.parametrize(
    "raw", [RAW, RAW[:5], RAW[RAW.index % 3 == 0], RAW.rename(None), RAW.to_numpy(), RAW.to_frame() + 1]
)
def test_a_raw_column_gets_a_warning_that_names_tabulate(raw):
    with pytest.warns(km.KMonoWarning, match="tabulate"):
        assert check_counts(raw).size == len(raw)


@pytest.mark.parametrize("values", [[-1, 0, 0], [0.5, 1, 1], [0, 10**9], [np.nan, 1]])
def test_an_index_that_holds_no_cells_is_refused(values):
    with pytest.raises(ValueError, match="whole numbers from 0"):
        check_counts(pd.Series(values).value_counts(dropna=False))


@pytest.mark.parametrize(
    "call",
    [
        lambda: km.Abundances.from_counts([1, 2], lumped="no"),
        lambda: km.Abundances.from_counts([1, 2], keep_zeros="no"),
        lambda: km.Abundances.from_frequencies({1: 2}, lumped="no"),
        lambda: km.as_samples(km.example("taxicabs"), pool="no"),
        lambda: km.read_abundances("any.csv", header="no"),
        lambda: km.monotonicity_test(COUNTS, 1, lumped="no"),
        lambda: km.estimate_degree(COUNTS, lumped="no"),
        lambda: shape_rows(COUNTS, 1, lumped="no"),
        lambda: km.fit_monotone(COUNTS, 1, lumped="no"),
        lambda: km.estimate_richness(COUNTS, lumped="no"),
        lambda: km.estimate_richness(COUNTS, pool="no"),
    ],
)
def test_text_is_no_flag(call):
    with pytest.raises(ValueError, match="must be True or False"):
        call()
