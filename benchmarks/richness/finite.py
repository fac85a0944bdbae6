"""Samples without replacement from real populations. `python -m benchmarks.richness.finite FILE ...`, one a file."""

import sys

import numpy as np
import pandas as pd

import kmono_jax as km
from benchmarks.harness import print_table
from benchmarks.richness.populations import mean_and_error, read_populations, seeded

FRACTIONS, REPEATS = (0.01, 0.05, 0.2, 0.5, 0.8), 100
FEWEST_INDIVIDUALS = 10


def scores(name: str, population: np.ndarray, fraction: float, generator: np.random.Generator) -> pd.DataFrame:
    size, total = round(fraction * population.sum()), len(population)
    if size < FEWEST_INDIVIDUALS:
        return pd.DataFrame()
    samples = [
        km.Abundances.from_counts(generator.multivariate_hypergeometric(population, size)) for _ in range(REPEATS)
    ]
    frame = km.estimate_richness(samples, population=int(population.sum())).to_frame()
    ignoring = km.estimate_richness(samples[:10]).to_frame()["classes"]
    return pd.DataFrame(
        {
            "source": name,
            "error": abs(np.log(frame["classes"] / total)),
            "chao_lin": abs(np.log(frame["chao_lin"] / total)),
            "ignoring": abs(np.log(ignoring / total)),
            "holds": 100.0 * (frame["lower_bound"] <= total),
            "covers": 100.0 * ((frame["lower"] <= total) & (total <= frame["upper"])),
            "lower": frame["lower"] / total,
            "upper": frame["upper"] / total,
        }
    )


if __name__ == "__main__":
    populations, generator = read_populations(sys.argv[1:]), seeded()
    found = {q: pd.concat([scores(*item, q, generator) for item in populations.items()]) for q in FRACTIONS}
    print_table(
        ["fraction", "populations", "error", "Chao and Lin", "with no fraction given"],
        (
            [
                q,
                rows["source"].nunique(),
                mean_and_error(rows, "error"),
                *(f"{rows[c].mean():.3f}" for c in ("chao_lin", "ignoring")),
            ]
            for q, rows in found.items()
        ),
    )
    print_table(
        ["fraction", "bound holds, %", "interval covers, %", "worst population, %", "median interval / N"],
        (
            [
                q,
                f"{rows['holds'].mean():.1f}",
                mean_and_error(rows, "covers", ".1f"),
                f"{rows.groupby('source')['covers'].mean().min():.0f}",
                f"{rows['lower'].median():.2f} to {rows['upper'].median():.2f}",
            ]
            for q, rows in found.items()
        ),
    )
