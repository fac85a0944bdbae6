from fractions import Fraction
from math import comb

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from kmono_jax.kernels import operators
from kmono_jax.reference import shapes as reference

TOLERANCE = {"float32": 2e-5, "float64": 1e-13}


@pytest.mark.parametrize("name", ["nabla", "spline_weights", "spline_mixture"])
@pytest.mark.parametrize("k", [1, 4, 13])
def test_operators_match_the_reference_under_jit_and_vmap(name, k, dtype):
    rows = np.random.default_rng(k).integers(0, 50, (3, 9)).astype(dtype)
    found = jax.jit(jax.vmap(lambda row: getattr(operators, name)(row, k)))(rows)
    chex.assert_type(found, np.dtype(dtype))
    np.testing.assert_allclose(found, [getattr(reference, name)(row, k) for row in rows], rtol=TOLERANCE[dtype])


def test_spline_matches_exact_fractions_with_a_traced_knot(dtype):
    k, knots = 7, [0, 3, 11, 10**6]
    found = jax.jit(jax.vmap(lambda knot: operators.spline(k, knot, 12)))(jnp.array(knots))
    exact = [
        [float(Fraction(comb(k - 1 + knot - j, k - 1), comb(k + knot, k))) if j <= knot else 0 for j in range(12)]
        for knot in knots
    ]
    np.testing.assert_allclose(found, exact, rtol=TOLERANCE[dtype])


def test_knots_leave_out_rounding_dust(dtype):
    weights = np.zeros((2, 8), dtype)
    weights[0, [1, 7]], weights[1, [0, 3, 4]] = [0.7, 0.3], [0.2, 0.1, 0.7]
    found = jax.jit(jax.vmap(lambda w: operators.knot_mask(operators.spline_mixture(w, 3), 3)))(weights)
    np.testing.assert_array_equal(found, weights > 0)


def test_poisson_threshold_is_scipys_first_laguerre_root(dtype):
    orders = [0, 1, 2, 3, 10, 30, 100]
    found = jax.jit(jax.vmap(operators.poisson_threshold))(jnp.array(orders))
    np.testing.assert_allclose(found, [reference.poisson_threshold(h) for h in orders], rtol=50 * TOLERANCE[dtype])
