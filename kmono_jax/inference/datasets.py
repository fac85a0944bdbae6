"""Whatever holds counts (one data set, a batch, a ragged list, Abundances) as padded groups of rows."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.checks import MAX_DENSE_CELLS, flag
from kmono_jax.inference.validation import check_counts
from kmono_jax.kernels.methods.hypothesis import UNLIMITED
from kmono_jax.runtime.padding import bucket, compress, order_bucket, pad_cells

Check = Callable[[Any, str], NDArray[np.float64]]


class Group(NamedTuple):
    """Data sets of one width: their places in the flattened batch, their cells and their lumped cells."""

    places: NDArray[np.intp]
    counts: NDArray[np.float64]
    lumped: NDArray[np.int32]

    @property
    def supports(self) -> NDArray[np.intp]:
        """Each data set's tau + 1."""
        return self.counts.shape[1] - np.argmax(self.counts[:, ::-1] > 0, axis=1)


@dataclass(frozen=True)
class Datasets:
    """`shape` is the batch's. Each group is padded to the bucket of its own supports."""

    shape: tuple[int, ...]
    groups: tuple[Group, ...]

    def gather(self, parts: list[NDArray[Any]]) -> NDArray[Any]:
        """One array for each group, back in the batch's order and shape."""
        order = np.argsort(np.concatenate([group.places for group in self.groups]))
        return np.concatenate(parts)[order].reshape(self.shape + parts[0].shape[1:])

    @property
    def totals(self) -> NDArray[np.int64]:
        return self.gather([group.counts.sum(axis=1).astype(np.int64) for group in self.groups])

    @property
    def longest(self) -> int:
        return max(int(group.supports.max()) for group in self.groups)


def as_datasets(
    counts: Any,
    *,
    lumped: bool = False,
    window: int | None = None,
    k_max: int = 6,
    check: Check = check_counts,
) -> Datasets:
    """Validate and group. `Abundances` have their singletons in cell 0, and know their own lumped tail.

    With a window, the cells that tests up to `k_max` do not read are summed into one.
    """
    if isinstance(counts, Mapping):
        raise ValueError(
            "counts is a mapping, whose keys could be cells or classes; pass one count for each cell, "
            "tabulate(observations), Abundances.from_frequencies(mapping), or a list of samples."
        )

    lumped = flag(lumped, "lumped")

    def block(values: Any, name: str, first: int) -> tuple[tuple[int, ...], Group]:
        if isinstance(values, Abundances):
            end = values.lumped_at or (values.largest if lumped else UNLIMITED + 1)
            cells = max(values.largest, 1)
            values = values.cells(cells if window is None else min(cells, window + order_bucket(k_max) + 1))
            array, last = check(values, f"the cells of {name}"), min(end - 1, UNLIMITED)
        else:
            array = check(values, name)
            last = array.shape[-1] - 1 if lumped else UNLIMITED
        rows = compress(array.reshape(-1, array.shape[-1]), window, k_max)
        return array.shape[:-1], Group(first + np.arange(len(rows)), rows, np.full(len(rows), last, np.int32))

    if not _is_ragged(counts):
        shape, whole = block(counts, "counts", 0)
        return Datasets(shape, tuple(_regrouped([whole])))
    blocks = [block(item, f"counts[{i}]", i) for i, item in enumerate(counts)]
    if any(shape for shape, _ in blocks):
        raise ValueError("counts is a ragged list, so each of its items must be one data set, not a batch.")
    return Datasets((len(blocks),), tuple(_regrouped([group for _, group in blocks])))


def _is_ragged(counts: Any) -> bool:
    if not (isinstance(counts, list | tuple) or getattr(counts, "dtype", None) == np.dtype(object)):
        return False
    lengths = {len(item) if hasattr(item, "__len__") and getattr(item, "ndim", None) != 0 else None for item in counts}
    nested = isinstance(counts, np.ndarray) and counts.ndim == 1 and lengths != {None}
    return nested or len(lengths) > 1 or any(isinstance(item, Abundances) or hasattr(item, "iloc") for item in counts)


def _regrouped(blocks: list[Group]) -> Iterator[Group]:
    """Trailing zeros do not choose the bucket, so padding changes nothing, and one long tail pads no other."""
    by_width: dict[int, list[Group]] = {}
    for block in blocks:
        supports = block.supports
        if supports.max() > MAX_DENSE_CELLS:
            raise ValueError(
                f"counts has {supports.max():,} cells, past the limit of {MAX_DENSE_CELLS:,}; keep to the first "
                "cells with window=20 (--window 20)."
            )
        distinct, kind = np.unique(supports, return_inverse=True)
        widths = np.array([bucket(support) for support in distinct])[kind]
        for width in np.unique(widths).tolist():
            chosen = widths == width
            cells = pad_cells(block.counts[chosen, :width], width)
            by_width.setdefault(width, []).append(Group(block.places[chosen], cells, block.lumped[chosen]))
    for parts in by_width.values():
        yield Group(*map(np.concatenate, zip(*parts, strict=True)))
