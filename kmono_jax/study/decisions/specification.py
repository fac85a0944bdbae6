"""The options that the studies of power and degree share."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.testing import check_dtype, check_method
from kmono_jax.inference.validation import check_alpha, check_flag, check_window
from kmono_jax.kernels.methods.stages import Verdict
from kmono_jax.study.decisions.hypotheses import Hypotheses
from kmono_jax.study.decisions.methods import Tuning, as_tester, label_of, stored_method
from kmono_jax.study.decisions.testers import ObjectTester, Tester
from kmono_jax.study.decisions.tests import Tests, verdicts_at
from kmono_jax.study.engine.options import labelled
from kmono_jax.study.engine.specification import Setting, Specification


class Replicate(NamedTuple):
    """One simulated data set, and the results on it, which are indexed [method, k].

    Attributes:
        counts: the data; for a sample of clusters, their totals, indexed [cluster, cell]. Under a window, the last
            cell may hold all that no test reads.
        ks: the orders that were tested; empty in a study of another shape.
        pvalues: NaN where the test failed.
        rejected, failed: what the study counted.
    """

    counts: NDArray[np.float64]
    ks: tuple[int, ...]
    pvalues: NDArray[np.float64]
    rejected: NDArray[np.bool_]
    failed: NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class DecisionSpecification(Specification):
    """A study that applies each of `methods` to the same data sets.

    `methods` becomes a tuple of names if that says all, and otherwise {label: name, options or `UserFunction`}.
    """

    alpha: float = 0.05
    window: int | None = None
    methods: Any = ("p1",)
    draws: int | None = None
    calibration: str = "tuned"
    truncated: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(alpha=check_alpha(self.alpha), window=check_window(self.window))
        self._set(truncated=check_flag(self.truncated, "truncated"))
        check_method("cone", self.draws, self.calibration, self.alpha)  # the options, whichever methods take them
        self._set(draws=self.draws and int(self.draws))
        self._check_own_options()
        methods = {
            label: stored_method(method, label, self._tuning, self.hypotheses, self.sizes, self.dtype)
            for label, method in labelled(self.methods, "methods", label_of).items()
        }
        only_names = all(label == method for label, method in methods.items())
        self._set(methods=tuple(methods) if only_names else methods)
        objects = [tester.method for tester in self.testers if isinstance(tester, ObjectTester)]
        check_dtype(self.dtype, max(self.sizes), max(self.hypotheses.orders, default=1), objects)

    @abstractmethod
    def _check_own_options(self) -> None:
        """Validate the preset's fields. The models are known by now, and the methods are not."""

    @property
    @abstractmethod
    def hypotheses(self) -> Hypotheses:
        """What is tested."""

    @property
    @abstractmethod
    def statistic(self) -> Tests:
        """The methods, at the preset's levels."""

    @property
    def alphas(self) -> tuple[float, ...]:
        """The levels at which the hypotheses are tested."""
        return (self.alpha,)

    @property
    def testers(self) -> tuple[Tester, ...]:
        methods = self.methods.values() if isinstance(self.methods, dict) else self.methods
        return tuple(as_tester(method, self._tuning) for method in methods)

    def replicate(self, setting: Setting, number: int) -> Replicate:
        every = tuple(range(len(self.hypotheses.each)))
        tests = replace(self.statistic, alphas=(self.alpha,), pvalues_at=every, sequential=False)
        values = self.row_of(tests, setting, number)
        data = values["data"][..., : tests.drawn_cells(self.sources[setting.model])]
        verdicts = np.array(values[verdicts_at(self.alpha)])
        return Replicate(
            counts=data.astype(float),
            ks=self.hypotheses.orders,
            pvalues=np.array(values["pvalues"], float),
            rejected=verdicts == Verdict.REJECT,
            failed=verdicts > Verdict.REJECT,
        )

    @property
    def _tuning(self) -> Tuning:
        return Tuning(self.draws, self.calibration, min(self.alphas))
