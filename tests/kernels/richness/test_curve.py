"""The curve's kernels: a finite population, the band, and the point at a coverage."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from kmono_jax.kernels import PointEstimate, Status
from kmono_jax.kernels.richness.arithmetic import with_standard_error
from kmono_jax.kernels.richness.curve.comparison import difference_limits, ratio_limits
from kmono_jax.kernels.richness.curve.finite import chao_lin, finite_richness
from kmono_jax.reference import curve as reference

CELLS = 6
TAXICABS = [142, 81, 49, 7, 3, 1]
tables = st.lists(st.integers(0, 300), min_size=CELLS, max_size=CELLS).filter(any)


@jax.jit
def _finite(counts, fraction, occasions):
    size = jnp.sum(jnp.arange(1, CELLS + 1, dtype=counts.dtype) * counts) if occasions is None else occasions
    gradient = jax.grad(lambda counts: sum(finite_richness(counts, fraction, occasions=occasions)[:4]))(counts)
    return finite_richness(counts, fraction, occasions=occasions), chao_lin(counts, fraction, size), gradient


def finite(counts, fraction, occasions=None):
    with jax.enable_x64(True):
        return jax.device_get(_finite(np.array(counts, float), float(fraction), occasions))


@given(tables, st.floats(0.01, 1), st.sampled_from([None, 8]))
@example(TAXICABS, 1, None)
@example([0, 0, 0, 4, 0, 0], 0.5, None)
def test_a_finite_population_matches_the_reference_and_lies_within_its_limits(counts, fraction, occasions):
    limits, bound, gradient = finite(counts, fraction, occasions)
    frequencies = dict(enumerate(counts, 1))
    assert limits.estimate == pytest.approx(reference.finite_richness(frequencies, fraction, occasions), rel=1e-5)
    assert sum(counts) <= limits.lower <= limits.lower_bound <= limits.estimate <= limits.upper
    assert np.isfinite(gradient).all()
    if fraction == 1:
        assert limits.upper == sum(counts)
    elif counts[0] > 1:
        assert bound.estimate == pytest.approx(reference.chao_lin(frequencies, fraction, occasions))


def test_a_column_of_distinct_keys_has_as_many_classes_as_rows():
    limits, _, _ = finite([100, 0, 0, 0, 0, 0], 0.1)
    assert (limits.estimate, limits.upper) == pytest.approx((1000, 1000))


@pytest.mark.parametrize("fraction", [0, -0.5, 1.01, np.nan])
def test_an_impossible_fraction_has_a_status(fraction):
    limits, bound, _ = finite(TAXICABS, fraction)
    assert limits.status == bound.status == Status.INVALID_INPUT
    assert np.isnan(limits[:4]).all()


def test_the_delta_method_gives_the_exact_error_of_a_linear_estimate():
    def second_order(counts):
        return PointEstimate(counts.sum() + 2 * counts[0] - counts[1], 0)

    _, error = with_standard_error(second_order, jnp.array(TAXICABS, float))
    assert error == pytest.approx(np.sqrt(6 * 142), rel=1e-5)


@given(st.lists(st.floats(1, 100), min_size=6, max_size=6))
def test_the_limits_of_a_ratio_are_where_those_of_the_difference_are_zero(steps):
    (low, middle, high), (other_low, other_middle, other_high) = np.cumsum(np.reshape(steps, (2, 3)), axis=1)
    with jax.enable_x64(True):
        first, second = jnp.array([middle, low, high]), jnp.array([other_middle, other_low, other_high])
        _, lower, upper = ratio_limits(first, second)
        assert difference_limits(first, lower * second)[1] == pytest.approx(0, abs=1e-8)
        assert difference_limits(first, upper * second)[2] == pytest.approx(0, abs=1e-8)
