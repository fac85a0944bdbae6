"""What `compare_richness` returns."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from kmono_jax.inference.richness.curve_results import Curves

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Compared:
    """One measure of richness in two samples. Each interval is (lower, upper).

    Attributes:
        first, second: the number of classes in each.
        first_interval, second_interval: their own intervals.
        difference, difference_interval: the first less the second.
        ratio, ratio_interval: the first over the second. It holds 1 exactly when the difference's interval holds 0.
    """

    first: float
    first_interval: tuple[float, float]
    second: float
    second_interval: tuple[float, float]
    difference: float
    difference_interval: tuple[float, float]
    ratio: float
    ratio_interval: tuple[float, float]

    @property
    def differ(self) -> bool:
        """Whether the difference's interval leaves out 0."""
        lower, upper = self.difference_interval
        return lower > 0 or upper < 0

    def to_row(self) -> dict[str, Any]:
        """The figures as one flat record."""
        row: dict[str, Any] = {}
        for name in ("difference", "ratio", "first", "second"):
            lower, upper = getattr(self, f"{name}_interval")
            row |= {name: getattr(self, name), f"{name}_lower": lower, f"{name}_upper": upper}
        return row | {"differ": self.differ}


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class RichnessComparison:
    """Two samples compared at equal coverage, which is the sharper comparison, and by their estimated totals.

    Attributes:
        names: those of the first sample and the second.
        coverage: the share of each population whose classes are counted in `at_coverage`.
        sizes: the individuals or occasions at which each sample has that coverage.
        at_coverage: the classes to expect in samples of those sizes.
        totals: the classes of the whole populations; None if a sample has no estimate.
        confidence: that of all intervals.
        curves: each sample's curve from `rarefy`, by name. `plot.curve` draws the comparison.
        warnings: what needs care, in plain sentences.
    """

    names: tuple[str, str]
    coverage: float
    sizes: tuple[float, float]
    at_coverage: Compared
    totals: Compared | None
    confidence: float
    curves: Curves
    warnings: tuple[str, ...] = ()

    @property
    def headline(self) -> str:
        """The answer at equal coverage, in two sentences."""
        (first, second), equal = self.names, self.at_coverage
        if not equal.differ:
            verdict = f"{first} and {second} do not differ clearly in richness"
        else:
            verdict = f"{first} is {'richer' if equal.difference > 0 else 'poorer'} than {second}"
        lower, upper = equal.ratio_interval
        return (
            f"At a coverage of {self.coverage:.1%}, {verdict}. The ratio of their classes is {equal.ratio:.2f}, "
            f"{100 * self.confidence:g}% interval {lower:.2f} to {upper:.2f}."
        )

    def to_rows(self) -> list[dict[str, Any]]:
        """One flat record for the comparison at equal coverage, and one for the totals."""
        names = dict(zip(("first_sample", "second_sample"), self.names, strict=True))
        rows = [{"measure": "at_coverage", "coverage": self.coverage, **self.at_coverage.to_row(), **names}]
        if self.totals:
            rows.append({"measure": "totals", "coverage": 1.0, **self.totals.to_row(), **names})
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Every field but the curves, as strict JSON can hold it."""
        return {
            "names": list(self.names),
            "coverage": self.coverage,
            "sizes": list(self.sizes),
            "at_coverage": _plain(self.at_coverage),
            "totals": _plain(self.totals) if self.totals else None,
            "confidence": self.confidence,
            "warnings": list(self.warnings),
        }

    def to_frame(self) -> "pd.DataFrame":
        """`to_rows()` as a table."""
        import pandas as pd

        return pd.DataFrame(self.to_rows())

    def table_lines(self) -> list[list[str]]:
        """The report's table, with its heading: each figure with its interval, for both measures."""
        measures = [self.at_coverage, *filter(None, [self.totals])]
        lines = [["", f"at {self.coverage:.1%} coverage", "in all"][: 1 + len(measures)]]
        labels = dict(zip(("first", "second"), self.names, strict=True)) | {
            "difference": "difference",
            "ratio": "ratio",
        }
        for field, label in labels.items():
            style = ".2f" if field == "ratio" else ",.1f"
            lines.append([label, *(_with_interval(measure, field, style) for measure in measures)])
        return lines

    def __repr__(self) -> str:
        lines = self.table_lines()
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([self.headline, *table, *(f"Warning: {warning}" for warning in self.warnings)])


def _plain(compared: Compared) -> dict[str, Any]:
    fields = {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(compared).items()}
    return fields | {"differ": compared.differ}


def _with_interval(compared: Compared, field: str, style: str) -> str:
    lower, upper = getattr(compared, f"{field}_interval")
    return f"{getattr(compared, field):{style}} ({lower:{style}} to {upper:{style}})"
