"""The scores of a richness study."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.kernels.richness.selection import Richness
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.precision import DType
from kmono_jax.study.engine.scores import Count, Digits, ExactSum, Score, Scores

# The first stored studies lack the rules after the classical ones. So those rules have sums of their own, under this
# prefix, and their own count of replicates.
LATER = "later_"

_DIGITS = {"float64": Digits(53, 32, 31), "float32": Digits(24, 24, 10)}


class Attempts(NamedTuple):
    """Some rules' results, indexed [replicate, rule], beside what they aim at.

    Attributes:
        results: the estimates and their limits.
        classes: the true number of classes.
        any_seen: whether the sample holds any class.
    """

    results: Richness
    classes: Array
    any_seen: Array


def scores_of_rules(k_max: int, dtype: DType) -> dict[str, Score]:
    """The scores of one group of `Attempts`."""
    digits = _DIGITS[dtype]
    return {
        "defined": Count(_defined),
        "failures": Count(_failed),
        "covered": Count(_covered),
        "bounded": Count(_bounded),
        "degrees": Count(_DegreeIs(k_max)),
        "errors": ExactSum(_error, 1, digits),
        "squared_errors": ExactSum(_error, 2, digits),
        "fourth_powers": ExactSum(_error, 4, digits),
        "widths": ExactSum(_width, 1, digits),
    }


def richness_scores(k_max: int, dtype: DType) -> Scores:
    scores: dict[str, tuple[str, Score]] = {LATER + "replicates": ("later", Count(_always))}
    for name, score in scores_of_rules(k_max, dtype).items():
        scores[name], scores[LATER + name] = ("first", score), ("later", score)
    return scores


def _relative(attempts: Attempts) -> tuple[Array, Array]:
    """The estimate's error and the interval's width, each over the true number."""
    results, classes = attempts.results, attempts.classes
    return (results.estimate - classes) / classes, (results.upper - results.lower) / classes


def _defined(attempts: Attempts) -> Array:
    error, width = _relative(attempts)
    largest = 2.0 ** _DIGITS[error.dtype.name].whole
    # NaN fails here too, as does an estimate too large to be summed. A rule with no interval has a NaN width.
    return (attempts.results.status == Status.OK.value) & (abs(error) < largest) & ~(width >= largest)


def _failed(attempts: Attempts) -> Array:
    return attempts.any_seen & ~_defined(attempts) & (attempts.results.status != Status.UNDEFINED.value)


def _covered(attempts: Attempts) -> Array:
    results, classes = attempts.results, attempts.classes
    return _defined(attempts) & (results.lower <= classes) & (classes <= results.upper)


def _bounded(attempts: Attempts) -> Array:
    return (attempts.results.lower_bound <= attempts.classes) | ~attempts.any_seen


def _error(attempts: Attempts) -> Array:
    return jnp.where(_defined(attempts), _relative(attempts)[0], 0)


def _width(attempts: Attempts) -> Array:
    return jnp.where(_defined(attempts), jnp.nan_to_num(_relative(attempts)[1]), 0)


def _always(attempts: Attempts) -> Array:
    return jnp.ones(len(attempts.classes), bool)


@dataclass(frozen=True)
class _DegreeIs:
    k_max: int

    def __call__(self, attempts: Attempts) -> Array:
        return jax.nn.one_hot(attempts.results.degree, self.k_max + 1, dtype=bool)
