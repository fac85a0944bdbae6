"""The sampler for one pmf and size: alias tables, built here, unless they would be too large."""

import threading
from functools import lru_cache
from math import log
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from kmono_jax.kernels.random.sampling import Law
from kmono_jax.kernels.random.tables import CellTables, Rows, Tables

ENTRIES = 2**21  # every set of tables is padded to this, so that one program serves all
TAIL = 2.0**-36  # the most mass that is cut from either end of a binomial law
HELD_A_CELL = 8  # the numbers that either sampler keeps alive for each cell of a data set
_SHIFTS = np.arange(10)  # with more, a fine row's first term would underflow
_WORD = 2**32
_ALIGNMENT = 64  # bytes
_BUILDING = threading.Lock()  # the threads of a study all want the same tables

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
PreparedPmf = Tables | Law


def sampler_for(pmf: Floats, size: int, placement: jax.sharding.Sharding | None = None) -> PreparedPmf:
    """An argument for a compiled program. Which kind it is depends on the pmf and the size alone."""
    with _BUILDING:
        return _placed_tables(np.asarray(pmf, float).tobytes(), size, placement) or Law(np.float64(size), pmf)


@lru_cache(maxsize=4)
def _placed_tables(pmf: bytes, size: int, placement: jax.sharding.Sharding | None) -> Tables | None:
    return jax.device_put(tables_for(np.frombuffer(pmf), size), placement)


def tables_for(pmf: Floats, size: int) -> Tables | None:
    """The tables, in NumPy, or None where they would be too large. The pmf is taken in proportion to its sum."""
    if size >= 2**31:
        return None
    from_here = np.cumsum(pmf[::-1])[::-1]
    here, further = (x / np.where(from_here > 0, from_here, 1) for x in (pmf, np.append(from_here[1:], 0)))
    p = np.minimum(here, further)
    base, most = _likely(size, from_here / from_here[0])
    span = np.where(p > 0, most - base, 0)
    lowest, step, rows, bits = _layout(base, span, p, shift := _best_shift(base, span, p))
    sizes = ((rows << bits) * (p > 0)).T.ravel()
    if sizes.sum() > ENTRIES:
        return None

    starts = (np.cumsum(sizes) - sizes).reshape(-1, 2).T * (p > 0)
    # JAX shares the memory of an aligned array with a CPU, so the padding is never touched.
    memory = np.zeros(ENTRIES + _ALIGNMENT, np.uint32)
    entries = memory[-memory.ctypes.data % _ALIGNMENT // memory.itemsize :][:ENTRIES]
    for j in np.flatnonzero(p):
        coarse, fine = np.arange(rows[0, j]), np.arange(rows[1, j])
        laws = [(base[j] + (coarse << shift[j]), lowest[j] + step[j] * coarse), (fine, 0 * fine)]
        for (trials, first), start, width in zip(laws, starts[:, j], 1 << bits[:, j], strict=True):
            entries[start : start + len(trials) * width] = _alias_entries(_masses(trials, p[j], first, width))
    numbers: Any = np.array([base, span, shift, lowest, step, here > further, *starts, *bits], np.int32)
    cells = CellTables._make([*numbers[:6], Rows(numbers[6], numbers[8]), Rows(numbers[7], numbers[9])])
    return Tables._make([np.int32(size), cells, entries])


def _reach(variance: Floats) -> Floats:
    """A distance from its mean that a binomial passes with probability under `TAIL`, by Bernstein's inequality."""
    third = -log(TAIL) / 3
    return np.where(variance > 0, third + np.sqrt(third**2 + 6 * third * variance), 0)


def _likely(trials: Any, p: Floats) -> tuple[Ints, Ints]:
    mean = trials * p
    reach = _reach(mean * (1 - p))
    return np.maximum(np.floor(mean - reach), 0).astype(int), np.minimum(np.ceil(mean + reach), trials).astype(int)


def _layout(base: Ints, span: Ints, p: Floats, shift: Any) -> tuple[Ints, Ints, Ints, Ints]:
    """`CellTables.lowest` and `CellTables.step`, and the number of rows and their bits, each for [coarse, fine]."""
    last, step = span >> shift, np.floor(p * 2.0**shift).astype(int)
    trials = base + (last << shift)
    lowest = np.floor(base * p - _reach(trials * p * (1 - p))).astype(int)
    lowest = np.maximum(lowest, -step * last)
    fine = np.minimum(span + 1, 1 << shift)
    highest = [_likely(trials, p)[1] - step * last - lowest, _likely(fine - 1, p)[1]]
    return lowest, step, np.stack([last + 1, fine]), np.frexp(highest)[1].astype(int)


def _best_shift(base: Ints, span: Ints, p: Floats) -> Ints:
    return np.left_shift(*_layout(base, span, p, _SHIFTS[:, None])[2:]).sum(axis=0).argmin(axis=0)


def _masses(trials: Ints, p: float, first: Ints, width: int) -> Ints:
    """Each row's binomial law at `width` values from `first`, in whole 2^-32s that sum to one."""
    values = first[:, None] + np.arange(width, dtype=float)
    ratios = np.maximum(trials[:, None] - values + 1, 0) * (p / (1 - p)) / np.maximum(values, 1)
    ratios[values <= np.maximum(first, 0)[:, None]] = 1
    cumulative = np.cumsum(np.cumprod(ratios, axis=1) * (values >= 0), axis=1)
    masses = np.rint(cumulative * (_WORD / cumulative[:, -1:])).astype(int)
    masses[:, 1:] -= masses[:, :-1]
    return masses


def _alias_entries(masses: Ints) -> Ints:
    """Walker's tables for all rows at once, in exact arithmetic.

    Light columns are filled from the heavy ones in order. A heavy one that gives too much is filled from the next.
    Each row's surpluses and shortfalls cancel, so sums that run over all rows never pair columns of two.
    """
    width, masses = masses.shape[1], masses.ravel()
    columns, excess = np.arange(len(masses)) & (width - 1), masses - _WORD // width
    light, heavy = np.flatnonzero(excess < 0), np.flatnonzero(excess > 0)
    needed, spare = np.append(0, np.cumsum(-excess[light])), np.cumsum(excess[heavy])
    overdrawn = needed[np.searchsorted(needed, spare)] - spare
    entries = columns.copy()
    entries[light] = masses[light] * width + columns[heavy[np.searchsorted(spare, needed[:-1], "right")]]
    short = np.flatnonzero(overdrawn)
    entries[heavy[short]] = _WORD - overdrawn[short] * width + columns[heavy[short + 1]]
    return entries
