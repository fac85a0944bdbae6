"""The accelerator's plan, running out of memory, and float32, all on a CPU."""

import threading

import jax
import numpy as np
import pytest
from scipy import stats

import kmono_jax as km
from kmono_jax.kernels.support.device import Device
from kmono_jax.runtime.devices import using
from kmono_jax.runtime.programs import Program
from kmono_jax.study.engine.specification import Specification
from kmono_jax.study.power import PowerSpecification
from tests.study.own import CHEAP, coin, sign_test

OPTIONS = {"sizes": 1000, "ks": range(1, 7), "methods": ["p1", "p2"], "replicates": 5000}


def sums(study):
    return [(tally.replicates, {name: x.tolist() for name, x in tally.sums.items()}) for tally in study.tallies]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("run", "options"),
    [
        (km.power_study, OPTIONS | {"models": "poisson:h=3"}),
        (km.degree_study, {"models": "poisson:h=3", "methods": "p1", "replicates": 3000}),
        (km.power_study, CHEAP | {"methods": [coin, sign_test], "pvalues": True, "paired": True}),
    ],
)
def test_the_accelerators_plan_gives_identical_counts(run, options):
    expected = sums(run(**options))
    with using(Device(True, 2**23)):
        assert sums(run(**options)) == expected


def test_a_block_follows_the_device():
    study = PowerSpecification(models="poisson:h=3", **OPTIONS)
    sizes = []
    for device in Device(False, 2**30), Device(True, 2**27), Device(True, 2**34):
        with using(device):
            sizes.append(study.fitted_block_size(study.settings[0]))
    assert sizes[0] < sizes[1] < sizes[2]


def test_out_of_memory_halves_the_batch_for_that_study_alone(monkeypatch):
    expected, call, refusals = sums(km.power_study(**CHEAP)), Program.__call__, []

    def on_a_small_device(program, *args, **kwargs):
        results = call(program, *args, **kwargs)
        if (rows := len(jax.tree.leaves(results)[0])) > 1024:
            refusals.append(rows)
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 1 GiB.")
        return results

    monkeypatch.setattr(Program, "__call__", on_a_small_device)
    for _ in range(2):
        assert sums(km.power_study(**CHEAP, block_size=10_000)) == expected
    assert refusals == [4096, 2048] * 2


def test_an_abandoned_block_ends_at_its_next_tile(monkeypatch):
    block, started = Specification.block, threading.Event()

    def endless(study, setting, start, stop):
        if setting.size == 100:
            assert started.wait(100)
            raise KeyboardInterrupt
        started.set()
        return block(study, setting, start, stop)

    monkeypatch.setattr(Device, "threads", 2)
    monkeypatch.setattr(Specification, "block", endless)
    with pytest.raises(km.StudyInterrupted):
        km.power_study(**CHEAP, sizes=[100, 200], replicates=4 * 10**9, block_size=4 * 10**9)
    for thread in threading.enumerate():
        if thread.name.startswith("kmono-study"):
            thread.join(60)
            assert not thread.is_alive()


@pytest.mark.slow
def test_float32_has_the_rates_of_float64():
    single = km.power_study("poisson:h=3", **OPTIONS, dtype="float32")
    double = km.power_study("poisson:h=3", **OPTIONS)
    assert not single.failures.any()
    for ours, theirs in zip(single.rejections.ravel(), double.rejections.ravel(), strict=True):
        assert stats.fisher_exact([[ours, 5000 - ours], [theirs, 5000 - theirs]]).pvalue > 1e-4
    assert all(values.dtype == np.int64 for values in single.tallies[0].sums.values())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sizes": [100, 2**24]}, "float32 counts exactly up to 16,777,215"),
        ({"ks": 30}, "the order is 30"),
        ({"dtype": "float16"}, "dtype must be one of"),
    ],
)
def test_what_float32_cannot_serve_is_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        km.power_study("poisson:h=3", **{"dtype": "float32"} | options)
