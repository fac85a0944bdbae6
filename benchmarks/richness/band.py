"""How often the curve's band holds. `python -m benchmarks.richness.band --populations FILE ... --sites FILE ...`.

Up to the sample's size the truth is the population's mean curve. Beyond, it is the classes of the same sample, grown.
"""

import argparse
from collections.abc import Iterable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import kmono_jax as km
from benchmarks.harness import print_table
from benchmarks.richness.populations import read_populations, read_site_tables, seeded

MULTIPLES, REPEATS = np.array([0.1, 0.5, 1, 2, 4]), 100
DOMINATED = {
    "six classes": np.array([3100, 900, 40, 2, 1, 1]),
    "a geometric series": np.ceil(4000 * 0.3 ** np.arange(12) * 100),
    "one class and a rare tail": np.array([100_000, *[10] * 40]),
    "two classes and a long tail": np.array([60_000, 30_000, *np.ceil(200 / np.arange(1, 201))]),
}


def held(samples: list[km.Abundances], sizes: np.ndarray, truths: list[np.ndarray], **options) -> pd.Series:
    curves = km.rarefy(samples, sizes, **options)
    lower, upper = (np.array([getattr(curve, end) for curve in curves.values()]) for end in ("lower", "upper"))
    truths = np.array(truths)[list(map(int, curves))]
    return pd.Series(100 * np.mean((lower - 1e-9 <= truths) & (truths <= upper + 1e-9), axis=0), MULTIPLES)


def of_individuals(population: np.ndarray, size: int, generator: np.random.Generator, *, replace: bool) -> pd.Series:
    sizes, everyone = np.ceil(MULTIPLES * size).astype(int), int(population.sum())
    if replace:
        means = np.sum(1 - (1 - population / everyone) ** sizes[:, None], axis=1)
    else:
        abundances, classes = np.unique(population, return_counts=True)
        means = stats.hypergeom.sf(0, everyone, abundances, sizes[:, None]) @ classes
    owner = np.repeat(np.arange(len(population)), population.astype(int))
    samples, truths = [], []
    for _ in range(REPEATS):
        drawn = generator.choice(owner, sizes[-1], replace=replace)
        samples.append(km.Abundances.from_counts(np.bincount(drawn[:size])))
        truths.append(np.where(sizes <= size, means, [np.count_nonzero(np.bincount(drawn[:m])) for m in sizes]))
    return held(samples, sizes, truths, population=None if replace else everyone)


def of_sites(table: np.ndarray, generator: np.random.Generator) -> pd.Series:
    size = max(len(table) // 5, 4)
    sizes = np.ceil(MULTIPLES * size).astype(int)
    means = np.sum(1 - (1 - table.mean(axis=0)) ** sizes[:, None], axis=1)
    samples, truths = [], []
    for _ in range(REPEATS):
        drawn = table[generator.choice(len(table), sizes[-1])]
        samples.append(km.Abundances.from_counts(drawn[:size].sum(axis=0), occasions=size))
        truths.append(np.where(sizes <= size, means, [drawn[:m].any(axis=0).sum() for m in sizes]))
    return held(samples, sizes, truths)


def line(name: str, runs: Iterable[pd.Series]) -> list[str]:
    return [name, *(f"{share:.1f}" for share in pd.DataFrame(runs).mean())]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", nargs="*", default=[])
    parser.add_argument("--sites", nargs="*", default=[])
    given, generator = parser.parse_args(), seeded()
    individuals = partial(of_individuals, generator=generator)
    lines = [
        line(name, (individuals(population, size, replace=True) for size in (200, 1000, 4000) for _ in range(3)))
        for name, population in DOMINATED.items()
    ]
    populations = read_populations(given.populations).values()
    for name, replace in (("real, with replacement", True), ("real, with a fraction", False)):
        lines.append(
            line(name, (individuals(one, min(one.sum() // 5, 20_000), replace=replace) for one in populations))
        )
    lines.append(line("real sites", (of_sites(table, generator) for table in read_site_tables(given.sites).values())))
    print_table(["band holds, %", *(f"{multiple:g} n" for multiple in MULTIPLES)], lines)
