import gzip
import io

import numpy as np
import pandas as pd
import pytest

from kmono_jax.data.reading import columns
from kmono_jax.data.reading.columns import read_columns
from tests.data.reading.test_files import workbook

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {"town": RNG.choice(["Ulm", "Bad Tölz", "007"], 300), "p": RNG.random(300).round(3), "w": 1 + RNG.random(300)}
)


@pytest.fixture(params=["short", "long"], autouse=True)
def either_parser(request, monkeypatch):
    monkeypatch.setattr(columns, "HEAD_BYTES", 2**20 if request.param == "short" else 1000)


@pytest.mark.parametrize(
    "write",
    [
        lambda: FRAME.to_csv().encode(),
        lambda: gzip.compress(FRAME.to_csv(index=False, sep="\t").encode()),
        lambda: ("Survey\n\n" + FRAME.to_csv(index=False, sep=";", decimal=",")).encode("cp1252"),
        lambda: FRAME.to_csv(index=False, sep=" ", lineterminator="\r\n").encode("utf-16"),
        lambda: FRAME.to_parquet(),
        lambda: workbook(data=[list(FRAME), *FRAME.to_numpy().tolist()]),
    ],
)
def test_every_form_gives_the_values_that_were_written(write):
    found = read_columns(io.BytesIO(write()), ["p", "w"], labels=["town"])
    assert found.numbers["p"].tolist() == FRAME["p"].tolist()
    np.testing.assert_allclose(found.numbers["w"], FRAME["w"], rtol=1e-15)
    assert (list(found.labels["town"]), found.warnings) == (FRAME["town"].tolist(), ())


def with_last_row(row):
    return io.StringIO(FRAME.to_csv(index=False) + row)


@pytest.mark.parametrize("cell", ["high", "inf", "<0.01", "#DIV/0!"])
def test_a_cell_that_is_no_number_is_named(cell):
    with pytest.raises(ValueError, match=f"line 302, column 'p' is '{cell}'"):
        read_columns(with_last_row(f"Ulm,{cell},1"), ["p"])


@pytest.mark.parametrize("row", ["Ulm,,1", "Ulm,NA,1", "Ulm,.,1", ",0.5,1"])
def test_a_row_with_a_missing_value_is_left_out_with_a_warning(row):
    found = read_columns(with_last_row(row), ["p"], labels=["town"])
    assert (len(found.numbers["p"]), len(found.labels["town"].categories)) == (300, 3)
    assert "left out: 1, the first on line 302" in found.warnings[0]


def test_where_and_the_only_column_of_numbers():
    found = read_columns(io.StringIO(FRAME[["town", "p"]].to_csv()), [None], where={"town": "ulm"})
    assert found.numbers[None].tolist() == FRAME["p"][FRAME["town"] == "Ulm"].tolist()
    with pytest.raises(ValueError, match="name the one to read"):
        read_columns(with_last_row(""), [None])
    with pytest.raises(ValueError, match="no column 'q'; it has column 'town'"):
        read_columns(with_last_row(""), ["q"])
