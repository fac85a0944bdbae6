from fractions import Fraction

import jax
import numpy as np
import pytest

from kmono_jax.kernels.methods.monte_carlo import simulated_pvalue


@pytest.mark.parametrize("draws", [19, 999, 1000, 9999])
def test_the_whole_number_of_hits_decides_even_at_a_tie(draws, dtype):
    levels = [Fraction(thousandths, 1000) for thousandths in (1, 5, 10, 29, 50, 70, 100, 290)]
    cases = [(level, int(level * (draws + 1)) + step) for level in levels for step in (-2, -1, 0)]
    cases = [(level, hits) for level, hits in cases if hits >= 0]
    alphas = np.array([float(level) for level, _ in cases], dtype)
    flags = np.arange(draws)[None] < np.array([hits for _, hits in cases])[:, None]
    pvalues = np.asarray(jax.jit(jax.vmap(simulated_pvalue))(flags, alphas).value)
    assert (pvalues <= alphas).tolist() == [Fraction(hits + 1, draws + 1) <= level for level, hits in cases]
    np.testing.assert_allclose(pvalues, [(hits + 1) / (draws + 1) for _, hits in cases], rtol=1e-6)
