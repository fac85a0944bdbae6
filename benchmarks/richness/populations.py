"""Real populations and site tables, read from files, and samples drawn from them."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

import kmono_jax as km
from benchmarks.richness import SEED


def read_populations(paths: Iterable[str]) -> dict[str, np.ndarray]:
    """Each file's one sample, as the number of individuals in each class."""
    samples = {Path(path).stem: next(iter(km.read_abundances(path).values())) for path in paths}
    return {name: np.repeat(*np.transpose(list(one.frequencies.items()))) for name, one in samples.items()}


def read_site_tables(paths: Iterable[str]) -> dict[str, np.ndarray]:
    """CSV files with no header, a row for each site and a column for each class, as presences."""
    return {Path(path).stem: np.loadtxt(path, delimiter=",") > 0 for path in paths}


def some_sites(table: np.ndarray, count: int, generator: np.random.Generator, *, replace: bool) -> km.Abundances:
    chosen = table[generator.choice(len(table), count, replace=replace)]
    return km.Abundances.from_counts(chosen.sum(axis=0), occasions=count)


def mean_and_error(rows: pd.DataFrame, column: str, style: str = ".3f") -> str:
    """The mean over sources, with its standard error. Samples of one source are not independent."""
    means = rows.groupby("source")[column].mean()
    return f"{means.mean():{style}} ({means.sem():{style}})"


def seeded() -> np.random.Generator:
    return np.random.default_rng(SEED)
