"""Every path of the package that is timed.

The release runs this file too, so a name that it lacks may be used only inside a path marked `in_release=False`.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import kmono_jax as km
from benchmarks.speed import inputs
from benchmarks.speed.inputs import CONVEX, FIT_ORDER, FITTED, MODELS, ONE_DATA_SET, ORDERS, Setting
from benchmarks.speed.timing import Call, Job


class Path(NamedTuple):
    """A job and the items of one call, which take about a third of a second on two cores.

    On a faster device `make bench` gives it up to `most_times` as many. That is low where an item takes much memory.
    """

    job: Job
    count: int
    most_times: int = 1024
    in_release: bool = True


def power_study(methods: Sequence[str], count: int, **options: Any) -> Call:
    options |= {"ks": range(1, ORDERS + 1), "methods": methods, "replicates": count // len(MODELS), "progress": False}
    return lambda: [km.power_study(name, sizes=size, **options).rejection_rate[0, 0] for name, size in MODELS]


def degree_study(count: int) -> Call:
    each = count // len(MODELS)
    options = {"replicates": each, "progress": False}
    return lambda: [km.degree_study(name, sizes=size, **options).counts[0, 0] / each for name, size in MODELS]


def estimator_study(count: int) -> Call:
    options = {"sizes": inputs.SAMPLE_SIZE, "shape": CONVEX, "replicates": count, "progress": False}
    return lambda: km.estimator_study({"geometric": inputs.CONVEX_PMF}, **options).risk.ravel()


def richness_study(count: int) -> Call:
    return lambda: [km.richness_study("abundance:h=2", replicates=count, progress=False).mean]


def pvalues(method: str, count: int) -> Call:
    """Indexed [seed, model, data set]. The spread between the two seeds measures their error."""
    batches, test = inputs.boundary_batches(count // 2), partial(km.monotonicity_test, method=method)
    return lambda: np.array([[test(counts, k, seed=seed).pvalue for counts, k in batches] for seed in (0, 1)])


def long_cone_tests(cells: int, count: int) -> Call:
    counts = inputs.zipf_counts(cells, count)
    return lambda: km.monotonicity_test(counts, 4, method="cone").statistic


def clustered_tests(count: int) -> Call:
    totals = inputs.cluster_totals(count)
    return lambda: km.shape_test(km.Histogram.from_clusters(totals), CONVEX, method="cone").pvalue


def least_squares_fits(setting: Setting, count: int) -> Call:
    counts = inputs.model_counts(setting, count)

    def call() -> Any:
        fit = km.fit_monotone(counts, FIT_ORDER)
        return fit.head(counts.shape[1]), fit.converged

    return call


def likelihood_fits(count: int) -> Call:
    counts = inputs.convex_counts(count)

    def call() -> Any:
        fit = km.fit_shape(counts, CONVEX, loss="likelihood")
        return fit.loglik, fit.converged

    return call


def bands(count: int) -> Call:
    counts = inputs.convex_counts(count)

    def call() -> Any:
        band = km.confidence_band(counts, CONVEX, truncated=True)
        return np.stack([band.lower, band.upper], axis=1)

    return call


def bootstrap_intervals(count: int) -> Call:
    counts = inputs.convex_counts(count)
    return lambda: np.column_stack(km.bootstrap(counts, _mean).interval)


def _mean(counts: jax.Array) -> jax.Array:
    return counts @ jnp.arange(len(counts), dtype=counts.dtype) / counts.sum()


def richness(count: int) -> Call:
    """Each row holds the k-monotone estimate, the interval, and then the two estimates that scikit-bio has too."""
    table = inputs.community_table(count)

    def call() -> Any:
        results = km.estimate_richness(table, layout="table", samples_in="rows").values()
        rows = [(r.estimate, *r.interval, r.others["chao1_bias_corrected"], r.others["ace"]) for r in results]
        return np.array(rows, float)

    return call


def curves(count: int) -> Call:
    table = inputs.community_table(count)
    return lambda: [curve.classes for curve in km.rarefy(table, layout="table", samples_in="rows").values()]


def chao1_and_ace(count: int) -> Call:
    table = inputs.community_table(count)
    abundant = 11  # neither estimator tells this abundance from a higher one

    def estimates(abundances: jax.Array) -> jax.Array:
        frequencies = jnp.bincount(jnp.minimum(abundances, abundant), length=abundant + 1)[1:].astype(float)
        kernels = km.kernels.chao1_bias_corrected, km.kernels.ace
        return jnp.stack([kernel(frequencies, lumped=True).estimate for kernel in kernels])

    of_table = jax.jit(partial(jax.lax.map, estimates, batch_size=500))  # one vmap would take 40 kB a row

    def call() -> Any:
        with jax.enable_x64(True):
            return np.asarray(of_table(table))

    return call


def sampling(count: int) -> Call:
    models = [(km.model(name), size) for name, size in MODELS]
    return lambda: [km.sample_counts(pmf, size, replicates=count // len(models))[:, 0].copy() for pmf, size in models]


def resampling(rows: int, count: int) -> Call:
    batches, resamples = [inputs.model_counts(setting, rows) for setting in MODELS], count // rows // len(MODELS)
    return lambda: [km.resample(counts, _first_cell, resamples=resamples) for counts in batches]


def _first_cell(counts: jax.Array) -> jax.Array:
    return counts[0]


def repeated(name: str, count: int) -> Call:
    return lambda: [SMALL_CALLS[name]() for _ in range(count)]


# On one small data set, a call's time is nearly all spent in Python.
SMALL_CALLS: dict[str, Callable[[], Any]] = {
    "one test": lambda: km.monotonicity_test(ONE_DATA_SET, 2).pvalue,
    "one cone test": lambda: km.monotonicity_test(ONE_DATA_SET, 2, method="cone").pvalue,
    "one degree": lambda: km.estimate_degree(ONE_DATA_SET).degree,
    "one fit": lambda: km.fit_monotone(ONE_DATA_SET, 2).pmf,
    "one estimate of richness": lambda: km.estimate_richness(km.example("drug_users")).estimate,
    "one curve": lambda: km.rarefy(km.example("drug_users")).classes,
    "one small study": lambda: km.power_study("poisson:h=3", replicates=1000, progress=False).rejection_rate,
    "one resampling": lambda: km.resample(ONE_DATA_SET, _first_cell),
}

PATHS = {
    "P1 and P2 study": Path(partial(power_study, ["p1", "p2"]), 250_000),
    "P1 and P2 study, float32": Path(partial(power_study, ["p1", "p2"], dtype="float32"), 250_000),
    "p1boot study": Path(partial(power_study, ["p1boot"]), 2500),
    "p2boot study": Path(partial(power_study, ["p2boot"]), 1000),
    "cone study": Path(partial(power_study, ["cone"]), 10_000),
    "combined study": Path(partial(power_study, ["combined"]), 10_000),
    "degree study": Path(degree_study, 10_000),
    "estimator study": Path(estimator_study, 4000, in_release=False),
    "richness study": Path(richness_study, 10_000),
    "p-values of P1": Path(partial(pvalues, "p1"), 6000),
    "p-values of P2": Path(partial(pvalues, "p2"), 6000),
    "cone test, 128 cells": Path(partial(long_cone_tests, 128), 128),
    "cone test, 1,024 cells": Path(partial(long_cone_tests, 1024), 1),
    "clustered cone test": Path(clustered_tests, 4000, most_times=16, in_release=False),
    "least-squares fit": Path(partial(least_squares_fits, FITTED), 20_000, most_times=64),
    "least-squares fit, spline": Path(partial(least_squares_fits, ("spline2:h=3", 5000)), 10_000),
    "likelihood fit": Path(likelihood_fits, 4000, most_times=256, in_release=False),
    "confidence band": Path(bands, 50, in_release=False),
    "bootstrap interval": Path(bootstrap_intervals, 250, in_release=False),
    "richness, full report": Path(richness, 1000, most_times=64),
    "richness, Chao1 and ACE": Path(chao1_and_ace, 5000, most_times=16),
    "richness, curve": Path(curves, 100),
    "sampling": Path(sampling, 1_000_000, most_times=16),
    "resampling, one data set": Path(partial(resampling, 1), 1_000_000, most_times=64),
    "resampling, 200 data sets": Path(partial(resampling, 200), 1_000_000),
    **{name: Path(partial(repeated, name), 50, most_times=1) for name in SMALL_CALLS},
}
