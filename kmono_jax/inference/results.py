"""What the results of tests, degrees and fits share. A field is a NumPy scalar for one data set."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


def frame_of(batch: tuple[int, ...], **columns: Any) -> "pd.DataFrame":
    """Columns that broadcast to (*batch, rows), flattened. `data_set` numbers those of a batch."""
    import pandas as pd

    columns = ({"data_set": np.arange(math.prod(batch)).reshape(*batch, 1)} if batch else {}) | columns
    return pd.DataFrame(dict(zip(columns, map(np.ravel, np.broadcast_arrays(*columns.values())), strict=True)))


def shown_pvalue(value: Any, error: Any) -> str:
    """The digits that its error leaves. Far tails of an asymptotic law mean little, and 0 would be false."""
    if value is None or not value >= 1e-10:
        return "<1e-10" if value is not None and value < 1 else "-"
    places = round(-math.log10(error)) if error else 99
    return f"{value:.{max(min(places, 4), 1)}f}" if value >= 1e-3 else f"{value:.{int(value * 10**places >= 10)}e}"
