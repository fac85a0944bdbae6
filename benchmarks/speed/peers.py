"""The same jobs in NumPy, SciPy and scikit-bio."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import optimize, stats

import kmono_jax as km
from benchmarks.fits.peers import scipy_logliks
from benchmarks.least_squares.peer import scipy_fits
from benchmarks.speed import inputs
from benchmarks.speed.inputs import CONVEX, FIT_ORDER, FITTED, MODELS, ONE_DATA_SET, ORDERS
from benchmarks.speed.timing import Call
from benchmarks.speed.vectorised import ALPHA, bootstrap_rates, gaussian_rates
from kmono_jax.inference.band import runs as band_runs
from kmono_jax.reference import cone, designs, fits, monotonicity
from kmono_jax.reference import richness as literal


def _for_each_model(job: Callable[[Generator, np.ndarray, int, int], Any], count: int) -> Call:
    models, each = [(km.model(name), size) for name, size in MODELS], count // len(MODELS)
    return lambda: [job(np.random.default_rng(1), pmf, size, each) for pmf, size in models]


def _rates(tests: Sequence[Callable[..., bool]], rng: Generator, pmf: np.ndarray, size: int, count: int) -> Any:
    rows = rng.multinomial(size, pmf, count)
    return np.mean([[[test(row, k) for k in range(1, ORDERS + 1)] for test in tests] for row in rows], axis=0)


def literal_study(count: int) -> Call:
    tests = [lambda row, k, test=test: test(row, k).reject for test in (monotonicity.p1, monotonicity.p2)]
    return _for_each_model(partial(_rates, tests), count)


def vectorised_study(count: int) -> Call:
    return _for_each_model(lambda rng, pmf, size, each: gaussian_rates(rng, pmf, size, ORDERS, each), count)


def bootstrap_study(method: str, count: int) -> Call:
    double = method == "p2boot"
    return _for_each_model(lambda rng, pmf, size, each: [bootstrap_rates(rng, pmf, size, ORDERS, each, double)], count)


def _rejects(method: str, counts: np.ndarray, k: int) -> bool:
    return cone.cone_test(counts, k).pvalue <= ALPHA if method == "cone" else cone.combined_rejects(counts, k, ALPHA)


def cone_study(method: str, count: int) -> Call:
    return _for_each_model(partial(_rates, [partial(_rejects, method)]), count)


def degree_study(count: int) -> Call:
    def shares(rng: Generator, pmf: np.ndarray, size: int, each: int) -> Any:
        rows = rng.multinomial(size, pmf, each)
        found = [next((k for k in range(ORDERS) if _rejects("combined", row, k + 1)), ORDERS) for row in rows]
        return [np.bincount(found, minlength=ORDERS + 1) / each]

    return _for_each_model(shares, count)


def estimator_study(count: int) -> Call:
    """The call gives the squared error of each [estimator, data set]."""

    def squared_errors(pmfs: np.ndarray) -> np.ndarray:
        truth = np.pad(inputs.CONVEX_PMF, (0, pmfs.shape[1] - len(inputs.CONVEX_PMF)))
        return np.sum((pmfs - truth) ** 2, axis=1)

    def call() -> Any:
        counts = inputs.convex_counts(count)
        cells = counts.shape[1]
        splines = fits.spline_atoms(CONVEX, 4 * cells, np.arange(4 * cells))
        likeliest = np.array([fits.likeliest_mixture(row, splines[:cells]) for row in counts]) @ splines.T
        estimates = counts / inputs.SAMPLE_SIZE, scipy_fits(counts, CONVEX)(), likeliest
        return np.array([squared_errors(pmfs) for pmfs in estimates])

    return call


def pvalues(method: str, count: int) -> Call:
    batches, test = inputs.boundary_batches(count), getattr(monotonicity, method)
    return lambda: np.array([[test(row, k).pvalue for row in counts] for counts, k in batches])


def single_cone_tests(count: int) -> Call:
    return lambda: np.array([cone.cone_test(ONE_DATA_SET, CONVEX).pvalue for _ in range(count)])


def clustered_tests(count: int) -> Call:
    totals = inputs.cluster_totals(count)
    return lambda: np.array([cone.cone_test(designs.clustered(sample), CONVEX).pvalue for sample in totals])


def least_squares_fits(count: int) -> Call:
    return scipy_fits(inputs.model_counts(FITTED, count), FIT_ORDER)


def likelihood_fits(count: int) -> Call:
    return partial(scipy_logliks, inputs.convex_counts(count), CONVEX)


def bands(count: int) -> Call:
    """Two calls of `linprog` for each cell. The limits on the runs of cells are the package's own."""
    cells = len(inputs.CONVEX_PMF)
    runs, each_cell = band_runs.runs_over(cells, cells), np.eye(cells)
    shape = np.vstack([(-1) ** k * np.diff(each_cell, k, axis=0) for k in range(1, CONVEX + 1)])
    rows = np.vstack([-shape, -runs.members(cells), runs.members(cells)])

    def band(counts: np.ndarray) -> Any:
        lower, upper = band_runs.exact_limits(band_runs.totals_of(runs, counts), counts.sum(), ALPHA * runs.share)
        ceilings = np.concatenate([np.zeros(len(shape)), -lower, upper])
        least = partial(optimize.linprog, A_ub=rows, b_ub=ceilings, A_eq=np.ones((1, cells)), b_eq=[1])
        return [least(cost).fun for cost in each_cell], [-least(-cost).fun for cost in each_cell]

    batch = inputs.convex_counts(count)
    return lambda: np.array([band(counts) for counts in batch])


def bootstrap_intervals(count: int) -> Call:
    samples = [np.repeat(np.arange(len(counts)), counts) for counts in inputs.convex_counts(count)]
    return lambda: np.array([stats.bootstrap((one,), np.mean, batch=250, rng=0).confidence_interval for one in samples])


def k_monotone_richness(count: int) -> Call:
    def estimate(abundances: np.ndarray) -> float:
        row = np.bincount(abundances)[1:]
        degree = monotonicity.degree(np.append(row[:26], row[26:].sum()), ORDERS, window=20)
        return literal.estimate(row, literal.parsimonious_degree(row, degree))

    table = inputs.community_table(count)
    return lambda: np.array([estimate(abundances) for abundances in table])


def chao1_and_ace(count: int) -> Call:
    """Without scikit-bio's checks of the table, since our kernels make none."""
    from skbio.diversity import alpha_diversity

    table = inputs.community_table(count)
    return lambda: np.column_stack([alpha_diversity(metric, table, validate=False) for metric in ("chao1", "ace")])


def sampling(count: int) -> Call:
    return _for_each_model(lambda rng, pmf, size, each: rng.multinomial(size, pmf, each)[:, 0], count)


def resampling(count: int) -> Call:
    rows, rng = [inputs.model_counts(setting, 1)[0] for setting in MODELS], np.random.default_rng(1)
    return lambda: [rng.multinomial(row.sum(), row / row.sum(), count // len(rows))[:, 0] for row in rows]
