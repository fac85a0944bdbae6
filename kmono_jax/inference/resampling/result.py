"""The result of `bootstrap`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from kmono_jax.data.display import visible
from kmono_jax.inference.results import Ints, Names, frame_of
from kmono_jax.kernels.random.intervals import IntervalMethod

if TYPE_CHECKING:
    import pandas as pd

_METHOD_NAMES = {"bca": "BCa", "percentile": "percentile", "basic": "basic"}
_MOST_LINES = 12


class Interval(NamedTuple):
    """The two ends, each laid out like the estimate."""

    lower: Any
    upper: Any


@dataclass(frozen=True, repr=False, eq=False)
class BootstrapResult:
    """The first five fields are laid out like the statistic's result, with the batch's axes first.

    So for a statistic that returns a dict, `result.interval.lower["mean"]` is the lower end for its "mean".

    Attributes:
        estimate: the statistic of the data.
        standard_error: its standard deviation over the resamples.
        interval: the pair (lower, upper). It is NaN where BCa has no answer.
        bias: the mean of the resamples, less the statistic of the data or the fit that they were drawn from.
        undefined: in how many resamples the statistic was NaN. The other fields describe the rest.
        status: for each data set a `kernels.Status` code, 0 where it could be resampled.
        method, confidence, resamples: as they were asked for.
        names: those of the samples, if they came with any.
    """

    estimate: Any
    standard_error: Any
    interval: Interval
    bias: Any
    undefined: Any
    status: Ints
    method: IntervalMethod
    confidence: float
    resamples: int
    names: Names = None

    def to_frame(self) -> "pd.DataFrame":
        """One row for each data set and each number that the statistic returns."""
        columns = {name: self._flat(tree) for name, tree in self._trees().items()}
        status = np.expand_dims(self.status, -1)
        return frame_of(np.shape(self.status), self.names, statistic=self._labels(), **columns, status=status)

    def __repr__(self) -> str:
        title = f"Bootstrap, {self.resamples:,} resamples, {100 * self.confidence:g}% {_METHOD_NAMES[self.method]}"
        labels = self._labels()
        if np.ndim(self.status):
            return f"{title} intervals: {np.size(self.status):,} data sets, {len(labels):,} for each; see to_frame()"
        columns = [self._flat(tree) for tree in (self.estimate, self.standard_error, *self.interval)]
        lines = [
            f"  {visible(label)}: {estimate:.4g} (standard error {error:.2g}), interval {lower:.4g} to {upper:.4g}"
            for label, estimate, error, lower, upper in zip(labels[:_MOST_LINES], *columns, strict=False)
        ]
        if len(labels) > _MOST_LINES:
            lines.append(f"  and {len(labels) - _MOST_LINES:,} more; see to_frame()")
        return "\n".join([title, *lines])

    def _trees(self) -> dict[str, Any]:
        ends = self.interval._asdict()
        rest = {"bias": self.bias, "undefined": self.undefined}
        return {"estimate": self.estimate, "standard_error": self.standard_error, **ends, **rest}

    def _flat(self, tree: Any) -> Any:
        """With all of a data set's numbers on one last axis."""
        return np.concatenate([np.reshape(leaf, (*np.shape(self.status), -1)) for leaf in jax.tree.leaves(tree)], -1)

    def _labels(self) -> list[str]:
        labels = []
        for path, leaf in jax.tree.leaves_with_path(self.estimate):
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "statistic"
            shape = np.shape(leaf)[np.ndim(self.status) :]
            labels += [f"{name}{list(index)}" if index else name for index in np.ndindex(shape)]
        return labels
