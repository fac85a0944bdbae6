"""Fits of a batch of data sets."""

from collections.abc import Callable
from typing import Any

import kmono_jax as km
from benchmarks.gpu.case import Case, Support


def fits(support: Support, count: int, dtype: str) -> Any:
    return km.fit_monotone(support.counts(count), 4)


def filling_the_lanes(support: Support) -> int:
    """The fit pads no batch up to its lanes."""
    return 2**24 // len(support.pmf)


def shape_fits(shape: Any, most_cells: int, **options: Any) -> Callable[..., Any]:
    """A long support is cut to the cells that are usual for the shape."""

    def run(support: Support, count: int, dtype: str) -> Any:
        precision = {"dtype": dtype} if "solver" in options else {}
        return km.fit_shape(support.counts(count)[:, :most_cells], shape, **options, **precision)

    return run


def deviance(support: Support, count: int, dtype: str) -> Any:
    return km.shape_test(support.counts(count)[:, :32], km.shapes.CompletelyMonotone(), draws=99)


FLOAT64 = ("float64",)
CASES = {
    "fit_monotone": Case(fits, 2**14, FLOAT64, compiled_on=filling_the_lanes, least_at_once=16_384),
    "fit_shape by likelihood": Case(shape_fits(4, 64, loss="likelihood"), 2**12, FLOAT64),
    "fit_shape of a Poisson mixture": Case(shape_fits(km.shapes.PoissonMixture(), 64), 2**10, FLOAT64),
    "fit_shape of rows": Case(shape_fits(km.shapes.Concave(), 64, loss="likelihood"), 2**8, FLOAT64),
    "fit_shape by projected gradient": Case(shape_fits(4, 1000, loss="likelihood", solver="projected_gradient"), 2**8),
    "deviance test": Case(deviance, 2**4, FLOAT64),
}
