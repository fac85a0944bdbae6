"""Lawson and Hanson's active-set steps for any non-negative least squares, with or without a unit sum.

The columns are known only through products with their Gram matrix H. The face keeps a factor T with
T' H T = I, which each change updates by one column or one reflection: there is no triangular solve, and no
array has the length of a column.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from kmono_jax.kernels.least_squares.arrays import at_largest, dot, first, indices

EMPTY = -1
MOST_PASSES = 8


class Face(NamedTuple):
    """The active columns, in slots. `slope` is the gradient in each weight, give or take a common level."""

    labels: Float[Array, " slots"]
    weights: Float[Array, " slots"]
    slope: Float[Array, " slots"]
    factored: Bool[Array, " slots"]
    factor: Float[Array, "slots slots"]

    @property
    def occupied(self) -> Bool[Array, " slots"]:
        return self.labels != EMPTY

    @property
    def waiting(self) -> Bool[Array, " slots"]:
        return self.occupied & ~self.factored


def face_of(labels: Float[Array, " slots"], weights: Float[Array, " slots"]) -> Face:
    """The columns that have weight, all waiting for `factor_next`."""
    zeros = jnp.zeros_like(weights)
    return Face(jnp.where(weights > 0, labels, EMPTY), weights, zeros, zeros > 0, jnp.diag(zeros))


def admit(face: Face, label: Array, slope: Array, wanted: Bool[Array, ""]) -> Face:
    """Give a new column an empty slot, and no weight yet."""
    slot = first(~face.occupied & wanted)
    return face._replace(labels=jnp.where(slot, label, face.labels), slope=jnp.where(slot, slope, face.slope))


def factor_next(face: Face, gram_times: Callable[[Array], Array], noise: Callable[[Array], Array]) -> Face:
    """Orthogonalise one waiting column, if there is one, against the others, until little is left to remove.

    `noise(v)` bounds the rounding in v' H v. Adding it keeps a dependent column harmless: the next step
    along it is so long that another column leaves.
    """
    slot = first(face.waiting)

    def project(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        vector, _, passes, _ = state
        products = gram_times(vector)
        along = dot(products, face.factor)
        removed = dot(along, along)
        energy = jnp.maximum(dot(vector, products) - removed, 0) + noise(vector)
        return vector - dot(face.factor, along), energy, passes + 1, (removed > energy) & (passes < MOST_PASSES)

    unit = slot.astype(face.weights.dtype)
    start = (unit, jnp.zeros_like(unit[0]), jnp.int32(1), jnp.any(slot))
    vector, energy, _, _ = jax.lax.while_loop(lambda state: state[-1], project, start)
    column = vector * jax.lax.rsqrt(energy)
    factor = jnp.where(slot[None, :], column[:, None], face.factor)
    return face._replace(factored=face.factored | slot, factor=factor)


def descend(face: Face, unit_sum: Bool[Array, ""], wanted: Bool[Array, ""]) -> tuple[Face, Array]:
    """Move to the minimum on the face, dropping each column whose weight reaches zero on the way.

    Also returns the change of the weights, which is free of their rounding.
    """
    slots = indices(len(face.labels))

    def advance(state: tuple[Face, Array, Array]) -> tuple[Face, Array, Array]:
        face, moved, _ = state
        step, slope = _newton_step(face, unit_sum)
        nearest, slot = at_largest(jnp.where(step < 0, face.weights / step, -jnp.inf), slots)
        length, leaving = jnp.minimum(-nearest, 1), (slots == slot) & (nearest >= -1)
        change = jnp.where(leaving, -face.weights, jnp.maximum(length * step, -face.weights))
        face = face._replace(weights=face.weights + change, slope=(1 - length) * slope)
        return _released(face, leaving), moved + change, nearest >= -1

    start = (face, jnp.zeros_like(face.weights), wanted)
    face, moved, _ = jax.lax.while_loop(lambda state: state[-1], advance, start)
    return face, moved


def stiffness(face: Face, unit_sum: Bool[Array, ""]) -> Float[Array, " slots"]:
    """The curvature of the loss in each weight, when the others are free to make up for it."""
    mass = _mass(face)
    tied = jnp.where(unit_sum, dot(face.factor, mass) ** 2 / dot(mass, mass), 0)
    return 1 / jnp.maximum(jnp.sum(face.factor**2, axis=1) - tied, 0)


def _mass(face: Face) -> Float[Array, " slots"]:
    """The sum of the weights along each direction of the factor."""
    return dot(face.factored.astype(face.factor.dtype), face.factor)


def _newton_step(face: Face, unit_sum: Array) -> tuple[Array, Array]:
    """The step to the minimum on the face, and the slope less the multiplier of the unit sum."""
    along, mass = dot(face.slope, face.factor), _mass(face)
    multiplier = jnp.where(unit_sum, (1 - jnp.sum(face.weights) + dot(mass, along)) / dot(mass, mass), 0)
    return dot(face.factor, multiplier * mass - along), face.slope - multiplier


def _released(face: Face, leaving: Bool[Array, " slots"]) -> Face:
    """Reflect the one direction that needs the leaving column into that column's place, and clear it."""
    row = dot(leaving.astype(face.factor.dtype), face.factor)
    mirror = jnp.where(leaving, row + jnp.copysign(jnp.sqrt(dot(row, row)), row), row)
    size = dot(mirror, mirror)
    image = dot(face.factor, mirror) * jnp.where(size > 0, 2 / size, 0)
    factor = jnp.where(leaving[:, None] | leaving[None, :], 0, face.factor - image[:, None] * mirror[None, :])
    labels = jnp.where(leaving, EMPTY, face.labels)
    return face._replace(labels=labels, factored=face.factored & ~leaving, factor=factor)
