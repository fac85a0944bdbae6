"""The classes to expect in smaller and larger samples."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.data import Abundances, Samples, as_samples
from kmono_jax.data.checks import MAX_COUNT
from kmono_jax.data.reading.options import Layout, Orientation
from kmono_jax.inference.richness.curve_results import TRUSTED_MULTIPLE, Curve, Curves
from kmono_jax.inference.richness.estimation import estimate_richness
from kmono_jax.inference.richness.options import Assumption, CurveKeywords, Fractions, OneSample, Populations, Several
from kmono_jax.inference.richness.results import RichnessResult
from kmono_jax.inference.richness.warnings import sampling_warnings
from kmono_jax.inference.validation import check_between, check_integer
from kmono_jax.kernels.richness.bounds import Limits
from kmono_jax.kernels.richness.curve import expected_classes, further_effort
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed

Sizes = Iterable[int] | int | None

_STEPS = 20  # by default, up to the sample's size and as many beyond
_SHORT_RUN, _LONG_RUN = 4, 2 * _STEPS  # sizes in one row of the program


@overload
def rarefy(data: Samples, sizes: Sizes = ..., *, pool: bool = ..., **options: Unpack[CurveKeywords]) -> Any: ...
@overload
def rarefy(data: OneSample, sizes: Sizes = ..., **options: Unpack[CurveKeywords]) -> Curve: ...
@overload
def rarefy(data: Several, sizes: Sizes = ..., **options: Unpack[CurveKeywords]) -> Curves: ...
@overload
def rarefy(data: Any, sizes: Sizes = ..., *, pool: bool = ..., **options: Unpack[CurveKeywords]) -> Any: ...
def rarefy(
    data: Any,
    sizes: Sizes = None,
    *,
    coverage: float = 0.95,
    fraction: Fractions = None,
    population: Populations = None,
    assume: Assumption = "either",
    confidence: float = 0.95,
    seed: Seed = 0,
    layout: Layout | None = None,
    samples_in: Orientation | None = None,
    pool: bool = False,
    column: str | int | None = None,
) -> Any:
    """The number of classes to expect at other sample sizes, with a band, and the effort to reach a coverage.

    Up to the sample's own size n it is the exact mean over subsamples, sum_j S_j (1 - C(n - j, m) / C(n, m)) at
    size m. Beyond n it rises towards the estimate of `estimate_richness`. One sample gives a `Curve`, and a
    collection gives `Curves`, a dict of them by name.

    Args:
        data: `Abundances`, one count for each class, or anything else that `as_samples` takes.
        sizes: numbers of individuals, or of occasions for presence data. By default, 40 steps up to twice each
            sample's own size, or up to its population if there is a `fraction` or a `population`.
        coverage: the share of the population that `further_effort` is to reach.
        fraction, population, assume, confidence, seed: as in `estimate_richness`, whose estimate the curve tends to.
        layout, samples_in, pool, column: how to read the data, as in `as_samples`.

    >>> curve = rarefy(Abundances.from_frequencies({1: 142, 2: 81, 3: 49, 4: 7, 5: 3, 6: 1}), [250, 500, 1000])
    >>> curve.classes.round().tolist(), curve.further_effort
    ([185.0, 283.0, 367.0], 757)
    """
    wanted, coverage = _check_sizes(sizes), check_between(coverage, "coverage", 0, 1)
    samples = as_samples(data, layout=layout, samples_in=samples_in, pool=pool, column=column)
    problems = samples.problems | {name: why for name, sample in samples.items() if (why := why_no_curve(sample))}
    if samples.single and problems:
        raise ValueError(*problems.values())
    ready = Samples({name: samples[name] if name not in problems else problems[name] for name in samples.names})
    given: dict[str, Any] = {"assume": assume, "confidence": confidence, "seed": seed}
    results = estimate_richness(ready, fraction=fraction, population=population, **given)
    grids = [_default_sizes(sample, results[name]) if wanted is None else wanted for name, sample in ready.items()]
    points = _points(list(ready.values()), [results[name] for name in ready], grids, coverage, confidence)
    curves = Curves(
        (name, _curve(sample, results[name], grid, values, coverage))
        for (name, sample), grid, values in zip(ready.items(), grids, points, strict=True)
    )
    curves.problems = {name: problems[name] for name in samples.names if name in problems}
    return curves[samples.names[0]] if samples.single else curves


def _check_sizes(sizes: Any) -> NDArray[np.int64] | None:
    if sizes is None:
        return None
    sizes = sizes.tolist() if hasattr(sizes, "tolist") else sizes
    listed = list(sizes) if isinstance(sizes, Iterable) and not isinstance(sizes, str) else [sizes]
    if not listed:
        raise ValueError("sizes is empty; give numbers of individuals, or None for steps up to twice the sample.")
    return np.array([check_integer(size, "each of sizes", least=0, most=MAX_COUNT) for size in listed], np.int64)


def why_no_curve(sample: Abundances) -> str:
    """The reason, or "" if the sample has a curve."""
    if not sample.observed:
        return "No class was observed, so there is no curve."
    if sample.lumped_at:
        return (
            f"The last row means '{sample.lumped_at} or more', so the sample's size is unknown and there is no curve. "
            "Give the exact abundances."
        )
    if _size(sample) == 1:
        return f"One {'occasion' if sample.occasions else 'individual'} gives no curve: at least two are needed."
    if _size(sample) > MAX_COUNT:
        return "The sample has over 2^53 individuals, too many to count exactly."
    return ""


def _size(sample: Abundances) -> int:
    return sample.occasions or sample.individuals


def _population(sample: Abundances, result: RichnessResult) -> int | None:
    return None if result.fraction is None else round(_size(sample) / result.fraction)


def _default_sizes(sample: Abundances, result: RichnessResult) -> NDArray[np.int64]:
    size, steps = _size(sample), np.arange(1, _STEPS + 1) / _STEPS
    largest = min(_population(sample, result) or 2 * size, 2 * MAX_COUNT)
    sizes = np.concatenate([steps * size, size + steps * (largest - size)])
    return np.unique(np.ceil(sizes - 1e-9).astype(np.int64))


def sparse_tables(samples: Sequence[Abundances]) -> NDArray[np.float64]:
    """Each sample's abundances, and the classes that have them, padded with zeros to one of a few widths."""
    tables = np.zeros((len(samples), 2, max(map(_width, samples))))
    for table, sample in zip(tables, samples, strict=True):
        table[:, : len(sample.frequencies)] = np.transpose(list(sample.frequencies.items()))
    return tables


def facts_of(sample: Abundances, result: RichnessResult) -> tuple[float, ...]:
    """Its size, its fraction, and its estimate with the ends of the interval.

    With no estimate, the classes observed stand in. Only rarefaction is then reported.
    """
    if result.reported is None or result.interval is None:
        return _size(sample), result.fraction or 0, *[sample.observed] * 3
    return _size(sample), result.fraction or 0, result.reported, *result.interval


def kernel_arguments(
    table: Array, facts: Array, *, by_occasions: bool, finite: bool
) -> tuple[Array, Limits, dict[str, Any]]:
    """What the curve's kernels take, from a row of `sparse_tables` and its `facts_of`."""
    (abundances, counts), (size, fraction, estimate, lower, upper) = table, facts
    keywords = {
        "abundances": abundances,
        "occasions": size if by_occasions else None,
        "fraction": fraction if finite else None,
    }
    return counts, Limits(estimate, lower, upper, lower, jnp.int32(0)), keywords


def _width(sample: Abundances) -> int:
    cells = len(sample.frequencies)
    return 32 if cells <= 32 else 8 ** math.ceil(math.log2(cells) / 3)


def _points(
    samples: Sequence[Abundances],
    results: Sequence[RichnessResult],
    grids: Sequence[NDArray[np.int64]],
    *settings: float,
) -> list[Any]:
    """For each sample, a row at each of its sizes: the classes, their band, the coverage, and the further effort."""
    groups: dict[tuple[int, bool], list[int]] = {}
    for place, sample in enumerate(samples):
        groups.setdefault((_width(sample), sample.occasions is not None), []).append(place)
    points: dict[int, Any] = {}
    for places in groups.values():
        like, their_results = [samples[place] for place in places], [results[place] for place in places]
        found = _points_of_like_samples(like, their_results, [grids[place] for place in places], settings)
        points.update(zip(places, found, strict=True))
    return [points[place] for place in range(len(samples))]


def _points_of_like_samples(
    samples: Sequence[Abundances],
    results: Sequence[RichnessResult],
    grids: Sequence[NDArray[np.int64]],
    settings: tuple[float, ...],
) -> list[Any]:
    """A row of the program is one sample with a run of its sizes, which share the landmarks of their band."""
    tables, facts = sparse_tables(samples), np.array(list(map(facts_of, samples, results)), float)
    longest = max(map(len, grids))
    run = _SHORT_RUN if longest <= 2 * _SHORT_RUN else _LONG_RUN
    runs = math.ceil(longest / run)
    sizes = np.zeros((len(samples), runs * run))
    for row, grid in zip(sizes, grids, strict=True):
        row[: len(grid)] = grid
    by_occasions, finite = samples[0].occasions is not None, results[0].fraction is not None

    def call(owners: NDArray[np.intp], sizes: NDArray[np.float64]) -> Array:
        return _point_rows(*settings, tables[owners], facts[owners], sizes, by_occasions=by_occasions, finite=finite)

    cells = tables.shape[-1] * _LONG_RUN
    # A few samples are padded to one shape, so that a sample's rounding does not depend on its company.
    most = current().batch(32 * cells, streamed=cells)
    values = in_chunks(call, np.repeat(np.arange(len(samples)), runs), sizes.reshape(-1, run), most=most, least=8)
    return [own[: len(grid)] for own, grid in zip(values.reshape(len(samples), runs * run, -1), grids, strict=True)]


@partial(compiled, static_argnames=("by_occasions", "finite"))
def _point_rows(coverage: Array, confidence: Array, *rows: Array, by_occasions: bool, finite: bool) -> Array:
    def one(table: Array, facts: Array, sizes: Array) -> Array:
        counts, limits, given = kernel_arguments(table, facts, by_occasions=by_occasions, finite=finite)
        points = jax.vmap(lambda at: expected_classes(counts, at, limits, confidence=confidence, **given))(sizes)
        effort = further_effort(counts, coverage, limits, **given).estimate
        return jnp.stack([*points[:4], jnp.broadcast_to(effort, sizes.shape)], axis=1)

    return jax.vmap(one)(*rows)


def _curve(sample: Abundances, result: RichnessResult, sizes: Any, values: Any, target: float) -> Curve:
    size, population = _size(sample), _population(sample, result)
    warnings = sampling_warnings(sample) if population is None else result.warnings
    # Between two of the kernel's landmarks a limit can still dip, by far less than a class.
    ascending = np.argsort(sizes)
    values[ascending, 1:3] = np.maximum.accumulate(values[ascending, 1:3])
    effort = math.ceil(values[0, 4]) if values[0, 4] < MAX_COUNT else None
    if result.reported is None:
        values[sizes > size], effort = np.nan, None
        warnings = ("There is no estimate under this assumption, so the curve is not extrapolated.", *warnings)
    elif population is not None and sizes.max() > population:
        values[sizes > population] = np.nan
        warnings += (f"The population ends at {population:,}, so the curve has no points past that size.",)
    elif population is None and sizes.max() > TRUSTED_MULTIPLE * size:
        warnings += (
            f"Past {TRUSTED_MULTIPLE} times the sample's size the curve rests on the assumption more than on the "
            "counts, and even its band is only a guide.",
        )
    classes, lower, upper, coverage = values[:, :4].T
    return Curve(
        sizes=sizes,
        classes=classes,
        lower=lower,
        upper=upper,
        coverage=coverage,
        sample_size=size,
        target_coverage=target,
        further_effort=effort,
        richness=result,
        warnings=warnings,
    )
