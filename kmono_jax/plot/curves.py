"""The number of classes against the size of the sample."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from kmono_jax.inference.richness.comparison.results import RichnessComparison
from kmono_jax.inference.richness.curve_results import Curve
from kmono_jax.plot.canvas import BLACK, COLORS, GREY, LITERAL, canvas, grouped_digits, label, set_title, whole_ticks

_MARKERS = "os"
_MOST_NAMED = len(COLORS) * len(_MARKERS)


def curve(result: Curve | Mapping[str, Curve] | RichnessComparison, *, ax: Axes | None = None) -> Figure:
    """Each sample's curve from `rarefy`: solid up to the sample, which is a dot, and dashed beyond it.

    Up to 7 samples have bands, and up to 14 have names. A comparison also marks the two points of equal coverage.

    Args:
        result: what `rarefy` or `compare_richness` returned.
        ax: the axes to draw on; by default, those of a new figure.

    >>> from kmono_jax import example, rarefy
    >>> curve(rarefy(example("taxicabs"))).axes[0].get_xlabel()
    'individuals'
    """
    curves = _curves_of(result)
    if not curves or not all(isinstance(one, Curve) for one in curves.values()):
        raise ValueError(f"result must come from rarefy, and hold a curve; got a {type(result).__name__}.")
    figure, ax = canvas(ax, size=(7.5, 4.4))
    first, named, banded = next(iter(curves.values())), len(curves) <= _MOST_NAMED, len(curves) <= len(COLORS)
    dots = []
    for place, one in enumerate(curves.values()):
        color, marker = (COLORS[place % len(COLORS)], _MARKERS[place // len(COLORS)]) if named else (COLORS[0], ".")
        dots.append(_draw(ax, one, color, marker, thin=not named))
        if banded:
            order = np.argsort(one.sizes)
            ax.fill_between(one.sizes[order], one.lower[order], one.upper[order], color=color, alpha=0.15, linewidth=0)
    entries = list(zip(dots, map(label, curves), strict=True)) if 1 < len(curves) <= _MOST_NAMED else []
    entries = entries or [(dots[0], "observed")]
    entries += [(Line2D([], [], color=GREY), "rarefied"), (Line2D([], [], color=GREY, linestyle="--"), "extrapolated")]
    if isinstance(result, RichnessComparison):
        entries.append((_mark_equal_coverage(ax, result), f"at {result.coverage:.1%} coverage"))
    handles, texts = zip(*entries, strict=True)
    blanks = [" "] * len(texts)  # a legend would drop a name that starts with an underscore, and typeset one with $
    legend = ax.legend(handles, blanks, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    for entry, text in zip(legend.get_texts(), texts, strict=True):
        entry.set(text=text, **LITERAL)
    if isinstance(result, RichnessComparison):
        set_title(ax, result.headline.replace(". The ratio", ".\nThe ratio"))
    elif len(curves) == 1:
        set_title(ax, first.headline.replace(". ", ".\n"))
    else:
        set_title(ax, f"Classes in {len(curves):,} samples")
    band = f", with a {100 * first.richness.options.confidence:g}% band" if banded else ""
    ax.set(xlabel=" or ".join(dict.fromkeys(one.unit for one in curves.values())), ylabel=f"expected classes{band}")
    ax.set(xlim=(0, None), ylim=(0, None))
    whole_ticks(ax.xaxis)
    ax.locator_params("x", nbins=5)
    grouped_digits(ax.xaxis)
    grouped_digits(ax.yaxis)
    return figure


def _curves_of(result: Curve | Mapping[str, Curve] | RichnessComparison) -> Mapping[str, Curve]:
    if isinstance(result, RichnessComparison):
        return result.curves
    return result if isinstance(result, Mapping) else {"": result}


def _mark_equal_coverage(ax: Axes, comparison: RichnessComparison) -> Line2D:
    equal = comparison.at_coverage
    lower, upper = zip(equal.first_interval, equal.second_interval, strict=True)
    ax.vlines(comparison.sizes, lower, upper, color=BLACK, linewidth=1)
    return ax.plot(comparison.sizes, [equal.first, equal.second], "D", color=BLACK, markerfacecolor="none")[0]


def _draw(ax: Axes, one: Curve, color: str, marker: str, *, thin: bool) -> Line2D:
    observed = one.richness.observed or 0
    sizes, unique = np.unique([0, one.sample_size, *one.sizes], return_index=True)
    classes = np.array([0, observed, *one.classes])[unique]
    for part, style in ((sizes <= one.sample_size, "-"), (sizes >= one.sample_size, "--")):
        ax.plot(sizes[part], classes[part], style, color=color, linewidth=0.5 if thin else 1.5)
    return ax.plot(one.sample_size, observed, marker, color=color)[0]
