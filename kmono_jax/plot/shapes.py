"""One data set against a shape: as a histogram, and as the differences that the tests read."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kmono_jax.data import Abundances, Histogram
from kmono_jax.inference.diagnostics import ShapeRows, shape_rows
from kmono_jax.inference.monotonicity import monotonicity_test, shape_test
from kmono_jax.inference.results import shown_pvalue
from kmono_jax.inference.validation import check_counts, check_integer, check_order
from kmono_jax.kernels.methods import MethodName
from kmono_jax.kernels.methods.hypothesis import Method
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.plot.canvas import BLUE, GREEN, GREY, ORANGE, PALE, RED, canvas, set_title, whole_ticks
from kmono_jax.runtime.seeds import Seed

_MOST_MARKS = 3
_NOTABLE = -2  # standard errors
_MOST_CELLS = 100  # of plain counts, whose tail is mostly empty
_LOG_FROM = 30  # the largest share over the typical one


def histogram(
    counts: Any, shape: Shape | int | None = None, *, start: int | None = None, ax: Axes | None = None, **options: Any
) -> Figure:
    """Each cell's share with two standard errors either side, and the verdict on a shape.

    If the shape is rejected, colour marks the cells of up to three rows that lie furthest under their limits, each with
    that distance in standard errors.

    Args:
        counts: one `Histogram`, or one data set of counts.
        shape: any of `shapes`, or an order k. None draws the histogram alone.
        start: the value in cell 0 of plain counts: by default 0, and 1 for `Abundances`.
        ax: the axes to draw on.
        options: those of `shape_test`.

    >>> histogram([500, 300, 400, 100], 1).axes[0].get_title()
    'Decreasing: rejected by the cone test (p = ...)'
    """
    shown = _as_histogram(counts, _start(counts, start))
    frame = shown.to_frame() if shown is counts else shown.to_frame().head(_MOST_CELLS)
    shares, errors = frame["share"].to_numpy(), frame["standard_error"].to_numpy()
    edges = _edges(shown)[: len(shares) + 1]

    figure, ax = canvas(ax)
    bars = ax.bar(edges[:-1], shares, np.diff(edges), align="edge", color=PALE, edgecolor="white", linewidth=0.5)
    ax.errorbar((edges[:-1] + edges[1:]) / 2, shares, 2 * errors, fmt="none", ecolor=GREY, elinewidth=1)
    cut = f" (the first {len(shares)} of {len(shown.counts):,})" if len(shares) < len(shown.counts) else ""
    ax.set(xlabel=f"value{cut}", ylabel="share, with two standard errors", xlim=(edges[0], edges[-1]))
    if shares.max() > _LOG_FROM * np.median(shares[shares > 0]):
        ax.set_yscale("log")
    if np.all(edges % 1 == 0.5):
        whole_ticks(ax.xaxis)
    if shape is None:
        return figure

    test = shape_test(counts, shape, **options)
    assert test.shape is not None
    verdict = "no answer from" if test.status else "rejected by" if test.reject else "not rejected by"
    pvalue = shown_pvalue(test.pvalue, test.pvalue_error)
    claim = test.shape.label[0].upper() + test.shape.label[1:]
    set_title(ax, f"{claim}: {verdict} the {test.method} test (p {'' if pvalue[0] == '<' else '= '}{pvalue})")
    if test.reject and test.shape.has_rows:
        scope = {name: options[name] for name in ("lumped", "truncated") if name in options}
        for score, first, last in _worst(shape_rows(counts, test.shape, **scope), len(shares)):
            for bar in bars[first : last + 1]:
                bar.set(facecolor=RED, alpha=0.6)
            top = (shares + 2 * errors)[first : last + 1].max()
            place = (edges[first] + edges[last + 1]) / 2, top
            ax.annotate(f"{score:.1f}", place, (0, 4), textcoords="offset points", ha="center", color=RED)
    return figure


def differences(
    counts: Any,
    k: int,
    *,
    alpha: float = 0.05,
    window: int | None = None,
    seed: Seed = 0,
    lumped: bool = False,
    truncated: bool = False,
    start: int | None = None,
    method: MethodName | Method | None = None,
    ax: Axes | None = None,
    **options: Any,
) -> Figure:
    """The k-th differences over their standard errors. P1 or P2 rejects if one falls to its threshold.

    P1 does not standardise, so on this scale its threshold is lower where a difference varies less.

    Args:
        counts: one data set.
        k, alpha, window, seed, lumped, truncated: as for `monotonicity_test`.
        start: the value in cell 0: by default 0, and 1 for `Abundances`.
        method: shows that test alone. One with no threshold for a single row marks its worst row if it rejects.
        ax: the axes to draw on.
        options: others of `monotonicity_test`.

    >>> differences([176, 202, 78, 35, 8, 1], 2).axes[0].get_title()
    'Order 2: P1 rejects, P2 rejects'
    """
    rows, scores, sigma, *_ = shape_rows(counts, KMonotone(check_order(k), window), lumped=lumped, truncated=truncated)
    options |= {"alpha": alpha, "window": window, "seed": seed, "lumped": lumped, "truncated": truncated}
    methods: list[Any] = [method] if method else ["p1", "p2"]
    results = [monotonicity_test(counts, k, method=one, **options) for one in methods]
    tests = {test.method.upper() if len(test.method) == 2 else test.method: test for test in results}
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


def _worst(rows: ShapeRows, cells: int) -> list[tuple[float, int, int]]:
    """The lowest rows that share no cell, as their score and their first and last cells."""
    marks: list[tuple[float, int, int]] = []
    for row in np.argsort(rows.scores):
        score, first, last = float(rows.scores[row]), int(rows.first[row]), min(int(rows.last[row]), cells - 1)
        if len(marks) == _MOST_MARKS or score >= (_NOTABLE if marks else 0):
            break
        if first < cells and all(last < begin or first > end for _, begin, end in marks):
            marks.append((score, first, last))
    return marks


def _start(counts: Any, start: int | None) -> int:
    if start is not None:
        return check_integer(start, "start", least=-(2**53))
    return int(isinstance(counts, Abundances))


def _as_histogram(counts: Any, start: int) -> Histogram:
    if isinstance(counts, Histogram):
        return counts
    cells = check_counts(counts.cells() if isinstance(counts, Abundances) else counts)
    return Histogram(cells, edges=start - 0.5 + np.arange(cells.shape[-1] + 1), size=cells.sum())


def _edges(histogram: Histogram) -> NDArray[np.float64]:
    return np.arange(-0.5, len(histogram.counts), dtype=np.float64) if histogram.edges is None else histogram.edges
