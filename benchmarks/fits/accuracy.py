"""The risk of the fits, the coverage and width of the band, and the level and power of the deviance test.

python -m benchmarks.fits.accuracy [risk] [coverage] [clusters] [deviance]
"""

import numpy as np
from scipy import stats

import kmono_jax as km
from benchmarks.fits.tables import Table, main, normalized
from kmono_jax.data.warnings import silenced

RISK_SAMPLES, BANDS, TESTS = 500, 100, 300


def geometric(ratio: float, cells: int) -> np.ndarray:
    return normalized(ratio ** np.arange(cells))


def line(cells: int) -> np.ndarray:
    return normalized(np.arange(cells, 0.0, -1))


def risk() -> Table:
    """Each fit's mean loss over that of the frequencies, with the fit's mass past the data counted."""
    yield ["pmf, k, d", "l2: squares", "l2: likelihood", "Hellinger: squares", "Hellinger: likelihood"]
    cases = [
        ("geometric 0.85", geometric(0.85, 128), 2, 200),
        ("geometric 0.85", geometric(0.85, 128), 4, 5000),
        ("line on 30 cells", np.pad(line(30), (0, 98)), 2, 5000),
    ]
    for name, pmf, k, size in cases:
        counts = np.random.default_rng(0).multinomial(size, pmf, RISK_SAMPLES)
        fits = [
            counts / size,
            *(km.fit_shape(counts, k, loss=loss).head(len(pmf)) for loss in ("squares", "likelihood")),
        ]
        squares = [np.mean(np.sum((fit - pmf) ** 2, axis=1)) for fit in fits]
        hellinger = [np.mean(1 - np.sum(np.sqrt(fit * pmf), axis=1)) for fit in fits]
        ratios = [f"{loss / losses[0]:.2f}" for losses in (squares, hellinger) for loss in losses[1:]]
        yield [f"{name}, {k}, {size:,}", *ratios]


def _band_figures(data: object, counts: np.ndarray, pmf: np.ndarray, shape: object, **options: bool) -> list[str]:
    with silenced():
        band = km.confidence_band(data, shape, **options)  # type: ignore[arg-type]
    covered = np.all((band.lower <= pmf) & (pmf <= band.upper), axis=1)
    size, tail = counts.sum(axis=1, keepdims=True), 0.025 / len(pmf)
    plain_lower = np.nan_to_num(stats.beta.ppf(tail, counts, size - counts + 1))
    plain_upper = np.nan_to_num(stats.beta.isf(tail, counts + 1, size - counts), nan=1)
    width = np.nanmean(band.upper - band.lower) / np.mean(plain_upper - plain_lower)
    return [f"{covered.mean():.3f}", f"{band.rejected.mean():.3f}", f"{width:.2f}"]


def coverage() -> Table:
    """The width is over that of Bonferroni's band of Clopper and Pearson's limits, which ignores the shape."""
    yield ["pmf", "shape", "d", "covers", "rejected", "width"]
    cases = [
        ("geometric 0.85 on 40 cells", geometric(0.85, 40), 2, 200, False),
        ("geometric 0.85 on 40 cells", geometric(0.85, 40), 1, 5000, False),
        ("line on 30 cells", line(30), 2, 5000, False),
        ("geometric 0.5 on 10 cells", geometric(0.5, 10), 2, 5000, False),
        ("geometric 0.3 on 3 cells", geometric(0.3, 3), 1, 5000, False),
        ("flat on 5 cells", np.full(5, 0.2), 1, 10, False),
        ("flat on 12 cells, truncated", np.full(12, 1 / 12), 3, 1000, True),
        ("rising line on 15 cells", line(15)[::-1], km.shapes.Concave(), 500, False),
    ]
    for name, pmf, shape, size, truncated in cases:
        counts = np.random.default_rng(0).multinomial(size, pmf, BANDS)
        label = f"k = {shape}" if isinstance(shape, int) else shape.label
        yield [name, label, f"{size:,}", *_band_figures(counts, counts, pmf, shape, truncated=truncated)]


def clusters() -> Table:
    """A line on 12 cells at k = 2, in Dirichlet-multinomial clusters of 20 with a correlation of 0.1."""
    yield ["clusters", "read as", "covers", "rejected", "width"]
    rng, pmf = np.random.default_rng(0), line(12)
    for count in (30, 100):
        totals = rng.multinomial(20, rng.dirichlet(9 * pmf, (BANDS, count)))
        counts = totals.sum(axis=1)
        for name, data in [("clusters", km.Histogram.from_clusters(totals)), ("independent", counts)]:
            yield [f"{count}", name, *_band_figures(data, counts, pmf, 2)]


def deviance() -> Table:
    """With 19 draws the test rejects at 0.05 when none of them reaches the data's deviance."""
    yield ["shape tested", "pmf", "true", "d = 50", "d = 1,000"]
    cell, monotone, poisson = np.arange(64), km.shapes.CompletelyMonotone(), km.shapes.PoissonMixture()
    cases = [
        (monotone, "geometric 0.4", True, geometric(0.4, 64)),
        (monotone, "geometric 0.1 and 0.45", True, geometric(0.1, 64) + geometric(0.45, 64)),
        (monotone, "Poisson 0.5", False, stats.poisson.pmf(cell, 0.5)),
        (poisson, "Poisson 2", True, stats.poisson.pmf(cell, 2)),
        (poisson, "geometric 0.4", True, geometric(0.4, 64)),
        (poisson, "binomial of 8 and 0.25", False, stats.binom.pmf(cell, 8, 0.25)),
    ]
    for shape, name, is_true, pmf in cases:
        rates = []
        for size in (50, 1000):
            counts = np.random.default_rng(size).multinomial(size, normalized(pmf), TESTS if is_true else TESTS // 5)
            with silenced():
                test = km.shape_test(counts, shape, draws=19)
            failed = np.count_nonzero(test.status)
            rates.append(f"{test.reject.mean():.3f}" + (f" ({failed} failed)" if failed else ""))
        yield [shape.label, name, "yes" if is_true else "no", *rates]


if __name__ == "__main__":
    main(__doc__, risk, coverage, clusters, deviance)
