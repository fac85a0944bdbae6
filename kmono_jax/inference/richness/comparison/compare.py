"""The richness of two samples, at equal coverage and in all."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.data import Abundances, as_samples
from kmono_jax.data.reading.options import Layout, Orientation
from kmono_jax.inference.richness.comparison.results import Compared, RichnessComparison
from kmono_jax.inference.richness.curve import facts_of, kernel_arguments, rarefy, sparse_tables, why_no_curve
from kmono_jax.inference.richness.curve_results import Curves
from kmono_jax.inference.richness.options import Assumption
from kmono_jax.inference.validation import check_between
from kmono_jax.kernels.richness.curve import expected_classes
from kmono_jax.kernels.richness.curve.comparison import classes_at_coverage, difference_limits, ratio_limits
from kmono_jax.runtime.precision import computing_in
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed

FURTHEST_COMPARED = 2  # of a sample's size: as far as the level of the comparison was measured
LOW_COVERAGE = 0.5


def compare_richness(
    first: Any,
    second: Any,
    *,
    coverage: float | None = None,
    fraction: float | Sequence[float] | None = None,
    population: int | Sequence[int] | None = None,
    assume: Assumption = "either",
    confidence: float = 0.95,
    names: Sequence[str] = ("first", "second"),
    seed: Seed = 0,
    layout: Layout | None = None,
    samples_in: Orientation | None = None,
    pool: bool = False,
    column: str | int | None = None,
) -> RichnessComparison:
    """Whether two independent samples differ in richness: the difference and the ratio, each with an interval.

    A deeper sample finds more classes, so the two are compared at equal coverage (Chao and Jost 2012), which needs
    no assumption about the unseen classes. Their estimated totals are compared too, with much wider intervals.

    Args:
        first, second: one sample each, as `estimate_richness` takes it.
        coverage: the share of each population at which to compare. By default it is the lower of the two samples'
            own, so that neither is extrapolated.
        fraction, population: as in `estimate_richness`; one number for both samples, or a pair.
        assume, confidence, seed: as in `estimate_richness`.
        names: what to call the two samples.
        layout, samples_in, pool, column: how to read both, as in `as_samples`.

    >>> taxis = Abundances.from_frequencies({1: 142, 2: 81, 3: 49, 4: 7, 5: 3, 6: 1})
    >>> buses = Abundances.from_frequencies({1: 60, 2: 41, 3: 22, 4: 9, 5: 3})
    >>> result = compare_richness(taxis, buses, names=["taxis", "buses"])
    >>> round(result.at_coverage.ratio, 1), result.at_coverage.differ
    (2.3, True)
    """
    names = _check_names(names)
    reading: dict[str, Any] = {"layout": layout, "samples_in": samples_in, "pool": pool, "column": column}
    samples = {name: _one_sample(data, name, reading) for name, data in zip(names, (first, second), strict=True)}
    if len({sample.occasions is None for sample in samples.values()}) > 1:
        raise ValueError("One sample counts individuals and the other presences, whose coverages cannot be compared.")
    curves = rarefy(
        samples,
        fraction=_for_each(fraction, "fraction", names),
        population=_for_each(population, "population", names),
        assume=assume,
        confidence=confidence,
        seed=seed,
    )
    results = [curve.richness for curve in curves.values()]
    own_coverage = min(result.sample_coverage or 0.0 for result in results)
    coverage = own_coverage if coverage is None else check_between(coverage, "coverage", 0, 1)
    if coverage == 0:
        raise ValueError("A sample has only singletons, so its coverage is 0 and there is nothing to compare at.")
    if coverage > own_coverage and any(result.reported is None for result in results):
        raise ValueError(
            f"A sample has no estimate to extrapolate to; ask for a coverage of {own_coverage:.3g} or less."
        )

    facts = np.array(list(map(facts_of, samples.values(), results)), float)
    kind = {"by_occasions": results[0].occasions is not None, "finite": results[0].fraction is not None}
    with computing_in("float64"):
        found = _compare(coverage, float(confidence), sparse_tables(list(samples.values())), facts, **kind)
    sizes, at_coverage, totals = (part.tolist() for part in jax.device_get(found))
    for name, size in zip(names, sizes, strict=True):
        if math.isnan(size):
            raise ValueError(f"The curve of {name} does not reach a coverage of {coverage:g}; ask for a lower one.")
    return RichnessComparison(
        names=names,
        coverage=coverage,
        sizes=(sizes[0], sizes[1]),
        at_coverage=_compared(at_coverage),
        totals=_compared(totals) if all(result.reported is not None for result in results) else None,
        confidence=float(confidence),
        curves=curves,
        warnings=tuple(_warnings(curves, sizes, coverage)),
    )


def _check_names(names: Any) -> tuple[str, str]:
    listed = [names] if isinstance(names, str) else list(map(str, names))
    if len(listed) != 2 or listed[0] == listed[1]:
        raise ValueError(f"names must be two different names; got {names!r}.")
    return listed[0], listed[1]


def _one_sample(data: Any, name: str, reading: dict[str, Any]) -> Abundances:
    samples = as_samples(data, **reading)
    if len(samples.names) != 1:
        raise ValueError(f"{name} holds {len(samples.names):,} samples; pick one by its name, or give pool=True.")
    (own_name,) = samples.names
    if reason := samples.problems.get(own_name) or why_no_curve(samples[own_name]):
        raise ValueError(f"{name} cannot be compared. {reason}")
    return samples[own_name]


def _for_each(given: Any, option: str, names: tuple[str, str]) -> Any:
    if np.ndim(given) == 0:
        return given
    if len(given) != 2:
        raise ValueError(f"{option} must be one number, or one for each of the two samples; got {given!r}.")
    return dict(zip(names, given, strict=True))


@partial(compiled, quick=True, static_argnames=("by_occasions", "finite"))
def _compare(
    coverage: Array, confidence: Array, tables: Array, facts: Array, *, by_occasions: bool, finite: bool
) -> tuple[Array, Array, Array]:
    """The sizes at the coverage, and for each measure the two figures, their difference and their ratio."""

    def one(table: Array, facts: Array) -> tuple[Array, Array, Array, Array]:
        counts, limits, given = kernel_arguments(table, facts, by_occasions=by_occasions, finite=finite)
        point = classes_at_coverage(counts, coverage, limits, confidence=confidence, **given)
        total = widened = jnp.stack(limits[:3])
        if not finite:
            # A shallow sample's upper limit can fall short of what the deeper one shows. Its curve's band does not.
            far = expected_classes(counts, far_size, limits, confidence=confidence, **given)
            widened = total.at[2].max(far.upper)
        return point.size, jnp.stack(point[:3]), total, widened

    def side_by_side(own: Array, compared: Array) -> Array:
        return jnp.stack([*own, difference_limits(*compared), ratio_limits(*compared)])

    far_size = 2 * jnp.max(facts[:, 0])
    sizes, at_coverage, totals, widened = jax.vmap(one)(tables, facts)
    return sizes, side_by_side(at_coverage, at_coverage), side_by_side(totals, widened)


def _compared(rows: Sequence[Sequence[float]]) -> Compared:
    fields: list[Any] = [field for estimate, lower, upper in rows for field in (estimate, (lower, upper))]
    return Compared(*fields)


def _warnings(curves: Curves, sizes: Sequence[float], coverage: float) -> Iterator[str]:
    for (name, curve), size in zip(curves.items(), sizes, strict=True):
        if size > FURTHEST_COMPARED * curve.sample_size:
            yield (
                f"{name} reaches this coverage only at {size / curve.sample_size:,.1f} times its size. Past "
                f"{FURTHEST_COMPARED} times the interval leaves out the curve's own error: ask for a lower coverage."
            )
        yield from (f"{name}: {warning}" for warning in curve.warnings)
    if coverage < LOW_COVERAGE:
        yield f"At a coverage of {coverage:.0%} the comparison is of the common classes, and says little of the rare."
