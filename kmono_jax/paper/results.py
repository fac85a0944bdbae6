"""What `reproduce` returns."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from kmono_jax.paper.catalog import ITEMS
from kmono_jax.paper.comparison import Labels, decimals

if TYPE_CHECKING:
    import pandas as pd

MARKS = {"agrees": "", "slip": " S", "explained": " E", "differs": " !"}
LEGEND = "Each cell is ours/printed. S: a slip in the paper. E: an explained difference. !: an unexplained one."

Panel = tuple[str, list[str], list[list[str]]]


@dataclass(frozen=True)
class Cell:
    """One printed number beside ours. `verdict` is "agrees", "slip", "explained" or "differs"."""

    labels: Labels
    printed: str
    ours: float | str | None
    pvalue: float | None
    verdict: str
    reason: str

    def __str__(self) -> str:
        ours = "-" if self.ours is None else self.ours
        if not isinstance(ours, str):
            digits = 3 if "step" in self.labels else 1 if self.labels.get("quantity") == "percent" else 0
            digits = 2 if "slope" in self.labels.get("quantity", "") else digits
            ours = "0" if ours == 0 else f"{ours:.{max(decimals(self.printed), digits)}f}"
        return f"{ours}/{self.printed}{MARKS[self.verdict]}"


@dataclass(frozen=True, repr=False)
class Table:
    """A table or figure of the paper. `series` holds what a figure draws."""

    name: str
    cells: tuple[Cell, ...]
    series: Mapping[str, Any] = field(default_factory=dict)

    @property
    def title(self) -> str:
        kind = self.name.rstrip("0123456789")
        return f"{kind.capitalize()} {self.name.removeprefix(kind)}. {ITEMS[self.name].title}"

    @property
    def notes(self) -> list[str]:
        """The reasons for the marked cells, each once."""
        return list(dict.fromkeys(f"{MARKS[c.verdict].strip()}: {c.reason}" for c in self.cells if c.reason))

    def grids(self) -> Iterator[Panel]:
        """A caption, a header and rows of text for each panel."""
        layout = ITEMS[self.name].arrangement
        panels: dict[str, dict[str, dict[str, str]]] = {}
        for cell in self.cells:
            panel, row, column = (_heading(cell.labels, names) for names in layout)
            column = column or "ours/printed"
            panels.setdefault(panel, {}).setdefault(row, {})[column] = str(cell)
        for caption, rows in panels.items():
            columns = list(dict.fromkeys(column for row in rows.values() for column in row))
            columns.sort(key=lambda column: column == "k=h+1")
            yield caption, ["", *columns], [[name, *(row.get(c, "") for c in columns)] for name, row in rows.items()]

    def __repr__(self) -> str:
        lines = [self.title]
        for caption, header, rows in self.grids():
            first, *widths = (max(map(len, column)) for column in zip(header, *rows, strict=True))
            lines += [""] + [caption] * bool(caption)
            lines += ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in (header, *rows)]
        return "\n".join([*lines, *self.notes])


class Reproduction(dict[str, Table]):
    """{"table1": Table, ...}, in the paper's order."""

    @property
    def verdicts(self) -> dict[str, int]:
        """How many cells have each verdict."""
        counts = Counter(cell.verdict for table in self.values() for cell in table.cells)
        return {verdict: counts[verdict] for verdict in MARKS}

    @property
    def summary(self) -> str:
        counts = self.verdicts
        return (
            f"Of {sum(counts.values()):,} printed values, {counts['agrees']:,} agree. Slips: {counts['slip']:,}. "
            f"Explained differences: {counts['explained']:,}. Unexplained: {counts['differs']:,}."
        )

    def to_rows(self) -> list[dict[str, Any]]:
        """One flat record a cell, all with the same keys."""
        cells = [(name, cell) for name, table in self.items() for cell in table.cells]
        labels = dict.fromkeys(label for _, cell in cells for label in cell.labels if label != "step")
        return [
            {"table": name}
            | {label: None if cell.labels.get(label, "") == "" else cell.labels[label] for label in labels}
            | {key: getattr(cell, key) for key in ("printed", "ours", "pvalue", "verdict", "reason")}
            for name, cell in cells
        ]

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.to_rows())

    def __repr__(self) -> str:
        return "\n\n".join([LEGEND, *map(repr, self.values()), self.summary])


def _heading(labels: Labels, names: tuple[str, ...]) -> str:
    """A number needs its label's name, and a word speaks for itself."""
    values = ((name, str(labels[name])) for name in names if labels[name] != "")
    return " ".join(f"{name}={text}" if text[0].isdigit() else text for name, text in values)
