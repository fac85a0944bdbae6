"""The degree of monotonicity."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from kmono_jax.inference.results import Flags, Floats, Ints, Names, Sampling, frame_of, sampling_of, shown_pvalue
from kmono_jax.inference.testing.cautions import warn_if_cut, warn_if_thin
from kmono_jax.inference.testing.checks import check_method
from kmono_jax.inference.testing.outcomes import TestPlan, degrees_from
from kmono_jax.inference.testing.shapes import read_for
from kmono_jax.inference.validation import check_alpha, check_order, check_window
from kmono_jax.kernels.methods import Calibration, MethodName
from kmono_jax.kernels.methods.hypothesis import Method, Outcome
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.runtime.lazy import LazyFields
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed

if TYPE_CHECKING:
    import pandas as pd

DEFAULT_METHOD: Final = "combined"


@dataclass(frozen=True, repr=False, eq=False)
class DegreeResult(LazyFields):
    """NumPy scalars for one data set, and arrays with the batch axes for several.

    Attributes:
        degree: the last order before the first rejection; 0 if even "decreasing" is rejected.
        at_limit: nothing was rejected, so `k_max` set the degree and the data did not.
        failed: a failed test ended the search, so `degree` is only a lower bound.
        tests: the fields of each order's test, with orders 1..k_max on the last axis. Their critical values are
            computed when this is first read.
        method: the method's name.
        alpha: the level of each test.
        names, sampling: as in `TestResult`.
    """

    degree: Ints
    at_limit: Flags
    failed: Flags
    tests: Outcome
    method: str
    alpha: float
    names: Names = None
    sampling: Sampling | None = None

    @property
    def status(self) -> Ints:
        """That of the test at which the search stopped: a `kernels.Status` code, 0 where all went well."""
        statuses = self._so_far("tests").status
        last = np.minimum(self.degree, statuses.shape[-1] - 1)[..., None]
        return np.take_along_axis(statuses, last, axis=-1)[..., 0][()]

    @property
    def pvalues(self) -> Floats:
        """The p-values of orders 1..k_max, on the last axis."""
        return np.asarray(self._so_far("tests").pvalue)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each data set and order."""
        own = {name: np.expand_dims(getattr(self, name), -1) for name in ("degree", "at_limit", "failed")}
        orders = np.arange(self.pvalues.shape[-1]) + 1
        return frame_of(np.shape(self.degree), self.names, k=orders, **self.tests._asdict(), **own)

    def __repr__(self) -> str:
        settings = f"{self.method}, alpha = {self.alpha:g}, k_max = {self.pvalues.shape[-1]}"
        if np.ndim(self.degree):
            degrees, times = np.unique(self.degree[~self.failed], return_counts=True)
            tally = ", ".join(f"{degree} in {count:,}" for degree, count in zip(degrees, times, strict=True))
            failed = f"; {self.failed.sum():,} failed" if self.failed.any() else ""
            return f"Degree of monotonicity of {self.degree.size:,} data sets ({settings}): {tally}{failed}"
        note = ", as no order was rejected" if self.at_limit else " or more: a test failed" if self.failed else ""
        pvalues = ", ".join(map(shown_pvalue, self.pvalues, self._so_far("tests").pvalue_error))
        lines = [f"Degree of monotonicity {self.degree}{note} ({settings})", f"  p-values by order: {pvalues}"]
        return "\n".join([*lines, f"  {self.sampling}"] if self.sampling else lines)


def estimate_degree(
    counts: Any,
    *,
    k_max: int = 6,
    method: MethodName | Method = DEFAULT_METHOD,
    alpha: float = 0.05,
    window: int | None = None,
    seed: Seed = 0,
    lumped: bool = False,
    truncated: bool = False,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
) -> DegreeResult:
    """Test the orders 1..k_max, and stop before the first that is rejected.

    Args:
        counts: as for `monotonicity_test`.
        k_max: the highest order.
        method, alpha, window, seed, lumped, truncated, draws, calibration, dtype: as for `monotonicity_test`.

    >>> int(estimate_degree([176, 202, 78, 35, 8, 1]).degree)
    1
    """
    k_max, alpha, window = check_order(k_max, "k_max"), check_alpha(alpha), check_window(window)
    tester = check_method(method, draws, calibration, alpha)
    shape = KMonotone(k_max, window)
    data = read_for(shape, counts, lumped, truncated)
    tests = TestPlan.of(data, shape, tester, alpha, seed, dtype, orders=range(1, k_max + 1))
    warn_if_thin(data)
    outcomes = tests.run(data)
    warn_if_cut(data, tests.orders, outcomes)
    degree, failed = degrees_from(outcomes)
    name = method if isinstance(method, str) else tester.name
    return DegreeResult(degree, degree == k_max, failed, outcomes, name, alpha, data.names, sampling_of(data))
