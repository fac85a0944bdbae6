"""The distribution of the estimated degree, by simulation."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.degree import DEFAULT_METHOD
from kmono_jax.inference.validation import check_order
from kmono_jax.kernels.methods import Calibration
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed
from kmono_jax.study.decisions.hypotheses import Hypotheses
from kmono_jax.study.decisions.methods import Methods
from kmono_jax.study.decisions.scores import DEGREES
from kmono_jax.study.decisions.specification import DecisionSpecification
from kmono_jax.study.decisions.tests import Tests, verdicts_at
from kmono_jax.study.engine.results import StudyResult, median_of
from kmono_jax.study.engine.runner import RunOptions, run_as
from kmono_jax.study.engine.scores import Scores
from kmono_jax.study.engine.specification import Models, Tally, rate_error


@dataclass(frozen=True, kw_only=True)
class DegreeSpecification(DecisionSpecification):
    kind = "degree"

    methods: Any = (DEFAULT_METHOD,)
    k_max: int = 6

    def _check_own_options(self) -> None:
        self._set(k_max=check_order(self.k_max, "k_max"))

    @cached_property
    def hypotheses(self) -> Hypotheses:
        orders = tuple(range(1, self.k_max + 1))
        return Hypotheses(tuple(self.sources.values()), orders, None, self.window, self.truncated)

    @cached_property
    def statistic(self) -> Tests:
        return Tests(self.hypotheses, self.testers, self.alphas, self.dtype, sequential=True)

    @property
    def scores(self) -> Scores:
        return {"degrees": (verdicts_at(self.alpha), DEGREES)}

    def error(self, tally: Tally) -> float:
        return rate_error(tally.sums["degrees"], tally.replicates)

    def result(self, tallies: list[Tally]) -> "DegreeStudy":
        return DegreeStudy(self, tallies)


class DegreeStudy(StudyResult):
    """Indexed [model, size, method], and then by degree from 0 to k_max."""

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(self.specification.methods)

    @property
    def title(self) -> str:
        return f"Degree study at alpha = {self.specification.alpha:g}"

    @property
    def counts(self) -> NDArray[np.int64]:
        return self.sums("degrees", (len(self.methods), self.specification.k_max + 1))

    @property
    def failures(self) -> NDArray[np.int64]:
        """Replicates in which a failed test left the degree unknown."""
        return self.replicates[..., None] - self.counts.sum(axis=-1)

    @property
    def histogram(self) -> NDArray[np.float64]:
        """The share of all replicates at each degree."""
        return self.per_replicate(self.counts)

    @property
    def standard_error(self) -> NDArray[np.float64]:
        """That of `histogram`."""
        return self.rate_error(self.histogram)

    @property
    def mean(self) -> NDArray[np.float64]:
        return self._moment(1)

    @property
    def mean_standard_error(self) -> NDArray[np.float64]:
        return np.sqrt(np.maximum(self._moment(2) - self.mean**2, 0) / self._known)

    @property
    def median(self) -> NDArray[np.float64]:
        return median_of(self.counts)

    @property
    def warnings(self) -> list[str]:
        failed = self.failures.sum()
        note = f"{failed:,} replicates failed and have no degree; see `failures`."
        return super().warnings + ([note] if failed else [])

    def columns(self) -> dict[str, NDArray[Any]]:
        summaries = {name: getattr(self, name) for name in ("mean", "mean_standard_error", "median", "failures")}
        axes: dict[str, Any] = {"method": self.methods, "degree": range(self.specification.k_max + 1)}
        return self.tidy(axes, share=self.histogram, standard_error=self.standard_error, **summaries)

    @property
    def _known(self) -> NDArray[np.float64]:
        known = self.counts.sum(axis=-1)
        return np.where(known > 0, known, np.nan)

    def _moment(self, power: int) -> NDArray[np.float64]:
        return self.counts @ np.arange(self.specification.k_max + 1) ** power / self._known


def degree_study(
    models: Models,
    *,
    sizes: Iterable[int] | int = (1000,),
    k_max: int = 6,
    methods: Methods = (DEFAULT_METHOD,),
    replicates: int | None = None,
    precision: float | None = None,
    alpha: float = 0.05,
    window: int | None = None,
    seed: Seed = 0,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
    truncated: bool = False,
    **running: Unpack[RunOptions],
) -> DegreeStudy:
    """The histogram, mean and median of `estimate_degree` on simulated data.

    Args:
        models, sizes, methods: as for `power_study`.
        k_max: the highest order that is tested, and so the highest degree.
        replicates: data sets for each model and size: 10,000, or with `precision` the most allowed.
        precision: stop each model and size once the share at each degree has a standard error of at most this.
        alpha, window, truncated, seed, draws, calibration, dtype: as for `power_study`.
        progress, checkpoint, client, block_size: as for `power_study`.

    >>> degree_study("poisson:h=1", sizes=5000, k_max=2, methods="p1", replicates=100).median
    array([[[1.]]])
    """
    return run_as(DegreeSpecification, **locals())
