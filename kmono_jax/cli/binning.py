"""The options that turn a column of raw values into histograms, and the option that names a shape."""

import os
import warnings
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from kmono_jax.cli.options import given
from kmono_jax.cli.source import Source

if TYPE_CHECKING:
    from kmono_jax.data import Histogram
    from kmono_jax.data.reading.columns import ColumnValues

_ORDERS = {"decreasing": 1, "convex": 2}
_SHAPES = {
    "increasing": "Increasing",
    "concave": "Concave",
    "p-curve": "PCurve",
    "completely-monotone": "CompletelyMonotone",
    "poisson-mixture": "PoissonMixture",
}
_NAMES = ", ".join([*_ORDERS, *_SHAPES])
_MOST_GROUPS = 1000


def _text(flag: str, metavar: str, help: str) -> Any:
    return Option(flag, metavar=metavar, help=help)


ShapeName = Annotated[str | None, _text("--shape", "NAME", f"In place of -k: {_NAMES}, or a CSV file of rows.")]
Truncated = Annotated[bool, Option("--truncated", help="The values were cut off, so nothing is known past the last.")]
Bins = Annotated[str | None, _text("--bins", "N|EDGES", "Count --column into N equal bins, or between these edges.")]
Range = Annotated[str | None, _text("--range", "LOW,HIGH", "Count only these values, as truncated data.")]
Closed = Annotated[str | None, _text("--closed", "left|right", "The side of a bin that holds a value on its edge.")]
Weights = Annotated[str | None, _text("--weights", "NAME", "The column of sampling weights.")]
Cluster = Annotated[str | None, _text("--cluster", "NAME", "The column that names each row's cluster.")]
Stratum = Annotated[str | None, _text("--stratum", "NAME", "The column that names each row's stratum.")]


@dataclass(frozen=True)
class Binning:
    """The options as they were typed. With any of them, each row of the file is one observation."""

    bins: str | None = None
    range: str | None = None
    closed: str | None = None
    weights: str | None = None
    cluster: str | None = None
    stratum: str | None = None

    @property
    def options(self) -> dict[str, str]:
        """Those that the user set."""
        return given(**asdict(self))

    @property
    def has_design(self) -> bool:
        return any(name is not None for name in (self.weights, self.cluster, self.stratum))

    def completed(self, shape: str | None, counts: str | None) -> "Binning":
        """A p-curve has the bins of Elliott, Kudrin and Wüthrich, unless it is given others, or is given counts."""
        if shape is None or counts is not None or _squeezed(shape) != "pcurve":
            return self
        bins = self.bins or "15"
        limits = self.range or (None if "," in bins else "0,0.15")
        return replace(self, bins=bins, range=limits, closed=self.closed or "right")

    def read(self, source: Source, start: int | None) -> tuple[dict[str, tuple["Histogram | str", list[str]]], str]:
        """For each sample, its histogram or the reason why it has none, and its warnings; and how they were read."""
        if start is not None and (self.bins or self.range):
            raise ValueError("--start and --range both say where the cells begin; with bins, use --range.")
        labels = [name for name in (self.cluster, self.stratum) if name is not None]
        numbers = [source.column] if self.weights is None else [source.column, self.weights]
        columns = replace(source, lumped=False).read_columns(numbers, [*labels, *(source.by or [])])
        samples = {}
        for name, rows in _groups(columns, source).items():
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    found: Histogram | str = self._histogram(columns, source.column, rows, start)
                except ValueError as error:
                    found = str(error)
            samples[name] = found, [*columns.warnings, *(str(warning.message) for warning in caught)]
        return samples, columns.description

    def _histogram(self, columns: "ColumnValues", column: str | None, rows: Any, start: int | None) -> "Histogram":
        from kmono_jax.data import histogram

        values = columns.numbers[column]
        weights = None if self.weights is None else columns.numbers[self.weights]
        design = {"clusters": self.cluster, "strata": self.stratum}
        labels = {role: columns.labels[name] for role, name in design.items() if name is not None}
        limits: Any = None if self.range is None else _numbers(self.range, "--range", "0,0.15")
        if self.bins is None and limits is None and values.min() >= 0:
            limits = (min(values.min(), 1) if start is None else start, None)
        if self.stratum is None:
            values, weights = values[rows], None if weights is None else weights[rows]
            labels = {role: found[rows] for role, found in labels.items()}
        else:  # the rows of other groups still show which clusters each stratum has
            weights = rows * (1.0 if weights is None else weights)
        closed: Any = self.closed or "left"
        return histogram(values, self._bins(), limits, weights=weights, closed=closed, **labels)

    def _bins(self) -> Any:
        if self.bins is None:
            return None
        found = _numbers(self.bins, "--bins", "15, or as 0,5,10")
        return found[0] if len(found) == 1 else found


def shape_named(name: str) -> Any:
    """The shape that `--shape` stands for."""
    from kmono_jax.kernels import shapes

    if name.isdecimal() or _squeezed(name) in _ORDERS:
        return shapes.KMonotone(_ORDERS.get(_squeezed(name)) or int(name))
    for known, kind in _SHAPES.items():
        if _squeezed(known) == _squeezed(name):
            return getattr(shapes, kind)()
    if os.path.isfile(name):
        return shapes.Linear(*_rows_in(name))
    raise ValueError(f"--shape takes {_NAMES}, or a CSV file of rows; got {name!r}.")


def _rows_in(path: str) -> tuple[Any, Any]:
    """A file of `A p >= b`: a line of coefficients for each row, which may end in its offset, as in `1,0,0 >= 0.25`."""
    import numpy as np

    with open(path, encoding="utf-8-sig", errors="replace") as file:
        lines = [line.partition(">=") for line in file if line.strip() and not line.lstrip().startswith("#")]
    example = "1,-1,0, or as 1,0,0 >= 0.25"
    rows = [_numbers(left, f"A line of {path}", example) for left, _, _ in lines]
    offsets = [_numbers(right.strip() or "0", f"A line of {path}", example) for _, _, right in lines]
    if len(set(map(len, rows))) != 1 or any(len(offset) != 1 for offset in offsets):
        raise ValueError(f"Each line of {path} needs one coefficient for each cell, as in {example}.")
    return np.array(rows), np.ravel(offsets)


def _groups(columns: "ColumnValues", source: Source) -> dict[str, Any]:
    """Each sample's rows, as a mask."""
    import numpy as np
    import pandas as pd

    if not source.by:
        return {"all": np.ones(len(columns.lines), bool)}
    codes, keys = pd.MultiIndex.from_arrays([columns.labels[name] for name in source.by]).factorize()
    numbered = {" / ".join(key): number for number, key in enumerate(keys)}
    if unknown := [name for name in source.sample or [] if name not in numbered]:
        raise ValueError(f"{source.file} has no sample {unknown[0]!r}; its names include {[*numbered][:5]}.")
    chosen = source.sample or numbered
    if len(chosen) > _MOST_GROUPS:
        raise ValueError(f"--by makes {len(chosen):,} samples; if that column names clusters, use --cluster.")
    return {name: codes == numbered[name] for name in chosen}


def _numbers(text: str, what: str, example: str) -> list[float]:
    try:
        return [float(item) for item in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(f"{what} takes numbers, as in {example}; got {text.strip()!r}.") from None


def _squeezed(name: str) -> str:
    return "".join(filter(str.isalpha, name.lower()))
