"""What is tested, and what a test finds."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.contrasts.differences import Differences
from kmono_jax.kernels.methods.stages import Stage
from kmono_jax.kernels.methods.stages import Verdict as Verdict
from kmono_jax.kernels.methods.stages import verdict as verdict
from kmono_jax.kernels.operators import UNLIMITED as UNLIMITED
from kmono_jax.kernels.operators import lumped_cell, stencil
from kmono_jax.kernels.samples import AbstractSample, Multinomial
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.status import Status, status_unless, usable
from kmono_jax.kernels.support.pytrees import Leaf


class ShapeHypothesis(NamedTuple):
    """That the pmf has a shape, at a level.

    Attributes:
        shape: any of `kmono_jax.shapes`.
        alpha: the level, in the dtype of the counts.
    """

    shape: Shape
    alpha: Leaf

    @classmethod
    def stack(cls, shapes: Sequence[Shape], *, alpha: ArrayLike = 0.05, dtype: DTypeLike = float) -> "ShapeHypothesis":
        """One hypothesis for each shape, along a first axis.

        Args:
            shapes: shapes of one kind, which differ only in their numbers.
            alpha: the level.
            dtype: that of the counts.
        """
        stacked = jax.tree.map(lambda *leaves: jnp.asarray(leaves), *shapes, is_leaf=lambda x: isinstance(x, list))
        return cls(stacked, jnp.full(len(shapes), alpha, dtype))

    def contrasts(self, counts: Array | AbstractSample) -> Contrasts:
        """The shape's rows, as a data set shows them.

        Args:
            counts: multinomial counts, or a sample.
        """
        sample = counts if isinstance(counts, AbstractSample) else _multinomial(counts, jnp.int32(UNLIMITED))
        contrasts = self.shape.contrasts(sample)
        return replace(contrasts, valid=contrasts.valid & _in_range(self.alpha))


def _multinomial(counts: Array, end: Array) -> Multinomial:
    return Multinomial(counts, end, jnp.asarray(False))


def _in_range(alpha: Array) -> Array:
    return (alpha > 0) & (alpha < 0.5)


class Hypothesis(NamedTuple):
    """That the pmf of multinomial counts is k-monotone. All fields are traced; only the stencil's width is static.

    Attributes:
        k: the order.
        stencil: its coefficients (-1)^h C(k, h). The package's methods report any others as invalid input; for other
            rows, use a `ShapeHypothesis`.
        alpha: the level.
        window: rows from this one on are not tested.
        lumped: the cell that means "this value or more". No tested row reads it.
    """

    k: Int[Array, "..."]
    stencil: Float[Array, "width ..."]
    alpha: Float[Array, "..."]
    window: Int[Array, "..."]
    lumped: Int[Array, "..."]

    @classmethod
    def of(
        cls,
        k: ArrayLike,
        k_max: int,
        *,
        alpha: ArrayLike = 0.05,
        window: ArrayLike | None = None,
        lumped: ArrayLike | None = None,
        cells: int | None = None,
        dtype: DTypeLike = float,
    ) -> "Hypothesis":
        """The hypothesis of order `k`, which may be traced and is at most `k_max`. `lumped=True` needs `cells`.

        Args:
            k, alpha, window: the fields.
            k_max: the largest order that a compiled program must serve.
            lumped: the index of the lumped cell, or True for the last.
            cells: the number of cells.
            dtype: that of the counts.
        """
        return cls(
            jnp.asarray(k, jnp.int32),
            stencil(k, k_max, dtype),
            jnp.asarray(alpha, dtype),
            jnp.asarray(UNLIMITED if window is None else window, jnp.int32),
            lumped_cell(lumped, cells),
        )

    @classmethod
    def stack(cls, ks: ArrayLike | Sequence[int], k_max: int, **options: Any) -> "Hypothesis":
        """One hypothesis for each of the orders `ks`, along a first axis.

        Args:
            ks: the orders.
            k_max, options: as for `of`.
        """
        return jax.vmap(lambda k: cls.of(k, k_max, **options))(jnp.asarray(ks))

    @classmethod
    def behind(cls, contrasts: Any, alpha: Array) -> "Hypothesis":
        """The hypothesis that gave these k-th differences.

        Args:
            contrasts: those of a k-monotone shape on multinomial counts.
            alpha: the level.
        """
        shape = contrasts.shape
        window = jnp.asarray(UNLIMITED if shape.window is None else shape.window, jnp.int32)
        return cls(jnp.asarray(shape.k, jnp.int32), contrasts.stencil, alpha, window, contrasts.sample.end)

    def contrasts(self, counts: Float[Array, "cells ..."]) -> Contrasts:
        """The k-th differences of the counts.

        Args:
            counts: one data set.
        """
        expected = jnp.moveaxis(stencil(self.k, self.k_max, self.stencil.dtype), -1, 0)
        valid = self.testable(counts) & jnp.all(self.stencil == expected, axis=0)
        sample = _multinomial(counts, self.lumped)
        return Differences.of(self._shape, sample, self.stencil, self.row_count(counts), valid)

    @property
    def _shape(self) -> KMonotone:
        return KMonotone(self.k, self.window, self.k_max)

    @property
    def k_max(self) -> int:
        return self.stencil.shape[0] - 1

    def rows(self, counts: Float[Array, "cells ..."]) -> Bool[Array, "cells ..."]:
        """The rows of the difference that P1 and P2 test: before tau, in the window, clear of a lumped cell.

        Args:
            counts: one data set.
        """
        return jax.lax.broadcasted_iota(jnp.int32, counts.shape, 0) < self.row_count(counts)

    def row_count(self, counts: Float[Array, "cells ..."]) -> Int[Array, "..."]:
        return self._shape.row_count(_multinomial(counts, self.lumped))

    def testable(self, counts: Float[Array, "cells ..."]) -> Bool[Array, "..."]:
        """Whether the counts and this hypothesis are in range.

        Args:
            counts: one data set.
        """
        return usable(counts) & (self.k >= 1) & (self.k <= self.k_max) & _in_range(self.alpha)


class Outcome(NamedTuple):
    """One test of one data set. `reject`, `pvalue <= alpha` and the statistic's side of the critical value agree.

    Unless `status` is OK, the p-value is NaN and `reject` is false.
    """

    statistic: Float[Array, ""]
    critical_value: Float[Array, ""]
    pvalue: Float[Array, ""]
    pvalue_error: Float[Array, ""]
    reject: Bool[Array, ""]
    worst_cell: Int[Array, ""]
    status: Int[Array, ""]

    @classmethod
    def of(
        cls,
        statistic: Array,
        critical_value: Array,
        pvalue: Array,
        pvalue_error: Array,
        worst_cell: Array,
        counts: Array,
        hypothesis: Hypothesis,
    ) -> "Outcome":
        """`decided`, for a `Method` that rejects at low statistics.

        Args:
            statistic, critical_value, pvalue, pvalue_error, worst_cell: as for `decided`.
            counts, hypothesis: those that were tested.
        """
        valid = hypothesis.testable(counts)
        return cls.decided(statistic, critical_value, pvalue, pvalue_error, worst_cell, valid, hypothesis.alpha)

    @classmethod
    def decided(
        cls,
        statistic: Array,
        critical_value: Array,
        pvalue: Array,
        pvalue_error: Array,
        worst_cell: Array,
        valid: Array,
        alpha: Array,
        *,
        rejects_below: bool = True,
        failure: Status = Status.INVALID_INPUT,
    ) -> "Outcome":
        """The outcome that the p-value decides.

        A simulated critical value can land on the other side of a statistic that is within Monte Carlo error of it,
        and is then moved to the statistic.

        Args:
            statistic: the test statistic.
            critical_value: where the statistic starts to reject.
            pvalue: NaN if the method failed.
            pvalue_error: its Monte Carlo standard error.
            worst_cell: the row that departs most from the shape.
            valid: the `valid` of the contrasts.
            alpha: the level.
            rejects_below: whether low statistics reject, or high ones.
            failure: the status where valid input gave no p-value.
        """
        sound = valid & ~jnp.isnan(pvalue)
        reject = sound & (pvalue <= alpha)
        sign = 1 if rejects_below else -1
        fixed, limit = sign * jax.lax.stop_gradient(statistic), sign * critical_value
        below = jnp.where(fixed < jnp.inf, fixed - jnp.maximum(abs(fixed), 1) * jnp.finfo(fixed.dtype).eps, fixed)
        agreed = sign * jnp.where(reject, jnp.maximum(limit, fixed), jnp.minimum(limit, below))
        numbers = [jnp.where(sound, number, jnp.nan) for number in (statistic, agreed, pvalue, pvalue_error)]
        status = jnp.where(valid, status_unless(sound, failure), jnp.int32(Status.INVALID_INPUT))
        return cls._make([*numbers, reject, worst_cell, status])


@runtime_checkable
class Method(Protocol):
    """A test of k-monotonicity that reads multinomial counts and a `Hypothesis`. Every `ShapeMethod` is one too.

    Implement it as a frozen dataclass, so that it can be a static argument.
    """

    @property
    def rejects_below(self) -> bool:
        """Whether the test rejects at statistics up to the critical value, or from it upwards."""

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The decision alone, cheapest stage first.

        Each stage sees only the data sets left undecided so far, and the last leaves none. The first
        reports those that are not `testable` as FAILED.
        """

    def test(self, key: Array, counts: Float[Array, " cells"], hypothesis: Hypothesis) -> Outcome:
        """The whole result for one data set.

        A method whose critical value is costly may take a fourth argument, `critical`. It is a traced flag, and
        where it is false the critical value is not read. One that holds more than its stages do
        says how much in a method `held`, as a `Stage` would.

        Args:
            key: a JAX key for any draws.
            counts: one data set, padded with zeros.
            hypothesis: the order, the level and the window.
        """
