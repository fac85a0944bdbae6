"""What the results of tests, degrees and fits share. A field is a NumPy scalar for one data set."""

import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.datasets import Datasets

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Names = tuple[Hashable, ...] | None


class Sampling(NamedTuple):
    """What a sampling design did to each data set. The fields are those of `Histogram`."""

    clusters: Floats
    effective_clusters: Floats
    effective_size: Floats
    design_effect: Floats

    def __str__(self) -> str:
        if np.ndim(self.clusters):
            return repr(self)
        parts = [f"effective sample size {self.effective_size:,.0f}"]
        if np.isfinite(self.clusters):
            parts.insert(0, f"{self.clusters:,.0f} clusters ({self.effective_clusters:,.0f} effective)")
        if np.isfinite(self.design_effect):
            parts.append(f"design effect {self.design_effect:.2f}")
        return ", ".join(parts)


def sampling_of(data: Datasets) -> Sampling | None:
    """None where all observations are independent."""
    if data.independent:
        return None
    plain = Sampling._make([data.totals, data.totals, data.totals, 1])
    return Sampling._make(data.of_histograms(name, value)[()] for name, value in plain._asdict().items())


def frame_of(batch: tuple[int, ...], names: Names = None, **columns: Any) -> "pd.DataFrame":
    """Columns that broadcast to (*batch, rows), flattened. `data_set` numbers those of a batch; `sample` names them."""
    import pandas as pd

    labels = {"data_set": np.arange(math.prod(batch)).reshape(*batch, 1)} if batch else {}
    if names is not None:
        labels = {"sample": np.fromiter(names, object, len(names))[:, None]} | labels
    columns = labels | columns
    return pd.DataFrame(dict(zip(columns, map(np.ravel, np.broadcast_arrays(*columns.values())), strict=True)))


def shown_pvalue(value: Any, error: Any) -> str:
    """The digits that its error leaves. Far tails of an asymptotic law mean little, and 0 would be false."""
    if value is None or not value >= 1e-10:
        return "<1e-10" if value is not None and value < 1 else "-"
    places = round(-math.log10(error)) if error else 99
    return f"{value:.{max(min(places, 4), 1)}f}" if value >= 1e-3 else f"{value:.{int(value * 10**places >= 10)}e}"
