"""Multinomial data sets from alias tables, with no conditional and no loop of unknown length.

A cell's count is binomial in the trials that the cells before it left. Those trials are split as
`base + 2^shift * coarse + fine`, and a draw from the table of the first two terms is added to one from that of `fine`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int, UInt

from kmono_jax.kernels.random.keys import as_wide_key, word_of


class Rows(NamedTuple):
    """For each cell, alias tables of `2^bits` entries that follow one another from entry `start`."""

    start: Int[Array, "*cells"]
    bits: Int[Array, "*cells"]


class CellTables(NamedTuple):
    """How each cell reads the tables. All zeros make an empty cell.

    The tables count the rarer of successes and failures; `flipped` is 1 for failures. Column 0 of coarse row `a`
    stands for the value `lowest + step * a`. The trials left are taken to lie within `span` of `base`.
    """

    base: Int[Array, "*cells"]
    span: Int[Array, "*cells"]
    shift: Int[Array, "*cells"]
    lowest: Int[Array, "*cells"]
    step: Int[Array, "*cells"]
    flipped: Int[Array, "*cells"]
    coarse: Rows
    fine: Rows


class Tables(NamedTuple):
    """One pmf at one size. An entry holds its column's alias in its low bits, and its own share above them."""

    size: Int[Array, ""]
    cells: CellTables
    entries: UInt[Array, " entries"]

    def draw(self, key: Array) -> Float[Array, " cells"]:
        """One data set. It is the same in either precision, and zeros appended to the pmf change no draw."""
        key, numbers = as_wide_key(key), jnp.arange(len(self.cells.base), dtype=jnp.uint32)

        def take(left: Array, inputs: tuple[CellTables, Array, Array]) -> tuple[Array, Array]:
            cell, first, second = inputs
            over = jnp.clip(left - cell.base, 0, cell.span)
            coarse = over >> cell.shift
            rarer = cell.lowest + cell.step * coarse + _column(self.entries, cell.coarse, coarse, first)
            rarer = jnp.clip(rarer + _column(self.entries, cell.fine, over - (coarse << cell.shift), second), 0, left)
            return jnp.where(cell.flipped == 1, rarer, left - rarer), left

        # Hashing inside the loop would not vectorise on a CPU.
        first, second = (jax.vmap(word_of, (None, 0, None))(key, numbers, part) for part in range(2))
        last, left = jax.lax.scan(take, jnp.asarray(self.size), (self.cells, first, second))
        return (left - jnp.append(left[1:], last)).astype(float)


def _column(entries: Array, rows: Rows, row: Array, word: Array) -> Array:
    """The low bits of a random word pick a column, and the rest choose between it and its alias."""
    mask = ((1 << rows.bits) - 1).astype(jnp.uint32)
    column = (word & mask).astype(jnp.int32)
    place = rows.start + (row << rows.bits) + column
    entry = jnp.asarray(entries).at[place].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return jnp.where((word | mask) < entry, column, (entry & mask).astype(jnp.int32))
