"""The histogram of honest p-values (Elliott, Kudrin and Wüthrich, Econometrica 2022)."""

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike, DTypeLike
from jaxtyping import Float

from kmono_jax.kernels.random.normal import normal_cdf
from kmono_jax.kernels.shapes.base import Inequalities, Shape, differences
from kmono_jax.kernels.support.pytrees import STATIC

# The effects h over which a ceiling is sought. Past 40, every p-value underflows to 0.
_STEP, _STEPS_AT_ONCE, _LARGEST_EFFECT = 0.001, 1000, 40


@dataclass(frozen=True)
class PCurve(Shape):
    """The shares that two-sided t-tests give equal bins of p-values, if nobody hacks or selects them.

    For m = 0..order, every nabla^m p[j] lies between 0 and a ceiling. The ceiling is the most that one true effect can
    give, over the share of all p-values that lie in the range. With `method="cox_shi"`, `PCurve()` is the test CS2B of
    Elliott, Kudrin and Wüthrich, and `PCurve(1, ceilings=False)` is CS1.

    Args:
        order: the highest order of the differences.
        ceilings: False keeps only the lower limits, which also hold for many other tests than two-sided t-tests.
        edges: those of the bins. A ready-made function takes them from the `Histogram`.
        share: the share of all p-values that lie in the range, which comes from the `Histogram` too.

    >>> PCurve().binned(jnp.linspace(0, 0.15, 4), 0.6).inequalities(3).matrix.shape
    (12, 3)
    """

    order: int = field(default=2, metadata=STATIC)
    ceilings: bool = field(default=True, metadata=STATIC)
    edges: Any = None
    share: Any = 1.0

    def __post_init__(self) -> None:
        if not 1 <= self.order <= 6:
            raise ValueError(f"The order of a PCurve must be from 1 to 6; got {self.order}.")

    def __repr__(self) -> str:
        return f"PCurve(order={self.order}, ceilings={self.ceilings})"

    @property
    def label(self) -> str:
        return "an honest p-curve"

    def binned(self, edges: ArrayLike | None, share: ArrayLike) -> "PCurve":
        return self if edges is None else replace(self, edges=edges, share=share)

    def inequalities(self, cells: int, dtype: DTypeLike = float) -> Inequalities:
        orders = [differences(m, cells, dtype) for m in range(self.order + 1)]
        matrix = jnp.concatenate(orders)
        zeros = jnp.zeros(len(matrix), dtype)
        if not self.ceilings:
            return Inequalities(matrix, zeros)
        if self.edges is None:
            raise ValueError(
                "The ceilings of a PCurve depend on its bins; pass histogram(pvalues, bins=15, range=(0, 0.15)), "
                "or use PCurve(ceilings=False)."
            )
        edges = jnp.asarray(self.edges, dtype)
        ceilings = _largest_rows(matrix, edges) / jnp.asarray(self.share, dtype)
        # A large effect puts all its p-values into a bin that starts at 0.
        ceilings = jnp.where((matrix[:, 0] != 0) & (edges[0] == 0), 1, ceilings)
        return Inequalities(jnp.concatenate([matrix, -matrix]), jnp.concatenate([zeros, -ceilings]))


@jax.jit  # or each call outside a trace would compile its loop again
def _largest_rows(matrix: Float[Array, "rows bins"], edges: Float[Array, " bins+1"]) -> Float[Array, " rows"]:
    """The largest size of each row over the effects h, where a p-value is that of |Z + h|."""
    from jax.scipy.special import ndtri  # slow to import, and every test imports this module

    thresholds = -ndtri(edges / 2)[:, None]

    def over(first: Array) -> Array:
        effects = _STEP * (first + jnp.arange(_STEPS_AT_ONCE, dtype=edges.dtype))[None]
        below = normal_cdf(effects - thresholds) + normal_cdf(-effects - thresholds)
        return jnp.max(abs(jnp.matmul(matrix, jnp.diff(below, axis=0), precision="highest")), axis=1)

    firsts = jnp.arange(0, round(_LARGEST_EFFECT / _STEP), _STEPS_AT_ONCE, dtype=edges.dtype)
    return jnp.max(jax.lax.map(over, firsts), axis=0)
