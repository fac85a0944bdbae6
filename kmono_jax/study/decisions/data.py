"""A tile's data sets, in the forms that the tests read."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.kernels.samples import AbstractSample, Clustered, Multinomial
from kmono_jax.study.decisions.hypotheses import Hypotheses
from kmono_jax.study.engine.tiles import Replicates, Tile, on_devices
from kmono_jax.study.models.kinds import Model, cell_totals

# Plain counts stand for multinomial data that are not truncated.
Samples = Array | AbstractSample


class TileData:
    """Each form is made when a method first asks for it, and is shared by all the methods.

    Attributes:
        drawn: as the model drew them, indexed [replicate, cell] or [replicate, cluster, cell].
    """

    def __init__(self, tile: Tile, drawn: Array, model: Model, size: int, hypotheses: Hypotheses, cells: int) -> None:
        """`cells` is the number that the model drew, before any padding."""
        self.tile, self.drawn, self.model, self.size, self.hypotheses = tile, drawn, model, size, hypotheses
        self._drawn_cells = cells

    @property
    def dtype(self) -> Any:
        return self.drawn.dtype.name

    @cached_property
    def counts(self) -> Array:
        """The total in each cell."""
        return cell_totals(self.tile, self.drawn)

    @cached_property
    def samples(self) -> Samples:
        """What a method object reads."""
        cells, width = self.hypotheses.cells(self.model), self.hypotheses.width(self.model)
        data = self.drawn
        if self._drawn_cells > cells or data.shape[-1] != width:
            data = _folded(self.tile, data, cells=cells, width=width)
        if data.ndim == 2 and not self.hypotheses.truncated:
            return data
        return _samples(self.tile, data, np.int32(cells), truncated=self.hypotheses.truncated)


def sample_of(data: Array, cells: Any, truncated: bool) -> AbstractSample:
    """One padded row of counts, or one table of clusters' totals, of which the first `cells` are real."""
    build = Clustered.from_clusters if data.ndim == 2 else Multinomial.of
    return build(data, lumped=cells if truncated else None, truncated=truncated)


@on_devices
def _samples(_: Replicates, data: Array, cells: Array, *, truncated: bool) -> AbstractSample:
    return jax.vmap(lambda one: sample_of(one, cells, truncated))(data)


@on_devices
def _folded(_: Replicates, data: Array, *, cells: int, width: int) -> Array:
    """The data with all that lies past the last of `cells` summed into it, and then padded to `width`."""
    rest = data[..., cells - 1 :].sum(axis=-1, keepdims=True)
    padding = jnp.zeros((*data.shape[:-1], width - cells), data.dtype)
    return jnp.concatenate([data[..., : cells - 1], rest, padding], axis=-1)
