"""`km.bootstrap`: `python -m benchmarks.intervals speed`, `scale` or `coverage`."""

import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import kmono_jax as km
from benchmarks.harness import machine, peak_megabytes, print_table

ROUNDS = 7
SAMPLES = 2000  # for each rate of coverage
METHODS = ("percentile", "basic", "bca")
POISSON, GEOMETRIC = stats.poisson(2), stats.geom(0.15, loc=-1)


def mean(counts: Any) -> Any:
    return counts @ jnp.arange(len(counts), dtype=counts.dtype) / counts.sum()


def variance(counts: Any) -> Any:
    return counts @ (jnp.arange(len(counts), dtype=counts.dtype) - mean(counts)) ** 2 / counts.sum()


def entropy(counts: Any) -> Any:
    shares = counts / counts.sum()
    return -jnp.sum(shares * jnp.log(jnp.where(shares > 0, shares, 1)))


def entropy_of_observations(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """Vectorised, with one `bincount` for all resamples, as a careful user of SciPy would write it."""
    rows, cells = values.reshape(-1, values.shape[axis]), values.max() + 1
    counts = np.bincount((rows + cells * np.arange(len(rows))[:, None]).ravel(), minlength=cells * len(rows))
    return special.entr(counts.reshape(*values.shape[:-1], cells) / values.shape[axis]).sum(axis=-1)


def cpu_seconds(call: Callable[[], Any]) -> float:
    start = time.process_time()
    call()
    return time.process_time() - start


def speed_rows() -> Iterator[list[str]]:
    pairs = {"mean": (mean, np.mean), "variance": (variance, np.var), "entropy": (entropy, entropy_of_observations)}
    for law, size in ((POISSON, 1000), (GEOMETRIC, 1000), (GEOMETRIC, 5000)):
        values = law.rvs(size, random_state=0)
        for name, (of_counts, of_values) in pairs.items():
            ours = partial(km.bootstrap, np.bincount(values), of_counts)
            theirs = partial(stats.bootstrap, (values,), of_values, batch=250, rng=0)
            first, found, expected = cpu_seconds(ours), ours(), theirs()
            warm, peer = np.median([[cpu_seconds(ours), cpu_seconds(theirs)] for _ in range(ROUNDS)], axis=0)
            apart = abs(np.subtract(found.interval, expected.confidence_interval)).max() / found.standard_error
            sample = f"{name}, {size:,} on {values.max() + 1} cells"
            yield [sample, f"{1e3 * warm:.1f}", f"{peer / warm:.0f}", f"{apart:.2f}", f"{first - warm:.1f}"]


def scale_row(data_sets: int) -> list[str]:
    counts = np.random.default_rng(0).multinomial(1000, km.model("poisson:h=1"), data_sets)
    km.bootstrap(counts[:250], mean)
    seconds = cpu_seconds(partial(km.bootstrap, counts, mean))
    return [f"{data_sets:,}", f"{1e3 * seconds / data_sets:.1f}", f"{peak_megabytes():.0f}"]


def covered(counts: Any, statistic: Any, truth: float, **options: Any) -> list[str]:
    results = (km.bootstrap(counts, statistic, method=method, resamples=999, **options) for method in METHODS)
    return [f"{np.mean((found.interval.lower <= truth) & (truth <= found.interval.upper)):.3f}" for found in results]


def coverage_rows() -> Iterator[list[str]]:
    rng, pmf = np.random.default_rng(0), POISSON.pmf(np.arange(14))
    for size in (50, 1000):
        counts = rng.multinomial(size, pmf, SAMPLES)
        yield [f"mean, {size:,} observations", *covered(counts, mean, 2)]
        yield [f"variance, {size:,} observations", *covered(counts, variance, 2)]
    yield ["mean, 100 out of 1,000", *covered(counts, mean, 2, size=100)]

    for clusters in (10, 30, 100):
        totals = rng.multinomial(20, rng.dirichlet(9 * pmf, (SAMPLES, clusters)))  # a correlation of 0.1
        yield [f"mean, {clusters} clusters of 20", *covered(km.Histogram.from_clusters(totals), mean, 2)]
    yield ["the same 100, with the clusters ignored", *covered(totals.sum(axis=1), mean, 2)]

    def first_fitted(counts: Any) -> Any:
        """Cell 0 of the decreasing least-squares fit: the greatest mean of the first cells."""
        return jnp.max(jnp.cumsum(counts) / jnp.arange(1, len(counts) + 1, dtype=counts.dtype)) / counts.sum()

    falling, flat = (rng.multinomial(1000, p, SAMPLES) for p in (0.5 ** np.arange(1, 15), np.full(14, 1 / 14)))
    yield ["fitted cell 0, strictly decreasing pmf", *covered(falling, first_fitted, 0.5)]
    yield ["fitted cell 0, flat pmf", *covered(flat, first_fitted, 1 / 14)]
    yield ["the same, from the fit", *covered(flat, first_fitted, 1 / 14, fit=km.fit_monotone(flat, 1))]
    yield ["the same, 100 out of 1,000", *covered(flat, first_fitted, 1 / 14, size=100)]


def main(part: str = "speed") -> None:
    print(machine(), end="\n\n")
    if part == "speed":
        print_table(["statistic", "ms", "times SciPy's speed", "ends apart", "compiling, s"], speed_rows())
    elif part == "scale":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
            print_table(["data sets", "ms each", "peak, MB"], pool.map(scale_row, (500, 5000)))
    else:
        warnings.simplefilter("ignore", km.KMonoWarning)  # a missing interval counts as a miss
        print_table(["statistic", *METHODS], coverage_rows())


if __name__ == "__main__":
    main(*sys.argv[1:])
