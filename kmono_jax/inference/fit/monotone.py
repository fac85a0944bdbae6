"""Least squares under the constraint of k-monotonicity."""

from typing import Any

from kmono_jax.inference.fit.assembly import assemble, warn_unless_converged
from kmono_jax.inference.fit.groups import MAX_KNOTS, Options, fit_exactly, fit_roughly
from kmono_jax.inference.fit.reading import in_any_unit, read_for_fit
from kmono_jax.inference.fit.result import FitResult
from kmono_jax.inference.fit.shape_groups import Request, fit_groups
from kmono_jax.inference.testing.shapes import check_bins
from kmono_jax.inference.validation import check_flag, check_integer, check_order
from kmono_jax.kernels.shapes.k_monotone import KMonotone

PLAIN_GRADIENT_STEPS = 10_000


def fit_monotone(
    counts: Any,
    k: int,
    *,
    normalize: bool = True,
    lumped: bool = False,
    truncated: bool = False,
    gradient_steps: int | None = None,
    finish: bool = True,
) -> FitResult:
    """The k-monotone pmf p that minimises sum_j (p[j] - counts[j] / total)^2, over all j to infinity.

    `fit_shape` has other shapes, losses and solvers.

    Args:
        counts: counts or any other non-negative values: one data set, a batch, a ragged list, named samples,
            `Abundances` or a `Histogram`.
        k: the order: 1 is decreasing, 2 is also convex, and so on.
        normalize: False seeks p among all k-monotone sequences, whatever their sum.
        lumped: whether the last cell means "this value or more". It is then compared with the whole tail of
            p. `Abundances` know this themselves.
        truncated: whether nothing is known past the last cell. p is then the start of a k-monotone sequence, and
            sums to 1 over the cells given. A `Histogram` with a range knows this itself.
        gradient_steps: steps of projected gradient. By default none on a CPU, where the finish alone is faster;
            20 on an accelerator, which always takes some; and 10,000 without the finish.
        finish: False stops after the gradient steps, which seldom reach the optimum.

    >>> fit = fit_monotone([176, 202, 78, 35, 8, 1], 2)
    >>> fit.pmf.round(4), fit.knots, bool(fit.converged)
    (array([0.4096, 0.3002, 0.1908, 0.0814, 0.016 , 0.002 ]), array([2, 3, 4, 5]), True)
    """
    k = check_order(k)
    for name, flag in (("normalize", normalize), ("finish", finish)):
        check_flag(flag, name)
    data = read_for_fit(counts, lumped=lumped, truncated=truncated, check=in_any_unit)
    for histogram in data.histograms.values():
        check_bins(KMonotone(k), histogram)
    if gradient_steps is None:
        gradient_steps = 0 if finish else PLAIN_GRADIENT_STEPS
    steps = check_integer(gradient_steps, "gradient_steps", least=0 if finish else 1, most=10**9)

    if any(group.truncated for group in data.groups):
        if not (normalize and finish):
            raise ValueError(
                "A fit of truncated data sums to 1 over its cells, and is exact; leave normalize and finish as they "
                "are. For projected gradient use fit_shape(..., solver='projected_gradient')."
            )
        data, fits = fit_groups(data, Request(KMonotone(k), "squares"))
    else:
        options = Options(k, bool(normalize), steps)
        fits = [(fit_exactly if finish else fit_roughly)(group, options) for group in data.groups]

    result = assemble(data, fits, KMonotone(k), "squares")
    lower_or_lump = f"A lower order may do; if it needs over {MAX_KNOTS:,} knots, lump the far cells."
    warn_unless_converged(result, lower_or_lump if finish else "finish=True reaches the optimum.")
    return result
