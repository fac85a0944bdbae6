import numpy as np
import pytest

import kmono_jax as km
from kmono_jax.inference.results import shown_pvalue

BATCH = [[176, 202, 78, 35, 8, 1], [300, 100, 50, 30, 15, 5]]


def test_a_tests_frame_has_a_row_for_each_data_set():
    result = km.monotonicity_test(BATCH, 2)
    frame = result.to_frame()
    assert frame[["data_set", "reject", "k", "method"]].values.tolist() == [[0, True, 2, "p1"], [1, False, 2, "p1"]]
    assert frame["pvalue"].tolist() == result.pvalue.tolist()
    assert km.monotonicity_test(BATCH[0], 2).to_frame()["size"].tolist() == [500]


def test_a_degrees_frame_has_a_row_for_each_order():
    result = km.estimate_degree(BATCH, method="p1")
    frame = result.to_frame()
    np.testing.assert_array_equal(frame.pivot(index="data_set", columns="k", values="pvalue"), result.pvalues)
    assert frame.groupby("data_set")["degree"].first().tolist() == result.degree.tolist()


def test_a_fits_frame_has_a_row_for_each_cell():
    frame = km.fit_monotone([2, 3, 1], 1).to_frame()
    np.testing.assert_allclose(frame[["cell", "pmf", "weight"]], [[0, 5 / 12, 0], [1, 5 / 12, 0.5], [2, 1 / 6, 0.5]])


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (0.5412, 0.015, "0.54"),
        (0.04812, 0.002, "0.048"),
        (0.04812, 0, "0.0481"),
        (1.28e-6, 1e-9, "1.3e-06"),
        (2e-4, 1.4e-4, "2e-04"),
        (1e-30, 0, "<1e-10"),
        (np.nan, np.nan, "-"),
        (None, None, "-"),
    ],
)
def test_a_pvalue_shows_the_digits_that_are_known(value, error, shown):
    assert shown_pvalue(value, error) == shown


def test_a_misspelt_keyword_of_a_study_is_named():
    with pytest.raises(TypeError, match=r"power_study\(\) has no keyword 'k'; did you mean 'ks'"):
        km.power_study("poisson:h=3", k=2)
