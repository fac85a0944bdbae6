"""Users' functions are known by what they compute. `km.resample` stands for every call that takes one."""

import gc
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from kmono_jax.runtime import programs
from kmono_jax.runtime.functions import user
from kmono_jax.runtime.functions.sealed import seal_of
from kmono_jax.runtime.functions.traced import trace
from kmono_jax.runtime.precision import float64

COUNTS = [50, 30, 20]
CELL = 0
LARGE = np.array([2.0**24 + 1, 1])  # float32 rounds the first


@pytest.fixture
def compilations(monkeypatch):
    built, build = [], programs._build
    monkeypatch.setattr(programs, "_build", lambda *given: built.append(given[0].function) or build(*given))
    return built


def resamples(statistic=lambda counts: counts):
    return km.resample(COUNTS, statistic, resamples=100)


def test_a_changed_global_or_array_is_seen(monkeypatch):
    weights = np.ones(3)

    def share(counts):
        return (weights * counts)[CELL] / counts.sum()

    for cell, weight in [(0, 1), (1, 1), (1, 3)]:
        monkeypatch.setitem(globals(), "CELL", cell)
        weights[:] = weight
        np.testing.assert_allclose(resamples(share), weight * resamples()[:, cell] / 100)


def test_a_plain_statistic_is_traced_again_only_when_a_number_that_it_reads_has_changed(monkeypatch):
    traces, counts = [], jax.ShapeDtypeStruct((2,), "float32")
    monkeypatch.setattr(user, "trace", lambda *given: traces.append(1) or trace(*given))

    def value(shift, cell):
        monkeypatch.setitem(globals(), "CELL", cell)
        traces.clear()
        traced = user.traced_statistic(lambda c: sum(c[CELL] + shift for _ in range(2)), counts, "float32")
        return float(traced(np.array([1, 10], "f4"))), bool(traces)

    found = [value(shift, cell) for shift, cell in [(1.0, 0), (1.0, 0), (2.0, 0), (2.0, 1), (1.0, 0)]]
    assert found == [(4, True), (4, False), (6, True), (24, True), (4, False)]


def _importing(counts):
    import os

    return counts[int(os.environ["CELL"])]


@pytest.mark.parametrize(
    "statistic",
    [
        lambda counts: counts * LARGE,
        lambda counts: counts[COUNTS[0]],
        lambda counts: [counts * np.random.default_rng().random() for _ in range(2)],
        lambda counts, table=(1, [2]): counts * table[1][0],
        lambda counts, *, held=Path(): counts * held.stat().st_size,
        lambda counts: counts * jnp.load("weights.npy"),
        lambda counts: counts * float(input()),
        lambda counts: _importing(counts),
        _importing,
        partial(jnp.multiply, LARGE),
    ],
)
def test_a_statistic_that_reads_anything_changeable_is_never_taken_to_be_unchanged(statistic):
    assert seal_of(statistic) is None


def test_a_sweep_over_numbers_and_arrays_compiles_once(compilations):
    drawn = resamples()
    compilations.clear()
    for number in (0.3, 0.7, 1.0, 4.5):
        table = np.array([1, number, 2])
        found = resamples(
            lambda c, q=number, table=table: {"sum": jnp.sum(table * c**q) + jnp.minimum(c[0], int(70 * q))}
        )
        np.testing.assert_allclose(found["sum"], drawn**number @ table + np.minimum(drawn[:, 0], int(70 * number)))
    assert len(compilations) == 1


@pytest.mark.slow
def test_a_number_inside_a_loop_or_behind_a_callback_is_not_taken_for_another():
    def looped(step):
        return lambda counts: jax.lax.fori_loop(0, 2, lambda _, total: total + step, counts[0])

    def called_back(step):
        return lambda counts: jax.pure_callback(lambda x: x + np.float32(step), *[counts[0].astype("f4")] * 2, **both)

    both, first = {"vmap_method": "expand_dims"}, resamples()[:, 0]
    for step in (1.0, 2.0):
        np.testing.assert_array_equal(resamples(looped(step)), first + 2 * step)
        np.testing.assert_array_equal(resamples(called_back(step)), first + step)


@pytest.mark.parametrize(
    ("statistic", "message"),
    [
        (
            lambda counts: stats.entropy(counts),
            r"cannot be traced.*test_functions.py, line.*use jax.numpy.*my_statistic",
        ),
        (lambda counts: counts[0] if counts[1] > 3 else 0, "cannot be traced"),
        (lambda counts: None, "returns nothing"),
        (lambda counts: counts + np.random.default_rng().random(), "computes something else each time"),
        ("mean", "must be a function"),
    ],
)
def test_a_faulty_statistic_is_explained(statistic, message):
    with pytest.raises(ValueError, match=message):
        resamples(statistic)


def test_products_are_traced_at_full_precision():
    traced = trace(lambda x: np.ones((2, 2), "f4") @ x, lambda code, x: code(x), (np.ones(2, "f4"),), "float32")
    assert "Precision.HIGHEST" in str(traced.steps.jaxpr)


class Held(NamedTuple):
    table: np.ndarray


class Scaler:
    def __init__(self, table):
        self.tables = {"first": [Held(table)]}

    def scaled(self, values):
        return values * self.tables["first"][0].table


@pytest.mark.parametrize(
    "make",
    [
        lambda table: lambda values: values * LARGE,
        lambda table: lambda values: jax.lax.mul(values, table),
        lambda table: lambda values, table=table: values * table,
        lambda table: partial(jnp.multiply, table),
        lambda table: jax.jit(lambda values: values * table),
        lambda table: Scaler(table).scaled,
    ],
)
def test_an_array_keeps_its_digits_after_a_trial_in_float32_and_the_users_program_is_kept(make):
    function, traces = make(LARGE.copy()), []
    trial = jax.jit(lambda values: traces.append(1) or function(values))
    trial(jnp.ones(2))
    traced = trace(function, lambda code, values: code(values), (np.ones(2),), "float64")
    with float64():
        assert traced(jnp.ones(2))[0] == 2**24 + 1
    trial(jnp.ones(2))
    assert len(traces) == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_fresh_functions_hold_flat_memory_maps(monkeypatch):
    def maps_after(powers):
        for power in powers:
            resamples(lambda counts, power=power: counts[0] ** power)  # an int here makes another program
        gc.collect()
        return len(Path("/proc/self/maps").read_text().splitlines())

    monkeypatch.setattr(programs, "_store", type(programs._store)())
    monkeypatch.setattr(programs, "MOST_PROGRAMS", 2)
    before = maps_after(range(2, 5))
    assert maps_after(range(5, 11)) < before + 100
