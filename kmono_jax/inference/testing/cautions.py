"""Warnings where the data may break what the tests suppose."""

import numpy as np

from kmono_jax.data.warnings import warn
from kmono_jax.inference.datasets import Datasets, Group
from kmono_jax.inference.testing.outcomes import TestPlan, fewest_clusters
from kmono_jax.kernels.methods.hypothesis import Outcome
from kmono_jax.kernels.operators import UNLIMITED

# The worst level at a nominal 0.05 is 0.105 under the first size, 0.069 under the second, and 0.063 from there on.
SMALL_SAMPLE, _LARGE_ENOUGH = 50, 100
FEW_CLUSTERS = 30

_WELL_FILLED = 5  # a last cell with fewer observations makes no cliff that a test could see
_MOST_RETESTED = 64  # of a group; a batch that was cut shows it in its first few


def warn_if_small(smallest: int, unit: str = "observation") -> None:
    if smallest < _LARGE_ENOUGH:
        units, worst = unit if smallest == 1 else f"{unit}s", 11 if smallest < SMALL_SAMPLE else 7
        warn(
            f"A sample has only {smallest} {units}. The tests are asymptotic, and at a level of 5% they may then "
            f"reject a true shape up to {worst}% of the time; the test that comes with confidence_band is exact."
        )


def warn_if_thin(data: Datasets) -> None:
    """Of too few observations, or too few clusters."""
    totals, clusters = data.totals, fewest_clusters(data)
    if clusters < FEW_CLUSTERS - 1e-6:
        warn(
            f"A sample has only {clusters:.1f} effective clusters. Under {FEW_CLUSTERS}, its covariance is poorly "
            "known, and its p-values are rough."
        )
    elif totals.any():
        warn_if_small(totals[totals > 0].min(), "observation" if data.independent else "effective observation")


def warn_if_cut(data: Datasets, tests: TestPlan, outcome: Outcome) -> None:
    """Of a first rejection that would not stand if the cells were cut from a longer range."""
    reject = outcome.reject.reshape(-1, outcome.reject.shape[-1])
    for group in data.groups if reject.any() else ():
        suspects = _ending_in_a_cliff(data, group.some(reject[group.places].any(axis=1)))
        if not len(suspects.places):
            continue
        first = np.argmax(reject[suspects.places], axis=1)
        cut = suspects._replace(lumped=suspects.supports.astype(np.int32), truncated=True)
        undone = np.flatnonzero(~tests.of_group(cut).reject[np.arange(len(first)), first])
        if undone.size:
            last = suspects.counts[undone[0], suspects.supports[undone[0]] - 1]
            warn(
                f"A rejection rests on the drop from the last cell, which holds {last:,.0f} observations, to the zeros "
                "that are supposed past it. If the data were cut to a range, pass truncated=True (--truncated); if the "
                "last cell means 'this value or more', pass lumped=True (--lumped)."
            )
            return


def _ending_in_a_cliff(data: Datasets, group: Group) -> Group:
    """The data sets whose last cell given is well filled, and taken to be the end of the pmf."""
    supports = group.supports
    last = group.counts[np.arange(len(supports)), supports - 1]
    as_given = True if data.cells is None else supports == data.cells[group.places]
    return group.some(np.flatnonzero(as_given & (group.lumped == UNLIMITED) & (last >= _WELL_FILLED))[:_MOST_RETESTED])
