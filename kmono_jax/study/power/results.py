"""What `power_study` returns."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kmono_jax.inference.validation import check_between, check_choice, check_integer
from kmono_jax.study.decisions.scores import EDGES
from kmono_jax.study.engine.results import StudyResult
from kmono_jax.study.engine.specification import Tally
from kmono_jax.study.power.comparisons import AdjustedPower, PairedDifference, adjusted_power, paired_difference

if TYPE_CHECKING:
    import pandas as pd

Nulls = str | Iterable[str] | Mapping[str, str | Iterable[str]]


class PowerStudy(StudyResult):
    """Rates are indexed [model, size, method, k], and are shares of all the replicates, failed ones included.

    They are at the level `alpha`. The table has every one of the `levels`. In a study of another shape than
    k-monotonicity, the last axis has one entry.
    """

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(self.specification.methods)

    @property
    def ks(self) -> tuple[int, ...]:
        return tuple(self.specification.ks)

    @property
    def hypotheses(self) -> dict[str, tuple[Any, ...]]:
        """The last axis, by the name of its column: {"k": ks}, or {"shape": (its name,)}."""
        shape = self.specification.shape
        return {"k": self.ks} if shape is None else {"shape": (shape["shape"],)}

    @property
    def title(self) -> str:
        return f"Power study at alpha = {', '.join(f'{level:g}' for level in sorted(self.levels))}"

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
        if self.specification.shape is not None:
            raise ValueError("Sequential rates are over the orders k, and this study is of another shape.")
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
        """The same study at one of its `levels`.

        Args:
            alpha: that level.
        """
        if alpha not in self.levels:
            raise ValueError(f"This study has the levels {list(self.levels)}; run it with levels=[{alpha!r}].")
        suffix = self.specification.suffix(float(alpha))
        tallies = [
            Tally(done, {name: sums.get(name + suffix, x) for name, x in sums.items() if "@" not in name})
            for done, sums in self.tallies
        ]
        return replace(self, specification=self.specification.at_level(float(alpha)), tallies=tallies)

    def difference(self, first: str, second: str) -> PairedDifference:
        """The first method's rejection rate less the second's, indexed [model, size, k]. It needs `paired=True`.

        Args:
            first, second: the names of two of the study's methods.
        """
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
            axes = {"method": [first], "against": [second], **self.hypotheses}
            tables.append(pd.DataFrame(self.tidy(axes, **values)))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def rejection_curve(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Nominal levels from 1e-37 to 1, and on a last axis the share of the p-values up to each.

        Under a null model this is the true level. It needs `pvalues=True`.
        """
        self._require("pvalues")
        counts = self.sums("pvalues", (len(self.methods), len(self.specification.reported), len(EDGES)))
        return EDGES.copy(), self.per_replicate(counts.cumsum(axis=-1))

    def pvalue_histogram(self, bins: int = 20) -> NDArray[np.float64]:
        """The share of the replicates whose p-value is in each of `bins` equal bins, on a last axis.

        Args:
            bins: a number that divides 100.
        """
        if 100 % (bins := check_integer(bins, "bins")):
            raise ValueError(f"bins must divide 100, as 10, 20 and 50 do; got {bins}.")
        levels, shares = self.rejection_curve()
        return np.diff(shares[..., np.searchsorted(levels, np.arange(1, bins + 1) / bins)], prepend=0)

    def size_adjusted_power(self, null: Nulls, level: ArrayLike | None = None) -> AdjustedPower:
        """The power of each method when its cut-off is moved until it rejects a null model at the wanted rate.

        Of several nulls, each method at each size and order is held to the least favourable: the one that it rejects
        most. The result unpacks to the power and its standard error, and its `to_frame()` is a table.

        Args:
            null: the name of a model or of a family; a list of such names; or {model or family: its nulls}. A model
                that has none gets NaN.
            level: the wanted rate; by default `alpha`. Several levels give a last axis.
        """
        nulls = self.nulls_by_model(null)
        given = np.asarray(self.specification.alpha if level is None else level)
        levels = np.array([check_between(x, "level", 0, 1) for x in given.ravel().tolist()])
        shares = self.rejection_curve()[1]
        power, error = np.full((2, *shares.shape[:-1], len(levels)), np.nan)
        chosen = np.full(power.shape, "", object)
        for place in np.ndindex(shares.shape[:-1]):
            if names := nulls.get(self.models[place[0]]):
                found = np.array([self._adjusted(shares, place, self.models.index(name), levels) for name in names])
                worst = found[:, 0].argmin(axis=0)
                power[place], error[place] = found[worst, :, np.arange(len(levels))].T
                chosen[place] = np.array(names)[worst]
        axes = {"method": self.methods, **self.hypotheses, "level": tuple(levels)}
        table = self.tidy(axes, null=chosen, power=power, standard_error=error)
        rows = np.isin(table["model"], [model for model, names in nulls.items() if model not in names])
        result = AdjustedPower(*(values.reshape(values.shape[:-1] + given.shape) for values in (power, error)))
        result._columns = {name: column[rows] for name, column in table.items()}
        return result

    def nulls_by_model(self, null: Nulls) -> dict[str, list[str]]:
        """The names of each model's nulls.

        Args:
            null: as for `size_adjusted_power`.
        """
        if not isinstance(null, Mapping):
            return dict.fromkeys(self.models, self._members(null))
        return {model: self._members(names) for key, names in null.items() for model in self._members(key)}

    def _members(self, names: str | Iterable[str]) -> list[str]:
        """The models that some names of models and of families stand for."""
        groups = {model: [model] for model in self.models}
        for model, membership in self.families.items():
            if membership["family"] not in self.models:
                groups.setdefault(membership["family"], []).append(model)
        listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
        if not listed:
            raise ValueError("null must name at least one model.")
        return [model for name in listed for model in groups[check_choice(name, "model", groups)]]

    def _adjusted(self, shares: Any, place: tuple[int, ...], null: int, levels: Any) -> AdjustedPower:
        model, size, method, k = place
        runs = self.replicates[null, size], self.replicates[model, size]
        power, error = adjusted_power(shares[null, size, method, k], shares[place], levels, runs)
        return AdjustedPower(power, 0 * error if null == model else error)

    def columns(self) -> dict[str, NDArray[Any]]:
        names = ["rejection_rate", "standard_error"]
        names += ["sequential_rate", "sequential_standard_error"] if self.specification.sequential else []
        names += ["failures"]
        axes: dict[str, Any] = {"method": self.methods, **self.hypotheses}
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
        return len(self.methods), len(self.specification.hypotheses.each)

    def _counted(self, name: str) -> NDArray[np.int64]:
        return self.specification.at_ks(self.sums(name, self._shape))
