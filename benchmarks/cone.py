"""Level, power, accuracy of the degree and speed of the cone and combined tests.

python -m benchmarks.cone [level] [power] [degree] [speed] [--runs N] [--seed N] [--cells] [--nulls FAMILY ...]
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np

import kmono_jax as km
from benchmarks import cone_cells
from benchmarks.cone_cells import Cell
from benchmarks.cone_runs import degrees, draw, rates
from benchmarks.harness import machine, print_table, timed
from kmono_jax.study.models import model

TESTS = ("P1", "P2", "cone", "split", "combined")
ALPHAS = (0.05, 0.01, 0.10)


def by_family(cells: Iterable[Cell]) -> dict[str, list[Cell]]:
    families = defaultdict(list)
    for cell in cells:
        families[cell.family].append(cell)
    return families


def level(options: argparse.Namespace) -> None:
    tests, every = ("P1", "cone", "combined"), {}

    def summary(family: str, cells: list[Cell]) -> list[object]:
        found = {str(cell): rates(cell, options.runs, options.seed, ALPHAS, ("P1",)) for cell in cells}
        every.update(found)
        largest = [[max(rate[test, alpha] for rate in found.values()) for test in tests] for alpha in ALPHAS]
        return [family, len(cells), *(" / ".join(f"{rate:.3f}" for rate in row) for row in largest)]

    print("Largest rejection rate of P1 / cone / combined\n")
    families = by_family([*cone_cells.paper_nulls(), *cone_cells.other_nulls()])
    header = ["nulls", "cells", *(f"alpha = {alpha:.2f}" for alpha in ALPHAS)]
    print_table(header, (summary(name, families[name]) for name in options.nulls or families))

    print("All cells at alpha = 0.05\n" if options.cells else "Cells where a rate passes 0.055\n")
    tests = ("P1", "cone", "split", "combined")
    rows = {cell: [rate[test, 0.05] for test in tests] for cell, rate in every.items()}
    shown = {cell: row for cell, row in rows.items() if options.cells or max(row) > 0.055}
    print_table(["null", *tests], ([cell, *(f"{rate:.4f}" for rate in row)] for cell, row in shown.items()))


def power(options: argparse.Namespace) -> None:
    found = {}

    def row(cell: Cell) -> list[object]:
        rate = rates(cell, options.runs, options.seed, (0.05,), ("P1", "P2"))
        found[str(cell)] = [rate[test, 0.05] for test in TESTS]
        return [cell, *(f"{value:.3f}" for value in found[str(cell)])]

    print_table(["alternative", *TESTS], map(row, cone_cells.paper_alternatives()))
    names, table = list(found), np.array(list(found.values()))
    losses = table[:, :2].max(axis=1, keepdims=True) - table
    print_table(
        ["test", "mean power", "largest loss to the better of P1 and P2", "where"],
        (
            [test, f"{column.mean():.3f}", f"{loss.max():.3f}", names[loss.argmax()]]
            for test, column, loss in zip(TESTS, table.T, losses.T, strict=True)
        ),
    )
    gain = table[:, -1] - table[:, -2]
    print(f"combined less split: {gain.min():.3f} to {gain.max():.3f} ({names[gain.argmax()]})\n")


def degree(options: argparse.Namespace) -> None:
    tests, every = ("P1", "P2", "cone", "combined"), []

    def errors(cell: Cell) -> np.ndarray:
        found = degrees(cell, options.runs, options.seed)
        error = np.array([found[test] - cell.k for test in tests])
        every.append(np.mean([error == 0, error < 0, abs(error)], axis=2).T)
        return every[-1]

    def row(name: str, scores: list[np.ndarray]) -> list[object]:
        return [
            name,
            len(scores),
            *(" / ".join(f"{x:.2f}" for x in test) for test in np.mean(scores, axis=0)),
        ]

    def rows() -> Iterable[list[object]]:
        for family, cells in by_family(cone_cells.degree_cells()).items():
            yield row(family, [errors(cell) for cell in cells])
        yield row("all", every)

    print("Share exactly right / share too low / mean absolute error, at k_max = 6\n")
    print_table(["models", "cells", *tests], rows())
    exact = np.array(every)[:, :, 0]
    shortfall = (exact.max(axis=1, keepdims=True) - exact).max(axis=0)
    print_table(["", *tests], [["largest shortfall from the best test", *(f"{x:.2f}" for x in shortfall)]])


def speed(options: argparse.Namespace) -> None:
    def row(cell: Cell, batch: int) -> list[object]:
        counts = draw(cell, batch, options.seed) if batch > 1 else km.sample_counts(cell.pmf, cell.size)
        columns: list[object] = [cell, len(cell.pmf), batch]
        for method in ("cone", "combined"):
            timing = timed(partial(km.monotonicity_test, counts, cell.k, method=method))
            failed = np.count_nonzero(timing.result.status)
            columns.append(f"{timing.warm / batch * 1e6:,.0f} ({timing.compiling:.1f} s, {failed} failed)")
        return columns

    settings = [
        (Cell("", f"spline2, h = {h}", model("spline2", h=h), 30_000, k), 4096)
        for h, k in ((1, 1), (2, 2), (5, 5), (5, 6))
    ]
    for cells, batch in ((32, 1024), (128, 64), (1024, 1)):
        zipf = 1 / np.arange(1, cells + 1)
        settings.append((Cell("", "Zipf 1", zipf / zipf.sum(), 100_000, 4), batch))
    print("Microseconds a test through `monotonicity_test` (time to compile, failures)\n")
    print_table(["data", "cells", "batch", "cone", "combined"], (row(*setting) for setting in settings))


def main() -> None:
    parts = {part.__name__: part for part in (level, power, degree, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--seed", type=int, default=2017)
    parser.add_argument("--cells", action="store_true", help="list the level of every cell")
    parser.add_argument("--nulls", nargs="+", help="measure the level on these families only")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"unknown parts {sorted(unknown)}; choose from {list(parts)}")
    print(f"{machine()}; {options.runs:,} runs a cell, seed {options.seed}\n")
    for name in options.parts or parts:
        parts[name](options)


if __name__ == "__main__":
    main()
