import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import kmono_jax as km
from kmono_jax.reference import designs

ROW = np.arange(120)
VALUES, WEIGHTS, STRATA = (ROW * ROW // 7 + ROW // 9) % 4, 1 + (ROW * 37 % 11) / 4, ROW // 40
# The variances that samplics 0.6's TaylorEstimator gives the shares of these sets of cells.
CELL_SETS = [0], [1], [2], [3], [0, 1], [1, 3]
SAMPLICS = [
    (
        {"strata": STRATA, "clusters": ROW % 40 // (3 + STRATA)},  # the labels repeat in each stratum
        [0.003341343882, 0.002082559743, 0.001985416318, 0.002262858279, 0.003165897006, 0.003563064305],
    ),
    (
        {"clusters": ROW // 5},
        [0.003094844413, 0.00218174724, 0.002085960316, 0.001810076805, 0.003230637501, 0.003354787449],
    ),
    (
        {"strata": STRATA},
        [0.001781173828, 0.001699474146, 0.001814288937, 0.00171196927, 0.002360576475, 0.002288879314],
    ),
    ({}, [0.001770031973, 0.001761747303, 0.001823018884, 0.001732094969, 0.00236278432, 0.002362043094]),
]


@pytest.mark.parametrize(("design", "expected"), SAMPLICS)
def test_the_covariance_is_that_of_a_survey_package(design, expected):
    found = km.histogram(VALUES, weights=WEIGHTS, **design)
    variances = [found.covariance[np.ix_(cells, cells)].sum() / WEIGHTS.sum() ** 2 for cells in CELL_SETS]
    np.testing.assert_allclose(variances, expected, rtol=1e-8)


@given(st.integers(0, 2**32), st.booleans())
def test_rows_give_the_design_of_their_cluster_totals(seed, stratified):
    rng = np.random.default_rng(seed)
    values, weights, cluster = rng.integers(0, 8, 200), rng.lognormal(size=200), np.arange(200) % 40
    strata = cluster % 5 if stratified else None
    found = km.histogram(values, range=(0, 5), weights=weights, clusters=cluster, strata=strata)
    totals = np.zeros((40, 8))
    np.add.at(totals, (cluster, values), weights)
    expected = designs.clustered(totals[:, :6], np.arange(40) % 5 if stratified else None)
    for one in [found] if stratified else [found, km.Histogram.from_clusters(totals[:, :6])]:
        np.testing.assert_allclose(one.counts, expected.counts)
        np.testing.assert_allclose(one.covariance, expected.covariance, atol=1e-9)
        np.testing.assert_allclose(one.design[1:3], expected[2:])
        assert one.effective_size == pytest.approx(expected.counts.sum() / expected.unit)
    assert found.share == pytest.approx(totals[:, :6].sum() / totals.sum())


def test_copies_of_each_observation_add_nothing():
    once = km.histogram(VALUES, weights=np.full(120, 1e6))
    fourfold = km.histogram(np.repeat(VALUES, 4), clusters=np.repeat(ROW, 4))
    assert once.effective_size == pytest.approx(119) == fourfold.effective_size
    assert (fourfold.size, fourfold.clusters, fourfold.effective_clusters) == (480, 120, 120)
    assert fourfold.design_effect == pytest.approx(480 / 119)


def test_bins_are_numpys_and_a_range_truncates():
    values = np.random.default_rng(0).exponential(size=500)
    for bins, limits in (7, None), (7, (0.5, 2)), ([0, 1, 2, 3], None):
        found = km.histogram(values, bins, limits)
        np.testing.assert_array_equal(found.counts, np.histogram(values, bins, limits)[0])
        assert found.truncated == (limits is not None or bins != 7)


def test_a_value_on_an_edge_goes_to_the_closed_side_whatever_the_rounding():
    values = np.round(np.arange(11) / 10, 1)
    assert km.histogram(values, 10, (0, 1)).counts.tolist() == [1] * 9 + [2]
    assert km.histogram(values, 10, (0, 1), closed="right").counts.tolist() == [2] + [1] * 9


def test_whole_values_have_a_cell_each():
    assert km.histogram([1, 2, 2, 9], range=(1, 4)).counts.tolist() == [1, 2, 0, 0]
    assert not km.histogram([1, 2, 2], range=(1, None)).truncated
    assert km.histogram([-1, 1]).counts.tolist() == [1, 0, 1]
    with pytest.warns(km.KMonoWarning, match=r"no value is under 1.*range=\(1, None\)"):
        assert km.histogram([1, 2, 2]).counts.tolist() == [0, 1, 2]


def test_arrays_series_frames_and_files_agree(tmp_path):
    table = pd.DataFrame({"x": VALUES, "w": WEIGHTS, "school": [f"s{row // 5}" for row in ROW]}, index=ROW[::-1])
    table.to_csv(tmp_path / "table.csv", index=False)
    expected = km.histogram(VALUES, weights=WEIGHTS, clusters=ROW // 5).covariance
    named = [km.histogram("x", weights="w", clusters="school", data=data) for data in (table, tmp_path / "table.csv")]
    for found in *named, km.histogram(table["x"], weights=table["w"], clusters=table["school"]):
        np.testing.assert_allclose(found.covariance, expected)


def test_rounding_is_warned_of_where_it_makes_bumps(recwarn):
    values = np.random.default_rng(0).uniform(0, 0.15, 3000)
    km.histogram(values, 15, (0, 0.15))
    km.histogram(np.append(values, np.zeros(500)), 15, (0, 0.15))
    km.histogram(np.arange(100) % 20, 4, (-0.5, 19.5))
    assert not recwarn
    with pytest.warns(km.KMonoWarning, match=r"heaped.*60 equal 0\.0455"):
        km.histogram(np.append(values, np.full(60, 0.0455)), 15, (0, 0.15))
    with pytest.warns(km.KMonoWarning, match="some bins hold 3 of the possible ones where others hold 2"):
        km.histogram(np.arange(100) % 20, 8)


def test_memory_does_not_grow_as_clusters_times_cells():
    rng, peaks = np.random.default_rng(0), []
    values, clusters = rng.random(40_000), np.arange(40_000) // 2
    for cells in 10, 10, 200:  # the first call imports
        tracemalloc.start()
        km.histogram(values, cells, clusters=clusters, strata=clusters // 2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1] < 20_000 * 200 * 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"values": [0, np.nan, 1, 1]}, "1 of the values is missing or infinite; the first is at position 1"),
        ({"values": pd.Series([0, None, 1, 1], dtype="Int64")}, "values is missing"),
        ({"values": ["a", "b", "c", "d"]}, "values must be numbers"),
        ({"values": [0, 0.5, 1, 1]}, "not all whole.*bins=15"),
        ({"values": []}, "one entry for each observation"),
        ({"values": "x"}, "pass its table or file as data"),
        ({"values": "y", "data": pd.DataFrame({"x": [1]})}, "no column 'y'; it has 'x'"),
        ({"weights": [1, -9, -9, 1]}, "2 of the weights are negative"),
        ({"weights": [1, None, 1, 1]}, "weights is missing"),
        ({"weights": [1, 1]}, "weights has 2 entries, and there are 4 values"),
        ({"weights": [0, 0, 0, 0]}, "No observation with any weight"),
        ({"values": pd.Series([0, 1]), "weights": pd.Series([1, 2], [1, 0])}, "different indexes"),
        ({"clusters": ["a", None, "b", "b"]}, "clusters is missing"),
        ({"clusters": [7, 7, 7, 7]}, "All observations are in one cluster"),
        ({"clusters": [1, 2, 3, 3], "strata": ["n", "n", "s", "s"]}, "Stratum 's' has only one cluster.*Merge"),
        ({"range": (5, 9)}, "values run from 0 to 2"),
        ({"range": (2, 1)}, "range must run"),
        ({"bins": 0}, "bins must be a whole number"),
        ({"bins": [0, 2, 1]}, "edges that rise"),
        ({"bins": [0, 1, 2], "range": (0, 2)}, "already set the range"),
        ({"bins": 2000, "weights": [1, 1, 1, 2], "values": [0, 0.5, 1, 2]}, "allow 1,024"),
        ({"closed": "both"}, "'left' or 'right'"),
    ],
)
def test_bad_rows_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        km.histogram(**{"values": [0, 1, 1, 2]} | options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([[[3, 1]]], "two or more clusters"),
        ([[[3, 1], [2, -1]]], r"totals\[1, 1\] is -1"),
        ([[3, 1], np.eye(3)], r"must have shape \(2, 2\)"),
        ([[3, 1], [[1, 0], [1, 1]]], "not symmetric"),
        ([[3, 1], [[1, 2], [2, 1]]], "negative variance"),
        ([[3, 1], [[1, 0], [0, np.nan]]], "NaN"),
    ],
)
def test_bad_totals_and_covariances_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        (km.Histogram.from_clusters if len(arguments) == 1 else km.Histogram.from_covariance)(*arguments)
