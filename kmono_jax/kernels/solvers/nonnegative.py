"""Non-negative least squares on a finite set of generators, by Lawson and Hanson's active sets.

Every step is one rank-one update of one matrix, whether a generator joins the face or leaves it, so a
batch moves in lockstep and calls no LAPACK. No Gram matrix is formed: its condition would be the square.
Generators are columns, and a batch lies on the last axis, where a CPU vectorises it.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, UInt

from kmono_jax.kernels.solvers.lanes import SMALL, contract, places
from kmono_jax.kernels.support.xla import largest, stored, total

# A generator's claim to move is at most 1 if it would improve the fit, and from 2 to 3 if it blocks the way.
_BLOCKING, _WAITING = 2, 4
# In float32: the gain that a fit may leave, as a share of its distance, and the condition past which none is seen.
_MOST_GAIN, _MOST_CONDITION = 2**-11, 2**13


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
    # Column j of `frame` is generator j less its projection on the face or, for a generator of the face,
    # the vector of the face's span that reads off its weight. `readings` are its products with the target.
    frame: Float[Array, "n m *lanes"]
    readings: Float[Array, " m *lanes"]
    face: Bool[Array, " m *lanes"]
    weights: Float[Array, " m *lanes"]
    leverage: Float[Array, " n *lanes"]
    moving: Bool[Array, "*lanes"]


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

    def step(search: _Search) -> _Search:
        frame, readings, face, weights, *_ = search
        squares = stored(jnp.maximum(contract(frame, frame), tiny))
        gain = readings * abs(readings) / squares
        reach = jnp.where(weights > jnp.maximum(readings, 0), weights / (weights - readings), 0)
        blocking = jnp.where(~free & (gain < leaves_below), _BLOCKING + jnp.maximum(1 - reach, 0), 0)
        joining = gain > joins_above
        if normals:
            joining &= _is_new(squares, lengths)
        # The gain alone favours a knot's neighbours, and knots would creep along a long support a cell at a time.
        promise = jnp.where(joining, jnp.clip(gain * readings * unit, tiny, 1), 0)
        claims = stored(jnp.where(face, blocking, jnp.where(free | (weights > 0), _WAITING, promise)))
        best = largest(claims)
        j = count - largest(jnp.where(claims == best[None], count - places(claims).astype(claims.dtype), 1))
        # Once the start is rebuilt, the weights move towards the face's own fit until one of them blocks.
        built, remaining = best < _WAITING, jnp.maximum(best - _BLOCKING, 0)[None]
        weights = jnp.where(face & built[None], readings + remaining * (weights - readings), weights)
        search = search._replace(weights=weights, moving=best > 0)
        return _exchange(search, generators, j.astype(jnp.uint32), built & (best >= _BLOCKING))

    def turn(state: tuple[Array, _Search]) -> tuple[Array, _Search]:
        steps, search = state
        # XLA does not vectorise an update in place. Two steps a turn pass the frame between two buffers.
        return (steps + 1, step(search)) if generators.size <= 4 * SMALL else (steps + 2, step(step(search)))

    def goes_on(state: tuple[Array, _Search]) -> Array:
        return jnp.any(state[1].moving) & (state[0] < 12 * count + 100)

    readings = contract(generators, rest[:, None])
    nowhere = jnp.zeros_like(readings) > 0
    first = _Search(generators, readings, nowhere, start, jnp.zeros_like(rest), ~nowhere[0])
    _, found = jax.lax.while_loop(goes_on, turn, (jnp.int32(0), first))

    residual = residual_of(found.weights)
    slopes = stored(contract(generators, residual[:, None]))
    # These conditions come from the generators themselves, so rounding in the frame cannot fake them.
    optimal = largest(jnp.where(found.face, abs(slopes), slopes) - 30 * eps**0.75 * norm * lengths) <= 0
    if target.dtype != jnp.float64:
        optimal &= _is_resolved(found, generators, residual, slopes, lengths, free, normals)
    used = jnp.where(found.face[None], generators, 0)
    projector = jnp.einsum("ig...,jg...->ij...", used, found.frame, precision="highest")
    return Projection(found.weights, found.face, residual, projector, found.leverage, ~found.moving & optimal)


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

    It corrects the fit once, by its true slopes, and asks whether a generator would then join or leave.
    """
    frame, face = found.frame, found.face
    correction = stored(contract(frame, jnp.where(face, slopes, 0)[None], 1))
    weights = found.weights + contract(frame, correction[:, None])
    pull = jnp.where(face, -weights, contract(generators, (residual - correction)[:, None]))
    spans = jnp.maximum(jnp.sqrt(contract(frame, frame)), jnp.finfo(residual.dtype).tiny)
    condition = jnp.where(face, spans * lengths, lengths / spans)
    redundant = ~face & ~_is_new(spans**2, lengths) & normals
    settled = largest(jnp.where(free | redundant, 0, pull / spans)) <= _MOST_GAIN * (1 + jnp.sqrt(total(residual**2)))
    return settled & (largest(jnp.where(redundant, 0, condition)) <= _MOST_CONDITION)


def _exchange(
    search: _Search, generators: Float[Array, "n m *lanes"], j: UInt[Array, "*lanes"], leaving: Bool[Array, "*lanes"]
) -> _Search:
    """Where the search is moving, take generator j into the face or out of it (Greville's update)."""
    frame, readings, face, weights, leverage, moving = search
    chosen, leaving = (places(face).astype(j.dtype) == j[None]) & moving[None], leaving[None]
    pivot, generator = (_pick(columns, j, 1)[:, None] for columns in (frame, generators))
    scale = jnp.where(moving, 1 / total(pivot[:, 0] ** 2), 0)[None]
    across = jnp.where(leaving, -contract(generators, pivot), contract(frame, generator))
    share = stored(jnp.where(chosen, -1, jnp.where(face == leaving, contract(frame, pivot), across)) * scale)
    frame = frame * stored(1 - chosen.astype(share.dtype))[None] - pivot * share[None]
    weights = jnp.where(chosen & face, 0, weights)
    readings = jnp.where(chosen, weights, readings) - share * _pick(readings, j, 0)[None]
    leverage += jnp.where(leaving, -scale, scale) * pivot[:, 0] ** 2
    return _Search(frame, readings, face ^ chosen, weights, leverage, moving)


def _pick(values: Array, j: Array, axis: int) -> Array:
    """Each lane's own entry j along an axis."""
    entry = jnp.take_along_axis(values, jnp.expand_dims(j, range(axis + 1)), axis, mode="promise_in_bounds")
    return stored(entry.squeeze(axis))
