"""The two kinds of model, as a study draws from them: a pmf, and a function."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.runtime.functions.user import KEY, UserFunction, checked, is_function, returned
from kmono_jax.runtime.padding import pad_cells
from kmono_jax.runtime.precision import DType, computing_in
from kmono_jax.runtime.tables import sampler_for
from kmono_jax.study.engine.functions import over_replicates, users_keys
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices, on_every_device
from kmono_jax.study.models.named import as_pmf
from kmono_jax.study.models.samplers import Sampler

DATA_STREAM = 0
MAX_STUDY_CELLS = 2**17

_EXPECTED = (
    "def my_model(key, size), in JAX, which returns one row of counts, or a row of totals for each cluster, with the "
    "same cells at every size"
)

# What a specification keeps of a model: its probabilities, or its function.
StoredModel = tuple[float, ...] | UserFunction


class Model(ABC):
    """A source of data sets.

    Attributes:
        cells: the length of a data set.
        support: the cells up to the last that can hold an observation.
        work: about the array elements that drawing one data set handles, beyond what a pmf's would.
    """

    cells: int
    support: int
    work: int = 0

    @abstractmethod
    def drawn_cells(self, wanted: int) -> int:
        """The cells that are drawn, if no more than the first `wanted` are told apart."""

    @abstractmethod
    def draw(self, tile: Tile, size: int, wanted: int, width: int) -> Array:
        """A data set for each of the tile's replicates, on the devices. One that is not valid is NaN.

        Args:
            tile: the replicates.
            size: the number of observations.
            wanted: the cells that are told apart. The last of them may hold all that follow.
            width: a length to which the data sets may be padded with zeros, so that fewer programs serve.
        """

    def clusters(self, size: int) -> int:
        """The clusters in a data set, which is then indexed [cluster, cell]; 0 if it is one row of counts."""
        return 0

    def largest_total(self, size: int) -> float:
        """The most observations that a data set may have."""
        return float(size)


class PmfModel(Model):
    """Multinomial counts."""

    def __init__(self, pmf: tuple[float, ...]) -> None:
        self.pmf = np.array(pmf)
        self.cells, self.support = len(pmf), len(np.trim_zeros(self.pmf, "b"))

    def drawn_cells(self, wanted: int) -> int:
        return min(wanted, self.cells)

    def draw(self, tile: Tile, size: int, wanted: int, width: int) -> Array:
        pmf = self.pmf[: self.support]
        if wanted < len(pmf):
            pmf = np.append(pmf[: wanted - 1], pmf[wanted - 1 :].sum())
        return _from_pmf(tile, (), sampler_for(pad_cells(pmf, width), size, on_every_device()))


class FunctionModel(Model):
    """Whatever a JAX function draws. It always draws all of its cells."""

    def __init__(self, function: UserFunction, dtype: DType) -> None:
        self._function, self._dtype = function, dtype
        self.cells = self.support = function.cells
        self.work = function.work
        self._shape = cache(self._shape_at)

    def drawn_cells(self, wanted: int) -> int:
        return self.cells

    def draw(self, tile: Tile, size: int, wanted: int, width: int) -> Array:
        return _from_function(tile, (), self._traced(size), chunk=self._function.chunk(self._dtype))

    def clusters(self, size: int) -> int:
        if self._function.code is None:  # a saved study, which draws nothing
            return 0
        return self._shape(size)[0] if len(self._shape(size)) == 2 else 0

    def largest_total(self, size: int) -> float:
        return np.inf

    def _traced(self, size: int) -> Any:
        return self._function.traced(_one_data_set, KEY, dtype=self._dtype, size=size)

    def _shape_at(self, size: int) -> tuple[int, ...]:
        with computing_in(self._dtype):
            return jax.eval_shape(lambda draw, key: draw(key), self._traced(size), KEY).shape


def stored_model(value: Any, name: str, sizes: Iterable[int], dtype: DType) -> StoredModel:
    """Check what the user gave as a model."""
    if not is_function(value):
        return tuple(as_pmf(value, f"model {name!r}").tolist())
    function = value.draw if isinstance(value, Sampler) else value
    return checked(function, f"model {name!r}", _EXPECTED, dtype, [(partial(_trial, size), 1) for size in sizes])


def as_model(stored: StoredModel, dtype: DType) -> Model:
    return FunctionModel(stored, dtype) if isinstance(stored, UserFunction) else PmfModel(stored)


def cell_totals(tile: Tile, data: Array) -> Array:
    """One row for each replicate: its counts, or its totals over all clusters."""
    return _over_clusters(tile, data) if data.ndim == 3 else data


def _trial(size: int, model: Any, key: Array, _: Array) -> Array:
    """The cells must be the same at every size, and the clusters need not."""
    data = model(key, size)
    return returned(data, 2).sum(axis=0) if getattr(data, "ndim", 1) == 2 else returned(data, 1)


def _one_data_set(model: Any, key: Array, *, size: int) -> Array:
    return jnp.asarray(model(key, size)).astype(float)


@on_devices
def _from_pmf(replicates: Replicates, _: Any, sampler: Any) -> Array:
    return jax.vmap(sampler.draw)(replicates.keys(DATA_STREAM))


@on_devices
def _from_function(replicates: Replicates, _: Any, draw: Any, *, chunk: int) -> Array:
    def one(key: Array) -> Array:
        data = draw(key)
        valid = jnp.all(data >= 0) & jnp.isfinite(data.sum())
        if data.ndim == 1:  # the totals of clusters may be weighted, and counts may not
            valid &= jnp.all(data == jnp.floor(data)) & (data.sum() < 2.0 ** (jnp.finfo(data.dtype).nmant + 1))
        return jnp.where(valid, data, jnp.nan)

    return over_replicates(replicates, one, users_keys(replicates, DATA_STREAM), chunk=chunk)


@on_devices
def _over_clusters(_: Replicates, totals: Array) -> Array:
    return totals.sum(axis=1)
