"""The least and the greatest mass of each cell, over the pmfs that have a shape and meet the limits on the runs.

The linear programs differ only in their costs, so HiGHS starts each from the solution of the last. SciPy's interface
to it starts afresh every time, which is several times slower.
"""

from typing import Any, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from kmono_jax.inference.band.runs import Runs
from kmono_jax.inference.results import Floats

TOLERANCE = 1e-7  # HiGHS's, on the rows and on the costs
# The unit of the rows is one observation, in a sample of up to this many.
LARGEST_SCALE = 1e5
# A shape is rejected only if the limits must be widened by this much, in those units, to admit it.
LEAST_VIOLATION = 1e-5
PIVOTS_PER_ROW = 20  # after which a program counts as failed


class Sequences(NamedTuple):
    """A shape on the first cells: the sequences `generators @ w` for which w and `rows @ w` are not negative.

    Each generator sums to 1.
    """

    generators: Floats
    rows: Floats

    @classmethod
    def of_rows(cls, rows: Floats) -> "Sequences":
        rows = rows[rows.any(axis=1)]
        return cls(np.eye(rows.shape[1]), rows / abs(rows).max(axis=1, keepdims=True))

    @classmethod
    def of_splines(cls, k: int, cells: int, lumped: bool) -> "Sequences":
        """The starts of k-monotone sequences. Their rows are far worse conditioned than these generators.

        The last few splines have lower orders, down to the flat one, and stand for all the knots further out.
        """
        known = cells - lumped
        cell, knot = np.ogrid[:known, :known]
        splines = (cell <= knot).astype(float)
        for i in range(1, k):
            splines *= np.where(known - knot > i, (knot - cell + i) / (knot + i), 1)
        generators = np.eye(cells)
        generators[:known, :known] = splines / splines.sum(axis=0)
        return cls(generators, np.zeros((0, cells)))


class Extremes(NamedTuple):
    """`solved` is false if some program failed. Its limit is then that of the cell alone, which holds too."""

    lower: Floats
    upper: Floats
    solved: bool


class Polytope:
    """The unknowns are the weights of the cone's generators, the mass past its cells, and a widening of all limits."""

    def __init__(self, runs: Runs, lower: Floats, upper: Floats, cone: Sequences, has_rest: bool, size: float) -> None:
        cells = len(cone.generators)
        self._scale, self._generators = min(size, LARGEST_SCALE), cone.generators
        single = runs.stop - runs.start == 1
        self._own_limits = np.array([lower[single][:cells], upper[single][:cells]])

        # A run that goes on past the cells holds at least its part of them, and at most that part and the rest.
        parts, crosses = runs.members(cells) @ cone.generators, (runs.stop > cells).astype(float)
        ones, no_limit = np.ones(len(parts)), np.full(len(parts), np.inf)
        blocks = [
            (np.column_stack([parts, crosses, ones])[lower > 0], lower[lower > 0], no_limit[lower > 0]),
            (np.column_stack([parts, 0 * ones, -ones]), -no_limit, upper),
            (np.pad(cone.rows, [(0, 0), (0, 2)]), np.zeros(len(cone.rows)), np.full(len(cone.rows), np.inf)),
            (np.append(np.ones(cells + 1), 0)[None], np.ones(1), np.ones(1)),
        ]
        matrix, floors, ceilings = (np.concatenate(part) for part in zip(*blocks, strict=True))
        rows = sparse.csr_array(matrix)

        self._solver = highspy.Highs()
        limits: dict[str, Any] = {"simplex_iteration_limit": PIVOTS_PER_ROW * len(matrix), "small_matrix_value": 1e-12}
        # New costs leave the last solution feasible, which suits the primal simplex method.
        primal_simplex: dict[str, Any] = {"simplex_strategy": 4, "presolve": "off"}
        for name, value in {"output_flag": False, **limits, **primal_simplex}.items():
            self._solver.setOptionValue(name, value)
        most = np.append(np.full(cells, np.inf), [np.inf if has_rest else 0, np.inf])
        self._solver.addVars(cells + 2, np.zeros(cells + 2), most)
        sides = self._scale * floors, self._scale * ceilings
        self._solver.addRows(len(matrix), *sides, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)

    def extremes(self, cells: int) -> Extremes | None:
        """The limits of the first cells; None if every pmf of the shape breaks some limit."""
        widening = len(self._generators) + 1
        violation = self._least(np.arange(widening + 1) == widening)
        if self._solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible:
            raise ValueError("No pmf has this shape; check its rows, which apply to shares that sum to 1.")
        if violation > LEAST_VIOLATION:
            return None
        own_lower, own_upper = self._own_limits[:, :cells]
        if np.isnan(violation):
            return Extremes(own_lower, own_upper, solved=False)

        self._solver.changeColBounds(widening, 0, 2 * max(violation, 0))
        costs = np.pad(self._generators[:cells], [(0, 0), (0, 2)])
        lower = np.array([self._least(cost) for cost in costs]) / self._scale
        upper = np.array([-self._least(-cost) for cost in costs]) / self._scale
        # A pmf on the shape's boundary can attain a limit exactly, and rounding must not leave it out.
        rounding = TOLERANCE * (costs.max(axis=1) + 1 / self._scale)
        lower, upper = lower - rounding, upper + rounding
        solved = not np.isnan([lower, upper]).any()
        upper = np.fmin(upper, own_upper)
        return Extremes(np.minimum(np.fmax(lower, own_lower), upper), upper, solved)

    def _least(self, cost: Floats) -> float:
        """The minimum, or NaN if HiGHS finds none even from a fresh start."""
        # HiGHS's tolerance on the costs is absolute, and a far cell's are small.
        unit = float(abs(cost).max())
        self._solver.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost / unit)
        for is_last_try in (False, True):
            self._solver.run()
            if self._solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return unit * self._solver.getObjectiveValue()
            if not is_last_try:
                self._solver.clearSolver()
        return np.nan
