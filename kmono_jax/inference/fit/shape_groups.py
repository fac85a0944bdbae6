"""Running the kernel of `fit_shape` on groups of data sets."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.inference.datasets import Datasets, Group
from kmono_jax.inference.fit.groups import FEW, LARGE_BATCH, MAX_KNOTS, SHORT, Fits, chunk_rows, replaced, run_spread
from kmono_jax.inference.testing.shapes import padded_rows
from kmono_jax.kernels.fits.descent import ProjectedGradient
from kmono_jax.kernels.fits.fit import fit_shape_batch
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.shapes.mixture import MixtureShape
from kmono_jax.kernels.solvers.mixtures.newton import lanes_for
from kmono_jax.kernels.solvers.mixtures.posing import LossName
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import bucket, order_bucket, pad_cells
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.programs import compiled

_HELD_A_DESCENT = 2**14  # numbers, however short the data, by what the GPU compiler reports

FEW_SLOTS = (8, 12)
PILOT = 32  # rows
SLOT_COUNTS = (18, 64, 256, MAX_KNOTS)


class Request(NamedTuple):
    """What is to be fitted, and how. `descent` is None for the exact solver."""

    shape: Shape
    loss: LossName
    cell_weights: NDArray[np.float64] | None = None
    descent: ProjectedGradient | None = None
    dtype: DType = "float64"


def fit_groups(data: Datasets, request: Request) -> tuple[Datasets, list[Fits]]:
    """The data in groups whose cells end alike, and the fits of each group."""
    groups = tuple(part for group in data.groups for part in _by_end(group, data, request))
    if request.descent is not None:
        fit = _fit_by_descent
    else:
        fit = _fit_atoms if isinstance(request.shape, KMonotone | MixtureShape) else _fit_rows
    fits = [fit(group, _own_end(group, data, request), request) for group in groups]
    return replace(data, groups=groups), fits


def _ends(group: Group, data: Datasets, request: Request) -> NDArray[Any]:
    """For each data set, the first cell that its loss does not read by itself."""
    assert data.cells is not None
    given = data.cells[group.places]
    if not isinstance(request.shape, KMonotone | MixtureShape):
        return given
    has_cell_for_rest = request.cell_weights is not None or isinstance(request.shape, MixtureShape)
    if request.loss == "squares" and has_cell_for_rest:
        return np.minimum(group.lumped, given)
    return group.lumped


def _own_end(group: Group, data: Datasets, request: Request) -> int:
    return int(_ends(group, data, request)[0])


def _by_end(group: Group, data: Datasets, request: Request) -> Iterator[Group]:
    """The rows of one call share their end."""
    ends = _ends(group, data, request)
    distinct = np.unique(ends).tolist()
    for end in distinct:
        part = group if len(distinct) == 1 else group.some(ends == end)
        reads_end = not group.truncated and isinstance(request.shape, KMonotone | MixtureShape)
        needed = 0 if end == UNLIMITED else bucket(end + reads_end)
        yield part._replace(counts=pad_cells(part.counts, max(needed, part.counts.shape[1])))


def _fit_atoms(group: Group, end: int, request: Request) -> Fits:
    """Start with few slots for atoms, which is fast, and redo with more the fits that ran out of them."""
    count, cells = group.counts.shape
    occupied, large = None, count >= LARGE_BATCH and cells <= SHORT
    if cells > SHORT and end == UNLIMITED and not group.truncated and request.loss == "likelihood":
        occupied = bucket(np.count_nonzero(group.counts, axis=1).max() + 1) - 1
    most = min((occupied or cells) + 2, MAX_KNOTS)
    slot_counts = sorted({min(slots, most) for slots in SLOT_COUNTS})

    def solve(counts: NDArray[np.float64], slots: int) -> Fits:
        device, is_large = current(), large and len(counts) >= LARGE_BATCH
        lanes = lanes_for(device, cells, cells, slots)
        # Rows that list only their own occupied cells cannot share a call.
        size = 1 if occupied else chunk_rows(device, len(counts), lanes, is_large)
        plan = {"slots": slots, "occupied": occupied, "device": device}
        program = _fit_few if len(counts) <= FEW and cells <= SHORT else _fit_many
        return run_spread(_call(program, request, group.truncated, end, cells, is_large, **plan), [counts], size)

    if large:
        # A step costs as the square of the slots, so a few rows first show how many most of the others will need.
        pilot = solve(group.counts[:: count // PILOT][:PILOT], slot_counts[0])
        atoms = np.quantile(np.count_nonzero(pilot.weights > 0, axis=1), 0.75)
        needed = 1 + atoms * (2 if isinstance(request.shape, MixtureShape) else 1)  # its search holds pairs
        slot_counts = [slots for slots in FEW_SLOTS if slots >= needed][:1] + slot_counts

    first, *later = slot_counts
    fit = solve(group.counts, first)
    for slots in later:
        if not (redo := np.flatnonzero(fit.status == Status.NOT_CONVERGED)).size:
            break
        fit = replaced(fit, redo, solve(group.counts[redo], slots))
    return fit


def _fit_rows(group: Group, end: int, request: Request) -> Fits:
    """Every cell given is a real one, so the kernel takes them as truncated data. No row reads a lumped one."""
    if not group.counts.any():
        nothing, rows = np.full(len(group.counts), np.nan), np.zeros((len(group.counts), 0))
        status = np.full(len(rows), Status.INVALID_INPUT, np.int32)
        loglik = nothing if request.loss == "likelihood" else None
        return Fits(rows, rows, nothing, 0 * status, status, loglik, np.nan * group.counts)
    cells, device = group.counts.shape[1], current()
    is_lumped = not group.truncated and group.lumped[0] < UNLIMITED
    shape = padded_rows(request.shape, end, cells, group.histogram, is_lumped)
    frame = 4 * cells * cells
    size = 1 if len(group.counts) <= FEW else device.batch(8 * frame, streamed=frame)
    kernel = _call(_fit_many, request._replace(shape=shape), True, end, cells, device=device)
    return in_chunks(kernel, group.counts, most=size, least=min(size, 8))


def _fit_by_descent(group: Group, end: int, request: Request) -> Fits:
    assert request.descent is not None
    descent, (count, cells) = request.descent, group.counts.shape
    knots = cells + SHORT
    held = 32 * knots + 4 * descent.steps + _HELD_A_DESCENT
    size = 1 if count <= FEW else current().batch(held, streamed=2 * knots)
    rows = [group.counts]
    if descent.start is not None:
        start = descent.start.reshape(-1, descent.start.shape[-1])
        start = start[group.places] if len(start) > 1 else np.repeat(start, count, axis=0)
        rows.append(pad_cells(start, bucket(start.shape[1])))
    kernel = _call(_fit_many, request, group.truncated, end, cells, descent=replace(descent, start=None))
    fit = in_chunks(kernel, *rows, most=size, least=min(size, 8), dtype=request.dtype)
    weights = fit.weights.astype(np.float64)
    return fit._replace(knots=fit.knots.astype(np.float64), weights=weights / weights.sum(axis=1, keepdims=True))


def _call(
    program: Any, request: Request, truncated: bool, end: int, cells: int, large: bool = False, **plan: Any
) -> Any:
    """The program as a function of a chunk of rows. A large batch is worth a program of its own order."""
    shape, weights = request.shape, request.cell_weights
    if isinstance(shape, KMonotone):
        shape = KMonotone(np.int32(shape.k), None, shape.k if large else order_bucket(shape.k))
    if weights is not None:
        weights = np.pad(weights, (0, max(cells - len(weights), 0)), mode="edge")[:cells]
    return partial(program, shape, weights, np.int32(end), loss=request.loss, truncated=truncated, **plan)


def solve(
    shape: Shape,
    cell_weights: Array | None,
    end: Array,
    counts: Array,
    start: Array | None = None,
    *,
    loss: LossName,
    truncated: bool,
    descent: ProjectedGradient | None = None,
    **plan: Any,
) -> Fits:
    solver: Any = "exact" if descent is None else replace(descent, start=start)
    data: dict[str, Any] = {"cell_weights": cell_weights, "lumped_at": end, "truncated": truncated}
    fit = fit_shape_batch(counts, shape, loss=loss, solver=solver, **data, **plan)
    loglik, on_cells = fit.loglik if loss == "likelihood" else None, fit.pmf if truncated else None
    return Fits(fit.atoms, fit.weights, fit.gap, fit.steps, fit.status, loglik, on_cells, fit.history)


_PLAN = ("loss", "truncated", "slots", "occupied", "device")
_fit_many = compiled(solve, static_argnames=_PLAN)
_fit_few = compiled(solve, quick=True, static_argnames=_PLAN)
