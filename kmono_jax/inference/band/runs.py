"""Limits on the mass of runs of cells, which all hold at once.

The runs have 1, 2, 4, ... cells, and those of one length overlap by half. Neither they nor their shares of alpha depend
on the data: on an unbounded support the shares sum to alpha over all runs out to infinity.
"""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from kmono_jax.inference.results import Floats, Ints

# Single cells get most of alpha, which keeps the band close to Bonferroni's where the shape does not help.
SHARE_OF_CELLS = 0.6
# Each longer length gets this much of what the one before has.
DECAY = 0.7
# On an unbounded support, the runs that start before about this cell get half of their length's share.
HALF_WAY = 5


class Runs(NamedTuple):
    """Run i holds the cells from `start[i]` to before `stop[i]`, and gets this `share` of alpha."""

    start: Ints
    stop: Ints
    share: Floats

    def members(self, cells: int) -> Floats:
        """One row for each run, with a 1 in each of its cells among the first."""
        cell = np.arange(cells)
        return ((self.start[:, None] <= cell) & (cell < self.stop[:, None])).astype(float)


def runs_over(cells: int, support: int | None) -> Runs:
    """The runs that start among the first cells, of a support with that many cells, or of an unbounded one."""
    longest = 2 * cells if support is None else support - 1
    lengths = [2**power for power in range(max(longest, 1).bit_length())]
    longer = DECAY ** np.arange(len(lengths) - 1)
    longer = longer * (1 - DECAY) if support is None else longer / longer.sum()
    length_shares = np.append(SHARE_OF_CELLS if len(lengths) > 1 else 1, (1 - SHARE_OF_CELLS) * longer)

    parts = []
    for length, length_share in zip(lengths, length_shares, strict=True):
        step = max(length // 2, 1)
        if support is None:
            start, middle = np.arange(0, cells, step), HALF_WAY + step
            parts.append(
                (start, start + length, length_share * (middle / (middle + start) - middle / (middle + start + step)))
            )
        else:
            start = np.arange(0, support - length + step, step)
            shares = np.full(len(start), length_share / len(start))
            parts.append((start, np.minimum(start + length, support), shares))
    runs = Runs._make(map(np.concatenate, zip(*parts, strict=True)))
    return Runs._make(values[runs.start < cells] for values in runs)


def totals_of(runs: Runs, counts: Floats) -> Floats:
    so_far = np.append(0, np.cumsum(counts))
    return so_far[np.minimum(runs.stop, len(counts))] - so_far[np.minimum(runs.start, len(counts))]


def exact_limits(hits: Floats, size: Floats | float, alpha: Floats) -> tuple[Floats, Floats]:
    """Clopper and Pearson's limits on each share, which miss it with a chance of at most alpha."""
    misses = np.maximum(size - hits, 0)
    lower = np.where(hits > 0, special.betaincinv(np.maximum(hits, 1e-300), misses + 1, alpha / 2), 0)
    upper = np.where(misses > 0, special.betainccinv(hits + 1, np.maximum(misses, 1e-300), alpha / 2), 1)
    return lower, upper


def design_limits(
    runs: Runs, counts: Floats, covariance: Floats, freedom: float, alpha: Floats
) -> tuple[Floats, Floats]:
    """The same limits at each run's own effective size (Korn and Graubard, Survey Methodology 1998).

    `counts` are in effective observations, and no run is credited with more of them than the whole sample has.
    """
    size, members = counts.sum(), runs.members(len(counts))
    shares = np.minimum(members @ counts / size, 1)
    variances, multinomial = np.sum(members @ covariance * members, axis=1), size * shares * (1 - shares)
    inflation = np.divide(variances, multinomial, out=np.ones_like(shares), where=multinomial > 1e-9)
    few_clusters = (stats.t.isf(alpha / 2, freedom) / stats.norm.isf(alpha / 2)) ** 2
    sizes = size / (np.maximum(inflation, 1) * few_clusters)
    return exact_limits(shares * sizes, sizes, alpha)
