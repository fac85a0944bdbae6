"""The level and power of each method on clustered samples: python -m benchmarks.designs.level [RUNS]

The level is measured on designs drawn at random. The corrections were chosen on eleven others, all of them Dirichlet.
"""

import sys
import warnings
from itertools import product

import numpy as np
from scipy import stats

import kmono_jax as km
from benchmarks.designs.samples import KINDS, Design, random_design
from benchmarks.harness import machine, print_table

METHODS = ("cone", "combined", "p1", "p2", "cox_shi")
CLUSTERS, CELLS = (30, 100, 300), (5, 14, 30)
IGNORING = "cone, ignoring the design"


def rates(totals: np.ndarray, k: int, truncated: bool) -> dict[str, float]:
    data = km.Histogram.from_clusters(totals, truncated)
    results = {name: km.monotonicity_test(data, k, method=name, draws=2000) for name in METHODS}
    results[IGNORING] = km.monotonicity_test(np.rint(data.counts), k, method="cone", truncated=truncated)
    if failed := {name: int(np.count_nonzero(one.status)) for name, one in results.items() if one.status.any()}:
        print(f"Failed, and counted as rejections: {failed}", file=sys.stderr)
    return {name: float(np.mean(one.reject | (one.status != 0))) for name, one in results.items()}


def levels(runs: int) -> list[tuple[Design, int, float, dict[str, float]]]:
    """Each null is a spline, on which all rows but one are zero; half of them are cut short and tested as truncated."""
    rng, found = np.random.default_rng(2026), []
    for clusters, cells, kind in product(CLUSTERS, CELLS, KINDS):
        for k in rng.permutation(4)[:2] + 1:
            design, truncated = random_design(rng, kind, clusters), bool(rng.integers(2))
            pmf = km.spline(k, cells - 1 + truncated * cells // 2)[:cells]
            totals = design.draw(rng, pmf / pmf.sum(), runs)
            effective = np.median(km.Histogram.from_clusters(totals).effective_clusters)
            found.append((design, cells, effective, rates(totals, k, truncated)))
            print(design, cells, k, truncated, found[-1][3], file=sys.stderr)
    return found


def powers(runs: int) -> list[list[str]]:
    rng, rows = np.random.default_rng(1), []
    bump, line = np.ones(30), np.arange(16.0, 0, -1)
    bump[14:16] *= 1.7
    cases = {
        "two of 30 flat cells raised by 70%, k = 1": (bump, 1, Design("dirichlet", 300, 20, 0.5, 0.7)),
        "a concave arc on 16 cells, k = 2": (line**0.7, 2, Design("households", 600, 3, 0.5, 0.4)),
        "a slow rise over 8 cells, k = 1": (np.linspace(1, 1.4, 8), 1, Design("tilted", 100, 15, 0.5, 0.4)),
    }
    for name, (pmf, k, design) in cases.items():
        found = rates(design.draw(rng, pmf / pmf.sum(), runs), k, False)
        rows.append([f"{name}; {design.clusters} clusters", *(f"{found[method]:.2f}" for method in METHODS)])
    return rows


def p_curves(runs: int) -> list[list[str]]:
    """Honest p-values, 20 a paper, whose statistics have a correlation of 0.3. One effect meets the ceilings."""
    rng, rows = np.random.default_rng(2), []
    for (name, effect), papers in product({"no effect": 0, "one effect of 2": 2}.items(), (50, 500)):
        paper = np.repeat(np.arange(papers), 20)
        shared, own = rng.normal(size=(runs, papers))[:, paper], rng.normal(size=(runs, len(paper)))
        pvalues = 2 * stats.norm.sf(abs(effect + 0.3**0.5 * shared + 0.7**0.5 * own))
        curves = [km.histogram(one, 15, (0, 0.15), clusters=paper, closed="right") for one in pvalues]
        results = [km.shape_test(curves, km.shapes.PCurve(), method=method) for method in ("cone", "cox_shi")]
        rows.append([name, papers, *(f"{np.mean(one.reject | (one.status != 0)):.3f}" for one in results)])
    return rows


def span(values: list[float]) -> str:
    return f"{np.median(values):.3f}, {max(values):.3f}"


def main(runs: int = 2000) -> None:
    warnings.simplefilter("ignore", km.KMonoWarning)
    found = levels(runs)
    print(f"{machine()}; {runs:,} runs a design, so a level has an error of {np.sqrt(0.05 * 0.95 / runs):.3f}\n")
    print(f"The median and the largest level over the {len(found) // len(CLUSTERS)} designs of each column:\n")
    by_clusters = [[rates for design, _, _, rates in found if design.clusters == count] for count in CLUSTERS]
    rows = ([name, *(span([one[name] for one in group]) for group in by_clusters)] for name in (*METHODS, IGNORING))
    print_table(["method", *(f"{count} clusters" for count in CLUSTERS)], rows)

    rows = []
    for low, high in (0, 5), (5, 20), (20, np.inf):
        group = [rates["cox_shi"] for _, cells, effective, rates in found if low <= effective / cells < high]
        rows.append([f"{low} to {high}", len(group), span(group)])
    print_table(["effective clusters a cell", "designs", "cox_shi"], rows)
    print_table(["power", *METHODS], powers(runs))
    print_table(["honest p-curves", "papers", "cone", "cox_shi"], p_curves(runs // 4))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
