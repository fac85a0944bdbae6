"""The power of P1, P2 and their bootstrap versions in large samples."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from jax import Array
from numpy.typing import ArrayLike, NDArray

from kmono_jax.inference.testing import hypotheses_for
from kmono_jax.inference.validation import (
    MAX_TOTAL,
    check_alpha,
    check_choice,
    check_integer,
    check_order,
    check_window,
)
from kmono_jax.kernels.methods import METHODS, MethodName, as_method
from kmono_jax.kernels.methods.gaussian import GaussianTest
from kmono_jax.kernels.methods.hypothesis import UNLIMITED, Hypothesis, Method
from kmono_jax.kernels.planning import limiting_power
from kmono_jax.kernels.random.keys import key_of
from kmono_jax.runtime.padding import bucket, compress, order_bucket, pad_cells
from kmono_jax.runtime.precision import float64
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.seeds import Seed, key_words
from kmono_jax.study.models import Pmf, as_pmf
from kmono_jax.study.models.kinds import MAX_STUDY_CELLS

MAX_PLANNED_SIZE = 10**12


@dataclass(frozen=True, eq=False)
class Design:
    """A pmf that is to be tested at one order. `Design.of` validates."""

    pmf: Pmf
    k: int
    alpha: float
    window: int | None
    words: NDArray[np.uint32]
    k_max: int
    normals: int = 2**19  # drawn for each probability, so a long support gets fewer draws
    _critical_values: dict[tuple[bool, int | None], float] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, pmf: Any, k: Any, alpha: Any = 0.05, window: Any = None, seed: Seed = 0) -> "Design":
        k, alpha, window = check_order(k), check_alpha(alpha), check_window(window)
        cells = compress(np.trim_zeros(as_pmf(pmf), "b"), window, k)
        if len(cells) > MAX_STUDY_CELLS:
            raise ValueError(f"The pmf has {len(cells):,} cells, past the limit of {MAX_STUDY_CELLS:,}; set a window.")
        return cls(cells, k, alpha, window, key_words(seed), order_bucket(k))

    @cached_property
    def rows(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """nabla^k p[j] and sigma[j], for the rows that are tested."""
        with float64():
            rows = _rows(self._padded, self._hypothesis(self.window))
        differences, sigma = (np.asarray(values)[: self.row_count] for values in rows)
        return differences, sigma

    @property
    def row_count(self) -> int:
        return min(len(self.pmf) - 1, self.window or UNLIMITED)

    @property
    def violations(self) -> NDArray[np.intp]:
        """The rows that are negative by more than rounding, or the cutting of an infinite tail, would explain."""
        differences, sigma = self.rows
        return np.flatnonzero(-differences * math.sqrt(MAX_PLANNED_SIZE) > 3 * sigma)

    def critical_value(self, standardize: bool, window: int | None) -> float:
        if (standardize, window) not in self._critical_values:
            with float64():
                value = _critical_value(*self._arguments(standardize, window))
            self._critical_values[standardize, window] = float(value)
        return self._critical_values[standardize, window]

    def power(self, size: float, standardize: bool, null: "Design | None" = None) -> float:
        """The limit over the rows that half of all samples of this size have. `null` sets the critical value."""
        reached = size * np.cumsum(self.pmf[:0:-1]) >= math.log(2)
        window = min(self.row_count, int(reached.sum()))
        critical = (null or self).critical_value(standardize, window)
        with float64():
            return float(_power(*self._arguments(standardize, window), float(size), critical))

    def size(self, power: float, standardize: bool, null: "Design | None" = None) -> int | None:
        """The size at which the limit reaches `power`, to four digits; None if it is past `MAX_PLANNED_SIZE`."""
        from scipy.optimize import brentq

        def excess(log_size: float) -> float:
            return self.power(math.exp(log_size), standardize, null) - power

        differences, sigma = (values[self.violations] for values in self.rows)
        low = high = math.log(max(np.min((sigma / differences) ** 2, initial=MAX_PLANNED_SIZE), 1))
        while excess(high) < 0:
            if high > math.log(MAX_PLANNED_SIZE):
                return None
            low, high = high, high + 2
        while low > 0 and excess(low) >= 0:
            low, high = max(low - 2, 0), low
        size = 1 if excess(low) >= 0 else math.ceil(math.exp(brentq(excess, low, high, xtol=1e-4)))
        return size if size <= MAX_PLANNED_SIZE else None

    def on(self, pmf: Any) -> "Design":
        """The same test of another pmf."""
        return replace(self, pmf=Design.of(pmf, self.k, window=self.window).pmf)

    @cached_property
    def _padded(self) -> Pmf:
        return pad_cells(self.pmf, bucket(len(self.pmf)))

    def _hypothesis(self, window: int | None) -> Hypothesis:
        return Hypothesis._make(values[0] for values in hypotheses_for([self.k, self.k_max], self.alpha, window))

    def _arguments(self, standardize: bool, window: int | None) -> tuple[Any, ...]:
        method = GaussianTest(standardize, draws=max(self.normals // len(self._padded), 512))
        return self.words, self._padded, self._hypothesis(window), method


def asymptotic_power(
    pmf: Any,
    k: int,
    size: ArrayLike,
    *,
    method: MethodName | Method = "p1",
    alpha: float = 0.05,
    window: int | None = None,
    null: Any = None,
    seed: Seed = 0,
) -> Any:
    """The chance of rejecting order k, with each row taken as N(sqrt(size) nabla^k p[j], sigma[j]^2).

    The rows are those before the median of a sample's largest value. P2 departs from this limit where the
    deciding cells hold few observations; `power_study` gives the true power.

    Args:
        pmf: probabilities, or a `model`'s name.
        k: the order that is tested.
        size: the number of observations, or an array of such numbers.
        method: "p1" or "p2", by name or as an object; a bootstrap version has the same limit.
        alpha: the level.
        window: test only the first so many rows.
        null: a pmf to take the critical value from, as the paper does. The tests take it from the data.
        seed: an int or a JAX key, for the draws that find the Gaussian probabilities.

    >>> round(float(asymptotic_power("poisson:h=2", 3, 1000)), 2)
    0.75
    """
    design = Design.of(pmf, k, alpha, window, seed)
    standardize, boundary = standardizes(method), None if null is None else design.on(null)
    return each_size(size, lambda one: design.power(one, standardize, boundary))


def limit_of(method: Any) -> GaussianTest | None:
    """P1 or P2, if the method declares that it tends to one of them. A plain function declares nothing."""
    if callable(method) and not isinstance(method, Method):
        return None
    if not isinstance(method, Method):
        method = check_choice(method, "method", METHODS)
    limit = as_method(method).gaussian_limit()
    return limit if isinstance(limit, GaussianTest) else None


def standardizes(method: Any) -> bool:
    """Whether the method tends to P2 rather than to P1."""
    if (limit := limit_of(method)) is None:
        raise ValueError(f"No asymptotic power is known for {method!r}; simulate it instead, or choose 'p1' or 'p2'.")
    return bool(limit.standardize)


def each_size(size: ArrayLike, function: Any) -> Any:
    """`function` at one sample size, or at each of an array of them."""
    sizes = np.array(size, object)
    values = [function(check_integer(one, "size", most=MAX_TOTAL - 1)) for one in sizes.flat]
    return np.reshape(values, sizes.shape)[()]


@compiled
def _rows(pmf: Array, hypothesis: Hypothesis) -> tuple[Array, Array]:
    rows = hypothesis.contrasts(pmf)
    return rows.values, rows.sigma


@compiled
def _critical_value(words: Array, pmf: Array, hypothesis: Hypothesis, method: GaussianTest) -> Array:
    rows = hypothesis.contrasts(pmf)
    return method.calibrate(key_of(words, 0), rows, rows.statistic(method.standardize), hypothesis.alpha)[1]


@compiled
def _power(words: Array, pmf: Array, test: Hypothesis, method: GaussianTest, size: Array, critical: Array) -> Array:
    return limiting_power(key_of(words, 1), pmf, size, test, critical, method).value
