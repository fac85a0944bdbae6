"""The statistic of a richness study: simulate a population, and estimate its number of classes by every rule."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from kmono_jax.inference.richness.estimates import HELD_A_SAMPLE, mixture_table, samples_at_once
from kmono_jax.inference.testing import check_support
from kmono_jax.kernels.degree import degree_of
from kmono_jax.kernels.least_squares import fit_batch
from kmono_jax.kernels.least_squares.sizes import numbers_held
from kmono_jax.kernels.richness import OrderEstimates, empirical_richness, fitted_richness, head
from kmono_jax.kernels.richness.averaged import averaged_richness
from kmono_jax.kernels.richness.bounds import Limits
from kmono_jax.kernels.richness.classical import CLASSICAL, FOR_UNEVEN, PointEstimate
from kmono_jax.kernels.richness.curve.finite import chao_lin, finite_richness
from kmono_jax.kernels.richness.families import CELLS, MIXTURES, Mixtures
from kmono_jax.kernels.richness.selection import Richness, parsimonious_richness, richness_at
from kmono_jax.kernels.status import Status, status_unless, usable
from kmono_jax.kernels.support.device import Device
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.functions.user import UserFunction
from kmono_jax.runtime.padding import bucket, order_bucket
from kmono_jax.runtime.precision import DType
from kmono_jax.study.decisions.hypotheses import stacked_orders
from kmono_jax.study.decisions.testers import ObjectTester
from kmono_jax.study.engine.functions import over_replicates
from kmono_jax.study.engine.statistic import Statistic, block_size_for
from kmono_jax.study.engine.tiles import Replicates, Tile, lanes_for, on_devices
from kmono_jax.study.models.kinds import MAX_STUDY_CELLS, Model
from kmono_jax.study.richness.scores import Attempts

SELECTIONS = ("parsimonious", "paper")
WITH_LIMITS = ("averaged", "poisson_mixture")
UNTOLD = "with_replacement"
FOR_A_FRACTION = (UNTOLD, "chao_lin")


@dataclass(frozen=True, kw_only=True)
class RichnessEstimates(Statistic):
    """Its values are the "populations", and the `Attempts` of the "first" rules and of the "later" ones.

    Attributes:
        estimators: the names of the k-monotone estimators.
        functions: the user's estimators.
        fraction: the share of the population in a sample that is drawn without replacement, or None.
    """

    models: tuple[Model, ...]
    tester: ObjectTester
    estimators: tuple[str, ...]
    functions: tuple[UserFunction, ...]
    k_max: int
    alpha: float
    confidence: float
    window: int | None
    fraction: float | None
    dtype: DType

    def values(self, tile: Tile, model: Model, size: int) -> Mapping[str, Any]:
        populations = model.draw(tile, size, self._wanted_cells(model), self.width(model) + 1)
        seen, counts = _seen_classes(tile, populations, tested=bucket(self._tested_cells(model)))
        stack_in = partial(stacked_orders, range(1, self.k_max + 1), self.alpha, self.window)
        evidence = SampleFindings(
            counts,
            verdicts=self.tester.verdicts(tile, counts, stack_in, model.largest_total(size), sequential=True),
            fitted=_fitted_tables(tile, seen, k_max=self.k_max, device=current()) if self._fits else None,
            users=[self._by_function(tile, function, seen, model.cells - 1) for function in self.functions],
            finite=_finite(tile, seen, *np.array([self.fraction, self.confidence], self.dtype))
            if self.fraction
            else None,
        )
        shared = *np.array([size, self.alpha, self.confidence], self.dtype), mixture_table(None, self.dtype)
        first, later = _attempts(tile, evidence, *shared, estimators=self.estimators, chunk=samples_at_once(self.dtype))
        return {"populations": populations, "first": first, "later": later}

    def drawn_cells(self, model: Model) -> int:
        return model.drawn_cells(self._wanted_cells(model))

    def width(self, model: Model) -> int:
        return bucket(self.drawn_cells(model) - 1)

    def held(self, model: Model) -> int:
        return max(HELD_A_SAMPLE, numbers_held(self.width(model), self.k_max) if self._fits else 0)

    def block_size(self, model: Model) -> int:
        if self._fits:
            return lanes_for(self.width(model), self.held(model), self.dtype)
        operations = MIXTURES + model.work + sum(function.work for function in self.functions)
        return block_size_for(self.width(model), work=self.tester.cost(1, False)[0], operations=operations)

    def advise(self, sizes: tuple[int, ...]) -> None:
        if (longest := max(map(self.drawn_cells, self.models))) > MAX_STUDY_CELLS:
            raise ValueError(
                f"A model has {longest:,} cells, past a study's limit of {MAX_STUDY_CELLS:,}; "
                "set a window, and use the empirical estimator alone."
            )
        check_support(self.tester.method, max(map(self._tested_cells, self.models)), self.alpha, self.dtype)

    @property
    def _fits(self) -> bool:
        return "least_squares" in self.estimators

    def _tested_cells(self, model: Model) -> int:
        """The cells from 1 that the tests and the mixture read. Under a window, the last holds all the rest."""
        if self.window is None:
            return model.support - 1
        return min(model.support - 1, max(self.window, CELLS) + order_bucket(self.k_max) + 1)

    def _wanted_cells(self, model: Model) -> int:
        """A fit, a user's function and a count of individuals need every cell, and all else only the first ones."""
        return model.cells if self._fits or self.functions or self.fraction else 1 + self._tested_cells(model)

    def _by_function(self, tile: Tile, function: UserFunction, seen: Array, cells: int) -> Array:
        estimator = function.traced(_estimate, jax.ShapeDtypeStruct((cells,), self.dtype), dtype=self.dtype)
        return _users_estimates(tile, seen, estimator, cells=cells, chunk=function.chunk(self.dtype))


class SampleFindings(NamedTuple):
    """What the estimates are made from, with one row for each replicate."""

    counts: Array
    verdicts: Array
    fitted: OrderEstimates | None
    users: list[Array]
    finite: tuple[Limits, PointEstimate] | None


@on_devices
def _seen_classes(_: Replicates, populations: Array, *, tested: int) -> tuple[Array, Array]:
    """S_1, S_2, ..., and the same with the tail summed into the last of `tested` cells."""
    counts = populations[:, 1:]
    return counts, jnp.column_stack([head(counts, tested - 1), counts[:, tested - 1 :].sum(axis=1)])


@on_devices
def _finite(_: Replicates, seen: Array, fraction: Array, confidence: Array) -> tuple[Limits, PointEstimate]:
    def one(counts: Array) -> tuple[Limits, PointEstimate]:
        individuals = jnp.sum(counts * jnp.arange(1, len(counts) + 1, dtype=counts.dtype))
        limits = finite_richness(counts, fraction, confidence=confidence, total=individuals)
        return limits, chao_lin(counts, fraction, individuals)

    return jax.vmap(one)(seen)


def _estimate(estimator: Any, counts: Array) -> Array:
    return jnp.asarray(estimator(counts)).astype(counts.dtype)


@on_devices
def _users_estimates(replicates: Replicates, counts: Array, estimator: Any, *, cells: int, chunk: int) -> Array:
    """The function never sees a row that is empty or does not hold counts."""

    def one(counts: Array) -> Array:
        return estimator(jnp.where(usable(counts), counts, 1))

    return over_replicates(replicates, one, counts[:, :cells], chunk=chunk)


@on_devices
def _fitted_tables(replicates: Replicates, counts: Array, *, k_max: int, device: Device) -> OrderEstimates:
    """The solver sizes its work as it is traced, so each `device` needs a program of its own."""
    # The solver skips empty rows, so those that only fill the tile cost nothing.
    counts = jnp.where(replicates.wanted[:, None], head(counts, max(counts.shape[1], k_max)), 0)

    def fit(k: Array) -> tuple[Array, Array]:
        fits = fit_batch(counts, k, k_max=k_max, device=device)
        return fits.pmf[:, :k_max], fits.status

    fits = jax.lax.map(fit, jnp.arange(1, k_max + 1, dtype=jnp.int32))
    return jax.vmap(fitted_richness, (0, 1, 1))(counts.sum(axis=1), *fits)


def _estimates(
    replicates: Replicates,
    each: SampleFindings,
    alpha: Array,
    confidence: Array,
    families: Mixtures,
    *,
    estimators: tuple[str, ...],
    chunk: int,
) -> Richness:
    """Each of `estimators` under the `SELECTIONS` and at each k; then the other rules of `RichnessStudy`."""
    k_max, needed = each.verdicts.shape[1], sorted({"empirical", *estimators})

    def monotone(counts: Array, verdicts: Array, fitted: OrderEstimates | None) -> dict[str, Richness]:
        degree, stalled = degree_of(verdicts)
        degree = jnp.where(stalled, -1, degree)
        tables = {"empirical": empirical_richness(counts, k_max), "least_squares": fitted}
        return {name: _by_rule(counts, tables[name], degree, alpha, confidence) for name in needed}

    def both(counts: Array, *chosen: Array) -> Array:
        result = averaged_richness(counts, Richness(*chosen), confidence=confidence, families=families)
        return jnp.array([result[:4], result.mixture[:4]])

    def gather(each: SampleFindings, by_name: dict[str, Richness], limits: Array) -> Richness:
        valid = status_unless(usable(each.counts), Status.INVALID_INPUT)
        # A failed test leaves the averaged estimate without one of its parts.
        tested = by_name["empirical"].status[0]
        averaged = _with_limits(limits[0], jnp.where(tested == Status.UNDEFINED.value, valid, tested))
        for_a_fraction = []
        if each.finite is not None:
            for_a_fraction = [averaged, _point(*each.finite[1])]
            averaged = _with_limits(each.finite[0][:4], each.finite[0].status)
        return _joined(
            *(by_name[name] for name in estimators),
            *(_point(*kernel(each.counts)) for kernel in CLASSICAL.values()),
            averaged,
            _with_limits(limits[1], valid),
            *(_point(*kernel(each.counts)) for kernel in FOR_UNEVEN.values()),
            *for_a_fraction,
            *(_point(estimate, valid) for estimate in each.users),
        )

    by_name = jax.vmap(monotone)(each.counts, each.verdicts, each.fitted)
    limits = over_replicates(replicates, both, each.counts, *(x[:, 0] for x in by_name["empirical"]), chunk=chunk)
    return jax.vmap(gather)(each, by_name, limits)


@on_devices
def _attempts(
    replicates: Replicates, each: SampleFindings, classes: Array, *shared: Any, estimators: tuple[str, ...], chunk: int
) -> tuple[Attempts, Attempts]:
    """Those of the rules up to the classical ones, and those of the later rules."""
    results = _estimates(replicates, each, *shared, estimators=estimators, chunk=chunk)
    shape = results.estimate.shape
    any_seen = jnp.sum(each.counts, axis=1, keepdims=True) != 0
    attempts = Attempts(results, jnp.broadcast_to(classes, shape), jnp.broadcast_to(any_seen, shape))
    first = len(estimators) * (len(SELECTIONS) + each.verdicts.shape[1]) + len(CLASSICAL)
    return jax.tree.map(lambda x: x[:, :first], attempts), jax.tree.map(lambda x: x[:, first:], attempts)


def _by_rule(counts: Array, table: Any, degree: Array, alpha: Array, confidence: Array) -> Richness:
    orders = jnp.concatenate([degree[None], jnp.arange(1, len(table.estimate) + 1, dtype=jnp.int32)])
    plain = jax.vmap(lambda k: richness_at(counts, table, k, confidence=confidence))(orders)
    return _joined(parsimonious_richness(counts, table, degree, alpha=alpha, confidence=confidence), plain)


def _joined(*parts: Richness) -> Richness:
    return jax.tree.map(lambda *leaves: jnp.hstack(leaves), *parts)


def _with_limits(figures: Iterable[Array], status: Array) -> Richness:
    """The result of a rule that has no standard error and no degree."""
    estimate, lower, upper, lower_bound = figures
    return Richness(estimate, jnp.full_like(estimate, jnp.nan), lower, upper, lower_bound, jnp.int32(-1), status)


def _point(estimate: Array, status: Array) -> Richness:
    none = jnp.full_like(estimate, jnp.nan)
    return _with_limits([estimate, none, none, none], status)
