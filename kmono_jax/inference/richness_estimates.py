"""The richness kernels on many samples at once, in float64."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.data import Abundances
from kmono_jax.inference.datasets import as_datasets
from kmono_jax.inference.execution import compiled, in_chunks, pad_cells
from kmono_jax.inference.richness_options import RichnessOptions
from kmono_jax.kernels.hypothesis import UNLIMITED
from kmono_jax.kernels.richness import OrderEstimates, empirical_richness, fitted_richness
from kmono_jax.kernels.richness_classical import CLASSICAL, RARE
from kmono_jax.kernels.richness_fits import fit_orders
from kmono_jax.kernels.richness_selection import Richness, parsimonious_richness, richness_at

MAX_FITTED_CELLS = 1024


class Estimates(NamedTuple):
    """NumPy arrays with one row for each sample."""

    table: OrderEstimates
    chosen: Richness
    others: dict[str, Any]


def estimate_samples(samples: Sequence[Abundances], degrees: NDArray[Any], options: RichnessOptions) -> Estimates:
    """The estimates at the tested `degrees`, or at the fixed k."""
    window = None if options.estimator == "least_squares" else RARE
    data = as_datasets([as_fitted(sample, options) for sample in samples], window=window, k_max=options.k_max)
    parts = [estimate_rows(group.counts, group.lumped, degrees[group.places], options) for group in data.groups]
    return jax.tree.map(lambda *leaves: data.gather(list(leaves)), *parts)


def estimate_rows(
    counts: NDArray[np.float64], lumped: NDArray[np.int32], degrees: NDArray[Any], options: RichnessOptions
) -> Estimates:
    """The same for dense rows, which must hold the whole support if they are to be fitted."""
    fits = _fit_rows(counts, lumped, options.k_max) if options.estimator == "least_squares" else ()
    width = max(options.k_max + 1, RARE)
    first = np.column_stack([pad_cells(counts[:, :width], width), counts[:, width:].sum(axis=1)])
    degrees = np.full(len(counts), options.k or degrees, np.int32)
    kernel = partial(
        _estimate_rows, options.alpha, options.confidence, k_max=options.k_max, selection=options.selection
    )
    return in_chunks(kernel, first, lumped, degrees, *fits, most=512, least=8)


def as_fitted(sample: Abundances, options: RichnessOptions) -> Abundances:
    """The sample, with a very long tail lumped if it is to be fitted."""
    if options.estimator != "least_squares" or sample.largest <= MAX_FITTED_CELLS:
        return sample
    return Abundances.from_frequencies(enumerate(sample.cells(MAX_FITTED_CELLS).tolist(), 1), lumped=True)


def lumped_cell(sample: Abundances) -> int:
    return min((sample.lumped_at or UNLIMITED + 1) - 1, UNLIMITED)


def number(value: Any) -> float | None:
    """None in place of NaN."""
    return float(value) if math.isfinite(value) else None


@partial(compiled, static_argnames=("k_max", "selection"))
def _estimate_rows(alpha: Array, confidence: Array, *rows: Array, k_max: int, selection: str) -> Estimates:
    def one(counts: Array, lumped: Array, degree: Array, *fits: Array) -> Estimates:
        table = fitted_richness(counts.sum(), *fits) if fits else empirical_richness(counts, k_max, lumped=lumped)
        if selection == "parsimonious":
            chosen = parsimonious_richness(counts, table, degree, alpha=alpha, confidence=confidence, lumped=lumped)
        else:
            # A fixed order is not lowered to clear a lumped cell: the table has it as undefined.
            limit = None if selection == "fixed" else lumped
            chosen = richness_at(counts, table, degree, confidence=confidence, lumped=limit)
        others = {name: kernel(counts, lumped=lumped).estimate for name, kernel in CLASSICAL.items()}
        return Estimates(table, chosen, others)

    return jax.vmap(one)(*rows)


def _fit_rows(counts: NDArray[np.float64], lumped: NDArray[np.int32], k_max: int) -> tuple[Any, Any]:
    """The start of each row's fit at every order, and the fits' statuses."""
    open_ended = lumped < counts.shape[1]
    pmfs, status = np.zeros((len(counts), k_max, k_max)), np.zeros((len(counts), k_max), np.int32)
    for rows, last in ((~open_ended, ()), (open_ended, (lumped[open_ended],))):
        if rows.any():
            kernel, most = partial(_fit_orders, k_max=k_max), 2**14 // counts.shape[1]
            pmfs[rows], status[rows] = in_chunks(kernel, counts[rows], *last, most=most)
    return pmfs, status


@partial(compiled, static_argnames="k_max")
def _fit_orders(counts: Array, lumped: Array | None = None, *, k_max: int) -> tuple[Array, Array]:
    return fit_orders(counts, k_max, lumped=lumped)
