"""Places in an array, and queues of them."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int, UInt


def indices(size: int) -> Int[Array, " {size}"]:
    return jnp.arange(size, dtype=jnp.int32)


class Ranks(NamedTuple):
    """The wanted places as one bit each, to be found by rank."""

    words: UInt[Array, " words"]
    before: Int[Array, " words"]
    total: Int[Array, ""]

    @classmethod
    def of(cls, wanted: Bool[Array, " size"]) -> "Ranks":
        flags = jnp.pad(wanted, (0, -len(wanted) % 32)).reshape(-1, 32).astype(jnp.uint32)
        words = jnp.sum(flags << jnp.arange(32, dtype=jnp.uint32)[None], axis=1, dtype=jnp.uint32)
        so_far = jnp.cumsum(_ones(words), dtype=jnp.int32)
        return cls(words, so_far - _ones(words), so_far[-1])

    def places(self, ranks: Int[Array, " count"]) -> Int[Array, " count"]:
        """Where the wanted places number `ranks` are, counting from 0."""
        word = jnp.searchsorted(self.before, ranks, side="right").astype(jnp.int32) - 1
        bits, left, bit = self.words[word], ranks - self.before[word], jnp.zeros_like(ranks, jnp.uint32)
        for width in (16, 8, 4, 2, 1):
            bit = jnp.where(_ones(bits << (32 - width - bit)) <= left, bit + width, bit)
        return 32 * word + bit.astype(jnp.int32)


def _ones(words: Array) -> Array:
    return jax.lax.population_count(words).astype(jnp.int32)


def leaves_at(stacked: Any, index: Any) -> Any:
    """A pytree with each of its arrays indexed along the first axis."""
    return jax.tree.map(lambda leaf: leaf[index], stacked)
