"""The worst level that `worst_level` finds for each test, order and sample size. Name methods to run only those."""

import sys

import kmono_jax as km
from benchmarks.harness import print_table

METHODS = ["p1", "p2", "cone", "combined"]
ORDERS, SIZES = (1, 2, 4), (10, 20, 30, 50, 100, 300)
CELLS, REPLICATES = 14, 20_000


def row(method: str, size: int) -> list[str]:
    found = [km.worst_level(method, k, size=size, cells=CELLS, replicates=REPLICATES) for k in ORDERS]
    worst = max(found, key=lambda one: one.level)
    failures = sum(one.failures for one in found)
    return [f"{size:,}", *(f"{one.level:.3f}" for one in found), f"`{worst.where}`", str(failures)]


def main() -> None:
    for method in sys.argv[1:] or METHODS:
        print(method)
        header = ["observations", *(f"k = {k}" for k in ORDERS), "the worst is at", "failures"]
        print_table(header, (row(method, size) for size in SIZES))


if __name__ == "__main__":
    main()
