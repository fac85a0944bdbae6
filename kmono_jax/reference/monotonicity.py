"""P1, P2, their bootstrap versions and the degree, with dense matrices and plain draws.

In place of the order k, each takes the matrix of any rows that are not negative at counts of the shape. P1 and P2 also
take a `Design` in place of the counts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtr

from kmono_jax.reference.designs import Design, multinomial
from kmono_jax.reference.shapes import Floats, difference_matrix


class Result(NamedTuple):
    statistic: float
    critical_value: float
    pvalue: float
    reject: bool


_NOTHING_TO_TEST = Result(np.inf, -np.inf, 1.0, False)


def p1(counts: Any, k: Any, *, alpha: float = 0.05, draws: int = 10_000, seed: Any = 0, **scope: Any) -> Result:
    """T = sqrt(d) min_j nabla^k f[j], against the alpha-quantile q of min_j (M Z)[j], where M M = A Gamma A'.

    `scope` is `window`, `lumped` and `truncated`, as in `rows_in_scope`.
    """
    design, a = design_and_rows(counts, k, **scope)
    if not len(a):
        return _NOTHING_TO_TEST
    size = design.counts.sum()
    covariance = a @ design.covariance @ a.T / size
    z = np.random.default_rng(seed).standard_normal((len(a), draws))
    rows = _square_root(covariance) @ z
    sigma = np.sqrt(np.maximum(np.diag(covariance), 0))
    rows[sigma == 0] = 0  # the root leaves rounding noise in a row that cannot vary
    if np.isfinite(design.freedom):
        rows[sigma > 0] = sigma[sigma > 0, None] * design.from_normal(rows[sigma > 0] / sigma[sigma > 0, None])
    return _against(np.min(a @ design.counts) / np.sqrt(size), rows.min(axis=0), alpha)


def p2(counts: Any, k: Any, *, alpha: float = 0.05, draws: int = 10_000, seed: Any = 0, **scope: Any) -> Result:
    """min_j sqrt(d) nabla^k f[j] / sigma[j], against the quantile nu_u of min_j (A Gamma^(1/2) Z)[j] / sigma[j]."""
    design, a = design_and_rows(counts, k, **scope)
    counts, gamma = design.counts, design.covariance / design.counts.sum()
    sigma = np.sqrt(np.maximum(np.diag(a @ gamma @ a.T), 0))
    if np.any((sigma == 0) & (a @ counts < 0)):
        return Result(-np.inf, -np.inf, 0.0, True)
    a = a[sigma > 0] / sigma[sigma > 0, None]
    if not len(a):
        return _NOTHING_TO_TEST
    z = np.random.default_rng(seed).standard_normal((len(counts), draws))
    minima = design.from_normal((a @ _square_root(gamma) @ z).min(axis=0))
    return _against(np.min(a @ counts) / np.sqrt(counts.sum()), minima, alpha)


def u_of(result: Result) -> float:
    """The level u at which P2 tests each single row."""
    return float(ndtr(result.critical_value))


def p1boot(counts: Any, k: Any, *, alpha: float = 0.05, draws: int = 999, seed: Any = 0, **scope: Any) -> Result:
    """T against min_j sqrt(d) nabla^k (f* - f)[j]."""
    counts, a = rows_in_scope(counts, k, **scope)
    if not len(a):
        return _NOTHING_TO_TEST
    deviations = _deviations(counts, a, draws, np.random.default_rng(seed))
    root = np.sqrt(counts.sum())
    return _against(np.min(a @ counts) / root, deviations.min(axis=1) / root, alpha)


def p2boot(counts: Any, k: Any, *, alpha: float = 0.05, draws: int = 999, seed: Any = 0, **scope: Any) -> Result:
    """min_j F*[j](nabla^k f[j]), with F*[j] row j's distribution in one set of resamples, against a second set."""
    counts, a = rows_in_scope(counts, k, **scope)
    if not len(a):
        return _NOTHING_TO_TEST
    rng = np.random.default_rng(seed)
    first, second = _deviations(counts, a, draws, rng), _deviations(counts, a, draws, rng)
    values = np.vstack([a @ counts, second])
    shares = [np.searchsorted(np.sort(first[:, j]), values[:, j], side="right") / draws for j in range(len(a))]
    least = np.min(shares, axis=0)
    return _against(least[0], least[1:], alpha)


def degree(counts: ArrayLike, k_max: int = 6, *, test: Callable[..., Result] = p1, **options: Any) -> int:
    """The first order that is rejected, less one; `k_max` if there is none."""
    return next((k - 1 for k in range(1, k_max + 1) if test(counts, k, **options).reject), k_max)


def rows_in_scope(
    counts: ArrayLike, k: Any, window: int | None = None, lumped: int | None = None, truncated: bool = False
) -> tuple[Floats, Floats]:
    """The counts up to tau, and the rows j < tau of A that are in the window and stop short of cell `lumped`.

    Truncated counts keep their zeros, and have the rows that read no further.
    """
    counts = np.asarray(counts, float)
    if np.ndim(k):
        return counts, np.asarray(k, float)
    if truncated:
        lumped = len(counts)
    else:
        counts = np.trim_zeros(counts, "b")
    rows = min(len(counts) - 1, np.inf if window is None else window, np.inf if lumped is None else lumped - k)
    return counts, difference_matrix(k, max(int(rows), 0), len(counts))


def filled(counts: Floats, a: Floats) -> Floats:
    """The counts that give variances and resamples: thin cells are raised until a row that rests on them holds."""
    extra = np.zeros_like(counts)
    for row in a:
        positive = row > 0
        if row @ counts < 0 and counts[positive].sum() < 10 and np.min(row[positive], initial=np.inf) > -row.min():
            extra[positive] = np.maximum(extra[positive], -(row @ counts) / row[positive].sum())
    return counts + np.rint(extra + 0.499)


def design_and_rows(data: Any, k: Any, **scope: Any) -> tuple[Design, Floats]:
    """`rows_in_scope` for counts or a `Design`, in effective observations."""
    if not isinstance(data, Design):
        counts, a = rows_in_scope(data, k, **scope)
        return multinomial(filled(counts, a))._replace(counts=counts), a
    counts, a = rows_in_scope(data.counts, k, **scope)
    cells = len(counts)
    design = data._replace(counts=counts, covariance=data.covariance[:cells, :cells]).in_observations()
    more = filled(design.counts, a)
    centred = np.eye(cells) - more[:, None] / more.sum()
    return design._replace(covariance=design.covariance + centred @ np.diag(more - design.counts) @ centred.T), a


def _square_root(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _deviations(counts: Floats, a: Floats, draws: int, rng: np.random.Generator) -> Floats:
    counts = filled(counts, a)
    return (rng.multinomial(int(counts.sum()), counts / counts.sum(), draws) - counts) @ a.T


def _against(statistic: float, simulated: NDArray[Any], alpha: float) -> Result:
    pvalue = (np.count_nonzero(simulated <= statistic) + 1) / (len(simulated) + 1)
    return Result(float(statistic), float(np.quantile(simulated, alpha)), float(pvalue), bool(pvalue <= alpha))
