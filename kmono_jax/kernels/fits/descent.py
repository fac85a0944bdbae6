"""Projected gradient on the weights of the splines, for either loss.

Every loop has a fixed trip count, and there is no branch, so an accelerator never waits for its host.
"""

from copy import copy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.fits.mixtures import mass_past, splines_of
from kmono_jax.kernels.fits.result import History, ShapeFit
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.solvers.mixtures.arrays import choose, matmul, repeat
from kmono_jax.kernels.solvers.mixtures.atoms import Pull
from kmono_jax.kernels.solvers.mixtures.losses import Likelihood, Squares
from kmono_jax.kernels.solvers.mixtures.posing import Posed
from kmono_jax.kernels.solvers.splines.atoms import Splines
from kmono_jax.kernels.solvers.splines.tail import furthest_knot, overlap
from kmono_jax.kernels.status import Status, status_unless
from kmono_jax.kernels.support.pytrees import STATIC, Pytree
from kmono_jax.kernels.support.sharding import varying
from kmono_jax.kernels.support.xla import largest, total

Weights = Float[Array, "knots batch"]

# The default tolerance of the gap: for the sum of squares, and for the log-likelihood of one observation.
TOLERANCE = 1e-5
FAR_KNOTS, FURTHEST = 40, 32  # past the cells, and as a multiple of the cells
THRESHOLD_STEPS = 4


@dataclass(frozen=True, eq=False)
class ProjectedGradient(Pytree):
    """The solver "projected_gradient", with its options. It fits `KMonotone` shapes.

    Args:
        steps: the trip count of its loop. A fit that is within the tolerance stays as it is for the other steps.
        tolerance: the gap that counts as converged. By default it is 1e-5 for least squares, and 1e-5 for each
            observation for the likelihood.
        start: the weight of the spline with each knot 0, 1, 2, ..., such as the `weights` of an earlier fit. By
            default all the solver's splines have the same.
        optimizer: an optax optimiser, whose updates are each followed by optax's projection on the simplex. By
            default the steps are accelerated, scaled to each spline, and choose their own length.

    >>> ProjectedGradient(steps=200).steps
    200
    """

    steps: int = field(default=1000, metadata=STATIC)
    tolerance: Any = None
    start: Any = None
    optimizer: Any = field(default=None, metadata=STATIC)


class _Objective:
    """The loss as a function of the weights of a fixed set of splines.

    They are all those that end on the cells, and a few further out at even ratios. Least squares on open-ended
    data also counts the fit's squares past the cells.
    """

    def __init__(self, splines: Splines, posed: Posed) -> None:
        basis, cells, self.loss = splines.basis, posed.cells, posed.loss
        far = sorted({round(basis.cells * FURTHEST ** ((i / FAR_KNOTS) ** 1.5)) for i in range(FAR_KNOTS + 1)})
        knots = [*range(basis.cells), *far, furthest_knot(posed.totals)]
        self.knots = jnp.asarray(knots, posed.totals.dtype)[:, None]
        self.values = splines.values(self.knots)[..., 0]
        self.far = slice(basis.cells, None)
        self.overlaps = overlap(basis, basis.k, self.knots[self.far], self.knots[self.far].T)
        self.own_overlaps = overlap(basis, basis.k, self.knots[self.far], self.knots[self.far])
        self.tail_weight = jnp.zeros_like(posed.totals)
        if isinstance(self.loss, Squares) and not cells.truncated:
            self.tail_weight = jnp.where(cells.end == cells.span, 1, self.tail_weight)

    def of_lane(self, lane: Array) -> "_Objective":
        """The objective of one data set of the batch."""
        one = copy(self)
        one.loss, one.tail_weight = jax.tree.map(lambda x: x[..., lane, None], (self.loss, self.tail_weight))
        return one

    def pmf(self, weights: Weights) -> Array:
        return matmul(self.values.T, weights)

    def value(self, weights: Weights) -> Array:
        return self.loss.value(self.pmf(weights)) + total(weights * self._past_cells(weights)) / 2

    def scores(self, weights: Weights) -> Weights:
        """Minus the gradient."""
        return matmul(self.values, self.loss.pull(self.pmf(weights))) - self._past_cells(weights)

    def stiffness(self) -> Weights:
        """Roughly how sharply the loss bends in each weight."""
        shares = self.loss.shares
        typical = (shares + jnp.mean(self.values, 0)[:, None]) / 2
        on_cells = matmul(self.values**2, self.loss.curvature(typical))
        past_cells = jnp.zeros_like(on_cells).at[self.far].set(self.own_overlaps * self.tail_weight)
        stiffness = on_cells + past_cells
        return stiffness + 0.03 * jnp.mean(stiffness, 0)

    def _past_cells(self, weights: Weights) -> Weights:
        return jnp.zeros_like(weights).at[self.far].set(self.tail_weight * matmul(self.overlaps, weights[self.far]))


class _Accelerated:
    """FISTA in the metric of the stiffness. It restarts when its momentum points uphill, and adapts its step length."""

    class State(NamedTuple):
        ahead: Weights
        run: Array
        rate: Array
        threshold: Array

    def __init__(self, objective: _Objective) -> None:
        self.objective, self.ease = objective, 1 / objective.stiffness()

    def begin(self, weights: Weights) -> State:
        zero = jnp.zeros_like(weights[0])
        return self.State(weights, zero, zero + 1 / len(weights), zero)

    def step(self, weights: Weights, scores: Weights, state: State) -> tuple[Weights, Weights, State]:
        ahead, run, rate, threshold = state
        scores_ahead = self.objective.scores(ahead)
        excess = scores_ahead - total(weights * scores_ahead)
        new, threshold = _on_simplex(ahead + rate * self.ease * excess, rate * self.ease, threshold)
        new_scores, move = self.objective.scores(new), new - ahead

        # A step is too long if the loss bends more along it than its length supposed. It is then taken back.
        bend = total(move * (scores_ahead - new_scores))
        fits = (rate * bend <= total(move**2 / self.ease)) & (total(weights * scores_ahead) < jnp.inf)
        uphill = total(move * (new - weights) / self.ease) < 0
        run = jnp.where(uphill, 0, run + 1)
        onward = self.State(new + run / (run + 3) * (new - weights), run, 1.05 * rate, threshold)
        # Momentum may carry the fit of an observation towards zero, where no step length is short enough.
        overshot = self.objective.loss.step_length(*map(self.objective.pmf, (weights, ahead - weights))) < 1
        back = self.State(
            jnp.where(overshot, weights, ahead), jnp.where(overshot, 0, state.run), rate / 2, state.threshold
        )
        return choose(fits & ~overshot, (new, new_scores, onward), (weights, scores, back))


def _on_simplex(point: Weights, ease: Weights, threshold: Array) -> tuple[Weights, Array]:
    """The nearest weights in the metric 1 / ease: max(point - threshold * ease, 0), for the threshold with a unit sum.

    Newton's steps find it from the last one. They need no sort, which would cost more than all the rest of a step.
    """

    def improve(threshold: Array) -> Array:
        kept = point > threshold * ease
        kept |= ~jnp.any(kept, 0)
        return (total(jnp.where(kept, point, 0)) - 1) / total(jnp.where(kept, ease, 0))

    threshold = repeat(THRESHOLD_STEPS, improve, threshold, point)
    weights = jnp.maximum(point - threshold * ease, 0)
    return weights / total(weights), threshold


class _Optimized:
    """An optax optimiser for each data set, followed by the Euclidean projection."""

    def __init__(self, objective: _Objective, optimizer: Any) -> None:
        import optax  # takes a second to import

        self.objective, self.optimizer = objective, optax.with_extra_args_support(optimizer)

    def begin(self, weights: Weights) -> Any:
        return jax.vmap(self.optimizer.init, 1, -1)(weights)

    def step(self, weights: Weights, scores: Weights, state: Any) -> tuple[Weights, Weights, Any]:
        from optax.projections import projection_simplex

        def update(lane: Array, own: Array, gradient: Array, value: Array, state: Any) -> tuple[Array, Any]:
            def value_fn(trial: Array) -> Array:
                return self.objective.of_lane(lane).value(projection_simplex(trial)[:, None])[0]

            updates, state = self.optimizer.update(gradient, state, own, value=value, grad=gradient, value_fn=value_fn)
            return projection_simplex(own + updates), state

        # Only differences between the scores move weights whose sum is fixed.
        gradient, lanes = total(weights * scores) - scores, jnp.arange(weights.shape[1])
        with jax.numpy_dtype_promotion("standard"):  # optax divides floats by integers
            new, state = jax.vmap(update, -1, -1)(lanes, weights, gradient, self.objective.value(weights), state)
        return new, self.objective.scores(new), state


def fit_by_descent(shape: KMonotone, posed: Posed, solver: ProjectedGradient) -> ShapeFit:
    """The fits of a batch, with the batch first. The final gap holds over all knots, and not only the solver's own."""
    splines = splines_of(shape, posed.cells, posed.totals.dtype)
    objective, is_likelihood = _Objective(splines, posed), isinstance(posed.loss, Likelihood)
    method: Any = _Accelerated(objective) if solver.optimizer is None else _Optimized(objective, solver.optimizer)
    default = TOLERANCE * (posed.totals if is_likelihood else 1)
    tolerance = default if solver.tolerance is None else jnp.asarray(solver.tolerance, posed.totals.dtype)
    least_loss = -posed.loglik(posed.loss.shares) if is_likelihood else 0

    def gap_of(weights: Weights, scores: Weights) -> Array:
        return posed.gap(largest(scores) - total(weights * scores))

    def advance(carried: tuple[Any, Array], _: None) -> tuple[tuple[Any, Array], History]:
        state, steps = carried
        # Half the tolerance is left for the knots that the solver lacks.
        working = ~(gap_of(*state[:2]) <= tolerance / 2)
        state = choose(working, method.step(*state), state)
        history = History(least_loss + posed.gap(objective.value(state[0])), gap_of(*state[:2]))
        return (state, steps + working.astype(jnp.int32)), history

    start = _starting_weights(objective, solver.start, len(posed.totals))
    first = ((start, objective.scores(start), method.begin(start)), jnp.zeros(len(posed.totals), jnp.int32))
    ((weights, scores, _), steps), history = jax.lax.scan(advance, varying(first, posed.totals), length=solver.steps)

    pmf, knots = objective.pmf(weights), jnp.broadcast_to(objective.knots, weights.shape)
    pull = Pull(posed.loss.pull(pmf), total(weights * scores), knots, objective.values[..., None])
    gap = posed.gap(splines.tight_bound(pull, knots[objective.far], objective.tail_weight * weights[objective.far]))
    return ShapeFit(
        pmf=pmf.T,
        rest=mass_past(posed.cells, pmf),
        atoms=jnp.where(weights > 0, knots, 0).T,
        weights=weights.T,
        gap=gap,
        loglik=posed.loglik(pmf),
        steps=steps,
        status=status_unless(gap <= tolerance, Status.NOT_CONVERGED),
        history=History(history.loss.T, history.gap.T),
    )


def _starting_weights(objective: _Objective, start: Any, batch: int) -> Weights:
    """Each given weight goes to the first of the solver's splines that reaches as far as its own."""
    knots = objective.knots[:, 0]
    even = jnp.full((len(knots), batch), 1 / len(knots), knots.dtype)
    if start is None:
        return even
    given = jnp.asarray(start, knots.dtype)
    given = jnp.broadcast_to(given, (batch, given.shape[-1])).T
    slot = jnp.searchsorted(knots, jnp.arange(len(given), dtype=knots.dtype), method="compare_all")
    weights = jnp.zeros_like(even).at[slot].add(given / jnp.sum(given, 0))
    # No gradient leads away from a likelihood of zero.
    misses = jnp.any((objective.loss.shares > 0) & (objective.pmf(weights) <= 0), 0)
    return jnp.where(misses & isinstance(objective.loss, Likelihood), 0.99 * weights + 0.01 * even, weights)
