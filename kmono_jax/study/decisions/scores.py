"""Scores of the values of `Tests`. Each sum is indexed by method, and then by hypothesis, degree or bin."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.kernels.degree import degree_of
from kmono_jax.kernels.methods.stages import Verdict
from kmono_jax.study.decisions.testers import ROUNDING
from kmono_jax.study.engine.scores import BinCount, Count

# Bin i ends at EDGES[i], and includes it: each power of ten that float32 holds, then each number of two digits.
EDGES = np.array(
    [float(f"1e{power}") for power in range(-37, -6)]
    + [float(f"{digits}e{power}") for power in range(-7, -1) for digits in range(10, 100)]
    + [1.0]
)


def _rejected(verdicts: list[Array]) -> Array:
    return jnp.stack(verdicts, axis=1) == Verdict.REJECT.value


def _rejected_so_far(verdicts: list[Array]) -> Array:
    return jax.lax.cummax(_rejected(verdicts).astype(jnp.int8), axis=2)


def _both_rejected(verdicts: list[Array]) -> Array:
    rejected = _rejected(verdicts)
    return rejected[:, :, None] & rejected[:, None]


def _failed(verdicts: list[Array]) -> Array:
    return jnp.stack(verdicts, axis=1) > Verdict.REJECT.value


def _degree_is(verdicts: list[Array]) -> Array:
    stacked = jnp.stack(verdicts, axis=1)
    degree, stalled = degree_of(stacked)
    return jax.nn.one_hot(jnp.where(stalled, -1, degree), stacked.shape[2] + 1, dtype=bool)


def _pvalue_bin(pvalues: list[Array]) -> Array:
    stacked = jnp.stack(pvalues, axis=1)
    bins = jnp.searchsorted(jnp.asarray(EDGES * ROUNDING, stacked.dtype), stacked, method="scan_unrolled")
    return jnp.where(jnp.isnan(stacked), len(EDGES), bins)


REJECTIONS = Count(_rejected)
SEQUENTIAL_REJECTIONS = Count(_rejected_so_far)
JOINT_REJECTIONS = Count(_both_rejected)
FAILURES = Count(_failed)
DEGREES = Count(_degree_is)
PVALUES = BinCount(_pvalue_bin, len(EDGES))
