"""The least-squares kernels: one data set, a batch, and plain projected gradient."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from kmono_jax.kernels.least_squares.certificate import certify
from kmono_jax.kernels.least_squares.derivative import differentiable
from kmono_jax.kernels.least_squares.finish.review import review
from kmono_jax.kernels.least_squares.finish.search import Search, Solution, begin
from kmono_jax.kernels.least_squares.finish.step import step
from kmono_jax.kernels.least_squares.gradient import GRADIENT_STEPS, evidence_of, peaks, projected_gradient
from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.least_squares.sizes import default_slots, lanes_on
from kmono_jax.kernels.least_squares.truncated import nearest_start
from kmono_jax.kernels.operators import UNLIMITED, as_float, lumped_cell, one_data_set, spline
from kmono_jax.kernels.solvers.mixtures.arrays import blank, dot, places, repeat
from kmono_jax.kernels.solvers.mixtures.lanes import in_lanes
from kmono_jax.kernels.solvers.mixtures.posing import pose
from kmono_jax.kernels.solvers.splines.basis import Basis, padded_size
from kmono_jax.kernels.status import Status, status_unless, usable
from kmono_jax.kernels.support.device import Device, default_device
from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import total

STEPS_PER_REVIEW = 4


class Fit(NamedTuple):
    """The fit is the sum over i of weights[i] Q_knots[i]. Unused slots have knot 0 and weight 0.

    `pmf` is the fit on the cells given. The fit may go on past them: `rest` is its mass there, and `head` lists it
    as far as you like. `weights` go by slot and not by cell, so `spline_mixture` does not take them. Knots are whole
    numbers, held as floats because they have no bound.

    `gap` bounds the excess of sum (pmf - counts / total)^2 over its minimum.
    `pmf` and `weights` can be differentiated in the counts. The other fields have no gradient.
    """

    pmf: Float[Array, "... cells"]
    knots: Float[Array, "... slots"]
    weights: Float[Array, "... slots"]
    gap: Float[Array, "..."]
    steps: Int[Array, "..."]
    status: Int[Array, "..."]

    @property
    def rest(self) -> Float[Array, "..."]:
        """The mass of the fit past the cells of `pmf`. A lumped cell holds that mass, and leaves none."""
        return jnp.maximum(jnp.sum(self.weights, -1) - jnp.sum(self.pmf, -1), 0)

    def head(self, cells: int, *, k: int) -> Float[Array, "... {cells}"]:
        """The first cells of the fit, however far its knots lie. All of it, if `cells` exceeds every knot.

        Args:
            cells: how many to list.
            k: the order that was fitted.

        >>> fit = jax.jit(partial(fit_monotone, k=2))(jnp.array([1.0, 1.0]))
        >>> round(12 * float(fit.rest)), (12 * fit.head(4, k=2)).round().tolist()
        (1, [7.0, 4.0, 1.0, 0.0])
        """
        splines = jnp.vectorize(lambda knot: spline(k, knot, cells, self.pmf.dtype), signature="()->(n)")(self.knots)
        return jnp.sum(self.weights[..., None] * splines, -2)


class TruncatedFit(Fit):
    """The `Fit` of truncated data. Each weight is a spline's mass on the cells, and nothing is known past them."""

    def head(self, cells: int, *, k: int) -> Float[Array, "... {cells}"]:
        if cells > self.pmf.shape[-1]:
            raise ValueError("A fit of truncated data says nothing of the cells past its own; all of it is in .pmf.")
        return self.pmf[..., :cells]


def fit_monotone(
    counts: ArrayLike,
    k: ArrayLike,
    *,
    k_max: int | None = None,
    normalize: ArrayLike = True,
    lumped_at: ArrayLike | None = None,
    truncated: bool = False,
    slots: int | None = None,
    gradient_steps: int = GRADIENT_STEPS,
) -> Fit:
    """The k-monotone pmf p that minimises sum_j (p[j] - counts[j] / total)^2, over all j to infinity.

    Projected gradient proposes knots, and exact solves on the active knots finish. The status is OK only when the
    fit is proven optimal.

    Args:
        counts: the count in each cell.
        k: the order. It may be traced if `k_max` is given.
        k_max: the largest order that the program must serve.
        normalize: False lets p have any sum.
        lumped_at: the cell that is compared with the mass of p from there on. True means the last, and False none.
        truncated: whether nothing is known past the cells. p is then the start of a k-monotone sequence, and sums
            to 1 over them. With `lumped_at`, the data end before that cell. It is not traced.
        slots: the most knots that the fit may have. The default is enough for 126 cells, and usually for many more.
        gradient_steps: those that propose the first knots. Truncated data take none.

    >>> fit = jax.jit(partial(fit_monotone, k=1))(jnp.array([2.0, 3.0, 1.0]))
    >>> (12 * fit.pmf).round().tolist(), Status(int(fit.status)).name
    ([5.0, 5.0, 2.0], 'OK')
    """
    data: dict[str, Any] = {"lumped_at": lumped_at, "truncated": truncated}
    sizes: dict[str, Any] = {"k_max": k_max, "slots": slots, "gradient_steps": gradient_steps}
    return _only(fit_batch(one_data_set(counts)[None], k, normalize=normalize, **data, **sizes))


def fit_batch(
    counts: ArrayLike,
    k: ArrayLike,
    *,
    k_max: int | None = None,
    normalize: ArrayLike = True,
    lumped_at: ArrayLike | None = None,
    truncated: bool = False,
    slots: int | None = None,
    gradient_steps: int = 0,
    device: Device | None = None,
) -> Fit:
    """`fit_monotone` for each row of `counts`, where no slow fit holds up the others, as under `vmap` it would.

    Args:
        counts: an array [batch, cells]. Rows that are invalid, or all zero, hold up none.
        k, k_max, normalize, truncated, slots: as for `fit_monotone`. All rows share `k`.
        lumped_at: one value, or one for each row unless the data are truncated.
        gradient_steps: those that propose the first knots. An accelerator always takes some, so 0 means 20 there.
        device: the plan that decides how many fits run at once.

    >>> fits = jax.jit(partial(fit_batch, k=1))(jnp.array([[2.0, 3.0, 1.0], [1.0, 3.0, 0.0]]))
    >>> (12 * fits.pmf).round().tolist()
    [[5.0, 5.0, 2.0], [6.0, 6.0, 0.0]]
    """
    counts, device = as_float(counts), device or default_device()
    if counts.ndim != 2:
        raise ValueError(f"fit_batch takes a [batch, cells] array; got shape {counts.shape}. Use fit_monotone for one.")
    cells = counts.shape[1]
    slots = default_slots(cells) if slots is None else slots
    gradient_steps = gradient_steps or (GRADIENT_STEPS if device.accelerator else 0)
    with jax.numpy_rank_promotion("allow"):
        if truncated:
            if normalize is not True:
                raise ValueError("A fit of truncated data always sums to 1 over its cells; leave normalize=True.")
            order, k_max, in_range = _order(k, k_max)
            posed = pose(counts, "squares", None, lumped_at, truncated=True)
            solution = nearest_start(order, k_max, posed, slots, device)
            return TruncatedFit(*_result(cells, solution, posed.valid & in_range))

        basis, problem, valid = _posed(counts, k, k_max, normalize, lumped_at)
        lanes = lanes_on(device, cells, basis.k_max, slots, counts.dtype.itemsize)
        fixed = jax.lax.stop_gradient(problem)
        starts = (fixed, *first_knots(basis, fixed, slots, gradient_steps))
        solution = in_lanes(lambda start: begin(slots, *start), partial(_advance, basis), starts, valid, lanes)
        return _result(cells, differentiable(basis, problem, solution), valid)


def fit_by_gradient(
    counts: ArrayLike,
    k: ArrayLike,
    *,
    steps: int | Array,
    k_max: int | None = None,
    normalize: ArrayLike = True,
    lumped_at: ArrayLike | None = None,
) -> Fit:
    """Projected gradient alone, with one slot for each cell: pad `counts` to allow knots past the data.

    It seldom proves optimality, but its `gap` holds over all knots, as that of `fit_monotone` does. Its
    derivative is that of the steps taken. `fit_shape` with `solver="projected_gradient"` converges much sooner.

    Args:
        counts, k, k_max, normalize, lumped_at: as for `fit_monotone`.
        steps: how many to take. It may be traced.

    >>> fit = jax.jit(partial(fit_by_gradient, k=1, steps=100))(jnp.array([2.0, 3.0, 1.0]))
    >>> (12 * fit.pmf).round().tolist()
    [5.0, 5.0, 2.0]
    """
    counts = one_data_set(counts)
    with jax.numpy_rank_promotion("allow"):
        basis, problem, valid = _posed(counts[None], k, k_max, normalize, lumped_at)
        weights = projected_gradient(basis, problem, problem.target, steps)
        evidence = evidence_of(basis, problem, weights)
        proof = certify(basis, problem, jax.lax.stop_gradient(evidence), valid)
        pmf, knots = evidence.residual + problem.target, jnp.where(weights > 0, basis.knots, 0)
        solution = Solution(pmf, knots, weights, proof.gap, proof.optimal, jnp.full(1, steps, jnp.int32))
        return _only(_result(len(counts), solution, valid))


def _order(k: ArrayLike, k_max: int | None) -> tuple[Array, int, Array]:
    """An order that the program can serve, the largest such, and whether `k` itself is one."""
    k_max = int(k) if k_max is None else k_max  # type: ignore[arg-type]
    order = jnp.asarray(k).astype(jnp.int32)
    return jnp.clip(order, 1, k_max), k_max, (order >= 1) & (order <= k_max)


def _posed(
    counts: Float[Array, "batch cells"],
    k: ArrayLike,
    k_max: int | None,
    normalize: ArrayLike,
    lumped_at: ArrayLike | None,
) -> tuple[Basis, Problem, Array]:
    """The problem of each row, and whether the row is valid. An easy problem stands in for one that is not."""
    batch, cells = counts.shape
    order, k_max, in_range = _order(k, k_max)
    basis = Basis(order, k_max, padded_size(cells), counts.dtype)
    normalize = jnp.broadcast_to(jnp.asarray(normalize, bool), batch)
    valid = usable(counts.T) & in_range
    lumped = None
    if lumped_at is not None and lumped_at is not False:
        lumped = jnp.broadcast_to(lumped_cell(lumped_at, cells), batch)
        valid &= ((lumped >= 0) & (lumped < cells)) | (lumped == UNLIMITED)
        lumped = jnp.where(valid, lumped, UNLIMITED)
    valid = varying(valid, normalize)
    counts = jnp.where(valid, counts.T, (places(cells) == 0).astype(counts.dtype))
    problem = Problem(jnp.pad(counts / jnp.sum(counts, 0), [(0, basis.cells - cells), (0, 0)]), normalize, lumped)
    return basis, problem._replace(target=problem.observe(problem.target, total(problem.target))), valid


def first_knots(basis: Basis, problem: Problem, slots: int, gradient_steps: int) -> tuple[Array, Array]:
    """The one spline with the mean of the data, or the peaks that gradient steps make of it."""
    knots = jnp.round((basis.k + 1) * dot(problem.target, basis.knots))[None]
    if not gradient_steps:
        return knots, jnp.ones_like(knots)
    start = (basis.knots == jnp.minimum(knots, basis.cells - 1)).astype(knots.dtype)
    return peaks(projected_gradient(basis, problem, start, gradient_steps), max(slots // 4, 1))


def _advance(basis: Basis, search: Search) -> tuple[Search, Solution, Array]:
    """A few steps, then a review."""
    one_step = jax.jit(partial(step, basis))  # traced once, for its shapes and for the loop
    no_appraisal = blank(one_step.eval_shape(search)[1])
    search, appraisal = repeat(
        STEPS_PER_REVIEW, lambda state: one_step(state[0]), (search, no_appraisal), search.residual
    )
    return review(basis, search, appraisal)


def _result(cells: int, solution: Solution, valid: Array) -> Fit:
    pmf, weights, gap = (jnp.where(valid, x, jnp.nan) for x in (solution.pmf[:cells], solution.weights, solution.gap))
    knots, steps = (jnp.where(valid, x, 0) for x in (solution.knots, solution.steps))
    status = jnp.where(valid, status_unless(solution.optimal, Status.NOT_CONVERGED), jnp.int32(Status.INVALID_INPUT))
    return Fit(pmf.T, knots.T, weights.T, gap, steps, status)


def _only(fits: Fit) -> Fit:
    return type(fits)._make(values[0] for values in fits)
