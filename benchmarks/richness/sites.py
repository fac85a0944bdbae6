"""Subsets of real sites, whose pooled total is known. `python -m benchmarks.richness.sites FILE ...`."""

import sys

import numpy as np
import pandas as pd

import kmono_jax as km
from benchmarks.harness import print_table
from benchmarks.richness.populations import mean_and_error, read_site_tables, seeded, some_sites

SHARES, REPEATS, FEWEST_SITES = (0.1, 0.25, 0.5, 0.75), 30, 3
RULES = {
    "poisson_mixture": "binomial mixture",
    "chao2": "Chao2",
    "jackknife1": "jackknife 1",
    "jackknife2": "jackknife 2",
}


def scores(name: str, table: np.ndarray, share: float, design: str, generator: np.random.Generator) -> pd.DataFrame:
    count, total = round(share * len(table)), table.any(axis=0).sum()
    if count < FEWEST_SITES:
        return pd.DataFrame()
    samples = [some_sites(table, count, generator, replace=design == "with replacement") for _ in range(REPEATS)]
    frame = km.estimate_richness(samples, population=len(table) if design == "fraction given" else None).to_frame()
    observed = frame["observed"].astype(float)
    rules = frame.columns.intersection(["classes", "chao_lin", *RULES])
    found = {rule: abs(np.log(frame[rule].fillna(observed) / total)) for rule in rules}
    found["holds"] = 100.0 * (frame["lower_bound"] <= total)
    found["covers"] = 100.0 * ((frame["lower"] <= total) & (total <= frame["upper"]))
    spread = frame["averaged"].std() or np.nan  # a table whose classes are all common has none
    found["stated"] = np.sqrt((frame["averaged_standard_error"] ** 2).mean()) / spread
    return pd.DataFrame(found).assign(source=name, share=share)


def print_design(design: str, rows: pd.DataFrame) -> None:
    others = {"chao_lin": "Chao and Lin"} if design == "fraction given" else RULES

    def line(share: object, part: pd.DataFrame) -> list[object]:
        errors = (f"{part[rule].mean():.3f}" for rule in others)
        return [
            share,
            mean_and_error(part, "classes"),
            *errors,
            *(f"{part[c].mean():.1f}" for c in ("holds", "covers")),
        ]

    header = [design, "ours", *others.values(), "bound holds, %", "interval covers, %"]
    print_table(header, [*(line(*group) for group in rows.groupby("share")), line("all", rows)])
    quartiles = rows.groupby("source")["stated"].median().quantile([0.25, 0.5, 0.75]).round(2).tolist()
    print(f"The stated standard error over the spread, quartiles over the tables: {quartiles}\n")


if __name__ == "__main__":
    tables, generator = read_site_tables(sys.argv[1:]), seeded()
    for design in ("without replacement", "with replacement", "fraction given"):
        parts = [scores(name, table, share, design, generator) for name, table in tables.items() for share in SHARES]
        print_design(design, pd.concat(parts))
