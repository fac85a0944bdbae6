"""Speed and reliability of the least-squares fit on short supports.

python -m benchmarks.least_squares [--fits 100000]
"""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.optimize import nnls
from scipy.stats import poisson

import kmono_jax as km
from benchmarks.harness import machine, print_table, timed
from kmono_jax.reference.least_squares import spline_basis

BATCH = 10_000
K = 4
# The weight of the row that holds SciPy's weights to a unit sum.
PENALTY = 1e4


def poisson_model(h: int) -> np.ndarray:
    pmf = poisson.pmf(np.arange(16), km.poisson_threshold(h))
    return pmf / pmf.sum()


def spline2_model(h: int) -> np.ndarray:
    return spline_basis(h, 16)[:, [3, 15]] @ [0.9, 0.1]


def draw(pmf: np.ndarray, size: Any, replicates: int) -> np.ndarray:
    counts = np.random.default_rng(0).multinomial(size, pmf, replicates)
    return counts[:, : np.flatnonzero(counts.any(axis=0))[-1] + 1]


def scipy_loop(counts: np.ndarray) -> Callable[[], np.ndarray]:
    """The basis, at four times the support, and the right-hand sides are built ahead of the timing."""
    basis = spline_basis(K, 4 * counts.shape[1])
    matrix = np.vstack([basis, np.full(len(basis), PENALTY)])
    targets = np.zeros((len(counts), len(matrix)))
    targets[:, : counts.shape[1]], targets[:, -1] = counts / counts.sum(axis=1, keepdims=True), PENALTY
    return lambda: np.array([nnls(matrix, target, maxiter=10_000)[0] for target in targets]) @ basis.T


def cpu_seconds(call: Callable[[], Any]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def speed_row(name: str, counts: np.ndarray) -> list[str]:
    """Our time includes the checks on the input, the certificate, and listing as many cells as SciPy's fit has."""

    def ours() -> tuple[km.FitResult, np.ndarray]:
        fit = km.fit_monotone(counts, K)
        return fit, fit.head(4 * counts.shape[1])

    theirs = scipy_loop(counts)
    our_time, their_time = timed(ours), timed(theirs)
    fit, head = our_time.result
    differences = np.abs(head - their_time.result).max(axis=1)
    cut_short = np.array([knots[-1] >= head.shape[1] for knots in fit.knots])
    return [
        name,
        f"{our_time.warm / BATCH * 1e6:.0f}",
        f"{their_time.warm / BATCH * 1e6:.0f}",
        f"{their_time.warm / our_time.warm:.1f}",
        f"{cpu_seconds(theirs) / cpu_seconds(ours):.1f}",
        f"{our_time.compiling:.1f}",
        f"{np.sum(fit.converged):,}",
        f"{np.sum(cut_short)}",
        f"{differences[~cut_short].max():.0e}",
    ]


def reliability_rows(fits: int) -> Iterator[list[str]]:
    """The paper's richness models: N classes, of which those seen follow a shifted Poisson pmf."""
    rng, parts = np.random.default_rng(1), []
    for h in range(1, 6):
        pmf = poisson_model(h)
        seen = 1 / (1 - km.nabla(np.append(0, pmf), h)[0])
        for classes in (1000, 5000, 30_000):
            parts.append(rng.multinomial(rng.binomial(classes, seen, -(-fits // 15)), pmf))
    counts = np.concatenate(parts)
    for k in range(1, 7):
        fit = km.fit_monotone(counts, k)
        failures, furthest = np.sum(~fit.converged), max(knots[-1] for knots in fit.knots)
        steps = f"{fit.steps.mean():.1f}", f"{fit.steps.max()}"
        yield [f"{k}", f"{len(counts):,}", f"{failures}", f"{fit.gap.max():.0e}", *steps, f"{furthest:,}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=100_000, help="simulated data sets for each order")
    arguments = parser.parse_args()
    print(machine(), "\n")
    batches = {
        "poisson, h = 3, d = 1000": draw(poisson_model(3), 1000, BATCH),
        "spline2, h = 3, d = 5000": draw(spline2_model(3), 5000, BATCH),
    }
    header = ["10,000 fits, k = 4", "µs a fit", "SciPy µs", "speed-up", "in CPU time", "compiling, s", "certified"]
    header += ["knots past SciPy's basis", "largest difference elsewhere"]
    print_table(header, (speed_row(*batch) for batch in batches.items()))
    if arguments.fits:
        header = ["k", "fits", "failures", "largest gap", "mean steps", "most steps", "furthest knot"]
        print_table(header, reliability_rows(arguments.fits))


if __name__ == "__main__":
    main()
