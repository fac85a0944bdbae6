"""Decisions alone, for callers that need no p-values."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.kernels.methods import as_method
from kmono_jax.kernels.methods.decisions import decide
from kmono_jax.kernels.methods.hypothesis import Hypothesis, Method
from kmono_jax.kernels.operators import UNLIMITED, pascal_rows
from kmono_jax.kernels.random.keys import key_of
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import order_bucket
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed, key_words


def run_decisions(
    counts: NDArray[np.float64],
    numbers: NDArray[np.intp],
    method: Method,
    seed: Seed,
    tests: Hypothesis,
    stream: int = 0,
    *,
    sequential: bool = False,
) -> Any:
    """The `Verdict` on each padded row at each order. A row's draws follow from the seed, its number and the stream."""
    device, cells, words = current(), counts.shape[1], key_words(seed)
    method = as_method(method).for_totals(float(counts.sum(axis=1).max()))

    def kernel(numbers: Any, counts: Any) -> Array:
        plan = current().stage_sizes(counts.itemsize)
        return _decide_rows(method, words, stream, tests, numbers, counts, sequential=sequential, **plan)

    most = device.batch(8 * (cells + len(tests.k)), streamed=2 * cells)
    return in_chunks(kernel, numbers, counts, most=most, least=512)


@partial(compiled, static_argnames=("sequential", "chunk_elements", "most_held"))
def _decide_rows(
    method: Method, words: Array, stream: Array, tests: Hypothesis, numbers: Array, counts: Array, **plan: Any
) -> Array:
    return decide(jax.vmap(lambda number: key_of(words, number, stream))(numbers), counts, tests, method, **plan)


def hypotheses_for(
    ks: Sequence[int], alpha: float, window: int | None, lumped: int = UNLIMITED, dtype: DType = "float64"
) -> Hypothesis:
    """`Hypothesis.stack` in NumPy, to pass to a compiled `decide`. It compiles nothing."""
    options = np.array(alpha, dtype), np.int32(UNLIMITED if window is None else window), np.int32(lumped)
    stencils = np.array(pascal_rows(order_bucket(max(ks))), dtype)[list(ks)]
    return Hypothesis._make([np.array(ks, np.int32), stencils, *(np.full(len(ks), option) for option in options)])
