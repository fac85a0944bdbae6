"""Whole programs on disk. Emptying the store in memory stands for starting a new process."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import kmono_jax as km
from kmono_jax.runtime import cache, programs
from kmono_jax.runtime.disk import keys

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses file modes and XDG_CACHE_HOME")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folder", tmp_path)
    monkeypatch.setattr(keys, "IMPORTED_AT", float("inf"))  # a developer may be editing while the tests run
    return cache.programs_folder()


@pytest.fixture
def traces(folder, monkeypatch):
    """Runs a call as a new process would, and says whether it had to trace a program."""
    traced, trace = [], programs.trace
    monkeypatch.setattr(programs, "trace", lambda *given: traced.append(given) or trace(*given))

    def run(call=lambda: km.nabla([6, 3, 1], 2), expected=(1, 1, 1)):
        monkeypatch.setattr(programs, "_store", type(programs._store)())
        traced.clear()
        np.testing.assert_array_equal(call(), expected)
        return bool(traced)

    return run


def test_a_program_serves_later_processes_with_its_shapes_and_static_values_only(traces):
    assert [traces(), traces()] == [True, False]
    assert not traces(lambda: km.nabla([9, 3, 1], 2), [4, 1, 1])
    assert traces(lambda: km.nabla([6, 3, 1], 1), [3, 2, 1])
    assert traces(lambda: km.nabla([[6, 3, 1]], 2), [[1, 1, 1]])
    assert traces(lambda: km.spline_weights([6, 3, 1], 2), [1, 3, 6])


def test_an_upgrade_another_processor_or_another_setting_compiles_anew(traces, monkeypatch):
    traces()
    monkeypatch.setattr(keys, "_installation", keys._installation.__wrapped__)
    for owner, name, value in [(jax, "__version__", "99.0"), (keys, "_processor", lambda: "another")]:
        with monkeypatch.context() as patch:
            patch.setattr(owner, name, value)
            assert traces()
    with jax.threefry_partitionable(False):
        assert traces()
    assert not traces()


def test_a_damaged_entry_is_replaced(traces, folder):
    traces()
    (entry,) = folder.iterdir()
    whole = entry.read_bytes()
    for damaged in (b"", whole[:-100], whole[:-100] + bytes(100)):
        entry.write_bytes(damaged)
        assert [traces(), traces()] == [True, False]


def test_an_entry_that_can_be_neither_read_nor_replaced_costs_only_time(traces, folder):
    traces()
    (entry,) = folder.iterdir()
    entry.unlink()
    entry.mkdir()
    assert traces()


def test_no_cache_is_turned_on_in_our_own_folder_if_others_can_write_to_it(tmp_path):
    (tmp_path / "kmono_jax").mkdir()
    (tmp_path / "kmono_jax").chmod(0o777)
    script = "import os; print(km.enable_cache(), os.environ.get('JAX_COMPILATION_CACHE_DIR'))"
    assert printed(start(script, tmp_path)) == "None None"


@pytest.mark.parametrize("loose", ["folder", "entry"])
def test_nothing_is_read_that_another_user_could_have_written(traces, folder, loose):
    traces()
    (entry,) = folder.iterdir()
    (folder if loose == "folder" else entry).chmod(0o770)
    assert traces()


def test_losing_the_experimental_interface_costs_only_time(traces, monkeypatch):
    traces()
    monkeypatch.setitem(sys.modules, "jax.experimental.serialize_executable", None)
    assert traces()


def test_a_process_whose_source_changed_under_it_neither_reads_nor_writes(traces, folder, monkeypatch):
    monkeypatch.setattr(keys, "IMPORTED_AT", 0)
    assert traces()
    assert not list(folder.iterdir())


def test_the_entries_used_longest_ago_make_room(traces, folder, monkeypatch):
    traces()
    (used,) = folder.iterdir()
    (unused := folder / "unused").write_bytes(bytes(10**6))
    os.utime(used, (1, 1))
    os.utime(unused, (2, 2))
    traces()
    monkeypatch.setattr(cache, "MOST_BYTES", 10**6)
    traces(lambda: km.nabla([6, 3, 1], 1), [3, 2, 1])
    assert (used.exists(), unused.exists(), len(list(folder.iterdir()))) == (True, False, 2)


@pytest.mark.slow
def test_a_users_function_is_known_by_its_traced_program(traces):
    def resampled(statistic):
        return lambda: km.resample([5, 0], statistic, resamples=2)

    assert traces(resampled(lambda counts: 2 * jnp.max(counts)), [10, 10])
    assert not traces(resampled(lambda counts: 3 * jnp.max(counts)), [15, 15])
    assert traces(resampled(lambda counts: 3 * jnp.min(counts)), [0, 0])


def start(script, home, package=Path(km.__file__).parents[1], **variables):
    environment = {name: x for name, x in os.environ.items() if not re.match("KMONO_|JAX_.*CACHE", name)}
    environment |= {"XDG_CACHE_HOME": str(home), "PYTHONPATH": str(package), **variables}
    command = [sys.executable, "-c", f"import kmono_jax as km; km.enable_cache(); {script}"]
    return subprocess.Popen(command, env=environment, cwd=home, stdout=subprocess.PIPE, text=True)


def printed(process):
    text = process.communicate(timeout=300)[0]
    assert process.returncode == 0
    return text.strip()


NO_TRACING = "from kmono_jax.runtime import programs; programs.trace = None; "


@pytest.mark.slow
def test_processes_share_the_folder_at_once_and_see_an_edited_source_file(tmp_path):
    copy, script = tmp_path / "clone" / "kmono_jax", "print(km.spline(1, 1))"
    shutil.copytree(Path(km.__file__).parent, copy)
    together = [start(script, tmp_path, copy.parent) for _ in range(3)]
    assert {*map(printed, together), printed(start(NO_TRACING + script, tmp_path, copy.parent))} == {"[0.5 0.5]"}
    with open(copy / "kernels" / "operators.py", "a") as file:
        file.write("\n_original = spline\ndef spline(*arguments):\n    return 2 * _original(*arguments)\n")
    assert printed(start(script, tmp_path, copy.parent)) == "[1. 1.]"


@pytest.mark.slow
def test_without_the_experimental_interface_jaxs_own_cache_serves_within_the_size_limit(tmp_path):
    script = "import sys; sys.modules['jax.experimental.serialize_executable'] = None; print(km.spline(1, 1))"
    kept = []
    for prefix in ("", "", "from kmono_jax.runtime import cache; cache.MOST_BYTES = 0; "):
        assert printed(start(prefix + script, tmp_path)) == "[0.5 0.5]"
        kept.append(set(tmp_path.glob("kmono_jax/jit_spline-*")))
    assert (len(kept[0]), kept[1], kept[2]) == (1, kept[0], set())


@pytest.mark.slow
def test_a_stored_program_may_call_lapack_on_a_machine_with_several_devices(tmp_path):
    statistic = "lambda counts: jnp.linalg.cholesky(jnp.diag(counts + 4))[0, 0]"
    script = f"import jax.numpy as jnp; print(km.resample([5, 0], {statistic}, resamples=1))"
    for prefix in ("", NO_TRACING):
        assert printed(start(prefix + script, tmp_path, JAX_NUM_CPU_DEVICES="2")) == "[3.]"
