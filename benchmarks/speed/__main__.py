"""Time the package against its peers, against a release, or at ten times the batch.

A worker never imports a `__main__.py`, so this one may import the package before the worker has chosen its copy.
"""

import argparse
import platform
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

from benchmarks.harness import machine, print_table
from benchmarks.speed import compare, growth, release, report
from benchmarks.speed.paths import PATHS, SMALL_CALLS
from benchmarks.speed.timing import CHECKOUT, worker
from kmono_jax.cli.doctor.machine import unused_gpu


def against_peers(options: argparse.Namespace) -> None:
    if options.manual and options.words:
        sys.exit("The manual shows every job, so give no words (ONLY=).")
    names = chosen(compare.PEERS, options.words)
    with worker(cpu_only=False) as process:
        hardware = process.submit(machine).result()
        if advice := process.submit(unused_gpu).result():
            print(advice, file=sys.stderr)

    rows = []
    with worker(cpu_only=True) as peers_process:
        for number, name in enumerate(names, 1):
            print(f"{number} of {len(names)}: {name}", file=sys.stderr)
            rows += compare.rows_of(name, peers_process)

    table, figure = report.write(rows, hardware, CHECKOUT / "build" / "bench")
    print(f"\n{report.markdown(rows, hardware)}\nWrote {table} and {figure}.")
    if missing := sorted({row.peer for row in rows if row.ratio is None}):
        print(f'Not installed: {", ".join(missing)}. Run pip install ".[bench]" to compare with every peer.')
    if options.manual and missing:
        sys.exit("The manual is unchanged, as it shows every peer.")
    if options.manual:
        report.put_in_manual(table, figure)
        print(f"Wrote {report.PAGE} and {report.PAGE_FIGURE}.")


def against_a_release(options: argparse.Namespace) -> None:
    names = chosen([name for name, path in PATHS.items() if path.in_release], options.words)
    check(names, release.HEADER, partial(release.checked, release=options.folder.resolve()))


def at_ten_times(options: argparse.Namespace) -> None:
    if platform.libc_ver()[0] != "glibc":
        sys.exit("Measuring a call's memory needs Linux with glibc.")
    check(chosen([name for name in PATHS if name not in SMALL_CALLS], options.words), growth.HEADER, growth.checked)


def check(names: Sequence[str], header: Sequence[str], checked: Callable[[str], tuple[list[str], bool]]) -> None:
    """Print each path's row as it comes, and end in an error if any fails."""
    failed = []

    def rows() -> Iterator[list[str]]:
        for name in names:
            row, passes = checked(name)
            if not passes:
                failed.append(name)
            yield row

    with worker(cpu_only=True) as process:
        print(process.submit(machine).result(), end="\n\n")
    print_table(header, rows())
    if failed:
        sys.exit(f"Failed: {'; '.join(failed)}.")


def chosen(names: Iterable[str], words: Sequence[str]) -> list[str]:
    names = list(names)
    for word in words:
        if not any(word.lower() in name.lower() for name in names):
            sys.exit(f"No job's name holds {word!r}. The jobs are: {'; '.join(names)}.")
    return [name for name in names if not words or any(word.lower() in name.lower() for word in words)]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__.splitlines()[0])
    commands = parser.add_subparsers(required=True)

    peers_command = commands.add_parser("peers", help=compare.__doc__)
    peers_command.add_argument("--manual", action="store_true", help="also put the table and the figure in the manual")
    peers_command.set_defaults(run=against_peers)

    release_command = commands.add_parser("release", help=release.__doc__.replace("%", "%%"))
    release_command.add_argument("folder", type=Path, help="the one into which the release was installed")
    release_command.set_defaults(run=against_a_release)

    growth_command = commands.add_parser("growth", help=growth.__doc__)
    growth_command.set_defaults(run=at_ten_times)

    for command in (peers_command, release_command, growth_command):
        command.add_argument("words", nargs="*", help="time only the jobs whose names hold one of these")
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
