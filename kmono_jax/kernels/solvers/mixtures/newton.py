"""The mixture of atoms that minimises a loss, by the constrained Newton method (Wang, JRSS B 2007).

Each step brings in one atom that would lower the loss, and then minimises the loss's quadratic model over the
weights of the atoms in use. That is a non-negative least squares with a unit sum, which `active_set` solves.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float, Int

from kmono_jax.kernels.solvers.mixtures import active_set
from kmono_jax.kernels.solvers.mixtures.active_set import EMPTY
from kmono_jax.kernels.solvers.mixtures.arrays import choose, dot, first, places, repeat
from kmono_jax.kernels.solvers.mixtures.atoms import Atoms, Pull
from kmono_jax.kernels.solvers.mixtures.lanes import device_lanes, in_lanes
from kmono_jax.kernels.solvers.mixtures.losses import Likelihood, Loss
from kmono_jax.kernels.support.device import Device
from kmono_jax.kernels.support.xla import largest, total, unfused

REVIEWS_PER_SLOT = 12
MOST_UNROLLED = 33  # cells


class Mixture(NamedTuple):
    """Atoms in slots. An empty slot has the label `EMPTY` and no weight."""

    labels: Float[Array, "slots lanes"]
    weights: Float[Array, "slots lanes"]
    values: Float[Array, "slots cells lanes"]

    @property
    def pmf(self) -> Float[Array, "cells lanes"]:
        return dot(self.weights, self.values)


class BestMixture(NamedTuple):
    """`excess` bounds how far the loss lies above its minimum."""

    labels: Float[Array, "slots lanes"]
    weights: Float[Array, "slots lanes"]
    excess: Float[Array, " lanes"]
    optimal: Bool[Array, " lanes"]
    steps: Int[Array, " lanes"]


class _Search(NamedTuple):
    """`hint` is the last survey's witness. If that survey `paused` and nothing has moved since, it goes on there."""

    loss: Loss
    mixture: Mixture
    hint: Float[Array, " lanes"]
    paused: Bool[Array, " lanes"]
    settled: Bool[Array, " lanes"]
    steps: Int[Array, " lanes"]
    reviews: Int[Array, " lanes"]


def best_mixture(atoms: Atoms, loss: Loss, wanted: Bool[Array, " batch"], slots: int, lanes: int) -> BestMixture:
    """The best mixture of at most `slots` atoms for each wanted data set, with `lanes` of them solved at a time."""
    return in_lanes(partial(_begin, atoms, slots), partial(_advance, atoms), loss, wanted, lanes)


def lanes_for(device: Device, listed: int, span: int, slots: int, itemsize: int = 8) -> int:
    """How many searches run side by side, on `listed` of `span` cells."""
    return device_lanes(device, numbers_held(listed, span, slots), slots * (listed + 2 * slots) + span, itemsize)


def numbers_held(listed: int, span: int, slots: int) -> int:
    """A bound on the numbers that one search keeps alive, temporaries included."""
    return slots * (24 * listed + 10 * slots) + 24 * span + 1024


def _begin(atoms: Atoms, slots: int, loss: Loss) -> _Search:
    label, in_use = atoms.first(loss.shares), places(slots) == 0
    labels = jnp.where(in_use, label, EMPTY)
    values = jnp.where(in_use[:, None], atoms.values(label[None]), 0)
    none = jnp.zeros(len(label), jnp.int32)
    return _Search(
        loss, Mixture(labels, (labels >= 0).astype(label.dtype), values), label, none > 0, none > 0, none, none
    )


def _advance(atoms: Atoms, search: _Search) -> tuple[_Search, BestMixture, Array]:
    return _review(atoms, repeat(atoms.steps_per_survey, partial(_step, atoms), search, search.hint))


def _pull(loss: Loss, mixture: Mixture) -> tuple[Pull, Float[Array, "slots lanes"]]:
    """The pull at a mixture, and the excess of each of its own atoms, which is 0 at its best weights."""
    pull = unfused(loss.pull(mixture.pmf))
    scores = dot(mixture.values, pull)
    level = dot(mixture.weights, scores)
    return Pull(pull, level, mixture.labels, mixture.values), jnp.where(mixture.labels == EMPTY, 0, scores - level)


def _step(atoms: Atoms, search: _Search) -> _Search:
    loss, mixture = search.loss, search.mixture
    tolerance = atoms.tolerance * loss.size
    pull, own_excess = _pull(loss, mixture)
    label = atoms.promising(pull, search.hint)
    values = unfused(atoms.values(label[None])[0])
    excess = dot(values, pull.cells) - pull.level

    # An atom that is no better than one in use may be only its echo, and waits until the weights are solved.
    worthwhile = (excess > tolerance / 2) & (excess > 1.01 * largest(own_excess))
    slot = first((mixture.labels == EMPTY) & worthwhile)
    working = jnp.any(slot, 0) | (largest(abs(own_excess)) > tolerance / 2)

    mixture = mixture._replace(
        labels=jnp.where(slot, label, mixture.labels),
        values=jnp.where(slot[:, None], values, mixture.values),
    )
    if isinstance(loss, Likelihood):
        mixture = _reach_missed_cells(loss, mixture, slot & (excess > 1))
    moved = newton_step(loss, mixture, tolerance)
    labels, weights = choose(working, moved, (search.mixture.labels, search.mixture.weights))
    return search._replace(
        mixture=Mixture(labels, weights, mixture.values),
        paused=search.paused & ~working,
        settled=~working,
        steps=search.steps + working.astype(jnp.int32),
    )


def _reach_missed_cells(loss: Likelihood, mixture: Mixture, badly_needed: Bool[Array, "slots lanes"]) -> Mixture:
    """One step of EM, after giving a badly needed atom a weight too small to do harm.

    A Newton step at most doubles the fit of a cell that is nearly missed. This takes it to the right scale at once.
    """
    least_share = -largest(jnp.where(loss.shares > 0, -loss.shares, -1))
    mixture = mixture._replace(weights=jnp.where(badly_needed, least_share / 4, mixture.weights))
    weights = mixture.weights * dot(mixture.values, unfused(loss.pull(mixture.pmf)))
    return mixture._replace(weights=weights / total(weights))


def newton_step(loss: Loss, mixture: Mixture, tolerance: Array) -> tuple[Array, Array]:
    """The labels and weights after a step towards the minimum of the quadratic model."""
    face = active_set.factored_face(mixture.labels, mixture.weights, -_pull(loss, mixture)[1], gram_of(loss, mixture))
    everywhere = jnp.ones_like(tolerance, bool)
    face, change, _ = active_set.descend(face, everywhere, everywhere, jnp.zeros_like(tolerance), unroll=True)

    length = loss.step_length(mixture.pmf, unfused(dot(change, mixture.values)))
    weights = jnp.where(length < 1, mixture.weights + length * change, face.weights)
    # A weight is dust if no excess would notice its loss. Reading the Gram matrix's diagonal would build it twice.
    stiffness = total(mixture.values**2 * unfused(loss.curvature(mixture.pmf)), 1) + loss.size
    in_use = weights * stiffness > tolerance / 64
    return jnp.where(in_use, mixture.labels, EMPTY), jnp.where(in_use, weights, 0)


def gram_of(loss: Loss, mixture: Mixture) -> Float[Array, "slots slots lanes"]:
    """The Hessian in the weights, plus a constant. That changes no step of fixed sum, and bends every direction."""
    values = mixture.values
    weighted = values * unfused(loss.curvature(mixture.pmf))
    _, cells, lanes = values.shape
    if cells > MOST_UNROLLED or lanes == 1:
        return jnp.einsum("acl,bcl->abl", weighted, values, precision="highest") + loss.size
    # A CPU vectorises a sum of slices, and not this reduction.
    weighted = unfused(weighted)
    return sum((weighted[:, None, cell] * values[:, cell] for cell in range(cells)), start=loss.size)


def _review(atoms: Atoms, search: _Search) -> tuple[_Search, BestMixture, Array]:
    """A search is done once a survey finds no excess. It gives up if it has no slot for the cure, or no time left."""
    mixture, tolerance = search.mixture, atoms.tolerance * search.loss.size
    survey = atoms.survey(_pull(search.loss, mixture)[0], tolerance, jnp.where(search.paused, search.hint, 0))
    optimal = survey.excess <= tolerance
    full = jnp.all(mixture.labels != EMPTY, 0)
    out_of_time = search.reviews >= REVIEWS_PER_SLOT * len(mixture.labels)
    done = optimal | (search.settled & full & ~survey.unfinished) | out_of_time
    # A lane that is done keeps its place, so that the next review repeats its verdict.
    search = search._replace(
        hint=jnp.where(done, search.hint, survey.witness),
        paused=jnp.where(done, search.paused, survey.unfinished),
        reviews=search.reviews + 1,
    )
    return search, BestMixture(mixture.labels, mixture.weights, survey.excess, optimal, search.steps), done
