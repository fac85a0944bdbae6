"""Lawson and Hanson's active-set steps for any non-negative least squares, with or without a unit sum.

The columns are known only through products with their Gram matrix H. The face keeps a factor T with
T' H T = I, which each change updates by one column or one reflection: there is no triangular solve, and no
array has the length of a column.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.solvers.mixtures.arrays import best_of, dot, epsilon, first, places, repeat
from kmono_jax.kernels.solvers.triangular import cholesky, solve_lower
from kmono_jax.kernels.support.xla import apart, total, unfused

EMPTY = -1
PASSES = 2
MOST_ATTEMPTS = 4
MOVES = 2
RIDGE = 2  # in units of rounding, for each slot
MOST_ELIMINATED = 40  # slots; a library's Cholesky factor is faster for more


class Face(NamedTuple):
    """The active columns, in slots. `slope` is the gradient in each weight, give or take a common level.

    `draft` is the direction of a waiting column that its `attempts` so far have not made orthogonal.
    """

    labels: Float[Array, "slots lanes"]
    weights: Float[Array, "slots lanes"]
    slope: Float[Array, "slots lanes"]
    factored: Bool[Array, "slots lanes"]
    factor: Float[Array, "slots slots lanes"]
    draft: Float[Array, "slots lanes"]
    attempts: Int[Array, " lanes"]

    @property
    def occupied(self) -> Bool[Array, "slots lanes"]:
        return self.labels != EMPTY

    @property
    def waiting(self) -> Bool[Array, "slots lanes"]:
        return self.occupied & ~self.factored


def face_of(labels: Float[Array, "slots lanes"], weights: Float[Array, "slots lanes"]) -> Face:
    """The columns that have weight, all waiting for `factor_next`."""
    zeros, factor = jnp.zeros_like(weights), jnp.zeros((len(weights), *weights.shape), weights.dtype)
    return Face(
        jnp.where(weights > 0, labels, EMPTY),
        weights,
        zeros,
        zeros > 0,
        factor,
        zeros,
        jnp.zeros(weights.shape[1], jnp.int32),
    )


def factored_face(labels: Array, weights: Array, slope: Array, gram: Float[Array, "slots slots lanes"]) -> Face:
    """A face whose Gram matrix is at hand, with all its columns factored at once.

    A ridge of the size of its rounding keeps a dependent column harmless, as in `factor_next`.
    """
    occupied, slot = labels != EMPTY, places(len(labels))
    diagonal = slot[:, None] == slot
    ridged = jnp.where(diagonal, gram * (1 + RIDGE * len(labels) * epsilon(gram)), gram)
    factor = _inverse_root(jnp.where(occupied[:, None] & occupied, ridged, diagonal.astype(gram.dtype)))
    face = face_of(labels, weights)
    return face._replace(labels=labels, slope=slope, factored=occupied, factor=jnp.where(occupied, factor, 0))


def _inverse_root(gram: Float[Array, "slots slots lanes"]) -> Float[Array, "slots slots lanes"]:
    """The triangular T with T' gram T = I."""
    size, slot = len(gram), places(len(gram))
    if size > MOST_ELIMINATED:
        identity = jnp.eye(size, dtype=gram.dtype)
        return jax.vmap(lambda one: solve_lower(cholesky(one), identity).T, -1, -1)(gram)

    # Gaussian elimination turns the rows of [gram, I] into those of [inverse of T, T']. Each column that it clears
    # on the left makes room for one that it fills on the right, so one matrix holds both.
    def eliminate(rows: Array, i: Array) -> tuple[Array, Array]:
        scale = jax.lax.rsqrt(rows[i, i])
        pivot_row = unfused(jnp.where(slot == i, 1, rows[i]) * scale)
        # Read from `rows` again, these keep XLA from updating it in place, which a CPU does not vectorise.
        multipliers = jnp.where(slot > i, rows[i] * scale, 0)
        reduced = jnp.where(slot == i, 0, rows) - multipliers[:, None] * pivot_row
        return reduced, jnp.where(slot > i, 0, pivot_row)

    return jnp.swapaxes(jax.lax.scan(eliminate, gram, slot[:, 0])[1], 0, 1)


def admit(face: Face, label: Array, slope: Array, wanted: Bool[Array, " lanes"]) -> Face:
    """Give a new column an empty slot, and no weight yet."""
    slot = first(~face.occupied & wanted)
    return face._replace(labels=jnp.where(slot, label, face.labels), slope=jnp.where(slot, slope, face.slope))


def factor_next(face: Face, gram_times: Callable[[Array], Array], noise: Callable[[Array], Array]) -> Face:
    """Orthogonalise one waiting column, if there is one, against the others.

    Two passes nearly always do. If the last still removed more than it left, the column waits for another call.
    `noise(v)` bounds the rounding in v' H v. Adding it keeps a dependent column harmless: the next step
    along it is so long that another column leaves.
    """
    slot = first(face.waiting)

    def project(state: Any) -> Any:
        vector = state[0]
        products = gram_times(vector)
        along = dot(products, face.factor)
        return vector - dot(face.factor, along), vector, dot(vector, products), dot(along, along)

    start, zero = jnp.where(slot, 1, face.draft), jnp.zeros_like(face.draft[0])
    vector, before, whole, removed = repeat(PASSES, project, (start, start, zero, zero), face.weights)
    energy = jnp.maximum(whole - removed, 0) + noise(before)
    again = (removed > energy) & (face.attempts + 1 < MOST_ATTEMPTS)
    slot &= ~again
    return face._replace(
        factored=face.factored | slot,
        factor=apart(jnp.where(slot, (vector * jax.lax.rsqrt(energy))[:, None], face.factor)),
        draft=jnp.where(again, vector, 0),
        attempts=jnp.where(again, face.attempts + 1, 0),
    )


def descend(
    face: Face,
    unit_sum: Bool[Array, " lanes"],
    wanted: Bool[Array, " lanes"],
    leeway: Float[Array, " lanes"],
    *,
    unroll: bool = False,
) -> tuple[Face, Array, Array]:
    """Move towards the minimum on the face. Each move arrives, or drops the column whose weight reaches zero first.

    Also returns the change of the weights, which is free of their rounding, and whether more moves are needed.
    If they are, the new face's `slope` is that to go on with. A sum within `leeway` of 1 is left as it is.
    With `unroll`, a caller that drops the new factor does not pay for its last update.
    """
    slots = places(len(face.labels), face.labels.dtype)

    def move(state: Any) -> Any:
        weights, slope, factor, labels, moved, moving = state
        missing = 1 - total(weights)
        step, slope = newton_step(factor, slope, jnp.where(abs(missing) > leeway, missing, 0), unit_sum)
        step = jnp.where(moving, step, 0)
        nearest, slot = best_of(jnp.where(step < 0, weights / step, -jnp.inf), slots)
        length, leaving = jnp.minimum(-nearest, 1), slots == jnp.where(nearest >= -1, slot, EMPTY)
        change = jnp.where(leaving, -weights, jnp.maximum(length * step, -weights))
        labels = jnp.where(leaving, EMPTY, labels)
        weights, slope = weights + change, (1 - length) * slope
        return weights, slope, _released(factor, leaving), labels, moved + change, nearest >= -1

    start = (face.weights, face.slope, face.factor, face.labels, jnp.zeros_like(face.weights), wanted)
    weights, slope, factor, labels, moved, moving = repeat(MOVES, move, start, face.weights, unroll=unroll)
    factored = face.factored & (labels != EMPTY)
    return face._replace(labels=labels, weights=weights, slope=slope, factored=factored, factor=factor), moved, moving


def stiffness(face: Face, unit_sum: Bool[Array, " lanes"]) -> Float[Array, "slots lanes"]:
    """The curvature of the loss in each weight, when the others are free to make up for it."""
    mass = total(face.factor)
    tied = jnp.where(unit_sum, dot(face.factor, mass) ** 2 / dot(mass, mass), 0)
    return 1 / jnp.maximum(total(face.factor**2, 1) - tied, 0)


def newton_step(factor: Array, slope: Array, missing: Array, unit_sum: Array) -> tuple[Array, Array]:
    """The step to the minimum on the face, and the slope less the multiplier of the unit sum.

    With the unit sum, the step adds what is `missing` from it.
    """
    along, mass = dot(slope, factor), total(factor)
    multiplier = jnp.where(unit_sum, (missing + dot(mass, along)) / dot(mass, mass), 0)
    return dot(factor, multiplier * mass - along), slope - multiplier


def _released(
    factor: Float[Array, "slots slots lanes"], leaving: Bool[Array, "slots lanes"]
) -> Float[Array, "slots slots lanes"]:
    """Reflect the one direction that needs the leaving column into that column's place, and clear it."""
    row = total(jnp.where(leaving[:, None], factor, 0))
    mirror = unfused(jnp.where(leaving, row + jnp.copysign(jnp.sqrt(dot(row, row)), row), row))
    size = dot(mirror, mirror)
    image = dot(factor, mirror) * jnp.where(size > 0, 2 / size, 0)
    return apart(jnp.where(leaving[:, None] | leaving, 0, factor - image[:, None] * row))
