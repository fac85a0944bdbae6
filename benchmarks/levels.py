"""The worst level that `worst_level` finds for each test, order and sample size.

Name methods, or "long", to run only those.
"""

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


def long_row(size: int) -> list[str]:
    found = [km.worst_level(method, 1, size=size, cells=64, replicates=REPLICATES) for method in ("p1", "p2")]
    return [f"{size:,}", *(f"{one.level:.3f}" for one in found), f"`{found[1].where}`"]


def main() -> None:
    for method in sys.argv[1:] or [*METHODS, "long"]:
        print(method)
        if method == "long":
            print_table(["observations", "P1", "P2", "P2's worst is at"], map(long_row, (30, 100, 300, 1000)))
            continue
        header = ["observations", *(f"k = {k}" for k in ORDERS), "the worst is at", "failures"]
        print_table(header, (row(method, size) for size in SIZES))


if __name__ == "__main__":
    main()
