"""The statistic of an estimator study: each loss of each estimator, on the same data sets."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.kernels.status import usable
from kmono_jax.runtime.functions.user import UserFunction, returned
from kmono_jax.runtime.padding import bucket, pad_cells
from kmono_jax.runtime.precision import DType
from kmono_jax.study.engine.functions import over_replicates
from kmono_jax.study.engine.statistic import Statistic, block_size_for
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices
from kmono_jax.study.estimators.losses import LOSSES
from kmono_jax.study.models.kinds import MAX_STUDY_CELLS, Model, cell_totals
from kmono_jax.study.models.named import Pmf

DTYPE: DType = "float64"  # the solvers prove their fits in it

_ROUNDING = 1e-12  # less missing mass than this is none; its root would show in a Hellinger distance
_HELD_A_LISTED_CELL = 8


class Estimator(ABC):
    """One estimator of a study."""

    @abstractmethod
    def estimates(self, tile: Tile, counts: Array, cells: int) -> Array:
        """A row for each padded data set of `cells` real cells: the start of a pmf, or NaN where it failed."""

    def held(self, cells: int) -> int:
        """The numbers that one estimate keeps alive."""
        return _HELD_A_LISTED_CELL * bucket(cells)

    def operations(self, cells: int) -> int:
        """About the operations on single elements that one estimate takes."""
        return 0


class Frequencies(Estimator):
    def estimates(self, tile: Tile, counts: Array, cells: int) -> Array:
        return _frequencies(tile, counts)


@dataclass(frozen=True)
class FunctionEstimator(Estimator):
    """A user's `my_estimator(counts)`."""

    function: UserFunction

    def estimates(self, tile: Tile, counts: Array, cells: int) -> Array:
        traced = self.function.traced(users_estimate, jax.ShapeDtypeStruct((cells,), DTYPE), dtype=DTYPE)
        return _by_function(tile, counts, traced, cells=cells, chunk=self.function.chunk(DTYPE))

    def operations(self, cells: int) -> int:
        return self.function.work


@dataclass(frozen=True)
class Losses(Statistic):
    """Its values are the "data", a list of the "estimates", and the "losses", indexed [replicate, estimator, loss].

    Attributes:
        truths: the pmf that is estimated under each model.
        estimators: in the order of the results.
        losses: the name of a built-in one, or the user's function.
    """

    truths: Mapping[Model, Pmf]
    estimators: tuple[Estimator, ...]
    losses: tuple[str | UserFunction, ...]

    def values(self, tile: Tile, model: Model, size: int) -> Mapping[str, Any]:
        data = model.draw(tile, size, model.cells, self.width(model))
        counts = cell_totals(tile, data)
        estimates = [estimator.estimates(tile, counts, model.cells) for estimator in self.estimators]
        losses = [self._losses_of(tile, one, self.truths[model]) for one in estimates]
        return {"data": data, "estimates": estimates, "losses": _side_by_side(tile, losses)}

    def width(self, model: Model) -> int:
        return bucket(model.cells)

    def held(self, model: Model) -> int:
        digits = 32 * len(self.estimators) ** 2 * len(self.losses)
        return sum(estimator.held(model.cells) for estimator in self.estimators) + digits

    def block_size(self, model: Model) -> int:
        functions = [loss for loss in self.losses if isinstance(loss, UserFunction)]
        scoring = len(self.estimators) * sum(function.work for function in functions)
        estimating = sum(estimator.operations(model.cells) for estimator in self.estimators)
        return block_size_for(
            self.width(model), work=len(self.estimators), operations=model.work + estimating + scoring
        )

    def advise(self, sizes: tuple[int, ...]) -> None:
        if (longest := max(model.cells for model in self.truths)) > MAX_STUDY_CELLS:
            raise ValueError(f"A model has {longest:,} cells, past a study's limit of {MAX_STUDY_CELLS:,}; shorten it.")

    def _losses_of(self, tile: Tile, estimates: Array, truth: Pmf) -> Array:
        cells = max(estimates.shape[1], bucket(len(truth))) + 1
        row = jax.ShapeDtypeStruct((cells,), DTYPE)
        functions = [loss for loss in self.losses if isinstance(loss, UserFunction)]
        traced = [function.traced(users_loss, row, row, dtype=DTYPE) for function in functions]
        names = tuple(loss if isinstance(loss, str) else None for loss in self.losses)
        chunk = min([tile.lanes, *(function.chunk(DTYPE) for function in functions)])
        return _losses(tile, estimates, pad_cells(truth, cells), traced, names=names, chunk=chunk)


def users_estimate(estimator: Any, counts: Array) -> Array:
    return returned(estimator(counts), 1).astype(counts.dtype)


def users_loss(loss: Any, estimate: Array, truth: Array) -> Array:
    return returned(loss(estimate, truth), 0, "fiub").astype(truth.dtype)


@on_devices
def _frequencies(_: Replicates, counts: Array) -> Array:
    return counts / counts.sum(axis=1, keepdims=True)


@on_devices
def _by_function(replicates: Replicates, counts: Array, estimator: Any, *, cells: int, chunk: int) -> Array:
    def one(counts: Array) -> Array:
        # A loop in the user's function might never end on NaN.
        return jnp.where(usable(counts), estimator(jnp.where(usable(counts), counts, 1)), jnp.nan)

    return over_replicates(replicates, one, counts[:, :cells], chunk=chunk)


@on_devices
def _losses(
    replicates: Replicates, estimates: Array, truth: Array, functions: list[Any], *, names: tuple[Any, ...], chunk: int
) -> Array:
    """`names` has None for each of the user's `functions`. The last cell takes the mass that an estimate lacks."""

    def one(estimate: Array) -> Array:
        valid, rest = jnp.all(jnp.isfinite(estimate)), 1 - estimate.sum()
        whole = jnp.zeros_like(truth).at[: len(estimate)].set(estimate).at[-1].set(jnp.where(rest > _ROUNDING, rest, 0))
        whole, remaining = jnp.where(valid, whole, truth), iter(functions)
        found = [(LOSSES[name] if name else next(remaining))(whole, truth) for name in names]
        return jnp.where(valid, jnp.stack(found), jnp.nan)

    return over_replicates(replicates, one, estimates, chunk=chunk)


@on_devices
def _side_by_side(_: Replicates, columns: list[Array]) -> Array:
    return jnp.stack(columns, axis=1)
