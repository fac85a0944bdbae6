import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxtyping import TypeCheckError

from kmono_jax.kernels.support import xla
from kmono_jax.kernels.support.indexing import Ranks


def test_a_renamed_setting_does_not_take_the_others_with_it(monkeypatch):
    known = dict(xla.CPU_SETTINGS)
    monkeypatch.setitem(xla.CPU_SETTINGS, "xla_renamed_since", True)
    assert xla.compiler_settings.__wrapped__() == known


def test_the_tests_check_shape_annotations():
    with pytest.raises(TypeCheckError):
        Ranks.of(jnp.ones((2, 2), bool))


def test_floats_sort_as_numpy_sorts_them(dtype):
    values = np.append(np.random.default_rng(0).standard_cauchy(100), [np.inf, -np.nan, 0, -np.inf, np.nan, -1e-30])
    np.testing.assert_array_equal(jax.jit(xla.sorted_floats)(values.astype(dtype)), np.sort(values.astype(dtype)))
