"""The table and the figure of `make bench`, and their places in the manual."""

import math
import shutil
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from benchmarks.harness import table_lines
from benchmarks.speed.timing import CHECKOUT

PAGE = CHECKOUT / "docs" / "measurements" / "speed.md"
PAGE_FIGURE = CHECKOUT / "docs" / "figures" / "speed.png"
# The table stands between these lines of the page.
START, END = "<!-- `make bench-manual` writes from here -->", "<!-- to here -->"

_MISSING = "not installed"
# A peer's colour is that of the first of these words that its name holds.
_COLOURS = {"reference": "#B0B0B0", "NumPy": "#56B4E9", "SciPy": "#E69F00", "scikit-bio": "#009E73"}


class Row(NamedTuple):
    """A ratio is the peer's time over ours: by the wall clock, and in CPU time, which says nothing of a card.

    A peer that is not installed has neither.
    """

    job: str
    seconds_each: float
    compiling: float
    peer: str
    ratio: float | None = None
    core_ratio: float | None = None
    accuracy: str = ""


def write(rows: Sequence[Row], hardware: str, folder: Path) -> tuple[Path, Path]:
    """The paths of the table and of the figure."""
    folder.mkdir(parents=True, exist_ok=True)
    table, picture = folder / "speed.md", folder / "speed.png"
    table.write_text(markdown(rows, hardware), encoding="utf-8")
    figure(rows, hardware).savefig(picture, dpi=130)
    return table, picture


def put_in_manual(table: Path, picture: Path) -> None:
    before, rest = PAGE.read_text(encoding="utf-8").split(START)
    _, after = rest.split(END)
    PAGE.write_text(f"{before}{START}\n\n{table.read_text(encoding='utf-8')}\n{END}{after}", encoding="utf-8")
    shutil.copyfile(picture, PAGE_FIGURE)


def markdown(rows: Sequence[Row], hardware: str) -> str:
    lines = []
    for row, repeated in zip(rows, _repeats_a_job(rows), strict=True):
        job = ["", "", ""] if repeated else [row.job, rounded(row.seconds_each * 1e6), f"{row.compiling:.1f}"]
        ratios = f"**{rounded(row.ratio)}**" if row.ratio else _MISSING
        ratios += f" ({rounded(row.core_ratio)})" if row.core_ratio else ""
        lines.append([*job, row.peer, ratios, row.accuracy])
    ratios = "times as fast (per core)" if any(row.core_ratio for row in rows) else "times as fast"
    header = ["job", "µs each", "compiling, s", "peer", ratios, "accuracy"]
    return "\n".join([f"{hardware}.", "", *table_lines(header, lines), ""])


def figure(rows: Sequence[Row], hardware: str) -> Figure:
    """A bar for each row, from a ratio of 1 to its own. The rows of one job stand together."""
    repeats = np.array(_repeats_a_job(rows))
    places = np.cumsum(np.where(repeats, 0.75, 1))
    drawn = Figure(figsize=(8, 1.5 + 0.28 * places[-1]), layout="constrained")
    axes = drawn.subplots()
    for row, place in zip(rows, places, strict=True):
        ratio = row.ratio or 1
        colour = next(colour for word, colour in _COLOURS.items() if word in row.peer)
        axes.barh(place, ratio - 1, left=1, height=0.66, color=colour)
        label = f"{rounded(ratio)}\N{MULTIPLICATION SIGN} {row.peer}" if row.ratio else f"{row.peer} is {_MISSING}"
        end = max(ratio, row.core_ratio or 1, 1)
        text = axes.annotate(label, (end, place), (5, 0), textcoords="offset points", va="center", fontsize=9)
        text.set_bbox({"color": "white", "pad": 0.5})  # over the grid
    if per_core := [(row.core_ratio, place) for row, place in zip(rows, places, strict=True) if row.core_ratio]:
        (marks,) = axes.plot(*zip(*per_core, strict=True), "k|", markersize=9, markeredgewidth=1.4)
        labels = ["by the wall clock", "per core (CPU time)"]
        axes.legend(
            [Patch(color=_COLOURS["reference"]), marks], labels, loc="lower right", fontsize=9, edgecolor="none"
        )

    ratios = [ratio for row in rows for ratio in (row.ratio, row.core_ratio) if ratio]
    least, most = min([*ratios, 1]) / 1.3, max([*ratios, 10])
    axes.set_xscale("log")
    axes.set_xlim(least, most * (most / least) ** 0.42)  # with room for the longest bar's label
    powers = range(math.ceil(math.log10(least)), math.floor(math.log10(most)) + 1)
    axes.set_xticks([10.0**power for power in powers], [f"{10.0**power:,.10g}" for power in powers])
    axes.set_xticks([], minor=True)
    axes.set_xlabel("times as fast as the peer on one core, once compiled; under 1, the peer is faster", fontsize=9)
    axes.set_yticks(places[~repeats], list(dict.fromkeys(row.job for row in rows)))
    axes.set_ylim(places[-1] + 0.7, 0.3)
    axes.tick_params(length=0, labelsize=9)
    axes.grid(axis="x", color="#ebebeb")
    axes.set_axisbelow(True)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.spines[:].set_visible(False)
    drawn.suptitle(f"kmono_jax beside its peers\n{hardware}", fontsize=11, wrap=True)
    return drawn


def _repeats_a_job(rows: Sequence[Row]) -> list[bool]:
    return [False, *(row.job == before.job for before, row in pairwise(rows))]


def rounded(number: float) -> str:
    """Two significant digits, as a timing is no surer than that."""
    number = float(f"{number:.2g}")
    return f"{number:,.0f}" if number >= 10 else f"{number:#.2g}"
