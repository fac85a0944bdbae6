"""The error and coverage of the richness estimators, by simulation."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from jax import Array

from kmono_jax.inference.richness.options import DEFAULT_METHOD, ESTIMATORS, Estimator, check_fraction
from kmono_jax.inference.testing import check_dtype, check_method
from kmono_jax.inference.validation import check_alpha, check_between, check_choice, check_order, check_window
from kmono_jax.kernels.methods import Calibration, MethodName
from kmono_jax.kernels.methods.hypothesis import Method
from kmono_jax.kernels.richness.classical import CLASSICAL, FOR_UNEVEN
from kmono_jax.runtime.functions.user import UserFunction, checked, is_function, name_of, returned
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed
from kmono_jax.study.abundance_models import thinned
from kmono_jax.study.decisions.hypotheses import Hypotheses
from kmono_jax.study.decisions.methods import Tuning, as_tester, label_of, stored_method
from kmono_jax.study.decisions.testers import ObjectTester
from kmono_jax.study.engine.options import labelled
from kmono_jax.study.engine.runner import RunOptions, run_as
from kmono_jax.study.engine.scores import Scores
from kmono_jax.study.engine.specification import Models, Setting, Specification, Tally, rate_error
from kmono_jax.study.models.kinds import Model, StoredModel
from kmono_jax.study.richness.estimates import FOR_A_FRACTION, WITH_LIMITS, RichnessEstimates
from kmono_jax.study.richness.results import RichnessReplicate, RichnessStudy
from kmono_jax.study.richness.scores import LATER, richness_scores

OneEstimator = Estimator | Callable[..., Any]

_ALWAYS_SCORED = (*CLASSICAL, *WITH_LIMITS, *FOR_UNEVEN)
_EXPECTED = "def my_estimator(counts), in JAX, which takes S_1, S_2, ... and returns one number"


@dataclass(frozen=True, kw_only=True)
class RichnessSpecification(Specification):
    """Each size is a population's true number of classes, and each model's cell 0 the share that is unseen.

    `estimators` becomes a tuple of names if that says all, and otherwise {label: name or `UserFunction`}.
    """

    kind = "richness"

    alpha: float = 0.05
    window: int | None = 20
    k_max: int = 6
    estimators: Any = ("empirical",)
    method: Any = DEFAULT_METHOD
    confidence: float = 0.95
    draws: int | None = None
    calibration: Calibration = "tuned"
    fraction: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(
            alpha=check_alpha(self.alpha),
            window=check_window(self.window),
            k_max=check_order(self.k_max, "k_max"),
            confidence=check_between(self.confidence, "confidence", 0.5, 1),
        )
        if self.fraction is not None:
            self._set(fraction=check_fraction(self.fraction))
        for name, model in self.sources.items():
            if model.support < 2:
                raise ValueError(f"model {name!r} has all its mass on cell 0, so no class is ever seen.")
            if any(map(model.clusters, self.sizes)):
                raise ValueError(f"model {name!r} draws clusters; a richness study needs one row of counts.")
        given = labelled(self.estimators, "estimators", lambda one: name_of(one) if callable(one) else str(one))
        estimators = {label: self._stored_estimator(label, one) for label, one in given.items()}
        only_names = all(label == one for label, one in estimators.items())
        self._set(estimators=tuple(estimators) if only_names else estimators)
        self._check_method()

    @property
    def own_estimators(self) -> dict[str, Estimator]:
        """The k-monotone estimators, by label."""
        given = self.estimators if isinstance(self.estimators, dict) else {name: name for name in self.estimators}
        return {label: one for label, one in given.items() if not isinstance(one, UserFunction)}

    @property
    def users_estimators(self) -> dict[str, UserFunction]:
        return {label: self.estimators[label] for label in self.estimators if label not in self.own_estimators}

    @property
    def later_rules(self) -> tuple[str, ...]:
        """The estimators that follow the classical ones."""
        return (*WITH_LIMITS, *FOR_UNEVEN, *(FOR_A_FRACTION if self.fraction else ()), *self.users_estimators)

    def source(self, stored: StoredModel) -> Model:
        if self.fraction and isinstance(stored, tuple) and any(stored[1:]):
            stored = tuple(thinned(stored, self.fraction).tolist())
        return super().source(stored)

    @cached_property
    def statistic(self) -> RichnessEstimates:
        tester = as_tester(self.method, self._tuning)
        if not isinstance(tester, ObjectTester):
            self.check_functions()  # a saved study has lost the code of its method
            raise ValueError("A richness study's method is a name or an object, and not a plain function.")
        return RichnessEstimates(
            models=tuple(self.sources.values()),
            tester=tester,
            estimators=tuple(self.own_estimators.values()),
            functions=tuple(self.users_estimators.values()),
            k_max=self.k_max,
            alpha=self.alpha,
            confidence=self.confidence,
            window=self.window,
            fraction=self.fraction,
            dtype=self.dtype,
        )

    @cached_property
    def scores(self) -> Scores:
        return richness_scores(self.k_max, self.dtype)

    def replicate(self, setting: Setting, number: int) -> RichnessReplicate:
        values = self.row_of(self.statistic, setting, number)
        counts = values["populations"][: self.statistic.drawn_cells(self.sources[setting.model])]
        first, later = values["first"].results, values["later"].results
        figures = [np.append(getattr(first, name), getattr(later, name)) for name in RichnessReplicate._fields[1:]]
        return RichnessReplicate(*(np.array(row, float) for row in (counts, *figures)))

    def error(self, tally: Tally) -> float:
        groups = {"": tally.replicates, LATER: int(tally.sums.get(LATER + "replicates", 0))}
        return max(
            rate_error(np.stack([tally.sums[group + name] for name in ("defined", "covered", "bounded")]), replicates)
            for group, replicates in groups.items()
            if replicates
        )

    def result(self, tallies: list[Tally]) -> RichnessStudy:
        return RichnessStudy(self, tallies)

    @property
    def _tuning(self) -> Tuning:
        return Tuning(self.draws, self.calibration, self.alpha)

    def _check_method(self) -> None:
        check_method("cone", *self._tuning)  # the options, whether or not the method takes them
        self._set(draws=self.draws and int(self.draws))
        orders = Hypotheses(tuple(self.sources.values()), tuple(range(1, self.k_max + 1)), window=self.window)
        self._set(
            method=stored_method(self.method, label_of(self.method), self._tuning, orders, self.sizes, self.dtype)
        )
        tester = as_tester(self.method, self._tuning)
        check_dtype(
            self.dtype, max(self.sizes), self.k_max, [tester.method] if isinstance(tester, ObjectTester) else []
        )

    def _stored_estimator(self, label: str, estimator: Any) -> Any:
        if label in _ALWAYS_SCORED or (self.fraction and label in FOR_A_FRACTION):
            cure = "give yours another name" if callable(estimator) else "leave it out of estimators"
            raise ValueError(f"Every richness study scores {label!r}; {cure}.")
        if not is_function(estimator):
            return check_choice(estimator, "estimator", ESTIMATORS)
        lengths = sorted({model.cells - 1 for model in self.sources.values()})
        return checked(estimator, f"estimator {label!r}", _EXPECTED, self.dtype, [(_trial, n) for n in lengths])


def _trial(estimator: Any, _: Array, counts: Array) -> Array:
    return returned(estimator(counts), 0)


def richness_study(
    models: Models,
    *,
    sizes: Iterable[int] | int = (1000,),
    k_max: int = 6,
    estimators: Mapping[str, OneEstimator] | Iterable[OneEstimator] | OneEstimator = ("empirical",),
    method: MethodName | Method = DEFAULT_METHOD,
    replicates: int | None = None,
    precision: float | None = None,
    alpha: float = 0.05,
    confidence: float = 0.95,
    window: int | None = 20,
    seed: Seed = 0,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
    fraction: float | None = None,
    **running: Unpack[RunOptions],
) -> RichnessStudy:
    """Simulate populations of `sizes` classes, and score every estimate of that number on the same samples.

    Every study scores "averaged", "poisson_mixture" and the classical estimators, beside those that are asked for.

    Args:
        models: {name: model}, or models that name themselves. A model is a pmf of abundances from 0; a name such as
            "abundance:h=2", which is the paper's; a `family`; or a JAX function `my_model(key, size)` that returns
            the numbers of classes seen 0, 1, 2, ... times.
        sizes: the true numbers of classes.
        k_max: the highest order that is tested and estimated at.
        estimators: {name: estimator}, or estimators that name themselves. "empirical" and "least_squares" are scored
            under both selections and at every k. A JAX function `my_estimator(counts)` takes S_1, S_2, ... and
            returns a number.
        method: the test that finds the degree, as a name or an object.
        replicates: populations for each model and size: 10,000, or with `precision` the most allowed.
        precision: stop each model and size once its coverages and other rates have standard errors of at most this.
        confidence: that of the intervals and lower bounds.
        fraction: sample without replacement. A pmf then gives the abundances in the whole population, from cell 1,
            and each individual is drawn with this chance; a function draws the sample itself. "averaged" becomes
            the estimate that `estimate_richness` gives with this fraction, and two rules are added: "chao_lin", and
            "with_replacement", which is "averaged" when it is not told.
        alpha, window, seed, draws, calibration, dtype: as for `power_study`.
        progress, checkpoint, client, block_size: as for `power_study`.

    >>> study = richness_study("abundance:h=2", sizes=5000, k_max=4, replicates=200)
    >>> round(study.mean[0, 0, study.index("empirical", 2)].item(), -2)
    5000.0
    """
    return run_as(RichnessSpecification, **locals())
