"""Tests of a batch of data sets."""

from functools import partial
from typing import Any

import kmono_jax as km
from benchmarks.gpu.case import AFFORDABLE, CONES, Case, Support


def tests(method: str, support: Support, count: int, **dtype: str) -> Any:
    return km.monotonicity_test(support.counts(count), 5, method=method, **dtype)


CASES = {
    f"batched tests, {name}": Case(partial(tests, name), count // 8, cone=name in CONES)
    for name, count in AFFORDABLE.items()
}
