"""The test of k-monotonicity."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from kmono_jax.inference.datasets import as_datasets
from kmono_jax.inference.results import Flags, Floats, Ints, frame_of, shown_pvalue
from kmono_jax.inference.testing import check_method, run_tests, warn_if_small
from kmono_jax.inference.validation import check_alpha, check_order, check_window
from kmono_jax.kernels.methods import Calibration, MethodName
from kmono_jax.runtime.lazy import Deferred, LazyFields
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False, eq=False)
class TestResult(LazyFields):
    """NumPy scalars for one data set, and arrays with the batch axes for several.

    Attributes:
        statistic: the test statistic; +inf for P1 and P2 where there is no row to test.
        critical_value: the test rejects at statistics up to this value ("cone": from it upwards). It is computed
            when it is first read.
        pvalue: NaN where the test failed.
        pvalue_error: the Monte Carlo standard error of `pvalue`.
        reject: `pvalue <= alpha`.
        worst_cell: the row j at which the data depart most from k-monotonicity.
        status: a `kernels.Status` code, 0 where all went well.
        size: the number of observations, d.
    """

    statistic: Floats
    critical_value: Floats
    pvalue: Floats
    pvalue_error: Floats
    reject: Flags
    worst_cell: Ints
    status: Ints
    size: Ints
    k: int = field(kw_only=True)
    method: MethodName = field(kw_only=True)
    alpha: float = field(kw_only=True)
    window: int | None = field(kw_only=True)
    __test__: ClassVar[bool] = False  # pytest would collect it by its name

    def to_frame(self) -> "pd.DataFrame":
        """One row for each data set."""
        return frame_of(np.shape(self.reject), **{name: np.expand_dims(x, -1) for name, x in vars(self).items()})

    def __repr__(self) -> str:
        title = f"{self.method} test of {self.k}-monotonicity at alpha = {self.alpha:g}"
        if np.ndim(self.reject):
            failed = np.count_nonzero(self.status)
            tally = f"rejected in {self.reject.sum():,} of {self.reject.size:,} data sets"
            return f"{title}: {tally}" + (f"; {failed:,} failed" if failed else "")
        decision = "failed" if self.status else "rejected" if self.reject else "not rejected"
        return (
            f"{title}: {decision}\n"
            f"  p-value {shown_pvalue(self.pvalue, self.pvalue_error)} (Monte Carlo error {self.pvalue_error:.1g}), "
            f"{self.size:,} observations\n"
            f"  statistic {self.statistic:.4g}, critical value {self.critical_value:.4g}, "
            f"worst cell {self.worst_cell}"
        )


def monotonicity_test(
    counts: Any,
    k: int,
    *,
    method: MethodName = "p1",
    alpha: float = 0.05,
    window: int | None = None,
    seed: Seed = 0,
    lumped: bool = False,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
) -> TestResult:
    """Test that counts come from a k-monotone pmf: one with nabla^k p[j] >= 0 for every j.

    Args:
        counts: `counts[..., j]` observations equal j. A ragged list and `Abundances` work too.
        k: the order; 1 is decreasing, and 2 is convex.
        method: "p1", "p2", "p1boot", "p2boot", "cone" or "combined".
        alpha: the level, between 0 and 0.5.
        window: test only the rows j below this.
        seed: an int or a JAX key.
        lumped: the last cell means "this value or more".
        draws: the accuracy of P1 and P2, in plain Gaussian draws (10,000), or the bootstrap's resamples (999).
        calibration: "plain" has P1 and P2 make all those draws, in place of bounds and importance sampling.
        dtype: "float32" computes, and reports, in single precision, which most GPUs run far faster.

    >>> result = monotonicity_test([176, 202, 78, 35, 8, 1], 2)
    >>> bool(result.reject), int(result.worst_cell)
    (True, 0)
    """
    k, alpha, window = check_order(k), check_alpha(alpha), check_window(window)
    tester = check_method(method, draws, calibration, alpha)
    data = as_datasets(counts, lumped=lumped, window=window, k_max=k)
    warn_if_small(data.totals.min())
    outcome = run_tests(data, [k], tester, alpha, window, seed, dtype=dtype)
    fields: list[Any] = [*map(_only_order, outcome), data.totals[()]]
    return TestResult(*fields, k=k, method=method, alpha=alpha, window=window)


def _only_order(values: Any) -> Any:
    return Deferred(lambda: _only_order(values.get())) if isinstance(values, Deferred) else values[..., 0][()]
