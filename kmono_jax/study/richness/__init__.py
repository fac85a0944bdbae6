"""The error and coverage of the richness estimators, by simulation."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from jax import Array

from kmono_jax.inference.richness.estimates import HELD_A_SAMPLE, mixture_table, samples_at_once
from kmono_jax.inference.richness.options import DEFAULT_METHOD, ESTIMATORS, Estimator
from kmono_jax.inference.testing import check_dtype, check_method, check_support
from kmono_jax.inference.validation import check_between, check_choice, check_order
from kmono_jax.kernels.least_squares.sizes import numbers_held
from kmono_jax.kernels.methods import Calibration, MethodName
from kmono_jax.kernels.methods.hypothesis import Method
from kmono_jax.kernels.richness.classical import CLASSICAL, FOR_UNEVEN
from kmono_jax.kernels.richness.families import CELLS, MIXTURES
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.padding import bucket, compress, pad_cells
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed
from kmono_jax.study.engine.functions import UserFunction, drawn, is_function, name_of, returned, traced
from kmono_jax.study.engine.runner import RunOptions, run_as
from kmono_jax.study.engine.specification import Setting, Specification, Tally, labelled, rate_error
from kmono_jax.study.engine.tiles import Tile, lanes_for
from kmono_jax.study.richness import sums
from kmono_jax.study.richness.results import RichnessReplicate, RichnessStudy
from kmono_jax.study.sampling import sample
from kmono_jax.study.testing import MAX_STUDY_CELLS, Models, block_size_for
from kmono_jax.study.testing.programs import tile_verdicts

OneEstimator = Estimator | Callable[..., Any]

_ALWAYS_SCORED = (*CLASSICAL, *sums.WITH_LIMITS, *FOR_UNEVEN)
_ESTIMATOR = "def my_estimator(counts), in JAX, which takes S_1, S_2, ... and returns one number"


@dataclass(frozen=True, kw_only=True)
class RichnessSpecification(Specification):
    """Each size is a population's true number of classes, and each model's cell 0 the share that is unseen.

    `estimators` becomes a tuple of names if that says all, and otherwise {label: name or `UserFunction`}.
    """

    kind = "richness"

    window: int | None = 20
    k_max: int = 6
    estimators: Any = ("empirical",)
    method: MethodName = DEFAULT_METHOD
    confidence: float = 0.95
    draws: int | None = None
    calibration: Calibration = "tuned"

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, model in self.models.items():
            if self.length(name) < 2 or not (isinstance(model, UserFunction) or any(model[1:])):
                raise ValueError(f"model {name!r} has all its mass on cell 0, so no class is ever seen.")
        given = labelled(self.estimators, "estimators", lambda one: name_of(one) if callable(one) else str(one))
        estimators = {label: self._estimator(label, one) for label, one in given.items()}
        self._set(
            k_max=check_order(self.k_max, "k_max"),
            estimators=tuple(estimators) if all(label == one for label, one in estimators.items()) else estimators,
            confidence=check_between(self.confidence, "confidence", 0.5, 1),
        )
        check_dtype(self.dtype, max(self.sizes), self.k_max, [self._tester()])
        self._set(draws=self.draws and int(self.draws))

    @property
    def own_estimators(self) -> dict[str, Estimator]:
        """The k-monotone estimators, by label."""
        given = self.estimators if isinstance(self.estimators, dict) else {name: name for name in self.estimators}
        return {label: one for label, one in given.items() if not isinstance(one, UserFunction)}

    @property
    def users_estimators(self) -> dict[str, UserFunction]:
        return {label: self.estimators[label] for label in self.estimators if label not in self.own_estimators}

    def advise(self) -> None:
        if (longest := max(map(self._drawn_cells, self.models))) > MAX_STUDY_CELLS:
            raise ValueError(
                f"A model has {longest:,} cells, past a study's limit of {MAX_STUDY_CELLS:,}; "
                "set a window, and use the empirical estimator alone."
            )
        check_support(self._tester(), max(map(len, self._windowed.values())), self.alpha, self.dtype)

    def cells(self, setting: Setting) -> int:
        return bucket(self._drawn_cells(setting.model) - 1)

    def held(self, setting: Setting) -> int:
        return max(HELD_A_SAMPLE, numbers_held(self.cells(setting), self.k_max) if self._fits else 0)

    def block_size(self, setting: Setting) -> int:
        if self._fits:
            return lanes_for(self.cells(setting), self.held(setting), self.dtype)
        work = MIXTURES + sum(function.work for function in self.functions.values())
        return block_size_for([self._tester()], self.cells(setting), operations=work)

    def tile_sums(self, setting: Setting, tile: Tile) -> Mapping[str, Any]:
        evidence, size = self._simulate(setting, tile)[1], np.array(setting.size, self.dtype)
        return self._run(sums.sum_estimates, tile, evidence, size)

    def replicate(self, setting: Setting, number: int) -> RichnessReplicate:
        def work(tile: Tile) -> Any:
            populations, evidence = self._simulate(setting, tile)
            results = self._run(sums.estimates_by_rule, tile, evidence)
            return populations, results.estimate, results.lower, results.upper, results.lower_bound

        counts, *results = (np.array(row, float) for row in self.row_of(work, setting, number))
        return RichnessReplicate(counts[: self._drawn_cells(setting.model)], *results)

    def error(self, setting: Setting, tally: Tally) -> float:
        groups = {"": tally.replicates, sums.LATER: int(tally.sums.get(sums.LATER + "replicates", 0))}
        return max(
            rate_error(np.stack([tally.sums[group + name] for name in ("defined", "covered", "bounded")]), replicates)
            for group, replicates in groups.items()
            if replicates
        )

    def result(self, tallies: list[Tally]) -> RichnessStudy:
        return RichnessStudy(self, tallies)

    def _simulate(self, setting: Setting, tile: Tile) -> tuple[Array, sums.Evidence]:
        model, windowed = self.models[setting.model], self._windowed[setting.model]
        if isinstance(model, UserFunction):
            populations = drawn(tile, model, setting.size, self.dtype)
        else:
            pmf = np.array(model if self._reads_all else [model[0], *windowed])
            populations = sample(tile, pad_cells(pmf, self.cells(setting) + 1), setting.size)
        whole, counts = sums.seen_classes(tile, populations, tested=bucket(len(windowed)))
        orders = range(1, self.k_max + 1)
        verdicts = tile_verdicts(tile, counts, self._tester(), orders, self.alpha, self.window, sequential=True)
        fitted = sums.fitted_tables(tile, whole, k_max=self.k_max, device=current()) if self._fits else None
        users = [
            sums.users_estimates(tile, whole, one, cells=self.length(setting.model) - 1, chunk=one.chunk(self.dtype))
            for one in self.users_estimators.values()
        ]
        return populations, sums.Evidence(counts, verdicts, fitted, users)

    def _run(self, program: Callable[..., Any], *arguments: Any) -> Any:
        shared = *np.array([self.alpha, self.confidence], self.dtype), mixture_table(None, self.dtype)
        static = {"estimators": tuple(self.own_estimators.values()), "chunk": samples_at_once(self.dtype)}
        return program(*arguments, *shared, **static)

    def _estimator(self, label: str, estimator: Any) -> Any:
        if label in _ALWAYS_SCORED:
            cure = "give yours another name" if callable(estimator) else "leave it out of estimators"
            raise ValueError(f"Every richness study scores {label!r}; {cure}.")
        if not is_function(estimator):
            return check_choice(estimator, "estimator", ESTIMATORS)
        lengths = sorted({self.length(name) - 1 for name in self.models})
        trials = [(lambda function, _, counts: returned(function(counts), 0), cells) for cells in lengths]
        return traced(estimator, f"estimator {label!r}", _ESTIMATOR, self.dtype, trials)

    def _tester(self) -> Method:
        return check_method(self.method, self.draws, self.calibration, self.alpha)

    @property
    def _fits(self) -> bool:
        return "least_squares" in self.own_estimators.values()

    @property
    def _reads_all(self) -> bool:
        """A fit and a user's function need the whole support, and all else only the first cells."""
        return self._fits or bool(self.users_estimators)

    def _drawn_cells(self, name: str) -> int:
        whole = self._reads_all or isinstance(self.models[name], UserFunction)
        return self.length(name) if whole else 1 + len(self._windowed[name])

    @cached_property
    def _windowed(self) -> dict[str, Any]:
        """Each model's pmf from cell 1, as far as it is read. Of a function's, only the length means anything."""
        pmfs = {
            name: np.ones(model.cells - 1)
            if isinstance(model, UserFunction)
            else np.trim_zeros(np.array(model[1:]), "b")
            for name, model in self.models.items()
        }
        return {name: compress(pmf, self.window and max(self.window, CELLS), self.k_max) for name, pmf in pmfs.items()}


def richness_study(
    models: Models,
    *,
    sizes: Iterable[int] | int = (1000,),
    k_max: int = 6,
    estimators: Mapping[str, OneEstimator] | Iterable[OneEstimator] | OneEstimator = ("empirical",),
    method: MethodName = DEFAULT_METHOD,
    replicates: int | None = None,
    precision: float | None = None,
    alpha: float = 0.05,
    confidence: float = 0.95,
    window: int | None = 20,
    seed: Seed = 0,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
    **running: Unpack[RunOptions],
) -> RichnessStudy:
    """Simulate populations of `sizes` classes, and score every estimate of that number on the same samples.

    "empirical" and "least_squares" are scored under both selections and at every k. An estimator may also be a JAX
    function `my_estimator(counts)`, which takes S_1, S_2, ... and returns a number. Every study also scores
    "averaged", "poisson_mixture" and the classical estimators.

    A model is a pmf of abundances from 0, a name such as "abundance:h=2", which is the paper's, or a function
    `my_model(key, size)` that returns the classes seen 0, 1, 2, ... times. `precision` applies to the rates. Other
    options are those of `estimate_richness` and `power_study`.

    >>> study = richness_study("abundance:h=2", sizes=5000, k_max=4, replicates=200)
    >>> round(study.mean[0, 0, study.index("empirical", 2)].item(), -2)
    5000.0
    """
    return run_as(RichnessSpecification, **locals())
