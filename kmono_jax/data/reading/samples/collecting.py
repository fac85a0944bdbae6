"""From the counts of each sample to `Samples`: failures, pooling, and what the reading noticed."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.checks import MAX_COUNT, shown
from kmono_jax.data.reading.options import Reading
from kmono_jax.data.samples import ONLY_SAMPLE, Samples

_COMMONEST_NAMED, _SINGLETONS_NAMED = 5, 3

# The classes that a sample has counts for (numbers or a slice; a class may recur), and the counts.
ClassCounts = tuple[Any, NDArray[np.int64]]
CountsOf = Callable[[int], ClassCounts]
# The name of a class, by its number.
ClassNames = Callable[[int], str]


def one_sample(sample: Abundances, layout: str, reading: Reading, name: str = ONLY_SAMPLE) -> Samples:
    return _finished({name: sample}, layout, reading, single=True)


def each_sample(names: Sequence[str], build: Callable[[int], Abundances], layout: str, reading: Reading) -> Samples:
    """Samples that cannot be pooled, as nothing tells which classes they share."""
    if reading.pool and len(names) > 1:
        reason = f"holds {layout}, which does not say which classes the samples share"
        raise ValueError(f"{reason}, so they cannot be pooled; leave out {reading.option(pool=True)}.")
    outcomes: dict[str, Abundances | str] = {}
    for i, name in enumerate(_distinct_names(names, reading)):
        try:
            outcomes[name] = build(i)
        except ValueError as error:
            outcomes[name] = str(error)
    return _finished(outcomes, layout, reading, single=False)


def count_samples(
    names: Sequence[str],
    classes: int,
    counts_of: CountsOf,
    layout: str,
    reading: Reading,
    name_of: ClassNames | None = None,
) -> Samples:
    """Samples over the same classes, each alone or pooled."""
    if reading.pool:
        sample = pooled(enumerate(names), classes, counts_of, name_of)
        reading.details.append(f"{len(names):,} samples pooled" + " as sampling units" * bool(sample.occasions))
        return one_sample(sample, layout, reading, "pooled")
    return each_sample(names, lambda i: tally(*counts_of(i), name_of), layout, reading)


def pooled(
    members: Iterable[tuple[int, str]], classes: int, counts_of: CountsOf, name_of: ClassNames | None = None
) -> Abundances:
    """Samples that hold only presences are so many sampling units."""
    totals, units, largest = np.zeros(classes, np.int64), 0, 0
    for i, name in members:
        try:
            where, counts = counts_of(i)
        except ValueError as error:
            raise ValueError(f"cannot be pooled, as sample {shown(name)} is faulty: {error}") from None
        _add(totals, where, counts)
        units += 1
        if largest <= 1:
            largest = max(largest, tally(where, counts).largest)
    return replace(tally(slice(None), totals, name_of), occasions=units if largest == 1 < units else None)


def _distinct_names(names: Sequence[str], reading: Reading) -> list[str]:
    """A blank name becomes the sample's number, and a repeated one gets its number added."""
    taken: dict[str, None] = {}
    repeated = None
    for number, given in enumerate(names, 1):
        name = given or str(number)
        while name in taken:
            repeated, name = given, f"{name} ({number})"
        taken[name] = None
    if repeated:
        reading.warn(f"Several samples are called {shown(repeated)}; they were kept apart, and numbered")
    return list(taken)


def _add(totals: NDArray[np.int64], where: Any, counts: NDArray[np.int64]) -> None:
    if counts.sum(dtype=float) + totals[where].max(initial=0) > 2.0**62:
        raise ValueError(f"the counts add up to more than {MAX_COUNT:,}, past which they are not exact.")
    np.add.at(totals, where, counts)


def tally(where: Any, counts: NDArray[np.int64], name_of: ClassNames | None = None) -> Abundances:
    """The classes at `where` get these counts."""
    classes = np.arange(len(counts))
    if not isinstance(where, slice):
        classes, index = np.unique(where, return_inverse=True)
        _add(totals := np.zeros(len(classes), np.int64), index, counts)
        counts = totals
    if not len(counts):
        return Abundances({})
    sample = Abundances.from_counts(counts)
    if name_of is None:
        return sample
    return replace(sample, named=tuple((name_of(classes[i]), int(counts[i])) for i in _worth_naming(counts, sample)))


def _least_of_the_commonest(sample: Abundances) -> int:
    classes = 0
    for abundance in sorted(sample.frequencies, reverse=True):
        classes += sample.frequencies[abundance]
        if classes >= _COMMONEST_NAMED:
            return max(abundance, 2)
    return 2


def _worth_naming(counts: NDArray[np.int64], sample: Abundances) -> list[int]:
    """The commonest classes, and singletons from the start to the end. What is no class mostly hides among those."""
    common = np.flatnonzero(counts >= _least_of_the_commonest(sample))
    single = np.flatnonzero(counts == 1)
    common = common[np.argsort(-counts[common], kind="stable")[:_COMMONEST_NAMED]]
    spread = np.linspace(0, len(single) - 1, min(len(single), _SINGLETONS_NAMED)).astype(int)
    return [*common.tolist(), *single[spread].tolist()]


def _finished(outcomes: dict[str, Abundances | str], layout: str, reading: Reading, single: bool) -> Samples:
    good = {name: got for name, got in outcomes.items() if isinstance(got, Abundances)}
    if not good:
        name, reason = next(iter(outcomes.items()), ("", "holds no samples."))
        raise ValueError(reason if len(outcomes) <= 1 else f"no sample can be read. Sample {shown(name)}: {reason}")
    details = f" ({'; '.join(reading.details)})" if reading.details else ""
    description, largest = f"Read as {layout}{details}.", max(sample.largest for sample in good.values())
    if len(good) > 1 and largest == 1:
        reading.warn("No count is above 1: if these are presences and absences", pool=True)
    warnings = tuple(dict.fromkeys(reading.warnings))
    # Counts capped at one value are lumped there in every sample, not at each sample's own largest.
    cap = largest if reading.lumped and largest and not reading.tail_settled else None
    for name, sample in good.items():
        source, lumped_at = sample.source or description, cap if sample.largest == cap else sample.lumped_at
        outcomes[name] = replace(sample, source=source, warnings=warnings + sample.warnings, lumped_at=lumped_at)
    return Samples(outcomes, description=description, single=single, left_out=dict.fromkeys(reading.left_out))
