"""How the library behaves in its host process: JAX's debugging flags, Ctrl-C, and forks."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import kmono_jax as km

COUNTS = [176, 202, 78, 35, 8, 1]
needs_posix = pytest.mark.skipif(sys.platform == "win32", reason="sends a signal, or forks")


def printed_by(script):
    return subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True, timeout=300
    ).stdout


@pytest.mark.parametrize(
    "call",
    [
        lambda: km.monotonicity_test(COUNTS, 2).pvalue,
        pytest.param(lambda: km.estimate_richness(km.example("taxicabs")).averaged, marks=pytest.mark.slow),
        pytest.param(lambda: km.fit_monotone(COUNTS, 2).pmf, marks=pytest.mark.slow),
        pytest.param(lambda: km.power_study("poisson:h=3", replicates=100).rejection_rate, marks=pytest.mark.slow),
    ],
)
def test_valid_data_pass_jaxs_checks_for_nan_and_infinity(call):
    with jax.debug_nans(True), jax.debug_infs(True):
        found = call()
    np.testing.assert_array_equal(found, call())


@pytest.mark.slow
@needs_posix
def test_ctrl_c_during_the_first_import_of_jax_leaves_later_calls_working():
    script = """
import signal, sys
import kmono_jax as km

class Interrupter:
    def find_spec(self, name, *_):
        if name == "jax._src.api":
            sys.meta_path.remove(self)
            signal.raise_signal(signal.SIGINT)

signal.signal(signal.SIGINT, signal.default_int_handler)
sys.meta_path.insert(0, Interrupter())
try:
    km.nabla([6, 3, 1], 2)
except KeyboardInterrupt:
    print("interrupted")
print(km.nabla([6, 3, 1], 2), signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""
    assert printed_by(script) == "interrupted\n[1. 1. 1.] True\n"


@pytest.mark.slow
@needs_posix
def test_a_fork_works_before_the_first_call_and_is_refused_after_it():
    script = """
import multiprocessing
import kmono_jax as km

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(km.nabla, ([6, 3, 1], 2)).get(100)

print(in_a_fork(), km.nabla([6, 3, 1], 1))
try:
    in_a_fork()
except RuntimeError as error:
    print(error)
"""
    worked, refusal = printed_by(script).splitlines()
    assert worked == "[1. 1. 1.] [3. 2. 1.]"
    assert 'get_context("spawn")' in refusal
