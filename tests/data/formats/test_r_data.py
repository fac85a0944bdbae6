"""R's files, written here in its ASCII form so that no test depends on a writer."""

import io

import pytest

from kmono_jax.data import read_abundances

pytestmark = pytest.mark.filterwarnings("error")


def strings(*texts):
    return [16, len(texts), *(part for text in texts for part in (262153, len(text), text))]


def attribute(name, value):
    return [1026, 1, 262153, len(name), name, *value]


def rds(*items):
    return io.BytesIO("".join(f"{item}\n" for item in ("A", 3, 263681, 197888, 5, "UTF-8", *items)).encode())


def test_a_named_vector_keeps_every_class():
    counts = [1 + i % 8 for i in range(350)]
    names = attribute("names", strings(*(f"sp{i}" for i in range(350))))
    sample = read_abundances(rds(525, 350, *counts, *names, 254))["all"]
    assert (sample.observed, sample.individuals) == (350, sum(counts))


def test_a_tibble_is_read_without_a_warning():
    columns = [*strings("oak", "ash"), 13, 2, 4, 1]
    attributes = [
        *attribute("names", strings("species", "count")),
        *attribute("row.names", [13, 2, "NA", -2]),
        *attribute("class", strings("tbl_df", "tbl", "data.frame")),
    ]
    assert read_abundances(rds(787, 2, *columns, *attributes, 254))["all"].frequencies == {1: 1, 4: 1}


def test_na_in_a_list_of_vectors_is_left_out_with_a_note():
    samples = read_abundances(rds(19, 2, 13, 3, 3, "NA", 1, 14, 3, 2, 2, "NA"))
    assert [sample.frequencies for sample in samples.values()] == [{1: 1, 3: 1}, {2: 2}]
    assert all("NA were left out: 1" in sample.warnings[-1] for sample in samples.values())
