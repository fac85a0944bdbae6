"""The k-monotone pmf on which a test rejects most often.

Every k-monotone pmf on some cells is a mixture of the splines that end in them. The search starts from the best single
spline or even pair of splines, and then mixes in one more spline at a time, for as long as the rate rises.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kmono_jax.data.warnings import silenced, warn
from kmono_jax.inference.shapes import spline
from kmono_jax.inference.validation import check_integer, check_order
from kmono_jax.kernels.methods import Calibration
from kmono_jax.runtime.padding import pad_cells
from kmono_jax.runtime.precision import DType
from kmono_jax.runtime.seeds import Seed
from kmono_jax.study.decisions.methods import OneMethod
from kmono_jax.study.engine.runner import run
from kmono_jax.study.engine.specification import MAX_REPLICATES
from kmono_jax.study.models.named import Pmf
from kmono_jax.study.power.results import PowerStudy
from kmono_jax.study.power.study import PowerSpecification

Weights = NDArray[np.float64]  # one for each knot that is tried

_MOST_CELLS = 4096
_MOST_KNOTS = 40  # on more cells, the knots that are tried thin out
_MOST_PAIRED_KNOTS = 16
_SHARES = (0.1, 0.3, 0.6)  # of a spline that is mixed in
_MOST_MIXINGS = 4
_THINNING = 3  # each heat of a race keeps one in so many
_LEAST_IN_A_HEAT = 50  # replicates for each pmf


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class WorstLevel:
    """The highest rejection rate that the search found under the null, and where.

    Attributes:
        level: the rejection rate at `pmf`, on data sets that played no part in choosing it.
        standard_error: that of `level`.
        pmf: the k-monotone pmf that was found.
        weights: its weight on the spline that ends at each cell.
        replicates: the data sets behind `level`.
        failures: how many of them gave no decision. They count as not rejected.
        candidates: the pmfs that were tried.
        method: the test's name.
        k: the order.
        size: the number of observations.
        alpha: the nominal level.
    """

    level: float
    standard_error: float
    pmf: Pmf
    weights: NDArray[np.float64]
    replicates: int
    failures: int
    candidates: int
    method: str
    k: int
    size: int
    alpha: float

    @property
    def where(self) -> str:
        """The pmf as a name that `model` takes."""
        knots = np.flatnonzero(self.weights)
        if len(knots) == 1:
            return f"spline:h={self.k},knot={knots[0]}"
        return f"mixture:h={self.k}," + ",".join(f"{knot}={self.weights[knot]:.10g}" for knot in knots)

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON can hold them."""
        return vars(self) | {"pmf": self.pmf.tolist(), "weights": self.weights.tolist(), "where": self.where}

    def __repr__(self) -> str:
        return (
            f"The worst level found for {self.method} is {self.level:.4f}, at a nominal {self.alpha:g} "
            f"(k = {self.k}, {self.size:,} observations, {len(self.pmf):,} cells)\n"
            f"  at {self.where}, the worst of {self.candidates:,} pmfs\n"
            f"  standard error {self.standard_error:.2g}, from {self.replicates:,} fresh data sets"
        )


def worst_level(
    method: OneMethod | Mapping[str, OneMethod],
    k: int,
    *,
    size: int,
    cells: int,
    alpha: float = 0.05,
    replicates: int = 100_000,
    window: int | None = None,
    seed: Seed = 0,
    draws: int | None = None,
    calibration: Calibration = "tuned",
    dtype: DType = "float64",
    client: Any = None,
) -> WorstLevel:
    """Search the k-monotone pmfs for the one on which a test rejects most, and confirm its rate on fresh draws.

    A search can miss the worst pmf, so the test's true level is at least the one that is found.

    Args:
        method: a name, a method object, or a JAX function `my_test(key, counts, k)`; or {a name for it: method}.
        k: the order that is tested, and that every pmf in the search has.
        size: the number of observations in a data set.
        cells: the pmfs lie on so many cells, from 0.
        alpha: the nominal level.
        replicates: the data sets that confirm the rate. The search takes about 15 times as many.
        window: test only the first so many rows.
        seed: an int or a JAX key.
        draws: the Monte Carlo draws or resamples of a method that is given by its name.
        calibration: "tuned", or "plain" Gaussian draws, for "p1" and "p2".
        dtype: the arithmetic; "float32" suits most GPUs.
        client: a Dask client, or a scheduler's address, on which to simulate.

    >>> found = worst_level("p2", 1, size=10, cells=6, replicates=20_000)
    >>> round(found.level, 1), found.pmf.round(1).tolist()
    (0.1, [0.2, 0.2, 0.2, 0.2, 0.2, 0.0])
    """
    k, cells = check_order(k), check_integer(cells, "cells", least=2, most=_MOST_CELLS)
    replicates = check_integer(replicates, "replicates", least=1000, most=MAX_REPLICATES)
    knots = _spread(cells, _MOST_KNOTS)
    splines = np.stack([pad_cells(spline(k, knot), cells) for knot in knots.tolist()])
    study = PowerSpecification(
        models={"null": splines[-1]},
        sizes=check_integer(size, "size"),
        ks=k,
        sequential=False,
        methods=method,
        alpha=alpha,
        window=window,
        seed=seed,
        draws=draws,
        calibration=calibration,
        dtype=dtype,
    )
    if len(study.methods) > 1:
        raise ValueError(f"worst_level takes one method; got {list(study.methods)}.")

    def simulate(name: str, mixtures: list[Weights], replicates: int) -> PowerStudy:
        # Draws follow the models' names, so each new name gives fresh ones.
        models = {f"{name}, pmf {number}": weights @ splines for number, weights in enumerate(mixtures)}
        with silenced():
            return run(replace(study, models=models, replicates=replicates), progress=False, client=client)

    best, candidates = _search(simulate, len(knots), replicates)
    confirmed = simulate("confirmation", [best], replicates)
    for message in confirmed.warnings:
        warn(message)
    weights = np.zeros(cells)
    weights[knots] = best
    return WorstLevel(
        level=confirmed.rejection_rate.item(),
        standard_error=confirmed.standard_error.item(),
        pmf=best @ splines,
        weights=weights,
        replicates=replicates,
        failures=confirmed.failures.item(),
        candidates=candidates,
        method=confirmed.methods[0],
        k=k,
        size=study.sizes[0],
        alpha=study.alpha,
    )


Simulate = Callable[[str, list[Weights], int], PowerStudy]


class _Leader(NamedTuple):
    weights: Weights
    rate: float
    error: float


def _search(simulate: Simulate, knots: int, replicates: int) -> tuple[Weights, int]:
    """The mixture that seems worst, and the number that were tried."""
    single = list(np.eye(knots))
    paired = [single[place] for place in _spread(knots, _MOST_PAIRED_KNOTS)]
    pairs = [(first + second) / 2 for first, second in combinations(paired, 2)]
    # The worst pmf is nearly always one spline, so that race gets the most replicates.
    leader, tried = _race(simulate, "splines", single, 2 * replicates), len(single)

    def challenged_by(name: str, mixtures: list[Weights]) -> bool:
        """A challenger must win by more than chance, so that the answer stays simple where many pmfs tie."""
        nonlocal leader, tried
        challenger, tried = _race(simulate, name, mixtures, replicates), tried + len(mixtures)
        wins = challenger.rate - leader.rate > 2 * math.hypot(challenger.error, leader.error)
        if wins:
            leader = challenger
        return wins

    challenged_by("pairs", pairs)
    for step in range(_MOST_MIXINGS):
        others = [one for one in single if not np.array_equal(one, leader.weights)]
        mixed = [(1 - share) * leader.weights + share * one for one in others for share in _SHARES]
        if not challenged_by(f"mixing {step}", mixed):
            break
    return leader.weights, tried


def _race(simulate: Simulate, name: str, mixtures: list[Weights], replicates: int) -> _Leader:
    """The mixture that is rejected most. Each heat shares `replicates` fresh data sets among those that are left."""
    left, rejections, runs = np.arange(len(mixtures)), np.zeros(len(mixtures)), 0
    while True:
        each = max(replicates // len(left), _LEAST_IN_A_HEAT)
        heat = simulate(f"{name}, {len(left)} left", [mixtures[place] for place in left], each)
        rejections[left] += heat.rejections.ravel()
        runs += each
        left = left[np.argsort(-rejections[left], kind="stable")]
        if len(left) <= 2:
            rate = rejections[left[0]] / runs
            return _Leader(mixtures[left[0]], rate, math.sqrt(rate * (1 - rate) / runs))
        left = left[: max(math.ceil(len(left) / _THINNING), 2)]


def _spread(count: int, most: int) -> NDArray[np.intp]:
    """The numbers under `count`; or, if there are over `most`, the first half of that many and then ever fewer."""
    if count <= most:
        return np.arange(count)
    later = np.geomspace(most // 2, count - 1, most - most // 2).round().astype(np.intp)
    return np.union1d(np.arange(most // 2), later)
