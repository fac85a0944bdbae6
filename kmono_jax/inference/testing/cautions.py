"""Warnings where the data may break what the tests suppose."""

from collections.abc import Sequence

import numpy as np

from kmono_jax.data.warnings import warn
from kmono_jax.inference.datasets import Datasets
from kmono_jax.inference.testing.outcomes import fewest_clusters
from kmono_jax.kernels.methods.hypothesis import Outcome
from kmono_jax.kernels.operators import UNLIMITED

# The worst level at a nominal 0.05 is 0.105 under the first size, 0.069 under the second, and 0.063 from there on.
SMALL_SAMPLE, _LARGE_ENOUGH = 50, 100
FEW_CLUSTERS = 30

_WELL_FILLED = 5  # a last cell with fewer observations makes no cliff that a test could see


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


def warn_if_cut(data: Datasets, orders: Sequence[int], outcome: Outcome) -> None:
    """Of a first rejection whose worst row reads past the last cell given, where that cell is well filled."""
    reject, worst_rows = (np.reshape(values, (-1, len(orders))) for values in (outcome.reject, outcome.worst_cell))
    for group in data.groups:
        rejected = group.some(reject[group.places].any(axis=1) & (group.lumped == UNLIMITED))
        if not len(rejected.places):
            continue
        places, supports = rejected.places, rejected.supports
        first = np.argmax(reject[places], axis=1)
        reads_past = worst_rows[places, first] + np.asarray(orders)[first] >= supports
        # Zeros that were given are known, and not supposed.
        ends_there = True if data.cells is None else supports == data.cells[places]
        last = rejected.counts[np.arange(len(places)), supports - 1]
        if (cliffs := last[reads_past & ends_there & (last >= _WELL_FILLED)]).size:
            warn(
                f"A rejection rests on the drop from the last cell, which holds {cliffs[0]:,.0f} observations, to the "
                "zeros that are supposed past it. If the data were cut to a range, pass truncated=True (--truncated); "
                "if the last cell means 'this value or more', pass lumped=True (--lumped)."
            )
            return
