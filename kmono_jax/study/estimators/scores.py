"""The scores of an estimator study. They read the losses, which are indexed [replicate, estimator, loss]."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from kmono_jax.study.engine.scores import Count, Digits, ExactSum, Score

_DIGITS = Digits(whole=44, fraction=80, digit=31)  # the l2 loss of 10^15 observations still has nine figures


def _known(losses: Array) -> Array:
    """NaN fails here, as does a loss too large to be summed, or to be subtracted from another."""
    return abs(losses) < 2.0 ** (_DIGITS.whole - 1)


def _loss(losses: Array) -> Array:
    return jnp.where(_known(losses), losses, 0)


def pairs_of(estimators: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The places of each estimator, and of each that was listed before it."""
    later, earlier = np.tril_indices(estimators, -1)
    return later, earlier


def _both_known(losses: Array) -> Array:
    later, earlier = pairs_of(losses.shape[1])
    return _known(losses[:, later]) & _known(losses[:, earlier])


def _difference(losses: Array) -> Array:
    later, earlier = pairs_of(losses.shape[1])
    return jnp.where(_both_known(losses), losses[:, later] - losses[:, earlier], 0)


OF_EACH: dict[str, Score] = {
    "scored": Count(_known),
    "losses": ExactSum(_loss, 1, _DIGITS),
    "squared_losses": ExactSum(_loss, 2, _DIGITS),
}
OF_PAIRS: dict[str, Score] = {
    "scored_pairs": Count(_both_known),
    "differences": ExactSum(_difference, 1, _DIGITS),
    "squared_differences": ExactSum(_difference, 2, _DIGITS),
}
