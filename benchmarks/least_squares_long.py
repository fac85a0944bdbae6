"""Time, memory and exactness of the least-squares fit on long supports.

python -m benchmarks.least_squares_long FILE [FILE ...] [--orders 2 3 4 5 6]

Each file is an abundance table. List the shortest first: the memory shown is the peak so far.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import kmono_jax as km
from benchmarks.harness import machine, peak_megabytes, print_table, seconds
from kmono_jax.reference.least_squares import exact_gap


def tail_error(counts: np.ndarray, fit: km.FitResult) -> float:
    """The worst failure of the optimality conditions at any knot, relative to that knot's own <Q_l, p>.

    The gap is ruled by the first cells, and would hide a poor fit of a tail a billion times smaller.
    """
    size = 2 * len(fit.pmf)
    p = np.zeros(size, np.longdouble)
    masses = np.prod([np.arange(size, dtype=np.longdouble) / i + 1 for i in range(1, fit.k + 1)], axis=0)
    p[fit.knots] = fit.knot_weights / masses[fit.knots]
    for _ in range(fit.k):
        p = np.cumsum(p[::-1])[::-1]
    sums = np.stack([p, p - np.pad(counts, (0, size - len(counts))).astype(np.longdouble) / counts.sum()])
    for _ in range(fit.k):
        sums = np.cumsum(sums, axis=1)
    scale, gradient = sums / masses
    errors = (gradient[fit.knots[-1]] - gradient) / scale
    return float(max(errors.max(), np.abs(errors[fit.knots]).max()))


def rows(path: Path, orders: list[int]) -> Iterator[list[str]]:
    """The fits all come before their checks, whose memory is not the solver's."""
    counts = next(iter(km.read_abundances(path).values())).cells()
    first, _ = seconds(partial(km.fit_monotone, counts, orders[0]))
    fits = [seconds(partial(km.fit_monotone, counts, k)) for k in orders]
    compiling, memory = max(first - fits[0][0], 0), peak_megabytes()
    for time, fit in fits:
        exact = exact_gap(counts, fit.k, fit.knots, fit.knot_weights, 2 * len(fit.pmf))
        yield [
            f"{path.stem}, {len(counts):,} cells",
            f"{fit.k}",
            f"{time:.2f}",
            f"{compiling:.0f}",
            f"{memory:.0f}",
            f"{len(fit.knots)}",
            f"{fit.knots[-1]:,}",
            "yes" if fit.converged else "NO",
            f"{fit.gap:.0e}",
            f"{exact:.0e}",
            f"{tail_error(counts, fit):.0e}",
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--orders", nargs="+", type=int, default=[2, 3, 4, 5, 6])
    arguments = parser.parse_args()
    print(machine(), "\n")
    header = ["data", "k", "warm, s", "compiling, s", "peak MB", "knots", "last knot", "certified", "gap"]
    header += ["gap in integers", "relative error of the conditions"]
    print_table(header, (row for path in arguments.files for row in rows(path, arguments.orders)))


if __name__ == "__main__":
    main()
