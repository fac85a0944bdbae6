"""The least-squares kernels: one data set, a batch, and plain projected gradient."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, Int

from kmono_jax.kernels.least_squares import finish
from kmono_jax.kernels.least_squares.arrays import blank, dot, indices
from kmono_jax.kernels.least_squares.basis import Basis, padded_size
from kmono_jax.kernels.least_squares.certificate import certify
from kmono_jax.kernels.least_squares.finish import Outcome, Search
from kmono_jax.kernels.least_squares.gradient import evidence_of, peaks, projected_gradient
from kmono_jax.kernels.least_squares.lanes import in_lanes
from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.operators import as_float
from kmono_jax.kernels.status import Status, status_unless, usable

GRADIENT_STEPS = 20
STEPS_PER_REVIEW = 4
MOST_DEFAULT_SLOTS = 128
# The state of all lanes together should stay in a core's cache.
NUMBERS_IN_LANES = 2**15


class Fit(NamedTuple):
    """The fit is the sum over i of weights[i] Q_knots[i]. Unused slots have knot 0 and weight 0.

    `pmf` is the fit on the cells given; it may go on past them. Knots are whole numbers, held as floats
    because they have no bound. `gap` bounds the excess of sum (pmf - counts / total)^2 over its minimum.
    """

    pmf: Float[Array, "... cells"]
    knots: Float[Array, "... slots"]
    weights: Float[Array, "... slots"]
    gap: Float[Array, "..."]
    steps: Int[Array, "..."]
    status: Int[Array, "..."]


def fit_monotone(
    counts: ArrayLike,
    k: ArrayLike,
    *,
    k_max: int | None = None,
    normalize: ArrayLike = True,
    lumped_at: ArrayLike | None = None,
    slots: int | None = None,
    gradient_steps: int = GRADIENT_STEPS,
) -> Fit:
    """The k-monotone pmf p that minimises sum_j (p[j] - counts[j] / total)^2, over all j to infinity.

    Projected gradient proposes knots, and exact solves on the active knots finish. `k` may be traced if
    `k_max` is given. Without `normalize`, p need not sum to 1. Cell `lumped_at` is compared with the mass of
    p from there on. `slots` is the most knots that the fit may have: the default is enough for 126 cells, and
    usually for many more. The status is OK only when the fit is proven optimal.

    >>> fit = jax.jit(partial(fit_monotone, k=1))(jnp.array([2.0, 3.0, 1.0]))
    >>> (12 * fit.pmf).round().tolist(), Status(int(fit.status)).name
    ([5.0, 5.0, 2.0], 'OK')
    """
    counts = as_float(counts)
    basis, valid_order = _basis(counts, k, k_max)
    problem, valid = _problem(basis, counts, normalize, lumped_at)
    search = _begin(basis, slots, gradient_steps, problem)
    advance = jax.jit(partial(_advance, basis))
    start = (search, blank(advance.eval_shape(search)[1]), ~(valid & valid_order))
    _, outcome, _ = jax.lax.while_loop(lambda state: ~state[2], lambda state: advance(state[0]), start)
    return _result(counts.shape[-1], outcome, valid & valid_order)


def fit_batch(
    counts: ArrayLike,
    k: ArrayLike,
    *,
    k_max: int | None = None,
    normalize: ArrayLike = True,
    lumped_at: ArrayLike | None = None,
    slots: int | None = None,
    gradient_steps: int = 0,
) -> Fit:
    """`fit_monotone` for each row of `counts`, where no slow fit holds up the others, as under `vmap` it would.

    All rows share `k`; `lumped_at` has one value a row. Rows that are invalid, or all zero, cost nothing.

    >>> fits = jax.jit(partial(fit_batch, k=1))(jnp.array([[2.0, 3.0, 1.0], [1.0, 3.0, 0.0]]))
    >>> (12 * fits.pmf).round().tolist()
    [[5.0, 5.0, 2.0], [6.0, 6.0, 0.0]]
    """
    counts = as_float(counts)
    basis, valid_order = _basis(counts, k, k_max)
    problems, valid = jax.vmap(lambda row, cell: _problem(basis, row, normalize, cell))(counts, lumped_at)
    lanes = min(max(NUMBERS_IN_LANES // (_slots(basis, slots) ** 2 + 4 * basis.cells), 1), 128)
    begin = partial(_begin, basis, slots, gradient_steps)
    outcomes = in_lanes(begin, partial(_advance, basis), problems, valid & valid_order, lanes)
    return jax.vmap(partial(_result, counts.shape[-1]))(outcomes, valid & valid_order)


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

    It seldom proves optimality, but its `gap` holds over all knots, as that of `fit_monotone` does.
    """
    counts = as_float(counts)
    basis, valid_order = _basis(counts, k, k_max)
    problem, valid = _problem(basis, counts, normalize, lumped_at)
    weights = projected_gradient(basis, problem, steps)
    evidence = evidence_of(basis, problem, weights)
    proof, pmf = certify(basis, problem, evidence, valid), evidence.residual + problem.target
    knots = jnp.where(weights > 0, basis.knots, 0)
    outcome = Outcome(pmf, knots, weights, proof.gap, proof.optimal, jnp.asarray(steps, jnp.int32))
    return _result(counts.shape[-1], outcome, valid & valid_order)


def _basis(counts: Array, k: ArrayLike, k_max: int | None) -> tuple[Basis, Array]:
    k_max = int(k) if k_max is None else k_max  # type: ignore[arg-type]
    order = jnp.asarray(k).astype(jnp.int32)
    basis = Basis(jnp.clip(order, 1, k_max), k_max, padded_size(counts.shape[-1]), counts.dtype)
    return basis, (order >= 1) & (order <= k_max)


def _problem(basis: Basis, counts: Array, normalize: ArrayLike, lumped_at: ArrayLike | None) -> tuple[Problem, Array]:
    valid, target = usable(counts), jnp.pad(counts / jnp.sum(counts), (0, basis.cells - len(counts)))
    if lumped_at is not None:
        lumped_at = jnp.asarray(lumped_at).astype(jnp.int32)
        valid &= (lumped_at >= 0) & (lumped_at < len(counts))
    problem = Problem(target, jnp.asarray(normalize, bool), lumped_at)
    stand_in = (indices(basis.cells) == 0).astype(target.dtype)
    return problem._replace(target=jnp.where(valid, problem.observe(target, jnp.sum(target)), stand_in)), valid


def _slots(basis: Basis, slots: int | None) -> int:
    return min(basis.cells + 2, MOST_DEFAULT_SLOTS) if slots is None else slots


def _begin(basis: Basis, slots: int | None, gradient_steps: int, problem: Problem) -> Search:
    slots = _slots(basis, slots)
    if gradient_steps:
        knots, weights = peaks(projected_gradient(basis, problem, gradient_steps), max(slots // 4, 1))
    else:
        # The one spline with the mean of the data.
        knots = jnp.round((basis.k + 1) * dot(problem.target, basis.knots))[None]
        weights = jnp.ones_like(knots)
    knots, weights = (jnp.pad(values, (0, slots - len(values))) for values in (knots, weights))
    return finish.begin(problem, knots, weights)


def _advance(basis: Basis, search: Search) -> tuple[Search, Outcome, Array]:
    step = jax.jit(partial(finish.step, basis))
    start = (search, blank(step.eval_shape(search)[1]))
    return finish.review(basis, *jax.lax.fori_loop(0, STEPS_PER_REVIEW, lambda _, state: step(state[0]), start))


def _result(cells: int, outcome: Outcome, valid: Array) -> Fit:
    pmf, weights, gap = (jnp.where(valid, x, jnp.nan) for x in (outcome.pmf[:cells], outcome.weights, outcome.gap))
    status = jnp.where(valid, status_unless(outcome.optimal, Status.NOT_CONVERGED), jnp.int32(Status.INVALID_INPUT))
    return Fit(pmf, outcome.knots, weights, gap, outcome.steps, status)
