"""Several named samples, some of which may have failed."""

from collections.abc import Iterable, Mapping
from typing import NoReturn

from kmono_jax.data.abundances import Abundances
from kmono_jax.data.checks import shown
from kmono_jax.data.warnings import KMonoWarning, warn

ONLY_SAMPLE = "all"


class SampleWarning(KMonoWarning):
    """A sample could not be read, and is missing from the result."""


class Samples(dict[str, Abundances]):
    """A dict {sample name: Abundances} of the samples that could be read.

    Args:
        outcomes: {sample name: its Abundances, or the reason why it could not be read}.
        description: how the input was read, in a sentence.
        single: whether the input was one sample, and not a collection.
        left_out: the columns and rows that were not counted, in a few words each.

    Attributes:
        problems: {sample name: reason} for those that could not.
        names: every name in the input's order, failed samples included.
        description: how the input was read, in a sentence.
        single: whether the input was one sample, and not a collection.
        left_out: the columns and rows that were not counted, in a few words each.
    """

    left_out: tuple[str, ...] = ()  # for stored samples that lack it

    def __init__(
        self,
        outcomes: Mapping[str, Abundances | str] | None = None,
        *,
        description: str = "",
        single: bool = False,
        left_out: Iterable[str] = (),
    ) -> None:
        outcomes = outcomes or {}
        super().__init__({name: got for name, got in outcomes.items() if isinstance(got, Abundances)})
        self.problems = {name: got for name, got in outcomes.items() if isinstance(got, str)}
        self._order = tuple(outcomes)
        self.description = description
        self.single = single
        self.left_out = tuple(left_out)

    @property
    def names(self) -> tuple[str, ...]:
        # Derived, so that it stays true when a caller adds or deletes a sample.
        ordered = dict.fromkeys((*self._order, *self))
        return tuple(name for name in ordered if name in self or name in self.problems)

    def __missing__(self, name: str) -> NoReturn:
        if name in self.problems:
            raise KeyError(f"Sample {shown(name)} could not be read: {self.problems[name]}")
        raise KeyError(name)


def warn_of_problems(samples: Samples) -> Samples:
    if samples.problems:
        name, reason = next(iter(samples.problems.items()))
        warn(
            f"{len(samples.problems):,} of {len(samples.names):,} samples could not be read (see "
            f".problems). Sample {shown(name)}: {reason}",
            SampleWarning,
        )
    return samples
