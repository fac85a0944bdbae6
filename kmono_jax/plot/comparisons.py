"""Figures that compare the methods of a power study. Each has a panel for each model, of which `model` picks one.

Where they show one sample size or one order, that is the largest unless `size` or `k` names another.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kmono_jax.inference.validation import check_between
from kmono_jax.plot.canvas import GREY
from kmono_jax.plot.studies import (
    check_kind,
    entry,
    error_curve,
    hypothesis_names,
    legend,
    line_style,
    model_panels,
    size_axis,
)
from kmono_jax.study.power.results import Nulls

_BANDS = "bands: 2 standard errors"


def pvalue_histograms(
    study: Any,
    *,
    model: str | None = None,
    size: int | None = None,
    k: int | None = None,
    bins: int = 20,
    ax: Axes | None = None,
) -> Figure:
    """The distribution of each method's p-values, at one size and order.

    Args:
        study: a `PowerStudy` that was run with `pvalues=True`.
        model: the one model to draw, as `ax` requires.
        size, k: one of the study's sizes, and one of its orders; by default the largest.
        bins: a number that divides 100.
        ax: the axes to draw on.
    """
    at, where = _size_and_order(study, size, k)
    shares = study.pvalue_histogram(bins)[at]
    figure, shown = model_panels(study, model, ax)
    for place, ax in shown.items():
        ax.axhline(1 / bins, color=GREY, linewidth=1, label="uniform")
        for m, method in enumerate(study.methods):
            ax.stairs(shares[place, m], np.linspace(0, 1, bins + 1), label=entry(method), linewidth=1.5, **_line(m))
        ax.set(xlabel=f"p-value ({where})", ylabel="share of the data sets")
    legend(figure, list(shown.values()), title="")
    return figure


def level_curves(
    study: Any,
    *,
    model: str | None = None,
    size: int | None = None,
    k: int | None = None,
    up_to: float = 0.2,
    ax: Axes | None = None,
) -> Figure:
    """The rejection rate against the nominal level, at one size and order.

    Under a null model, a test holds its level where its curve is not above the diagonal.

    Args:
        study, model, size, k, ax: as for `pvalue_histograms`.
        up_to: the largest nominal level that is drawn.
    """
    at, where = _size_and_order(study, size, k)
    levels, shares = study.rejection_curve()
    kept = levels <= check_between(up_to, "up_to", 0, np.inf)
    rates, errors = shares[at][..., kept], study.rate_error(shares)[at][..., kept]
    figure, shown = model_panels(study, model, ax)
    for place, ax in shown.items():
        _bands(ax, levels[kept], rates[place], errors[place], study.methods)
        ax.set(xlabel=f"nominal level ({where})", ylabel="rejection rate")
    legend(figure, list(shown.values()), title=_BANDS)
    return figure


def size_power_curves(
    study: Any,
    null: Nulls,
    *,
    model: str | None = None,
    size: int | None = None,
    k: int | None = None,
    up_to: float = 0.2,
    ax: Axes | None = None,
) -> Figure:
    """Power against the true level under a null model, at one size and order.

    Args:
        study, model, size, k, ax: as for `pvalue_histograms`.
        null: as for `PowerStudy.size_adjusted_power`.
        up_to: the largest true level that is drawn.
    """
    at, where = _size_and_order(study, size, k)
    levels = np.linspace(0, check_between(up_to, "up_to", 0, 1), 101)[1:]
    power, errors = (values[at] for values in study.size_adjusted_power(null, levels))
    alternatives = [name for name, nulls in study.nulls_by_model(null).items() if name not in nulls]
    if not alternatives:
        raise ValueError("This figure needs a model besides the null; add one to the study.")
    figure, shown = model_panels(study, model, ax, among=alternatives)
    for place, ax in shown.items():
        _bands(ax, levels, power[place], errors[place], study.methods)
        ax.set(xlabel=f"true level ({where})", ylabel="size-adjusted power", ylim=(-0.03, 1.03))
    legend(figure, list(shown.values()), title=_BANDS)
    return figure


def paired_differences(
    study: Any, against: str | None = None, *, model: str | None = None, k: int | None = None, ax: Axes | None = None
) -> Figure:
    """Each method's rejection rate less that of one of them, against the sample size.

    Args:
        study: a `PowerStudy` that was run with `paired=True`.
        against: that one method; by default the first.
        model, k, ax: as for `pvalue_histograms`.
    """
    check_kind(study, "power")
    order, against = _place(k, "k", study.ks), study.methods[0] if against is None else against
    found = {m: study.difference(method, against) for m, method in enumerate(study.methods)}
    figure, shown = model_panels(study, model, ax)
    for place, ax in shown.items():
        ax.axhline(0, color=GREY, linewidth=1, label=entry(against))
        for m, (difference, error, _) in found.items():
            if study.methods[m] != against:
                values = difference[place, :, order], error[place, :, order]
                error_curve(ax, study.sizes, *values, entry(study.methods[m]), color=m, line=m)
        size_axis(ax, study.sizes, f"sample size ({hypothesis_names(study)[order]})")
        ax.set_ylabel("difference in rejection rate")
    legend(figure, list(shown.values()))
    return figure


def _size_and_order(study: Any, size: int | None, k: int | None) -> tuple[tuple[Any, ...], str]:
    """The index that leaves [model, method, ...], and its words."""
    check_kind(study, "power")
    i, j = _place(size, "size", study.sizes), _place(k, "k", study.ks)
    return (np.s_[:], i, np.s_[:], j), f"sample size {study.sizes[i]:,}, {hypothesis_names(study)[j]}"


def _place(value: int | None, name: str, values: Sequence[int]) -> int:
    if value is not None and value not in values:
        raise ValueError(f"{name} must be one of this study's, {list(values)}; got {value!r}.")
    if not values:  # a study of one shape has no orders
        return 0
    return values.index(max(values) if value is None else value)


def _bands(ax: Axes, levels: Any, rates: Any, errors: Any, methods: Sequence[str]) -> None:
    ax.plot([0, levels[-1]], [0, levels[-1]], color=GREY, linewidth=1, label="the level itself")
    for m, (method, rate, error) in enumerate(zip(methods, rates, errors, strict=True)):
        ax.plot(levels, rate, label=entry(method), **_line(m))
        ax.fill_between(levels, rate - 2 * error, rate + 2 * error, color=_line(m)["color"], alpha=0.2, linewidth=0)
    ax.locator_params(axis="x", nbins=5)


def _line(method: int) -> dict[str, Any]:
    return {name: line_style(method, method)[name] for name in ("color", "linestyle")}
