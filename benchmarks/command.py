"""Time and memory of the whole `kmono` command, each run in a new process: `python -m benchmarks.command [sizes]`.

"Cold" starts from an empty compilation cache, and "warm" from the one that the cold run left. Times are CPU time.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from benchmarks.harness import machine, print_table
from benchmarks.reading import community, write_table

COMMAND = """
import sys
from benchmarks.harness import peak_megabytes
from kmono_jax.cli import main
try:
    main()
finally:
    print(peak_megabytes(), file=sys.stderr)
"""
SCRIPT = """
import kmono_jax as km
km.enable_cache()
data = km.example("drug_users")
print(km.{})
"""
BARE_JAX = "import jax; jax.devices()"
HEADER = ["cold, s", "warm, s", "times JAX's start", "warm peak, MB"]
ROUNDS = 15


class Run(NamedTuple):
    cpu: float
    megabytes: float
    printed: str


def run(script: str, arguments: Sequence[str], cache: str) -> Run:
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache, "KMONO_NO_CACHE": ""}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    command, before = [sys.executable, "-c", script, *arguments], os.times()
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment)
    after = os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return Run(cpu, float(done.stderr.split()[-1]) if script == COMMAND else 0, done.stdout)


def cold_and_warm(*arguments: str, script: str = COMMAND, rounds: int = 5) -> tuple[list[str], str]:
    """Warm runs take turns with a bare start of JAX, since a machine's speed drifts."""
    with tempfile.TemporaryDirectory() as cache:
        cold = run(script, arguments, cache)
        pairs = [(run(script, arguments, cache), run(BARE_JAX, [], cache)) for _ in range(rounds)]
    if any(warm.printed != cold.printed for warm, _ in pairs):
        raise RuntimeError(f"The cache changed the output of {' '.join(arguments) or script}.")
    seconds, ratio = median(warm.cpu for warm, _ in pairs), median(warm.cpu / bare.cpu for warm, bare in pairs)
    peak = f"{pairs[0][0].megabytes:.0f}" if script == COMMAND else ""
    return [f"{cold.cpu:.1f}", f"{seconds:.2f}", f"{ratio:.2f}", peak], cold.printed


def start_up_rows() -> Iterator[list[str]]:
    for line in ("richness drug_users", "test drug_users", "fit drug_users -k 4", "power poisson:h=3"):
        yield [f"`kmono {line}`", *cold_and_warm(*line.split(), rounds=ROUNDS)[0]]
    for call in ("estimate_richness(data)", "estimate_degree(data)", "fit_monotone(data, 4)"):
        yield [f"a script: `km.{call}`", *cold_and_warm(script=SCRIPT.format(call), rounds=ROUNDS)[0]]


def size_rows(path: Path) -> Iterator[list[str]]:
    """The last column counts the samples whose estimate at k = 1 is exactly D + S_1."""
    for largest in (100, 10**12):
        path.write_text(f"abundance,classes\n1,500\n2,200\n3,90\n{largest},1\n")
        figures, printed = cold_and_warm("richness", str(path), "--json")
        yield [f"one sample, largest abundance {largest:,}", *figures, exact(printed, [791 + 500])]
    for samples, classes in ((100, 5_000), (1_000, 5_000), (1_000, 50_000)):
        counts = community(samples, classes)
        write_table(path, counts, "columns", "")
        figures, printed = cold_and_warm("richness", str(path), "--samples-in", "columns", "--json")
        expected = (counts > 0).sum(axis=1) + (counts == 1).sum(axis=1)
        yield [f"{samples:,} samples by {classes:,} classes", *figures, exact(printed, expected.tolist())]


def exact(printed: str, expected: list[int]) -> str:
    found = [sample["table"][0]["estimate"] for sample in json.loads(printed)]
    return f"{sum(got == want for got, want in zip(found, expected, strict=True)):,} of {len(expected):,}"


def main(part: str = "start-up") -> None:
    print(machine(), end="\n\n")
    if part != "sizes":
        print_table(["command", *HEADER], start_up_rows())
        return
    with tempfile.TemporaryDirectory() as folder:
        print_table(["`kmono richness` on", *HEADER, "exact"], size_rows(Path(folder) / "table.txt"))


if __name__ == "__main__":
    main(*sys.argv[1:])
