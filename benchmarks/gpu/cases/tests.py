"""Tests of a batch of data sets."""

from functools import partial
from typing import Any

import numpy as np

import kmono_jax as km
from benchmarks.gpu.case import AFFORDABLE, CONES, Case, Support


def tests(method: str, support: Support, count: int, **dtype: str) -> Any:
    return km.monotonicity_test(support.counts(count), 5, method=method, **dtype)


def clustered(method: str, support: Support, count: int, **dtype: str) -> Any:
    """At most 64 cells, as each sample has a covariance matrix."""
    pmf = support.pmf[:64] / support.pmf[:64].sum()
    totals = np.random.default_rng(0).multinomial(50, pmf, (count, 40))
    return km.shape_test(km.Histogram.from_clusters(totals), 2, method=method, **dtype)


def concave(support: Support, count: int, **dtype: str) -> Any:
    return km.shape_test(support.counts(count)[:, :64], km.shapes.Concave(), **dtype)


CASES = {
    f"batched tests, {name}": Case(partial(tests, name), count // 8, cone=name in CONES)
    for name, count in AFFORDABLE.items()
}
CASES |= {
    f"clustered tests, {name}": Case(partial(clustered, name), 512, cone=name != "p2")
    for name in ("p2", "combined", "cox_shi")
}
CASES["bounded shape, cone"] = Case(concave, 512, cone=True)
