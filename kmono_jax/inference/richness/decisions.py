"""The tests behind a richness estimate: decisions at once, and p-values when they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from kmono_jax.data import Abundances
from kmono_jax.inference.datasets import as_datasets
from kmono_jax.inference.richness.estimates import FirstFrequencies, number
from kmono_jax.inference.richness.options import RichnessOptions
from kmono_jax.inference.testing import hypotheses_for, run_decisions, run_tests
from kmono_jax.kernels.degree import degree_of
from kmono_jax.kernels.methods import as_method
from kmono_jax.kernels.methods.base import ShapeMethod
from kmono_jax.kernels.methods.gaussian import GaussianTest
from kmono_jax.kernels.methods.hypothesis import Outcome, Stage, Verdict
from kmono_jax.runtime.devices import current
from kmono_jax.runtime.lazy import Deferred
from kmono_jax.runtime.seeds import Seed, key_words

GROUP_SIZE = 32  # samples whose p-values a CPU computes together
TESTED_OUTRIGHT = 384  # samples whose tests take a tenth of the time that compiling the screen would


@dataclass
class SampleGroup:
    """Some samples' tests at every order, run when first read. Each has the draws that it would have alone."""

    samples: Sequence[Abundances]
    method: ShapeMethod
    options: RichnessOptions
    seed: Any  # its two words

    @cached_property
    def outcome(self) -> Outcome:
        options = self.options
        data, orders = as_datasets(self.samples, window=options.window, k_max=options.k_max), options.orders
        return run_tests(data, orders, self.method, options.alpha, options.window, self.seed, for_table=True)

    @property
    def verdicts(self) -> NDArray[Any]:
        status, reject = np.asarray(self.outcome.status), np.asarray(self.outcome.reject)
        return np.select([status != 0, reject], [Verdict.FAILED, Verdict.REJECT], Verdict.ACCEPT)

    def read(self, row: int, k: int, field: str) -> float | None:
        return number(getattr(self.outcome, field)[row, k - 1])


class Decisions(NamedTuple):
    """`verdicts` are those of the chosen method. A degree is negative where a failed test ended the search."""

    verdicts: list[list[int]]
    degrees: dict[str, NDArray[np.int32]]
    groups: list[SampleGroup]

    def deferred(self, sample: int, k: int, field: str) -> Any:
        """A field of that sample's test at order k, computed when it is read."""
        group, row = divmod(sample, len(self.groups[0].samples))
        return Deferred(SampleGroup.read, self.groups[group], row, k, field)


def decide_samples(
    samples: Sequence[Abundances], cells: FirstFrequencies, options: RichnessOptions, tester: ShapeMethod, seed: Seed
) -> Decisions:
    """Bounds on the p-value settle most tests. The others are run in full, so no decision contradicts its p-value."""
    words, degrees = key_words(seed).copy(), {}
    size = len(samples) if current().accelerator else GROUP_SIZE  # a card would wait for its host in every group
    starts = range(0, len(samples), size)
    groups = [SampleGroup(samples[start : start + size], tester, options, words) for start in starts]
    for name in options.paper_methods:
        chosen = name == options.method
        method = tester if chosen else as_method(name)
        if len(samples) > TESTED_OUTRIGHT and type(method) is GaussianTest:
            verdicts = _screened(samples, cells, _Screen(method.standardize), options)
            # Under another method only the degree is reported, so its tests past a rejection do not matter.
            needed = chosen | (np.cumsum(verdicts == Verdict.REJECT, axis=1) == 0)
            if len(rows := np.flatnonzero(np.any((verdicts == Verdict.UNDECIDED) & needed, axis=1))):
                verdicts[rows] = SampleGroup([samples[row] for row in rows.tolist()], method, options, words).verdicts
        else:
            tested = groups if chosen else [SampleGroup(samples, method, options, words)]
            verdicts = np.concatenate([group.verdicts for group in tested])
        degree, failed = degree_of(verdicts)
        degrees[name] = np.where(failed, -1, degree)
        if chosen:
            reported = verdicts.tolist()
    return Decisions(reported, degrees, groups)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Screen(GaussianTest):
    """A Gaussian test without its last stage, the only one that draws."""

    @property
    def contrast_stages(self) -> tuple[Stage, ...]:
        return super().contrast_stages[:-1]


def _screened(
    samples: Sequence[Abundances], cells: FirstFrequencies, screen: _Screen, options: RichnessOptions
) -> NDArray[Any]:
    data = as_datasets(cells.counts if options.window else samples, window=options.window, k_max=options.k_max)
    verdicts = np.empty((len(samples), options.k_max), np.int8)
    for group in data.groups:
        for lumped in np.unique(cells.lumped[group.places]).tolist():
            rows = cells.lumped[group.places] == lumped
            tests = hypotheses_for(options.orders, options.alpha, options.window, lumped)
            verdicts[group.places[rows]] = run_decisions(group.counts[rows], group.places[rows], screen, 0, tests)
    return verdicts
