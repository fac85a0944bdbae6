"""The risk of estimators of a pmf, by simulation."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import jax
import numpy as np
from jax import Array

from kmono_jax.inference.validation import check_choice, check_flag
from kmono_jax.kernels.shapes import Shape
from kmono_jax.runtime.functions.user import UserFunction, checked, is_function, name_of
from kmono_jax.runtime.padding import bucket
from kmono_jax.runtime.seeds import Seed
from kmono_jax.study.decisions.shapes import shape_from, stored_shape
from kmono_jax.study.engine.options import labelled
from kmono_jax.study.engine.runner import RunOptions, run_as
from kmono_jax.study.engine.scores import Scores, mean_and_error
from kmono_jax.study.engine.specification import Models, Setting, Specification, Tally, named_models
from kmono_jax.study.estimators import scores
from kmono_jax.study.estimators.fits import FITS, FitEstimator
from kmono_jax.study.estimators.losses import LOSSES
from kmono_jax.study.estimators.results import EstimatorReplicate, EstimatorStudy
from kmono_jax.study.estimators.statistic import (
    DTYPE,
    Estimator,
    Frequencies,
    FunctionEstimator,
    Losses,
    users_estimate,
    users_loss,
)
from kmono_jax.study.models.named import as_pmf
from kmono_jax.study.models.samplers import Sampler

NameOrFunction = str | Callable[..., Any]
Several = Mapping[str, NameOrFunction] | Iterable[NameOrFunction] | NameOrFunction

ESTIMATORS = ("frequencies", *FITS)

_AN_ESTIMATOR = "def my_estimator(counts), in JAX, which returns a pmf as one row"
_A_LOSS = "def my_loss(estimate, truth), in JAX, which takes two pmfs on the same cells and returns one number"


@dataclass(frozen=True, kw_only=True)
class EstimatorSpecification(Specification):
    """`estimators` and `losses` become {label: name or `UserFunction`}.

    `truth` becomes {model: pmf}, for the models that are not pmfs themselves or that estimate another.
    """

    kind = "estimator"

    shape: Any = None
    estimators: Any = ESTIMATORS
    losses: Any = ("l2",)
    truth: Any = None
    truncated: bool = False
    paired: bool = True

    def __post_init__(self) -> None:
        given, _ = named_models(self.models)
        super().__post_init__()
        if self.dtype != DTYPE:
            raise ValueError("An estimator study runs in float64, in which its fits are proved; leave out dtype.")
        self._set(truncated=check_flag(self.truncated, "truncated"), paired=check_flag(self.paired, "paired"))
        self._set(truth=self._stored_truth(given))
        if self.shape is not None:
            self._set(shape=stored_shape(self.shape, [model.cells for model in self.sources.values()]))
        estimators, losses = (labelled(getattr(self, name), name, _label) for name in ("estimators", "losses"))
        self._set(estimators={label: self._stored_estimator(label, one) for label, one in estimators.items()})
        self._set(losses={label: self._stored_loss(label, one) for label, one in losses.items()})

    @cached_property
    def statistic(self) -> Losses:
        truths = {model: np.array(self.truth.get(name, self.models[name])) for name, model in self.sources.items()}
        return Losses(truths, tuple(map(self._estimator, self.estimators.values())), tuple(self.losses.values()))

    @cached_property
    def scores(self) -> Scores:
        kept = scores.OF_EACH | (scores.OF_PAIRS if self.paired and len(self.estimators) > 1 else {})
        return {name: ("losses", score) for name, score in kept.items()}

    def error(self, tally: Tally) -> float:
        """Relative to the risk, since risks differ by orders of magnitude. One that has no loss yet is left out."""
        totals = [self.scores[name][1].join(tally.sums[name]) for name in ("losses", "squared_losses")]  # type: ignore[attr-defined]
        risk, error = mean_and_error(tally.sums["scored"], *totals)
        return float(np.max(error / np.maximum(abs(risk), np.finfo(float).tiny), initial=0, where=~np.isnan(risk)))

    def result(self, tallies: list[Tally]) -> EstimatorStudy:
        return EstimatorStudy(self, tallies)

    def replicate(self, setting: Setting, number: int) -> EstimatorReplicate:
        values, cells = self.row_of(self.statistic, setting, number), self.sources[setting.model].cells
        listed = [max(len(np.trim_zeros(estimate, "b")), cells) for estimate in values["estimates"]]
        estimates = zip(self.estimators, values["estimates"], listed, strict=True)
        return EstimatorReplicate(
            values["data"][..., :cells], {name: pmf[:length] for name, pmf, length in estimates}, values["losses"]
        )

    def _stored_truth(self, given: Mapping[str, Any]) -> dict[str, tuple[float, ...]]:
        stated = {} if self.truth is None else self.truth
        if not isinstance(stated, Mapping):
            stated = dict.fromkeys(self.models, stated)
        for name in stated:
            check_choice(name, "each model in truth", self.models)
        truth = {}
        for name, model in given.items():
            if name in stated:
                truth[name] = tuple(as_pmf(stated[name], "truth").tolist())
            elif isinstance(model, Sampler):
                truth[name] = tuple(model.pmf.tolist())
            elif is_function(model):
                raise ValueError(
                    f"The model {name!r} is a function, so its pmf is unknown; pass truth={{{name!r}: pmf}}."
                )
        return truth

    def _stored_estimator(self, label: str, estimator: Any) -> str | UserFunction:
        if not is_function(estimator):
            if check_choice(estimator, "estimator", ESTIMATORS) in FITS and self.shape is None:
                raise ValueError(f"The estimator {estimator!r} fits a shape; give one, as in shape=2 for convexity.")
            self._estimator(estimator)  # which refuses a shape that it cannot fit
            return str(estimator)
        lengths = sorted({model.cells for model in self.sources.values()})
        return checked(estimator, f"estimator {label!r}", _AN_ESTIMATOR, DTYPE, [(_estimating, n) for n in lengths])

    def _stored_loss(self, label: str, loss: Any) -> str | UserFunction:
        if not is_function(loss):
            return str(check_choice(loss, "loss", LOSSES))
        lengths = sorted({bucket(model.cells) + 1 for model in self.sources.values()})
        rows = [jax.ShapeDtypeStruct((cells,), DTYPE) for cells in lengths]
        return checked(loss, f"loss {label!r}", _A_LOSS, DTYPE, [(_scoring, (row, row)) for row in rows])

    def _estimator(self, stored: str | UserFunction) -> Estimator:
        if isinstance(stored, UserFunction):
            return FunctionEstimator(stored)
        return FitEstimator(shape_from(self.shape), stored, self.truncated) if stored in FITS else Frequencies()


def _label(value: Any) -> str:
    return name_of(value) if callable(value) else str(value)


def _estimating(estimator: Any, _: Array, counts: Array) -> Array:
    """An estimate's length may follow the model's, so only its sum is compared between trials."""
    return users_estimate(estimator, counts).sum()


def _scoring(loss: Any, _: Array, pmfs: tuple[Array, Array]) -> Array:
    return users_loss(loss, *pmfs)


def estimator_study(
    models: Models,
    *,
    sizes: Iterable[int] | int = (1000,),
    shape: Shape | str | int | None = None,
    estimators: Several = ESTIMATORS,
    losses: Several = ("l2",),
    truth: Any = None,
    truncated: bool = False,
    replicates: int | None = None,
    precision: float | None = None,
    paired: bool = True,
    seed: Seed = 0,
    **running: Unpack[RunOptions],
) -> EstimatorStudy:
    """The risk of estimators of a pmf: their mean losses on the same simulated data sets.

    An estimate may go on past the data, and that mass counts as error. What an estimate's row lacks of a sum of 1 is
    taken as one further cell.

    Args:
        models, sizes: as for `power_study`.
        shape: the one that "squares" and "likelihood" fit: an order k, or one of `kmono_jax.shapes`.
        estimators: {name: estimator}, or estimators that name themselves. Each is "frequencies", "squares",
            "likelihood", or a JAX function `my_estimator(counts)` that returns a pmf of any length.
        losses: likewise. Each is "l2", the sum of squared errors; "hellinger", the distance, which is at most 1;
            "squared_hellinger"; "total_variation"; or a JAX function `my_loss(estimate, truth)`.
        truth: the pmf that is to be estimated, or {model: that pmf}. A model that is a function needs it. By default
            it is the model's pmf, or the `pmf` that a sampler such as `clustered` was given.
        truncated: the fits take a model's cells as the start of a longer pmf, and sum to 1 over them.
        replicates: data sets for each model and size: 10,000, or with `precision` the most allowed.
        precision: stop each model and size once every standard error is at most this share of its risk.
        paired: keep what `EstimatorStudy.difference` needs.
        seed, progress, checkpoint, client, block_size: as for `power_study`.

    >>> study = estimator_study({"even": [0.5, 0.5]}, sizes=100, estimators="frequencies", replicates=4000)
    >>> study.risk.round(3)  # model, size, estimator, loss
    array([[[[0.005]]]])
    """
    return run_as(EstimatorSpecification, **locals())
