"""Draws of the Gaussian limit of the k-th differences of multinomial counts, with no matrix."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from kmono_jax.kernels.operators import apply_stencil, pad_end
from kmono_jax.kernels.support.indexing import indices
from kmono_jax.kernels.support.xla import stored


class BandedRoot(NamedTuple):
    """A `Root` that takes one normal a cell.

    With s = sqrt(f), the vector s Z - f (s . Z) has the multinomial covariance, so no matrix root is needed. Its
    terms cancel in a cell that holds nearly all the mass, so a reflection takes the largest cell's normal out.
    """

    band: Float[Array, "width rows"]
    centre: Float[Array, " rows"]
    scale: Float[Array, " cells"]

    @classmethod
    def of(cls, stencil: Array, f: Array, inverse_sigma: Array) -> "BandedRoot":
        width = len(stencil)
        top = jnp.max(f)
        largest = indices(len(f)) == jnp.min(jnp.where(f == top, indices(len(f)), len(f)))
        scale = stored(jnp.where(largest, 0, jnp.sqrt(f)))
        centre = apply_stencil(stencil, stored(jnp.where(largest, jnp.sqrt(top), f / (1 + jnp.sqrt(top)))))
        ahead = pad_end(scale, width)[indices(width)[:, None] + indices(len(f))[None]]
        band = stencil[:, None] * ahead * inverse_sigma[None]
        # The last row is never tested. With it, XLA would write the rows over the noise, and not vectorise.
        count = max(len(f) - 1, 1)
        parts = band[:, :count], (centre * inverse_sigma)[:count], scale
        return cls._make(part.astype(jnp.float32) for part in parts)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.centre), len(self.scale)

    def rows(self, noise: Float[Array, "cells draws"]) -> Float[Array, "rows draws"]:
        padded, count = pad_end(noise, len(self.band) - 1), len(self.centre)
        terms = (weights[:, None] * padded[h : h + count] for h, weights in enumerate(jnp.unstack(self.band)))
        common = jnp.matmul(self.scale, noise, precision="highest")
        return stored(reduce(jnp.add, terms) - self.centre[:, None] * common[None])

    def correlations(self, chosen: Array) -> Float[Array, "rows draws"]:
        """Between every row and each of the chosen ones."""
        cells = len(self.scale)
        offset = indices(cells)[:, None] - chosen[None]
        normal = jnp.zeros(offset.shape, jnp.float32)
        behind = jnp.pad(self.band, ((0, 0), (len(self.band), 1)))
        for h, weights in enumerate(jnp.unstack(behind)):
            normal = jnp.where(offset == h, weights[len(self.band) - h :][:cells, None], normal)
        return self.rows(stored(normal - self.scale[:, None] * stored(self.centre[chosen])[None]))
