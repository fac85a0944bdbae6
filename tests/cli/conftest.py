import json
import shlex
from pathlib import Path

import jax  # noqa: F401  (once JAX is imported, the command leaves the user's cache alone)
import pytest
from typer.testing import CliRunner

from kmono_jax.cli.app import app


class Command:
    """The command, run in this process."""

    def __call__(self, line, *, code=0, stdin=None):
        result = CliRunner().invoke(app, shlex.split(line), input=stdin, catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    def json(self, line, **options):
        return json.loads(self(f"{line} --json", **options).stdout, parse_constant=pytest.fail)

    def refusal(self, line):
        """The one message of bad input."""
        result = self(line, code=2)
        assert not result.stdout
        (message,) = result.stderr.splitlines()
        return message


@pytest.fixture
def kmono(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Command()


@pytest.fixture
def write(kmono):
    """Writes data.csv: a list is a count for each class, and a dict is abundance -> classes."""

    def write(data):
        rows = ["abundance,classes", *(f"{j},{n}" for j, n in data.items())] if isinstance(data, dict) else None
        Path("data.csv").write_text("\n".join(rows or ["count", *map(str, data)]))
        return "data.csv"

    return write


@pytest.fixture
def table(kmono):
    """Three samples with awkward names, one with a negative count, and an empty one."""
    rows = [f"otu{i},{1 + i % 3 // 2},{1 + i * i % 7 // 3},{1 + i % 4 // 3},{1 - 2 * (i == 3)},0" for i in range(80)]
    Path("table.csv").write_text("\n".join([r"otu,=1+1,[bold]é[/bold],_$\frac{$,bad,empty", *rows]), "utf-8")
    return "table.csv"
