"""Rejection rates by simulation."""

from collections.abc import Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.validation import check_alpha, check_between, check_flag, check_order
from kmono_jax.kernels.methods import Calibration
from kmono_jax.runtime.padding import bucket
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed
from kmono_jax.study.engine.runner import RunOptions, run_as
from kmono_jax.study.engine.specification import Setting, Tally, distinct, rate_error
from kmono_jax.study.engine.tiles import Tile
from kmono_jax.study.power.results import PowerStudy as PowerStudy
from kmono_jax.study.testing import Methods, Models, TestingSpecification, TileTests
from kmono_jax.study.testing.methods import has_stages
from kmono_jax.study.testing.programs import count_pvalues, count_rejections

_PVALUE_COST = 64  # of a p-value, in decisions


@dataclass(frozen=True, kw_only=True)
class PowerSpecification(TestingSpecification):
    """The sums at one of the further `levels` have names such as "rejections@0.01"."""

    kind = "power"

    ks: Any = (1, 2)
    sequential: bool = True
    levels: Any = ()
    pvalues: bool = False
    paired: bool = False

    def __post_init__(self) -> None:
        if np.ndim(self.alpha):
            raise ValueError("alpha is one level; list the others in levels, as in levels=[0.01, 0.1].")
        none = self.levels is None or (isinstance(self.levels, tuple | list) and not self.levels)
        levels = () if none else distinct(self.levels, "levels", lambda x: check_between(x, "each of levels", 0, 0.5))
        self._set(alpha=check_alpha(self.alpha), ks=distinct(self.ks, "ks", check_order))
        self._set(levels=tuple(level for level in levels if level != self.alpha))
        self._set(**{name: check_flag(getattr(self, name), name) for name in ("sequential", "pvalues", "paired")})
        super().__post_init__()

    @property
    def orders(self) -> tuple[int, ...]:
        return tuple(range(1, max(self.ks) + 1)) if self.sequential else self.ks

    @property
    def alphas(self) -> tuple[float, ...]:
        return self.alpha, *self.levels

    def at_ks(self, sums: NDArray[np.int64]) -> NDArray[np.int64]:
        return sums[..., [self.orders.index(k) for k in self.ks]]

    def at_level(self, alpha: float) -> "PowerSpecification":
        """The study at one of its levels alone. Its functions are not traced again."""
        single = copy(self)
        single._set(alpha=alpha, levels=())
        return single

    def suffix(self, alpha: float) -> str:
        return "" if alpha == self.alpha else f"@{alpha}"

    def held(self, setting: Setting) -> int:
        tests = len(self.methods) * len(self.orders)
        return tests * (len(self.alphas) + len(self.methods) * self.paired + 4 * self.pvalues)

    def block_size(self, setting: Setting) -> int:
        costly = self.pvalues and any(map(has_stages, self.testers))
        return bucket(super().block_size(setting) // (_PVALUE_COST if costly else 1))

    def tile_sums(self, setting: Setting, tile: Tile) -> Mapping[str, Any]:
        tests = TileTests(self, setting, tile)
        sums = {
            name + self.suffix(alpha): values
            for alpha in self.alphas
            for name, values in count_rejections(tile, tests.verdicts(alpha), paired=self.paired).items()
        }
        if self.pvalues:
            known = [self.ks if has_stages(method) else self.orders for method in self.testers]
            columns = tuple(tuple(map(orders.index, self.ks)) for orders in known)
            sums["pvalues"] = count_pvalues(tile, tests.pvalues(self.ks), columns=columns)
        return sums

    def error(self, setting: Setting, tally: Tally) -> float:
        names = ["rejections", "sequential_rejections"] if self.sequential else ["rejections"]
        events = [tally.sums[name + self.suffix(alpha)] for name in names for alpha in self.alphas]
        return rate_error(self.at_ks(np.stack(events)), tally.replicates)

    def result(self, tallies: list[Tally]) -> PowerStudy:
        return PowerStudy(self, tallies)


def power_study(
    models: Models,
    *,
    sizes: Iterable[int] | int = (1000,),
    ks: Iterable[int] | int = (1, 2),
    methods: Methods = ("p1",),
    replicates: int | None = None,
    precision: float | None = None,
    alpha: float = 0.05,
    window: int | None = None,
    seed: Seed = 0,
    sequential: bool = True,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
    levels: Iterable[float] | float = (),
    pvalues: bool = False,
    paired: bool = False,
    **running: Unpack[RunOptions],
) -> PowerStudy:
    """How often each method rejects each order, on data simulated from each model at each size.

    Args:
        models: {name: model}, or models that name themselves. A model is a pmf, a `model`'s name, or a JAX function
            `my_model(key, size)` that returns counts.
        methods: {name: method}, or methods that name themselves. A method is a name, an object such as
            `kernels.Combined(share=0.5)`, or a JAX function `my_test(key, counts, k)` that returns a p-value.
        replicates: data sets for each model and size: 10,000, or with `precision` the most allowed.
        precision: stop each model and size once all its standard errors are at most this.
        sequential: also test the orders under `ks`, which the sequential rates need.
        dtype: "float32" suits most GPUs. Sizes and orders that it cannot serve are refused.
        levels: further levels, beside `alpha`, at which to test the same data sets; see `PowerStudy.at_level`.
        pvalues: keep the histogram of the p-values, for curves of level and of size-adjusted power.
        paired: count the joint rejections of each two methods, for `PowerStudy.difference`.
        running: `progress`, `checkpoint`, `client` and `block_size`; see `RunOptions`.

    The other options are `monotonicity_test`'s.

    >>> power_study({"rising": [0.2, 0.3, 0.5]}, ks=[1, 2], replicates=100).rejection_rate[0, 0, 0]
    array([1., 1.])
    """
    return run_as(PowerSpecification, **locals())
