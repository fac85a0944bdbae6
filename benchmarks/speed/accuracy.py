"""What stands beside each ratio. Each function says in a few words how far our results are from the peer's."""

import numpy as np
from scipy import stats

from benchmarks.speed.timing import Run


def rates(ours: Run, peer: Run) -> str:
    mine, theirs = np.array(ours.result), np.array(peer.result)
    runs, peer_runs = ours.count // len(mine), peer.count // len(mine)
    pooled = (mine * runs + theirs * peer_runs) / (runs + peer_runs)
    variance = pooled * (1 - pooled) * (1 / runs + 1 / peer_runs)
    largest_z = np.max(abs(mine - theirs) / np.sqrt(variance + min(runs, peer_runs) ** -2.0))
    return f"within {largest_z:.1f} SE"


def risks(ours: Run, peer: Run) -> str:
    losses = peer.result
    error = losses.std(axis=1) * np.sqrt(1 / ours.count + 1 / peer.count)
    return f"within {np.max(abs(ours.result - losses.mean(axis=1)) / error):.1f} SE"


def values(ours: Run, peer: Run) -> str:
    return _within(ours.result[: peer.count], peer.result)


def simulated_pvalues(ours: Run, peer: Run) -> str:
    first, second = ours.result
    error = np.sqrt(np.mean((first - second) ** 2) / 2)
    gap = np.max(abs(first[:, : peer.result.shape[1]] - peer.result))
    return f"within {gap:.3f}; rms error {error:.3f}"


def least_squares_fits(ours: Run, peer: Run) -> str:
    """The median, since SciPy's basis stops short of the knots that a few fits need."""
    pmfs, converged = ours.result
    gaps = abs(pmfs[: peer.count] - peer.result[:, : pmfs.shape[1]]).max(axis=1)
    return f"median gap {np.median(gaps):.0e}{_failures(converged)}"


def likelihood_fits(ours: Run, peer: Run) -> str:
    logliks, converged = ours.result
    return _within(logliks[: peer.count], peer.result) + _failures(converged)


def intervals(ours: Run, peer: Run) -> str:
    gaps = abs(ours.result[: peer.count] - peer.result) / np.diff(peer.result, axis=1)
    return f"within {gaps.max():.1%} of width"


def k_monotone_richness(ours: Run, peer: Run) -> str:
    same = np.isclose(ours.result[: peer.count, 0], peer.result)
    return f"equal in {same.sum()} of {same.size}"


def chao1_and_ace(ours: Run, peer: Run) -> str:
    return _within(ours.result[: peer.count, -2:], peer.result)


def draws(ours: Run, peer: Run) -> str:
    pairs = zip(ours.result, peer.result, strict=True)
    least = min(stats.ks_2samp(np.ravel(mine), theirs).pvalue for mine, theirs in pairs)
    return f"least KS p-value {least:.2f}"


def _within(mine: np.ndarray, theirs: np.ndarray) -> str:
    gap = np.max(abs(mine - theirs))
    return "equal" if gap == 0 else f"within {gap:.0e}"


def _failures(converged: np.ndarray) -> str:
    failed = np.count_nonzero(~converged)
    return f"; {failed:,} of {converged.size:,} not converged" if failed else ""
