"""What mypy, pyright and Jedi see of the package. They come with the extra `dev`; without it these tests skip."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kmono_jax as km

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[2]
USAGE = Path(__file__).with_name("usage.py").read_text(encoding="utf-8")
MODULES = {"km": km, "km.shapes": km.shapes, "km.kernels": km.kernels, "km.plot": km.plot}
EXPORTS = [f"{prefix}.{name}" for prefix, module in MODULES.items() for name in module.__all__]


def output_of(checker, *arguments):
    pytest.importorskip(checker)
    done = subprocess.run([sys.executable, "-m", checker, *arguments], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 1, done.stdout + done.stderr  # it ran, and found errors
    return done.stdout


def mypy(program):
    """(line, severity, message) for each finding."""
    lines = output_of("mypy", "--output=json", "--follow-imports=silent", "--no-implicit-reexport", program)
    found = [json.loads(line) for line in lines.splitlines()]
    return [(one["line"], one["severity"], one["message"]) for one in found]


def pyright(program):
    settings = program.with_name("pyrightconfig.json")
    settings.write_text(json.dumps({"extraPaths": [str(ROOT)], "reportPrivateImportUsage": "error"}))
    report = output_of("pyright", "--outputjson", "--pythonpath", sys.executable, "--project", settings, program)
    found = json.loads(report)["generalDiagnostics"]
    return [(one["range"]["start"]["line"] + 1, one["severity"], one["message"]) for one in found]


@pytest.fixture(scope="module", params=[mypy, pyright], ids=lambda checker: checker.__name__)
def findings(request, tmp_path_factory):
    """One run of a checker: (the line's text, severity, message) for the usage, and for the type of every export."""
    lines = [*USAGE.splitlines(), "from typing import reveal_type", *(f"reveal_type({name})" for name in EXPORTS)]
    program = tmp_path_factory.mktemp("typing") / "program.py"
    program.write_text("\n".join(lines), encoding="utf-8")
    return [(lines[line - 1].strip(), severity, message) for line, severity, message in request.param(program)]


def test_every_slip_is_an_error(findings):
    errors = {line for line, severity, _ in findings if severity == "error"}
    assert [line for line in USAGE.splitlines() if line.endswith("# wrong") and line.strip() not in errors] == []


def test_nothing_else_is_an_error(findings):
    assert [finding for finding in findings if finding[1] == "error" and not finding[0].endswith("# wrong")] == []


def test_every_export_has_a_type(findings):
    types = {line: re.search(r' is "(.*)"', message, re.DOTALL) for line, _, message in findings}
    revealed = {name: types[f"reveal_type({name})"][1] for name in EXPORTS}
    assert {name: text for name, text in revealed.items() if text in ("Any", "Unknown")} == {}


@pytest.mark.parametrize("prefix", MODULES)
def test_jedi_completes_every_export_and_finds_its_source(prefix, tmp_path, monkeypatch):
    jedi = pytest.importorskip("jedi")
    monkeypatch.setattr(jedi.settings, "cache_directory", str(tmp_path))
    script = jedi.Script(f"import kmono_jax as km\n{prefix}.", project=jedi.Project(ROOT))
    offered = {completion.name: completion for completion in script.complete()}
    assert set(MODULES[prefix].__all__) <= set(offered)
    for name in MODULES[prefix].__all__:
        (source, *_) = offered[name].goto(follow_imports=True)
        assert source.module_path.suffix == ".py", name
        assert source.module_path.is_relative_to(ROOT / "kmono_jax"), name
