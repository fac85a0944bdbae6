"""What all commands share: start-up, the cache, pipes, destinations and users' text."""

import csv
import errno
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer.main
from hypothesis import given
from hypothesis import strategies as st

import kmono_jax as km
from kmono_jax.cli import terminal
from kmono_jax.cli.app import app
from kmono_jax.cli.cache import enable_cache
from kmono_jax.cli.output import write_results
from kmono_jax.cli.source import Source
from kmono_jax.data import LAYOUTS
from kmono_jax.data.display import visible
from kmono_jax.kernels.methods import METHODS

COMMANDS = typer.main.get_command(app).commands


def test_help_and_version_import_neither_jax_nor_numpy():
    script = """
import runpy, sys
for sys.argv[1:] in (["--help"], ["--version"], ["richness", "--help"]):
    try:
        runpy.run_module("kmono_jax", run_name="__main__")
    except SystemExit as stop:
        assert stop.code == 0
assert not {"jax", "numpy", "matplotlib"} & set(sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert f"kmono {km.__version__}" in printed
    assert "--samples-in" in printed


def test_ctrl_c_in_a_garbage_collection_callback_still_stops_the_command():
    script = """
import gc, signal, time
import kmono_jax.cli.app

signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored

def callback(*_):
    gc.callbacks.clear()
    raise KeyboardInterrupt

def app(**_):
    gc.callbacks.append(callback)
    gc.collect()
    for _ in range(1000):
        time.sleep(0.01)

kmono_jax.cli.app.app = app
kmono_jax.cli.main()
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (130, "")


@pytest.mark.parametrize(
    ("command", "function"), [("richness", "estimate_richness"), ("test", "estimate_degree"), ("power", "power_study")]
)
def test_help_states_the_librarys_defaults(command, function):
    defaults, helps = getattr(km, function).__kwdefaults__, {p.name: p.help or "" for p in COMMANDS[command].params}
    for name in {"alpha", "seed", "k_max", "confidence", "window"} & set(defaults):
        assert defaults[name] is None or f"[default: {defaults[name]}]" in helps[name]
    assert set(METHODS) <= set(re.findall(r"\w+", helps["method"]))


def test_every_reading_option_is_a_flag():
    assert set(Source.__annotations__) - {"file", "sample"} == set(km.read_abundances.__kwdefaults__)
    layout = next(parameter for parameter in COMMANDS["richness"].params if parameter.name == "layout")
    assert set(LAYOUTS) <= set(re.findall(r"\w+", layout.help))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache on Linux")
def test_a_damaged_cache_is_mended_and_a_closed_pipe_is_quiet(tmp_path):
    script = """
import typer
from kmono_jax.cli.guard import guarded

def command():
    import jax
    from kmono_jax.runtime.cache import own_folder

    def double(x):
        return 2 * x

    jax.jit(double)(1)
    (entry,) = own_folder().glob("jit_double-*")
    entry.write_bytes(b"cut short")
    jax.clear_caches()
    assert jax.jit(double)(1) == 2
    assert len(entry.read_bytes()) > 100
    print("a result")

typer.run(guarded(command))
"""
    ours = {name: x for name, x in os.environ.items() if not re.match("KMONO_|JAX_.*CACHE", name)}
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w") as closed:
        env = ours | {"XDG_CACHE_HOME": str(tmp_path)}
        run = subprocess.run([sys.executable, "-c", script], stdout=closed, stderr=subprocess.PIPE, text=True, env=env)
    assert (run.returncode, run.stderr) == (141, "")
    assert (tmp_path / "kmono_jax").stat().st_mode & 0o077 == 0


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache on Linux")
@pytest.mark.parametrize(
    ("variables", "folder"),
    [
        ({}, "kmono_jax"),
        ({"JAX_COMPILATION_CACHE_DIR": "mine"}, "mine"),
        ({"KMONO_NO_CACHE": "1"}, ""),
        ({"XDG_CACHE_HOME": os.devnull}, ""),
    ],
)
def test_where_the_cache_goes(tmp_path, monkeypatch, variables, folder):
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", environment := {"XDG_CACHE_HOME": str(tmp_path)} | variables)
        patch.delitem(sys.modules, "jax")
        patch.setattr("kmono_jax.runtime.cache._folder", None)
        enable_cache()
    assert Path(environment.get("JAX_COMPILATION_CACHE_DIR", "")).name == folder


@pytest.mark.parametrize("command", ["richness", "test", "fit"])
@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--output data.csv", "will not overwrite"),
        ("--output link.csv", "will not overwrite"),
        ("--output nowhere/out.csv", "no folder"),
        ("--output .", "folder"),
        ("--output out.xlsx", ".csv or .json"),
        ("--plot out.csv", ".png"),
    ],
)
def test_a_bad_destination_is_refused_before_the_data_are_read(kmono, write, command, option, cause):
    os.link(write(["unreadable", -1]), "link.csv")
    assert cause in kmono.refusal(f"{command} data.csv {option}")


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    names = ["=A1", "+1", "-1", "@x", " =A1", "\tx", 'a,"b"\n', "plain"]
    write_results(tmp_path / "out.csv", "test", {}, [{"sample": name, "x": -1.5, "y": float("inf")} for name in names])
    with open(tmp_path / "out.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [row["sample"] for row in rows] == [f"'{name}" for name in names[:6]] + names[6:]
    assert {(row["x"], row["y"]) for row in rows} == {("-1.5", "")}


@given(st.text())
def test_no_name_can_control_the_terminal(name):
    shown = visible(f"{name}\x1b[2J\n\x9b\u202e")
    assert shown.endswith(r"\x1b[2J\n\x9b\u202e")
    assert not re.search("[\x00-\x1f\x7f-\x9f]", shown)


def test_tables_align_wide_characters(capsys):
    terminal.print_table(["sample", "n"], [["森林", 1], ["a\tb", None]], left=["sample"])
    assert capsys.readouterr().out == "sample  n\n森林    1\na\\tb    -\n"


def test_many_warnings_are_grouped_and_cut(capsys):
    terminal.warn_of_samples({f"s{i}": ["Shared.", f"Own {i}."] for i in range(100)})
    lines = capsys.readouterr().err.splitlines()
    assert lines[0] == "Warning (s0, s1, s2 and 97 more): Shared."
    assert lines[-1].startswith("There are 89 more warnings")


@pytest.mark.parametrize(
    "command",
    [
        "test --counts 176,202,78,35,8,1 -k 2 --method p1",
        *(
            pytest.param(command, marks=pytest.mark.slow)
            for command in ("power poisson:h=3 --replicates 100", "richness taxicabs", "fit taxicabs -k 2")
        ),
    ],
)
def test_on_a_full_disk_the_report_is_printed_and_no_file_is_left(kmono, monkeypatch, command):
    def no_space(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    report = kmono(command).stdout
    monkeypatch.setattr(os, "fsync", no_space)
    result = kmono(f"{command} --output out.csv", code=2)
    assert result.stdout == report
    assert "out.csv cannot be written (No space left on device)" in result.stderr
    assert not os.listdir()


@pytest.mark.parametrize(
    ("both", "flags"),
    [
        ('drop=["Carex (a)", "Indet."]', "--drop 'Carex (a)' --drop Indet."),
        ('where={"rank": "S"}', "--where rank=S"),
        ('by="it\'s"', '--by "it\'s"'),
        ("lumped=True", "--lumped"),
    ],
)
def test_the_terminal_names_an_option_by_its_flag(capsys, both, flags):
    terminal.note(f"Try {both} ({flags}) (or not).")
    assert capsys.readouterr().err == f"Try {flags} (or not).\n"
