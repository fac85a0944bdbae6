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
PIVOTS_PER_ROW = 40  # after which a program counts as failed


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


class _Rows(NamedTuple):
    """floors <= matrix @ unknowns <= ceilings."""

    matrix: Floats
    floors: Floats
    ceilings: Floats

    @classmethod
    def stacked(cls, *blocks: "_Rows") -> "_Rows":
        return cls._make(np.concatenate(parts) for parts in zip(*blocks, strict=True))


class Polytope:
    """The unknowns are the weights of the cone's generators, and the mass past its cells."""

    def __init__(self, runs: Runs, lower: Floats, upper: Floats, cone: Sequences, has_rest: bool, size: float) -> None:
        cells = len(cone.generators)
        self._scale, self._generators = min(size, LARGEST_SCALE), cone.generators
        single = runs.stop - runs.start == 1
        self._own_limits = np.array([lower[single][:cells], upper[single][:cells]])
        self._most = np.append(np.full(cells, np.inf), np.inf if has_rest else 0)

        # A run that goes on past the cells holds at least its part of them, and at most that part and the rest.
        parts, crosses = runs.members(cells) @ cone.generators, runs.stop > cells
        floors, ceilings = self._scale * np.where(lower > 0, lower, -np.inf), self._scale * upper
        with_rest = crosses & (lower > 0)
        self._limits = _Rows.stacked(
            _Rows(_with_column(parts, 0), np.where(crosses, -np.inf, floors), ceilings),
            _Rows(_with_column(parts[with_rest], 1), floors[with_rest], np.full(with_rest.sum(), np.inf)),
        )
        self._shape = _Rows.stacked(
            _Rows(_with_column(cone.rows, 0), np.zeros(len(cone.rows)), np.full(len(cone.rows), np.inf)),
            _Rows(np.ones((1, cells + 1)), np.full(1, self._scale), np.full(1, self._scale)),
        )

    def extremes(self, cells: int) -> Extremes | None:
        """The limits of the first cells; None if every pmf of the shape breaks some limit."""
        own_lower, own_upper = self._own_limits[:, :cells]
        costs = _with_column(self._generators[:cells], 0)
        # Most samples need no widening, and then one row holds both limits of a run, which makes each pivot cheaper.
        program = self._widened_by(0)
        if np.isnan(program.least(costs[0], tries=1)):
            violation = self._violation()
            if violation > LEAST_VIOLATION:
                return None
            if np.isnan(violation):
                return Extremes(own_lower, own_upper, solved=False)
            program = self._widened_by(2 * max(violation, 0))

        lower = np.array([program.least(cost) for cost in costs]) / self._scale
        upper = np.array([-program.least(-cost) for cost in costs]) / self._scale
        # A pmf on the shape's boundary can attain a limit exactly, and rounding must not leave it out.
        rounding = TOLERANCE * (costs.max(axis=1) + 1 / self._scale)
        lower, upper = lower - rounding, upper + rounding
        solved = not np.isnan([lower, upper]).any()
        upper = np.fmin(upper, own_upper)
        return Extremes(np.minimum(np.fmax(lower, own_lower), upper), upper, solved)

    def _widened_by(self, margin: float) -> "_Program":
        matrix, floors, ceilings = self._limits
        return _Program(_Rows.stacked(_Rows(matrix, floors - margin, ceilings + margin), self._shape), self._most)

    def _violation(self) -> float:
        """The least widening of all limits that admits a pmf. It is one more unknown, and needs a row for each side."""
        matrix, floors, ceilings = self._limits
        below, above, no_limit = np.isfinite(floors), np.isfinite(ceilings), np.full(len(matrix), np.inf)
        rows = _Rows.stacked(
            _Rows(_with_column(matrix[below], 1), floors[below], no_limit[below]),
            _Rows(_with_column(matrix[above], -1), -no_limit[above], ceilings[above]),
            self._shape._replace(matrix=_with_column(self._shape.matrix, 0)),
        )
        program = _Program(rows, np.append(self._most, np.inf))
        violation = program.least(np.append(np.zeros(len(self._most)), 1))
        if program.infeasible:
            raise ValueError("No pmf has this shape; check its rows, which apply to shares that sum to 1.")
        return violation


class _Program:
    """Rows on unknowns that lie between 0 and `most`, under one cost after another."""

    def __init__(self, rows: _Rows, most: Floats) -> None:
        self._solver, self._columns = highspy.Highs(), np.arange(len(most), dtype=np.int32)
        count, matrix = len(rows.matrix), sparse.csr_array(rows.matrix)
        limits: dict[str, Any] = {"simplex_iteration_limit": PIVOTS_PER_ROW * count, "small_matrix_value": 1e-12}
        # New costs leave the last solution feasible, which suits the primal simplex method.
        primal_simplex: dict[str, Any] = {"simplex_strategy": 4, "presolve": "off"}
        for name, value in {"output_flag": False, **limits, **primal_simplex}.items():
            self._solver.setOptionValue(name, value)
        self._solver.addVars(len(most), np.zeros(len(most)), most)
        entries = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._solver.addRows(count, rows.floors, rows.ceilings, *entries)

    @property
    def infeasible(self) -> bool:
        return self._solver.getModelStatus() == highspy.HighsModelStatus.kInfeasible

    def least(self, cost: Floats, tries: int = 2) -> float:
        """The minimum, or NaN if HiGHS finds none. A second try starts afresh."""
        # HiGHS's tolerance on the costs is absolute, and a far cell's are small.
        unit = float(abs(cost).max())
        self._solver.changeColsCost(len(cost), self._columns, cost / unit)
        for attempt in range(tries):
            if attempt:
                self._solver.clearSolver()
            self._solver.run()
            if self._solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                return unit * self._solver.getObjectiveValue()
        return np.nan


def _with_column(matrix: Floats, value: float) -> Floats:
    return np.column_stack([matrix, np.full(len(matrix), value)])
