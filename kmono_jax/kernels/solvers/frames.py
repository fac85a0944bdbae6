"""The frame of a face: one matrix that follows the generators as they join the face and leave it.

Column j of a frame is generator j less its projection on the face. For a generator of the face, it is the vector of the
face's span that reads off its weight. A generator's place is a float, which a CPU compares faster, and the place past
the last means none.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike
from jaxtyping import Bool, Float

from kmono_jax.kernels.solvers.lanes import contract, places
from kmono_jax.kernels.support.xla import apart, largest, stored, total, unfused

State = TypeVar("State", bound=tuple[Any, ...])

_LARGE = 2**16  # a frame of more elements than this is outside a core's cache


def frame_of(generators: Float[Array, "n m *lanes"], face: Bool[Array, " m *lanes"]) -> Float[Array, "n m *lanes"]:
    """The generators of the face join one after another."""
    place = places(face).astype(generators.dtype)

    def join(state: tuple[Array, Array]) -> tuple[Array, Array]:
        frame, mover = state
        frame, _ = exchanged(frame, generators, face & (place < mover[None]), mover)
        return frame, first_place(face & (place > mover[None]), mover.dtype)

    start = generators, first_place(face, generators.dtype)
    return repeat(join, start, lambda state: state[1] < len(face), most=len(face))[0]


def exchanged(
    frame: Float[Array, "n m *lanes"],
    generators: Float[Array, "n m *lanes"],
    face: Bool[Array, " m *lanes"],
    mover: Float[Array, "*lanes"],
    leaving: Bool[Array, "*lanes"] | None = None,
) -> tuple[Float[Array, "n m *lanes"], Float[Array, " m *lanes"]]:
    """The frame once the mover has joined the face, or left it (Greville's update).

    Also the share of the mover's column that each column has lost.
    """
    moves = is_place(mover, face)
    pivot, generator = (pick(columns, mover, 1)[:, None] for columns in (frame, generators))
    with_pivot = contract(frame, pivot)
    products = jnp.where(face, contract(frame, generator), with_pivot)
    if leaving is not None:
        products = jnp.where(leaving[None], jnp.where(face, with_pivot, -contract(generators, pivot)), products)
    scale = jnp.where(mover < len(face), 1 / total(pivot[:, 0] ** 2), 0)
    share = stored(jnp.where(moves, -1, products) * scale[None])
    return apart(frame * stored(1 - moves.astype(share.dtype))[None] - pivot * share[None]), share


def repeat(step: Callable[[State], State], state: State, unfinished: Callable[[State], Array], most: int) -> State:
    """Take steps while any lane is unfinished. The state starts with a frame."""

    def goes_on(at: tuple[Array, State]) -> Array:
        return jnp.any(unfinished(at[1])) & (at[0] < most)

    def turn(at: tuple[Array, State]) -> tuple[Array, State]:
        # A turn of one step ends by copying the frame back. Two pass it between two buffers, but compile slower.
        steps, state = at
        return (steps + 2, step(step(state))) if state[0].size > _LARGE else (steps + 1, step(state))

    return jax.lax.while_loop(goes_on, turn, (jnp.int32(0), state))[1]


def first_place(flags: Bool[Array, " m *lanes"], dtype: DTypeLike) -> Float[Array, "*lanes"]:
    from_end = jnp.where(flags, len(flags) - places(flags).astype(dtype), 0)
    return len(flags) - largest(unfused(from_end))


def is_place(place: Float[Array, "*lanes"], like: Bool[Array, " m *lanes"]) -> Bool[Array, " m *lanes"]:
    return places(like).astype(place.dtype) == place[None]


def pick(values: Array, place: Float[Array, "*lanes"], axis: int) -> Array:
    """Each lane's own entry along an axis."""
    index = jnp.minimum(place, values.shape[axis] - 1).astype(jnp.uint32)
    entry = jnp.take_along_axis(values, jnp.expand_dims(index, range(axis + 1)), axis, mode="promise_in_bounds")
    return stored(entry.squeeze(axis))
