"""Tables of several samples: their names, their bad rows, and the adjustment for their number."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import kmono_jax as km
from kmono_jax.kernels import Status

GROUPS = {"north": [300, 150, 60, 20], "south": [400, 200, 90, 30], "west": [100, 130, 20, 5]}
ROWS = pd.DataFrame(
    [(name, value) for name, counts in GROUPS.items() for value in np.repeat(np.arange(4), counts)], columns=["g", "x"]
)
SIZES = ROWS.groupby(["g", "x"]).size()
TABLES = {
    "dict": GROUPS,
    "frame": pd.DataFrame(GROUPS).T,
    "crosstab": pd.crosstab(ROWS["g"], ROWS["x"]),
    "groupby": SIZES,
    "groupby, as a frame": SIZES.to_frame("n"),
    "unstacked frame": SIZES.to_frame("n").unstack(),
    "value_counts": ROWS.value_counts(),
    "grouped value_counts": ROWS.groupby("g")["x"].value_counts(),
    "Samples": km.Samples({name: km.Abundances(dict(enumerate(counts, 1))) for name, counts in GROUPS.items()}),
}


@pytest.mark.parametrize("form", TABLES)
def test_each_group_has_its_own_test_and_its_name(form):
    expected = km.monotonicity_test(list(GROUPS.values()), 1)
    frame = km.monotonicity_test(TABLES[form], 1).to_frame().set_index("sample").loc[list(GROUPS)]
    np.testing.assert_array_equal(frame["statistic"], expected.statistic)
    assert frame["reject"].tolist() == [False, False, True]
    degrees = km.estimate_degree(TABLES[form], k_max=1, method="p1")
    assert dict(zip(degrees.names, degrees.degree, strict=True)) == {"north": 1, "south": 1, "west": 0}
    assert set(degrees.to_frame()["sample"]) == set(GROUPS)


def test_two_keys_and_a_missing_value_give_a_row_for_each_pair():
    rows = ROWS.assign(year=np.arange(len(ROWS)) % 2).query("not (g == 'west' and x == 2)")
    result = km.monotonicity_test(rows.groupby(["g", "year", "x"]).size(), 1)
    assert result.names == tuple((name, year) for name in GROUPS for year in (0, 1))
    assert result.size.sum() == len(rows)


NUMBERED = ROWS.assign(g=ROWS["g"].factorize()[0])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (SIZES.reset_index(name="n"), r"set_index\(\['g', 'x'\]\)\['n'\]"),
        (NUMBERED.groupby(["g", "x"]).size().reset_index(name="n"), r"set_index\(\['g', 'x'\]\)"),
        (NUMBERED.groupby(["g", "x"]).size().reset_index(name="Haushalte"), "one row for each 'g' and 'x'"),
        (NUMBERED.groupby(["g", "x"]).size().reset_index(), r"\[0\]"),
        (ROWS["x"].value_counts().reset_index(), r"set_index\(\['x'\]\)\['count'\]"),
        (ROWS.groupby(["x", "g"]).size(), "put the groups first"),
        (pd.crosstab(ROWS.index % 2, [ROWS["g"], ROWS["x"]]), "have groups"),
    ],
)
@pytest.mark.parametrize("call", [km.monotonicity_test, km.fit_monotone])
def test_a_table_whose_rows_are_not_samples_is_refused(call, table, message):
    with pytest.raises(ValueError, match=message):
        call(table, 1)


def test_named_cells_are_still_read_in_their_order():
    table = pd.DataFrame(list(GROUPS.values()), columns=["0", "1", "2", "3 or more"])
    assert km.monotonicity_test(table, 1).reject.tolist() == [False, False, True]


@pytest.mark.parametrize("bad", [[0, 0, 0, 0], [5, -1, 2, 0], [np.nan, 1, 1, 1], [2.5, 1, 1, 1]])
@pytest.mark.parametrize("form", [dict, lambda samples: pd.DataFrame(samples).T])
def test_a_bad_sample_has_a_status_and_stops_no_other(form, bad):
    with pytest.warns(km.SampleWarning, match="1 of 4 samples cannot be used.*Sample 'east'") as caught:
        result = km.monotonicity_test(form(GROUPS | {"east": bad}), 1, adjust="holm")
    assert len(caught) == 1
    assert result.status.tolist() == [0, 0, 0, Status.INVALID_INPUT]
    clean = km.monotonicity_test(GROUPS, 1, adjust="holm")
    np.testing.assert_array_equal(result.adjusted_pvalue, [*clean.adjusted_pvalue, np.nan])
    with pytest.warns(km.SampleWarning):
        degrees = km.estimate_degree(form(GROUPS | {"east": bad}), k_max=1, method="p1")
    assert degrees.failed.tolist() == [False, False, False, True]
    assert degrees.status.tolist() == result.status.tolist()


def test_a_sample_that_could_not_be_read_keeps_its_row():
    samples = km.Samples({"lost": "Line 3 holds -1.", **TABLES["Samples"]})
    with pytest.warns(km.SampleWarning, match="Sample 'lost': Line 3 holds -1"):
        result = km.shape_test(samples, km.shapes.Concave())
    assert (result.names, result.status.tolist()) == (("lost", *GROUPS), [1, 0, 0, 0])


def test_adjusted_pvalues_are_holms_and_benjamini_and_hochbergs():
    counts = [[500, 500 + excess, 100] for excess in (0, 55, 60, 65, 70, 90, 110)]
    holm, bh = (km.monotonicity_test(counts, 1, adjust=name) for name in ("holm", "bh"))
    np.testing.assert_allclose(bh.adjusted_pvalue, stats.false_discovery_control(bh.pvalue))
    ordered = np.sort(holm.pvalue)
    literal = [min(max((7 - i) * p for i, p in enumerate(ordered) if p <= own), 1) for own in holm.pvalue]
    np.testing.assert_allclose(holm.to_frame()["adjusted_pvalue"], literal)
    np.testing.assert_array_equal(holm.reject, holm.adjusted_pvalue <= 0.05)
    assert holm.reject.sum() < bh.reject.sum() <= np.sum(bh.pvalue <= 0.05)
