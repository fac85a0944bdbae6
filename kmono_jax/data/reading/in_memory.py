"""Samples from Python's own objects: arrays, lists, mappings and data frames."""

import numbers
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from typing import Any

import numpy as np

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.checks import shown, whole_numbers
from kmono_jax.data.reading.layouts.choosing import read_table
from kmono_jax.data.reading.options import LAYOUTS_OF_ONE_SAMPLE, MEANINGS, SIDES, Reading
from kmono_jax.data.reading.roles.frames import frame_table
from kmono_jax.data.reading.samples.arrays import read_matrix, read_vector
from kmono_jax.data.reading.samples.collecting import count_samples, each_sample, one_sample
from kmono_jax.data.reading.samples.frequency_tables import looks_like_histogram
from kmono_jax.data.reading.words import means
from kmono_jax.data.samples import Samples

_CURE = "Use Abundances.from_frequencies(data) for abundance -> classes, or .from_counts(data) for class -> count."


def convert(data: Any, reading: Reading) -> Samples:
    if hasattr(data, "columns") and hasattr(data, "iloc"):
        return read_table(frame_table(data, reading))
    if hasattr(data, "tocoo") and data.ndim == 2:
        return read_matrix(data, reading)
    data = _plain(data.toarray() if hasattr(data, "tocoo") else data)
    if reading.layout == "histories" or (reading.layout == "incidence" and _is_table_of_units(data, reading)):
        import pandas as pd

        reading.samples_in = reading.samples_in or "rows"
        return read_table(frame_table(pd.DataFrame(data).replace({True: 1, False: 0}).add_prefix("V"), reading))
    if isinstance(data, np.ndarray) and data.ndim > 1:
        return _from_matrix(data, reading)
    members = list(data.values()) if isinstance(data, Mapping) else data if isinstance(data, list) else []
    if reading.layout == "labels" and members and isinstance(members[0], tuple):
        members = []
    if not any(map(_is_sample, members)):
        return one_sample(*_one(data, reading), reading)
    if isinstance(data, list) and _is_rectangular(data) and reading.layout != "labels":
        numeric = all(not _is_sample(row[0]) and np.asarray(row).dtype.kind in "iuf" for row in data)
        return _from_matrix(np.array(data, dtype=None if numeric else object), reading)
    names = [str(name) for name in (data if isinstance(data, Mapping) else range(len(members)))]
    paired = len(names) == 2 and means(names[0], "abundance", "class") and means(names[1], "classes", "count")
    if paired and reading.layout is None:
        raise ValueError("has columns of a frequency table; use Abundances.from_frequencies(zip(*data.values())).")
    return _from_members(names, members, reading)


def _plain(data: Any) -> Any:
    """An Abundances, mapping, Series, array or list."""
    if isinstance(data, str | bytes | os.PathLike):
        cure = "read_abundances for a file, example for an example's name, or Abundances.from_labels(text.split())"
        raise ValueError(f"Got the text {shown(data)}; use {cure} for words.")
    if isinstance(data, Abundances | Mapping | np.ma.MaskedArray) or hasattr(data, "iloc"):
        return data
    if hasattr(data, "__array__") and np.ndim(data):
        array = np.asarray(data)
        return array.tolist() if array.dtype == object and array.ndim == 1 else array
    if not isinstance(data, Iterable) or isinstance(data, Set | np.ndarray):
        raise ValueError(f"Got {shown(data)}; pass one count for each class, or an Abundances.")
    return list(data)


def _is_table_of_units(data: Any, reading: Reading) -> bool:
    """Whether rows of numbers are sampling units. Incidence vectors each start with their largest number."""
    if not isinstance(data, list | np.ndarray) or not _is_rectangular(list(data)):
        return False
    matrix = np.asarray(data).T if reading.samples_in == "columns" else np.asarray(data)
    return matrix.dtype.kind in "biuf" and bool(np.isin(matrix, (0, 1)).all() or (matrix > matrix[:, :1]).any())


def _is_sample(member: Any) -> bool:
    return isinstance(member, Abundances | Iterable) and not isinstance(member, str | bytes)


def _is_rectangular(rows: list[Any]) -> bool:
    if not all(isinstance(row, list | tuple | np.ndarray) and getattr(row, "ndim", 1) == 1 for row in rows):
        return False
    return len({len(row) for row in rows}) == 1 and len(rows[0]) > 0


def _from_matrix(matrix: Any, reading: Reading) -> Samples:
    if matrix.ndim > 2 or matrix.size == 0:
        raise ValueError(f"has shape {matrix.shape}; pass one row of counts for each sample.")
    if reading.layout == "frequencies":
        return one_sample(*_one(matrix.tolist(), reading), reading)
    text = np.array([isinstance(cell, str) for cell in matrix[0, :50]])
    if text.all() or reading.layout in ("labels", "observations", "incidence"):
        matrix = matrix.T if reading.samples_in == "columns" and not text.all() else matrix
        return _from_members([str(i) for i in range(len(matrix))], list(matrix), reading)
    if matrix.shape[1] == 2 and text[0]:
        raise ValueError("holds pairs of a name and a count; use Abundances.from_counts(dict(data)).")
    if reading.samples_in is None and reading.layout is None:
        if matrix.shape[1] == 1 < len(matrix):
            return one_sample(*_one(matrix[:, 0], reading), reading)
        if matrix.shape[1] == 2 < len(matrix) or _is_pair_of_rows(matrix):
            doubt = "which could be counts, or (abundance, classes) pairs for Abundances.from_frequencies"
            raise reading.ask(f"has shape {matrix.shape}, {doubt}", *SIDES)
    return read_matrix(matrix, reading)


def _is_pair_of_rows(matrix: Any) -> bool:
    """What `np.unique(counts, return_counts=True)` gives, or a frequency table of two rows."""
    if len(matrix) != 2 or matrix.dtype.kind not in "iuf":
        return False
    first, second = (matrix.T if matrix.shape[1] == 2 else matrix).astype(float)
    return bool((np.diff(first) > 0).all()) and looks_like_histogram(first, second)


def _from_members(names: list[str], members: list[Any], reading: Reading) -> Samples:
    layout = f"a collection of {len(names):,} samples"
    if not reading.pool or len(members) == 1:
        return each_sample(names, lambda i: _one(_plain(members[i]), reading)[0], layout, reading)
    tallies = [_by_class(_plain(member), reading) for member in members]
    if any(tally is None for tally in tallies):
        return each_sample(names, lambda i: members[i], layout, reading)
    number_of: dict[Any, int] = {}
    where = [np.array([number_of.setdefault(key, len(number_of)) for key in tally], int) for tally in tallies]
    return count_samples(
        names, len(number_of), lambda i: (where[i], whole_numbers(list(tallies[i].values()))), layout, reading
    )


def _by_class(data: Any, reading: Reading) -> Any:
    """Class -> count, or None where the classes have no names."""
    layout = None if isinstance(data, Abundances) else reading.layout or _layout(data)
    if layout == "labels":
        return Counter(data)
    return dict(data.items()) if layout == "counts" and hasattr(data, "items") else None


def _one(data: Any, reading: Reading) -> tuple[Abundances, str]:
    if isinstance(data, Abundances):
        return data, "given abundances"
    layout = reading.layout if reading.layout in LAYOUTS_OF_ONE_SAMPLE else _layout(data)
    if layout == "frequencies":
        reading.tail_settled = True
        return Abundances.from_frequencies(data, lumped=reading.lumped), "a frequency table"
    if layout == "incidence":
        return read_vector(whole_numbers(data), reading), MEANINGS[layout]
    if layout == "labels":
        return Abundances.from_labels(data), MEANINGS[layout]
    return Abundances.from_counts(data, keep_zeros=layout == "observations"), MEANINGS[layout]


def _layout(data: Any) -> str:
    if isinstance(data, Mapping):
        if data and not isinstance(data, Counter) and all(map(_could_be_abundance, data)):
            raise ValueError(f"has whole numbers for keys, which could be abundances or classes. {_CURE}")
        return "counts"
    if hasattr(data, "iloc"):
        return _series_layout(data)
    if isinstance(data, np.ndarray) and data.dtype.kind not in "USO":
        return "counts"
    text = [item for item in data if isinstance(item, str | bytes)]
    if text and all(map(_could_be_abundance, text)):
        cure = "Abundances.from_labels(data) if they name classes, or .from_counts(map(int, data)) if they count them"
        raise ValueError(f"holds numbers as text, such as {shown(text[0])}. Use {cure}.")
    return "labels" if 2 * len(text) > len(data) else "counts"


def _series_layout(series: Any) -> str:
    if series.dtype.kind not in "iufb":
        return "labels" if series.dtype.name == "category" else _layout(series.tolist())
    if means(name := str(series.index.name or ""), "abundance"):
        return "frequencies"
    named_classes = means(name, "class", "identifier")
    numbered = not name and np.array_equal(series.index, np.arange(len(series)))
    if not (numbered or series.empty or named_classes) and all(map(_could_be_abundance, series.index)):
        raise ValueError(f"has whole numbers for an index, which could be abundances or classes. {_CURE}")
    return "counts"


def _could_be_abundance(key: Any) -> bool:
    return key.strip().rstrip("+").isdecimal() if isinstance(key, str) else isinstance(key, numbers.Real)
