"""What stands beside each speed. Each function compares our run with a peer's, or with the release's."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats


class Run(NamedTuple):
    wall: float
    cpu: float
    count: int
    result: Any
    megabytes: float


def rates(ours: Run, peer: Run) -> str:
    mine, theirs = np.array(ours.result), np.array(peer.result)
    runs, peer_runs = ours.count // len(mine), peer.count // len(mine)
    pooled = (mine * runs + theirs * peer_runs) / (runs + peer_runs)
    variance = pooled * (1 - pooled) * (1 / runs + 1 / peer_runs)
    largest_z = np.max(abs(mine - theirs) / np.sqrt(variance + min(runs, peer_runs) ** -2.0))
    return f"{mine.size} rates, largest z {largest_z:.1f}"


def pvalues(ours: Run, peer: Run) -> str:
    """The error is measured, as the spread between two seeds."""
    error = np.sqrt(np.mean(np.subtract(*ours.result) ** 2) / 2)
    settings, each = peer.result.shape
    gap = abs(ours.result[0].reshape(settings, -1)[:, :each] - peer.result).max()
    return f"rms error {error:.4f}; at most {gap:.3f} from the peer"


def fits(ours: Run, peer: Run) -> str:
    """The median against SciPy, whose basis stops short of some knots."""
    (pmf, converged), cells = ours.result, min(ours.result[0].shape[1], peer.result.shape[1])
    gap = np.median(abs(pmf[: peer.count, :cells] - peer.result[:, :cells]).max(axis=1))
    return f"{np.mean(converged):.2%} certified; median gap {gap:.0e}"


def estimates(ours: Run, peer: Run) -> str:
    return f"the same estimate in {np.mean(np.isclose(ours.result[: peer.count], peer.result)):.0%}"


def draws(ours: Run, peer: Run) -> str:
    pairs = zip(ours.result, peer.result, strict=True)
    least = min(stats.ks_2samp(np.ravel(mine), np.ravel(theirs)).pvalue for mine, theirs in pairs)
    return f"{len(ours.result)} Kolmogorov-Smirnov tests, least p {least:.2f}"


def largest_change(ours: Run, release: Run) -> float:
    """Both use the same seeds, so they should differ by rounding alone."""
    pairs = zip(ours.result, release.result, strict=True)
    return max(np.max(abs(np.subtract(mine, theirs, dtype=float))) for mine, theirs in pairs)
