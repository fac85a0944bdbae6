"""The data that the package and its peers share. A smaller batch is always the start of a larger one."""

import numpy as np

import kmono_jax as km
from benchmarks.designs.samples import Design

Setting = tuple[str, int]  # a model and a sample size

MODELS: list[Setting] = [
    ("poisson:h=3", 1000),
    ("poisson:h=5", 5000),
    ("spline1:h=3", 5000),
    ("spline2:h=4", 5000),
    ("spline3:h=2", 30000),
]
ORDERS = 6  # a study tests the orders from 1 to this
ON_THE_BOUNDARY = {MODELS[0]: 3, MODELS[2]: 3, MODELS[3]: 5}  # at these orders, p-values are spread out and dear
FITTED, FIT_ORDER = MODELS[0], 4
CONVEX = 2  # the order of the clustered tests, the likelihood fits, the bands and the estimator study

ONE_DATA_SET = [176, 202, 78, 35, 8, 1]
SAMPLE_SIZE = 1000
CONVEX_PMF = 0.7 ** np.arange(16) / np.sum(0.7 ** np.arange(16))

_MOST_DISTINCT = 2000  # data sets that are dear to draw; a larger batch repeats them


def model_counts(setting: Setting, count: int) -> np.ndarray:
    name, size = setting
    counts = np.random.default_rng(0).multinomial(size, km.model(name), count)
    return counts[:, : np.flatnonzero(counts.any(axis=0))[-1] + 1]


def boundary_batches(count: int) -> list[tuple[np.ndarray, int]]:
    """Each model's data sets, and the order to test."""
    return [(model_counts(setting, count // len(ON_THE_BOUNDARY)), k) for setting, k in ON_THE_BOUNDARY.items()]


def convex_counts(count: int) -> np.ndarray:
    return np.random.default_rng(0).multinomial(SAMPLE_SIZE, CONVEX_PMF, count)


def zipf_counts(cells: int, count: int) -> np.ndarray:
    weights = 1 / np.arange(1, cells + 1)
    return np.random.default_rng(0).multinomial(100_000, weights / weights.sum(), count)


def cluster_totals(count: int) -> np.ndarray:
    """Samples of 100 weighted clusters, indexed [sample, cluster, cell]. Their pmf is a line on 16 cells."""
    design = Design("dirichlet", clusters=100, mean_size=20, dependence=0.5, weight_spread=0.4)
    totals = design.draw(np.random.default_rng(0), km.spline(CONVEX, 15), _MOST_DISTINCT)
    return totals[np.arange(count) % _MOST_DISTINCT]


def community_table(count: int) -> np.ndarray:
    """The individuals in each [sample, class], for 2,000 classes with lognormal rates."""
    rng = np.random.default_rng(0)
    rates = rng.lognormal(0, 1.5, 2000)
    table = rng.poisson(rates, (_MOST_DISTINCT, len(rates))).astype(np.int32)
    return table[np.arange(count) % _MOST_DISTINCT]
