"""From the arrays of a batch to one result for each sample."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from kmono_jax.data import Abundances
from kmono_jax.inference.richness.decisions import Decisions
from kmono_jax.inference.richness.estimates import OTHERS, Estimates, Floats, lumped_cell, number
from kmono_jax.inference.richness.options import RichnessOptions
from kmono_jax.inference.richness.results import RichnessResult
from kmono_jax.inference.richness.rows import Assumed, OrderRow, PaperChoice
from kmono_jax.kernels.methods.hypothesis import Verdict
from kmono_jax.kernels.richness.occasions import BY_OCCASIONS
from kmono_jax.kernels.status import Status
from kmono_jax.runtime.lazy import Deferred

_REJECTS = {Verdict.REJECT.value: True, Verdict.ACCEPT.value: False}


def results_of(
    samples: Sequence[Abundances], estimates: Estimates, decisions: Decisions, options: RichnessOptions
) -> Iterator[tuple[Abundances, RichnessResult, bool]]:
    """Each sample, its result without warnings, and whether its least-squares fit failed."""
    degrees = {name: degree.tolist() for name, degree in decisions.degrees.items()}
    for row, sample in enumerate(samples):
        own = Estimates(*(field[row].tolist() for field in estimates))
        # A large collection seldom has its tables read, and building them would be most of its cost.
        table = Deferred(_table, estimates.table, decisions, row)
        result = _result(sample, own, table, {name: degree[row] for name, degree in degrees.items()}, options)
        yield sample, result, own.chosen[-1] == Status.NOT_CONVERGED


def _table(by_order: Floats, decisions: Decisions, sample: int) -> tuple[OrderRow, ...]:
    return tuple(
        OrderRow(
            k=k,
            estimate=number(estimate),
            standard_error=number(error),
            pvalue=decisions.deferred(sample, k, "pvalue"),
            reject=_REJECTS.get(decisions.verdicts[sample][k - 1]),
            pvalue_error=decisions.deferred(sample, k, "pvalue_error"),
        )
        for k, (estimate, error) in enumerate(by_order[sample].tolist(), 1)
    )


def _result(
    sample: Abundances, own: Estimates, table: Any, degrees: dict[str, int], options: RichnessOptions
) -> RichnessResult:
    estimate, error, lower, upper, bound, degree, _ = own.chosen
    assumed = {
        "k_monotone": _assumed(estimate, lower, upper, bound),
        "poisson_mixture": _assumed(*own.mixture),
        "either": _assumed(*own.averaged),
    }
    limits, observed, last = assumed[options.assume], sample.observed, lumped_cell(sample)
    names = [*OTHERS, *BY_OCCASIONS] if sample.occasions else OTHERS
    return RichnessResult(
        observed=observed,
        averaged=number(own.averaged[0]),
        averaged_standard_error=number(own.averaged_error),
        interval=limits.interval if limits else None,
        lower_bound=limits.lower_bound if limits else float(observed),
        estimate=number(estimate),
        standard_error=number(error),
        degree=int(degree) if degree >= 0 else None,
        tested_degree=degrees[options.method] if degrees[options.method] >= 0 else None,
        table=table,
        paper={name: _paper_choice(own.table, min(tested, last)) for name, tested in degrees.items()},
        k_monotone=assumed["k_monotone"],
        poisson_mixture=assumed["poisson_mixture"],
        others=dict(zip(names, map(number, own.others[1:]), strict=False)),
        chao1_interval=_span(*own.chao[:2]),
        chao2_interval=_span(*own.chao[2:]),
        sample_coverage=number(own.others[0]),
        occasions=sample.occasions,
        options=options,
    )


def _assumed(estimate: float, lower: float, upper: float, bound: float) -> Assumed | None:
    return None if math.isnan(estimate) else Assumed(estimate, (lower, upper), bound)


def _span(lower: float, upper: float) -> tuple[float, float] | None:
    return None if math.isnan(lower) else (lower, upper)


def _paper_choice(by_order: Sequence[Sequence[float]], degree: int) -> PaperChoice:
    if degree < 1:
        return PaperChoice(None if degree < 0 else 0, None, None)
    return PaperChoice(degree, *map(number, by_order[degree - 1]))
