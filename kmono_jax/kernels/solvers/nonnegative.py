"""Non-negative least squares on a finite set of generators, by Lawson and Hanson's active sets.

Every step is one rank-one update of one matrix, whether a generator joins the face or leaves it, so a
batch moves in lockstep and calls no LAPACK. No Gram matrix is formed: its condition would be the square.
Generators are columns, and a batch lies on the last axis, where a CPU vectorises it.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from kmono_jax.kernels.solvers.frames import exchanged, first_place, frame_of, is_place, pick, repeat
from kmono_jax.kernels.solvers.lanes import contract
from kmono_jax.kernels.support.xla import apart, largest, stored, total

# A generator's claim to move is at most 1 if it would improve the fit, and from 2 to 3 if it blocks the way.
_BLOCKING = 2
# In float32: the gain that a fit may leave and the correction that it may need, as shares of its distance; and the
# condition past which neither is seen.
_MOST_GAIN, _MOST_CORRECTION, _MOST_CONDITION = 2**-11, 2**-5, 2**13


class Projection(NamedTuple):
    """The nearest point of a cone.

    Attributes:
        weights: those of the generators.
        face: the generators that the point uses.
        residual: the target less the point.
        projector: the orthogonal projector on the span of the face.
        leverage: its diagonal, which is far cheaper.
        converged: whether the conditions for optimality were seen to hold.
    """

    weights: Float[Array, " m *lanes"]
    face: Bool[Array, " m *lanes"]
    residual: Float[Array, " n *lanes"]
    projector: Float[Array, "n n *lanes"]
    leverage: Float[Array, " n *lanes"]
    converged: Bool[Array, "*lanes"]


class _Search(NamedTuple):
    # `readings` are the frame's products with the target. `mover` is the generator with the best claim to move.
    frame: Float[Array, "n m *lanes"]
    readings: Float[Array, " m *lanes"]
    face: Bool[Array, " m *lanes"]
    weights: Float[Array, " m *lanes"]
    claim: Float[Array, "*lanes"]
    mover: Float[Array, "*lanes"]

    def advanced(self) -> Float[Array, " m *lanes"]:
        """The weights, moved towards the face's own fit until one of them blocks."""
        remaining = jnp.maximum(self.claim - _BLOCKING, 0)[None]
        return jnp.where(self.face, self.readings + remaining * (self.weights - self.readings), 0)


def project(
    generators: Float[Array, "n m *lanes"],
    target: Float[Array, " n *lanes"],
    free: Bool[Array, " m *lanes"],
    start: Float[Array, " m *lanes"],
    *,
    normals: bool = False,
) -> Projection:
    """Minimise |target - generators @ weights| with weights >= 0, except where `free`.

    The search begins at the feasible weights `start`. Generators that are zero are padding, and the others are
    linearly independent, unless they are the `normals` of some inequalities. Normals may be redundant, and their
    face spans every inequality that holds with equality, even one whose weight is 0.
    """
    count, eps, tiny = len(start), float(jnp.finfo(target.dtype).eps), float(jnp.finfo(target.dtype).tiny)
    norm, lengths = jnp.sqrt(total(target**2))[None], jnp.sqrt(contract(generators, generators))
    unit = 1 / jnp.maximum(lengths * norm**3, tiny)

    def residual_of(weights: Array) -> Array:
        return stored(target - contract(generators, weights[None], 1))

    # Reading what the start leaves over, and not the whole target, makes each fit refine the one before.
    rest = residual_of(start)
    # A gain is a squared length in the target's space, and one below this is a tie.
    tie = (eps**0.75 * jnp.sqrt(total(rest**2))[None] + max(2 * eps, 2**-39) * norm) ** 2
    # The gap between the two thresholds keeps rounding from moving a generator in and out for ever.
    joins_above, leaves_below = (-tie / 4, -tie) if normals else (tie, tie / 4)

    def reviewed(frame: Array, readings: Array, face: Array, weights: Array) -> _Search:
        squares = jnp.maximum(contract(frame, frame), tiny)
        gain = readings * abs(readings) / squares
        reach = jnp.where(weights > jnp.maximum(readings, 0), weights / (weights - readings), 0)
        blocking = jnp.where(~free & (gain < leaves_below), _BLOCKING + jnp.maximum(1 - reach, 0), 0)
        joining = gain > joins_above
        if normals:
            joining &= _is_new(squares, lengths)
        # The gain alone favours a knot's neighbours, and knots would creep along a long support a cell at a time.
        promise = jnp.where(joining, jnp.clip(gain * readings * unit, tiny, 1), 0)
        claims = apart(jnp.where(face, blocking, promise))
        best = largest(claims)
        mover = first_place(claims >= jnp.maximum(best, tiny)[None], claims.dtype)
        return _Search(frame, readings, face, weights, best, mover)

    def step(search: _Search) -> _Search:
        frame, readings, face, _, claim, mover = search
        moves = is_place(mover, face)
        frame, share = exchanged(frame, generators, face, mover, leaving=claim >= _BLOCKING)
        readings = jnp.where(moves, 0, readings) - share * pick(readings, mover, 0)[None]
        return reviewed(frame, apart(readings), face ^ moves, apart(jnp.where(moves, 0, search.advanced())))

    face = free | (start > 0)
    frame = frame_of(generators, face)
    first = reviewed(frame, apart(start + contract(frame, rest[:, None])), face, start)
    found = repeat(step, first, lambda search: search.claim > 0, most=12 * count + 100)
    found = found._replace(weights=found.advanced())

    residual = residual_of(found.weights)
    slopes = stored(contract(generators, residual[:, None]))
    # These conditions come from the generators themselves, so rounding in the frame cannot fake them.
    optimal = largest(jnp.where(found.face, abs(slopes), slopes) - 30 * eps**0.75 * norm * lengths) <= 0
    if target.dtype != jnp.float64:
        optimal &= _is_resolved(found, generators, residual, slopes, lengths, free, normals)
    used = jnp.where(found.face[None], generators, 0)
    projector = jnp.einsum("ig...,jg...->ij...", used, found.frame, precision="highest")
    leverage = stored(contract(used, found.frame, 1))
    return Projection(found.weights, found.face, residual, projector, leverage, (found.claim == 0) & optimal)


def _is_new(squares: Float[Array, " m *lanes"], lengths: Float[Array, " m *lanes"]) -> Bool[Array, " m *lanes"]:
    """Whether more than rounding is left of each generator, once its projection on the face is taken away."""
    return (squares > 16 * jnp.finfo(squares.dtype).eps * lengths**2) & (lengths > 0)


def _is_resolved(
    found: _Search,
    generators: Float[Array, "n m *lanes"],
    residual: Float[Array, " n *lanes"],
    slopes: Float[Array, " m *lanes"],
    lengths: Float[Array, " m *lanes"],
    free: Bool[Array, " m *lanes"],
    normals: bool,
) -> Bool[Array, "*lanes"]:
    """A further check in float32, whose tolerance on the slopes is too coarse to tell neighbouring knots apart.

    It corrects the fit once, by its true slopes, and asks whether that moved it, or would move a generator.
    """
    frame, face = found.frame, found.face
    correction = stored(contract(frame, jnp.where(face, slopes, 0)[None], 1))
    weights = found.weights + contract(frame, correction[:, None])
    pull = jnp.where(face, -weights, contract(generators, (residual - correction)[:, None]))
    spans = jnp.maximum(jnp.sqrt(contract(frame, frame)), jnp.finfo(residual.dtype).tiny)
    condition = jnp.where(face, spans * lengths, lengths / spans)
    redundant = ~face & ~_is_new(spans**2, lengths) & normals
    size = 1 + jnp.sqrt(total(residual**2))
    on_its_face = jnp.sqrt(total(correction**2)) <= _MOST_CORRECTION * size
    settled = largest(jnp.where(free | redundant, 0, pull / spans)) <= _MOST_GAIN * size
    return on_its_face & settled & (largest(jnp.where(redundant, 0, condition)) <= _MOST_CONDITION)
