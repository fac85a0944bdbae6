"""The spread of a richness estimate over resamples of the whole estimated population."""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data import Abundances
from kmono_jax.data.checks import MAX_COUNT
from kmono_jax.inference.richness.estimates import (
    Fits,
    Floats,
    estimate_rows,
    fit_orders,
    lumped_cell,
    monotone_rows,
    number,
    shortened,
)
from kmono_jax.inference.richness.options import RichnessOptions
from kmono_jax.inference.richness.rows import AveragedBootstrap, RichnessBootstrap
from kmono_jax.inference.testing import hypotheses_for, run_decisions
from kmono_jax.kernels.degree import degree_of
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.runtime.lazy import Deferred
from kmono_jax.runtime.padding import bucket, compress, pad_cells
from kmono_jax.runtime.seeds import Seed, key_words

_CELLS_AT_ONCE = 2**22


def bootstrap_richness(
    sample: Abundances, estimate: float, options: RichnessOptions, tester: ShapeMethod, seed: Seed
) -> RichnessBootstrap:
    """Each resample goes through the whole procedure: the tests, the choice of degree and the estimator."""

    def run(counts: Floats, numbers: NDArray[np.intp]) -> tuple[Any, ...]:
        degrees = np.zeros(len(numbers)) if options.k else _degrees(counts, numbers, sample, options, tester, seed)
        table, chosen = monotone_rows(counts, lumped_cell(sample), degrees, _fits(counts, sample, options), options)
        return chosen.estimate, chosen.degree, table.estimate

    parts = (run(*part) for part in _resamples(sample, estimate, options, seed))
    estimates, degrees, by_order = map(np.concatenate, zip(*parts, strict=True))
    return RichnessBootstrap(
        resamples=options.bootstrap,
        undefined=int(np.isnan(estimates).sum()),
        standard_error=_spread(estimates),
        interval=_percentiles(estimates, options.confidence, sample.observed),
        degrees=tuple(np.bincount(degrees[degrees >= 0], minlength=options.k_max + 1).tolist()),
        order_standard_errors=tuple(map(_spread, by_order.T)),
    )


def bootstrap_averaged(
    sample: Abundances, averaged: float, options: RichnessOptions, tester: ShapeMethod, seed: Seed
) -> AveragedBootstrap:
    """The same for the averaged estimate, which also weighs the mixtures afresh."""
    words: Any = key_words(seed).copy()  # the caller's key may be gone by the time of the draws
    lumped = lumped_cell(sample)
    occasions = float(sample.occasions) if sample.occasions else None

    def run(counts: Floats, numbers: NDArray[np.intp]) -> Floats:
        degrees, fits = _degrees(counts, numbers, sample, options, tester, words), _fits(counts, sample, options)
        lumps, unknown_sizes = np.full(len(counts), lumped, np.int32), np.full(len(counts), np.nan)
        return estimate_rows(options, occasions, counts, lumps, unknown_sizes, degrees, *fits).averaged[:, 0]

    return deferred_bootstrap(run, sample, averaged, options, seed)


def deferred_bootstrap(
    estimator: Callable[[Floats, NDArray[np.intp]], Floats],
    sample: Abundances,
    estimate: float,
    options: RichnessOptions,
    seed: Seed,
) -> AveragedBootstrap:
    """The spread of `estimator`, which takes some resamples and their numbers. Nothing is drawn until it is read."""
    words: Any = key_words(seed).copy()

    def summarise() -> tuple[Any, ...]:
        estimates = np.concatenate([estimator(*part) for part in _resamples(sample, estimate, options, words)])
        interval = _percentiles(estimates, options.confidence, sample.observed)
        return int(np.isnan(estimates).sum()), _spread(estimates), interval

    summary = Deferred(summarise)
    fields: list[Any] = [Deferred(operator.getitem, summary, place) for place in range(3)]
    return AveragedBootstrap(options.bootstrap, *fields)


def _resamples(
    sample: Abundances, estimate: float, options: RichnessOptions, seed: Seed
) -> Iterator[tuple[Floats, NDArray[np.intp]]]:
    """Draw each of `estimate` classes from (unseen, S_1, S_2, ...) / estimate, so that D varies too.

    It yields the resamples' frequencies, and their numbers, as many at a time as fit in memory.
    """
    from kmono_jax.inference.resampling import sample_counts  # few estimates need the samplers

    fitted_cells = shortened(sample).largest if options.fits else 0
    needed = max(options.tested_cells or sample.largest, options.estimated_cells, fitted_cells)
    cells = sample.cells(min(sample.largest, needed))
    occupied, population = np.flatnonzero(cells), min(round(estimate), MAX_COUNT - 1)
    classes = np.concatenate([[max(population - sample.observed, 0)], cells[occupied]])
    draws = sample_counts(classes / classes.sum(), population, replicates=options.bootstrap, seed=seed)
    parts = min(math.ceil(options.bootstrap * len(cells) / _CELLS_AT_ONCE), options.bootstrap)
    for numbers in np.array_split(np.arange(options.bootstrap), parts):
        counts = np.zeros((len(numbers), len(cells)))
        counts[:, occupied] = draws[numbers, 1:]
        yield counts, numbers


def _fits(counts: Floats, sample: Abundances, options: RichnessOptions) -> Fits:
    if not options.fits:
        return ()
    fitted = shortened(sample)
    counts = np.add.reduceat(counts, np.arange(fitted.largest), axis=1)
    # The solver refuses an empty resample. Its stand-in is never read, as it has no estimate.
    counts[~counts.any(axis=1), 0] = 1
    return fit_orders(counts, options.k_max, lumped=fitted.lumped_at is not None)


def _degrees(
    counts: NDArray[Any],
    numbers: NDArray[Any],
    sample: Abundances,
    options: RichnessOptions,
    tester: ShapeMethod,
    seed: Seed,
) -> NDArray[Any]:
    """The tested degree of each resample; negative where a test failed."""
    counts = compress(counts, options.window, options.k_max)
    counts = pad_cells(counts, bucket(counts.shape[1]))
    tests = hypotheses_for(options.orders, options.alpha, options.window, lumped_cell(sample))
    degrees, failed = degree_of(run_decisions(counts, numbers, tester, seed, tests, stream=1))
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
