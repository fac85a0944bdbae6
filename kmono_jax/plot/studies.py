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
    """The usual figure of a study: `power_curves`, `degree_heat_map`, `richness_errors` or `estimator_risks`.

    Args:
        result: any study's.
        ax: the axes to draw on, if the figure has one panel.
    """
    figures: dict[str, Any] = {
        "power": power_curves,
        "degree": degree_heat_map,
        "richness": richness_errors,
        "estimator": estimator_risks,
    }
    return figures[check_kind(result, *figures)](result, ax=ax)


def power_curves(study: Any, *, model: str | None = None, sequential: bool = False, ax: Axes | None = None) -> Figure:
    """Rejection rates, with a panel for each model or family.

    A family's are drawn against its parameter. A model's are drawn against the sample size, or against k if there is
    one size.

    Args:
        study: a `PowerStudy`.
        model: the one model or family to draw, as `ax` requires.
        sequential: draw how often some order up to k was rejected.
        ax: the axes to draw on.

    >>> from kmono_jax import power_study
    >>> len(power_curves(power_study(["poisson:h=1", "poisson:h=2"], replicates=100)).axes)
    2
    """
    rates, errors = _rates(study, sequential)
    groups = _groups(study, model)
    figure, axes = titled_panels(list(groups), ax)
    for (name, places), ax in zip(groups.items(), axes, strict=True):
        ax.axhline(study.specification.alpha, color=GREY, linewidth=1, label=f"level {study.specification.alpha:g}")
        if study.models[places[0]] != name:
            _against_parameter(ax, study, places, rates, errors)
        elif len(study.sizes) > 1:
            _against_size(ax, study, rates[places[0]], errors[places[0]])
        else:
            _against_order(ax, study, rates[places[0], 0], errors[places[0], 0])
        ax.set(ylabel="sequential rejection rate" if sequential else "rejection rate", ylim=(-0.03, 1.03))
    legend(figure, axes)
    return figure


def _groups(study: Any, model: str | None) -> dict[str, list[int]]:
    """The places of the models in each panel: a family's members, or one model."""
    groups: dict[str, list[int]] = {}
    for place, name in enumerate(study.models):
        family = study.families[name]["family"] if name in study.families else name
        groups.setdefault(name if family in study.models else family, []).append(place)
    if model is None:
        return groups
    groups |= {name: [place] for place, name in enumerate(study.models)}
    return {model: groups[check_choice(model, "model", groups)]}


def _against_parameter(ax: Axes, study: Any, places: list[int], rates: Any, errors: Any) -> None:
    members = [study.families[study.models[place]] for place in places]
    values, tests = [member["value"] for member in members], hypothesis_names(study)
    settings = list(product(range(len(study.sizes)), range(len(tests))))
    for m, method in enumerate(study.methods):
        for number, (s, i) in enumerate(settings):
            name = f"{entry(method)}, {tests[i]}" + (f", size {study.sizes[s]:,}" if len(study.sizes) > 1 else "")
            color = number if len(settings) > 1 else m
            error_curve(ax, values, rates[places, s, m, i], errors[places, s, m, i], name, color=color, line=m)
    one_size = f" (sample size {study.sizes[0]:,})" if len(study.sizes) == 1 else ""
    ax.set_xlabel(label(members[0]["parameter"]) + one_size, **LITERAL)


def _against_size(ax: Axes, study: Any, rates: Any, errors: Any) -> None:
    tests = hypothesis_names(study)
    for m, method in enumerate(study.methods):
        for i, test in enumerate(tests):
            name, color = f"{entry(method)}, {test}", i if len(tests) > 1 else m
            error_curve(ax, study.sizes, rates[:, m, i], errors[:, m, i], name, color=color, line=m)
    size_axis(ax, study.sizes, "sample size")


def _against_order(ax: Axes, study: Any, rates: Any, errors: Any) -> None:
    places = study.ks or [0]
    for m, method in enumerate(study.methods):
        error_curve(ax, places, rates[m], errors[m], entry(method), color=m, line=m)
    ax.set_xticks(places, list(map(str, study.ks)) or hypothesis_names(study))
    ax.set_xlabel(f"{'order k' if study.ks else 'shape'} (sample size {study.sizes[0]:,})")


def hypothesis_names(study: Any) -> list[str]:
    """Words for each entry on the last axis of a power study."""
    return [f"k = {k}" for k in study.ks] or list(study.hypotheses["shape"])


def power_heat_map(study: Any, *, sequential: bool = False, ax: Axes | None = None) -> Figure:
    """Each rejection rate with its standard error: a row for each model and size, a column for each test.

    Args:
        study, sequential, ax: as for `power_curves`.
    """
    rates, errors = _rates(study, sequential)
    rows = [f"{label(model)}, d = {size:,}" for model, size in product(study.models, study.sizes)]
    columns = [f"{label(method)}\n{test}" for method, test in product(study.methods, hypothesis_names(study))]
    title = f"{'Sequential rejection' if sequential else 'Rejection'} rate at level {study.specification.alpha:g}"
    return _heat_map(rates, errors, rows, columns, title, "test", ax)


def degree_heat_map(study: Any, *, ax: Axes | None = None) -> Figure:
    """The share of data sets at each estimated degree, with its standard error.

    Args:
        study: a `DegreeStudy`.
        ax: the axes to draw on.
    """
    check_kind(study, "degree")
    settings = product(study.models, study.sizes, study.methods)
    rows = [f"{label(model)}, d = {size:,}, {label(method)}" for model, size, method in settings]
    columns = [str(degree) for degree in range(study.specification.k_max + 1)]
    return _heat_map(
        study.histogram, study.standard_error, rows, columns, "Share at each degree", "estimated degree", ax
    )


def estimator_risks(study: Any, *, model: str | None = None, loss: str | None = None, ax: Axes | None = None) -> Figure:
    """Each estimator's risk, with a panel for each loss under each model or family.

    A family's are drawn against its parameter, and a model's against the sample size if there are several.

    Args:
        study: an `EstimatorStudy`.
        model: the one model or family to draw.
        loss: the one loss to draw.
        ax: the axes to draw on, if that leaves one panel.
    """
    check_kind(study, "estimator")
    losses = study.losses if loss is None else [check_choice(loss, "loss", study.losses)]
    if ax is not None and len(losses) > 1:
        raise ValueError(f"One ax holds one loss, and the study has {len(losses)}; pass loss={losses[0]!r}.")
    shown = list(product(_groups(study, model).items(), losses))
    figure, axes = titled_panels([name for (name, _), _ in shown], ax)
    for ((name, places), loss), ax in zip(shown, axes, strict=True):
        risks, errors = (values[places][..., study.losses.index(loss)] for values in (study.risk, study.standard_error))
        if study.models[places[0]] != name:
            _risks_against_parameter(ax, study, places, risks, errors)
        else:
            _risks_against_size(ax, study, risks[0], errors[0])
        ax.set_ylabel(f"risk: mean {label(loss)}", **LITERAL)
        if len(study.sizes) > 1 and np.all(risks > 0):
            ax.set_yscale("log")
        elif np.all(risks >= 0):
            ax.set_ylim(0, 1.1 * np.max(risks + 2 * errors) or 1)
    legend(figure, axes)
    return figure


def _risks_against_parameter(ax: Axes, study: Any, places: list[int], risks: Any, errors: Any) -> None:
    members = [study.families[study.models[place]] for place in places]
    values = [member["value"] for member in members]
    for (e, estimator), (s, size) in product(enumerate(study.estimators), enumerate(study.sizes)):
        error_curve(ax, values, risks[:, s, e], errors[:, s, e], f"{entry(estimator)}, size {size:,}", color=e, line=s)
    ax.set_xlabel(label(members[0]["parameter"]), **LITERAL)


def _risks_against_size(ax: Axes, study: Any, risks: Any, errors: Any) -> None:
    for e, estimator in enumerate(study.estimators):
        places = study.sizes if len(study.sizes) > 1 else [e]
        error_curve(ax, places, risks[:, e], errors[:, e], entry(estimator), color=e, line=e)
    if len(study.sizes) > 1:
        size_axis(ax, study.sizes, "sample size")
    else:
        ax.set(xlabel=f"sample size {study.sizes[0]:,}", xticks=[], xlim=(-0.5, len(study.estimators) - 0.5))


def richness_errors(study: Any, *, model: str | None = None, ax: Axes | None = None) -> Figure:
    """The relative error of each estimator, under each way to choose k; a panel for each model.

    Args:
        study: a `RichnessStudy`.
        model: the one model to draw, as `ax` requires.
        ax: the axes to draw on.
    """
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
    figure, axes = titled_panels(models, ax, size)
    return figure, dict(zip(map(study.models.index, models), axes, strict=True))


def titled_panels(
    names: Sequence[str], ax: Axes | None, size: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    if ax is not None and len(names) > 1:
        raise ValueError(f"One ax holds one model, and the study has {len(names)}; pass model={names[0]!r}.")
    figure, axes = panels(len(names), size=size) if ax is None else (canvas(ax)[0], [ax])
    for name, panel in zip(names, axes, strict=True):
        set_title(panel, label(name))
    return figure, axes


def error_curve(ax: Axes, x: Sequence[float], rate: Any, error: Any, name: str, *, color: int, line: int) -> None:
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
    """Several panels are ours alone. They share one legend if they have the same entries."""
    entries = [ax.get_legend_handles_labels() for ax in axes]
    handles, names = entries[0]
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "title": title, "title_fontsize": "small"}
    style |= {"ncols": 1 + len(names) // 18, "handlelength": 3}
    if len(axes) == 1:
        drawn = [axes[0].legend(handles, names, loc="upper left", bbox_to_anchor=(1, 1), **style)]
    elif all(others == names for _, others in entries):
        drawn = [figure.legend(handles, names, loc="outside right upper", **style)]
    else:
        drawn = [ax.legend(*own, **style) for ax, own in zip(axes, entries, strict=True)]
    for box in drawn:
        for text in box.get_texts():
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
