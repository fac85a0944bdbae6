"""One data set with its fit, and a band round both."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kmono_jax.data import Abundances, Histogram
from kmono_jax.inference.band.band import Band, confidence_band
from kmono_jax.inference.diagnostics import cell_before
from kmono_jax.inference.fit import FitResult, fit_shape
from kmono_jax.inference.results import Floats
from kmono_jax.inference.validation import check_integer, check_non_negative
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.solvers.mixtures.posing import LossName
from kmono_jax.plot.canvas import BLUE, GREY, PALE, RED, canvas, grouped_digits, set_title, whole_ticks


class _Data(NamedTuple):
    """The first counts, their total over all cells, and the middle and the width of each cell on the axis."""

    counts: Floats
    total: float
    cells: int
    middles: Floats
    widths: Floats


def fit(
    counts: Any,
    k: int | Shape | FitResult,
    *,
    loss: LossName | None = None,
    band: bool | Band = False,
    start: int | None = None,
    lumped: bool = False,
    truncated: bool = False,
    cells: int = 30,
    ax: Axes | None = None,
) -> Figure:
    """The counts and their fit. A k-monotone fit shows its knots, and the cell of the value 0 if that was never seen.

    Args:
        counts: one data set, as an array of cells, `Abundances` or a `Histogram`.
        k: an order, one of `shapes`, or the result of a fit of these counts.
        loss, lumped, truncated: as for `fit_shape`.
        band: True draws the 95% `confidence_band` of the fit's shape. Pass a band for any other.
        start: the value in cell 0: by default 0 for an array, and 1 for `Abundances`. At 1, a k-monotone fit is
            extrapolated to 0 by making its k-th difference vanish there.
        cells: the most that are drawn.
        ax: the axes to draw on.

    >>> fit([176, 202, 78, 35, 8, 1], 2).axes[0].get_title()
    'The nearest 2-monotone fit'
    """
    start = int(isinstance(counts, Abundances)) if start is None else check_integer(start, "start", least=-(2**53))
    data = _data(counts, start, check_integer(cells, "cells"))
    ends: dict[str, Any] = {"lumped": lumped, "truncated": truncated}
    result = k if isinstance(k, FitResult) else fit_shape(counts, k, loss=loss, **ends)
    lumped = lumped or getattr(counts, "lumped_at", None) is not None
    fitted = data.total * _shown_cells(result, data)
    shown, middles = len(fitted), data.middles[: len(fitted)]
    exact = shown - (lumped and shown == data.cells)

    figure, ax = canvas(ax)
    ax.bar(middles[:exact], data.counts[:exact], 0.8 * data.widths[:exact], color=PALE, label="observed")
    if exact < shown:
        style: dict[str, Any] = {
            "color": "white",
            "edgecolor": GREY,
            "hatch": "..",
            "label": f"{middles[-1]:g} or more",
        }
        ax.bar(middles[-1], data.counts[exact], 0.8 * data.widths[exact], **style)
        ax.plot(middles[-1], fitted[-1], ".", color=BLUE)
    if band is True:
        band = confidence_band(counts, result.shape, cells=shown, **ends)
    if isinstance(band, Band):
        _draw_band(ax, band, data, shown)
    ax.plot(middles[:exact], fitted[:exact], ".-", color=BLUE, label="fit")

    if result.k is not None:
        if (knots := result.knots[result.knots < exact]).size:
            ax.plot(
                middles[knots], fitted[knots], "o", color=BLUE, markerfacecolor="white", label="knot", clip_on=False
            )
        if start == 1 and not isinstance(counts, Histogram) and result.extends_backwards:
            unseen = data.total * float(cell_before(result))
            ax.bar(0, unseen, color="white", edgecolor=RED, hatch="//", label=f"unseen, extrapolated: {unseen:,.0f}")
            ax.plot([0, 1], [unseen, fitted[0]], "--", color=BLUE)

    set_title(ax, _title(result))
    cut = f" (the first {shown:,} of {data.cells:,})" if shown < data.cells else ""
    ax.set(xlabel=f"value{cut}", ylabel="count")
    if np.all(middles % 1 == 0):
        whole_ticks(ax.xaxis)
    grouped_digits(ax.yaxis)
    ax.legend(frameon=False, fontsize="small")
    return figure


def _data(counts: Any, start: int, most: int) -> _Data:
    seen: Any
    if isinstance(counts, Abundances):
        seen, total, cells = counts.cells(most + 1)[:most], counts.observed, counts.largest
    else:
        seen = counts.counts if isinstance(counts, Histogram) else check_non_negative(counts, "counts")
        if seen.ndim != 1:
            raise ValueError(f"counts must be one data set; got shape {seen.shape}.")
        total, cells = seen.sum(), len(seen)
    edges = getattr(counts, "edges", None)
    edges = np.array([start - 0.5, start + 0.5]) if edges is None else edges
    edges = np.append(edges, edges[-1] + (edges[-1] - edges[-2]) * np.arange(1, most + 1))[: most + 1]
    return _Data(np.pad(seen, (0, most))[:most], total, cells, (edges[:-1] + edges[1:]) / 2, np.diff(edges))


def _shown_cells(result: FitResult, data: _Data) -> Floats:
    """The fit on the data's cells, and on a few more if it goes on."""
    most = len(data.counts)
    if result.rest < 1e-9:
        return result.fitted[:most]
    last_knot = most if result.k is None else result.knots[-1] + 1
    return result.head(min(most, max(last_knot, data.cells), data.cells + max(3, data.cells // 2)))


def _draw_band(ax: Axes, band: Band, data: _Data, shown: int) -> None:
    name = f"{100 * band.confidence:g}% band{'' if band.exact else ', approximate'}"
    if band.rejected:
        ax.plot([], [], " ", label=f"no {name}: the shape is rejected")
        return
    cells = min(shown, band.cells)
    edges = np.append(data.middles[0] - data.widths[0] / 2, (data.middles + data.widths / 2)[:cells])
    lower, upper = (data.total * limit[:cells] for limit in (band.lower, band.upper))
    ax.stairs(upper, edges, baseline=lower, fill=True, color=BLUE, alpha=0.2, linewidth=0, zorder=1.5, label=name)
    ax.set_ylim(0, None, auto=True)


def _title(result: FitResult) -> str:
    best = "likeliest" if result.loss == "likelihood" else "nearest"
    kind = f"fit that is {result.shape.label}" if result.k is None else f"{result.k}-monotone fit"
    return f"The {best} {kind}" + ("" if result.converged else " (not proved optimal)")
