"""The number of classes, and its curve, for many samples."""

from functools import partial
from typing import Any

import kmono_jax as km
from benchmarks.gpu.case import Case, Support


def of_samples(function: str, support: Support, count: int, dtype: str) -> Any:
    rows = support.counts(count).tolist()
    return getattr(km, function)([km.Abundances.from_frequencies(dict(enumerate(row, 1))) for row in rows])


CASES = {
    name: Case(partial(of_samples, name), 2**10, ("float64",), mixed=True) for name in ("estimate_richness", "rarefy")
}
