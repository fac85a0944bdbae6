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
from kmono_jax.inference.richness import OneSample, Several, estimate_richness
from kmono_jax.inference.richness.curve_results import TRUSTED_MULTIPLE, Curve, Curves
from kmono_jax.inference.richness.options import Assumption, CurveKeywords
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

_DEFAULT_MULTIPLES = np.arange(1, 41) / 20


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
            sample's own size.
        coverage: the share of the population that `further_effort` is to reach.
        assume, confidence, seed: as in `estimate_richness`, whose estimate and interval the curve tends to.
        layout, samples_in, pool, column: how to read the data, as in `as_samples`.

    >>> curve = rarefy(Abundances.from_frequencies({1: 142, 2: 81, 3: 49, 4: 7, 5: 3, 6: 1}), [250, 500, 1000])
    >>> curve.classes.round().tolist(), curve.further_effort
    ([185.0, 283.0, 367.0], 757)
    """
    wanted, coverage = _check_sizes(sizes), check_between(coverage, "coverage", 0, 1)
    samples = as_samples(data, layout=layout, samples_in=samples_in, pool=pool, column=column)
    problems = samples.problems | {name: why for name, sample in samples.items() if (why := _unfit(sample))}
    if samples.single and problems:
        raise ValueError(*problems.values())
    ready = {name: sample for name, sample in samples.items() if name not in problems}
    results = estimate_richness(Samples(ready), assume=assume, confidence=confidence, seed=seed)
    grids = [_default_sizes(sample) if wanted is None else wanted for sample in ready.values()]
    points = _points(list(ready.values()), list(results.values()), grids, coverage, confidence)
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


def _unfit(sample: Abundances) -> str:
    if not sample.observed:
        return "No class was observed, so there is no curve."
    if sample.lumped_at:
        return (
            f"The last row means '{sample.lumped_at} or more', so the sample's size is unknown and there is no curve. "
            "Give the exact abundances."
        )
    if _size(sample) == 1:
        return f"One {'occasion' if sample.occasions else 'individual'} gives no curve: at least two are needed."
    return "The sample has over 2^53 individuals, too many to count exactly." * (_size(sample) > MAX_COUNT)


def _size(sample: Abundances) -> int:
    return sample.occasions or sample.individuals


def _default_sizes(sample: Abundances) -> NDArray[np.int64]:
    return np.unique(np.ceil(_DEFAULT_MULTIPLES * _size(sample) - 1e-9).astype(np.int64))


def _points(
    samples: Sequence[Abundances],
    results: Sequence[RichnessResult],
    grids: Sequence[NDArray[np.int64]],
    *settings: float,
) -> list[Any]:
    """For each sample, a row at each of its sizes: the classes, their band, the coverage, and the further effort."""
    groups: dict[tuple[int, bool], list[int]] = {}
    for place, sample in enumerate(samples):
        width = max(64, 8 ** math.ceil(math.log2(len(sample.frequencies)) / 3))
        groups.setdefault((width, sample.occasions is not None), []).append(place)
    points: dict[int, Any] = {}
    for (width, by_occasions), places in groups.items():
        tables = np.zeros((len(places), 2, width))
        for table, place in zip(tables, places, strict=True):
            table[:, : len(samples[place].frequencies)] = np.transpose(list(samples[place].frequencies.items()))
        facts = np.array([(_size(samples[place]), *_limits(results[place])) for place in places], float)
        lengths = [len(grids[place]) for place in places]
        rows = np.repeat(np.arange(len(places)), lengths), np.concatenate([grids[place] for place in places])

        def call(row: Any, at: Any, tables: Any = tables, facts: Any = facts, by: bool = by_occasions) -> Array:
            return _point_rows(*settings, tables[row], facts[row], at.astype(float), by_occasions=by)

        most = current().batch(32 * width, streamed=width)
        values = in_chunks(call, *rows, most=most, least=64)
        points.update(zip(places, np.split(values, np.cumsum(lengths)[:-1]), strict=True))
    return [points[place] for place in range(len(samples))]


def _limits(result: RichnessResult) -> tuple[float, ...]:
    """With no estimate, the classes observed stand in. Only rarefaction is then reported."""
    if result.reported is None or result.interval is None:
        return (result.observed or 0,) * 3
    return result.reported, *result.interval


@partial(compiled, static_argnames="by_occasions")
def _point_rows(coverage: Array, confidence: Array, *rows: Array, by_occasions: bool) -> Array:
    def one(table: Array, facts: Array, at: Array) -> Array:
        (abundances, counts), (size, estimate, lower, upper) = table, facts
        given = {"abundances": abundances, "occasions": size if by_occasions else None}
        limits = Limits(estimate, lower, upper, lower, jnp.int32(0))
        point = expected_classes(counts, at, limits, confidence=confidence, **given)
        return jnp.stack([*point[:4], further_effort(counts, coverage, limits, **given).estimate])

    return jax.vmap(one)(*rows)


def _curve(sample: Abundances, result: RichnessResult, sizes: Any, values: Any, target: float) -> Curve:
    size, warnings = _size(sample), sampling_warnings(sample)
    effort = math.ceil(values[0, 4]) if values[0, 4] < MAX_COUNT else None
    if result.reported is None:
        values[sizes > size], effort = np.nan, None
        warnings = ("There is no estimate under this assumption, so the curve is not extrapolated.", *warnings)
    elif sizes.max() > TRUSTED_MULTIPLE * size:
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
