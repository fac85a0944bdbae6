import itertools
from functools import partial

import jax
import numpy as np
import pytest
from scipy import stats

from kmono_jax.kernels import Hypothesis, P1Boot, Verdict, decide
from kmono_jax.reference import monotonicity as reference
from tests.kernels.methods.samples import method_of, random_counts


def test_bounds_hold_the_exact_chance_of_a_hit(x64):
    rng, size, informative = np.random.default_rng(0), 150, np.zeros(2)
    resamples = np.array(
        [(a, b, size - a - b) for a, b in itertools.product(range(size + 1), repeat=2) if a + b <= size]
    )
    bounds = jax.jit(lambda counts, k: Hypothesis.of(k, 4).contrasts(counts).resampling_bounds())
    for _ in range(150):
        counts, k = 1 + rng.multinomial(size - 3, rng.dirichlet([3, 2, 0.5])), int(rng.integers(1, 5))
        _, a = reference.rows_in_scope(counts, k)
        hits = ((resamples - counts[None]) @ a.T).min(axis=1) <= (a @ counts).min()
        chance = stats.multinomial(size, counts / size).pmf(resamples[hits]).sum() if hits.any() else 0
        lower, upper = map(float, bounds(counts.astype(float), k))
        assert lower - 1e-12 <= chance <= upper + 1e-12
        informative += [0.1 < lower < 0.8, 1e-6 < upper < 0.1]
    assert (informative > 10).all()


@pytest.mark.slow
def test_bounds_that_settle_a_test_change_no_verdict(x64):
    counts = random_counts(np.random.default_rng(0), 200, cells=8)
    counts[0, 0], counts[1, 0], counts[2, 0], counts[3, 1:] = np.nan, 0.5, 2**24, 0
    keys, method = jax.random.split(jax.random.key(0), 200), P1Boot(single=True)
    staged, screened, full = (
        partial(jax.jit(partial(decide, method=method_of(*stages))), keys, counts)
        for stages in (method.stages, method.stages[:1], method.stages[1:])
    )
    for alpha in (0.05, 0.3, 0.001):
        tests = Hypothesis.stack(np.arange(1, 7), 6, alpha=alpha)
        verdicts = np.asarray(staged(tests))
        np.testing.assert_array_equal(verdicts, full(tests))
        assert (verdicts[:3] == Verdict.FAILED).all()
        shares = np.bincount(np.ravel(screened(tests)), minlength=4) / verdicts.size
        assert min(shares[Verdict.ACCEPT], shares[Verdict.REJECT]) > 0.05  # so both bounds are put to the test
