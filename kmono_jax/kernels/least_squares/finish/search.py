"""The state of the exact finish, with one data set in each lane.

A search alternates between two phases. While it is *working*, each step brings in a knot or refines the weights.
When nothing is left to gain, it is *settled*: its next step recomputes the residual from the weights alone, and the
review tries to prove the fit optimal. If the proof fails, the search goes back to work.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.solvers.mixtures import active_set
from kmono_jax.kernels.solvers.mixtures.active_set import Face
from kmono_jax.kernels.solvers.mixtures.arrays import count
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.kernels.solvers.splines.slopes import Gradient
from kmono_jax.kernels.solvers.splines.tail import most_tail_knots

STEPS_PER_SLOT = 50


class Candidate(NamedTuple):
    """The knot that the next step brings in. `shortfall` is how steeply it lowers the loss, and 0 if none enters."""

    knot: Float[Array, " lanes"]
    shortfall: Float[Array, " lanes"]


class Walk(NamedTuple):
    """The progress of the proof along the knots past the cells.

    Attributes:
        reached: the knot at which the last proof paused or failed. The search tries it as a candidate.
        paused: whether the next proof goes on from there.
        stretches: the stretches checked by all paused proofs so far, which is what bounds their time.
    """

    reached: Float[Array, " lanes"]
    paused: Bool[Array, " lanes"]
    stretches: Int[Array, " lanes"]


class Search(NamedTuple):
    """All that passes from one step to the next.

    Attributes:
        problem: the data.
        face: the knots in use, and their weights.
        residual: the fit less the data. Steps update it and do not recompute it. It is then the exact residual of
            data that differ by rounding, so the gradient is accurate relative to the residual, however small that is.
        candidate: the knot that enters next.
        walk: how far the proof has come.
        polish: the allowance of steps for gains that are too small for the certificate to see.
        steps: the steps taken while working.
        settled: whether nothing is left to gain.
    """

    problem: Problem
    face: Face
    residual: Float[Array, "cells lanes"]
    candidate: Candidate
    walk: Walk
    polish: Int[Array, " lanes"]
    steps: Int[Array, " lanes"]
    settled: Bool[Array, " lanes"]

    @property
    def out_of_steps(self) -> Bool[Array, " lanes"]:
        return self.steps >= STEPS_PER_SLOT * len(self.face.labels)

    def has_room(self, basis: Basis) -> Bool[Array, " lanes"]:
        """Whether one more knot could enter, on the cells or past them."""
        slots = len(self.face.labels)
        has_empty_slot = ~jnp.all(self.face.occupied, 0)
        in_tail = count(self.face.labels >= basis.cells)
        return has_empty_slot & (in_tail < most_tail_knots(basis.k_max, slots))


class Appraisal(NamedTuple):
    """The gradient after a step.

    Attributes:
        gradient: its value at every knot.
        level: its common value at the knots in use. A knot whose gradient is lower would improve the fit.
        fresh: whether it was computed from the weights alone. Only then can it prove anything.
    """

    gradient: Gradient
    level: Float[Array, " lanes"]
    fresh: Bool[Array, " lanes"]


class Solution(NamedTuple):
    """A fit with the lanes last."""

    pmf: Float[Array, "cells lanes"]
    knots: Float[Array, "slots lanes"]
    weights: Float[Array, "slots lanes"]
    gap: Float[Array, " lanes"]
    optimal: Bool[Array, " lanes"]
    steps: Int[Array, " lanes"]


def begin(slots: int, problem: Problem, knots: Array, weights: Array) -> Search:
    """Start from a feasible mixture. The first step computes its residual."""
    empty_slots = [(0, slots - len(knots)), (0, 0)]
    zero = jnp.zeros_like(weights[0])
    none = jnp.zeros(weights.shape[1], jnp.int32)
    no = none > 0
    return Search(
        problem=problem,
        face=active_set.face_of(jnp.pad(knots, empty_slots), jnp.pad(weights, empty_slots)),
        residual=problem.target,
        candidate=Candidate(knot=zero, shortfall=zero),
        walk=Walk(reached=zero, paused=no, stretches=none),
        polish=none + 8 * slots + 32,
        steps=none,
        settled=no,
    )
