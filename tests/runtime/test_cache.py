"""The compilation cache of scripts, and the notice of a first compilation."""

import os
import re
import subprocess
import sys

import pytest

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs XDG_CACHE_HOME and a pty")

SCRIPT = """
import sys
if sys.argv[1] == "late":
    import jax
    jax.jit(abs)(1)
import kmono_jax as km
print(km.enable_cache().name)
import jax
assert jax.config.jax_persistent_cache_enable_xla_caches == "none"
from kmono_jax.runtime import programs
traces, trace = [], programs.trace
programs.trace = lambda *given: traces.append(given) or trace(*given)
km.monotonicity_test([176, 202, 78, 35, 8, 1], 2)
print(not traces)
"""


def run(when, folder, stderr):
    environment = {name: x for name, x in os.environ.items() if not re.match("KMONO_|JAX_.*CACHE", name)}
    command = [sys.executable, "-c", SCRIPT, when]
    environment["XDG_CACHE_HOME"] = str(folder)
    return subprocess.run(command, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True, check=True)


@pytest.mark.slow
@on_linux
def test_a_terminal_hears_of_the_first_compilation_and_the_next_script_reuses_it(tmp_path):
    screen, terminal = os.openpty()
    assert run("late", tmp_path, terminal).stdout.split() == ["kmono_jax", "False"]
    os.set_blocking(screen, False)
    assert os.read(screen, 1000).decode().count("Compiling") == 1
    os.close(screen), os.close(terminal)
    assert run("early", tmp_path, None).stdout.split() == ["kmono_jax", "True"]
    assert (tmp_path / "kmono_jax").stat().st_mode & 0o077 == 0


@pytest.mark.slow
@on_linux
def test_a_pipe_hears_nothing(tmp_path):
    assert run("early", tmp_path, subprocess.PIPE).stderr == ""
