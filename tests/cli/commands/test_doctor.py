import json
import platform
import sys
from pathlib import Path

import jax
import pytest

from kmono_jax.cli.doctor import machine, trials


@pytest.mark.slow
def test_it_names_the_installation_and_its_checks_pass(kmono):
    result = kmono("doctor")
    assert f"jax {jax.__version__}" in result.stdout
    assert result.stdout.count("  ok\n") == 5


@pytest.mark.slow
def test_a_wrong_number_fails_the_check(kmono, monkeypatch):
    fit = trials.least_squares.fit_monotone
    monkeypatch.setattr(trials.least_squares, "fit_monotone", lambda *arguments: fit(*arguments) * (1 + 1e-6))
    result = kmono("doctor", code=1)
    assert result.stdout.count("FAILED") == 1
    assert "Do not trust" in result.stdout


@pytest.mark.slow
def test_the_report_has_a_version_and_no_path(kmono, monkeypatch):
    monkeypatch.setattr(trials, "_MOST_ITEMS", 1)
    kmono("doctor --benchmark")
    text = Path("kmono-report.json").read_text()
    (report,) = json.loads(text)["results"]
    assert json.loads(text)["format_version"] == 1
    assert len(report["timings"]) == 8
    assert all(job["seconds"] > 0 and 0 < job["answer"] <= 1 for job in report["timings"])
    assert "/" not in text


def test_a_bad_report_name_is_refused_before_the_work(kmono):
    assert "must end in .json" in kmono.refusal("doctor --benchmark -o report.csv")


@pytest.mark.skipif(sys.platform == "win32" or jax.default_backend() != "cpu", reason="fakes a driver's tool")
@pytest.mark.parametrize(
    ("card", "variables", "plugins", "cure"),
    [
        ("NVIDIA H100, 580.65.06, 9.0", {}, [], 'pip install ".[cuda]"'),
        ("NVIDIA H100, 535.104.05, 9.0", {}, [], 'pip install ".[cuda12]"'),
        ("Tesla V100, 580.65.06, 7.0", {}, ["jax-cuda13-plugin"], "too old for CUDA 13"),
        ("Tesla P100, 470.57, [N/A]", {}, ["jax-cuda12-plugin"], "did not start"),
        ("NVIDIA L40, 580.65.06, 8.9", {"JAX_PLATFORMS": "cpu"}, [], "JAX_PLATFORMS is 'cpu'"),
        ("NVIDIA L40, 580.65.06, 8.9", {"CUDA_VISIBLE_DEVICES": ""}, [], "CUDA_VISIBLE_DEVICES hides"),
    ],
)
def test_an_unused_gpu_is_named_with_its_cure(tmp_path, monkeypatch, card, variables, plugins, cure):
    for name in ("JAX_PLATFORMS", "CUDA_VISIBLE_DEVICES"):
        monkeypatch.delenv(name, raising=False)
    for name, value in (variables | {"PATH": str(tmp_path)}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(machine, "_version", lambda package: "1" if package in plugins else None)
    assert machine.unused_gpu() is None
    (tool := tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\necho '{card}'\n")
    tool.chmod(0o700)
    assert f"({card.split(',')[0]}) is present but unused" in machine.unused_gpu()
    assert cure in machine.unused_gpu()


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="is about a GPU that JAX does not use")
@pytest.mark.parametrize(
    ("system", "processor", "words"), [("Windows", "AMD64", "WSL2"), ("Darwin", "arm64", "Nothing is amiss")]
)
def test_the_advice_on_a_gpu_fits_the_platform(monkeypatch, system, processor, words):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: processor)
    monkeypatch.setattr(machine, "_cards", lambda: [machine.Card("NVIDIA RTX 4090", 580, 8.9)])
    assert words in machine.unused_gpu()


def test_an_intel_mac_hears_why_jax_is_missing(kmono, monkeypatch):
    monkeypatch.setattr(platform, "system", lambda: "Darwin")
    monkeypatch.setattr(platform, "machine", lambda: "x86_64")
    monkeypatch.delattr("kmono_jax.cli.doctor.machine")
    monkeypatch.setitem(sys.modules, "kmono_jax.cli.doctor.machine", None)
    assert "no package for an Intel Mac" in kmono.refusal("doctor")
