"""Decisions of P1, P2, the cone test and their combinations on the same simulated samples."""

import zlib
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.cone.cells import Cell
from kmono_jax.kernels.methods.cone.combined import Combined
from kmono_jax.kernels.methods.cone.distance import cone_distance
from kmono_jax.kernels.methods.decisions import decide
from kmono_jax.kernels.methods.gaussian import P1, P2
from kmono_jax.kernels.methods.hypothesis import UNLIMITED, Hypothesis, Verdict
from kmono_jax.runtime.padding import compress, order_bucket, pad_cells
from kmono_jax.runtime.precision import DType, computing_in
from kmono_jax.runtime.programs import compiled

CHUNK = 2000
LANES = {8: 128, 16: 64, 24: 32, 32: 16, 48: 16, 128: 8}  # the fits in a call, by their padded width
WIDTHS = np.array(list(LANES))
FITTED = ("cone", "combined")


def draw(cell: Cell, runs: int, seed: int) -> np.ndarray:
    """Samples from NumPy's generator, on a stream of the cell's own."""
    rng = np.random.default_rng([seed, zlib.crc32(str(cell).encode())])
    counts = rng.multinomial(cell.size, compress(cell.pmf / cell.pmf.sum(), cell.window, cell.k), runs)
    support = np.flatnonzero(counts.any(axis=0))[-1] + 1
    width = WIDTHS[np.searchsorted(WIDTHS, support)]
    return pad_cells(counts[:, :support], width).astype(float)


@partial(compiled, static_argnames="k_max")
def _pvalues(counts, k, window, *, k_max):
    def both(sample):
        contrasts = Hypothesis.of(k, k_max, window=window).contrasts(sample)
        cone = cone_distance(contrasts)
        return jnp.stack([cone.pvalue, Combined().pvalue(contrasts, cone)])

    return jax.vmap(both)(counts)


@partial(compiled, static_argnames=("k_max", "method"))
def _verdicts(counts, k, window, alpha, seed, *, k_max, method):
    keys = jax.random.split(jax.random.key(seed), len(counts))
    return decide(keys, counts, Hypothesis.stack(k[None], k_max, alpha=alpha, window=window), method)[:, 0]


def _in_chunks(kernel, counts: np.ndarray, size: int = CHUNK, dtype: DType = "float64") -> np.ndarray:
    with computing_in(dtype):
        parts = [
            np.asarray(kernel(counts.take(range(start, start + size), axis=0, mode="clip"), start))
            for start in range(0, len(counts), size)
        ]
    return np.concatenate(parts)[: len(counts)]


def cone_pvalues(counts: np.ndarray, k: int, window: int | None = None, dtype: DType = "float64") -> np.ndarray:
    """A row for the cone test and one for the combined test, from one fit. Only float32 may leave NaN."""
    run = partial(_pvalues, k=np.int32(k), window=np.int32(window or UNLIMITED), k_max=order_bucket(k))
    supports = counts.shape[1] - np.argmax(counts[:, ::-1] > 0, axis=1)
    widths, pvalues = WIDTHS[np.searchsorted(WIDTHS, supports)], np.empty((len(counts), 2))
    for width in np.unique(widths):
        chosen = widths == width
        pvalues[chosen] = _in_chunks(lambda chunk, _: run(chunk), counts[chosen, :width], LANES[width], dtype)
    if dtype == "float64" and (failed := np.isnan(pvalues).any(axis=1).sum()):
        raise ArithmeticError(f"{failed} of {len(counts)} fits failed at k = {k}.")
    return pvalues.T


def rejections(name: str, counts: np.ndarray, k: int, alpha: float, window: int | None = None) -> np.ndarray:
    """Those of P1 or P2."""
    run = partial(_verdicts, k_max=order_bucket(k), method={"P1": P1, "P2": P2}[name]())
    verdicts = _in_chunks(
        lambda chunk, start: run(chunk, np.int32(k), np.int32(window or UNLIMITED), alpha, start), counts
    )
    if failed := np.sum(verdicts > Verdict.REJECT):
        raise ArithmeticError(f"{failed} of {len(counts)} tests by {name} failed at k = {k}.")
    return verdicts == Verdict.REJECT


def rates(
    cell: Cell, runs: int, seed: int, alphas: tuple[float, ...], rivals: tuple[str, ...], split: bool = False
) -> dict:
    """Rejection rates by (test, alpha). "split" is the plain union, with the shares of "combined"."""
    counts, share = draw(cell, runs, seed), Combined().share
    pvalues, found = dict(zip(FITTED, cone_pvalues(counts, cell.k, cell.window), strict=True)), {}
    for alpha in alphas:
        rejects = {name: rejections(name, counts, cell.k, alpha, cell.window) for name in rivals}
        rejects |= {name: values <= alpha for name, values in pvalues.items()}
        if split:
            by_p1 = rejections("P1", counts, cell.k, share * alpha, cell.window)
            rejects["split"] = by_p1 | (pvalues["cone"] <= (1 - share) * alpha)
        found |= {(name, alpha): values.mean() for name, values in rejects.items()}
    return found


def degrees(cell: Cell, runs: int, seed: int, k_max: int = 6, alpha: float = 0.05) -> dict[str, np.ndarray]:
    """Each test's degree. An order is tested only on the samples that some test has not yet stopped."""
    counts = draw(cell, runs, seed)
    found = {name: np.zeros(runs, int) for name in ("P1", "P2", "cone", "combined")}
    for k in range(1, k_max + 1):
        going = np.flatnonzero(np.any([degree == k - 1 for degree in found.values()], axis=0))
        if not len(going):
            break
        rejects = {name: rejections(name, counts[going], k, alpha) for name in ("P1", "P2")}
        rejects |= dict(zip(FITTED, cone_pvalues(counts[going], k) <= alpha, strict=True))
        for name, degree in found.items():
            degree[going] += (degree[going] == k - 1) & ~rejects[name]
    return found
