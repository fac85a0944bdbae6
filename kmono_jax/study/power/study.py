"""Rejection rates by simulation."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.validation import check_between, check_flag, check_order
from kmono_jax.kernels.methods import Calibration
from kmono_jax.kernels.shapes import Shape
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed
from kmono_jax.study.decisions import scores
from kmono_jax.study.decisions.hypotheses import Hypotheses
from kmono_jax.study.decisions.methods import Methods
from kmono_jax.study.decisions.shapes import shape_from, stored_shape
from kmono_jax.study.decisions.specification import DecisionSpecification
from kmono_jax.study.decisions.tests import Tests, verdicts_at
from kmono_jax.study.engine.options import distinct
from kmono_jax.study.engine.runner import RunOptions, run_as
from kmono_jax.study.engine.scores import Score, Scores
from kmono_jax.study.engine.specification import Models, Tally, rate_error
from kmono_jax.study.power.results import PowerStudy

_DEFAULT_KS = (1, 2)


@dataclass(frozen=True, kw_only=True)
class PowerSpecification(DecisionSpecification):
    """The sums at one of the further `levels` have names such as "rejections@0.01". With a `shape`, `ks` is empty."""

    kind = "power"

    ks: Any = _DEFAULT_KS
    sequential: bool = True
    levels: Any = ()
    pvalues: bool = False
    paired: bool = False
    shape: Any = None

    def __post_init__(self) -> None:
        if np.ndim(self.alpha):
            raise ValueError("alpha is one level; list the others in levels, as in levels=[0.01, 0.1].")
        super().__post_init__()

    def _check_own_options(self) -> None:
        self._set(**{name: check_flag(getattr(self, name), name) for name in ("sequential", "pvalues", "paired")})
        levels = () if _is_empty(self.levels) else distinct(self.levels, "levels", _check_level)
        self._set(levels=tuple(level for level in levels if level != self.alpha))
        if self.shape is not None:
            self._check_shape()
        if self.shape is None:
            self._set(ks=distinct(self.ks, "ks", check_order))

    def _check_shape(self) -> None:
        if not _is_empty(self.ks) and self.ks is not _DEFAULT_KS:
            raise ValueError("Give either ks, the orders of k-monotonicity, or another shape; not both.")
        record = stored_shape(self.shape, [model.cells for model in self.sources.values()])
        if record["shape"] == "KMonotone":
            self._set(shape=None, ks=record["k"], window=record["window"] or self.window)
        elif self.window is not None:
            raise ValueError(f"window applies to k-monotonicity, and not to {record['shape']}; leave it out.")
        else:
            self._set(shape=record, ks=(), sequential=False)

    @property
    def orders(self) -> tuple[int, ...]:
        """The orders that are tested."""
        return tuple(range(1, max(self.ks) + 1)) if self.sequential else self.ks

    @property
    def alphas(self) -> tuple[float, ...]:
        return self.alpha, *self.levels

    @property
    def reported(self) -> tuple[int, ...]:
        """The places of `ks` among the hypotheses that are tested."""
        return tuple(map(self.orders.index, self.ks)) if self.shape is None else (0,)

    @cached_property
    def hypotheses(self) -> Hypotheses:
        shape = None if self.shape is None else shape_from(self.shape)
        return Hypotheses(tuple(self.sources.values()), self.orders, shape, self.window, self.truncated)

    @cached_property
    def statistic(self) -> Tests:
        pvalues_at = self.reported if self.pvalues else ()
        return Tests(self.hypotheses, self.testers, self.alphas, self.dtype, pvalues_at, paired=self.paired)

    @cached_property
    def scores(self) -> Scores:
        at_each_level = {
            "rejections": scores.REJECTIONS,
            "sequential_rejections": scores.SEQUENTIAL_REJECTIONS,
            "failures": scores.FAILURES,
            "degrees": scores.DEGREES,
        }
        if self.paired:
            at_each_level["joint_rejections"] = scores.JOINT_REJECTIONS
        found: dict[str, tuple[str, Score]] = {
            name + self.suffix(alpha): (verdicts_at(alpha), score)
            for alpha in self.alphas
            for name, score in at_each_level.items()
        }
        if self.pvalues:
            found["pvalues"] = "pvalues", scores.PVALUES
        return found

    def at_ks(self, sums: NDArray[np.int64]) -> NDArray[np.int64]:
        return sums[..., list(self.reported)]

    def at_level(self, alpha: float) -> "PowerSpecification":
        """The study at one of its levels alone. Its functions are not traced again."""
        single = copy(self)
        single._set(alpha=alpha, levels=())
        return single

    def suffix(self, alpha: float) -> str:
        return "" if alpha == self.alpha else f"@{alpha}"

    def error(self, tally: Tally) -> float:
        names = ["rejections", "sequential_rejections"] if self.sequential else ["rejections"]
        events = [tally.sums[name + self.suffix(alpha)] for name in names for alpha in self.alphas]
        return rate_error(self.at_ks(np.stack(events)), tally.replicates)

    def result(self, tallies: list[Tally]) -> PowerStudy:
        return PowerStudy(self, tallies)


def _is_empty(values: Any) -> bool:
    return values is None or (isinstance(values, tuple | list) and not values)


def _check_level(level: Any) -> float:
    return check_between(level, "each of levels", 0, 0.5)


def power_study(
    models: Models,
    *,
    sizes: Iterable[int] | int = (1000,),
    ks: Iterable[int] | int = _DEFAULT_KS,
    methods: Methods = ("p1",),
    replicates: int | None = None,
    precision: float | None = None,
    alpha: float = 0.05,
    window: int | None = None,
    seed: Seed = 0,
    sequential: bool = True,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
    levels: Iterable[float] | float = (),
    pvalues: bool = False,
    paired: bool = False,
    shape: Shape | str | int | None = None,
    truncated: bool = False,
    **running: Unpack[RunOptions],
) -> PowerStudy:
    """How often each method rejects each hypothesis, on data simulated from each model at each size.

    Args:
        models: {name: model}, or models that name themselves. A model is a pmf, a `model`'s name, a sampler such as
            `clustered`, a `family`, or a JAX function `my_model(key, size)` that returns counts.
        sizes: the numbers of observations in a data set.
        ks: the orders of k-monotonicity that are tested.
        methods: {name: method}, or methods that name themselves. A method is a name, an object such as
            `kernels.Combined(share=0.5)`, or a JAX function `my_test(key, counts, k)` that returns a p-value.
        replicates: data sets for each model and size: 10,000, or with `precision` the most allowed.
        precision: stop each model and size once all its standard errors are at most this.
        alpha: the level of the tests.
        window: test only the first so many rows of each order.
        seed: an int or a JAX key, from which every replicate follows.
        sequential: also test the orders under `ks`, which the sequential rates need.
        draws: the Monte Carlo draws or resamples of each method that is given by its name.
        calibration: "tuned", or "plain" Gaussian draws, for the names "p1" and "p2".
        dtype: "float32" suits most GPUs. Sizes and orders that it cannot serve are refused.
        levels: further levels, beside `alpha`, at which to test the same data sets; see `PowerStudy.at_level`.
        pvalues: keep the histogram of the p-values, for curves of level and of size-adjusted power.
        paired: count the joint rejections of each two methods, for `PowerStudy.difference`.
        shape: one of `kmono_jax.shapes`, to test in place of `ks`. The axis of k then has one entry.
        truncated: the tests take a model's cells as the start of a longer pmf, of which nothing more is known.
        progress: show a bar on stderr; by default, when that is a terminal.
        checkpoint: a file that is resumed if it exists, and kept up to date.
        client: a Dask client, or a scheduler's address, on which to run.
        block_size: replicates in one unit of work; by default each device sizes its own. It changes no result.

    >>> power_study({"rising": [0.2, 0.3, 0.5]}, ks=[1, 2], replicates=100).rejection_rate[0, 0, 0]
    array([1., 1.])
    """
    return run_as(PowerSpecification, **locals())
