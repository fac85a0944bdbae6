"""Compile the product's programs for an 80 GB and a 16 GB card, and count their waits: `make gpu-check`.

It fails if a program does not compile, passes its memory budget or has float64 in float32, or if a target is missed.
Nothing runs on a GPU.
"""

import argparse
import itertools
import multiprocessing
import os
import sys
import traceback
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import jax

from benchmarks.gpu.cards import LARGE, SMALL, Card
from benchmarks.gpu.case import Case, Support, all_cases, supports
from benchmarks.gpu.programs import Program, intercept, programs_of, waits_of
from benchmarks.gpu.waits import run_counting
from benchmarks.harness import print_table
from kmono_jax.runtime.padding import bucket


def settings_of(case: Case, short: Support, long: Support) -> Iterator[tuple[Card, Support, str]]:
    """Each card, support and dtype, less those that the product refuses."""
    for card, support, dtype in itertools.product((LARGE, SMALL), (short, long), case.dtypes):
        if not (case.cone and support is long and dtype == "float32"):
            yield card, support, dtype


def check(name: str) -> tuple[list[str], list[str]]:
    """A case's row of the table, and its faults."""
    try:
        return _check(name)
    except Exception:
        print(trace := traceback.format_exc(), file=sys.stderr)
        return [name, "failed"], [f"{name}: {trace.splitlines()[-1]}"]


def _check(name: str) -> tuple[list[str], list[str]]:
    case, (short, long), faults = all_cases()[name], supports(), []
    found: dict[tuple[Card, str, str], list[Program]] = {}
    for card, support, dtype in settings_of(case, short, long):
        where = f"{name}; {card.name}; {support.name}; {dtype}"
        programs = programs_of(partial(case.run, support, case.compiled_on(support), dtype=dtype), card)
        found[card, support.name, dtype] = programs
        faults += [f"{where}: {fault}" for fault in faults_of(programs, card, dtype)]
        if support is short and at_once(programs) < case.least_at_once:
            faults.append(f"{where}: only {at_once(programs):,} data sets run at once")

    def largest_share(card: Card) -> str:
        memory = max(x.memory for (where, *_), programs in found.items() if where == card for x in programs)
        return f"{memory / 1e9:.1f} ({memory / card.device().budget:.0%})"

    usual = found[LARGE, short.name, "float64"]
    a_million, counted_on = waits_a_million(case, short, at_once(usual))
    if a_million > case.most_waits:
        faults.append(f"{name}: {a_million:,.0f} waits for each million data sets")
    row = [name, f"{at_once(usual):,}", f"{at_once(found[SMALL, long.name, 'float64']):,}"]
    row += [f"{sum(x.fusions for x in usual)}", f"{sum(x.open_ended for x in usual)}"]
    return [
        *row,
        largest_share(LARGE),
        largest_share(SMALL),
        f"{a_million:,.0f}" if a_million >= 1 else "under 1",
        f"{counted_on:,}",
    ], faults


def faults_of(programs: list[Program], card: Card, dtype: str) -> list[str]:
    budget = card.device().budget
    return [
        *(["no program was compiled"] if not programs else []),
        *(f"{x.name} holds {x.memory:,} bytes, of a budget of {budget:,}" for x in programs if x.memory > budget),
        *(f"{x.name} has float64" for x in programs if x.has_float64 and dtype == "float32"),
    ]


def at_once(programs: list[Program]) -> int:
    return max(program.at_once for program in programs)


def waits_a_million(case: Case, support: Support, full: int) -> tuple[float, int]:
    """With the data sets that were run. A call too large for a CPU is shrunk, with all its chunks."""
    full = case.affordable if case.mixed else full
    scale = bucket(max(full // case.affordable, 1), least=1)
    waits = waits_of(partial(case.run, support, full // scale, dtype="float64"), LARGE, scale, not case.mixed)
    return waits * 1e6 / full, full // scale


def check_the_counter() -> None:
    def collatz(state: jax.Array) -> jax.Array:
        return jax.lax.cond(state % 2 == 0, lambda: state // 2, lambda: 3 * state + 1)

    def twice() -> jax.Array:
        return jax.lax.map(partial(jax.lax.while_loop, lambda state: state > 1, collatz), jax.numpy.array([6, 16]))

    # 6 takes 8 steps to reach 1, and 16 takes 4. Each step has a conditional, and each loop one more test than steps.
    if (waits := run_counting(twice)[1]) != 2 * (8 + 4) + 2:
        sys.exit(f"The counter of waits gives {waits} for a program with 26.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="check only the cases whose names hold one of these")
    parser.add_argument("--processes", type=int, default=min(os.cpu_count() or 1, 4))
    options = parser.parse_args()
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    names = [name for name in all_cases() if any(word in name for word in options.words or [""])]
    check_the_counter()
    header = ["call", "at once, 80 GB, 16 cells", "at once, 16 GB, 1,000 cells", "fusions", "open loops"]
    header += ["most GB of 80 (of budget)", "most GB of 16 (of budget)", "waits a million", "counted on"]
    faults: list[str] = []
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(options.processes, context, intercept) as pool:
        print_table(header, (faults.extend(more) or row for row, more in pool.map(check, names)))
    sys.exit("\n".join(faults) or 0)


if __name__ == "__main__":
    main()
