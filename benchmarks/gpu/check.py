"""Compile the product's programs for an 80 GB and a 16 GB card, and count their waits: `make gpu-check`.

It fails if a program does not compile, passes its memory budget, has float64 in float32, has a TF32 product or decides
on an inexact quotient, or if a target is missed. Nothing runs on a GPU.
"""

import argparse
import itertools
import multiprocessing
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

from benchmarks.gpu.cards import LARGE, SMALL, Card
from benchmarks.gpu.case import Case, Support, all_cases, supports
from benchmarks.gpu.programs import Program, faults_of, programs_of, waits_of
from benchmarks.gpu.self_checks import blind_spots
from benchmarks.harness import print_table
from kmono_jax.runtime.padding import bucket

MEMORY = ["at once, 80 GB, 16 cells", "at once, 16 GB, 1,000 cells", "most GB of 80", "most GB of 16"]
WAITS = ["fusions", "open loops", "waits a million", "counted on"]
QUICK = ["dtype", "programs", "fusions"]


class Report(NamedTuple):
    name: str
    cells: dict[str, str]
    faults: list[str]


def compiled_for(name: str, card: Card, support: Support, dtype: str) -> tuple[list[Program], list[str]]:
    """A call's programs in one setting, and their faults."""
    case = all_cases()[name]
    programs = programs_of(partial(case.run, support, case.compiled_on(support), dtype=dtype), card)
    faults = faults_of(programs, card, dtype)
    if support.name == supports()[0].name and at_once(programs) < case.least_at_once:
        faults.append(f"only {at_once(programs):,} data sets run at once")
    return programs, [f"{name}; {card.name}; {support.name}; {dtype}: {fault}" for fault in faults]


def in_one_setting(name: str) -> Report:
    """The smaller card, the short support and the narrowest dtype."""
    dtype = min(all_cases()[name].dtypes)
    programs, faults = compiled_for(name, SMALL, supports()[0], dtype)
    cells = [dtype, f"{len(programs)}", f"{sum(program.fusions for program in programs)}"]
    return Report(name, dict(zip(QUICK, cells, strict=True)), faults)


def settings_of(case: Case, short: Support, long: Support) -> Iterator[tuple[Card, Support, str]]:
    """Each card, support and dtype, less those that the product refuses."""
    for card, support, dtype in itertools.product((LARGE, SMALL), (short, long), case.dtypes):
        if not (case.cone and support is long and dtype == "float32"):
            yield card, support, dtype


def in_every_setting(name: str) -> Report:
    case, (short, long), faults = all_cases()[name], supports(), []
    found: dict[tuple[Card, str, str], list[Program]] = {}
    for card, support, dtype in settings_of(case, short, long):
        found[card, support.name, dtype], more = compiled_for(name, card, support, dtype)
        faults += more

    def most_memory(card: Card) -> str:
        memory = max(x.memory for (where, *_), programs in found.items() if where == card for x in programs)
        return f"{memory / 1e9:.1f} ({memory / card.device().budget:.0%})"

    usual = found[LARGE, short.name, "float64"]
    a_million, counted_on = waits_a_million(case, short, at_once(usual))
    if a_million > case.most_waits:
        faults.append(f"{name}: {a_million:,.0f} waits for each million data sets")
    cells = [
        f"{at_once(usual):,}",
        f"{at_once(found[SMALL, long.name, 'float64']):,}",
        most_memory(LARGE),
        most_memory(SMALL),
        f"{sum(program.fusions for program in usual)}",
        f"{sum(program.open_ended for program in usual)}",
        f"{a_million:,.0f}" if a_million >= 1 else "under 1",
        f"{counted_on:,}",
    ]
    return Report(name, dict(zip(MEMORY + WAITS, cells, strict=True)), faults)


def at_once(programs: list[Program]) -> int:
    return max((program.at_once for program in programs), default=0)


def waits_a_million(case: Case, support: Support, full: int) -> tuple[float, int]:
    """With the data sets that were run. A call too large for a CPU is shrunk, with all its chunks."""
    full = case.affordable if case.mixed else full
    scale = bucket(max(full // case.affordable, 1), least=1)
    waits = waits_of(partial(case.run, support, full // scale, dtype="float64"), LARGE, scale, not case.mixed)
    return waits * 1e6 / full, full // scale


def reported(check: Callable[[str], Report], name: str) -> Report:
    """A call that raises is a fault, and does not stop the others."""
    try:
        return check(name)
    except Exception:
        print(trace := traceback.format_exc(), file=sys.stderr)
        return Report(name, {}, [f"{name}: {trace.splitlines()[-1]}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="check only the cases whose names hold one of these")
    parser.add_argument("--quick", action="store_true", help="compile each call in one setting, and count no waits")
    parser.add_argument("--processes", type=int, default=min(os.cpu_count() or 1, 4))
    options = parser.parse_args()
    names = [name for name in all_cases() if any(word in name for word in options.words or [""])]
    if not names:
        sys.exit(f"No case has such a name. The cases are: {'; '.join(all_cases())}.")
    if unseen := list(blind_spots()):
        sys.exit("\n".join(unseen))
    check, tables = (in_one_setting, [QUICK]) if options.quick else (in_every_setting, [MEMORY, WAITS])
    with ProcessPoolExecutor(options.processes, multiprocessing.get_context("spawn")) as pool:
        reports = list(pool.map(partial(reported, check), names))
    for columns in tables:
        rows = ([report.name, *(report.cells.get(column, "failed") for column in columns)] for report in reports)
        print_table(["call", *columns], rows)
    sys.exit("\n".join(fault for report in reports for fault in report.faults) or 0)


if __name__ == "__main__":
    main()
