"""The counts of a fit, checked and in groups that one program can take."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.datasets import Check, Datasets, Group, as_datasets
from kmono_jax.inference.validation import check_non_negative
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.runtime.padding import pad_cells

MAX_CELLS = 2**20


def read_for_fit(counts: Any, *, lumped: bool, truncated: bool, check: Check, by_bins: bool = False) -> Datasets:
    """A sample that cannot be used, among several, is a row of zeros. `cells` has the shape of the batch."""
    items = counts.values() if isinstance(counts, dict) else counts if isinstance(counts, list | tuple) else [counts]
    for item in items:
        _refuse_long(getattr(item, "largest", 0))
    data = as_datasets(counts, lumped=lumped, truncated=truncated, check=check, tolerant=True, by_bins=by_bins)
    groups = [group._replace(covariances=None) for group in data.groups]
    if len({group.truncated for group in groups if group.counts.any()}) > 1:
        raise ValueError("Some of these samples are truncated and some are not; fit the two kinds in separate calls.")
    return replace(data, groups=tuple(part for group in groups for part in _split_lumped(group)))


def as_given(values: Any, name: str) -> NDArray[np.float64]:
    array = check_non_negative(values, name)
    _refuse_long(array.shape[-1])
    return array


def in_any_unit(values: Any, name: str) -> NDArray[np.float64]:
    """For least squares, which reads only shares. A power of two changes no digit, and keeps the total finite."""
    array = as_given(values, name)
    return np.ldexp(array, -np.frexp(array.max(axis=-1, keepdims=True))[1])


def _refuse_long(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(
            f"counts has {cells:,} cells, past the limit of {MAX_CELLS:,} for a fit; sum the far cells into one "
            "and pass lumped=True."
        )


def _split_lumped(group: Group) -> Iterator[Group]:
    """Lumped data sets apart from the others, and padded to hold their lumped cell even if it is empty."""
    if group.truncated:
        yield group
        return
    needed = np.where(group.lumped < UNLIMITED, 2 ** np.ceil(np.log2(group.lumped + 1.0)), 0).astype(int)
    widths = np.unique(needed).tolist()
    for width in widths:
        part = group if len(widths) == 1 else group.some(needed == width)
        yield part._replace(counts=pad_cells(part.counts, max(width, group.counts.shape[1])))
