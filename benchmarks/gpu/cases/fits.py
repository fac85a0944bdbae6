"""Fits of a batch of data sets."""

from typing import Any

import kmono_jax as km
from benchmarks.gpu.case import Case, Support


def fits(support: Support, count: int, dtype: str) -> Any:
    return km.fit_monotone(support.counts(count), 4)


def filling_the_lanes(support: Support) -> int:
    """The fit pads no batch up to its lanes."""
    return 2**24 // len(support.pmf)


CASES = {"fit_monotone": Case(fits, 2**14, ("float64",), compiled_on=filling_the_lanes, least_at_once=16_384)}
