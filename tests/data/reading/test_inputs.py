import csv
import io
import sys
import warnings
from pathlib import Path

import pytest

from kmono_jax.data import AmbiguousDataError, SampleWarning, read_abundances

EXPECTED = {}
for folder in ("inputs", "field_inputs"):
    with open(Path(__file__).parents[1] / folder / "EXPECTED.csv") as file:
        for row in csv.DictReader(file):
            EXPECTED.setdefault(f"{folder}/{row['file']}", []).append(row)


def totals(samples):
    return [(one.observed, one.frequencies.get(1, 0), one.frequencies.get(2, 0)) for one in samples.values()]


@pytest.mark.parametrize("name", EXPECTED)
def test_each_file_gives_its_true_totals_at_once_or_by_the_first_offer(inputs, name):
    expected = [(int(row["D"]), int(row["S1"]), int(row["S2"])) for row in EXPECTED[name]]
    question = None
    try:
        samples = read_abundances(inputs.parent / name)
    except AmbiguousDataError as error:
        question = error
    if question:
        assert EXPECTED[name][0]["must"] == "read or ask"
        samples = read_abundances(inputs.parent / name, **question.choices[0][1])
    assert totals(samples) == expected


@pytest.mark.parametrize(
    ("name", "occasions"),
    [
        ("histories_bare.txt", [5]),
        ("histories_long.txt", [18]),
        ("histories_with_freq.csv", [5]),
        ("mark_comments.inp", [5]),
        ("incidence_freq_named.csv", [12, 10]),
        ("sites_with_metadata.csv", [None] * 3),
    ],
)
def test_occasions_are_kept(inputs, name, occasions):
    assert [sample.occasions for sample in read_abundances(inputs / name).values()] == occasions


@pytest.mark.parametrize(
    ("name", "options", "note"),
    [
        ("absent_records.csv", {}, "absence were left out: 2"),
        ("kaiju_unclassified.tsv", {}, "'unclassified', were left out: 1"),
        ("survey_records.csv", {"class_column": "species_id"}, "blank or NA were left out: 2"),
        ("sites_with_metadata.csv", {}, "column 'Treatment', column 'Block', column 'Replicate'"),
    ],
)
def test_what_is_left_out_is_reported(inputs, name, options, note):
    assert note in " ".join(next(iter(read_abundances(inputs / name, **options).values())).warnings)


@pytest.mark.parametrize("name", ["error.xls", "error.ods"])
def test_an_error_cell_is_no_zero(inputs, name):
    with pytest.warns(SampleWarning, match="line 3, column 'north' is '#"):
        samples = read_abundances(inputs / name)
    assert {name: sample.frequencies for name, sample in samples.items()} == {"south": {1: 1, 2: 1, 3: 1, 5: 1}}


def test_a_hidden_sheet_is_read_only_by_name(inputs):
    assert read_abundances(inputs / "hidden.xlsx")["north"].largest == 12
    assert read_abundances(inputs / "hidden.xlsx", sheet="old draft")["north"].largest == 999


@pytest.mark.parametrize("name", ["error.xls", "error.ods", "hidden.xlsx", "table.qza", "counts.parquet", "counts.rds"])
def test_a_file_cut_short_gets_a_message(inputs, name, capfd):
    data = (inputs / name).read_bytes()
    for size in [*range(512, len(data), 512), len(data) // 2, len(data) - 9]:
        with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match=r"damaged|cannot be read as"):
            read_abundances(io.BytesIO(data[:size]))
    assert not capfd.readouterr().err


@pytest.mark.parametrize(
    ("name", "module"), [("table.qza", "h5py"), ("counts.parquet", "pyarrow.parquet"), ("counts.rds", "rdata")]
)
def test_a_missing_library_names_the_extra(inputs, name, module, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=r"kmono-jax\[formats\]"):
        read_abundances(inputs / name)
