"""The device work of a richness study: simulate populations, estimate each in every way, and sum."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from kmono_jax.kernels.degree import degree_of
from kmono_jax.kernels.device import Device
from kmono_jax.kernels.least_squares import fit_batch
from kmono_jax.kernels.richness import OrderEstimates, empirical_richness, fitted_richness, head
from kmono_jax.kernels.richness.averaged import averaged_richness
from kmono_jax.kernels.richness.classical import CLASSICAL, FOR_UNEVEN
from kmono_jax.kernels.richness.families import Mixtures
from kmono_jax.kernels.richness.selection import Richness, parsimonious_richness, richness_at
from kmono_jax.kernels.status import Status, status_unless, usable
from kmono_jax.study.engine.functions import UserFunction, over_replicates
from kmono_jax.study.engine.tiles import Replicates, on_devices
from kmono_jax.study.richness.digits import DIGITS, POWERS

SELECTIONS = ("parsimonious", "paper")
WITH_LIMITS = ("averaged", "poisson_mixture")
# The first stored studies lack the rules after `CLASSICAL`. So those have sums of their own, under this prefix, and
# their own count of replicates.
LATER = "later_"


class Evidence(NamedTuple):
    """What the estimates are made from, with one row for each replicate."""

    counts: Array
    verdicts: Array
    fitted: OrderEstimates | None
    users: list[Array]


@on_devices
def seen_classes(_: Replicates, populations: Array, *, tested: int) -> tuple[Array, Array]:
    """S_1, S_2, ..., and the same with the tail summed into the last of `tested` cells."""
    counts = populations[:, 1:]
    return counts, jnp.column_stack([head(counts, tested - 1), counts[:, tested - 1 :].sum(axis=1)])


@on_devices
def users_estimates(replicates: Replicates, counts: Array, estimator: UserFunction, *, cells: int, chunk: int) -> Array:
    """The function never sees a row that is empty or does not hold counts."""

    def one(counts: Array) -> Array:
        return jnp.asarray(estimator.code(jnp.where(usable(counts), counts, 1))).astype(counts.dtype)

    return over_replicates(replicates, one, counts[:, :cells], chunk=chunk)


@on_devices
def fitted_tables(replicates: Replicates, counts: Array, *, k_max: int, device: Device) -> OrderEstimates:
    """The solver sizes its work as it is traced, so each `device` needs a program of its own."""
    # The solver skips empty rows, so those that only fill the tile cost nothing.
    wanted = jnp.arange(len(counts), dtype=jnp.int32) < replicates.active
    counts = jnp.where(wanted[:, None], head(counts, max(counts.shape[1], k_max)), 0)

    def fit(k: Array) -> tuple[Array, Array]:
        fits = fit_batch(counts, k, k_max=k_max, device=device)
        return fits.pmf[:, :k_max], fits.status

    fits = jax.lax.map(fit, jnp.arange(1, k_max + 1, dtype=jnp.int32))
    return jax.vmap(fitted_richness, (0, 1, 1))(counts.sum(axis=1), *fits)


def _estimates(
    replicates: Replicates,
    each: Evidence,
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

    def gather(counts: Array, by_name: dict[str, Richness], limits: Array, users: list[Array]) -> Richness:
        estimate, lower, upper, bound = limits.T
        valid = status_unless(usable(counts), Status.INVALID_INPUT)
        # A failed test leaves the averaged estimate without one of its parts.
        tested = by_name["empirical"].status[0]
        status = jnp.stack([jnp.where(tested == Status.UNDEFINED.value, valid, tested), valid])
        return _joined(
            *(by_name[name] for name in estimators),
            _points([kernel(counts) for kernel in CLASSICAL.values()]),
            Richness(
                estimate, jnp.full_like(estimate, jnp.nan), lower, upper, bound, jnp.full_like(status, -1), status
            ),
            _points([kernel(counts) for kernel in FOR_UNEVEN.values()] + [(value, valid) for value in users]),
        )

    by_name = jax.vmap(monotone)(each.counts, each.verdicts, each.fitted)
    limits = over_replicates(replicates, both, each.counts, *(x[:, 0] for x in by_name["empirical"]), chunk=chunk)
    return jax.vmap(gather)(each.counts, by_name, limits, each.users)


estimates_by_rule = on_devices(_estimates)


@on_devices
def sum_estimates(replicates: Replicates, each: Evidence, size: Array, *shared: Any, **static: Any) -> dict[str, Array]:
    """The scores of `estimates_by_rule`, summed."""
    k_max, results = each.verdicts.shape[1], _estimates(replicates, each, *shared, **static)
    scores = jax.vmap(lambda one, counts: _scores(one, jnp.sum(counts) != 0, size, k_max))(results, each.counts)
    first = len(static["estimators"]) * (len(SELECTIONS) + k_max) + len(CLASSICAL)
    sums = {LATER + "replicates": replicates.total(jnp.ones(len(each.counts), bool))}
    for name, values in scores.items():
        sums[name], sums[LATER + name] = jnp.split(replicates.total(values), [first], axis=1)
    return sums


def _by_rule(counts: Array, table: Any, degree: Array, alpha: Array, confidence: Array) -> Richness:
    orders = jnp.concatenate([degree[None], jnp.arange(1, len(table.estimate) + 1, dtype=jnp.int32)])
    plain = jax.vmap(lambda k: richness_at(counts, table, k, confidence=confidence))(orders)
    return _joined(parsimonious_richness(counts, table, degree, alpha=alpha, confidence=confidence), plain)


def _joined(*parts: Richness) -> Richness:
    return jax.tree.map(lambda *leaves: jnp.hstack(leaves), *parts)


def _points(results: list[Any]) -> Richness:
    """From pairs of an estimate and its status."""
    estimates, status = map(jnp.stack, zip(*results, strict=True))
    none = jnp.full_like(estimates, jnp.nan)
    return Richness(estimates, none, none, none, none, jnp.full_like(status, -1), status)


def _scores(results: Richness, seen: Array, size: Array, k_max: int) -> dict[str, Array]:
    digits = DIGITS[size.dtype.name]
    error, width = (results.estimate - size) / size, (results.upper - results.lower) / size
    # NaN fails here too, as does an estimate too large to be summed.
    defined = (results.status == Status.OK.value) & (abs(error) < 2.0**digits.whole) & ~(width >= 2.0**digits.whole)
    error, width = (jnp.where(defined, jnp.nan_to_num(value), 0) for value in (error, width))
    return {
        "defined": defined,
        "failures": seen & ~defined & (results.status != Status.UNDEFINED.value),
        "covered": defined & (results.lower <= size) & (size <= results.upper),
        "bounded": (results.lower_bound <= size) | ~seen,
        "degrees": jax.nn.one_hot(results.degree, k_max + 1, dtype=bool),
        **{name: digits.split(name, width if name == "widths" else error) for name in POWERS},
    }
