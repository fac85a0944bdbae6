"""Mixtures of a few atoms, listed cell by cell."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from jax import Array

from kmono_jax.inference.results import Floats, Ints
from kmono_jax.kernels.fits.result import mixture_head
from kmono_jax.kernels.operators import spline_mixture
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.shapes.mixture import MixtureShape
from kmono_jax.kernels.support.device import CACHED_ELEMENTS
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import bucket, pad_cells
from kmono_jax.runtime.programs import compiled

_SHORT = 16
# The pmf of a mixture shape has no end. It is listed until this much mass is left.
NEGLIGIBLE_MASS = 1e-10


def _by_sums(k: int, weights: Array) -> Array:
    return spline_mixture(weights, k)


def _splines_written_out(k: int, cells: int, knots: Array, weights: Array) -> Array:
    return mixture_head(KMonotone(k), knots, weights, cells)


_summed = compiled(_by_sums, static_argnums=0)
_splines = compiled(_splines_written_out, static_argnums=(0, 1))
_mixtures = compiled(mixture_head, static_argnames="cells")


def list_splines(k: int, knots: Floats, weights: Floats, data_cells: Ints, cells: int) -> Floats:
    """The first cells of each row's mixture. Each row costs only as much as its own last knot asks for."""
    values = np.zeros((len(knots), cells))
    # Long data may have many knots on their cells, which cumulative sums serve. The others are few, but may be far.
    widths = np.where(data_cells > _SHORT, _power_of_two(data_cells), 0)
    for width in np.unique(widths[widths > 0]).tolist():
        rows = widths == width
        near = by_knot(knots[rows], weights[rows], width)
        values[rows, :width] = _in_rows(partial(_summed, k), width, near)[:, :cells]

    others = (weights > 0) & (knots >= widths[:, None])
    knots, weights = _packed(others, knots, weights)
    reach = np.zeros(len(knots), int) + bucket(cells)
    if cells > _SHORT:
        reach = np.minimum(reach, _SHORT * _power_of_two((knots.max(axis=1) + 1) / _SHORT, base=8))
    for width in np.unique(reach[weights.any(axis=1)]).tolist():
        rows = slice(None) if np.all(reach == width) else reach == width
        values[rows, :width] += _in_rows(partial(_splines, k, width), width, knots[rows], weights[rows])[:, :cells]
    return values


def list_mixtures(shape: MixtureShape, atoms: Floats, weights: Floats, cells: int) -> Floats:
    atoms, weights = _packed(weights > 0, atoms, weights)
    return _in_rows(partial(_mixtures, shape, cells=bucket(cells)), bucket(cells), atoms, weights)[:, :cells]


def cells_of_mixtures(shape: MixtureShape, atoms: Floats, weights: Floats, most: int) -> int:
    """How many cells hold all but a negligible mass of every row; past `most`, any larger number."""
    cells = _SHORT
    while cells <= 8 * most:
        left = weights.sum(axis=1, keepdims=True) - np.cumsum(list_mixtures(shape, atoms, weights, cells), axis=1)
        if not (unfinished := left[:, -1] > NEGLIGIBLE_MASS).any():
            return 1 + int(np.count_nonzero(left > NEGLIGIBLE_MASS, axis=1).max(initial=0))
        atoms, weights, cells = atoms[unfinished], weights[unfinished], 8 * cells
    return cells


def by_knot(knots: Floats, weights: Floats, cells: int) -> Floats:
    """The weights of the knots below `cells`, each in its cell."""
    listed = np.zeros((len(knots), cells))
    row, slot = np.nonzero((weights > 0) & (knots < cells))
    listed[row, knots[row, slot].astype(np.intp)] = weights[row, slot]
    return listed


def _packed(wanted: Any, atoms: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """The wanted atoms and their weights, in as few slots as a program has."""
    atoms, weights = np.where(wanted, atoms, 0), np.where(wanted, weights, 0)
    if atoms.shape[1] == 8:
        return atoms, weights
    slots = bucket(np.count_nonzero(wanted, axis=1).max(), 8)
    order = np.argsort(~wanted, kind="stable")[:, :slots]
    return pad_cells(np.take_along_axis(atoms, order, 1), slots), pad_cells(
        np.take_along_axis(weights, order, 1), slots
    )


def _power_of_two(values: Any, base: int = 2) -> Ints:
    """The least power of the base, itself a power of two, that is at least each value."""
    return (base ** np.ceil(np.log2(np.maximum(values, 1)) / np.log2(base))).astype(int)


def _in_rows(kernel: Callable[..., Any], cells: int, *rows: Floats) -> Floats:
    """Calls of one size, so that no number of rows compiles anew."""
    size = min(current().batch(32 * cells), max(CACHED_ELEMENTS // cells, 1))
    return in_chunks(kernel, *rows, most=size, least=size)
