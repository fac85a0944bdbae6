"""The covariance of cell totals under a sampling design.

Let Y[g] be cluster g's totals, f the shares of all clusters together, and U[g] = Y[g] - sum(Y[g]) f. The covariance
is the sum of the products of U[g] with itself, centred within each stratum, times G / (G - 1) for its G clusters.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Codes = NDArray[np.intp]

_NUMBERS_AT_ONCE = 2**17  # of a batch of totals; they then stay in a core's cache


class Design(NamedTuple):
    """What a histogram knows of how it was sampled. Each array has the histogram's batch axes first.

    Attributes:
        covariance: that of the cell totals, given their sum.
        freedom: its degrees of freedom: about the number of clusters that carry it.
        correction: the factor for few clusters that it includes.
        clusters: the number of independent units; infinite for a covariance that was given.
        effective_clusters: as many clusters of equal weight would be worth the same (Kish), less one for each
            stratum after the first.
        totals: each cluster's cell totals, as an array or a SciPy sparse matrix; None for a given covariance.
        strata: each cluster's stratum, numbered from 0; None if there are none.
    """

    covariance: Floats
    freedom: Floats
    correction: Floats
    clusters: Floats
    effective_clusters: Floats
    totals: Any = None
    strata: Codes | None = None


def unit_of(counts: Floats, covariance: Floats) -> Floats:
    """The weight of one effective observation: the cells' variances over those of multinomial counts."""
    multinomial = np.sum(counts * (1 - _shares(counts)), axis=-1)
    return _ratio(np.trace(covariance, axis1=-2, axis2=-1), multinomial)


def given_design(counts: Floats, covariance: Floats) -> Design:
    """The design with this covariance, less what it says of the sum of the counts."""
    centring = np.eye(counts.shape[-1]) - _shares(counts)[..., None]
    centred = centring @ covariance @ centring.mT
    unlimited = np.full(counts.shape[:-1], np.inf)
    return Design(centred, unlimited, np.ones(counts.shape[:-1]), unlimited, unlimited)


def dense_design(totals: Floats) -> tuple[Floats, Design]:
    """The counts and the design of totals that are [..., clusters, cells]."""
    *batch, clusters, cells = totals.shape
    flat, step = totals.reshape(-1, clusters, cells), max(_NUMBERS_AT_ONCE // (clusters * cells), 1)
    pieces = [_dense_piece(flat[start : start + step]) for start in range(0, len(flat), step)]
    counts, covariance, freedom, effective = (
        np.concatenate(parts).reshape((*batch, *parts[0].shape[1:])) for parts in zip(*pieces, strict=True)
    )
    correction, count = np.full(batch, clusters / (clusters - 1)), np.full(batch, float(clusters))
    return counts, Design(covariance, freedom, correction, count, effective, totals)


def _dense_piece(totals: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    _, clusters, cells = totals.shape
    counts, sizes = np.ones(clusters) @ totals, totals @ np.ones(cells)
    deviations = totals - np.einsum("sg,sj->sgj", sizes, _shares(counts))
    correction = clusters / (clusters - 1)
    covariance = correction * (deviations.mT @ deviations)
    parts = (deviations**2 @ _pearson_weights(counts, covariance)[..., None])[..., 0]
    return counts, covariance, _evenness(parts) / correction, _evenness(sizes)


def sparse_design(cell: Codes, cells: int, weights: Floats, cluster: Codes, strata: Codes | None) -> Design:
    """The design of raw observations, in memory that grows with their number alone.

    Args:
        cell: each observation's cell, or -1 outside the range. Its cluster still counts as one of its stratum's.
        cells: the number of cells.
        weights: each observation's weight.
        cluster: each observation's cluster, numbered from 0.
        strata: each cluster's stratum.
    """
    from scipy import sparse

    clusters, inside = int(cluster.max()) + 1, cell >= 0
    totals = sparse.csr_array((weights[inside], (cluster[inside], cell[inside])), (clusters, cells))
    stratum = np.zeros(clusters, np.intp) if strata is None else strata
    members = np.bincount(stratum)
    means = sparse.csr_array((1 / members[stratum], (stratum, np.arange(clusters)))) @ totals

    counts = totals.sum(axis=0)
    shares, factors = _shares(counts), members / (members - 1)
    covariance = _scatter(totals, factors[stratum], shares) - _scatter(means, factors * members, shares)
    # Where every cluster has the shares of the whole, what is left is rounding.
    if np.trace(covariance) <= 1e-13 * np.sum(totals.data**2):
        covariance = np.zeros_like(covariance)

    parts = _pearson_parts(totals, means, stratum, shares, _pearson_weights(counts, covariance))
    correction = clusters / (clusters - len(members))
    effective = max(float(_evenness(totals.sum(axis=1))) * (1 - (len(members) - 1) / clusters), 1)
    numbers = _evenness(parts) / correction, correction, clusters, effective
    return Design._make([covariance, *(np.asarray(number, float) for number in numbers), totals, strata])


def _scatter(totals: Any, factors: Floats, shares: Floats) -> Floats:
    """The sum of factors[g] U[g] U[g]', without forming U, which is dense."""
    sizes = totals.sum(axis=1)
    squares = (totals.T @ (totals * factors[:, None]).tocsr()).toarray()
    cross = np.outer(totals.T @ (factors * sizes), shares)
    return squares - cross - cross.T + (factors @ sizes**2) * np.outer(shares, shares)


def _pearson_parts(totals: Any, means: Any, stratum: Codes, shares: Floats, weights: Floats) -> Floats:
    """Each cluster's part in Pearson's statistic: the weighted squares of U[g] less its stratum's mean."""
    entries = totals.tocoo()
    own_means = means[stratum[entries.row], entries.col]
    terms = entries.data * (entries.data - 2 * own_means) * weights[entries.col]
    squares = np.bincount(entries.row, terms, len(stratum)) + (means.power(2) @ weights)[stratum]
    along = totals @ (shares * weights) - (means @ (shares * weights))[stratum]
    sizes = totals.sum(axis=1) - means.sum(axis=1)[stratum]
    return np.maximum(squares - 2 * sizes * along + sizes**2 * (shares**2 @ weights), 0)


def _pearson_weights(counts: Floats, covariance: Floats) -> Floats:
    floored = np.maximum(counts, unit_of(counts, covariance)[..., None])
    return _ratio(np.ones_like(floored), floored)


def _evenness(parts: Floats) -> Floats:
    """The number of equal parts that would be as evenly spread as those on the last axis."""
    return _ratio(np.sum(parts, axis=-1) ** 2, np.sum(parts**2, axis=-1))


def _shares(counts: Floats) -> Floats:
    return _ratio(counts, counts.sum(axis=-1, keepdims=True))


def _ratio(above: Floats, below: Floats) -> Floats:
    """The quotient, or 0 for an empty sample, which its test then reports."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below > 0)
