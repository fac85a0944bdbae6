"""What a program can rely on, read from whichever kmono_jax is imported."""

import csv
import dataclasses
import enum
import inspect
import json
import shlex
import tempfile
from contextlib import suppress
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import typer
from typer.testing import CliRunner

import kmono_jax as km
from kmono_jax.cli.app import app

# What a recorded expression may name. Records rest on these values, so only add to them.
NAMES = {
    "km": km,
    "jnp": jnp,
    "KEY": jax.random.key(3),
    "COUNTS": [176, 202, 78, 35, 8, 1],
    "CLOSE": [300, 200, 130, 60, 40, 12, 10, 3, 0, 1],
    "BATCH": [[300, 200, 130, 60, 40, 12, 10, 3, 0, 1], [90, 70, 75, 20, 9, 9, 2], [50, 31, 9, 12], [400, 90, 20, 3]],
    "SAMPLES": {"a": [1] * 30 + [2] * 14 + [3] * 8 + [4, 4, 5, 7, 12], "b": [1] * 9 + [2] * 11 + [3] * 4 + [6, 40]},
    "PRESENCE": [[int((row * 7 + column * 3) % (2 + row % 9) == 0) for column in range(6)] for row in range(40)],
}


def parameters(function):
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return []
    return [
        [
            one.name,
            one.kind.name,
            None if one.default is one.empty else getattr(one.default, "__name__", repr(one.default)),
        ]
        for one in signature.parameters.values()
    ]


def member(owner, name):
    value = inspect.getattr_static(owner, name, None)
    return parameters(getattr(owner, name)) if inspect.isfunction(getattr(value, "__func__", value)) else []


def describe(value):
    """The parameters of a function or a class, a class's members, and the fields that a tuple unpacks to."""
    if not callable(value):
        return {}
    if not inspect.isclass(value):
        return {"parameters": parameters(value)}
    if issubclass(value, enum.Enum):
        return {"values": {one.name: one.value for one in value}}
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    members = {name: member(value, name) for name in [*dir(value), *fields] if not name.startswith("_")}
    return {"parameters": parameters(value), "members": members, "unpacks_to": list(getattr(value, "_fields", ()))}


def flags():
    group = typer.main.get_command(app)
    return {
        name: sorted(flag for one in command.params for flag in [*one.opts, *one.secondary_opts])
        for name, command in {"": group, **group.commands}.items()
    }


def paths(value, prefix=""):
    if isinstance(value, dict):
        return {path for key, item in value.items() for path in {f"{prefix}/{key}", *paths(item, f"{prefix}/{key}")}}
    return {path for item in value for path in paths(item, prefix)} if isinstance(value, list) else set()


def output_fields(command):
    """The fields of --json and of a JSON --output, and the columns of a CSV one."""
    with tempfile.TemporaryDirectory() as folder:
        saved, table = Path(folder, "out.json"), Path(folder, "out.csv")
        has_csv = command != "doctor"
        for path in [saved, table] if has_csv else [saved]:
            result = CliRunner().invoke(app, [*shlex.split(command), "--json", "--output", str(path)])
            assert result.exit_code == 0, result.output
        return {
            "stdout": sorted(paths(json.loads(result.stdout))),
            "json": sorted(paths(json.loads(saved.read_text()))),
            "csv": next(csv.reader(table.read_text(encoding="utf-8-sig").splitlines())) if has_csv else [],
        }


def readings(result):
    """Every public attribute of a result that holds plain values."""
    found = {}
    for name in dir(result):
        value = None if name.startswith("_") else getattr(result, name)
        try:
            found[name] = json.dumps(value.tolist() if hasattr(value, "tolist") else value)
        except TypeError:
            continue
    return {name: text for name, text in found.items() if text != "null"}


def evaluate(expression):
    return eval(expression, dict(NAMES))


def numbers(value):
    """All that a result says in numbers, as plain lists and dictionaries. Sentences are left out."""
    if isinstance(value, (np.ndarray, np.generic, jax.Array)):
        return numbers(value.tolist())
    if value is None or isinstance(value, (bool, int, float)):
        return value
    if isinstance(value, dict):
        return {str(key): numbers(item) for key, item in value.items() if not is_text(item)}
    if isinstance(value, (list, tuple)) and not hasattr(value, "_fields"):
        return [numbers(item) for item in value]
    if not type(value).__module__.startswith("kmono_jax"):
        return None
    fields = {}
    for name in dir(value):
        if not name.startswith("_") and name not in _BOOKKEEPING:
            with suppress(ValueError):  # a field that this result's options did not ask for
                fields[name] = getattr(value, name)
    return numbers({name: field for name, field in fields.items() if not callable(field)})


def is_text(value):
    return isinstance(value, str) or (isinstance(value, (list, tuple)) and all(isinstance(x, str) for x in value))


# How work was run and stored, and how far a solver went: none of these is a result.
_BOOKKEEPING = {"specification", "tallies", "versions", "inherited", "options", "stages", "steps", "gap"}
