"""The richness kernels on many samples at once, in float64."""

import math
from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.data import Abundances
from kmono_jax.inference.richness.options import RichnessOptions
from kmono_jax.kernels.methods.hypothesis import UNLIMITED
from kmono_jax.kernels.richness import OrderEstimates, empirical_richness, fitted_richness
from kmono_jax.kernels.richness.arithmetic import with_standard_error
from kmono_jax.kernels.richness.averaged import Averaged, averaged_richness
from kmono_jax.kernels.richness.bounds import chao1_interval
from kmono_jax.kernels.richness.classical import CLASSICAL, FOR_UNEVEN
from kmono_jax.kernels.richness.curve import sample_coverage
from kmono_jax.kernels.richness.families import MIXTURES, Mixtures, mixtures
from kmono_jax.kernels.richness.occasions import BY_OCCASIONS
from kmono_jax.kernels.richness.selection import Richness, parsimonious_richness, richness_at
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import pad_cells
from kmono_jax.runtime.precision import DType, computing_in
from kmono_jax.runtime.programs import compiled

# The estimate reads only the start of a fit, which abundances further out than this barely move.
MAX_FITTED_CELLS = 4096
OTHERS = CLASSICAL | FOR_UNEVEN
HELD_A_SAMPLE = 4 * MIXTURES
_MOST_ROWS = 4096  # a lone sample is padded to a whole batch
_mixtures = compiled(mixtures, quick=True)

Fits = tuple[NDArray[Any], ...]
Floats = NDArray[np.float64]


class FirstFrequencies(NamedTuple):
    """One row for each sample: all the cells that are read, with one for the rest."""

    counts: Floats
    lumped: NDArray[np.int32]

    @classmethod
    def of(cls, samples: Sequence[Abundances], options: RichnessOptions) -> "FirstFrequencies":
        width = max(options.estimated_cells, min(options.tested_cells or 0, max(s.largest for s in samples)))
        # Looking up the few cells is far quicker than passing over each sample's long tail.
        first = np.array([[sample.frequencies.get(j, 0) for j in range(1, width)] for sample in samples], float)
        counts = np.column_stack([first, [sample.observed for sample in samples] - first.sum(axis=1)])
        return cls(counts, np.array(list(map(lumped_cell, samples)), np.int32))


class Estimates(NamedTuple):
    """Arrays with one row for each sample. "Limits" are the estimate, the ends of its interval and its bound."""

    table: Any  # the estimates and their errors, by order
    chosen: Any  # the fields of `Richness`
    averaged: Any  # limits
    averaged_error: Any
    mixture: Any  # limits
    chao: Any  # the ends of the intervals of Chao1 and Chao2
    others: Any  # the sample coverage, and then the estimates of `OTHERS` and `BY_OCCASIONS`


def estimate_samples(
    samples: Sequence[Abundances], cells: FirstFrequencies, degrees: NDArray[Any], options: RichnessOptions
) -> Estimates:
    """All the estimates of each sample, at its tested degree. That is -1 where a test failed."""
    fits = fit_orders(list(map(shortened, samples)), options.k_max) if options.fits else ()
    columns: Fits = cells.counts, cells.lumped, individuals_of(samples), degrees, *fits
    occasions, parts, places = np.array([sample.occasions or 0 for sample in samples], float), [], []
    for shared in np.unique(occasions).tolist():
        places.append(np.flatnonzero(occasions == shared))
        parts.append(estimate_rows(options, shared or None, *(column[places[-1]] for column in columns)))
    order = np.argsort(np.concatenate(places))
    return jax.tree.map(lambda *leaves: np.concatenate(leaves)[order], *parts)


def estimate_rows(
    options: RichnessOptions,
    occasions: float | None,
    counts: Floats,
    lumped: NDArray[np.int32],
    totals: Floats,
    degrees: NDArray[Any],
    *fits: NDArray[Any],
) -> Estimates:
    """`estimate_samples` for dense rows that share their number of occasions."""
    settings = options.alpha, options.confidence, options.k or 0, occasions, mixture_table(occasions)
    kernel = partial(_estimate_rows, *settings, k_max=options.k_max, selection=options.selection)
    # One shape for any number of samples: the rounding of a product depends on it, and a sample's result must not.
    size = min(samples_at_once(), _MOST_ROWS)
    rows: Fits = _read_cells(counts, options), lumped, totals, degrees.astype(np.int32), *fits
    return in_chunks(kernel, *rows, most=size, least=size)


def individuals_of(samples: Sequence[Abundances]) -> Floats:
    """NaN where a lumped tail hides the number."""
    return np.array([math.nan if sample.lumped_at else sample.individuals for sample in samples], float)


def monotone_rows(
    counts: Floats, lumped: int, degrees: NDArray[Any], fits: Fits, options: RichnessOptions
) -> tuple[OrderEstimates, Richness]:
    """The k-monotone estimates alone, for dense rows at their tested `degrees` or the fixed k."""
    degrees = np.full(len(counts), options.k or degrees, np.int32)
    settings = options.alpha, options.confidence, np.int32(lumped)
    kernel = partial(_monotone_rows, *settings, k_max=options.k_max, selection=options.selection)
    most = current().batch(64 * options.estimated_cells, streamed=2 * options.estimated_cells)
    return in_chunks(kernel, _read_cells(counts, options), degrees, *fits, most=most, least=512)


def samples_at_once(dtype: DType = "float64") -> int:
    """How many samples this device weighs the mixtures for in one go."""
    return current().batch(HELD_A_SAMPLE, streamed=MIXTURES // 8, itemsize=np.dtype(dtype).itemsize)


@lru_cache(maxsize=16)
def mixture_table(occasions: float | None, dtype: DType = "float64") -> Mixtures:
    with computing_in(dtype):
        return jax.device_get(_mixtures(np.array(1 / (occasions or math.inf), dtype)))


def fit_orders(batch: Any, k_max: int, *, lumped: bool = False) -> Fits:
    """The start of each data set's fit at every order, and the status of each fit."""
    from kmono_jax.inference.fit import fit_monotone  # the solvers take long to import, and few estimates need them

    fits = [fit_monotone(batch, k, lumped=lumped, gradient_steps=0) for k in range(1, k_max + 1)]
    status = np.where(np.column_stack([fit.converged for fit in fits]), Status.OK, Status.NOT_CONVERGED)
    return np.stack([fit.head(k_max) for fit in fits], axis=1), status.astype(np.int32)


def shortened(sample: Abundances) -> Abundances:
    """The sample as it is fitted: with a very long tail lumped."""
    if sample.largest <= MAX_FITTED_CELLS:
        return sample
    return Abundances.from_frequencies(enumerate(sample.cells(MAX_FITTED_CELLS).tolist(), 1), lumped=True)


def lumped_cell(sample: Abundances) -> int:
    return min((sample.lumped_at or UNLIMITED + 1) - 1, UNLIMITED)


def number(value: Any) -> float | None:
    """None in place of NaN."""
    return float(value) if math.isfinite(value) else None


def _read_cells(counts: Floats, options: RichnessOptions) -> Floats:
    last = options.estimated_cells - 1
    return np.column_stack([pad_cells(counts[:, :last], last), counts[:, last:].sum(axis=1)])


def _table(counts: Array, lumped: Array, fits: Sequence[Array], k_max: int) -> OrderEstimates:
    if fits:
        return fitted_richness(counts.sum(), *fits, lumped=lumped)
    return empirical_richness(counts, k_max, lumped=lumped)


def _table_that_follows_the_counts(counts: Array, lumped: Array, fits: Sequence[Array], k_max: int) -> OrderEstimates:
    """`_table`, with a gradient. The fits were made beforehand, so they borrow that of the empirical estimates."""
    if not fits:
        return _table(counts, lumped, fits, k_max)
    fitted = _table(jax.lax.stop_gradient(counts), lumped, fits, k_max)
    empirical = jnp.nan_to_num(empirical_richness(counts, k_max).estimate)
    return fitted._replace(estimate=fitted.estimate + (empirical - jax.lax.stop_gradient(empirical)))


def _choose(selection: str, counts: Array, table: OrderEstimates, degree: Array, alpha: Array, **rest: Any) -> Richness:
    if selection == "parsimonious":
        return parsimonious_richness(counts, table, degree, alpha=alpha, **rest)
    # A fixed order is not lowered to clear a lumped cell: the table has it as undefined.
    return richness_at(counts, table, degree, **(rest | {"lumped": None} if selection == "fixed" else rest))


@partial(compiled, static_argnames=("k_max", "selection"))
def _monotone_rows(
    alpha: Array, confidence: Array, lumped: Array, *rows: Array, k_max: int, selection: str
) -> tuple[OrderEstimates, Richness]:
    def one(counts: Array, degree: Array, *fits: Array) -> tuple[OrderEstimates, Richness]:
        table = _table(counts, lumped, fits, k_max)
        return table, _choose(selection, counts, table, degree, alpha, confidence=confidence, lumped=lumped)

    return jax.vmap(one)(*rows)


# It spends its time in library products, so optimising would buy little.
@partial(compiled, quick=True, static_argnames=("k_max", "selection"))
def _estimate_rows(
    alpha: Array,
    level: Array,
    k: Array,
    occasions: Array | None,
    families: Mixtures,
    *rows: Array,
    k_max: int,
    selection: str,
) -> Estimates:
    def one(counts: Array, lumped: Array, total: Array, degree: Array, *fits: Array) -> Estimates:
        given = {"confidence": level, "lumped": lumped}

        def averaged(counts: Array) -> Averaged:
            table = _table_that_follows_the_counts(counts, lumped, fits, k_max)
            monotone = parsimonious_richness(counts, table, degree, alpha=alpha, **given)
            return averaged_richness(counts, monotone, occasions=occasions, families=families, **given)

        both, error = with_standard_error(averaged, counts)
        table = _table(counts, lumped, fits, k_max)
        chosen = _choose(selection, counts, table, k if selection == "fixed" else degree, alpha, **given)
        others = [sample_coverage(counts, total=total, occasions=occasions).estimate]
        others += [kernel(counts, lumped=lumped).estimate for kernel in OTHERS.values()]
        chao = [*chao1_interval(counts, **given)[1:3]]
        if occasions is None:
            missing = jnp.full_like(total, jnp.nan)
            others, chao = others + [missing] * len(BY_OCCASIONS), chao + [missing] * 2
        else:
            others += [kernel(counts, occasions, lumped=lumped).estimate for kernel in BY_OCCASIONS.values()]
            chao += chao1_interval(counts, occasions=occasions, **given)[1:3]
        return Estimates(
            table=jnp.stack(table[:2], 1),
            chosen=jnp.stack([field.astype(counts.dtype) for field in chosen]),
            averaged=jnp.stack(both[:4]),
            averaged_error=error,
            mixture=jnp.stack(both.mixture[:4]),
            chao=jnp.stack(chao),
            others=jnp.stack(others),
        )

    return jax.vmap(one)(*rows)
