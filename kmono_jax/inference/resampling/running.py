"""Applying a user's statistic to the resamples of many data sets, and to their jackknives.

The resamples of a data set are cut into runs, which are each one `vmap`. A call on the device takes several runs.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.inference.resampling.schemes import schemes_at
from kmono_jax.kernels.random.keys import key_of
from kmono_jax.kernels.random.schemes import Clusters, Scheme
from kmono_jax.runtime.batches import in_chunks
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.functions.traced import Traced
from kmono_jax.runtime.padding import bucket
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.programs import compiled
from kmono_jax.runtime.tables import HELD_A_CELL

# The statistic's values when nothing is drawn: on the data, on the population, and then on each unit's jackknife.
DATA, POPULATION, JACKKNIFE = 0, 1, 2

_MOST_LANES = 1024
_RUNS_A_CALL = 16  # on a CPU, where they go one after another
_HELD_A_CLUSTER = 6


@dataclass(frozen=True)
class Resampler:
    """One program gives the estimate, the jackknife and the resamples, so the statistic compiles once."""

    schemes: Any
    statistic: Traced
    resamples: int
    words: NDArray[np.uint32]
    dtype: DType

    def drawn(self, places: range) -> Any:
        """The statistic's pytree, with axes for these data sets and for their resamples."""
        return self._values(places, self.resamples, draw=True)

    def undrawn(self, places: range, units: int) -> Any:
        """The same for `DATA`, `POPULATION`, and the `JACKKNIFE` of this many units."""
        return self._values(places, JACKKNIFE + units, draw=False)

    def _values(self, places: range, count: int, *, draw: bool) -> Any:
        device = current()
        at_once = device.batch(self._held, itemsize=np.dtype(self.dtype).itemsize)
        lanes = _divided(self.resamples, _divided(self.resamples, min(at_once, _MOST_LANES)))  # equal runs
        runs = _divided(count, lanes)
        all_runs = np.arange(places.start * runs, places.stop * runs)
        if device.accelerator:
            most, least = at_once // bucket(lanes, 1), bucket(len(all_runs), 1)
        else:
            most = least = min(_divided(len(all_runs), device.threads), _RUNS_A_CALL)

        def call(some: NDArray[np.intp]) -> Any:
            # On a CPU every call has one shape, and the program stops after the runs that are wanted.
            width = len(some) if device.accelerator else _RUNS_A_CALL
            place, run = np.divmod(np.minimum(some[0] + np.arange(width), some[-1]), runs)
            schemes = self._schemes_from(place)
            numbers = place.astype(np.uint32), (run * lanes).astype(np.uint32), (place - place[0]).astype(np.int32)
            wanted = None if device.accelerator else np.int32(some[-1] - some[0] + 1)
            found = _resample(self.words, self.statistic, schemes, numbers, wanted, np.bool_(draw), lanes=lanes)
            return jax.tree.map(lambda values: np.asarray(values)[: len(some)], found)

        def by_data_set(values: NDArray[Any]) -> NDArray[Any]:
            return values.reshape(len(places), runs * lanes, *values.shape[2:])[:, :count]

        return jax.tree.map(by_data_set, in_chunks(call, all_runs, most=most, least=least, dtype=self.dtype))

    def _schemes_from(self, places: NDArray[np.intp]) -> Any:
        """A row for each run, counted from the first one's data set. A lone table of clusters is not repeated."""
        data_sets = len(self.schemes.counts)
        rows = min(len(places), data_sets) if isinstance(self.schemes, Clusters) else len(places)
        return schemes_at(self.schemes, np.minimum(places[0] + np.arange(rows), data_sets - 1))

    @property
    def _held(self) -> int:
        """The numbers that one resample keeps alive."""
        cells = self.schemes.counts.shape[1]
        if isinstance(self.schemes, Clusters):
            clusters = self.schemes.totals.shape[1]
            # Each run also holds its table twice over, which its resamples share.
            tables = _divided(2 * clusters * cells, min(self.resamples, _MOST_LANES))
            return _HELD_A_CLUSTER * clusters + tables + 2 * cells + self.statistic.cost.held
        return HELD_A_CELL * cells + self.statistic.cost.held


def _divided(count: int, size: int) -> int:
    """Rounded up."""
    return -(-count // size)


@partial(compiled, static_argnames="lanes")
def _resample(
    words: Array,
    statistic: Traced,
    schemes: Scheme,
    runs: tuple[Array, Array, Array],
    wanted: Array | None,
    draw: Array,
    *,
    lanes: int,
) -> Any:
    """The statistic for each run and lane: in turn for the first `wanted` runs, or for all at once if that is None."""

    def run(place: Array, first: Array, row: Array) -> Any:
        scheme, numbers = schemes_at(schemes, row), first + jnp.arange(lanes, dtype=jnp.uint32)
        drawn = jax.vmap(lambda number: scheme.draw(key_of(words, place, number)))
        counts = jax.lax.cond(draw, drawn, jax.vmap(partial(_undrawn, scheme)), numbers)
        return jax.vmap(statistic)(counts)

    if wanted is None:
        return jax.vmap(run)(*runs)

    def record(number: Array, results: Any) -> Any:
        found = run(*(column[number] for column in runs))
        return jax.tree.map(lambda whole, part: whole.at[number].set(part), results, found)

    empty = jax.tree.map(lambda one: jnp.zeros((len(runs[0]), lanes, *one.shape), one.dtype), statistic.shapes)
    return jax.lax.fori_loop(0, wanted, record, empty)


def _undrawn(scheme: Scheme, number: Array) -> Array:
    unit = number.astype(jnp.int32) - JACKKNIFE
    fixed = jnp.where(number == DATA, scheme.counts, scheme.population)
    return jnp.where(unit < 0, fixed, scheme.jackknifed(unit))
