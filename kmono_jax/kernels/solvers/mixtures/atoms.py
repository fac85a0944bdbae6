"""What the solver needs to know of a family of atoms: pmfs, each known by a label that is not negative.

The *score* of an atom is its product with the pull of the loss, and the *level* is the score of the present
mixture. Moving weight to an atom helps if its score has an *excess* over the level. The loss is convex, so the
largest excess bounds all that is still to gain, and a mixture is optimal when no atom has any.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

from jax import Array
from jaxtyping import Bool, Float


class Pull(NamedTuple):
    """Minus the slope of the loss in each cell, the level, and the atoms in use. An empty slot's label is negative."""

    cells: Float[Array, "cells lanes"]
    level: Float[Array, " lanes"]
    labels: Float[Array, "slots lanes"]
    values: Float[Array, "slots cells lanes"]


class Survey(NamedTuple):
    """The outcome of a look at all the atoms.

    Attributes:
        excess: a bound on the excess of every atom. It is the allowance, if that was proven.
        witness: an atom whose excess passes the allowance, or the one at which an `unfinished` survey paused.
        unfinished: whether it needs another call.
    """

    excess: Float[Array, " lanes"]
    witness: Float[Array, " lanes"]
    unfinished: Bool[Array, " lanes"]


class Atoms(ABC):
    """A family of atoms on some cells.

    Attributes:
        tolerance: the excess that counts as none, relative to the size of the loss's pull.
        steps_per_survey: the more a survey costs, the more steps a search takes between two.
    """

    tolerance: float
    steps_per_survey: int = 4

    @abstractmethod
    def values(self, labels: Float[Array, "atoms lanes"]) -> Float[Array, "atoms cells lanes"]:
        """The atoms as the data record them."""

    @abstractmethod
    def first(self, shares: Float[Array, "cells lanes"]) -> Float[Array, " lanes"]:
        """An atom to start from."""

    @abstractmethod
    def promising(self, pull: Pull, hint: Float[Array, " lanes"]) -> Float[Array, " lanes"]:
        """An atom with a large excess, found cheaply. It is at least as good as the `hint`."""

    @abstractmethod
    def survey(self, pull: Pull, allowance: Float[Array, " lanes"], resume: Float[Array, " lanes"]) -> Survey:
        """Whether any atom has more excess than the allowance. `resume` is where the last survey paused, or 0."""
