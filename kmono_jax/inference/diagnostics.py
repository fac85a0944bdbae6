"""What lies behind a test or a fit, for reports and figures."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.inference.datasets import as_datasets
from kmono_jax.inference.fit.result import FitResult
from kmono_jax.inference.shapes import nabla
from kmono_jax.inference.testing import hypotheses_for
from kmono_jax.inference.validation import check_order, check_window
from kmono_jax.kernels.methods.hypothesis import Hypothesis
from kmono_jax.runtime.precision import float64
from kmono_jax.runtime.programs import compiled


class Differences(NamedTuple):
    """The tested rows j that vary, their scores sqrt(d) nabla^k f[j] / sigma[j], and their sigma."""

    rows: NDArray[np.intp]
    scores: NDArray[np.float64]
    sigma: NDArray[np.float64]


def standardized_differences(counts: Any, k: int, *, window: int | None = None, lumped: bool = False) -> Differences:
    """The rows of one data set whose least score is the statistic P2.

    >>> standardized_differences([176, 202, 78, 35, 8, 1], 1).scores.round(2)
    array([-1.34,  7.85,  4.11,  4.19,  2.35])
    """
    k, window = check_order(k), check_window(window)
    data = as_datasets(counts, lumped=lumped, window=window, k_max=k)
    if data.shape:
        raise ValueError(f"counts must be one data set; got a batch of shape {data.shape}.")
    (group,) = data.groups
    with float64():
        found = _scores(group.counts[0], hypotheses_for([k], 0.05, window, group.lumped[0]))
    scores, sigma, random = map(np.asarray, found)
    return Differences(np.flatnonzero(random), scores[random], sigma[random])


def cell_before(fit: FitResult) -> Any:
    """The value before cell 0 that makes its k-th difference vanish: the unseen classes for each one seen.

    >>> from kmono_jax import fit_monotone
    >>> round(float(cell_before(fit_monotone([6, 3, 1], 2))), 6)
    0.9
    """
    return np.maximum(-nabla(np.insert(fit.head(fit.k), 0, 0, axis=-1), fit.k)[..., 0], 0)


@compiled
def _scores(counts: Array, stacked: Hypothesis) -> tuple[Array, Array, Array]:
    rows = Hypothesis._make(values[0] for values in stacked).contrasts(counts)
    return rows.scores(True), rows.sigma, rows.random
