"""What is timed. Each side prepares its input and returns the call; ours uses only what the release has too."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import kmono_jax as km
from benchmarks.speed import accuracy, peers
from benchmarks.speed.peers import ORDERS, Setting, draw

HEADLINE = [
    ("poisson:h=3", 1000),
    ("poisson:h=5", 5000),
    ("spline1:h=3", 5000),
    ("spline2:h=4", 5000),
    ("spline3:h=2", 30000),
]
ON_THE_BOUNDARY = [("poisson:h=3", 1000, 3), ("spline1:h=3", 5000, 3), ("spline2:h=4", 5000, 5)]

Side = Callable[[int], Callable[[], Any]]


class Path(NamedTuple):
    """A side takes the number of items, which it spreads evenly over its settings."""

    ours: Side
    count: int
    peer_name: str = ""
    peer: Side | None = None
    peer_count: int = 0
    accuracy: Callable[..., str] | None = None


def power(settings: Sequence[Setting], methods: Sequence[str], count: int, **options: Any) -> Callable[[], Any]:
    options |= {"ks": range(1, ORDERS + 1), "methods": methods, "replicates": count // len(settings), "progress": False}
    return lambda: [km.power_study(name, sizes=size, **options).rejection_rate[0, 0] for name, size in settings]


def degrees(count: int) -> Callable[[], Any]:
    each = count // len(HEADLINE)
    options = {"replicates": each, "progress": False}
    return lambda: [km.degree_study(name, sizes=size, **options).counts[0, 0] / each for name, size in HEADLINE]


def pvalues(method: str, count: int) -> Callable[[], Any]:
    batches = [(draw(name, size, count // len(ON_THE_BOUNDARY) // 2), k) for name, size, k in ON_THE_BOUNDARY]
    return lambda: [
        np.concatenate([km.monotonicity_test(counts, k, method=method, seed=seed).pvalue for counts, k in batches])
        for seed in (0, 1)
    ]


def cone(cells: int, count: int) -> Callable[[], Any]:
    counts = peers.zipf_counts(cells, count)
    return lambda: km.monotonicity_test(counts, 4, method="cone").statistic


def fits(setting: Setting, count: int) -> Callable[[], Any]:
    counts = draw(*setting, count)

    def call() -> Any:
        fit = km.fit_monotone(counts, peers.FIT_ORDER)
        return fit.head(counts.shape[1]), fit.converged

    return call


def richness(count: int) -> Callable[[], Any]:
    rows = peers.communities(count)
    samples = [km.Abundances.from_frequencies({j + 1: row[j] for j in np.flatnonzero(row)}) for row in rows]
    return lambda: [result.estimate for result in km.estimate_richness(samples).values()]


def simulated(count: int) -> Callable[[], Any]:
    models = [(km.model(name), size) for name, size in HEADLINE]
    return lambda: [km.sample_counts(pmf, size, replicates=count // len(models))[:, 0].copy() for pmf, size in models]


def resampled(rows: int, count: int) -> Callable[[], Any]:
    batches, resamples = [draw(*setting, rows) for setting in HEADLINE], count // rows // len(HEADLINE)
    return lambda: [km.resample(counts, _first_cell, resamples=resamples) - counts[:, :1] for counts in batches]


def _first_cell(counts: Any) -> Any:
    return counts[0]


def _gaussian(settings: Sequence[Setting], count: int) -> Path:
    ours, peer = partial(power, settings, ("p1", "p2")), partial(peers.gaussian, settings)
    return Path(ours, count, "vectorised NumPy", peer, count // 8, accuracy.rates)


def _study(method: str, count: int, peer_name: str, peer: Side, peer_count: int) -> Path:
    return Path(partial(power, HEADLINE, [method]), count, peer_name, peer, peer_count, accuracy.rates)


_ALL_FIVE = _gaussian(HEADLINE, 500_000)
LITERAL, SCIPY, NUMPY = "the literal formulas", "SciPy's NNLS", "NumPy's sampler"
PATHS = {
    **{f"P1 and P2 study, {name}, d = {size}": _gaussian([(name, size)], 400_000) for name, size in HEADLINE},
    "P1 and P2 study, all five": _ALL_FIVE._replace(
        peer_name=LITERAL, peer=partial(peers.literal, HEADLINE), peer_count=100
    ),
    "P1 and P2 study, all five, float32": _ALL_FIVE._replace(ours=partial(_ALL_FIVE.ours, dtype="float32")),
    **{
        f"{name} study": _study(name, 2500, "vectorised NumPy", partial(peers.bootstrap, HEADLINE, name), 500)
        for name in ("p1boot", "p2boot")
    },
    **{
        f"{name} study": _study(name, 10_000, SCIPY, partial(peers.cone_rates, HEADLINE, name), 100)
        for name in ("cone", "combined")
    },
    "degree study": Path(degrees, 10_000, SCIPY, partial(peers.degrees, HEADLINE), 100, accuracy.rates),
    **{
        f"p-values of {name.upper()}": Path(
            partial(pvalues, name), 12_000, LITERAL, partial(peers.pvalues, ON_THE_BOUNDARY, name), 60, accuracy.pvalues
        )
        for name in ("p1", "p2")
    },
    **{
        # SciPy's NNLS does not reach the optimum on supports this long.
        f"cone test, {cells:,} cells": Path(partial(cone, cells), count)
        for cells, count in ((128, 64), (1024, 1))
    },
    **{
        f"fits, {name}": Path(
            partial(fits, (name, size)), 10_000, SCIPY, partial(peers.fits, (name, size)), 2000, accuracy.fits
        )
        for name, size in (("poisson:h=3", 1000), ("spline2:h=3", 5000))
    },
    "estimate_richness": Path(richness, 1000, LITERAL, peers.richness, 10, accuracy.estimates),
    "sample_counts": Path(simulated, 1_000_000, NUMPY, partial(peers.simulated, HEADLINE), 500_000, accuracy.draws),
    **{
        name: Path(
            partial(resampled, rows), 10**6, NUMPY, partial(peers.resampled, HEADLINE, rows), 500_000, accuracy.draws
        )
        for name, rows in (("resample, one data set", 1), ("resample, 200 data sets", 200))
    },
}

_COUNTS = [176, 202, 78, 35, 8, 1]
FIRST_CALLS: dict[str, Callable[[], Any]] = {
    "one test": lambda: km.monotonicity_test(_COUNTS, 2).pvalue,
    "one cone test": lambda: km.monotonicity_test(_COUNTS, 2, method="cone").pvalue,
    "one degree": lambda: km.estimate_degree(_COUNTS).degree,
    "one fit": lambda: km.fit_monotone(_COUNTS, 2).pmf,
    "one estimate of richness": lambda: km.estimate_richness(km.example("drug_users")).estimate,
    "100 estimates of richness": lambda: richness(100)(),
    "a power study": lambda: km.power_study("poisson:h=3", progress=False).rejection_rate,
    "a degree study": lambda: km.degree_study("poisson:h=3", replicates=1000, progress=False).counts,
    "one resampling": lambda: km.resample(_COUNTS, _first_cell),
}
