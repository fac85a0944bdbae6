"""Time the checkout, the release and a NumPy or SciPy peer in turns, and print tables: `make bench`.

Each side has a process of its own, with no compilation cache. A ratio is the median over the rounds.
The last table compares with the release, and a warm path that takes over 15% more CPU time fails the run.
"""

import argparse
import multiprocessing
import os
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.harness import machine, peak_megabytes, print_table
from benchmarks.speed.accuracy import Run, largest_change

MOST_SLOWDOWN = 1.15
# The manual shows all but the last.
TABLES = [
    ["µs each", "CPU µs each", "peer", "times as fast", "in CPU time"],
    ["accuracy against the peer"],
    ["compiling, s", "peak MB", "ten times the batch: peak MB", "time each"],
    ["seconds", "CPU seconds"],
    ["our time over the release's (range)", "in CPU seconds", "the release's compiling, s", "largest change"],
]
Row = dict[str, str]  # by column


def process_for(package: Path) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _import_from, (package,))


def _import_from(package: Path) -> None:
    sys.path.insert(0, str(package))
    import kmono_jax

    if Path(kmono_jax.__file__).parents[1] != package:
        raise ImportError(f"There is no kmono_jax in {package}; `make bench` installs the release.")


@cache
def _prepared(name: str, side: str, times: int) -> tuple[Callable[[], Any], int]:
    from benchmarks.speed.paths import FIRST_CALLS, PATHS

    if name in FIRST_CALLS:
        return FIRST_CALLS[name], 1
    path = PATHS[name]
    count = times * (path.peer_count if side == "peer" else path.count)
    return (path.peer if side == "peer" else path.ours)(count), count


def run(name: str, side: str, times: int = 1) -> Run:
    """Results are NumPy values, so the call has waited for the device."""
    call, count = _prepared(name, side, times)
    wall, cpu = time.perf_counter(), time.process_time()
    result = call()
    return Run(time.perf_counter() - wall, time.process_time() - cpu, count, result, peak_megabytes())


def ratios(ours: list[Run], others: list[Run], clock: str) -> list[float]:
    pairs = zip(ours, others, strict=True)
    return [getattr(other, clock) / other.count / (getattr(mine, clock) / mine.count) for mine, other in pairs]


def shown(number: float) -> str:
    return f"{number:,.0f}" if number >= 20 else f"{number:.1f}" if number >= 3 else f"{number:.2f}"


def against_the_release(ours: list[Run], release: list[Run]) -> Row:
    wall = ratios(release, ours, "wall")
    return {
        "our time over the release's (range)": f"{median(wall):.2f} ({min(wall):.2f} to {max(wall):.2f})",
        "in CPU seconds": f"{median(ratios(release, ours, 'cpu')):.2f}",
    }


def path_row(name: str, packages: dict[str, Path], rounds: int) -> Row:
    from benchmarks.speed.paths import PATHS

    path = PATHS[name]
    with ExitStack() as stack:
        pools = {side: stack.enter_context(process_for(package)) for side, package in packages.items()}
        if path.peer:
            pools["peer"] = pools["release"]
        first, *turns = [
            {side: pool.submit(run, name, side).result() for side, pool in pools.items()} for _ in range(rounds + 1)
        ]
        larger = [pools["ours"].submit(run, name, "ours", 10).result() for _ in range(2)][-1]
    runs = {side: [turn[side] for turn in turns] for side in pools}
    ours, warm = runs["ours"], {side: median(one.wall for one in runs[side]) for side in pools}
    row = {
        "µs each": shown(warm["ours"] / path.count * 1e6),
        "CPU µs each": shown(median(one.cpu for one in ours) / path.count * 1e6),
        "compiling, s": f"{first['ours'].wall - warm['ours']:.1f}",
        "peak MB": f"{ours[-1].megabytes:,.0f}",
        "ten times the batch: peak MB": f"{larger.megabytes:,.0f}",
        "time each": f"{larger.wall / warm['ours'] / 10:.2f}",
        **against_the_release(ours, runs["release"]),
        "the release's compiling, s": f"{first['release'].wall - warm['release']:.1f}",
        "largest change": f"{largest_change(first['ours'], first['release']):.0e}",
    }
    if path.accuracy:
        row["peer"] = path.peer_name
        row["times as fast"] = shown(median(ratios(ours, runs["peer"], "wall")))
        row["in CPU time"] = shown(median(ratios(ours, runs["peer"], "cpu")))
        row["accuracy against the peer"] = path.accuracy(first["ours"], first["peer"])
    return row


def first_call_row(name: str, packages: dict[str, Path], rounds: int) -> Row:
    runs: dict[str, list[Run]] = {side: [] for side in packages}
    for _ in range(rounds):
        for side, package in packages.items():
            with process_for(package) as pool:
                runs[side].append(pool.submit(run, name, side).result())
    return {
        "seconds": f"{median(one.wall for one in runs['ours']):.1f}",
        "CPU seconds": f"{median(one.cpu for one in runs['ours']):.1f}",
        **against_the_release(runs["ours"], runs["release"]),
    }


def measured(words: list[str], packages: dict[str, Path], rounds: int) -> dict[str, Row]:
    from benchmarks.speed.paths import FIRST_CALLS, PATHS

    rows = {}
    for names, prefix, row_of in ((PATHS, "", path_row), (FIRST_CALLS, "first call: ", first_call_row)):
        for name in names:
            if any(word in prefix + name for word in words):
                print(prefix + name, file=sys.stderr)
                rows[prefix + name] = row_of(name, packages, rounds)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="the folder into which the release was installed")
    parser.add_argument("words", nargs="*", help="time only the paths whose names hold one of these")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    os.environ.update(JAX_ENABLE_COMPILATION_CACHE="false", PYTHONWARNINGS="ignore", OPENBLAS_NUM_THREADS="1")
    packages = {"ours": Path(__file__).resolve().parents[2], "release": options.release.resolve()}
    print(machine(), end="\n\n")
    rows = measured(options.words or [""], packages, options.rounds)
    for columns in TABLES:
        filled = {name: row for name, row in rows.items() if columns[0] in row}
        print_table(["path", *columns], ([name, *(row.get(x, "") for x in columns)] for name, row in filled.items()))
    slower = [name for name, row in rows.items() if "µs each" in row and float(row["in CPU seconds"]) > MOST_SLOWDOWN]
    sys.exit(f"Slower than the release: {'; '.join(slower)}." if slower else 0)


if __name__ == "__main__":
    main()
