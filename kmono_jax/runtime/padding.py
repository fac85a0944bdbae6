"""Padding sizes to a few buckets, so that a few programs serve them all."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def bucket(size: int, least: int = 16) -> int:
    """The power of two to which a size is padded."""
    return max(least, 1 << (int(size) - 1).bit_length())


def order_bucket(k: int) -> int:
    """The static stencil order that serves k, so that a sweep over k compiles once or twice."""
    return next(bound for bound in (6, 10, 16, max(k, 30)) if k <= bound)


def pad_cells(values: NDArray[Any], cells: int) -> NDArray[Any]:
    """Zeros appended on the last axis."""
    padded = np.zeros((*values.shape[:-1], cells), values.dtype)
    padded[..., : values.shape[-1]] = values
    return padded


def compress(values: NDArray[Any], window: int | None, k_max: int) -> NDArray[Any]:
    """Sum the cells that no row in the window reads into one, which changes no test."""
    kept = values.shape[-1] if window is None else window + order_bucket(k_max)
    if values.shape[-1] <= kept + 1:
        return values
    return np.concatenate([values[..., :kept], values[..., kept:].sum(axis=-1, keepdims=True)], axis=-1)
