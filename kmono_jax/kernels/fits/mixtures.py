"""The exact fit of a shape that is known by its atoms."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from kmono_jax.kernels.fits.result import ShapeFit
from kmono_jax.kernels.shapes.k_monotone import KMonotone
from kmono_jax.kernels.shapes.mixture import MixtureShape
from kmono_jax.kernels.solvers.mixtures.active_set import EMPTY
from kmono_jax.kernels.solvers.mixtures.arrays import choose, dot, epsilon, places
from kmono_jax.kernels.solvers.mixtures.cells import Cells
from kmono_jax.kernels.solvers.mixtures.continuous import AtomFamily, Continuous
from kmono_jax.kernels.solvers.mixtures.newton import BestMixture, Mixture, best_mixture, lanes_for, newton_step
from kmono_jax.kernels.solvers.mixtures.posing import Posed
from kmono_jax.kernels.solvers.splines.atoms import Splines
from kmono_jax.kernels.status import Status, status_unless
from kmono_jax.kernels.support.device import Device
from kmono_jax.kernels.support.xla import total


def fit_atoms(shape: KMonotone | MixtureShape, posed: Posed, slots: int, device: Device) -> ShapeFit:
    """The fits of a batch, with the batch first."""
    cells, dtype = posed.cells, posed.totals.dtype
    atoms = atoms_of(shape, cells, dtype)
    lanes = lanes_for(device, len(cells.places), cells.span, slots, dtype.itemsize)
    found = best_mixture(atoms, posed.loss, posed.valid, slots, lanes)
    if isinstance(atoms, Continuous):
        found = _with_twins_joined(atoms, posed, found)

    labels = jnp.maximum(found.labels, 0)
    loglik = posed.loglik(dot(found.weights, atoms.values(labels)))
    pmf = dot(found.weights, atoms_of(shape, cells._replace(places=places(cells.span)), dtype).values(labels))
    reported = labels
    if isinstance(shape, MixtureShape):
        # The search stops just short of the label 0, which is all the mass in the first cell.
        reported = jnp.where(labels > 4 * epsilon(labels), shape.parameter(_mean_at(shape, labels, cells.span)), 0)
    return ShapeFit(
        pmf=pmf.T,
        rest=mass_past(cells, pmf),
        atoms=jnp.where(found.weights > 0, reported, 0).T,
        weights=found.weights.T,
        gap=posed.gap(found.excess),
        loglik=loglik,
        steps=found.steps,
        status=status_unless(found.optimal, Status.NOT_CONVERGED),
    )


def splines_of(shape: KMonotone, cells: Cells, dtype: DTypeLike) -> Splines:
    return Splines(jnp.clip(jnp.asarray(shape.k).astype(jnp.int32), 1, shape.k_max), shape.k_max, cells, dtype)


def atoms_of(shape: KMonotone | MixtureShape, cells: Cells, dtype: DTypeLike) -> Splines | Continuous:
    if isinstance(shape, KMonotone):
        return splines_of(shape, cells, dtype)

    def line(labels: Array) -> tuple[Array, Array]:
        return shape.line(_mean_at(shape, labels, cells.span))

    return Continuous(AtomFamily(shape.log_base, line, shape.grid_points(cells.span)), cells, dtype)


def mass_past(cells: Cells, pmf: Array) -> Array:
    is_open = (cells.end == cells.span) & jnp.logical_not(cells.truncated)
    return jnp.where(is_open, jnp.maximum(1 - total(pmf), 0), 0)


def _mean_at(shape: MixtureShape, labels: Array, cells: int) -> Array:
    """The last labels stretch to an infinite mean, which lumped and truncated data may call for."""
    return shape.spaced_mean(labels, cells) / (1 - labels**8)


def _with_twins_joined(atoms: Continuous, posed: Posed, found: BestMixture) -> BestMixture:
    """The search closes in on each true atom from both sides. Report each such pair as one, if that costs nothing."""
    loss = posed.loss
    labels, weights = jax.lax.sort((found.labels, found.weights), dimension=0, num_keys=1)
    values = atoms.values(labels)
    pmf = dot(weights, values)
    pull, tolerance = loss.pull(pmf), atoms.tolerance * loss.size

    # Twins stand on one peak of the score, so it does not dip between them.
    scores, between = dot(values, pull), dot(atoms.values((labels[1:] + labels[:-1]) / 2), pull)
    no_dip = between >= jnp.minimum(scores[1:], scores[:-1]) - tolerance / 64
    twins = (weights[:-1] > 0) & (labels[1:] - labels[:-1] < atoms.spacing) & no_dip
    group = jnp.pad(jnp.cumsum(~twins, 0, jnp.int32), [(1, 0), (0, 0)])
    members = (group[:, None] == places(len(labels))).astype(weights.dtype)

    # Near 0 a mean grows as the square of its label, so the squares are averaged.
    joint_weights = dot(weights, members)
    joint_labels = jnp.sqrt(dot(weights * labels**2, members) / jnp.where(joint_weights > 0, joint_weights, 1))
    joint_labels = jnp.minimum(joint_labels, atoms.most)
    joint_values = atoms.values(joint_labels)
    mixture = Mixture(jnp.where(joint_weights > 0, joint_labels, EMPTY), joint_weights, joint_values)
    joint_labels, joint_weights = newton_step(loss, mixture, tolerance)
    cost = loss.value(dot(joint_weights, joint_values)) - loss.value(pmf)
    joined = found._replace(labels=joint_labels, weights=joint_weights, excess=found.excess + jnp.maximum(cost, 0))
    return choose(cost <= tolerance, joined, found)
