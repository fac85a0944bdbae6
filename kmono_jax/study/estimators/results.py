"""What `estimator_study` returns."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.validation import check_choice
from kmono_jax.study.engine.results import StudyResult
from kmono_jax.study.engine.scores import mean_and_error
from kmono_jax.study.engine.specification import Tally
from kmono_jax.study.estimators.scores import pairs_of
from kmono_jax.study.power.comparisons import PairedDifference

if TYPE_CHECKING:
    import pandas as pd

Values = NDArray[np.float64]


class EstimatorReplicate(NamedTuple):
    """One simulated data set, and the results on it.

    Attributes:
        counts: the data; for a sample of clusters, their totals, indexed [cluster, cell].
        estimates: each estimator's pmf, as far as it lists it. It is NaN if the estimator failed.
        losses: indexed [estimator, loss].
    """

    counts: Values
    estimates: dict[str, Values]
    losses: Values


class EstimatorStudy(StudyResult):
    """Figures are indexed [model, size, estimator, loss], and are over the replicates that gave a loss."""

    @property
    def estimators(self) -> tuple[str, ...]:
        return tuple(self.specification.estimators)

    @property
    def losses(self) -> tuple[str, ...]:
        return tuple(self.specification.losses)

    @property
    def risk(self) -> Values:
        """The mean loss."""
        return self._mean("scored", "losses", len(self.estimators))[0]

    @property
    def standard_error(self) -> Values:
        """That of `risk`."""
        return self._mean("scored", "losses", len(self.estimators))[1]

    @property
    def failures(self) -> NDArray[np.int64]:
        """Replicates with no loss: the data were not valid, a fit did not converge, or a value was not finite."""
        return self.replicates[..., None, None] - self.sums("scored", (len(self.estimators), len(self.losses)))

    @property
    def warnings(self) -> list[str]:
        failed = self.failures.sum()
        note = (
            f"{failed:,} losses are missing, because a fit failed, or an estimate or a loss was not finite. The risks "
            "are over the other replicates, and so may be too low; see `failures`."
        )
        return super().warnings + ([note] if failed else [])

    def difference(self, first: str, second: str) -> PairedDifference:
        """The first estimator's risk less the second's, indexed [model, size, loss], on the same data sets.

        Args:
            first, second: the names of two of the study's estimators.
        """
        if not self.specification.paired:
            raise ValueError("This study did not keep what that needs; run it with paired=True.")
        i, j = (self.estimators.index(check_choice(name, "estimator", self.estimators)) for name in (first, second))
        unpaired = np.hypot(self.standard_error[:, :, i], self.standard_error[:, :, j])
        if i == j:
            return PairedDifference(0 * unpaired, 0 * unpaired, unpaired)
        pairs = list(zip(*pairs_of(len(self.estimators)), strict=True))
        difference, error = self._mean("scored_pairs", "differences", len(pairs))
        place = pairs.index((max(i, j), min(i, j)))
        return PairedDifference(np.sign(i - j) * difference[:, :, place], error[:, :, place], unpaired)

    def differences(self) -> "pd.DataFrame":
        """The tidy table of `difference`, for each estimator against each that was listed before it."""
        import pandas as pd

        tables = []
        for later, earlier in zip(*pairs_of(len(self.estimators)), strict=True):
            first, second = self.estimators[later], self.estimators[earlier]
            values = {name: x[:, :, None, None] for name, x in self.difference(first, second)._asdict().items()}
            axes = {"estimator": [first], "against": [second], "loss": self.losses}
            tables.append(pd.DataFrame(self.tidy(axes, **values)))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def columns(self) -> dict[str, NDArray[Any]]:
        axes = {"estimator": self.estimators, "loss": self.losses}
        return self.tidy(axes, risk=self.risk, standard_error=self.standard_error, failures=self.failures)

    def __repr__(self) -> str:
        return self._shown("{:.4g}")

    def _mean(self, counted: str, summed: str, length: int) -> tuple[Values, Values]:
        shape, totals = (length, len(self.losses)), []
        for name in summed, f"squared_{summed}":
            _, score = self.specification.scores[name]
            totals.append(score.join(self.sums(name, (*shape, score.length))))
        return mean_and_error(self.sums(counted, shape), *totals)

    def _enough_replicates(self, tallies: list[Tally]) -> int:
        """An error falls as the root of the replicates; half as many again allow for its own error."""
        study = self.specification
        needs = [tally.replicates * (min(study.error(tally), 1) / study.precision) ** 2 for tally in tallies]
        return math.ceil(1.5 * max(needs))
