"""What the measurements of fits share."""

import argparse
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import machine, print_table

Table = Iterator[list[str]]  # the heading, and then the rows


def normalized(values: np.ndarray) -> np.ndarray:
    return values / values.sum()


def main(description: str | None, *tables: Callable[[], Table]) -> None:
    """Print the tables that the command line names, or all."""
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tables", nargs="*", default=list(by_name))
    names = parser.parse_args().tables
    print(machine(), "\n")
    for name in names:
        rows = by_name[name]()
        print_table(next(rows), rows)
