"""The results of simulation studies, with their Monte Carlo error."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from kmono_jax.inference.validation import check_choice, check_flag
from kmono_jax.plot.canvas import COLORS, GREY, LITERAL, canvas, grouped_digits, label, name_rows, panels, set_title

_MARKERS, _LINES = "os^DvP", ("-", "--", ":", "-.")
_MOST_WRITTEN = 600
_BARS = "bars: 2 standard errors"


def study(result: Any, *, ax: Axes | None = None) -> Figure:
    """The usual figure of a study: `power_curves`, `degree_heat_map` or `richness_errors`."""
    figures: dict[str, Any] = {"power": power_curves, "degree": degree_heat_map, "richness": richness_errors}
    return figures[check_kind(result, *figures)](result, ax=ax)


def power_curves(study: Any, *, model: str | None = None, sequential: bool = False, ax: Axes | None = None) -> Figure:
    """Rejection rates against the sample size, or against k if there is one size; a panel for each model.

    `model` picks one, as `ax` requires. `sequential` draws how often some order up to k was rejected.

    >>> from kmono_jax import power_study
    >>> len(power_curves(power_study(["poisson:h=1", "poisson:h=2"], replicates=100)).axes)
    2
    """
    rates, errors = _rates(study, sequential)
    figure, shown = model_panels(study, model, ax)
    for place, ax in shown.items():
        ax.axhline(study.specification.alpha, color=GREY, linewidth=1, label=f"level {study.specification.alpha:g}")
        for m, method in enumerate(study.methods):
            rate, error = rates[place, :, m], errors[place, :, m]
            if len(study.sizes) == 1:
                error_curve(ax, study.ks, rate[0], error[0], entry(method), color=m, line=m)
                continue
            for i, k in enumerate(study.ks):
                name, color = f"{entry(method)}, k = {k}", i if len(study.ks) > 1 else m
                error_curve(ax, study.sizes, rate[:, i], error[:, i], name, color=color, line=m)
        if len(study.sizes) == 1:
            ax.set(xlabel=f"order k (sample size {study.sizes[0]:,})", xticks=study.ks)
        else:
            size_axis(ax, study.sizes, "sample size")
        ax.set(ylabel=f"{'sequential ' * sequential}rejection rate", ylim=(-0.03, 1.03))
    legend(figure, list(shown.values()))
    return figure


def power_heat_map(study: Any, *, sequential: bool = False, ax: Axes | None = None) -> Figure:
    """Each rejection rate with its standard error: a row for each model and size, a column for each test."""
    rates, errors = _rates(study, sequential)
    rows = [f"{label(model)}, d = {size:,}" for model, size in product(study.models, study.sizes)]
    columns = [f"{label(method)}\nk = {k}" for method, k in product(study.methods, study.ks)]
    title = f"{'Sequential rejection' if sequential else 'Rejection'} rate at level {study.specification.alpha:g}"
    return _heat_map(rates, errors, rows, columns, title, "test", ax)


def degree_heat_map(study: Any, *, ax: Axes | None = None) -> Figure:
    """The share of data sets at each estimated degree, with its standard error."""
    check_kind(study, "degree")
    settings = product(study.models, study.sizes, study.methods)
    rows = [f"{label(model)}, d = {size:,}, {label(method)}" for model, size, method in settings]
    columns = [str(degree) for degree in range(study.specification.k_max + 1)]
    return _heat_map(
        study.histogram, study.standard_error, rows, columns, "Share at each degree", "estimated degree", ax
    )


def richness_errors(study: Any, *, model: str | None = None, ax: Axes | None = None) -> Figure:
    """The relative error of each estimator, under each way to choose k; a panel for each model."""
    check_kind(study, "richness")
    names = [f"{name}, k = {k}" if isinstance(k, int) else f"{name}, {k}" if k else name for name, k in study.rules]
    figure, shown = model_panels(study, model, ax, size=(5.5, 1.5 + 0.1 * len(names) * max(len(study.sizes), 2.5)))
    rmse, errors = 100 * study.relative_rmse, 100 * study.relative_rmse_standard_error
    for place, ax in shown.items():
        for i, size in enumerate(study.sizes):
            rows = np.arange(len(names)) + 0.6 * ((i + 0.5) / len(study.sizes) - 0.5)
            style: dict[str, Any] = line_style(i, i) | {"linestyle": ""}
            ax.errorbar(rmse[place, i], rows, xerr=2 * errors[place, i], label=f"N = {size:,}", **style)
        name_rows(ax, names)
        ax.set_xlabel("root mean squared error, % of N")
        ax.set_xlim(left=0)
        ax.grid(axis="x", alpha=0.3)
    legend(figure, list(shown.values()))
    return figure


def check_kind(study: Any, *kinds: str) -> str:
    kind = getattr(getattr(study, "specification", None), "kind", None)
    if kind not in kinds:
        raise ValueError(f"This figure needs the result of a {' or '.join(kinds)} study; got a {type(study).__name__}.")
    return str(kind)


def _rates(study: Any, sequential: bool) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    check_kind(study, "power")
    if check_flag(sequential, "sequential"):
        return study.sequential_rate, study.sequential_standard_error
    return study.rejection_rate, study.standard_error


def model_panels(
    study: Any, model: str | None, ax: Axes | None, size: tuple[float, float] | None = None, among: Sequence[str] = ()
) -> tuple[Figure, dict[int, Axes]]:
    """Titled axes, by the model's place in the study."""
    models = (among or study.models) if model is None else [check_choice(model, "model", among or study.models)]
    if ax is not None and len(models) > 1:
        raise ValueError(f"One ax holds one model, and the study has {len(models)}; pass model={models[0]!r}.")
    figure, axes = panels(len(models), size=size) if ax is None else (canvas(ax)[0], [ax])
    for name, panel in zip(models, axes, strict=True):
        set_title(panel, label(name))
    return figure, dict(zip(map(study.models.index, models), axes, strict=True))


def error_curve(ax: Axes, x: Sequence[int], rate: Any, error: Any, name: str, *, color: int, line: int) -> None:
    order = np.argsort(x)
    ax.errorbar(np.array(x)[order], rate[order], 2 * error[order], label=name, **line_style(color, line))


def line_style(color: int, line: int) -> dict[str, Any]:
    shape = {"marker": _MARKERS[line % len(_MARKERS)], "linestyle": _LINES[line % len(_LINES)]}
    return {**shape, "color": COLORS[color % len(COLORS)], "markersize": 4, "capsize": 2}


def size_axis(ax: Axes, sizes: Sequence[int], name: str) -> None:
    ax.set(xlabel=name, xscale="log" if max(sizes) > 5 * min(sizes) else "linear")
    if len(sizes) <= 6:
        ax.set_xticks(sizes)
        ax.minorticks_off()
    grouped_digits(ax.xaxis)


def entry(name: str) -> str:
    """A user's name for `legend`. Matplotlib would leave out one that starts with an underscore."""
    return f"\N{ZERO WIDTH SPACE}{label(name)}" if name.startswith("_") else label(name)


def legend(figure: Figure, axes: list[Axes], title: str = _BARS) -> None:
    """Several panels are ours alone, and share one legend."""
    handles, names = axes[0].get_legend_handles_labels()
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "title": title, "title_fontsize": "small"}
    style |= {"ncols": 1 + len(names) // 18, "handlelength": 3}
    if len(axes) == 1:
        drawn = axes[0].legend(handles, names, loc="upper left", bbox_to_anchor=(1, 1), **style)
    else:
        drawn = figure.legend(handles, names, loc="outside right upper", **style)
    for text in drawn.get_texts():
        text.set(**LITERAL)


def _heat_map(
    rates: Any, errors: Any, rows: list[str], columns: list[str], title: str, across: str, ax: Axes | None
) -> Figure:
    rates, errors = (np.reshape(values, (len(rows), len(columns))) for values in (rates, errors))
    written, largest_error = rates.size <= _MOST_WRITTEN, np.nanmax(errors, initial=0)
    digits = int(np.clip(np.ceil(-np.log10(largest_error or 1)), 3, 5))
    longest = max(len(line) for column in columns for line in column.splitlines())
    width = 1.4 + 0.08 * max(map(len, rows)) + max(max(0.7, 0.08 * longest) * len(columns), 3)
    figure, ax = canvas(ax, size=(width, max(1.4 + (0.42 if written else 0.17) * len(rows), 2.2)))
    image = ax.imshow(rates, cmap="Blues", vmin=0, vmax=1, aspect="auto", interpolation="nearest")
    for (row, column), rate in np.ndenumerate(rates if written else np.empty((0, 0))):
        text = "-" if np.isnan(rate) else f"{rate:.{digits}f}\n±{errors[row, column]:.{digits}f}"
        ax.text(column, row, text, ha="center", va="center", fontsize=7, color="white" if rate > 0.6 else "black")
    name_rows(ax, rows)
    ax.set_xticks(range(len(columns)), columns, fontsize="small", **LITERAL)
    ax.set_xlabel(across)
    ax.figure.colorbar(image, ax=ax)
    set_title(ax, f"{title},\n± its standard error" if written else f"{title}\n(errors up to {largest_error:.1g})")
    return figure
