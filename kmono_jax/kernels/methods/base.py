"""What every method says of itself."""

from abc import ABC, abstractmethod
from functools import partial
from typing import Any, ClassVar, NamedTuple

from jax import Array
from jax.typing import ArrayLike

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.methods.hypothesis import Hypothesis, Outcome, ShapeHypothesis
from kmono_jax.kernels.methods.stages import Decision, Stage, verdict
from kmono_jax.kernels.operators import UNLIMITED
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.shapes.base import Shape


class Task(NamedTuple):
    """What a method is about to be asked, in plain numbers, so that it can object before any work.

    Attributes:
        shape: the shape that is tested.
        cells: the most cells of any data set.
        alpha: the least level.
        independent: whether the counts are multinomial.
        clusters: the least effective number of clusters; infinite where the covariance is not estimated from them.
    """

    shape: Shape
    cells: int
    alpha: float
    independent: bool = True
    clusters: float = float("inf")


class ShapeMethod(ABC):
    """A way to turn contrasts into a decision and a p-value. A new one needs a `name` and an `outcome`.

    Write it as a frozen dataclass, and register it as a JAX pytree. It declares all that it needs by overriding these
    attributes, which the ready-made functions and the studies check before any work.

    Attributes:
        rejects_below: whether it rejects at statistics up to the critical value, or from it upwards.
        needs_rows: whether it takes only shapes that have rows.
        needs_independence: whether it takes only multinomial counts.
        max_cells: the longest support that it takes.
        max_float32_cells: the same in float32.
        max_float32_order: the highest order k that it takes in float32.
        may_stall: whether float32 can fail it on valid data. Such a data set is redone in float64.
        defers_critical_value: whether `outcome` is much cheaper without it. It is then computed when first read.
    """

    rejects_below: ClassVar[bool] = True
    needs_rows: ClassVar[bool] = True
    needs_independence: ClassVar[bool] = False
    max_cells: ClassVar[int] = UNLIMITED
    max_float32_cells: ClassVar[int] = UNLIMITED
    max_float32_order: ClassVar[int] = 26  # every coefficient C(k, h) is exact
    may_stall: ClassVar[bool] = False
    defers_critical_value: ClassVar[bool] = False

    @property
    @abstractmethod
    def name(self) -> str:
        """What reports call it."""

    @abstractmethod
    def outcome(self, key: Array, contrasts: Contrasts, alpha: Array, critical: ArrayLike = True) -> Outcome:
        """The whole result for one data set. `Outcome.decided` builds it from a statistic and a p-value.

        Args:
            key: a JAX key for any draws.
            contrasts: the shape's rows, as the sample shows them.
            alpha: the level.
            critical: a flag, which may be traced. Where it is false, the critical value is not read.
        """

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        """The decision alone, cheapest stage first. Each is called as `decide(key, contrasts, alpha)`.

        A stage sees only the data sets left undecided so far, and the last leaves none. The first reports
        contrasts that are not `valid` as FAILED. By default there is one, which computes the whole outcome.
        """
        return (Stage(self._by_outcome),)

    @property
    def options(self) -> dict[str, Any]:
        """What rebuilds it from its name, as plain values: `draws`, `calibration`, and fields of its own."""
        return {}

    @property
    def least_pvalue(self) -> float:
        """No p-value is smaller. A method that counts hits among its draws cannot reach 0."""
        return 0.0

    def gaussian_limit(self) -> "ShapeMethod | None":
        """P1 or P2, if the method tends to one of them on large samples."""
        return None

    def tuned(self, draws: int | None, calibration: str) -> "ShapeMethod":
        """The method with the options that go with a name. It ignores those that it has no use for.

        Args:
            draws: the number of draws, or None for its own.
            calibration: "tuned" or "plain".
        """
        return self

    def for_totals(self, largest: float) -> "ShapeMethod":
        """The method at its quickest for some samples.

        Args:
            largest: their largest total.
        """
        return self

    def held(self, cells: int, k_max: int) -> int:
        """The numbers that one `outcome` keeps alive, if they are more than its stages say.

        Args:
            cells: the cells of a data set.
            k_max: the largest order.
        """
        return 1

    def numbers_held(self, cells: int, k_max: int) -> int:
        """The most numbers that the outcome or any stage keeps alive.

        Args:
            cells: the cells of a data set.
            k_max: the largest order.
        """
        return max(self.held(cells, k_max), *(stage.numbers_held(cells, k_max) for stage in self.contrast_stages))

    def refusal(self, shape: Shape, independent: bool) -> str | None:
        """Why the method cannot serve, and which one can; None if it can.

        Args:
            shape: the shape to be tested.
            independent: whether the counts are multinomial.
        """
        if self.needs_rows and not shape.has_rows:
            return f"Method {self.name!r} tests rows, and {type(shape).__name__} has none; use method 'deviance'."
        if self.needs_independence and not independent:
            return (
                f"Method {self.name!r} supposes independent observations, and these have clusters, weights or a "
                "covariance of their own; use method 'cone'."
            )
        return None

    def caution(self, task: Task) -> str | None:
        """A warning, if the method's answer would need care.

        Args:
            task: what it is about to be asked.
        """
        return None

    def test(
        self,
        key: Array,
        counts: Array | AbstractSample,
        hypothesis: Hypothesis | ShapeHypothesis,
        critical: ArrayLike = True,
    ) -> Outcome:
        """The `outcome` for a data set and a hypothesis.

        Args:
            key: a JAX key for any draws.
            counts: one data set, as multinomial counts or as a sample.
            hypothesis: the shape and the level.
            critical: where this is false, the critical value is not read.
        """
        contrasts = hypothesis.contrasts(counts)  # type: ignore[arg-type]  # a `Hypothesis` comes with plain counts
        self.check(contrasts)
        return self.outcome(key, contrasts, hypothesis.alpha, critical)

    def check(self, contrasts: Contrasts) -> None:
        """Raise the `refusal`, if there is one. It depends on no traced value.

        Args:
            contrasts: those that the method is to read.
        """
        if refusal := self.refusal(contrasts.shape, contrasts.sample.independent):
            raise ValueError(refusal)

    @property
    def stages(self) -> tuple[Stage, ...]:
        """The `contrast_stages` as a `Method` has them: each is called as `decide(key, counts, hypothesis)`."""
        return tuple(stage.calling(partial(_on_counts, stage.decide)) for stage in self.contrast_stages)

    def _by_outcome(self, key: Array, contrasts: Contrasts, alpha: Array) -> Array:
        outcome = self.outcome(key, contrasts, alpha, critical=False)
        return verdict(outcome.reject, ~outcome.reject, outcome.status == 0)


def _on_counts(decide: Decision, key: Array, counts: Array, hypothesis: Hypothesis) -> Array:
    return decide(key, hypothesis.contrasts(counts), hypothesis.alpha)
