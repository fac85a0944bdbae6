"""What the figures share: panels made without pyplot, colours, and users' names as plain text."""

import io
import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from kmono_jax.data.display import visible

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = BLUE, RED, GREEN, ORANGE, PURPLE, SKY, BLACK = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#000000",
)
GREY, PALE = "#777777", "#C8C8C8"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

_LONGEST_NAME = 48


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows the figure even if pyplot was never imported."""
        content = io.BytesIO()
        self.savefig(content, format="png")
        return content.getvalue()


def panels(count: int, *, size: tuple[float, float] | None = None) -> tuple[Figure, list[Axes]]:
    """A new figure with `count` panels, each of `size` inches."""
    columns = 2 if count == 4 else min(count, max(3, math.isqrt(count)))
    rows = math.ceil(count / columns)
    width, height = size or ((7, 4.4) if count == 1 else (4.8, 3.5))
    figure = _Figure(figsize=(width * columns, height * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def canvas(ax: Axes | None, *, size: tuple[float, float] | None = None) -> tuple[Figure, Axes]:
    """The caller's axes and their figure, or new ones."""
    if ax is None:
        figure, (ax,) = panels(1, size=size)
        return figure, ax
    return ax.figure.figure, ax


def label(name: object) -> str:
    """A user's name, short enough to draw. Draw it with `LITERAL`, and never in a legend."""
    text = visible(str(name))
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME // 2]}…{text[1 - _LONGEST_NAME // 2 :]}"


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize="medium", **LITERAL)


def name_panel(ax: Axes, name: str) -> None:
    set_title(ax, f"{label(name)}\n{ax.get_title()}")


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Rows 0, 1, ... from the top."""
    ax.set_yticks(range(len(names)), names, fontsize="small", **LITERAL)
    ax.set_ylim(len(names) - 0.5, -0.5)


def whole_ticks(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def grouped_digits(axis: Any) -> None:
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.12g}"))
