import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

from kmono_jax.runtime import programs
from kmono_jax.runtime.precision import float64, redone_in_float64
from kmono_jax.runtime.programs import compiled, drop_programs


def counted(**options):
    """A program, and the list of its traces."""
    traces = []

    def scaled(values, factor, *, power=1):
        traces.append(values.shape)
        return values.reshape(-1, 2) * factor**power

    return compiled(scaled, **options), traces


def test_a_program_is_built_once_for_each_shape_static_value_and_precision():
    program, traces = counted(static_argnames="power")
    assert [program(np.ones(2), x, power=2).tolist() for x in (2.0, 3.0)] == [[[4, 4]], [[9, 9]]]
    assert len(traces) == 1
    assert program(np.ones(2), 2.0, power=3).tolist() == [[8, 8]]
    assert program(np.ones(4), 2.0, power=3).dtype == np.float32
    with float64():
        assert program(np.ones(4), 2.0, power=3).dtype == np.float64
    assert len(traces) == 4


def test_threads_share_one_build_and_a_failed_build_can_be_tried_again():
    program, traces = counted(static_argnums=1)
    with ThreadPoolExecutor(4) as pool:
        assert [x.sum() for x in pool.map(lambda x: program(np.full(2, x), 2), [1.0] * 8)] == [4] * 8
    for _ in range(2):
        with pytest.raises(TypeError, match="reshape"):
            program(np.ones(3), 2)
    assert traces == [(2,), (3,), (3,)]


def test_the_program_that_was_used_longest_ago_is_freed(monkeypatch):
    monkeypatch.setattr(programs, "_store", type(programs._store)())  # other tests' programs are dear to build again
    monkeypatch.setattr(programs, "MOST_PROGRAMS", 2)
    program, traces = counted()
    for size in (2, 4, 2, 6, 2, 4):
        program(np.ones(size), 1.0)
    assert traces == [(2,), (4,), (6,), (4,)]
    function = weakref.ref(program.function)
    del program
    drop_programs()
    gc.collect()
    assert function() is None


def test_float32_products_are_exact_on_a_gpu():
    def precision(values):
        assert jax.config.jax_default_matmul_precision == "highest"
        return values @ values

    assert compiled(precision)(np.ones(3)) == 3


def test_only_the_failed_rows_are_redone_in_float64():
    def redo(rows):
        assert jax.config.jax_enable_x64
        return {"value": 10.0 * rows}

    found = redone_in_float64({"value": np.ones(4, np.float32)}, np.array([False, True, False, True]), redo)
    assert found["value"].tolist() == [1, 10, 1, 30]
    assert found["value"].dtype == np.float32
