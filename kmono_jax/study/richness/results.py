"""What `richness_study` returns."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmono_jax.kernels.richness.classical import CLASSICAL
from kmono_jax.study.decisions.methods import label_of
from kmono_jax.study.engine.results import StudyResult, median_of
from kmono_jax.study.richness.estimates import SELECTIONS, UNTOLD, WITH_LIMITS
from kmono_jax.study.richness.scores import LATER

Values = NDArray[np.float64]

_COLUMNS = (
    "mean",
    "mean_standard_error",
    "relative_rmse",
    "relative_rmse_standard_error",
    "coverage",
    "coverage_standard_error",
    "relative_width",
    "lower_bound_coverage",
    "lower_bound_coverage_standard_error",
    "median_degree",
    "undefined",
    "failures",
)


class Rule(NamedTuple):
    """One way to estimate. `degree` is "parsimonious", "paper" or a fixed k; None for any other estimator."""

    estimator: str
    degree: str | int | None


class RichnessReplicate(NamedTuple):
    """One simulated population, and the results on it, which are indexed by rule. They are NaN where there is none.

    Attributes:
        counts: the classes seen 0, 1, 2, ... times. The last cell may hold all that no estimate reads.
    """

    counts: Values
    estimate: Values
    lower: Values
    upper: Values
    lower_bound: Values


class RichnessStudy(StudyResult):
    """Indexed [model, size, rule]; `index` finds a rule's place.

    Means, errors and widths are over the replicates that gave an estimate, and coverages over all replicates.
    The classical estimators and the user's own have no interval, bound or degree here, so those figures are NaN.
    """

    @property
    def rules(self) -> tuple[Rule, ...]:
        """The k-monotone rules; Chao1 to ACE; "averaged" and "poisson_mixture"; ACE-1 and Chiu; and the user's.

        With a `fraction`, "with_replacement" and "chao_lin" stand before the user's.
        """
        stored_without = self.replicates.any() and not self.sums(LATER + "replicates", ()).any()
        return self._first_rules + (() if stored_without else self._later_rules)

    @property
    def title(self) -> str:
        return f"Richness study, degree by {label_of(self.specification.method)}"

    @property
    def scored(self) -> NDArray[np.int64]:
        """The replicates behind each rule. A resumed study may have some from before it scored "averaged"."""
        later = np.arange(len(self.rules)) >= len(self._first_rules)
        return np.where(later, self.sums(LATER + "replicates", ())[..., None], self.replicates[..., None])

    def index(self, estimator: str, degree: str | int | None = None) -> int:
        """The place of a rule, as in `index("empirical", "paper")`, `index("empirical", 3)`, `index("averaged")`.

        Args:
            estimator: its name.
            degree: "parsimonious", "paper" or an order k, for a k-monotone estimator.
        """
        if (estimator, degree) not in self.rules:
            listed = ", ".join(str(tuple(rule)) for rule in self.rules)
            raise ValueError(f"This study has no rule {(estimator, degree)}; it has {listed}.")
        return self.rules.index(Rule(estimator, degree))

    @property
    def undefined(self) -> NDArray[np.int64]:
        """Replicates whose data allow no estimate: degree 0, or an estimate below D."""
        return self.scored - self._count("defined") - self.failures

    @property
    def failures(self) -> NDArray[np.int64]:
        """Replicates that have no estimate because a test, a fit or a user's function failed."""
        return self._count("failures")

    @property
    def mean(self) -> Values:
        return self._true * (1 + self._average("errors"))

    @property
    def mean_standard_error(self) -> Values:
        return self._true * self._error_of_average("errors", "squared_errors")

    @property
    def relative_rmse(self) -> Values:
        """The root mean squared error over N. The paper prints 100 times this."""
        return np.sqrt(self._average("squared_errors"))

    @property
    def relative_rmse_standard_error(self) -> Values:
        slope = 2 * np.maximum(self.relative_rmse, np.finfo(float).tiny)
        return self._error_of_average("squared_errors", "fourth_powers") / slope

    @property
    def coverage(self) -> Values:
        """The share of replicates whose interval holds N. One with no interval counts as a miss."""
        return self._with_limits(self.per_replicate(self._count("covered")))

    @property
    def coverage_standard_error(self) -> Values:
        return self.rate_error(self.coverage)

    @property
    def relative_width(self) -> Values:
        """The interval's mean width over N."""
        return self._with_limits(self._average("widths"))

    @property
    def lower_bound_coverage(self) -> Values:
        """The share of replicates whose lower bound is at most N. With no estimate, the bound is D."""
        return self._with_limits(self.per_replicate(self._count("bounded")))

    @property
    def lower_bound_coverage_standard_error(self) -> Values:
        return self.rate_error(self.lower_bound_coverage)

    @property
    def degree_counts(self) -> NDArray[np.int64]:
        """Replicates at each degree from 0 to k_max, on a further axis."""
        return self._count("degrees", self.specification.k_max + 1)

    @property
    def median_degree(self) -> Values:
        return median_of(self.degree_counts)

    @property
    def warnings(self) -> list[str]:
        failed = self.failures.sum()
        note = f"{failed:,} estimates are missing because a test, a fit or a function failed; see `failures`."
        lacking = int((self.replicates - self.scored[..., -1]).sum())
        resumed = f"The rules from 'averaged' on lack the {lacking:,} replicates that were stored without them."
        return super().warnings + ([note] if failed else []) + ([resumed] if lacking else [])

    def per_replicate(self, sums: NDArray[Any]) -> Values:
        """Divide by the replicates behind each rule; NaN where there are none.

        Args:
            sums: indexed [model, size, rule, ...].
        """
        scored = self.scored if sums.ndim > 2 else self.replicates
        return sums / np.where(scored > 0, scored, np.nan).reshape(scored.shape + (1,) * (sums.ndim - scored.ndim))

    def columns(self) -> dict[str, NDArray[Any]]:
        table = self.tidy({"rule": range(len(self.rules))}, **{name: getattr(self, name) for name in _COLUMNS})
        place = table.pop("rule")
        labels = {
            "estimator": np.array([rule.estimator for rule in self.rules])[place],
            "degree": np.array([str(rule.degree or "") for rule in self.rules])[place],
        }
        return {"model": table["model"], "size": table["size"], **labels, **table, "replicates": self.scored.ravel()}

    def __repr__(self) -> str:
        shown = [name for name in self.columns() if not name.endswith("standard_error") and name != "failures"]
        table = self.to_frame()[shown].to_string(index=False, max_rows=48, float_format="{:.3f}".format, na_rep="-")
        return "\n".join([self.title, table, *self.warnings])

    @property
    def _true(self) -> Values:
        return np.array(self.sizes, float)[:, None]

    @property
    def _defined(self) -> Values:
        return np.where(self._count("defined") > 0, self._count("defined"), np.nan)

    @property
    def _first_rules(self) -> tuple[Rule, ...]:
        degrees = (*SELECTIONS, *range(1, self.specification.k_max + 1))
        ours = [Rule(estimator, degree) for estimator in self.specification.own_estimators for degree in degrees]
        return (*ours, *(Rule(name, None) for name in CLASSICAL))

    @property
    def _later_rules(self) -> tuple[Rule, ...]:
        return tuple(Rule(name, None) for name in self.specification.later_rules)

    def _count(self, name: str, *further: int) -> NDArray[np.int64]:
        first = self.sums(name, (len(self._first_rules), *further))
        later = self.sums(LATER + name, (len(self._later_rules), *further))
        return np.concatenate([first, later], axis=2)[:, :, : len(self.rules)]

    def _average(self, name: str) -> Values:
        _, score = self.specification.scores[name]
        return score.join(self._count(name, score.length)) / self._defined

    def _error_of_average(self, name: str, squares: str) -> Values:
        return np.sqrt(np.maximum(self._average(squares) - self._average(name) ** 2, 0) / self._defined)

    def _with_limits(self, values: Values) -> Values:
        limited = (*WITH_LIMITS, UNTOLD) if self.specification.fraction else WITH_LIMITS
        return np.where([bool(degree) or name in limited for name, degree in self.rules], values, np.nan)
