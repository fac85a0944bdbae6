"""The CPU time of the fits and the band, beside their peers.

python -m benchmarks.fits.speed [likelihood] [poisson] [descent] [listing] [band]
"""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import optax
from scipy import stats

import kmono_jax as km
from benchmarks.fits.peers import nspmix_logliks, scipy_logliks
from benchmarks.fits.tables import Table, main, normalized
from benchmarks.least_squares.batches import samples
from kmono_jax.data.warnings import silenced
from kmono_jax.reference import fits as reference

BATCH, PEER_BATCH, CELLS = 10_000, 300, 16
CELL = np.arange(CELLS)
GEOMETRIC = 0.7**CELL
TWO_POISSONS = 0.7 * stats.poisson.pmf(CELL, 1) + 0.3 * stats.poisson.pmf(CELL, 5)


def drawn(pmf: np.ndarray, size: int, count: int = BATCH) -> np.ndarray:
    return np.random.default_rng(0).multinomial(size, normalized(pmf), count).astype(float)


def cpu_seconds(call: Callable[[], Any], repeats: int = 2) -> tuple[float, Any]:
    """The least over some calls after the first, which compiles. It counts all threads."""
    result, times = call(), []
    for _ in range(repeats):
        start = time.process_time()
        result = call()
        times.append(time.process_time() - start)
    return min(times), result


def _versus(name: str, ours: float, fit: km.FitResult, theirs: float, logliks: np.ndarray) -> list[str]:
    ours, theirs = ours / len(fit.gap), theirs / len(logliks)
    lead = np.min(fit.loglik[: len(logliks)] - logliks)
    times = f"{1e6 * ours:,.0f}", f"{1e6 * theirs:,.0f}", f"{theirs / ours:.1f}"
    return [name, *times, f"{fit.converged.sum():,}", f"{lead:.0e}"]


def likelihood() -> Table:
    yield ["data", "ours, µs", "SciPy, µs", "ratio", "proven", "least lead in loglik"]
    for name, pmf, k in [("geometric 0.7", GEOMETRIC, 2), ("geometric 0.7", GEOMETRIC, 4), ("line", CELLS - CELL, 2)]:
        counts = drawn(pmf, 1000)
        ours = cpu_seconds(lambda: km.fit_shape(counts, k, loss="likelihood"))  # noqa: B023
        theirs = cpu_seconds(lambda: scipy_logliks(counts[:PEER_BATCH], k))  # noqa: B023
        yield _versus(f"{name}, k = {k}", *ours, *theirs)


def poisson() -> Table:
    yield ["data", "ours, µs", "nspmix, µs", "ratio", "proven", "least lead in loglik"]
    for name, pmf in [("two Poissons", TWO_POISSONS), ("geometric 0.5", 0.5**CELL)]:
        counts = drawn(pmf, 1000)
        if (theirs := nspmix_logliks(counts[:PEER_BATCH])) is None:
            yield [name, "R with nspmix is missing", "", "", "", ""]
            continue
        yield _versus(name, *cpu_seconds(lambda: km.fit_shape(counts, km.shapes.PoissonMixture()), 1), *theirs)  # noqa: B023


def descent() -> Table:
    yield ["loss", "solver", "µs", "median steps", "converged", "largest error"]
    counts, k = drawn(GEOMETRIC, 1000, 256), 3
    gradient: dict[str, Any] = {"solver": "projected_gradient"}
    solvers: dict[str, dict[str, Any]] = {
        "exact": {},
        "projected gradient": gradient,
        "the same, 200 steps": gradient | {"steps": 200},
        "the same, with Adam": gradient | {"optimizer": optax.adam(0.01)},
    }
    for loss in ("squares", "likelihood"):
        exact = km.fit_shape(counts, k, loss=loss).fitted
        calls = {
            name: lambda o=options, loss=loss: km.fit_shape(counts, k, loss=loss, **o)
            for name, options in solvers.items()
        }
        if loss == "squares":
            calls["`finish=False`, 1,000 steps"] = lambda: km.fit_monotone(counts, k, finish=False, gradient_steps=1000)
        for name, call in calls.items():
            with silenced():
                seconds, fit = cpu_seconds(call, 1)
            quality = (
                f"{np.median(fit.steps):.0f}",
                f"{fit.converged.mean():.0%}",
                f"{abs(fit.fitted - exact).max():.0e}",
            )
            yield [loss, name, f"{1e6 * seconds / len(counts):,.0f}", *quality]
        seconds, pmfs = cpu_seconds(lambda: np.array(list(_reference_fits(counts, k, loss))), 1)  # noqa: B023
        yield [loss, "NumPy reference", f"{1e6 * seconds / len(counts):,.0f}", "", "", f"{abs(pmfs - exact).max():.0e}"]


def _reference_fits(counts: np.ndarray, k: int, loss: str) -> Iterator[np.ndarray]:
    atoms = reference.spline_atoms(k, 4 * CELLS, np.arange(4 * CELLS))
    for row in np.pad(counts, [(0, 0), (0, 3 * CELLS)]):
        if loss == "squares":
            yield atoms[:CELLS] @ reference.nearest_mixture(normalized(row), atoms)
        else:
            yield atoms[:CELLS] @ reference.likeliest_mixture(row, atoms)


def listing() -> Table:
    yield ["read", "cells", "µs a fit"]
    counts = samples("poisson:3", BATCH)
    seconds, fit = cpu_seconds(lambda: km.fit_monotone(counts, 4), 5)
    yield ["the fit itself", "", f"{1e6 * seconds / BATCH:.1f}"]
    for name in ("fitted", "pmf"):
        seconds, values = cpu_seconds(lambda: getattr(fit[:], name), 5)  # noqa: B023
        yield [f"`.{name}`", f"{values.shape[1]:,}", f"{1e6 * seconds / BATCH:.1f}"]


def band() -> Table:
    yield ["k", "seconds for 100 cells"]
    counts = drawn(0.9 ** np.arange(100), 5000, 1)[0]
    for k in (1, 2, 4, 6):
        yield [f"{k}", f"{cpu_seconds(lambda: km.confidence_band(counts, k), 1)[0]:.2f}"]  # noqa: B023


if __name__ == "__main__":
    main(__doc__, likelihood, poisson, descent, listing, band)
