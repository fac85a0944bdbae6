"""The options of `estimate_richness`, checked."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Final, Literal, TypedDict, get_args

from kmono_jax.data import Abundances
from kmono_jax.data.reading.options import Layout, Orientation
from kmono_jax.inference.testing import check_method
from kmono_jax.inference.validation import (
    check_alpha,
    check_between,
    check_choice,
    check_integer,
    check_order,
    check_window,
)
from kmono_jax.kernels.methods import MethodName
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.hypothesis import Method
from kmono_jax.kernels.richness.families import CELLS
from kmono_jax.runtime.padding import order_bucket
from kmono_jax.runtime.seeds import Seed

OneSample = Abundances | Sequence[int] | Sequence[str] | Mapping[str, int]
Several = Sequence[Abundances | Sequence[int]] | Mapping[str, Abundances | Sequence[int]]
Fractions = float | Mapping[str, float] | None
Populations = int | Mapping[str, int] | None
Estimator = Literal["empirical", "least_squares"]
Selection = Literal["paper", "parsimonious"]
Assumption = Literal["either", "k_monotone", "poisson_mixture"]
ESTIMATORS, SELECTIONS = get_args(Estimator), get_args(Selection)
DEFAULT_SELECTION: Final = "parsimonious"
DEFAULT_METHOD: Final = "p1"
MAX_RESAMPLES = 10**6


class RichnessKeywords(TypedDict, total=False):
    """The keywords of `estimate_richness`, for its overloads. `pool` can change the type of its result."""

    fraction: Fractions
    population: Populations
    assume: Assumption
    k: int | None
    k_max: int
    estimator: Estimator
    selection: Selection
    method: MethodName | Method
    window: int | None
    alpha: float
    confidence: float
    bootstrap: int
    seed: Seed
    layout: Layout | None
    samples_in: Orientation | None
    lumped: bool
    column: str | int | None


class CurveKeywords(TypedDict, total=False):
    """The keywords of `rarefy`, for its overloads."""

    coverage: float
    fraction: Fractions
    population: Populations
    assume: Assumption
    confidence: float
    seed: Seed
    layout: Layout | None
    samples_in: Orientation | None
    column: str | int | None


@dataclass(frozen=True)
class RichnessOptions:
    """`selection` is "fixed" where the caller gave k. Unless it is "parsimonious", `assume` is "k_monotone"."""

    k: int | None
    k_max: int
    estimator: Estimator
    selection: Selection | Literal["fixed"]
    method: str  # its name
    window: int | None
    alpha: float
    confidence: float
    bootstrap: int
    assume: Assumption = "k_monotone"  # what a result stored without it assumed
    without_replacement: bool = False

    @property
    def orders(self) -> range:
        return range(1, self.k_max + 1)

    @property
    def paper_methods(self) -> tuple[str, ...]:
        """The tests under which a result reports the paper's choice."""
        return tuple(dict.fromkeys(("p1", "p2", self.method)))

    @property
    def fits(self) -> bool:
        return self.estimator == "least_squares"

    @property
    def estimated_cells(self) -> int:
        """The cells that the estimators and their limits read, with one for the rest."""
        return max(self.k_max + 1, CELLS) + 1

    @property
    def tested_cells(self) -> int | None:
        """The cells that the tests read, with one for the rest; None without a window."""
        return None if self.window is None else self.window + order_bucket(self.k_max) + 1


def check_options(
    *, k: Any, selection: Any, method: Any, alpha: Any, **given: Any
) -> tuple[RichnessOptions, ShapeMethod]:
    """The options as a result stores them, and the method that they name."""
    k, selection = None if k is None else check_order(k), check_choice(selection, "selection", SELECTIONS)
    tester = check_method(method, None, "tuned", check_alpha(alpha))
    assume = check_choice(given["assume"], "assume", get_args(Assumption))
    without_replacement = given["fraction"] is not None or given["population"] is not None
    if without_replacement:
        _refuse_with_a_fraction(k=k, selection=selection, assume=assume, estimator=given["estimator"])
    options = RichnessOptions(
        k=k,
        k_max=max(check_order(given["k_max"], "k_max"), k or 1),
        estimator=check_choice(given["estimator"], "estimator", ESTIMATORS),
        selection="fixed" if k else selection,
        method=method if isinstance(method, str) else tester.name,
        window=check_window(given["window"]),
        alpha=check_alpha(alpha),
        confidence=check_between(given["confidence"], "confidence", 0.5, 1),
        bootstrap=_check_resamples(given["bootstrap"]),
        assume=assume if selection == "parsimonious" and not k else "k_monotone",
        without_replacement=without_replacement,
    )
    return options, tester


def check_fraction(value: Any, name: str = "fraction") -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) <= 1:
        raise ValueError(
            f"{name} is the share of the population that was sampled, so it must be above 0 and at most 1, "
            f"such as 0.25 for a quarter; got {value!r}."
        )
    return float(value)


def _refuse_with_a_fraction(**given: Any) -> None:
    defaults = {"k": None, "selection": DEFAULT_SELECTION, "assume": "either", "estimator": "empirical"}
    for name, value in given.items():
        if value != defaults[name]:
            raise ValueError(
                f"{name}={value!r} chooses among the estimates for a sample with replacement, and a fraction or a "
                f"population says that it was taken without. Leave out {name} (--{name})."
            )


def _check_resamples(value: Any) -> int:
    if value is None or value is False or (isinstance(value, int) and value == 0):
        return 0
    return check_integer(value, "bootstrap, the number of resamples,", least=20, most=MAX_RESAMPLES)
