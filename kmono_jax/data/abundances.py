"""One sample: how many classes were seen once, twice, and so on."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, ValuesView
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.checks import MAX_COUNT, MAX_DENSE_CELLS, flag, shown, whole_number, whole_numbers


class _FrozenDict(dict[int, int]):
    """Unlike a mapping proxy, this prints, pickles and turns to JSON as a plain dict does."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("Abundances cannot be changed; edit dict(frequencies) and build a new one.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


@dataclass(frozen=True, repr=False)
class Abundances:
    """The frequencies S_j, the number of classes seen exactly j times, held sparsely and exactly.

    Build one with `from_counts`, `from_frequencies` or `from_labels`.

    Attributes:
        frequencies: abundance -> classes, sorted, for positive abundances that occur.
        lumped_at: the abundance of a last row that means "this or more", or None.
        zeros: the number of classes given with abundance 0, or None. They are not in `observed`.
        occasions: the number of capture occasions or sampling units, or None for counts of individuals.
            The frequencies are then Q_j, the number of classes found on exactly j occasions.
        warnings: what needs care in these data, in plain sentences.
        source: how the data were read, or "".
        named: (name, count) for the commonest classes and a few singletons, if the data had names.
        empty_until: the abundance of a frequency table's last row if that row has no classes, or else 0.

    >>> Abundances.from_counts([5, 1, 1, 2])
    Abundances(4 classes, 9 individuals: {1: 2, 2: 1, 5: 1})
    """

    frequencies: Mapping[int, int]
    lumped_at: int | None = field(default=None, kw_only=True)
    zeros: int | None = field(default=None, kw_only=True)
    occasions: int | None = field(default=None, kw_only=True)
    warnings: tuple[str, ...] = field(default=(), compare=False, kw_only=True)
    source: str = field(default="", compare=False, kw_only=True)
    named: tuple[tuple[str, int], ...] = field(default=(), compare=False, kw_only=True)
    empty_until: int = field(default=0, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.frequencies, Mapping):
            raise ValueError("Build Abundances with from_counts, from_frequencies or from_labels.")
        if not isinstance(self.frequencies, _FrozenDict):
            rows = sorted(row for row in _checked_rows(self.frequencies) if row[1])
            object.__setattr__(self, "frequencies", _FrozenDict(rows))
        if 0 in self.frequencies:
            raise ValueError("frequencies has a row for abundance 0; use Abundances.from_frequencies.")
        if self.lumped_at is not None and self.lumped_at != self.largest:
            raise ValueError(f"lumped_at is {self.lumped_at}, but only the last row can be lumped.")
        if (total := self.observed + (self.zeros or 0)) > MAX_COUNT:
            raise ValueError(f"There are {total:,} classes: totals are exact only up to 2^53.")
        if self.occasions is not None:
            object.__setattr__(self, "occasions", whole_number(self.occasions, "occasions"))
            if self.occasions < (least := max(self.largest, 1)):
                raise ValueError(f"There are {self.occasions:,} occasions, but these data need at least {least:,}.")

    @classmethod
    def from_counts(
        cls, counts: Any, *, lumped: bool = False, keep_zeros: bool = False, occasions: int | None = None
    ) -> Self:
        """From one count for each class.

        Args:
            counts: a sequence, or a mapping class -> count. A count of 0 is a class that was not seen.
            lumped: the largest count means "this or more".
            keep_zeros: record in `zeros` how many counts are 0.
            occasions: the number of occasions, if a count is the number of them on which the class was found.

        >>> Abundances.from_counts({"oak": 3, "ash": 1, "elm": 0}).frequencies
        {1: 1, 3: 1}
        """
        counts = counts.values() if isinstance(counts, Mapping) else counts
        array = whole_numbers(list(counts) if isinstance(counts, Iterator | ValuesView) else counts)
        abundances, classes = np.unique(array[array > 0], return_counts=True)
        table = dict(zip(abundances.tolist(), classes.tolist(), strict=True))
        if flag(keep_zeros, "keep_zeros") and (zeros := int(np.count_nonzero(array == 0))):
            table[0] = zeros
        return cls._from_table(table, lumped, occasions)

    @classmethod
    def from_frequencies(cls, frequencies: Any, *, lumped: bool = False, occasions: int | None = None) -> Self:
        """From the number of classes of each abundance.

        Args:
            frequencies: a mapping abundance -> classes, or (abundance, classes) pairs in any order.
            lumped: the row of the largest abundance means "this or more".
            occasions: the number of occasions, if the table holds incidence frequencies.

        >>> Abundances.from_frequencies({1: 50, 2: 20, 3: 32}, lumped=True)
        Abundances(102 classes, at least 186 individuals: {1: 50, 2: 20, 3+: 32})
        """
        rows = _checked_rows(frequencies)
        if not rows:
            raise ValueError("frequencies is empty; pass a mapping abundance -> classes.")
        table: Counter[int] = Counter()
        for abundance, classes in rows:
            table[abundance] += classes
        sample = cls._from_table(table, lumped, occasions)
        if repeated := sorted(j for j, times in Counter(j for j, _ in rows).items() if times > 1):
            listed = ", ".join(map(str, repeated[:5])) + (", ..." if len(repeated) > 5 else "")
            sample = sample._noted(f"Abundance {listed} is repeated; its rows were added together.")
        if not lumped and sample.largest != occasions and _looks_lumped(sample.frequencies):
            sample = sample._noted(
                f"The last row ({sample.frequencies[sample.largest]:,} classes of abundance "
                f"{sample.largest:,}) is far above those before it. If it means '{sample.largest:,} or "
                "more', say so with lumped=True (--lumped)."
            )
        return sample

    @classmethod
    def from_labels(cls, labels: Iterable[Any], *, occasions: int | None = None) -> Self:
        """From the class of each individual.

        Args:
            labels: any hashable labels, numbers too.
            occasions: the number of occasions, if a label is given once for each on which its class was found.

        >>> Abundances.from_labels("to be or not to be".split()).frequencies
        {1: 2, 2: 2}
        """
        if isinstance(labels, str | bytes) or not isinstance(labels, Iterable):
            raise ValueError(f"labels must hold one label for each individual; got {shown(labels)}.")
        try:
            tally = Counter(labels.tolist() if hasattr(labels, "tolist") else labels)
        except TypeError as error:
            raise ValueError(f"labels must be one row of names or numbers ({error}).") from None
        # pandas.NA has no truth value, so it is known by name.
        if any(label is None or type(label).__name__ == "NAType" or label != label for label in tally):
            raise ValueError("labels holds a missing value (None or NaN); drop it, or give it a name.")
        if not tally:
            raise ValueError("labels is empty; pass one label for each individual.")
        return cls.from_counts(tally, occasions=occasions)

    @property
    def observed(self) -> int:
        """D, the number of classes seen at least once."""
        return sum(self.frequencies.values())

    @property
    def individuals(self) -> int:
        """The sum of j S_j; a lower bound if the last row is lumped."""
        return sum(abundance * classes for abundance, classes in self.frequencies.items())

    @property
    def largest(self) -> int:
        """The largest abundance, or 0 for an empty sample."""
        return max(self.frequencies, default=0)

    @property
    def last_listed(self) -> int:
        """The largest abundance that a frequency table listed, even with no classes; for other data, `largest`.

        >>> Abundances.from_frequencies({1: 5, 2: 1, 3: 0}).last_listed
        3
        """
        return max(self.largest, self.empty_until)

    def cells(self, n: int | None = None, *, start: int = 1) -> NDArray[np.int64]:
        """The dense counts of abundances `start`, `start + 1`, ...

        Args:
            n: the number of cells, the last holding all that lies further out; by default the whole support.
            start: the abundance of the first cell. Smaller ones are left out, and 0 puts `zeros` first.

        >>> Abundances.from_frequencies({1: 7, 2: 3, 10**12: 1}).cells(4).tolist()
        [7, 3, 0, 1]
        """
        start = whole_number(start, "start")
        table = {0: self.zeros, **self.frequencies} if self.zeros else self.frequencies
        size = max(max(table, default=-1) - start + 1, 0) if n is None else whole_number(n, "n")
        if n is not None and size < 1:
            raise ValueError("n is 0: ask for at least one cell.")
        if size > MAX_DENSE_CELLS:
            raise ValueError(
                f"Abundances {start:,} to {start + size - 1:,} need {size:,} cells, past the limit of "
                f"{MAX_DENSE_CELLS:,}; keep to the first cells with window=20 (--window 20)."
            )
        cells = np.zeros(size, np.int64)
        for abundance, classes in table.items():
            if abundance >= start:
                cells[min(abundance - start, size - 1)] += classes
        return cells

    def __repr__(self) -> str:
        rows = [f"{j}{'+' * (j == self.lumped_at)}: {n}" for j, n in islice(self.frequencies.items(), 9)]
        if len(self.frequencies) > 8:
            last = self.largest
            rows[6:] = ["...", f"{last}{'+' * (last == self.lumped_at)}: {self.frequencies[last]}"]
        bound = "at least " if self.lumped_at else ""
        zeros = "" if self.zeros is None else f", {self.zeros:,} zeros"
        unit = "individuals" if self.occasions is None else f"detections on {self.occasions:,} occasions"
        totals = f"{self.observed:,} classes, {bound}{self.individuals:,} {unit}{zeros}"
        return f"Abundances({totals}: {{{', '.join(rows)}}})"

    @classmethod
    def _from_table(cls, table: Mapping[int, int], lumped: bool, occasions: int | None) -> Self:
        last = max(table, default=0)
        sample = cls(
            _FrozenDict(sorted((j, n) for j, n in table.items() if j and n)),
            # A lumped row that is empty says that nothing lies further out.
            lumped_at=last if flag(lumped, "lumped") and last and table[last] else None,
            zeros=table.get(0),
            occasions=occasions,
            empty_until=0 if table.get(last) else last,
        )
        reason = "is left out of the classes observed, since richness starts from those that were seen"
        return sample._noted(f"Abundance 0 ({sample.zeros:,} given) {reason}.") if sample.zeros else sample

    def _noted(self, *warnings: str) -> Self:
        return replace(self, warnings=(*self.warnings, *warnings))


def _checked_rows(frequencies: Any) -> list[tuple[int, int]]:
    try:
        pairs = [(j, n) for j, n in (frequencies.items() if hasattr(frequencies, "items") else frequencies)]
    except (TypeError, ValueError):
        raise ValueError(
            f"frequencies must map abundance -> classes, as in {{1: 30, 2: 9}}; got {shown(frequencies)}. "
            "For S_1, S_2, ... pass dict(enumerate(values, 1)); for a count per class use from_counts."
        ) from None
    return [
        (whole_number(j, "An abundance"), whole_number(n, f"The number of classes of abundance {j}")) for j, n in pairs
    ]


def _looks_lumped(frequencies: Mapping[int, int]) -> bool:
    """A table that has fallen, then jumps in its last row by more than Poisson noise explains."""
    classes = list(frequencies.values())
    if len(classes) < 4:
        return False
    last, before = classes[-1], max(classes[-3:-1])
    return max(classes[:-3]) > before and last >= 3 * before and last - before > 2.5 * (last + before) ** 0.5
