"""Numbers without names: a row of counts, the vectors that SpadeR and iNEXT take, and dense or sparse matrices."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.checks import first_fault, whole_numbers
from kmono_jax.data.reading.options import Choice, Reading
from kmono_jax.data.reading.samples.collecting import count_samples, one_sample, tally
from kmono_jax.data.samples import Samples

_PAIRS: Choice = ("pairs of an abundance and its number of classes, as SpadeR writes them", {"layout": "frequencies"})
UNITS_FIRST: Choice = ("the number of sampling units, then each class's incidences", {"layout": "incidence"})


def read_vector(values: NDArray[np.int64], reading: Reading) -> Abundances:
    """Pairs start with the number of sampling units if the length is odd, and incidences always do."""
    start = len(values) % 2
    if reading.layout == "frequencies":
        reading.tail_settled = True
        pairs = values[start:].reshape(-1, 2).tolist()
        return Abundances.from_frequencies(pairs, lumped=reading.lumped, occasions=values[0] if start else None)
    if reading.layout == "incidence":
        return Abundances.from_counts(values[1:], occasions=values[0])
    if reading.layout is None:
        _check_counts(values, reading)
    return Abundances.from_counts(values, keep_zeros=reading.from_file)


def are_pairs(values: NDArray[Any]) -> bool:
    rising = values[len(values) % 2 :: 2]
    return rising[:3].tolist() == [1, 2, 3] and bool((np.diff(rising) > 0).all() and (np.diff(values) < 0).any())


def could_start_with_units(vectors: Sequence[NDArray[Any]]) -> bool:
    """Whether each vector starts with its largest number, as iNEXT's incidence data do, and not as sorted counts do.

    The commonest species is mostly found in over half of the units, while sorted counts tend to fall faster.
    """
    if not all(len(values) >= 5 and values[0] >= values.max() > 1 for values in vectors):
        return False
    is_sorted = all((np.diff(values) <= 0).all() for values in vectors)
    return not is_sorted or bool(np.median([values[1] / values[0] for values in vectors]) > 0.5)


def _check_counts(values: NDArray[np.int64], reading: Reading) -> None:
    steps = np.diff(values)
    if are_pairs(values):
        raise reading.ask("has numbers of which every second one rises from 1", _PAIRS, "counts")
    if len(values) >= 10 and values[0] >= values.max() > 1:
        if re.search("(?i)inci(?!dent)|inext", reading.name):
            raise reading.ask("starts with its largest number, which could count sampling units", UNITS_FIRST, "counts")
        if reading.suffix in ("rds", "rda", "rdata") or (values[0] > values[1:].max() and (steps > 0).any()):
            doubt = "If it is the number of sampling units, as in iNEXT's incidence data"
            reading.warn(f"The first number is the largest, and was read as a count. {doubt}", layout="incidence")
    if values[:3].tolist() == [1, 2, 3] and (steps > 0).all():
        doubt = "if they are the abundances of a frequency table, its column of classes is missing"
        reading.warn(f"The counts run 1, 2, 3, ... and none repeats; {doubt}")
    if len(values) >= 10 and values.min() >= 100:
        doubt = "none is small. If they identify classes"
        reading.warn(f"Each number was read as the count of one class, but {doubt}", layout="labels")


def describe(samples: int, classes: int, samples_in: str) -> str:
    return f"a table of {classes:,} classes by {samples:,} sample{'s' * (samples > 1)}, with samples in {samples_in}"


def read_matrix(matrix: Any, reading: Reading, first: int = 0) -> Samples:
    """Samples are in rows unless the caller says otherwise, as batches are throughout the package."""
    samples_in = reading.samples_in or "rows"
    rows = matrix if samples_in == "rows" else matrix.T
    samples, classes = rows.shape
    names, layout = [str(first + i) for i in range(samples)], describe(samples, classes, samples_in)
    if hasattr(rows, "tocoo"):
        entries = rows.tocoo()
        return read_entries(names, (entries.row, entries.col, entries.data), layout, reading)
    return count_samples(names, classes, lambda i: (slice(None), whole_numbers(rows[i])), layout, reading)


def read_entries(
    names: list[str], entries: Sequence[NDArray[Any]], layout: str, reading: Reading, class_names: Sequence[str] = ()
) -> Samples:
    """`entries` holds the sample, the class and the count of each cell that is given."""
    samples, classes, counts = entries
    reading.refuse_roles("a matrix")
    if counts.dtype.kind not in "iuf":
        raise ValueError(f"holds values of type {counts.dtype}: counts must be numbers.")
    order = np.argsort(samples, kind="stable")
    bounds = np.searchsorted(samples[order], np.arange(len(names) + 1))
    present, index = np.unique(classes, return_inverse=True)
    name_of = (lambda i: class_names[present[i]]) if class_names else None

    if reading.layout == "incidence":
        if fault := first_fault(np.ceil(counts)):
            raise ValueError(f"holds {counts[fault[0]].item()!r}: {fault[1]}.")
        found = np.unique(np.column_stack([index, samples])[counts > 0], axis=0)[:, 0]
        sample = replace(tally(found, np.ones(len(found), np.int64), name_of), occasions=len(names))
        return one_sample(sample, f"presences, from {layout}", reading)

    def counts_of(i: int) -> tuple[NDArray[np.intp], NDArray[np.int64]]:
        entries = order[bounds[i] : bounds[i + 1]]
        if fault := first_fault(counts[entries]):
            entry = entries[fault[0]]
            raise ValueError(f"the count of class {classes[entry]} is {counts[entry].item()!r}: {fault[1]}.")
        return index[entries], counts[entries].astype(np.int64)

    return count_samples(names, len(present), counts_of, layout, reading, name_of)
