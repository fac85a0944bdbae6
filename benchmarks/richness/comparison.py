"""The level and power of `compare_richness`. `python -m benchmarks.richness.comparison --populations FILE ...`.

Both samples come from one real population, or with `--sites FILE ...` from one table of sites. For the power, the
second comes from the population with a random third of its classes removed.
"""

import argparse
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import kmono_jax as km
from benchmarks.harness import print_table
from benchmarks.richness.populations import mean_and_error, read_populations, read_site_tables, seeded, some_sites

PAIRS = 20
# The first sample's depth over the second's, and whether to compare at the coverage of the doubled shallower one.
DESIGNS = {
    "equal depths": (1, False),
    "depths 4 to 1": (4, False),
    "depths 16 to 1": (16, False),
    "4 to 1, extrapolated": (4, True),
}

Draw = Callable[[int], km.Abundances]


def verdicts(first: Draw, second: Draw, size: int, depth: int, extrapolated: bool, **options) -> dict[str, float]:
    pair, coverage = (first(depth * size), second(size)), None
    if extrapolated:
        coverage = min(km.rarefy(pair[1], 2 * size).coverage[0], 0.9999)
    result = km.compare_richness(*pair, coverage=coverage, **options)
    return {"coverage": 100 * result.at_coverage.differ, "totals": 100 * bool(result.totals and result.totals.differ)}


def line(name: str, sources: dict[str, tuple[Draw, Draw, int, dict]], depth: int, extrapolated: bool) -> list[str]:
    rows = pd.DataFrame(
        {"source": source, **verdicts(first, second, size, depth, extrapolated, **options)}
        for source, (first, second, size, options) in sources.items()
        for _ in range(PAIRS)
    )
    return [name, str(len(rows)), *(mean_and_error(rows, measure, ".1f") for measure in ("coverage", "totals"))]


def individuals(population: np.ndarray, generator: np.random.Generator, size: int) -> km.Abundances:
    return km.Abundances.from_counts(generator.multinomial(size, population / population.sum()))


def without_replacement(population: np.ndarray, generator: np.random.Generator, size: int) -> km.Abundances:
    return km.Abundances.from_counts(generator.multivariate_hypergeometric(population, size))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", nargs="*", default=[])
    parser.add_argument("--sites", nargs="*", default=[])
    given, generator = parser.parse_args(), seeded()
    same, thinned, finite, sites = {}, {}, {}, {}
    for name, population in read_populations(given.populations).items():
        size, everyone = int(np.clip(population.sum() // 5, 50, 5000)), int(population.sum())
        draw, fewer = partial(individuals, population, generator), population[generator.random(len(population)) < 2 / 3]
        same[name], thinned[name] = (draw, draw, size, {}), (draw, partial(individuals, fewer, generator), size, {})
        draw = partial(without_replacement, population, generator)
        finite[name] = draw, draw, everyone // 5, {"population": everyone}
    for name, table in read_site_tables(given.sites).items():
        draw = partial(some_sites, table, generator=generator, replace=True)
        sites[name] = draw, draw, int(np.clip(len(table) // 5, 5, 40)), {}
    lines = []
    if same:
        lines += [line(name, same, *design) for name, design in DESIGNS.items()]
        lines.append(line("fractions 0.8 and 0.2", finite, 4, False))
    if sites:
        lines += [line(f"sites, {name}", sites, *DESIGNS[name]) for name in ("equal depths", "depths 4 to 1")]
    if same:
        lines.append(line("power: a third of the classes removed", thinned, 1, False))
    print_table(["called different, %", "pairs", "at equal coverage", "totals"], lines)
