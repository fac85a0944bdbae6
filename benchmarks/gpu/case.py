"""What a case of the GPU check is, and where the cases are found."""

import math
import pkgutil
from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

import kmono_jax as km
from benchmarks.gpu import cases

ORDERS = 6
CONES = ("cone", "combined")
AFFORDABLE = {"p1": 2**13, "p1boot": 2**11, "p2boot": 2**11, "cone": 2**12, "combined": 2**12}  # in a study


class Support(NamedTuple):
    name: str
    pmf: np.ndarray
    size: int

    def counts(self, rows: int) -> np.ndarray:
        return np.random.default_rng(0).multinomial(self.size, self.pmf, rows)


def supports() -> tuple[Support, Support]:
    """The dearest headline setting, which is drawn from tables; and a straight line, which is not."""
    line = np.arange(1000.0, 0, -1)
    return Support("16 cells", km.model("spline2:h=4"), 5000), Support("1,000 cells", line / line.sum(), 300_000)


def a_few(support: Support) -> int:
    """Enough for a call that pads its batch: its programs have the shapes of an endless batch all the same."""
    return 2048


class Case(NamedTuple):
    """One public call.

    Attributes:
        run: `run(support, data sets, dtype=)` makes the call. While it is compiled, every program returns zeros.
        affordable: how many short data sets a CPU can run it on, to count its waits.
        dtypes: those that the call accepts.
        cone: the call refuses the long support in float32.
        mixed: its programs have very different batch sizes, so its waits are counted on a plain call.
        compiled_on: how many data sets the call needs to fill its largest programs.
        least_at_once: a target for the short data sets in one program.
        most_waits: a target for the waits in a million data sets, on the larger card.
    """

    run: Callable[..., Any]
    affordable: int
    dtypes: tuple[str, ...] = ("float64", "float32")
    cone: bool = False
    mixed: bool = False
    compiled_on: Callable[[Support], int] = a_few
    least_at_once: int = 1
    most_waits: float = math.inf


def all_cases() -> dict[str, Case]:
    """The `CASES` of every file in cases/."""
    families = [import_module(f"{cases.__name__}.{module.name}") for module in pkgutil.iter_modules(cases.__path__)]
    return {name: case for family in families for name, case in family.CASES.items()}
