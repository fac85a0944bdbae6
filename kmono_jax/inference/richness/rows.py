"""The parts of a richness result."""

from dataclasses import dataclass

from kmono_jax.runtime.lazy import LazyFields


@dataclass(frozen=True)
class OrderRow(LazyFields):
    """The estimate at order k, None where it is not defined, and the test of that order.

    In a large collection `pvalue` and its Monte Carlo error are computed when first read, or when the row is pickled.
    """

    k: int
    estimate: float | None
    standard_error: float | None
    pvalue: float | None
    reject: bool | None
    pvalue_error: float | None = None


@dataclass(frozen=True)
class Assumed:
    """The estimate, interval and one-sided bound under one assumption."""

    estimate: float
    interval: tuple[float, float]
    lower_bound: float


@dataclass(frozen=True)
class PaperChoice:
    """The paper's rule under one test: the last order before the first rejection, and the estimate there."""

    degree: int | None
    estimate: float | None
    standard_error: float | None


@dataclass(frozen=True)
class RichnessBootstrap:
    """The spread of the k-monotone estimate over resamples, each with its own D and its own choice of degree.

    Attributes:
        resamples: how many were drawn.
        undefined: how many of them gave no estimate. The other figures describe the rest.
        standard_error: the standard deviation of the estimates.
        interval: their central percentiles, never below D. It makes no allowance for bias.
        degrees: how many resamples chose degree 0, 1, ..., k_max.
        order_standard_errors: the standard deviation at each fixed order, from k = 1.
    """

    resamples: int
    undefined: int
    standard_error: float | None
    interval: tuple[float, float] | None
    degrees: tuple[int, ...]
    order_standard_errors: tuple[float | None, ...]


@dataclass(frozen=True)
class AveragedBootstrap(LazyFields):
    """The spread of `averaged` over resamples of a population of that many classes. They are drawn when first read.

    Attributes:
        resamples: how many are drawn.
        undefined: how many of them gave no estimate. The other figures describe the rest.
        standard_error: the standard deviation of the estimates.
        interval: their central percentiles, never below D. It makes no allowance for bias.
    """

    resamples: int
    undefined: int
    standard_error: float | None
    interval: tuple[float, float] | None
