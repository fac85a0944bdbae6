"""The tests of a shape, and of k-monotonicity."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Literal, get_args

import numpy as np

from kmono_jax.inference.datasets import Datasets
from kmono_jax.inference.results import Flags, Floats, Ints, Names, Sampling, frame_of, sampling_of, shown_pvalue
from kmono_jax.inference.testing.cautions import warn_if_cut, warn_if_thin
from kmono_jax.inference.testing.checks import check_method
from kmono_jax.inference.testing.outcomes import TestPlan
from kmono_jax.inference.testing.shapes import check_shape, read_for
from kmono_jax.inference.validation import check_alpha, check_choice, check_order
from kmono_jax.kernels.methods import Calibration, MethodName
from kmono_jax.kernels.methods.hypothesis import Method, Outcome
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.runtime.lazy import Deferred, LazyFields
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed

if TYPE_CHECKING:
    import pandas as pd

Adjustment = Literal["holm", "bh"]


@dataclass(frozen=True, repr=False, eq=False)
class TestResult(LazyFields):
    """NumPy scalars for one data set, and arrays with the batch axes for several.

    Attributes:
        statistic: the test statistic; +inf for P1 and P2 where there is no row to test.
        critical_value: the test rejects at statistics up to this value ("cone", "cox_shi" and "deviance": from it
            upwards). It takes no account of `adjust`.
        pvalue: NaN where the test failed.
        pvalue_error: the Monte Carlo standard error of `pvalue`.
        reject: `pvalue <= alpha`; with `adjust`, `adjusted_pvalue <= alpha`.
        worst_cell: the row of the shape from which the data depart most. Row j of a difference starts at cell j.
        status: a `kernels.Status` code, 0 where all went well.
        size: the number of observations, d.
        k: the order; None for a shape that has none.
        method: the method's name.
        alpha, window, adjust: the options.
        shape: the shape that was tested.
        truncated: whether nothing was supposed past the last cell.
        adjusted_pvalue: over the samples that could be tested; None without `adjust`.
        names: those of the samples, if they came with any.
        sampling: with clusters, weights or a covariance, their `clusters`, `effective_clusters`, `effective_size`
            and `design_effect`; otherwise None.
    """

    statistic: Floats
    critical_value: Floats
    pvalue: Floats
    pvalue_error: Floats
    reject: Flags
    worst_cell: Ints
    status: Ints
    size: Ints
    k: Any = field(kw_only=True)
    method: str = field(kw_only=True)
    alpha: float = field(kw_only=True)
    window: int | None = field(kw_only=True)
    shape: Shape | None = field(default=None, kw_only=True)
    truncated: bool = field(default=False, kw_only=True)
    adjust: Adjustment | None = field(default=None, kw_only=True)
    adjusted_pvalue: Floats | None = field(default=None, kw_only=True)
    names: Names = field(default=None, kw_only=True)
    sampling: Sampling | None = field(default=None, kw_only=True)
    __test__: ClassVar[bool] = False  # pytest would collect it by its name

    def to_frame(self) -> "pd.DataFrame":
        """One row for each data set."""
        columns = {name: getattr(self, name) for name in (*Outcome._fields, "size", "k", "method", "alpha", "window")}
        if self.k is None and self.shape is not None:
            columns["shape"] = self.shape.label
        if self.adjust:
            columns["adjusted_pvalue"] = self.adjusted_pvalue
        if self.sampling:
            columns |= self.sampling._asdict()
        by_data_set = {name: np.expand_dims(values, -1) for name, values in columns.items()}
        return frame_of(np.shape(self.reject), self.names, **by_data_set)

    def __repr__(self) -> str:
        claim = f"that the counts are {self.shape.label}" if self.shape and self.k is None else ""
        title = f"{self.method} test {claim or f'of {self.k}-monotonicity'} at alpha = {self.alpha:g}"
        title += ", truncated" if self.truncated and not claim else ""
        title += f", adjusted by {self.adjust}" if self.adjust else ""
        if np.ndim(self.reject):
            failed = np.count_nonzero(self.status)
            tally = f"rejected in {self.reject.sum():,} of {self.reject.size:,} data sets"
            return f"{title}: {tally}" + (f"; {failed:,} failed" if failed else "")
        decision = "failed" if self.status else "rejected" if self.reject else "not rejected"
        error = f" (Monte Carlo error {self.pvalue_error:.1g})" if self.pvalue_error > 0 else ""
        worst = f"worst {'cell' if self.k else 'row'} {self.worst_cell}"
        lines = [
            f"{title}: {decision}",
            f"  p-value {shown_pvalue(self.pvalue, self.pvalue_error)}{error}, {self.size:,} observations",
            f"  statistic {self.statistic:.4g}, critical value {self.critical_value:.4g}, {worst}",
        ]
        return "\n".join([*lines, f"  {self.sampling}"] if self.sampling else lines)


def shape_test(
    counts: Any,
    shape: Shape | int,
    *,
    method: MethodName | Method | None = None,
    alpha: float = 0.05,
    truncated: bool = False,
    adjust: Adjustment | None = None,
    window: int | None = None,
    seed: Seed = 0,
    lumped: bool = False,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
) -> TestResult:
    """Test that counts come from a pmf of a shape.

    Args:
        counts: as for `monotonicity_test`. For clusters, weights or strata, pass a `Histogram`.
        shape: any of `shapes`, or an order k for `shapes.KMonotone(k)`.
        method: a name or an object, as for `monotonicity_test`. The default is "cone", or "deviance" for a mixture.
        truncated: nothing is known past the last cell. A bounded shape, such as `Increasing`, supposes so anyway.
        alpha, adjust, window, seed, lumped, draws, calibration, dtype: as for `monotonicity_test`.

    >>> from kmono_jax import shapes
    >>> bool(shape_test([20, 55, 90, 130], shapes.Increasing()).reject)
    False
    >>> bool(shape_test([200, 550, 250], shapes.Linear([[1, 0, 0]], 0.25)).reject)
    True
    """
    shape, alpha = check_shape(shape, window), check_alpha(alpha)
    adjust = None if adjust is None else check_choice(adjust, "adjust", get_args(Adjustment))
    tester = check_method(default_method(shape) if method is None else method, draws, calibration, alpha)
    data = read_for(shape, counts, lumped, truncated)
    tests = TestPlan.of(data, shape, tester, alpha, seed, dtype, lumped=bool(lumped))
    warn_if_thin(data)
    outcome = tests.run(data)
    k, window = (shape.k, shape.window) if isinstance(shape, KMonotone) else (None, None)
    if k:
        warn_if_cut(data, [k], outcome)

    fields = {name: _only_test(values) for name, values in outcome._asdict().items()}
    if adjust:
        adjusted = adjusted_pvalues(fields["pvalue"], adjust)
        fields |= {"adjusted_pvalue": adjusted, "reject": adjusted <= alpha}
    return TestResult(
        **fields,
        size=_observations(data)[()],
        k=k,
        method=method if isinstance(method, str) else tester.name,
        alpha=alpha,
        window=window,
        shape=shape,
        truncated=all(group.truncated for group in data.groups if group.counts.any()),
        adjust=adjust,
        names=data.names,
        sampling=sampling_of(data),
    )


def monotonicity_test(
    counts: Any,
    k: int,
    *,
    method: MethodName | Method = "p1",
    alpha: float = 0.05,
    window: int | None = None,
    seed: Seed = 0,
    lumped: bool = False,
    truncated: bool = False,
    adjust: Adjustment | None = None,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
) -> TestResult:
    """Test that counts come from a k-monotone pmf: one with nabla^k p[j] >= 0 for every j.

    Args:
        counts: `counts[..., j]` observations equal j; or `Abundances`, or a `Histogram`. Several samples may also be
            a ragged list, a dict, `Samples`, or the rows of a data frame. One that is empty or bad gets a `status`.
        k: the order; 1 is decreasing, and 2 is convex.
        method: "p1", "p2", "p1boot", "p2boot", "cone", "combined" or "cox_shi"; or an object, such as
            `kernels.Combined(share=0.5)` or your own. With clusters or weights, "cone" has the most power.
        alpha: the level, between 0 and 0.5.
        window: test only the rows j below this.
        seed: an int or a JAX key.
        lumped: the last cell means "this value or more".
        truncated: the cells were cut from a longer range, so nothing is known past the last. Otherwise the pmf is
            taken to be zero there.
        adjust: "holm" or "bh" (Benjamini and Hochberg) adjusts the p-values for the number of samples.
        draws: for a method's name: the accuracy of P1 and P2, in plain Gaussian draws (10,000), or the bootstrap's
            resamples (999).
        calibration: "plain" has P1 and P2 make all those draws, in place of bounds and importance sampling.
        dtype: "float32" computes, and reports, in single precision, which most GPUs run far faster.

    >>> result = monotonicity_test([176, 202, 78, 35, 8, 1], 2)
    >>> bool(result.reject), int(result.worst_cell)
    (True, 0)
    """
    options: dict[str, Any] = {"window": window, "lumped": lumped, "truncated": truncated, "adjust": adjust}
    options |= {"alpha": alpha, "seed": seed, "draws": draws, "calibration": calibration, "dtype": dtype}
    return shape_test(counts, check_order(k), method=method, **options)


def default_method(shape: Shape) -> str:
    return "cone" if shape.has_rows else "deviance"


def adjusted_pvalues(pvalues: Any, adjust: Adjustment) -> Any:
    """Holm's or Benjamini and Hochberg's adjustment, over the p-values that are not NaN.

    >>> adjusted_pvalues([0.01, float("nan"), 0.04], "holm").tolist()
    [0.02, nan, 0.04]
    """
    adjusted = np.array(pvalues, np.float64)
    tested = ~np.isnan(adjusted)
    values = adjusted[tested]
    if adjust == "holm":
        order = np.argsort(values)
        values[order] = np.minimum(np.maximum.accumulate(values[order] * np.arange(len(values), 0, -1)), 1)
    elif len(values):
        from scipy.stats import false_discovery_control  # slow to import

        values = false_discovery_control(values)
    adjusted[tested] = values
    return adjusted[()]


def _observations(data: Datasets) -> Ints:
    """Their number; or the effective number, where only weighted totals are known."""
    if data.independent:
        return data.totals
    sizes = data.of_histograms("size", np.nan)
    return np.where(np.isnan(sizes), data.totals, np.nan_to_num(sizes).astype(np.int64))


def _only_test(values: Any) -> Any:
    return Deferred(lambda: _only_test(values.get())) if isinstance(values, Deferred) else values[..., 0][()]
