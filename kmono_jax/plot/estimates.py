"""Estimates of the number of classes: against k for one sample, and side by side for several."""

from collections.abc import Mapping
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from kmono_jax.inference.richness.results import RichnessResult
from kmono_jax.inference.richness.rows import Assumed
from kmono_jax.plot.canvas import (
    BLACK,
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    canvas,
    grouped_digits,
    label,
    name_rows,
    set_title,
)

_MOST_NAMED = 60


def richness(result: RichnessResult | Mapping[str, RichnessResult], *, ax: Axes | None = None) -> Figure:
    """The estimate at each k, beside those under each assumption; or, for several samples, the estimates of each.

    A sample without replacement has no orders, so it is drawn as one of several.

    Args:
        result: what `estimate_richness` returned.
        ax: the axes to draw on; by default, those of a new figure.

    >>> from kmono_jax import estimate_richness, example
    >>> richness(estimate_richness(example("taxicabs"))).axes[0].get_xlabel()
    'order k'
    """
    results = result if isinstance(result, Mapping) else {"": result}
    if not results or not all(isinstance(one, RichnessResult) for one in results.values()):
        raise ValueError(f"result must come from estimate_richness; got a {type(result).__name__}.")
    if len(results) == 1 and not next(iter(results.values())).options.without_replacement:
        figure, ax = canvas(ax, size=(8, 4.4))
        _against_k(next(iter(results.values())), ax)
    else:
        figure, ax = canvas(ax, size=(7.5, 1.8 + 0.2 * len(results) if len(results) <= _MOST_NAMED else 8))
        _by_sample(results, ax)
    return figure


def _against_k(result: RichnessResult, ax: Axes) -> None:
    level, orders = f"{100 * result.options.confidence:g}%", range(1, result.options.k_max + 1)
    z = NormalDist().inv_cdf((1 + result.options.confidence) / 2)
    for rejected, color, face, text in ((False, BLUE, BLUE, "at a fixed k"), (True, GREY, "white", "k is rejected")):
        rows = [row for row in result.table if row.estimate is not None and bool(row.reject) == rejected]
        if rows:
            k, estimate, error = np.array([(row.k, row.estimate, row.standard_error) for row in rows]).T
            spread = np.minimum(z * error, estimate - (result.observed or 0)), z * error
            ax.errorbar(k, estimate, spread, fmt="o", color=color, markerfacecolor=face, capsize=3, label=text)
    for row in result.table:
        if row.estimate is None:
            place = ax.get_xaxis_transform()
            ax.text(row.k, 0.5, "undefined", rotation=90, ha="center", va="center", color=GREY, transform=place)
    if result.reported is not None and result.interval:
        name = "averaged" if result.options.assume == "either" else "reported"
        ax.axhspan(*result.interval, color=RED, alpha=0.08, linewidth=0, label=f"{name} interval")
        ax.axhline(result.reported, color=RED, label=f"{name} estimate")
    if result.k_monotone and result.degree:
        _limits(ax, result.degree + 0.15, result.k_monotone, "D", BLACK, f"k-monotone, k = {result.degree}")
    if result.poisson_mixture:
        _limits(ax, 0, result.poisson_mixture, "s", ORANGE, result.mixture_name)
    if (chao1 := result.others.get("chao1")) is not None:
        ax.axhline(chao1, color=GREEN, linestyle=":", label="Chao1")
    if result.observed:
        ax.axhline(result.observed, color=GREY, linestyle="--", label="observed")
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    set_title(ax, result.headline.replace("), ", "),\n"))
    ax.set(xlabel="order k", ylabel=f"classes, with {level} intervals", xlim=(-0.5, orders[-1] + 0.5))
    ax.set_xticks([0, *orders], ["mixture", *map(str, orders)])
    grouped_digits(ax.yaxis)


def _limits(ax: Axes, place: float, assumed: Assumed, marker: str, color: str, text: str) -> None:
    reach = np.abs(np.array(assumed.interval) - assumed.estimate)[:, None]
    ax.errorbar(place, assumed.estimate, reach, fmt=marker, color=color, capsize=3, label=text)


def _by_sample(results: Mapping[str, RichnessResult], ax: Axes) -> None:
    named = len(results) <= _MOST_NAMED
    ordered = list(results.values()) if named else sorted(results.values(), key=lambda one: -(one.reported or 0))
    figures = [(one.observed, one.reported, one.estimate, *(one.interval or (None, None))) for one in ordered]
    observed, estimate, monotone, lower, upper = np.array(figures, float).T
    places, size = np.arange(len(results)), 5 if named else 1.5
    ax.hlines(places, lower, upper, color=BLUE, linewidth=1 if named else 0.5, alpha=1 if named else 0.4)
    ax.plot(estimate, places, "o", color=BLUE, markersize=size, label="estimate")
    if named and ordered[0].options.assume == "either" and not ordered[0].options.without_replacement:
        mixture = np.array([one.poisson_mixture and one.poisson_mixture.estimate for one in ordered], float)
        ax.plot(monotone, places, "|", color=BLACK, markersize=9, label="k-monotone")
        ax.plot(mixture, places, "|", color=ORANGE, markersize=9, label=ordered[0].mixture_name)
    ax.plot(observed, places, "x", color=GREY, markersize=size, label="observed")
    if named:
        name_rows(
            ax, [label(name) + (" (no estimate)" if one.reported is None else "") for name, one in results.items()]
        )
    else:
        lacking = np.count_nonzero(np.isnan(estimate))
        note = f" ({lacking:,} have none)" if lacking else ""
        ax.set(ylabel=f"samples, by estimate{note}", ylim=(len(results), -1))
    if len(results) == 1:
        set_title(ax, ordered[0].headline.replace("), ", "),\n"))
    else:
        set_title(ax, f"The number of classes in {len(results):,} samples")
    ax.set_xlabel(f"classes, with {100 * ordered[0].options.confidence:g}% intervals")
    ax.set_xlim(left=0)
    ax.locator_params("x", nbins=6)
    grouped_digits(ax.xaxis)
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
