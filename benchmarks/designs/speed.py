"""Clustered tests against a NumPy and SciPy loop, and a histogram of many rows: python -m benchmarks.designs.speed"""

import time
import tracemalloc

import numpy as np

import kmono_jax as km
from benchmarks.designs.samples import Design
from benchmarks.harness import machine, print_table, seconds, timed
from kmono_jax.reference import cone, designs

SAMPLES, CLUSTERS, CELLS, K = 10_000, 100, 16, 2
LITERAL = {"cone": cone.cone_test, "cox_shi": cone.cox_shi}


def against_a_loop(method: str, totals: np.ndarray) -> list[str]:
    """Both sides start from the cluster totals."""
    ours = timed(lambda: km.shape_test(km.Histogram.from_clusters(totals), K, method=method).pvalue)
    loop, expected = seconds(lambda: [LITERAL[method](designs.clustered(one), K).pvalue for one in totals])
    figures = f"{ours.compiling:.1f} s", f"{ours.warm:.2f} s", f"{loop:.1f} s", f"{loop / ours.warm:.0f}"
    return [method, *figures, f"{np.max(abs(ours.result - expected)):.0e}"]


def many_rows(cells: int, rows: int = 10**7, clusters: int = 10**6) -> list[str]:
    rng = np.random.default_rng(0)
    values, weights, cluster = rng.exponential(size=rows), rng.lognormal(size=rows), rng.integers(clusters, size=rows)
    tracemalloc.start()
    start = time.perf_counter()
    km.histogram(values, cells, (0, 5), weights=weights, clusters=cluster, strata=cluster % 1000)
    elapsed, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [str(cells), f"{elapsed:.1f} s", f"{peak / 1e6:,.0f} MB"]


def main() -> None:
    print(f"{machine()}\n\n{SAMPLES:,} samples of {CLUSTERS} clusters and {CELLS} cells, at k = {K}:\n")
    design = Design("dirichlet", CLUSTERS, 20, 0.5, 0.4)
    totals = design.draw(np.random.default_rng(0), km.spline(K, CELLS - 1), SAMPLES)
    header = ["method", "compiling", "ours", "loop", "ratio", "largest difference in p"]
    print_table(header, (against_a_loop(method, totals) for method in LITERAL))
    print("Ten million weighted rows in a million clusters and 1,000 strata:\n")
    print_table(["cells", "time", "peak memory"], map(many_rows, (20, 500)))


if __name__ == "__main__":
    main()
