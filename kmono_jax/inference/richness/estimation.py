"""The number of classes in a population, from the abundances of those that were seen."""

from collections.abc import Iterator, Sequence
from typing import Any, Unpack, overload

from kmono_jax.data import Abundances, Samples, as_samples
from kmono_jax.data.checks import MAX_DENSE_CELLS
from kmono_jax.data.reading.options import Layout, Orientation
from kmono_jax.inference.richness.assembly import results_of
from kmono_jax.inference.richness.bootstrap import bootstrap_averaged, bootstrap_richness
from kmono_jax.inference.richness.decisions import decide_samples
from kmono_jax.inference.richness.estimates import FirstFrequencies, estimate_samples
from kmono_jax.inference.richness.finite import finite_results, fractions_of
from kmono_jax.inference.richness.options import (
    DEFAULT_METHOD,
    DEFAULT_SELECTION,
    Assumption,
    Estimator,
    Fractions,
    OneSample,
    Populations,
    RichnessKeywords,
    RichnessOptions,
    Selection,
    Several,
    check_options,
)
from kmono_jax.inference.richness.results import RichnessResult, RichnessResults
from kmono_jax.inference.richness.warnings import richness_warnings
from kmono_jax.kernels.methods import MethodName
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.hypothesis import Method
from kmono_jax.runtime.seeds import Seed, key_words

_NOT_A_MIXTURE = (
    "With a fixed k or the paper's rule, the interval and the bound are those of that order, whatever is assumed. "
    "The Poisson mixture's stand beside them."
)


# What `read_abundances` returns may be one sample or several, so it has the first overload.
@overload
def estimate_richness(abundances: Samples, *, pool: bool = ..., **options: Unpack[RichnessKeywords]) -> Any: ...
@overload
def estimate_richness(abundances: OneSample, **options: Unpack[RichnessKeywords]) -> RichnessResult: ...
@overload
def estimate_richness(abundances: Several, **options: Unpack[RichnessKeywords]) -> RichnessResults: ...
@overload
def estimate_richness(abundances: Any, *, pool: bool = ..., **options: Unpack[RichnessKeywords]) -> Any: ...
def estimate_richness(
    abundances: Any,
    *,
    fraction: Fractions = None,
    population: Populations = None,
    assume: Assumption = "either",
    k: int | None = None,
    k_max: int = 6,
    estimator: Estimator = "empirical",
    selection: Selection = DEFAULT_SELECTION,
    method: MethodName | Method = DEFAULT_METHOD,
    window: int | None = 20,
    alpha: float = 0.05,
    confidence: float = 0.95,
    bootstrap: int = 0,
    seed: Seed = 0,
    layout: Layout | None = None,
    samples_in: Orientation | None = None,
    pool: bool = False,
    lumped: bool = False,
    column: str | int | None = None,
) -> Any:
    """Estimate how many classes there are, seen and unseen, with an interval and a lower bound.

    The figure to quote is `reported`, with `interval`. By default it is `averaged`, which draws on k-monotone
    abundances and on Poisson mixtures. `estimate` is the k-monotone figure, N^k = D + sum_h (-1)^(h+1) C(k, h) S_h.

    The sample is taken to be drawn with replacement, or to be a very small part of its population. If it is not, give
    `fraction` or `population`. The result then has `averaged` and its limits, and no k-monotone figures.

    One sample gives a `RichnessResult`. A collection gives `RichnessResults`, a dict of them by name, in
    which no sample's result depends on the others.

    Args:
        abundances: `Abundances`, one count for each class, or anything else that `as_samples` takes.
        fraction: the share of the population that was sampled without replacement, above 0 and at most 1. For
            presence data it is the share of the sites. A collection may have a dict of them by sample name.
        population: in place of `fraction`, the number of individuals or sites in the population.
        assume: under what the interval and the bound hold: "k_monotone" abundances, a "poisson_mixture", or "either".
            With `k` or `selection="paper"` they are always the normal limits of that order.
        k: a fixed order, in place of one that the data choose. It raises `k_max` if need be.
        k_max: the highest order tried.
        estimator: "empirical" takes the frequencies as they are, and "least_squares" their k-monotone fit.
        selection: "paper" takes the last order before the first that `method` rejects. "parsimonious" stops
            sooner, once the next order adds only noise, and widens the interval to allow for that.
        method: the test of k-monotonicity, by name or as an object, as in `monotonicity_test`.
        window: how many of the first abundances are tested; None for all.
        alpha: the level of the tests, and of the parsimonious stop.
        confidence: that of the interval and of the one-sided lower bound.
        bootstrap: how many resamples to draw for the result's `bootstrap` and `averaged_bootstrap`.
        seed: for the simulated p-values and the resamples.
        layout, samples_in, pool, lumped, column: how to read the data, as in `as_samples`.

    >>> result = estimate_richness(Abundances.from_frequencies({1: 142, 2: 81, 3: 49, 4: 7, 5: 3, 6: 1}))
    >>> result.headline
    'About 407 classes (283 observed), 95% interval 362 to 662, at least 368.'
    >>> result.estimate, result.degree
    (486.0, 2)
    >>> estimate_richness([1, 1, 1, 2, 2, 5, 8], population=20).interval
    (7.0, 7.0)
    """
    options, tester = check_options(**locals())
    key_words(seed)
    samples = as_samples(abundances, layout=layout, samples_in=samples_in, pool=pool, lumped=lumped, column=column)
    fractions = fractions_of(samples, fraction, population)
    results = {name: _nothing(None, reason, options) for name, reason in samples.problems.items()}
    ready = {}
    for name, sample in samples.items():
        if not sample.observed:
            results[name] = _nothing(0, "No class was observed, so there is nothing to estimate from.", options)
        elif reason := _too_long(sample, options, tester):
            if samples.single:
                raise ValueError(reason)
            results[name] = _nothing(sample.observed, reason, options)
        else:
            ready[name] = sample
    if ready and options.without_replacement:
        found = finite_results(list(ready.values()), [fractions[name] for name in ready], options, seed)
        results.update(zip(ready, found, strict=True))
    elif ready:
        overruled = assume == "poisson_mixture" and options.assume != assume
        notes = (_NOT_A_MIXTURE,) if overruled else ()
        results.update(zip(ready, _estimate(list(ready.values()), options, tester, seed, notes), strict=True))
    if samples.single:
        return results[samples.names[0]]
    return RichnessResults((name, results[name]) for name in samples.names)


def _nothing(observed: int | None, reason: str, options: RichnessOptions) -> RichnessResult:
    return RichnessResult(observed=observed, warnings=(reason,), options=options)


def _too_long(sample: Abundances, options: RichnessOptions, tester: ShapeMethod) -> str:
    cells = min(sample.largest, options.tested_cells or sample.largest)
    limit = min(tester.max_cells, MAX_DENSE_CELLS)
    if cells <= limit or options.without_replacement:
        return ""
    return (
        f"The tests would read {cells:,} abundances, past the limit of {limit:,} for {options.method}; "
        "keep to the first ones with window=20 (--window 20)."
    )


def _estimate(
    samples: Sequence[Abundances], options: RichnessOptions, tester: ShapeMethod, seed: Seed, notes: tuple[str, ...]
) -> Iterator[RichnessResult]:
    cells = FirstFrequencies.of(samples, options)
    decisions = decide_samples(samples, cells, options, tester, seed)
    estimates = estimate_samples(samples, cells, decisions.degrees[options.method], options)
    for sample, result, failed_fit in results_of(samples, estimates, decisions, options):
        added: dict[str, Any] = {"warnings": (*richness_warnings(sample, result, failed_fit), *notes)}
        if options.bootstrap and result.estimate is not None:
            added["bootstrap"] = bootstrap_richness(sample, result.estimate, options, tester, seed)
        if options.bootstrap and result.averaged is not None:
            added["averaged_bootstrap"] = bootstrap_averaged(sample, result.averaged, options, tester, seed)
        # The result is still ours to complete. `dataclasses.replace` would build its table, by reading it.
        for name, value in added.items():
            object.__setattr__(result, name, value)
        yield result
