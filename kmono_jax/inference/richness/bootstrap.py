"""The spread of a richness estimate over resamples of the whole estimated population."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data import Abundances
from kmono_jax.data.checks import MAX_COUNT
from kmono_jax.inference.resampling import sample_counts
from kmono_jax.inference.richness.estimates import Fits, fit_orders, lumped_cell, monotone_rows, number, shortened
from kmono_jax.inference.richness.options import RichnessOptions
from kmono_jax.inference.richness.rows import RichnessBootstrap
from kmono_jax.inference.testing import hypotheses_for, run_decisions
from kmono_jax.kernels.degree import degree_of
from kmono_jax.kernels.methods import method_named
from kmono_jax.runtime.padding import bucket, compress, pad_cells
from kmono_jax.runtime.seeds import Seed

_CELLS_AT_ONCE = 2**22


def bootstrap_richness(sample: Abundances, estimate: float, options: RichnessOptions, seed: Seed) -> RichnessBootstrap:
    """Draw each of `estimate` classes from (unseen, S_1, S_2, ...) / estimate, so that D varies too.

    Each resample goes through the whole procedure: the tests, the choice of degree and the estimator.
    """
    fitted = shortened(sample)
    needed = max(options.tested_cells or sample.largest, options.estimated_cells, options.fits * fitted.largest)
    cells = sample.cells(min(sample.largest, needed))
    occupied, population = np.flatnonzero(cells), min(round(estimate), MAX_COUNT - 1)
    classes = np.concatenate([[max(population - sample.observed, 0)], cells[occupied]])
    draws = sample_counts(classes / classes.sum(), population, replicates=options.bootstrap, seed=seed)

    def run(numbers: NDArray[np.intp]) -> tuple[Any, ...]:
        counts = np.zeros((len(numbers), len(cells)))
        counts[:, occupied] = draws[numbers, 1:]
        degrees = np.zeros(len(numbers)) if options.k else _degrees(counts, numbers, sample, options, seed)
        fits = _fits(counts, fitted, options.k_max) if options.fits else ()
        table, chosen = monotone_rows(counts, lumped_cell(sample), degrees, fits, options)
        return chosen.estimate, chosen.degree, table.estimate

    parts = min(-(-options.bootstrap * len(cells) // _CELLS_AT_ONCE), options.bootstrap)
    columns = zip(*map(run, np.array_split(np.arange(options.bootstrap), parts)), strict=True)
    estimates, degrees, by_order = map(np.concatenate, columns)
    return RichnessBootstrap(
        resamples=options.bootstrap,
        undefined=int(np.isnan(estimates).sum()),
        standard_error=_spread(estimates),
        interval=_percentiles(estimates, options.confidence, sample.observed),
        degrees=tuple(np.bincount(degrees[degrees >= 0], minlength=options.k_max + 1).tolist()),
        order_standard_errors=tuple(map(_spread, by_order.T)),
    )


def _fits(counts: NDArray[np.float64], fitted: Abundances, k_max: int) -> Fits:
    counts = np.add.reduceat(counts, np.arange(fitted.largest), axis=1)
    # The solver refuses an empty resample. Its stand-in is never read, as it has no estimate.
    counts[~counts.any(axis=1), 0] = 1
    return fit_orders(counts, k_max, lumped=fitted.lumped_at is not None)


def _degrees(
    counts: NDArray[Any], numbers: NDArray[Any], sample: Abundances, options: RichnessOptions, seed: Seed
) -> NDArray[Any]:
    """The tested degree of each resample; negative where a test failed."""
    counts = compress(counts, options.window, options.k_max)
    counts = pad_cells(counts, bucket(counts.shape[1]))
    tests = hypotheses_for(options.orders, options.alpha, options.window, lumped_cell(sample))
    degrees, failed = degree_of(run_decisions(counts, numbers, method_named(options.method), seed, tests, stream=1))
    return np.where(failed, -1, degrees)


def _spread(estimates: NDArray[np.float64]) -> float | None:
    defined = estimates[~np.isnan(estimates)]
    return number(defined.std(ddof=1)) if len(defined) > 1 else None


def _percentiles(estimates: NDArray[np.float64], confidence: float, least: int) -> tuple[float, float] | None:
    defined = estimates[~np.isnan(estimates)]
    if len(defined) < 2:
        return None
    lower, upper = np.maximum(np.quantile(defined, [(1 - confidence) / 2, (1 + confidence) / 2]), least)
    return float(lower), float(upper)
