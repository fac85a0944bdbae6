"""The likelihood fits as one would get them from SciPy and from R. Nothing of ours is imported."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import nnls
from scipy.special import comb

# The weight of the row that holds the weights to a unit sum.
PENALTY = 1e3


def scipy_logliks(counts: np.ndarray, k: int, tolerance: float = 1e-9) -> np.ndarray:
    """Wang's Newton steps from even weights, each one an NNLS on four times as many splines as cells."""
    cell, knot = np.ogrid[: counts.shape[1], : 4 * counts.shape[1]]
    basis = np.where(cell <= knot, comb(k - 1 + knot - cell, k - 1), 0) / comb(k + knot, k)
    unit_sum = np.full((1, basis.shape[1]), PENALTY)

    def loglik(row: np.ndarray) -> float:
        seen, atoms = row[row > 0], basis[row > 0]
        shares, weights = seen / seen.sum(), np.full(basis.shape[1], 1 / basis.shape[1])
        root = np.sqrt(shares)
        target = np.append(2 * root, PENALTY)
        for _ in range(50):
            ratios = atoms / (atoms @ weights)[:, None]
            if (shares @ ratios).max() <= 1 + tolerance:
                break
            new = nnls(np.vstack([root[:, None] * ratios, unit_sum]), target, maxiter=10_000)[0]
            step = new / new.sum() - weights
            change = ratios @ step
            while change.min() < -0.9 or shares @ np.log1p(change) < shares @ change / 3 - 1e-15:
                step, change = step / 2, change / 2
            weights = weights + step
            if abs(change).max() < tolerance:
                break
        return seen @ np.log(atoms @ weights)

    return np.array([loglik(row) for row in counts])


def nspmix_logliks(counts: np.ndarray) -> tuple[float, np.ndarray] | None:
    """The CPU seconds that R's nspmix takes for these Poisson mixtures, and their log-likelihoods; None without it."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "counts.csv")
        np.savetxt(table, counts, fmt="%d", delimiter=",")
        done = subprocess.run(["Rscript", Path(__file__).with_name("nspmix.R"), table], capture_output=True, text=True)
    if "there is no package" in done.stderr:
        return None
    done.check_returncode()
    seconds, *logliks = map(float, done.stdout.split())
    return seconds, np.array(logliks)
