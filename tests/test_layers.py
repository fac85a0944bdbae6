import ast
import subprocess
import sys
from pathlib import Path

import pytest

import kmono_jax

PACKAGE = Path(kmono_jax.__file__).parent
OURS = {
    "cli": {"cli", "plot", "paper", "planning", "study", "inference", "runtime", "data", "kernels", "reference"},
    "plot": {"plot", "paper", "planning", "study", "inference", "runtime", "data", "kernels"},
    "paper": {"paper", "planning", "study", "inference", "runtime", "data", "kernels"},
    "planning": {"planning", "study", "inference", "runtime", "data", "kernels"},
    "study": {"study", "inference", "runtime", "data", "kernels"},
    "inference": {"inference", "runtime", "data", "kernels"},
    "runtime": {"runtime", "data", "kernels"},
    "data": {"data"},
    "kernels": {"kernels"},
    "reference": {"reference"},
}
ONLY = {"kernels": {"jax", "jaxtyping", "optax"}, "reference": {"numpy", "scipy"}}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_is_a_known_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(OURS)


@pytest.mark.parametrize("layer", OURS)
def test_imports_point_down(layer):
    for path in (PACKAGE / layer).rglob("*.py"):
        for name in imported(path):
            top, below, *_ = [*name.split("."), ""]
            if top == "kmono_jax":
                assert below in OURS[layer] | {"__version__", "_aliases"}, f"{path} imports {name}"
            elif top not in sys.stdlib_module_names:
                assert top in ONLY.get(layer, {top}), f"{path} imports {name}"
                assert (layer, top) != ("data", "jax"), f"{path} imports {name}"


@pytest.mark.slow
def test_importing_and_calling_leave_jaxs_settings_alone():
    script = """
import sys
import kmono_jax as km
km.Abundances.from_counts([1, 2])
assert "jax" not in sys.modules
import jax
before = dict(jax.config.values)
for name in dir(km):
    getattr(km, name)
km.nabla([3, 2, 1], 1)
assert {name: jax.config.values[name] for name in before} == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)
