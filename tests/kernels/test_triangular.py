import re

import jax
import numpy as np

from kmono_jax.kernels.solvers.triangular import cholesky, solve_lower


def test_a_cpu_never_hands_lapack_a_batch():
    """Two threads that did could wait for each other for ever."""
    roots = np.tril(np.random.default_rng(0).uniform(1, 2, (2, 3, 5, 5))).astype(np.float32)
    whiten = jax.jit(jax.vmap(jax.vmap(lambda root: solve_lower(cholesky(root @ root.T), root))))
    np.testing.assert_allclose(whiten(roots), np.broadcast_to(np.eye(5), roots.shape), atol=1e-3)
    calls = [
        line for line in whiten.lower(roots).as_text().splitlines() if "lapack" in line or "triangular_solve" in line
    ]
    assert calls
    assert not [call for call in calls if re.search(r"tensor<\d+x\d+x\d+x", call)]
