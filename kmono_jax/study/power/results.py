"""What `power_study` returns."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kmono_jax.inference.validation import check_between, check_choice, check_integer
from kmono_jax.study.engine.results import StudyResult
from kmono_jax.study.engine.specification import Tally
from kmono_jax.study.power.comparisons import AdjustedPower, PairedDifference, adjusted_power, paired_difference
from kmono_jax.study.testing.programs import EDGES

if TYPE_CHECKING:
    import pandas as pd


class PowerStudy(StudyResult):
    """Rates are indexed [model, size, method, k], and are shares of all the replicates, failed ones included.

    They are at the level `alpha`. The table has every one of the `levels`.
    """

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(self.specification.methods)

    @property
    def ks(self) -> tuple[int, ...]:
        return tuple(self.specification.ks)

    @property
    def levels(self) -> tuple[float, ...]:
        """`alpha`, and then the further levels."""
        return self.specification.alphas

    @property
    def rejections(self) -> NDArray[np.int64]:
        return self._counted("rejections")

    @property
    def failures(self) -> NDArray[np.int64]:
        """Tests that gave no decision."""
        return self._counted("failures")

    @property
    def rejection_rate(self) -> NDArray[np.float64]:
        return self.per_replicate(self.rejections)

    @property
    def standard_error(self) -> NDArray[np.float64]:
        return self.rate_error(self.rejection_rate)

    @property
    def sequential_rate(self) -> NDArray[np.float64]:
        """How often some order from 1 to k was rejected."""
        if not self.specification.sequential:
            raise ValueError("This study skipped the lower orders; run it with sequential=True for these rates.")
        return self.per_replicate(self._counted("sequential_rejections"))

    @property
    def sequential_standard_error(self) -> NDArray[np.float64]:
        return self.rate_error(self.sequential_rate)

    @property
    def warnings(self) -> list[str]:
        failed = max(self.sums("failures" + self.specification.suffix(x), self._shape).sum() for x in self.levels)
        note = f"{failed:,} tests failed. They count as not rejected; see `failures`."
        if self.specification.functions:
            note += " A test fails if its p-value is NaN or outside [0, 1], or its data are not whole counts."
        return super().warnings + ([note] if failed else [])

    def at_level(self, alpha: float) -> "PowerStudy":
        """The same study at one of its `levels`."""
        if alpha not in self.levels:
            raise ValueError(f"This study has the levels {list(self.levels)}; run it with levels=[{alpha!r}].")
        suffix = self.specification.suffix(float(alpha))
        tallies = [
            Tally(done, {name: sums.get(name + suffix, x) for name, x in sums.items() if "@" not in name})
            for done, sums in self.tallies
        ]
        return replace(self, specification=self.specification.at_level(float(alpha)), tallies=tallies)

    def difference(self, first: str, second: str) -> PairedDifference:
        """The first method's rejection rate less the second's, indexed [model, size, k]. It needs `paired=True`."""
        self._require("paired")
        i, j = (self.methods.index(check_choice(name, "method", self.methods)) for name in (first, second))
        joint = self.specification.at_ks(self.sums("joint_rejections", (len(self.methods), *self._shape)))
        rates, replicates = self.per_replicate(joint), np.where(self.replicates > 0, self.replicates, np.nan)
        return paired_difference(rates[:, :, i, i], rates[:, :, j, j], rates[:, :, i, j], replicates[..., None])

    def differences(self) -> "pd.DataFrame":
        """The tidy table of `difference`, for each method against each that was listed before it."""
        import pandas as pd

        self._require("paired")
        tables = []
        for second, first in combinations(self.methods, 2):
            values = {name: x[:, :, None, None] for name, x in self.difference(first, second)._asdict().items()}
            tables.append(pd.DataFrame(self.tidy({"method": [first], "against": [second], "k": self.ks}, **values)))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def rejection_curve(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Nominal levels from 1e-37 to 1, and on a last axis the share of the p-values up to each.

        Under a null model this is the true level. It needs `pvalues=True`.
        """
        self._require("pvalues")
        counts = self.sums("pvalues", (len(self.methods), len(self.ks), len(EDGES)))
        return EDGES.copy(), self.per_replicate(counts.cumsum(axis=-1))

    def pvalue_histogram(self, bins: int = 20) -> NDArray[np.float64]:
        """The share of the replicates whose p-value is in each of `bins` equal bins, on a last axis."""
        if 100 % (bins := check_integer(bins, "bins")):
            raise ValueError(f"bins must divide 100, as 10, 20 and 50 do; got {bins}.")
        levels, shares = self.rejection_curve()
        return np.diff(shares[..., np.searchsorted(levels, np.arange(1, bins + 1) / bins)], prepend=0)

    def size_adjusted_power(self, null: str | Mapping[str, str], level: ArrayLike | None = None) -> AdjustedPower:
        """The power of each method when its cut-off is moved so that it rejects the null model at the same rate.

        Args:
            null: one of the models, or {model: its null}. A model that has none gets NaN.
            level: that rate; by default `alpha`. Several levels give a last axis.
        """
        nulls = dict(null) if isinstance(null, Mapping) else dict.fromkeys(self.models, null)
        for name in (*nulls, *nulls.values()):
            check_choice(name, "model", self.models)
        given = np.asarray(self.specification.alpha if level is None else level)
        levels = np.array([check_between(x, "level", 0, 1) for x in given.ravel().tolist()])
        shares, replicates = self.rejection_curve()[1], self.replicates
        found = np.full((2, *shares.shape[:-1], len(levels)), np.nan)
        for model, size, method, k in np.ndindex(shares.shape[:-1]):
            if self.models[model] in nulls:
                under = self.models.index(nulls[self.models[model]])
                curves, runs = shares[[under, model], size, method, k], replicates[[under, model], size]
                power, error = adjusted_power(curves[0], curves[1], levels, (runs[0], runs[1]))
                found[:, model, size, method, k] = power, error * (under != model)
        return AdjustedPower(*found.reshape(found.shape[:-1] + given.shape))

    def columns(self) -> dict[str, NDArray[Any]]:
        names = ["rejection_rate", "standard_error"]
        names += ["sequential_rate", "sequential_standard_error"] if self.specification.sequential else []
        names += ["failures"]
        axes: dict[str, Any] = {"method": self.methods, "k": self.ks}
        if len(self.levels) == 1:
            return self.tidy(axes, **{name: getattr(self, name) for name in names})
        studies = [self.at_level(level) for level in sorted(self.levels)]
        values = {name: np.stack([getattr(study, name) for study in studies], axis=-1) for name in names}
        return self.tidy(axes | {"alpha": sorted(self.levels)}, **values)

    def _require(self, option: str) -> None:
        if not getattr(self.specification, option):
            raise ValueError(f"This study did not keep what that needs; run it with {option}=True.")

    @property
    def _shape(self) -> tuple[int, int]:
        return len(self.methods), len(self.specification.orders)

    def _counted(self, name: str) -> NDArray[np.int64]:
        return self.specification.at_ks(self.sums(name, self._shape))
