"""The result of a fit: a few atoms and their weights, listed as cells on demand."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from numpy.typing import NDArray

from kmono_jax.inference.fit.listing import by_knot, cells_of_mixtures, list_mixtures, list_splines
from kmono_jax.inference.results import Flags, Floats, Ints, Names, frame_of
from kmono_jax.inference.validation import check_integer
from kmono_jax.kernels.fits.result import History
from kmono_jax.kernels.shapes.base import Shape
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.shapes.mixture import MixtureShape
from kmono_jax.kernels.status import Status

if TYPE_CHECKING:
    import pandas as pd

MOST_LISTED = 2**28
_PER_DATA_SET = ("gap", "converged", "steps", "loglik", "history", "_knots", "_weights", "_cells", "_lumped")


@dataclass(frozen=True, eq=False)
class FitResult:
    """A fit p, or one for each data set of a batch, which `fit[i]` or `fit[name]` picks out.

    A sample that has no fit has NaN in every cell, and its `status` says why.

    Attributes:
        k: the order of a k-monotone fit, and None for any other shape.
        gap: a bound on how far sum_j (p[j] - counts[j] / total)^2 lies above its minimum, so that no cell is further
            than its square root from the optimum. For the likelihood, on how far `loglik` lies below its maximum.
        converged: whether the fit is proven optimal: to rounding, or to the tolerance of projected gradient.
        steps: the number of steps that the solver took.
        loss: "squares" or "likelihood".
        loglik: the sum of counts[j] log p[j], if the loss is the likelihood.
        history: the `loss` and the `gap` after each step of projected gradient, if that was the solver.
        names: those of the samples, if they came with any.
    """

    k: Any
    gap: Floats
    converged: Flags
    steps: Ints
    _knots: Floats = field(repr=False)  # the atoms, in slots
    _weights: Floats = field(repr=False)
    _cells: Any = field(repr=False)
    _lumped: Any = field(repr=False)
    loss: str = "squares"
    loglik: Any = None
    history: History | None = None
    names: Names = None
    _shape: Shape | None = None
    _on_cells: Floats | None = None  # the whole fit, where it speaks of the cells given and no others
    _ends_with_cells: bool = False  # whether the loss leaves open how the mass lies past the cells
    _status: Any = None

    @property
    def shape(self) -> Shape:
        """The shape that was fitted."""
        return KMonotone(self.k) if self._shape is None else self._shape

    @property
    def status(self) -> Ints:
        """The `kernels.Status` of each fit, as a whole number."""
        if self._status is None:
            return np.where(self.converged, Status.OK, Status.NOT_CONVERGED)[()]
        return self._status

    @property
    def extends_backwards(self) -> bool:
        """Whether this is a k-monotone fit of a whole sample that settles its first k cells, and so the cell before."""
        if self.k is None or self._on_cells is not None:
            return False
        return bool(np.all(~self._lumped | (self._cells > self.k)))

    @cached_property
    def fitted(self) -> Floats:
        """The fit on the data's own cells. This is the quick way to a batch's values; `rest` is the mass left out."""
        return self._listed(int(np.max(self._cells)))

    @cached_property
    def rest(self) -> Floats:
        """The mass of the fit past the cells of `fitted`."""
        if self._on_cells is not None:
            return 0 * self.fitted.sum(axis=-1)
        return np.maximum(self._weights.sum(axis=-1) - self.fitted.sum(axis=-1), 0)

    @cached_property
    def pmf(self) -> Floats:
        """The whole fit: on the data's cells, and on to its last knot, or until 1e-10 of a mixture's mass is left.

        With lumped data its last cell is lumped too. It is the same as `fitted` for truncated data, for a bounded
        shape, with cell weights, and for least squares on a mixture shape.
        """
        return self._listed(self._listed_cells("pmf"))

    @cached_property
    def weights(self) -> NDArray[Any]:
        """The weight of the spline that ends at each cell, as `spline_weights(pmf, k)`.

        Where `pmf` stops before the last knot, its last cell has all the knots from it on. For a shape that has no
        splines, this is `atom_weights`.
        """
        if self.k is None:
            return self.atom_weights
        cells = self._listed_cells("weights")
        weights = by_knot(*self._rows(), cells).reshape(*self._batch, cells)
        stops_early = self._lumped | self._ends_with_cells | (self._on_cells is not None)
        return self._blanked(self._lump(weights, stops_early))

    @cached_property
    def atoms(self) -> NDArray[Any]:
        """The knots of the splines, the ratios of the geometric pmfs, or the Poisson rates, in order.

        For a batch it is an array that holds one such array for each data set. A shape that is known by its rows has
        no atoms.
        """
        return self._ragged(self._knots if self.k is None else np.nan_to_num(self._knots).astype(np.int64))

    @cached_property
    def atom_weights(self) -> NDArray[Any]:
        """The mass of each of the `atoms`, in the same form. For truncated data it is the mass on the cells."""
        return self._ragged(self._weights)

    @property
    def knots(self) -> NDArray[Any]:
        """The `atoms` of a k-monotone fit."""
        if self.k is None:
            raise AttributeError(f"A fit of {self.shape!r} has no knots; see .atoms and .atom_weights.")
        return self.atoms

    @property
    def knot_weights(self) -> NDArray[Any]:
        """The weights of `knots`, in the same form."""
        return self.atom_weights

    def head(self, cells: int) -> Floats:
        """The first cells of the fit, however far its atoms reach.

        Args:
            cells: how many to list. A fit of truncated data, or of a bounded shape, has only the cells given.
        """
        cells = check_integer(cells, "cells", most=MOST_LISTED)
        if self._on_cells is not None:
            if cells > self._on_cells.shape[-1]:
                raise ValueError(f"This fit speaks of its {self._on_cells.shape[-1]} cells, and of none past them.")
            return self._on_cells[..., :cells].copy()
        if isinstance(self.shape, MixtureShape):
            values = list_mixtures(self.shape, *self._rows(), cells)
        else:
            values = list_splines(self.k, *self._rows(), np.ravel(self._cells), cells)
        return self._blanked(values.reshape(*self._batch, cells))

    def to_frame(self) -> "pd.DataFrame":
        """One row for each data set and cell. A k-monotone fit has the weight of the spline that ends there."""
        by_cell = {"cell": np.arange(self.pmf.shape[-1]), "pmf": self.pmf}
        if self.k is not None:
            by_cell["weight"] = self.weights
        own = {"k": self.k, "loglik": self.loglik, "gap": self.gap, "converged": self.converged}
        if np.any(np.isnan(self.gap)):
            own["status"] = self.status
        by_sample = {name: np.expand_dims(value, -1) for name, value in own.items() if value is not None}
        return frame_of(self._batch, self.names, **by_cell, **by_sample)

    def __getitem__(self, index: Any) -> "FitResult":
        if not self._batch:
            raise TypeError("This is the fit of one data set, not a batch; its cells are in .pmf.")
        if self.names is not None and isinstance(index, str | tuple):
            if index not in self.names:
                raise KeyError(f"No sample is named {index!r}; see .names.")
            index = self.names.index(index)
        rows = np.arange(np.size(self.gap)).reshape(self._batch)[index]

        def chosen(values: Any) -> Any:
            return np.reshape(values, (np.size(self.gap), *np.shape(values)[len(self._batch) :]))[rows]

        fields = {name: jax.tree.map(chosen, getattr(self, name)) for name in (*_PER_DATA_SET, "_status")}
        on_cells = None if self._on_cells is None else chosen(self._on_cells)[..., : np.max(fields["_cells"])]
        names = tuple(self.names[row] for row in rows) if self.names is not None and np.ndim(rows) == 1 else None
        return replace(self, **fields, _on_cells=on_cells, names=names)

    def __repr__(self) -> str:
        parts = [repr(self.shape) if self.k is None else f"k={self.k}"]
        if self._batch:
            worst = np.max(self.gap, where=~np.isnan(self.gap), initial=0)
            tally = f"converged={np.sum(self.converged):,} of {np.size(self.converged):,}"
            return f"FitResult({parts[0]}, shape={self._batch}, {tally}, gap<={worst:.0e})"
        if self._knots.shape[-1]:
            atoms = [f"{atom:.4g}" if self.k is None else str(atom) for atom in self.atoms.tolist()]
            shown = atoms if len(atoms) <= 12 else [*atoms[:6], "...", *atoms[-3:]]
            parts.append(f"{'atoms' if self.k is None else 'knots'}=[{', '.join(shown)}]")
        if self.loglik is not None:
            parts.append(f"loglik={self.loglik:.4f}")
        return f"FitResult({', '.join(parts)}, converged={self.converged}, gap={self.gap:.0e})"

    @property
    def _batch(self) -> tuple[int, ...]:
        return np.shape(self.gap)

    def _rows(self) -> tuple[Floats, Floats]:
        shape = np.size(self.gap), self._knots.shape[-1]
        return self._knots.reshape(shape), self._weights.reshape(shape)

    def _listed(self, cells: int) -> Floats:
        values = self.head(cells)
        return values if self._on_cells is not None else self._lump(values, self._lumped)

    def _listed_cells(self, name: str) -> int:
        cells, count = int(np.max(self._cells)), np.size(self.gap)
        if self._on_cells is not None or self._ends_with_cells:
            return cells
        atoms, weights = (np.nan_to_num(values[~np.ravel(self._lumped)]) for values in self._rows())
        if len(atoms) and isinstance(self.shape, MixtureShape):
            cells = max(cells, cells_of_mixtures(self.shape, atoms, weights, MOST_LISTED // count // 8))
        elif len(atoms):
            cells = max(cells, int(atoms.max()) + 1)
        if cells * count > MOST_LISTED:
            raise ValueError(
                f".{name} would hold {count:,} x {cells:,} numbers, as the longest fit sets the length; "
                "use .fitted, .head(cells), .knots and .knot_weights, or one fit of the batch, fit[i]."
            )
        return cells

    def _lump(self, values: Floats, lumped: Any) -> Floats:
        """Where `lumped`, the data's last cell gets all the mass from it on."""
        if not np.any(lumped):
            return values
        last = np.where(lumped, self._cells - 1, values.shape[-1])[..., None]
        cell = np.arange(values.shape[-1])
        known = np.where(cell < last, values, 0)
        rest = self._weights.sum(axis=-1, keepdims=True) - known.sum(axis=-1, keepdims=True)
        return np.where(cell == last, np.maximum(rest, 0), known)

    def _blanked(self, values: Floats) -> Floats:
        values[np.isnan(self.gap)] = np.nan
        return values

    def _ragged(self, values: NDArray[Any]) -> NDArray[Any]:
        ragged = np.empty(self._batch, object)
        for index in np.ndindex(self._batch):
            used = self._weights[index] > 0
            ragged[index] = values[index][used][np.argsort(self._knots[index][used])]
        return ragged[()]
