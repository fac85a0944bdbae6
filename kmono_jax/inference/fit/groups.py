"""Running the least-squares kernels on a group of data sets of one width."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.inference.datasets import Group
from kmono_jax.inference.fit.reading import MAX_CELLS
from kmono_jax.inference.shapes import spline_mixture, spline_weights
from kmono_jax.kernels.least_squares import fit_batch, fit_by_gradient
from kmono_jax.kernels.least_squares.sizes import lanes_on
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.status import Status
from kmono_jax.kernels.support.device import Device
from kmono_jax.kernels.support.indexing import leaves_at
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import bucket, order_bucket, pad_cells
from kmono_jax.runtime.programs import compiled

MAX_KNOTS = 1024
SLOT_COUNTS = (64, 256, MAX_KNOTS)
LARGE_BATCH = 1024
FITS_PER_LANE = 30  # lanes idle at the end of each chunk, so the chunks of a large batch are long
FEW = 4
MOST_QUICK_CELLS = 256
SHORT = 64
VERY_SHORT = 8


class Options(NamedTuple):
    k: int
    normalize: bool
    gradient_steps: int


class Fits(NamedTuple):
    """A kernel's fit of each row. The pmf follows from the knots and weights, unless it is given `on_cells`."""

    knots: Any
    weights: Any
    gap: Any
    steps: Any
    status: Any
    loglik: Any = None
    on_cells: Any = None
    history: Any = None


def fit_exactly(group: Group, options: Options) -> Fits:
    """Start with few slots for knots, which is fast, and redo with more the fits that ran out of them."""
    count, cells = group.counts.shape
    if cells <= SHORT:
        first, *later = [8, cells + 2] if count >= LARGE_BATCH else [cells + 2]
    else:
        first, *later = sorted({min(slots, cells + 2) for slots in SLOT_COUNTS})
    fit, slots = _solve(group, options, first), first
    for more in later:
        full = np.count_nonzero(fit.weights, axis=1) == slots
        redo, slots = np.flatnonzero((fit.status == Status.NOT_CONVERGED) & (full | (cells <= SHORT))), more
        if redo.size and cells > SHORT and group.lumped[0] == UNLIMITED:
            done, unchanged = _already_monotone(group.counts[redo], options.k)
            fit, redo = replaced(fit, redo[done], unchanged), redo[~done]
        if not redo.size:
            break
        fit = replaced(fit, redo, _solve(group.some(redo), options, slots))
    return fit


def fit_roughly(group: Group, options: Options) -> Fits:
    """Projected gradient alone. Its basis doubles until the steps leave the far half unused."""
    kernel = partial(
        _descend, options.k, options.normalize, k_max=order_bucket(options.k), steps=options.gradient_steps
    )
    for factor in (4, 8, 16, 32):
        cells = factor * group.counts.shape[1]
        size = chunk_rows(current(), len(group.counts), lanes_on(current(), cells, order_bucket(options.k), 1))
        fit = _run(kernel, group._replace(counts=pad_cells(group.counts, cells)), size)
        if fit.knots.max() < cells // 2 or cells >= MAX_CELLS:
            break
    return fit


def widened(fit: Fits, slots: int) -> Fits:
    return fit._replace(knots=pad_cells(fit.knots, slots), weights=pad_cells(fit.weights, slots))


def _solve(group: Group, options: Options, slots: int) -> Fits:
    """A large batch is worth a program of its own order; all others share one for each bucket of orders.

    A few short data sets take far less time to fit than their program takes to optimise, so theirs is compiled quickly.
    """
    (count, cells), device = group.counts.shape, current()
    large = count >= LARGE_BATCH and cells <= SHORT
    quick = count <= FEW and cells <= MOST_QUICK_CELLS and slots <= SHORT + 2 and not large
    if large and group.supports.max() <= VERY_SHORT and group.lumped[0] == UNLIMITED:
        group = group._replace(counts=group.counts[:, :VERY_SHORT])
    k_max = options.k if large else order_bucket(options.k)
    plan = {"k_max": k_max, "fixed": large, "slots": slots, "gradient_steps": options.gradient_steps, "device": device}
    program = partial(_fit_few if quick else _fit_many, **plan)
    lanes = lanes_on(device, group.counts.shape[1], k_max, slots)
    return _run(partial(program, options.k, options.normalize), group, chunk_rows(device, count, lanes, large))


def chunk_rows(device: Device, count: int, lanes: int, large: bool = False) -> int:
    """The rows of one call. There are few sizes, because each is another program."""
    if device.accelerator:
        return min(bucket(count), lanes)
    return FITS_PER_LANE * lanes if large else 1 if count <= FEW else lanes


def solve(
    k: Array, normalize: Array, counts: Array, lumped_at: Array | None = None, *, k_max: int, fixed: bool, **plan: Any
) -> Fits:
    fit = fit_batch(counts, k_max if fixed else k, k_max=k_max, normalize=normalize, lumped_at=lumped_at, **plan)
    return Fits(*fit[1:])


_PLAN = ("k_max", "fixed", "slots", "gradient_steps", "device")
_fit_many = compiled(solve, static_argnames=_PLAN)
_fit_few = compiled(solve, quick=True, static_argnames=_PLAN)


@partial(compiled, static_argnames="k_max")
def _descend(k: Array, normalize: Array, counts: Array, lumped_at: Array | None = None, **options: Any) -> Fits:
    fit = jax.vmap(lambda row, cell: fit_by_gradient(row, k, normalize=normalize, lumped_at=cell, **options))
    return Fits(*fit(counts, lumped_at)[1:])


def _run(kernel: Callable[..., Fits], group: Group, size: int) -> Fits:
    return run_spread(kernel, [group.counts] if group.lumped[0] == UNLIMITED else [group.counts, group.lumped], size)


def run_spread(kernel: Callable[..., Fits], rows: list[Any], size: int) -> Fits:
    """The chunks get equal shares of the rows, and are filled up with rows of zeros, which the solver skips."""
    count = len(rows[0])
    chunks = -(-count // size)
    chunk, place = np.divmod(np.arange(count), -(-count // chunks))
    places = chunk * size + place

    def spread(values: NDArray[Any]) -> NDArray[Any]:
        padded = np.zeros(((chunk[-1] + 1) * size, *values.shape[1:]), values.dtype)
        padded[places] = values
        return padded

    return leaves_at(in_chunks(kernel, *map(spread, rows), most=size, least=size), places)


def _already_monotone(counts: NDArray[np.float64], k: int) -> tuple[NDArray[np.bool_], Fits]:
    """The rows that are their own fit, which may have a knot in every cell. The loss bounds its own excess."""
    target = counts / counts.sum(axis=1, keepdims=True)
    weights = np.maximum(spline_weights(target, k), 0)
    weights /= weights.sum(axis=1, keepdims=True)
    error = spline_mixture(weights, k) - target
    done = np.abs(error).max(axis=1) <= 1e-14 * target.max(axis=1)
    knots, zeros = np.where(weights > 0, np.arange(counts.shape[1]), 0.0), np.zeros(len(counts), np.int32)
    fit = Fits(knots, weights, np.sum(error**2, axis=1), zeros, zeros + Status.OK)
    return done, leaves_at(fit, done)


def replaced(fit: Fits, rows: NDArray[np.intp], new: Fits) -> Fits:
    if rows.size:
        slots = max(fit.knots.shape[1], new.knots.shape[1])
        fit = widened(fit, slots)
        for values, better in zip(jax.tree.leaves(fit), jax.tree.leaves(widened(new, slots)), strict=True):
            values[rows] = better
    return fit
