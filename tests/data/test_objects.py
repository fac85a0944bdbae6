from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from kmono_jax.data import Abundances, SampleWarning, as_samples

ONE = {1: 2, 2: 1, 3: 1}
LABELS = list("aaabccd")
MATRIX = np.array([[1, 7, 1], [0, 2, 3]])
TWO = [{1: 2, 7: 1}, {2: 1, 3: 1}]
FRAME = pd.DataFrame(MATRIX, index=["A", "B"], columns=["OTU1", "OTU2", "OTU3"])


def tables(data, **options):
    return [sample.frequencies for sample in as_samples(data, **options).values()]


@pytest.mark.parametrize(
    "data",
    [
        Abundances.from_frequencies(ONE),
        [3, 1, 2, 1, 0],
        (3.0, 1.0, 2.0, 1.0),
        np.array([3, 1, 2, 1], np.uint8),
        np.array([[3], [1], [2], [1]]),
        LABELS,
        np.array(LABELS),
        Counter(LABELS),
        Counter([1, 1, 1, 2, 3, 3, 4]),
        Counter(LABELS).values(),
        dict(Counter(LABELS)),
        pd.Series([3, 1, 2, 1], dtype="Int64"),
        pd.Series(LABELS),
        pd.Series([9, 9, 9, 5, 6, 6, 7], dtype="category"),
        pd.Series(LABELS).value_counts(),
        pd.Series(ONE).rename_axis("abundance"),
        pd.DataFrame({"abundance": [1, 2, 3], "classes": [2, 1, 1]}),
        pd.DataFrame({"species": list("abcd"), "count": [3, 1, 2, 1]}),
        pd.DataFrame({"species": LABELS}),
    ],
    ids=lambda data: type(data).__name__,
)
def test_one_sample(data):
    samples = as_samples(data)
    assert (list(samples), samples.single, samples["all"].frequencies) == (["all"], True, ONE)


@pytest.mark.parametrize(
    "data",
    [
        MATRIX,
        MATRIX.tolist(),
        sparse.csr_array(MATRIX),
        sparse.csc_matrix(MATRIX.astype(float)),
        sparse.coo_array(([1, 3, 4, 1, 2, 3], ([0, 0, 0, 0, 1, 1], [0, 1, 1, 2, 1, 2]))),
        FRAME,
        FRAME.T,
        FRAME.T.astype({"A": float, "B": "Int32"}),
        FRAME.astype(pd.SparseDtype(int, 0)),
        FRAME.T.assign(taxonomy="k__Bacteria"),
        FRAME.rename_axis(index="site", columns="otu").stack().rename("count").reset_index(),
        {"A": Counter(x=1, y=7, z=1), "B": list("yyzzz")},
    ],
    ids=lambda data: type(data).__name__,
)
def test_samples_that_share_classes(data):
    assert tables(data) == TWO
    assert not as_samples(data).single
    assert tables(data, pool=True) == [{1: 1, 4: 1, 9: 1}]


@pytest.mark.parametrize("data", [[[1, 7, 1], [2, 3]], [Abundances.from_frequencies(table) for table in TWO]])
def test_samples_that_do_not(data):
    assert tables(data) == TWO
    with pytest.raises(ValueError, match="cannot be pooled"):
        as_samples(data, pool=True)


def test_a_collection_of_one_is_still_a_collection():
    assert not as_samples([[3, 1, 2]]).single
    assert not as_samples({"x": Abundances.from_counts([1])}).single


def test_options():
    assert tables(MATRIX.T, samples_in="columns") == tables(sparse.csr_array(MATRIX.T), samples_in="columns") == TWO
    assert tables(ONE, layout="frequencies") == tables(list(ONE.items()), layout="frequencies") == [ONE]
    assert tables([9, 9, 9, 5, 6, 6, 7], layout="labels") == [ONE]
    assert as_samples([3, 1, 3], lumped=True)["all"].lumped_at == 3


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({1: 30, 2: 9}, "from_frequencies.*from_counts"),
        (pd.Series([1, 1, 2]).value_counts(), "from_frequencies.*from_counts"),
        ([(1, 30), (2, 9), (3, 4)], "from_frequencies"),
        ([(1, 30), (2, 9)], "from_frequencies"),
        (np.unique([1, 1, 1, 1, 2, 2, 3], return_counts=True), "from_frequencies"),
        ({"abundance": [1, 2], "classes": [30, 9]}, "from_frequencies"),
        (Counter(LABELS).most_common(), "from_counts"),
        (["3", "1"], "from_labels.*from_counts"),
        (pd.DataFrame(MATRIX, index=["p", "q"], columns=list("xyz")), 'samples_in="rows"'),
        ("counts.csv", "read_abundances"),
        ([0.5, 0.25, 0.25], "relative abundances"),
        (["a", "b", None], "missing"),
        (np.ones((2, 2, 2)), "shape"),
        ([], "empty"),
        (None, "one count for each class"),
    ],
)
def test_refusals_name_the_cure(data, message):
    with pytest.raises(ValueError, match=message):
        as_samples(data)


@pytest.mark.parametrize(
    "wrap", [list, np.array, sparse.csr_array, lambda rows: pd.DataFrame(rows, columns=FRAME.columns)]
)
def test_one_bad_sample_does_not_stop_the_others(wrap):
    with pytest.warns(SampleWarning, match="1 of 3"):
        samples = as_samples(wrap([[1, 7, 1], [1, np.nan, 2], [0, 2, 3]]))
    assert [sample.frequencies for sample in samples.values()] == TWO
    assert (samples.names, list(samples.problems)) == (("0", "1", "2"), ["1"])
