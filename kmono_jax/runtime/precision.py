"""The precision in which programs run, and redoing in float64 what failed in float32."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Literal, TypeVar

import jax
import numpy as np
from numpy.typing import NDArray

DType = Literal["float64", "float32"]
Tree = TypeVar("Tree")


def computing_in(dtype: DType) -> AbstractContextManager[Any]:
    """The context in which to call a program. It holds in this thread only, and leaves JAX's global setting alone.

    In float32, JAX narrows each 64-bit argument on the host.
    """
    return jax.enable_x64(dtype == "float64")


def float64() -> AbstractContextManager[Any]:
    return computing_in("float64")


def redone_in_float64(results: Tree, failed: NDArray[np.bool_], redo: Callable[[NDArray[np.intp]], Tree]) -> Tree:
    """`results`, with the rows that failed computed again in float64. They keep their dtypes.

    Args:
        results: a pytree of arrays that share a first axis.
        failed: one flag for each row.
        redo: takes the numbers of the failed rows, and gives the results for just those. It runs under `float64()`.
    """
    rows = np.flatnonzero(failed)
    if not rows.size:
        return results
    with float64():
        better = jax.device_get(redo(rows))

    def mended(old: Any, new: Any) -> NDArray[Any]:
        values = np.array(old)
        values[rows] = new
        return values

    return jax.tree.map(mended, results, better)
