"""The number of classes, and its curve, for many samples."""

from functools import partial
from typing import Any

import kmono_jax as km
from benchmarks.gpu.case import Case, Support


def samples_of(support: Support, count: int) -> list[km.Abundances]:
    return [km.Abundances.from_frequencies(dict(enumerate(row, 1))) for row in support.counts(count).tolist()]


def of_samples(function: str, support: Support, count: int, dtype: str, **options: Any) -> Any:
    return getattr(km, function)(samples_of(support, count), **options)


def compared(support: Support, count: int, dtype: str) -> Any:
    return km.compare_richness(*samples_of(support, 2), coverage=0.5)


CASES = {
    **{
        name: Case(partial(of_samples, name), 2**15, ("float64",), mixed=True, most_waits=2000)
        for name in ("estimate_richness", "rarefy")
    },
    # It also runs the program of estimate_richness with a fraction.
    "rarefy with a fraction": Case(partial(of_samples, "rarefy", fraction=0.3), 2**10, ("float64",), mixed=True),
    "compare_richness": Case(compared, 2, ("float64",), mixed=True),
}
