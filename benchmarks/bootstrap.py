"""The bootstrap tests: `speed` beside NumPy, `level` on the paper's nulls, and `power` beside P1 and P2."""

import argparse
from functools import partial

import numpy as np

import kmono_jax as km
from benchmarks.harness import machine, print_table, timed
from benchmarks.numpy_baselines import bootstrap_rates
from benchmarks.power import ORDERS, SETTINGS, largest_z

METHODS = ["p1", "p1boot", "p2", "p2boot"]
SPLINE_SIZES = [1000, 5000, 30000]
NULLS = {
    "poisson": ({f"poisson:h={h}": h for h in range(1, 11)}, [1000, 5000]),
    **{f"spline{i}": ({f"spline{i}:h={h}": h for h in range(1, 7)}, SPLINE_SIZES) for i in (1, 2, 3)},
    "convex_null": ({"convex_null_1": 2, "convex_null_2": 2}, [500, 5000, 50000]),
}
ALTERNATIVES = [
    ("poisson:h=2", 1000, 3),
    ("poisson:h=5", 5000, 6),
    ("spline1:h=4", 1000, 5),
    ("spline2:h=2", 1000, 3),
    ("spline2:h=3", 5000, 4),
    ("spline3:h=4", 5000, 5),
    ("convex_alt_2", 50000, 2),
]


def rates(name: str, sizes: list[int], k: int, replicates: int) -> np.ndarray:
    """Indexed [size, method]."""
    study = km.power_study(name, sizes=sizes, ks=k, methods=METHODS, replicates=replicates, sequential=False)
    return study.rejection_rate[0, :, :, 0]


def level() -> None:
    def row(family: str) -> list[str]:
        models, sizes = NULLS[family]
        found = np.concatenate([rates(name, sizes, k, 5000) for name, k in models.items()])
        return [family, str(len(found)), *(f"{column.min():.3f} to {column.max():.3f}" for column in found.T)]

    print_table(["null models, k = h", "cells", *METHODS], map(row, NULLS))


def power() -> None:
    rows = (
        [name, size, k, *(f"{rate:.3f}" for rate in rates(name, [size], k, 5000)[0])] for name, size, k in ALTERNATIVES
    )
    print_table(["model", "d", "k", *METHODS], rows)


def speed(replicates: int = 1024) -> None:
    def row(name: str, size: int, method: str) -> list[str]:
        ks, rng = range(1, ORDERS + 1), np.random.default_rng(0)
        study = partial(km.power_study, name, sizes=size, ks=ks, methods=method, replicates=replicates)
        ours = timed(lambda: study(progress=False).rejection_rate[0, 0, 0], 2)
        theirs = timed(partial(bootstrap_rates, rng, km.model(name), size, ORDERS, replicates, method == "p2boot"), 2)
        return [
            f"{name}, d = {size}",
            method,
            *(f"{replicates * ORDERS / run.warm:,.0f}" for run in (ours, theirs)),
            f"{theirs.warm / ours.warm:.2f}",
            f"{ours.compiling:.1f}",
            f"{largest_z(ours.result, replicates, theirs.result, replicates):.1f}",
        ]

    header = ["setting", "method", "tests a second", "in NumPy", "ratio", "compiling, s", "largest z of 6 rates"]
    print_table(header, (row(*setting, method) for method in ("p1boot", "p2boot") for setting in SETTINGS))


if __name__ == "__main__":
    tables = {"speed": speed, "level": level, "power": power}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables, nargs="?", default="speed")
    print(machine(), "\n")
    tables[parser.parse_args().table]()
