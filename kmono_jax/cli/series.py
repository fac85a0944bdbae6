"""The data of `kmono test` and `kmono fit`: each sample as counts of the values `start`, `start + 1`, ..."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from kmono_jax.cli import terminal
from kmono_jax.cli.binning import Binning
from kmono_jax.cli.cache import forgive
from kmono_jax.cli.reports.reading import what_was_counted
from kmono_jax.cli.source import Source

if TYPE_CHECKING:
    from kmono_jax.data import Abundances, Histogram

Counts = Annotated[
    str | None, Option(metavar="N,N,...", help="In place of a file: how many observations equal 0, 1, 2, ...")
]
Start = Annotated[
    int | None,
    Option(metavar="VALUE", min=0, help="The value in cell 0. [default: 0 if the data have it, else 1]"),
]
Record = dict[str, Any]

MOST_PANELS = 12


@dataclass(frozen=True)
class Series:
    """`data` is an array of cells, a `Histogram`, or `Abundances` shifted so that singletons are the value `start`."""

    data: Any
    start: int
    cells: int
    size: float
    lumped: bool
    warnings: tuple[str, ...] = ()
    truncated: bool = False

    @property
    def histogram(self) -> "Histogram | None":
        from kmono_jax.data import Histogram

        return self.data if isinstance(self.data, Histogram) else None

    @property
    def ends(self) -> dict[str, Any]:
        """The options that tell a ready-made function how the cells end."""
        return {"lumped": self.lumped, "truncated": self.truncated}

    def span(self, first: int, last: int) -> list[float]:
        """The lowest and the highest value in these cells."""
        if self.histogram is None or self.histogram.edges is None or self.is_whole:
            return [self.start + first, self.start + last]
        return self.histogram.edges[[first, min(last + 1, self.cells)]].tolist()

    @property
    def is_whole(self) -> bool:
        """Whether each cell is one whole value."""
        edges = None if self.histogram is None else self.histogram.edges
        return edges is None or bool(edges[0] == self.start - 0.5 and edges[1] - edges[0] == 1)

    def head(self, cells: int) -> Any:
        """The counts in the first cells, with zeros past the last."""
        import numpy as np

        counts = self.data if self.histogram is None else self.histogram.counts
        if isinstance(counts, np.ndarray):
            return np.pad(counts, (0, max(cells - self.cells, 0)))[:cells]
        return self.data.cells(cells + 1)[:cells]

    def lumped_from(self, value: int) -> "Series":
        """With all values from `value` on in one last cell."""
        import numpy as np

        if self.histogram is not None:
            raise ValueError("--lump-from is for counts; with bins, weights or clusters, set the last cell by --range.")
        if (cell := value - self.start) < 1:
            raise ValueError(f"--lump-from must be above the first value, {self.start}; got {value}.")
        if cell >= self.cells:
            return self
        known = self.head(cell)
        return replace(
            self, data=np.append(known, max(self.size - known.sum(), 0)), cells=cell + 1, lumped=True, truncated=False
        )


@dataclass(frozen=True)
class SeriesSet:
    """A sample that cannot be used is its reason."""

    samples: dict[str, Series | str]
    description: str
    counted: tuple[str, ...] = ()  # lines that show some of what was counted

    def analyse(self, analysis: Callable[[Series], Record], blank: Record) -> list[Record]:
        """One record a sample, with its own warnings. Among several, one that fails gets `blank` and the reason.

        Samples are taken one by one, so each has the result that it has alone.
        """
        records, failures = [], {}
        for name, series in self.samples.items():
            with warnings.catch_warnings(record=True) as caught:
                try:
                    if isinstance(series, str):
                        raise ValueError(series)
                    found, notes = {"start": series.start, "size": series.size, **analysis(series)}, series.warnings
                except ValueError as error:
                    failures[name] = str(error)
                    found, notes = {"start": None, "size": None, **blank}, (str(error),)
            messages = [str(warning.message) for warning in caught]
            messages = [*dict.fromkeys(message for message in messages if not forgive(message)), *notes]
            records.append({"sample": name, **found, "warnings": messages, "read_as": self.description})
        if len(failures) == len(records):
            # A bad option fails every readable sample alike, and is the fault of none.
            failures = {name: x for name, x in failures.items() if isinstance(self.samples[name], Series)} or failures
            name, reason = next(iter(failures.items()))
            raise ValueError(reason if len(set(failures.values())) == 1 else f"Sample {name!r}: {reason}")
        return records

    def check_panels(self, plot: Path | None) -> None:
        if plot and len(self.samples) > MOST_PANELS:
            raise ValueError(
                f"--plot draws up to {MOST_PANELS} samples, and there are {len(self.samples):,}; "
                "choose some with --sample, or add them with --pool."
            )


def warn_of(records: list[Record]) -> None:
    failed_first = sorted(records, key=lambda record: record["size"] is not None)
    terminal.warn_of_samples({record["sample"]: record["warnings"] for record in failed_first})


def read_series(
    source: Source, counts: str | None, start: int | None, binning: Binning | None = None, truncated: bool = False
) -> SeriesSet:
    """The samples of a file, of an example, or of `--counts`."""
    if truncated and source.lumped:
        raise ValueError("--lumped says that the last cell holds all the rest, and --truncated that it is unseen.")
    if binning is not None and binning.options:
        data = _from_observations(source, counts, start, binning)
    else:
        data = _from_counts(source, counts, start)
    if not truncated:
        return data
    samples = {name: x if isinstance(x, str) else _as_truncated(x) for name, x in data.samples.items()}
    return replace(data, samples=samples)


def _as_truncated(series: Series) -> Series:
    from kmono_jax.data import Abundances

    cells = series.data.last_listed if isinstance(series.data, Abundances) else series.cells
    return replace(series, cells=cells, truncated=not series.lumped)


def _from_observations(source: Source, counts: str | None, start: int | None, binning: Binning) -> SeriesSet:
    if counts is not None:
        flag = next(iter(binning.options))
        raise ValueError(f"--{flag} is for a file with one row for each observation; leave it out for --counts.")
    histograms, description = binning.read(source, start)
    samples: dict[str, Series | str] = {}
    for name, (found, notes) in histograms.items():
        if isinstance(found, str):
            samples[name] = found
            continue
        assert found.edges is not None
        first = int(found.edges[0] + 0.5) if binning.bins is None else 0
        truncated = found.truncated and not source.lumped
        samples[name] = Series(found, first, len(found.counts), found.size, source.lumped, tuple(notes), truncated)
    return SeriesSet(samples, description)


def _from_counts(source: Source, counts: str | None, start: int | None) -> SeriesSet:
    if counts is not None:
        return _from_text(source, counts, start or 0)
    if source.file is None:
        raise ValueError("Name a file of counts or an example such as drug_users, or give --counts 176,202,78.")
    samples = source.read()
    if start is not None:
        why = "as --start asks"
    elif any(sample.zeros is not None for sample in samples.values()):
        start, why = 0, "since the data have it; --start 1 leaves it out"
    else:
        start, why = 1, "the singletons"
    outcomes = {name: _shifted(sample, start) for name, sample in samples.items()} | samples.problems
    description = f"{samples.description} Cell 0 is the value {start}, {why}."
    return SeriesSet({name: outcomes[name] for name in samples.names}, description, tuple(what_was_counted(samples)))


def _shifted(sample: "Abundances", start: int) -> Series | str:
    table = {0: sample.zeros or 0, **sample.frequencies}
    kept = {value - start + 1: times for value, times in table.items() if value >= start and times}
    if not kept:
        return f"There is no observation of {start} or more, so there is nothing to work on."
    notes = [warning for warning in sample.warnings if not warning.startswith("Abundance 0 ")]  # that is for richness
    if start == 0 and sample.zeros is None:
        notes.append("The data do not say how many zeros there are, so cell 0 is empty; --start 1 leaves it out.")
    empty_until = max(sample.empty_until - start + 1, 0) if sample.empty_until else 0
    data = type(sample)(kept, lumped_at=sample.lumped_at and max(kept), empty_until=empty_until)
    return Series(data, start, data.largest, data.observed, bool(sample.lumped_at), tuple(notes))


def _from_text(source: Source, text: str, start: int) -> SeriesSet:
    from kmono_jax.inference.validation import check_non_negative

    if source.file is not None:
        raise ValueError(f"Give either {source.file} or --counts, not both; join the counts with commas, as 5,3,1.")
    source.refuse_options("--counts", but="lumped")
    cells = []
    for item in text.strip("[] ").split("," if "," in text else None):
        try:
            cells.append(float(item))
        except ValueError:
            raise ValueError(f"--counts holds {item!r}, which is not a number; write it as 176,202,78.") from None
    data = check_non_negative(cells, "--counts")
    size = int(data.sum()) if data.sum().is_integer() else float(data.sum())
    series = Series(data, start, len(data), size, source.lumped)
    last = f"{start + len(data) - 1}{' or more' if source.lumped else ''}"
    return SeriesSet({"all": series}, f"Read from --counts. Cell 0 is the value {start}, and the last is {last}.")
