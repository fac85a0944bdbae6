"""A set of sequences with no negative row, and the point of it that is nearest to some counts."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from kmono_jax.kernels.solvers.lanes import contract
from kmono_jax.kernels.solvers.nonnegative import project
from kmono_jax.kernels.support.pytrees import Pytree
from kmono_jax.kernels.support.xla import largest, unfused


class Nearest(NamedTuple):
    """The point q of a cone that minimises sum ((counts - q) / scale)^2. Residuals are in units of the scale.

    Attributes:
        weights: the solver's own unknowns, from which a later search may start.
        active: rows that are zero at q. They span all such rows.
        residual: (counts - q) / scale.
        projector: the orthogonal projector that turns a small change of the counts into that of the residual.
        leverage: the weight of each cell's own count in its fitted value; one less the projector's diagonal.
        converged: whether q was seen to be optimal.
    """

    weights: Float[Array, " rows *lanes"]
    active: Bool[Array, " rows *lanes"]
    residual: Float[Array, " cells *lanes"]
    projector: Any  # [cells, cells, *lanes]; a caller that has no use for it puts None
    leverage: Float[Array, " cells *lanes"]
    converged: Bool[Array, "*lanes"]


@dataclass(frozen=True, eq=False)
class AbstractCone(Pytree, ABC):
    """The sequences whose `tested` rows are not negative. A batch of cones lies on the last axes.

    Attributes:
        read: the cells that the cone speaks of.
        tested: the rows that are constraints.
        breakable: those of them that some counts would make negative.
    """

    read: Bool[Array, " cells *lanes"]
    tested: Bool[Array, " rows *lanes"]
    breakable: Bool[Array, " rows *lanes"]

    @abstractmethod
    def rows(self, values: Float[Array, " cells *lanes"]) -> Float[Array, " rows *lanes"]:
        """The rows of a sequence."""

    @abstractmethod
    def deviations(self, variances: Float[Array, " cells *lanes"]) -> Float[Array, " rows *lanes"]:
        """The standard deviation of each row, for independent cells."""

    @abstractmethod
    def generators(self) -> Float[Array, "cells rows *lanes"]:
        """The columns that `nearest` combines. They do not depend on its scale, so refits share them."""

    @abstractmethod
    def nearest(self, generators: Array, counts: Array, scale: Array, start: Array) -> Nearest:
        """The nearest point, sought from the `weights` of an earlier one, or from zeros."""

    def holds(self, rows: Float[Array, " rows *lanes"]) -> Bool[Array, "*lanes"]:
        """Whether none of the tested rows is negative."""
        return largest(unfused(jnp.where(self.tested, -rows, 0))) <= 0


@dataclass(frozen=True, eq=False)
class MatrixCone(AbstractCone):
    """The sequences q with `matrix @ q >= 0`. Rows may be redundant, and a row of zeros is padding.

    The residual of the nearest point is a sum of the rows' outward normals, so the solver finds their weights.

    >>> cone, counts = MatrixCone.of(jnp.array([[1.0, -1.0]])), jnp.array([2.0, 4.0])
    >>> cone.nearest(cone.generators(), counts, jnp.ones(2), jnp.zeros(1)).residual.tolist()
    [-1.0, 1.0]
    """

    matrix: Float[Array, "rows cells *lanes"]

    @classmethod
    def of(cls, matrix: Float[Array, "rows cells"]) -> "MatrixCone":
        used = matrix != 0
        return cls(jnp.any(used, axis=0), jnp.any(used, axis=1), jnp.any(matrix < 0, axis=1), matrix)

    def rows(self, values: Float[Array, " cells *lanes"]) -> Float[Array, " rows *lanes"]:
        found = contract(self.matrix, values[None], 1)
        rounding = 4 * jnp.finfo(found.dtype).eps * contract(abs(self.matrix), abs(values)[None], 1)
        return jnp.where(abs(found) <= rounding, 0, found)

    def deviations(self, variances: Float[Array, " cells *lanes"]) -> Float[Array, " rows *lanes"]:
        return jnp.sqrt(contract(self.matrix**2, variances[None], 1))

    def generators(self) -> Float[Array, "cells rows *lanes"]:
        lengths = jnp.max(abs(self.matrix), axis=1, keepdims=True)
        return -jnp.swapaxes(self.matrix / jnp.where(lengths > 0, lengths, 1), 0, 1)

    def nearest(self, generators: Array, counts: Array, scale: Array, start: Array) -> Nearest:
        normals, none = generators * scale[:, None], jnp.zeros_like(self.tested)
        found = project(normals, counts / scale, none, jnp.maximum(start, 0), normals=True)
        residual = contract(normals, found.weights[None], 1)
        return Nearest(found.weights, found.face, residual, found.projector, 1 - found.leverage, found.converged)
