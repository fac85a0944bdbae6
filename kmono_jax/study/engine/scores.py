"""Scores: how the values of a statistic, one for each replicate, become the whole-number sums that a study keeps.

Whole numbers add up to the same totals in any order, so no result depends on how the replicates were cut into blocks.
A score is hashable, and its function stands at the top of a module, so that studies share compiled programs.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices

# Takes a statistic's values, whose first axis is the replicates, and keeps that axis.
Reading = Callable[[Any], Array]


class Score(Protocol):
    def total(self, replicates: Replicates, values: Any) -> Array:
        """The sums over one device's replicates, with a first axis of length one."""


@dataclass(frozen=True)
class Count:
    """How often each of some events happens."""

    events: Reading

    def total(self, replicates: Replicates, values: Any) -> Array:
        return replicates.total(self.events(values))


@dataclass(frozen=True)
class BinCount:
    """How many values fall in each of `bins` bins, on a further axis. A bin number past the last is not counted."""

    bin_of: Reading
    bins: int

    def total(self, replicates: Replicates, values: Any) -> Array:
        numbers = self.bin_of(values)
        wanted = jnp.expand_dims(replicates.wanted, range(1, numbers.ndim))
        _, *places = jnp.indices(numbers.shape, jnp.int32, sparse=True)
        empty = jnp.zeros((1, *numbers.shape[1:], self.bins), jnp.int32)
        return empty.at[(0, *places, jnp.where(wanted, numbers, self.bins))].add(1, mode="drop")


class Digits(NamedTuple):
    """A fixed-point format: the bits of a value before and after its point, and those of one digit.

    A digit's sum must fit int64 over 2^32 replicates, and in float32 it must fit int32 over a tile of 2^20.
    """

    whole: int
    fraction: int
    digit: int


@dataclass(frozen=True)
class ExactSum:
    """The sum of a power of real values, each under 2^whole in size.

    A value is rounded to the format, and its power is cut into digits on a further axis. `join` undoes the cutting.
    """

    value: Reading
    power: int
    digits: Digits

    @property
    def length(self) -> int:
        """The number of digits."""
        bits = (self.digits.whole + self.digits.fraction) * self.power
        return -(-bits // self.digits.digit)

    def total(self, replicates: Replicates, values: Any) -> Array:
        return replicates.total(self.split(self.value(values)))

    def split(self, values: Array) -> Array:
        unit = 2.0**self.digits.fraction
        powers = (jnp.round(values * unit) / unit) ** self.power
        scales = (1 / self._place_values(self.length + 1)).astype(values.dtype)
        shifted = jnp.trunc(powers[..., None] * np.expand_dims(scales, tuple(range(values.ndim))))
        from_here, from_next = shifted[..., :-1], shifted[..., 1:]
        # What overflows is a multiple of the base, so its digit is 0.
        return jnp.where(jnp.isfinite(from_here), from_here - from_next * 2.0**self.digits.digit, 0)

    def join(self, sums: NDArray[np.int64]) -> NDArray[np.float64]:
        return sums @ self._place_values(self.length)

    def _place_values(self, count: int) -> NDArray[np.float64]:
        exponents = self.digits.digit * np.arange(count) - self.digits.fraction * self.power
        return np.ldexp(np.ones(count), exponents)


def mean_and_error(
    count: NDArray[np.int64], total: NDArray[np.float64], squares: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """A mean and its standard error, from the number of values, their sum and that of their squares; NaN for none."""
    number = np.where(count > 0, count, np.nan)
    mean = total / number
    return mean, np.sqrt(np.maximum(squares / number - mean**2, 0) / number)


# For each name under which a study stores a sum: the name of the statistic that it reads, and the score.
Scores = Mapping[str, tuple[str, Score]]


def tile_totals(tile: Tile, statistics: Mapping[str, Any], scores: Scores) -> dict[str, Array]:
    """Each score's sums over the tile, with one row for each device."""
    # Names stay out of the program, so that a sweep over a level, which is part of a name, compiles once.
    read = list(dict.fromkeys(statistic for statistic, _ in scores.values()))
    numbered = tuple((read.index(statistic), score) for statistic, score in scores.values())
    totals = _totals(tile, [statistics[name] for name in read], scores=numbered)
    return dict(zip(scores, totals, strict=True))


@on_devices
def _totals(replicates: Replicates, statistics: list[Any], *, scores: tuple[tuple[int, Score], ...]) -> list[Array]:
    return [score.total(replicates, statistics[place]) for place, score in scores]
