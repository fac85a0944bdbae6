"""Abundance distributions for `richness_study`. Cell 0 is the chance that a class is never seen."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kmono_jax.inference.shapes import poisson_threshold
from kmono_jax.inference.validation import check_between, check_order, check_pmf

Pmf = NDArray[np.float64]

MAX_CELLS = 4096
NEGLIGIBLE_TAIL = 1e-12


def complete_abundances(truncated: ArrayLike, k: int) -> Pmf:
    """The pmf (p_0, p_1, ...) with nabla^k p_0 = 0 under which a seen class has the pmf `truncated`.

    The estimate of order k has no bias under it.

    Args:
        truncated: the probabilities that a seen class has abundance 1, 2, ...
        k: the order.

    >>> complete_abundances([0.75, 0.25], 2).round(4).tolist()
    [0.5556, 0.3333, 0.1111]
    """
    seen, k = check_pmf(truncated, "truncated"), check_order(k)
    unseen = sum((-1) ** (h + 1) * math.comb(k, h) * p for h, p in enumerate(seen[:k], 1))
    if unseen < 0:
        raise ValueError(f"truncated is far from {k}-monotone: p_0 would be negative. Use a lower k.")
    return np.concatenate([[unseen], seen]) / (1 + unseen)


def abundance(h: int) -> Pmf:
    """Giguelay and Huet's model of degree h: a seen class has abundance 1 + Poisson(`poisson_threshold(h)`).

    >>> round(float(abundance(2)[0]), 2)
    0.44
    """
    from scipy import special

    h = check_order(h, "h")
    rate = poisson_threshold(h)
    return complete_abundances(_cut(lambda cells: special.pdtrc(cells, rate)), h)


def negative_binomial(mean: float, shape: float) -> Pmf:
    """Poisson counts with gamma rates. Shape 1 is the geometric; up to it, the pmf is monotone of every order.

    >>> negative_binomial(1, 1)[:3].round(4).tolist()
    [0.5, 0.25, 0.125]
    """
    from scipy import special

    mean, shape = check_between(mean, "mean", 0, MAX_CELLS // 4), check_between(shape, "shape", 0, 1e9)
    return _cut(lambda cells: special.betainc(cells + 1, shape, mean / (shape + mean)))


def poisson_lognormal(mu: float, sigma: float) -> Pmf:
    """Poisson counts whose log rates are normal, with mean `mu` and standard deviation `sigma`.

    >>> round(float(poisson_lognormal(0, 1)[0]), 4)
    0.3818
    """
    from scipy import special

    mu, sigma = check_between(mu, "mu", -20, 7), check_between(sigma, "sigma", 0, 5)
    # The grid must resolve a Poisson pmf, whose width in log rate is 1 / 64 in the last cell.
    scores = np.linspace(-8, 8, 33 + int(1024 * sigma))
    weights, rates = special.softmax(-(scores**2) / 2), np.exp(mu + sigma * scores)
    return _cut(lambda cells: special.pdtrc(cells[:, None], rates) @ weights)


def thinned(abundances: ArrayLike, fraction: float) -> Pmf:
    """The pmf of a class's abundance in a sample that takes each individual with probability `fraction`.

    A class with no individual is not in the population, so cell 0 of `abundances` is left out.

    >>> thinned([0.5, 0, 0.5], 0.5).tolist()
    [0.25, 0.5, 0.25]
    """
    present = np.append(0, np.asarray(abundances, float)[1:])
    # Horner's rule for the generating function at 1 - fraction + fraction z. No term is negative, so none cancels.
    sampled = np.zeros(len(present))
    for mass in present[::-1] / present.sum():
        sampled[1:] = (1 - fraction) * sampled[1:] + fraction * sampled[:-1]
        sampled[0] = (1 - fraction) * sampled[0] + mass
    return sampled


def _cut(survival: Callable[[NDArray[np.int64]], Pmf]) -> Pmf:
    """The pmf until its tail is negligible or `MAX_CELLS` is reached. The last cell takes what is left."""
    cells = 64
    while cells < MAX_CELLS and survival(np.array([cells - 1]))[0] > NEGLIGIBLE_TAIL:
        cells *= 2
    beyond = survival(np.arange(cells - 1))
    return np.maximum(-np.diff(beyond[beyond > NEGLIGIBLE_TAIL], prepend=1, append=0), 0)
