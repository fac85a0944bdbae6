"""One data set: with its fit, and as the differences that the tests read."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kmono_jax.data import Abundances
from kmono_jax.inference.diagnostics import cell_before, standardized_differences
from kmono_jax.inference.fit import fit_monotone
from kmono_jax.inference.fit.result import FitResult
from kmono_jax.inference.monotonicity import monotonicity_test
from kmono_jax.inference.validation import check_integer, check_non_negative
from kmono_jax.kernels.methods import MethodName
from kmono_jax.plot.canvas import BLUE, GREEN, GREY, ORANGE, PALE, RED, canvas, grouped_digits, set_title, whole_ticks
from kmono_jax.runtime.seeds import Seed


def fit(
    counts: Any,
    k: int | FitResult,
    *,
    start: int | None = None,
    lumped: bool = False,
    cells: int = 30,
    ax: Axes | None = None,
) -> Figure:
    """The counts, their k-monotone fit with its knots, and the cell of the value 0 if that was never seen.

    Args:
        counts: one data set, as an array of cells or as `Abundances`.
        k: the order, or the result of `fit_monotone` on these counts.
        start: the value in cell 0: by default 0 for an array, and 1 for `Abundances`. At 1, the fit is
            extrapolated to 0 by making its k-th difference vanish there.
        lumped: the last cell means "this value or more".
        cells: the most that are drawn.

    >>> fit([176, 202, 78, 35, 8, 1], 2).axes[0].get_title()
    'The nearest 2-monotone fit'
    """
    start, cells = _start(counts, start), check_integer(cells, "cells")
    seen: NDArray[Any]
    if isinstance(counts, Abundances):
        size, support, seen = counts.observed, counts.largest, counts.cells(cells + 1)[:cells]
        lumped = lumped or counts.lumped_at is not None
    elif (seen := check_non_negative(counts, "counts")).ndim == 1:
        size, support = seen.sum(), len(seen)
    else:
        raise ValueError(f"counts must be one data set; got shape {seen.shape}.")
    result = k if isinstance(k, FitResult) else fit_monotone(counts, k, lumped=lumped)
    reach = support if lumped else max(support, result.knots[-1] + 1)
    shown = min(cells, reach, support + max(3, support // 2))
    values, seen = start + np.arange(shown), np.pad(seen[:shown], (0, max(shown - len(seen), 0)))
    fitted = size * result.head(shown)
    exact = shown - (lumped and shown == support)

    figure, ax = canvas(ax)
    ax.bar(values[:exact], seen[:exact], color=PALE, label="observed")
    if exact < shown:
        ax.bar(values[-1], seen[-1], color="white", edgecolor=GREY, hatch="..", label=f"{values[-1]} or more")
        ax.plot(values[-1], size * result.pmf[-1], ".", color=BLUE)
    ax.plot(values[:exact], fitted[:exact], ".-", color=BLUE, label="fit")
    if (knots := result.knots[result.knots < exact]).size:
        ax.plot(start + knots, fitted[knots], "o", color=BLUE, markerfacecolor="white", label="knot", clip_on=False)
    if start == 1 and not (lumped and result.k >= support):
        unseen = size * float(cell_before(result))
        ax.bar(0, unseen, color="white", edgecolor=RED, hatch="//", label=f"unseen, extrapolated: {unseen:,.0f}")
        ax.plot([0, 1], [unseen, fitted[0]], "--", color=BLUE)
    set_title(ax, f"The nearest {result.k}-monotone fit" + ("" if result.converged else " (not proved optimal)"))
    ax.set(xlabel="value" + (f" (the first {shown:,} of {support:,})" if shown < support else ""), ylabel="count")
    whole_ticks(ax.xaxis)
    grouped_digits(ax.yaxis)
    ax.legend(frameon=False, fontsize="small")
    return figure


def differences(
    counts: Any,
    k: int,
    *,
    alpha: float = 0.05,
    window: int | None = None,
    seed: Seed = 0,
    lumped: bool = False,
    start: int | None = None,
    method: MethodName | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Figure:
    """The k-th differences over their standard errors. P1 or P2 rejects if one falls to its threshold.

    P1 does not standardise, so on this scale its threshold is lower where a difference varies less. `method` shows
    that test alone; one with no threshold for a single row marks its worst row if it rejects. `start` labels the
    first cell, as in `fit`, and the other options are `monotonicity_test`'s.

    >>> differences([176, 202, 78, 35, 8, 1], 2).axes[0].get_title()
    'Order 2: P1 rejects, P2 rejects'
    """
    rows, scores, sigma = standardized_differences(counts, k, window=window, lumped=lumped)
    options |= {"alpha": alpha, "window": window, "seed": seed, "lumped": lumped}
    names: list[MethodName] = [method] if method else ["p1", "p2"]
    tests = {
        name.upper() if len(name) == 2 else name: monotonicity_test(counts, k, method=name, **options) for name in names
    }
    figure, ax = canvas(ax)
    verdicts = (f"{name} {'rejects' if test.reject else 'does not reject'}" for name, test in tests.items())
    set_title(ax, f"Order {k}: {', '.join(verdicts)}")
    ax.set(xlabel="value", ylabel="standardised difference")
    if not rows.size:
        ax.text(0.5, 0.5, "There is no difference to test.", ha="center", transform=ax.transAxes)
        return figure

    values, fallen = _start(counts, start) + rows, np.zeros(len(rows), bool)
    for name, test in tests.items():
        if test.method in ("p1", "p1boot", "p2"):
            limits = test.critical_value / (np.ones_like(sigma) if name == "P2" else sigma)
            color, label = GREEN if name == "P2" else ORANGE, f"{name}'s threshold"
            ax.hlines(limits, values - 0.45, values + 0.45, colors=color, linewidth=2, label=label)
            fallen |= scores <= limits
        fallen |= test.reject & (rows == test.worst_cell)
    # What matters lies near the thresholds, and a large sample's first differences are far above them.
    bottom = 1.15 * min(scores.min(), -5)
    top = min(max(scores.max(), 1), -2 * bottom)
    heights, colors = np.minimum(scores, top), np.where(fallen, RED, BLUE)
    ax.axhline(0, color=PALE, linewidth=1)
    ax.vlines(values, 0, heights, colors=colors.tolist(), linewidth=1)
    area, cut = 24 if len(rows) < 40 else 8, scores > top
    ax.scatter(values[~cut], heights[~cut], area, colors[~cut], zorder=3)
    if cut.any():
        ax.scatter(values[cut], heights[cut], 1.5 * area, BLUE, marker="^", zorder=3, label="off the scale")
    ax.set_ylim(bottom - 0.22 * (top - bottom), top + 0.06 * (top - bottom))
    whole_ticks(ax.xaxis)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small", loc="lower right", framealpha=0.9, edgecolor="none")
    return figure


def _start(counts: Any, start: int | None) -> int:
    return int(isinstance(counts, Abundances)) if start is None else check_integer(start, "start", least=0)
