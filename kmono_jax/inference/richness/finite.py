"""The number of classes where a known share of the population was sampled without replacement."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.data import Abundances, Samples
from kmono_jax.inference.richness.bootstrap import deferred_bootstrap
from kmono_jax.inference.richness.estimates import Floats, individuals_of, lumped_cell, number
from kmono_jax.inference.richness.options import Fractions, Populations, RichnessOptions, check_fraction
from kmono_jax.inference.richness.results import RichnessResult
from kmono_jax.inference.richness.rows import AveragedBootstrap
from kmono_jax.inference.richness.warnings import finite_warnings
from kmono_jax.inference.validation import check_integer
from kmono_jax.kernels.richness.arithmetic import with_standard_error
from kmono_jax.kernels.richness.curve import sample_coverage
from kmono_jax.kernels.richness.curve.finite import chao_lin, finite_richness
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import pad_cells
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed

_EXACT_CELLS = 3  # the estimate reads S_1 to S_3, and one more cell holds the rest


class _Figures(NamedTuple):
    estimate: Any
    lower: Any
    upper: Any
    lower_bound: Any
    standard_error: Any
    chao_lin: Any
    coverage: Any


def fractions_of(samples: Samples, fraction: Fractions, population: Populations) -> dict[str, float]:
    """Each sample's share of its population, by name; nothing if neither option was given."""
    if fraction is not None and population is not None:
        raise ValueError("Give either fraction or population, and not both: each sets the other.")
    if fraction is not None:
        return {name: check_fraction(value) for name, value in _by_name(fraction, "fraction", samples).items()}
    if population is None:
        return {}
    return {
        name: _share(samples[name], value, "The sample" if samples.single else f"Sample {name!r}")
        for name, value in _by_name(population, "population", samples).items()
    }


def finite_results(
    samples: Sequence[Abundances], fractions: Sequence[float], options: RichnessOptions, seed: Seed
) -> Iterator[RichnessResult]:
    counts = np.array([[sample.frequencies.get(times, 0) for times in (1, 2, 3)] for sample in samples], float)
    counts = np.column_stack([counts, [sample.observed for sample in samples] - counts.sum(axis=1)])
    columns = _figures(counts, _facts(samples, fractions), options.confidence)
    for sample, fraction, *row in zip(samples, fractions, *(column.tolist() for column in columns), strict=True):
        own = _Figures(*map(number, row))
        result = RichnessResult(
            observed=sample.observed,
            averaged=own.estimate,
            averaged_standard_error=own.standard_error,
            interval=None if own.estimate is None else (own.lower, own.upper),
            lower_bound=own.lower_bound or float(sample.observed),
            others={"chao_lin": own.chao_lin},
            sample_coverage=own.coverage,
            occasions=sample.occasions,
            fraction=fraction,
            warnings=finite_warnings(sample, fraction),
            options=options,
        )
        if options.bootstrap and own.estimate is not None:
            result = replace(result, averaged_bootstrap=_bootstrap(sample, fraction, own.estimate, options, seed))
        yield result


def _by_name(given: Any, option: str, samples: Samples) -> dict[str, Any]:
    if hasattr(given, "to_dict"):  # a pandas Series
        given = given.to_dict()
    if not isinstance(given, Mapping):
        return dict.fromkeys(samples, given)
    by_text = {str(name): value for name, value in given.items()}
    for name in samples:
        if name not in by_text:
            raise ValueError(f"{option} has no entry for sample {name!r}; give one for each sample, or one number.")
    return {name: by_text[name] for name in samples}


def _share(sample: Abundances, population: Any, who: str) -> float:
    unit = "sites or occasions" if sample.occasions else "individuals"
    population = check_integer(population, f"population, the number of {unit} in it,")
    if sample.lumped_at and not sample.occasions:
        raise ValueError(
            f"{who} ends in a row that means '{sample.lumped_at} or more', so its size is unknown. "
            "Give its share of the population, as in fraction=0.3 (--fraction 0.3)."
        )
    size = sample.occasions or sample.individuals
    if size > population:
        raise ValueError(
            f"{who} has {size:,} {unit}, more than the population of {population:,}. "
            f"The population is the number of all its {unit}, sampled or not, and not that of its classes."
        )
    return size / population


def _facts(samples: Sequence[Abundances], fractions: Sequence[float]) -> Floats:
    """Each sample's fraction, lumped cell, individuals, and occasions or 0."""
    lumped, occasions = [lumped_cell(sample) for sample in samples], [sample.occasions or 0 for sample in samples]
    return np.column_stack([fractions, lumped, individuals_of(samples), occasions])


def _figures(counts: Floats, facts: Floats, confidence: float) -> _Figures:
    most = current().batch(1024, streamed=64)
    return in_chunks(partial(_finite_rows, confidence), counts, facts, most=most, least=min(most, 64))


def _bootstrap(
    sample: Abundances, fraction: float, estimate: float, options: RichnessOptions, seed: Seed
) -> AveragedBootstrap:
    facts = _facts([sample], [fraction])

    def estimates(counts: Floats, _numbers: Any) -> Floats:
        first = pad_cells(counts[:, :_EXACT_CELLS], _EXACT_CELLS)
        cells = np.column_stack([first, counts[:, _EXACT_CELLS:].sum(axis=1)])
        return _figures(cells, np.repeat(facts, len(counts), axis=0), options.confidence).estimate

    return deferred_bootstrap(estimates, sample, estimate, options, seed)


@partial(compiled, quick=True)
def _finite_rows(confidence: Array, counts: Array, facts: Array) -> _Figures:
    def one(counts: Array, facts: Array) -> _Figures:
        fraction, lumped, total, occasions = facts
        lumped, by_occasions = lumped.astype(jnp.int32), occasions > 0
        size = jnp.where(by_occasions, occasions, total)
        # Abundances are the limit of many occasions, which lets one program serve both kinds of data.
        occasions = jnp.where(by_occasions, occasions, jnp.inf)
        estimator = partial(finite_richness, confidence=confidence, total=total, lumped=lumped, occasions=occasions)
        limits, error = with_standard_error(lambda counts: estimator(counts, fraction), counts)
        bound = chao_lin(counts, fraction, jnp.where(jnp.isnan(size), jnp.inf, size), lumped=lumped)
        coverage = sample_coverage(counts, total=total, occasions=size, fraction=fraction)
        return _Figures(*limits[:4], error, bound.estimate, coverage.estimate)

    return jax.vmap(one)(counts, facts)
