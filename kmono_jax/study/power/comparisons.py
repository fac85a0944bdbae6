"""Comparing methods fairly: on the same data sets, and at the same true level."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd

Values = NDArray[np.float64]


class _AdjustedFields(NamedTuple):
    power: Values
    standard_error: Values


class AdjustedPower(_AdjustedFields):
    """Power at the cut-off whose true level is the wanted one. It unpacks to its two arrays.

    Attributes:
        power: indexed [model, size, method, k], and then by level if there are several.
        standard_error: that of `power`, which includes the error of finding the cut-off.
    """

    _columns: dict[str, NDArray[Any]] | None = None

    def to_frame(self) -> "pd.DataFrame":
        """The tidy table. Its column `null` names the null that set each cut-off; the nulls have no rows."""
        import pandas as pd

        if self._columns is None:
            raise ValueError("Only the result of a study's size_adjusted_power has a table.")
        return pd.DataFrame(self._columns)


class PairedDifference(NamedTuple):
    """One method's rejection rate less another's, and the standard error that separate studies would have had."""

    difference: Values
    standard_error: Values
    unpaired_standard_error: Values


def paired_difference(first: Values, second: Values, both: Values, replicates: Values) -> PairedDifference:
    """From the shares that each rejects, and that both do."""
    variance = np.maximum(first + second - 2 * both - (first - second) ** 2, 0)
    unpaired = first * (1 - first) + second * (1 - second)
    return PairedDifference(first - second, np.sqrt(variance / replicates), np.sqrt(unpaired / replicates))


def adjusted_power(null: Values, curve: Values, levels: Values, replicates: tuple[int, int]) -> AdjustedPower:
    """From the share of p-values up to each edge, under the null and the alternative, and the replicates of each.

    Between edges the curve is straight, which is the power of a test that randomises within that bin.
    """
    if not all(replicates):
        return AdjustedPower(np.full_like(levels, np.nan), np.full_like(levels, np.nan))

    def power_at(levels: Values) -> Values:
        return np.interp(levels, np.append(0, null), np.append(0, curve))

    level_error = np.sqrt(levels * (1 - levels) / replicates[0])
    low, high = np.maximum(levels - 3 * level_error, 0), np.minimum(levels + 3 * level_error, 1)
    power, slope = power_at(levels), (power_at(high) - power_at(low)) / (high - low)
    variance = np.maximum(power * (1 - power), 0) / replicates[1] + (slope * level_error) ** 2
    return AdjustedPower(power, np.sqrt(variance))
