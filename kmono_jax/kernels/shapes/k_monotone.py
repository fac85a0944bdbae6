"""k-monotone pmfs."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Int

from kmono_jax.kernels.contrasts.base import Contrasts
from kmono_jax.kernels.contrasts.dense import DenseContrasts
from kmono_jax.kernels.contrasts.differences import Differences
from kmono_jax.kernels.operators import UNLIMITED, apply_stencil, pad_end, stencil
from kmono_jax.kernels.samples import AbstractSample
from kmono_jax.kernels.shapes.base import Inequalities, Shape, not_negative
from kmono_jax.kernels.solvers.spline_cone import SplineCone
from kmono_jax.kernels.support.indexing import indices
from kmono_jax.kernels.support.pytrees import STATIC

_ADJECTIVES = {1: "decreasing", 2: "convex"}


@dataclass(frozen=True)
class KMonotone(Shape):
    """The pmfs with nabla^k p[j] >= 0 for every j. They are decreasing at k = 1, and also convex at k = 2.

    Args:
        k: the order. It may be traced, if `k_max` is given.
        window: only the rows j below this are tested.
        k_max: the largest order that a compiled program must serve; by default `k`.

    >>> KMonotone(2).inequalities(3).matrix.tolist()
    [[1.0, -2.0, 1.0], [0.0, 1.0, -1.0], [0.0, 0.0, 1.0]]
    """

    k: Any
    window: Any = None
    k_max: Any = field(default=None, metadata=STATIC)
    bounded: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.k_max is None:
            object.__setattr__(self, "k_max", int(self.k))

    def __repr__(self) -> str:
        return f"KMonotone({self.k})" if self.window is None else f"KMonotone({self.k}, window={self.window})"

    @property
    def label(self) -> str:
        return _ADJECTIVES.get(int(self.k), f"{self.k}-monotone")

    def inequalities(self, cells: int, dtype: DTypeLike = float) -> Inequalities:
        """Those of the start of a k-monotone sequence: the last rows take the highest order that still fits.

        Args:
            cells: the number of cells.
            dtype: that of the arrays.
        """
        identity = jnp.eye(cells, dtype=dtype)
        cone = SplineCone.of(identity[0], self._k, self.k_max, jnp.int32(cells), self._window)
        return not_negative(jnp.where(cone.tested[:, None], apply_stencil(cone.stencils[..., None], identity), 0) + 0)

    def contrasts(self, sample: AbstractSample) -> Contrasts:
        weights = jnp.moveaxis(stencil(self._k, self.k_max, sample.counts.dtype), -1, 0)
        valid, row_count = (self._k >= 1) & (self._k <= self.k_max), self.row_count(sample)
        if sample.independent:
            return Differences.of(self, sample, weights, row_count, valid)
        cells = len(sample.counts)
        matrix = apply_stencil(weights, jnp.eye(cells, dtype=weights.dtype))
        return DenseContrasts.of(self, sample, jnp.where((indices(cells) < row_count)[:, None], matrix, 0), valid)

    def row_count(self, sample: AbstractSample) -> Int[Array, "..."]:
        """The rows that are tested one at a time: before tau, in the window, and clear of the sample's end.

        Args:
            sample: one data set.
        """
        return jnp.minimum(jnp.minimum(sample.last(), self._window), jnp.maximum(sample.end - self._k, 0))

    def cone(self, sample: AbstractSample, most_cells: int = UNLIMITED) -> SplineCone:
        # The cone reads one empty cell past the last observation, and supposes nothing further out.
        cells = pad_end(sample.counts, 1)[:most_cells]
        read = jnp.minimum(jnp.minimum(sample.last() + 2, len(cells)), sample.end)
        return SplineCone.of(cells, self._k, self.k_max, jnp.minimum(read, self._window + self._k), self._window)

    @property
    def _k(self) -> Array:
        return jnp.asarray(self.k, jnp.int32)

    @property
    def _window(self) -> Array:
        return jnp.asarray(UNLIMITED if self.window is None else self.window, jnp.int32)
